//! What the kernel says that a server has used.
//!
//! CPU time is user and system time. On a veth it includes carrying each reply to the client's socket.

use std::fs;
use std::thread::{available_parallelism, sleep};
use std::time::{Duration, Instant};

use nix::time::ClockId;
use nix::unistd::{Pid, SysconfVar, sysconf};

pub fn cores() -> usize {
    available_parallelism().unwrap().get()
}

/// The number after `key` in a file such as `/proc/meminfo`.
pub fn field(text: &str, key: &str) -> u64 {
    let value = text.lines().find_map(|line| line.strip_prefix(key)?.split_whitespace().next());
    value.unwrap_or_else(|| panic!("no {key} in {text}")).parse().unwrap()
}

/// A server, by the ID of its first process.
#[derive(Clone, Copy)]
pub struct Usage(pub u32);

struct Task {
    id: u32,
    parent: u32,
    /// Used by the children that it has waited for.
    reaped_ticks: u32,
}

impl Task {
    fn read(id: u32) -> Option<Self> {
        let stat = fs::read_to_string(format!("/proc/{id}/stat")).ok()?;
        let fields: Vec<&str> = stat.rsplit_once(") ")?.1.split(' ').collect();
        // Numbered as in proc_pid_stat(5), where the first after the name is 3.
        let number = |field: usize| fields[field - 3].parse::<u32>().ok();
        Some(Self { id, parent: number(4)?, reaped_ticks: number(16)? + number(17)? })
    }

    fn cpu_with_descendants(&self, all: &[Self]) -> Duration {
        let own = ClockId::pid_cpu_clock_id(Pid::from_raw(self.id as i32)).and_then(ClockId::now);
        let tick = Duration::from_secs(1) / sysconf(SysconfVar::CLK_TCK).unwrap().unwrap() as u32;
        let children = all.iter().filter(|task| task.parent == self.id).map(|task| task.cpu_with_descendants(all));
        own.map_or(Duration::ZERO, Duration::from) + tick * self.reaped_ticks + children.sum::<Duration>()
    }
}

impl Usage {
    /// Of all its threads and processes, living or ended.
    pub fn cpu(self) -> Duration {
        let ids = fs::read_dir("/proc").unwrap().filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
        let all: Vec<Task> = ids.filter_map(Task::read).collect();
        all.iter().find(|task| task.id == self.0).expect("the server runs").cpu_with_descendants(&all)
    }

    /// Waits until it has been idle for longer than the gap between mDNS announcements, or gives up.
    pub fn settle(self) {
        const QUIET: Duration = Duration::from_millis(1200);
        const LONGEST: Duration = Duration::from_secs(20);
        let start = Instant::now();
        let (mut used, mut since) = (self.cpu(), start);
        while since.elapsed() < QUIET {
            if start.elapsed() > LONGEST {
                return eprintln!("the hub is still busy after {LONGEST:?}");
            }
            sleep(Duration::from_millis(100));
            let now = self.cpu();
            if now != used {
                (used, since) = (now, Instant::now());
            }
        }
    }

    pub fn resident_bytes(self) -> u64 {
        self.status_bytes("VmRSS:")
    }

    pub fn anonymous_bytes(self) -> u64 {
        self.status_bytes("RssAnon:")
    }

    fn status_bytes(self, key: &str) -> u64 {
        field(&fs::read_to_string(format!("/proc/{}/status", self.0)).unwrap(), key) * 1024
    }

    /// Of its living threads.
    pub fn context_switches(self) -> u64 {
        let threads = fs::read_dir(format!("/proc/{}/task", self.0)).unwrap();
        threads
            .filter_map(|thread| fs::read_to_string(thread.ok()?.path().join("status")).ok())
            .map(|status| field(&status, "voluntary_ctxt_switches:") + field(&status, "nonvoluntary_ctxt_switches:"))
            .sum()
    }

    /// Datagrams that found no room in a socket on this port of its host.
    pub fn drops(self, port: u16) -> u64 {
        let tables = ["udp", "udp6"].map(|table| fs::read_to_string(format!("/proc/{}/net/{table}", self.0)).unwrap());
        let sockets = tables.iter().flat_map(|table| table.lines().skip(1));
        let drops = |socket: &str| {
            let mut fields = socket.split_whitespace();
            fields.nth(1)?.ends_with(&format!(":{port:04X}")).then(|| fields.last().unwrap().parse::<u64>().unwrap())
        };
        sockets.filter_map(drops).reduce(|a, b| a + b).expect("the port is open")
    }
}
