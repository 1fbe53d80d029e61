mod mock;

use std::path::PathBuf;

use tempfile::TempDir;
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinHandle;

use self::mock::{MockRouter, State};
use super::*;

const PORT: u16 = 53535;
const NEVER: Duration = Duration::from_secs(3600);
const MOMENT: Duration = Duration::from_millis(10);
const QUICK: Timing = Timing {
    reply: NEVER,
    first_retry: MOMENT,
    longest_retry: MOMENT,
    settling: Duration::ZERO,
    gap: NEVER,
    review: NEVER,
    hand_back: NEVER,
};
/// With this, only the watch can prompt another attempt.
const NO_RETRIES: Timing = Timing { first_retry: NEVER, longest_retry: NEVER, ..QUICK };

async fn soon<T>(future: impl Future<Output = T>) -> T {
    timeout(Duration::from_secs(30), future).await.expect("it should have happened by now")
}

fn socket_path() -> (TempDir, PathBuf) {
    let folder = TempDir::new().unwrap();
    // Open connections are told by the name alone, and tests run side by side.
    let path = folder.path().join(format!("openthread-{}.sock", fastrand::u64(..)));
    (folder, path)
}

fn attached(extended_pan_id: &str) -> Report {
    let local_prefix = "fd00:db8::/64".parse().unwrap();
    Report::Attached(Mesh { extended_pan_id: extended_pan_id.parse().unwrap(), local_prefix })
}

fn is_ours(state: &State) -> bool {
    !state.enabled && state.entry == Some(PORT)
}

struct Running {
    reports: mpsc::UnboundedReceiver<Report>,
    stop: oneshot::Sender<()>,
    task: JoinHandle<()>,
}

impl Running {
    fn start(path: &std::path::Path, timing: Timing) -> Self {
        Self::with(config::Thread { control_socket: Some(path.to_owned()), dns_address: None }, timing)
    }

    fn with(settings: config::Thread, timing: Timing) -> Self {
        let (sender, reports) = mpsc::unbounded_channel();
        let (stop, stopped) = oneshot::channel();
        let report = move |report| drop(sender.send(report));
        let stopped = async { stopped.await.unwrap_or_default() };
        Self { reports, stop, task: tokio::spawn(run(settings, PORT, report, stopped, timing)) }
    }

    async fn next(&mut self) -> Report {
        soon(self.reports.recv()).await.unwrap()
    }

    async fn trouble(&mut self) -> String {
        match self.next().await {
            Report::Trouble(problem) => problem.what,
            other => panic!("expected trouble, not {other:?}"),
        }
    }

    async fn finish(self) {
        self.stop.send(()).unwrap();
        soon(self.task).await.unwrap();
    }
}

/// Takes over from a router in the given state, hands back, and returns the state that it is left in.
async fn state_after_a_run(state: State) -> State {
    let (_folder, path) = socket_path();
    let router = MockRouter::start(&path, state);
    let mut hub = Running::start(&path, Timing { settling: NEVER, ..QUICK });
    assert_eq!(hub.next().await, attached("00112233aabbccdd"));
    assert!(is_ours(&router.now()));
    hub.finish().await;
    router.now()
}

#[tokio::test]
async fn takes_over_and_hands_back() {
    let state = state_after_a_run(State::default()).await;
    assert_eq!((state.enabled, state.automatic, state.entry), (true, Some(true), Some(53537)));
}

#[tokio::test]
async fn a_server_that_was_on_outright_is_left_so() {
    let state = state_after_a_run(State { automatic: Some(false), ..State::default() }).await;
    assert_eq!((state.enabled, state.automatic), (true, Some(false)));
}

#[tokio::test]
async fn a_run_after_a_crash_hands_back_even_without_border_routing() {
    let crashed = State { enabled: false, automatic: None, entry: Some(PORT), ..State::default() };
    assert_eq!(state_after_a_run(crashed).await.entry, Some(53537));
}

#[tokio::test]
async fn handing_back_steers_the_built_in_server_off_our_port() {
    let state = state_after_a_run(State { own_port: PORT - 1, entry: Some(PORT - 1), ..State::default() }).await;
    assert_eq!((state.enabled, state.entry), (true, Some(PORT + 1)));
}

#[tokio::test]
async fn a_connection_lost_to_another_client_is_tried_again() {
    let hang_up_on = vec!["srp server disable", "extpanid", "netdata unpublish dnssrp", "srp server auto enable"];
    let state = state_after_a_run(State { hang_up_on, ..State::default() }).await;
    assert!(state.hang_up_on.is_empty());
    assert_eq!(state.entry, Some(53537));
}

#[tokio::test]
async fn a_built_in_server_on_our_port_is_followed_by_a_time_with_no_entry() {
    let (_folder, path) = socket_path();
    let router = MockRouter::start(&path, State { own_port: PORT, entry: Some(PORT), ..State::default() });
    let gap = Duration::from_millis(300);
    let _hub = Running::start(&path, Timing { gap, ..QUICK });
    router.until(is_ours).await;
    let state = router.now();
    assert!(state.time_of("netdata publish").unwrap() >= state.time_of("srp server port").unwrap() + gap);
}

#[tokio::test]
async fn a_late_border_router_is_noticed_without_polling() {
    let (_folder, path) = socket_path();
    let mut hub = Running::start(&path, NO_RETRIES);
    assert!(hub.trouble().await.starts_with("no border router is listening"));
    let router = MockRouter::start(&path, State::default());
    assert_eq!(hub.next().await, attached("00112233aabbccdd"));
    assert!(is_ours(&router.now()));
}

#[tokio::test]
async fn a_restart_is_noticed_without_polling() {
    let (_folder, path) = socket_path();
    let first = MockRouter::start(&path, State::default());
    let mut hub = Running::start(&path, NO_RETRIES);
    first.until(|state| state.time_of("service").is_some()).await;
    assert_eq!(hub.next().await, attached("00112233aabbccdd"));
    let second = MockRouter::start(&path, State { extended_pan_id: "ffeeddccbbaa0099", ..State::default() });
    assert_eq!(hub.next().await, attached("ffeeddccbbaa0099"));
    assert!(is_ours(&second.now()));
}

#[tokio::test]
async fn a_folder_that_appears_late_is_found() {
    let (folder, _) = socket_path();
    let path = folder.path().join("later/control.sock");
    let mut hub = Running::start(&path, QUICK);
    hub.trouble().await;
    std::fs::create_dir(path.parent().unwrap()).unwrap();
    MockRouter::start(&path, State::default()).until(is_ours).await;
}

#[tokio::test]
async fn the_mesh_is_reported_only_once_it_is_joined() {
    let (_folder, path) = socket_path();
    let router = MockRouter::start(&path, State { role: "detached", ..State::default() });
    let mut hub = Running::start(&path, QUICK);
    assert!(hub.trouble().await.contains("has not joined"));
    router.state.send_modify(|state| state.role = "child");
    assert_eq!(hub.next().await, attached("00112233aabbccdd"));
}

#[tokio::test]
async fn being_outranked_is_trouble_until_it_ends() {
    let (_folder, path) = socket_path();
    let router = MockRouter::start(&path, State { outranked: true, ..State::default() });
    let mut hub = Running::start(&path, QUICK);
    assert_eq!(hub.next().await, attached("00112233aabbccdd"));
    assert!(hub.trouble().await.contains("does not name this hub"));
    router.state.send_modify(|state| state.outranked = false);
    assert_eq!(hub.next().await, attached("00112233aabbccdd"));
}

#[tokio::test]
async fn a_strange_reply_is_quoted_as_plain_text() {
    let (_folder, path) = socket_path();
    let _router = MockRouter::start(&path, State { extended_pan_id: "\x1b[2J", ..State::default() });
    let trouble = Running::start(&path, QUICK).trouble().await;
    assert_eq!(trouble, r#"the border router answered `extpanid` with "\027[2J""#);
}

#[tokio::test]
async fn an_address_that_is_not_ours_is_never_published() {
    let (_folder, path) = socket_path();
    let router = MockRouter::start(&path, State::default());
    let settings = config::Thread { control_socket: Some(path), dns_address: "2001:db8::53".parse().ok() };
    let mut hub = Running::with(settings, QUICK);
    assert!(hub.trouble().await.contains("2001:db8::53 is not an address of this machine"));
    hub.finish().await;
    let state = router.now();
    assert_eq!((state.enabled, state.entry), (true, Some(53536)));
}

#[tokio::test]
async fn a_silent_border_router_is_trouble_and_does_not_hold_up_the_exit() {
    let (_folder, path) = socket_path();
    let _router = MockRouter::start(&path, State { silent: true, ..State::default() });
    assert!(Running::start(&path, Timing { reply: MOMENT, ..QUICK }).trouble().await.contains("does not answer"));
    Running::start(&path, Timing { hand_back: MOMENT, ..QUICK }).finish().await;
}

#[tokio::test]
async fn an_entry_that_is_displaced_later_is_trouble_until_it_returns() {
    let (_folder, path) = socket_path();
    let router = MockRouter::start(&path, State::default());
    let mut hub = Running::start(&path, Timing { review: MOMENT, ..QUICK });
    assert_eq!(hub.next().await, attached("00112233aabbccdd"));
    router.until(|state| state.commands.iter().filter(|(_, command)| command == "service").count() > 2).await;
    router.state.send_modify(|state| state.outranked = true);
    assert_eq!(hub.trouble().await, "the Thread mesh does not name this hub as an SRP server");
    router.state.send_modify(|state| state.outranked = false);
    assert_eq!(hub.next().await, attached("00112233aabbccdd"));
}
