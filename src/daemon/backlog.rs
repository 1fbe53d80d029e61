//! What is on its way to each connection, within a bound for each, and what is on its way in or out within one
//! for all together.

use std::cmp::Reverse;
use std::collections::VecDeque;
use std::future::poll_fn;
use std::io::{self, IoSlice};
use std::net::IpAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::{Poll, ready};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::io::{AsyncWrite, AsyncWriteExt};
use tokio::sync::Notify;

use super::counters::Counters;
use crate::base::{Limit, Map};
use crate::config::Limits;
use crate::push::ConnectionId;
use crate::wire::{Header, Opcode};

/// With this much unsent, a client's further queries wait in its own socket.
pub const PAUSE_AT: usize = 32 * 1024;
/// Counted for each parcel beside its own bytes, and for each place that it has in a queue.
const PARCEL_OVERHEAD: usize = 64;
const PLACE_OVERHEAD: usize = 16;
/// A client that has taken nothing for less than this may just not have had the chance.
const STALL: Duration = Duration::from_secs(1);
const PARCELS_PER_WRITE: usize = 64;
/// Of a connection's input. An ordinary query or TLS handshake is less, and so never costs it its place.
const UNCOUNTED_INPUT: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Close,
    Reset,
}

/// How many bytes may wait.
#[derive(Clone, Copy, Debug)]
pub struct Room {
    pub each: usize,
    pub total: usize,
}

impl Room {
    pub fn of(limits: &Limits) -> Self {
        Self { each: limits.queued_bytes, total: limits.total_queued_bytes }
    }
}

/// Framed messages that are queued together. Subscribers with the same news share one.
#[derive(Debug)]
struct Parcel {
    bytes: Vec<u8>,
    total: Arc<AtomicUsize>,
}

impl Parcel {
    fn new(messages: &[Vec<u8>], total: &Arc<AtomicUsize>) -> Self {
        let mut bytes = Vec::with_capacity(messages.iter().map(|message| 2 + message.len()).sum());
        for message in messages {
            bytes.extend((message.len() as u16).to_be_bytes());
            bytes.extend_from_slice(message);
        }
        total.fetch_add(bytes.len() + PARCEL_OVERHEAD, Ordering::Relaxed);
        Self { bytes, total: total.clone() }
    }
}

impl Drop for Parcel {
    fn drop(&mut self) {
        self.total.fetch_sub(self.bytes.len() + PARCEL_OVERHEAD, Ordering::Relaxed);
    }
}

/// A parcel in one queue.
#[derive(Debug)]
struct Place(Arc<Parcel>);

impl Place {
    fn new(parcel: &Arc<Parcel>) -> Self {
        parcel.total.fetch_add(PLACE_OVERHEAD, Ordering::Relaxed);
        Self(parcel.clone())
    }

    fn bytes(&self) -> &[u8] {
        &self.0.bytes
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        self.0.total.fetch_sub(PLACE_OVERHEAD, Ordering::Relaxed);
    }
}

/// Bytes that have been read and not yet handled, while they are enough to count.
#[derive(Debug)]
struct Input {
    bytes: usize,
    since: Instant,
    total: Arc<AtomicUsize>,
}

impl Drop for Input {
    fn drop(&mut self) {
        self.total.fetch_sub(self.bytes, Ordering::Relaxed);
    }
}

#[derive(Debug, Default)]
struct Queue {
    /// How much has been read and not yet handled.
    received: usize,
    input: Option<Input>,
    parcels: VecDeque<Place>,
    /// How much of the first parcel has been written.
    written: usize,
    unsent: usize,
    /// The largest parcel since the queue was last empty.
    largest: usize,
    /// Since when the client has taken nothing of what waits for it.
    stalled_since: Option<Instant>,
    /// Queries and updates whose replies have yet to be queued.
    unanswered: usize,
    ending: Option<Ending>,
}

impl Queue {
    fn advance(&mut self, count: usize) {
        self.unsent -= count;
        self.written += count;
        while let Some(parcel) = self.parcels.pop_front_if(|parcel| parcel.bytes().len() <= self.written) {
            self.written -= parcel.bytes().len();
        }
        self.stalled_since = (self.unsent > 0).then(Instant::now);
        if self.unsent == 0 {
            self.largest = 0;
            self.parcels.shrink_to(4);
        }
    }
}

/// One connection's queue.
#[derive(Debug)]
pub struct Backlog {
    pub source: IpAddr,
    queue: Mutex<Queue>,
    changed: Notify,
}

impl Backlog {
    /// False if the client is too far behind. One parcel does not count, since a client that reads
    /// at once must be able to have a subscription's records, however many they are.
    fn push(&self, parcel: &Arc<Parcel>, replies: usize, limit: usize) -> bool {
        let mut queue = self.queue.lock();
        if queue.ending.is_some() {
            return true;
        }
        queue.parcels.push_back(Place::new(parcel));
        queue.unsent += parcel.bytes.len();
        queue.largest = queue.largest.max(parcel.bytes.len());
        queue.stalled_since.get_or_insert_with(Instant::now);
        queue.unanswered = queue.unanswered.saturating_sub(replies);
        self.changed.notify_waiters();
        queue.unsent.saturating_sub(queue.largest) <= limit
    }

    /// Frees what waits, and has the connection reset.
    fn abandon(&self, limit: Limit, counters: &Counters) {
        *self.queue.lock() = Queue { ending: Some(Ending::Reset), ..Queue::default() };
        self.changed.notify_waiters();
        counters.reach_limit(limit, Some(self.source));
    }

    pub fn end(&self, ending: Ending) {
        self.queue.lock().ending.get_or_insert(ending);
        self.changed.notify_waiters();
    }

    /// All that was read has been handled, but for so many bytes.
    pub fn keep_input(&self, bytes: usize) {
        let mut queue = self.queue.lock();
        queue.received = bytes;
        queue.input.take_if(|_| bytes <= UNCOUNTED_INPUT);
        if let Some(input) = queue.input.as_mut().filter(|input| input.bytes > bytes) {
            input.total.fetch_sub(input.bytes - bytes, Ordering::Relaxed);
            (input.bytes, input.since) = (bytes, Instant::now());
        }
    }

    pub fn expect_reply(&self) {
        self.queue.lock().unanswered += 1;
    }

    pub async fn all_answered(&self) {
        self.wait_for(|queue| (queue.unanswered == 0).then_some(())).await;
    }

    pub async fn shorter_than(&self, bytes: usize) {
        self.wait_for(|queue| (queue.unsent < bytes).then_some(())).await;
    }

    pub async fn ending(&self) -> Ending {
        self.wait_for(|queue| queue.ending).await
    }

    async fn wait_for<T>(&self, condition: impl Fn(&Queue) -> Option<T>) -> T {
        loop {
            let changed = self.changed.notified();
            let result = condition(&self.queue.lock());
            match result {
                Some(result) => return result,
                None => changed.await,
            }
        }
    }

    /// Writes what is queued, until the connection is to end and nothing is left.
    pub async fn drain_into(&self, writer: &mut (impl AsyncWrite + Unpin)) -> io::Result<Ending> {
        loop {
            let next = |queue: &Queue| if queue.unsent > 0 { Some(None) } else { queue.ending.map(Some) };
            if let Some(ending) = self.wait_for(next).await {
                return Ok(ending);
            }
            while self.write_some(writer).await? {}
            writer.flush().await?;
        }
    }

    /// False once nothing is left. The bytes stay in the queue while the write waits, so that
    /// abandoning the client frees them at once.
    async fn write_some(&self, writer: &mut (impl AsyncWrite + Unpin)) -> io::Result<bool> {
        poll_fn(|context| {
            let mut queue = self.queue.lock();
            let mut slices: Vec<_> =
                queue.parcels.iter().take(PARCELS_PER_WRITE).map(|parcel| IoSlice::new(parcel.bytes())).collect();
            let Some(first) = slices.first_mut() else { return Poll::Ready(Ok(false)) };
            first.advance(queue.written);
            match ready!(Pin::new(&mut *writer).poll_write_vectored(context, &slices))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                count => queue.advance(count),
            }
            self.changed.notify_waiters();
            Poll::Ready(Ok(queue.unsent > 0))
        })
        .await
    }
}

#[derive(Debug, Default)]
pub struct Backlogs {
    open: Mutex<Map<ConnectionId, Arc<Backlog>>>,
    /// The bytes of all parcels, each counted once, and of all input.
    total: Arc<AtomicUsize>,
}

impl Backlogs {
    pub fn open(&self, id: ConnectionId, source: IpAddr) -> Arc<Backlog> {
        let backlog = Arc::new(Backlog { source, queue: Mutex::default(), changed: Notify::new() });
        self.open.lock().insert(id, backlog.clone());
        backlog
    }

    pub fn get(&self, id: ConnectionId) -> Option<Arc<Backlog>> {
        self.open.lock().get(&id).cloned()
    }

    pub fn forget(&self, id: ConnectionId) {
        self.open.lock().swap_remove(&id);
    }

    pub fn is_empty(&self) -> bool {
        self.open.lock().is_empty()
    }

    pub fn end(&self, id: ConnectionId, ending: Ending) {
        self.open.lock().get(&id).iter().for_each(|backlog| backlog.end(ending));
    }

    pub fn close_all(&self) {
        self.open.lock().values().for_each(|backlog| backlog.end(Ending::Close));
    }

    /// Queues messages for each of some connections, and resets those that there is no room for.
    pub fn send(&self, receivers: &[ConnectionId], messages: &[Vec<u8>], room: Room, counters: &Counters) {
        let open = self.open.lock();
        let parcel = Arc::new(Parcel::new(messages, &self.total));
        let replies = messages.iter().filter(|message| !is_dso(message)).count();
        for backlog in receivers.iter().filter_map(|id| open.get(id)).filter(|_| !messages.is_empty()) {
            if !backlog.push(&parcel, replies, room.each) {
                backlog.abandon(Limit::QueuedBytes, counters);
            }
        }
        drop(parcel);
        self.keep_within(room, &open, counters);
    }

    /// Counts bytes that have been read from a connection. False if it is to be reset.
    pub fn receive(&self, backlog: &Backlog, bytes: usize, room: impl FnOnce() -> Room, counters: &Counters) -> bool {
        let mut queue = backlog.queue.lock();
        queue.received += bytes;
        let received = queue.received;
        if received > UNCOUNTED_INPUT && queue.ending != Some(Ending::Reset) {
            let since = queue.input.take().map_or_else(Instant::now, |input| input.since);
            self.total.fetch_add(received, Ordering::Relaxed);
            queue.input = Some(Input { bytes: received, since, total: self.total.clone() });
            drop(queue);
            self.keep_within(room(), &self.open.lock(), counters);
            queue = backlog.queue.lock();
        }
        queue.ending != Some(Ending::Reset) || received <= UNCOUNTED_INPUT
    }

    fn keep_within(&self, room: Room, open: &Map<ConnectionId, Arc<Backlog>>, counters: &Counters) {
        if self.total.load(Ordering::Relaxed) > room.total {
            // An eighth more than is needed, so that the next message does not bring us here again.
            self.shrink_to(room.total - room.total / 8, open.values(), counters);
        }
    }

    /// Those that have stalled go first, so clients that do not read, or do not finish, cannot crowd out one that does,
    /// from however many addresses they come. Then go those for which most waits.
    fn shrink_to<'a>(&self, bytes: usize, open: impl Iterator<Item = &'a Arc<Backlog>>, counters: &Counters) {
        let now = Instant::now();
        let rank = |queue: &Queue| {
            let since = queue.stalled_since.into_iter().chain(queue.input.as_ref().map(|input| input.since)).min()?;
            Some(Reverse((now.duration_since(since).max(STALL), queue.unsent + queue.received)))
        };
        let mut waiting: Vec<_> = open.filter_map(|backlog| Some((rank(&backlog.queue.lock())?, backlog))).collect();
        waiting.sort_by_key(|(rank, _)| *rank);
        for (_, backlog) in waiting.into_iter().take_while(|_| self.total.load(Ordering::Relaxed) > bytes) {
            backlog.abandon(Limit::TotalQueuedBytes, counters);
        }
    }
}

pub fn is_dso(message: &[u8]) -> bool {
    Header::parse(message).is_some_and(|header| header.flags.opcode() == Opcode::DSO)
}

#[cfg(test)]
mod tests {
    use tokio::io::AsyncReadExt;

    use super::*;

    const OVERHEAD: usize = PARCEL_OVERHEAD + PLACE_OVERHEAD;
    const ROOM: Room = Room { each: 1000, total: 4000 };

    struct Clients {
        backlogs: Backlogs,
        each: Vec<Arc<Backlog>>,
    }

    impl Clients {
        fn new(count: u64) -> Self {
            let backlogs = Backlogs::default();
            let each = (0..count).map(|id| backlogs.open(ConnectionId(id), [10, 0, 0, 1].into())).collect();
            Self { backlogs, each }
        }

        /// Queues this many bytes, framing included.
        fn send(&self, receivers: impl IntoIterator<Item = u64>, bytes: usize) {
            let receivers: Vec<_> = receivers.into_iter().map(ConnectionId).collect();
            self.backlogs.send(&receivers, &[vec![0; bytes - 2]], ROOM, &Counters::default());
        }

        fn abandoned(&self) -> Vec<usize> {
            (0..self.each.len()).filter(|at| self.each[*at].queue.lock().ending == Some(Ending::Reset)).collect()
        }
    }

    #[test]
    fn a_client_may_be_behind_by_its_limit_and_one_parcel_of_any_size() {
        let clients = Clients::new(1);
        for bytes in [400, 2500, 600] {
            clients.send([0], bytes);
        }
        assert!(clients.abandoned().is_empty());
        clients.send([0], 2);
        assert_eq!((clients.abandoned(), clients.backlogs.total.load(Ordering::Relaxed)), (vec![0], 0));
    }

    #[test]
    fn news_for_a_crowd_counts_once() {
        let clients = Clients::new(100);
        clients.send(0..100, ROOM.total - PARCEL_OVERHEAD - 100 * PLACE_OVERHEAD);
        assert!(clients.abandoned().is_empty());
        assert_eq!(clients.backlogs.total.load(Ordering::Relaxed), ROOM.total);
    }

    #[tokio::test]
    async fn past_the_total_those_go_that_have_not_read_for_longest() {
        let clients = Clients::new(5);
        (0..4).for_each(|id| clients.send([id], 1000 - OVERHEAD));
        assert!(clients.abandoned().is_empty());
        for (backlog, seconds) in clients.each.iter().zip([5, 4, 3, 2]) {
            backlog.queue.lock().stalled_since = Some(Instant::now() - seconds * STALL);
        }
        let (mut narrow, _far_end) = tokio::io::duplex(10);
        assert!(clients.each[0].write_some(&mut narrow).await.unwrap());
        clients.send([4], 1000 - OVERHEAD);
        assert_eq!(clients.abandoned(), [1, 2]);
    }

    #[test]
    fn where_nobody_has_stalled_those_go_for_which_most_waits() {
        let clients = Clients::new(3);
        for (id, bytes) in [(0, 100), (1, 2500)] {
            clients.send([id], bytes);
            // However slow this machine is, no time passes for them.
            clients.each[id as usize].queue.lock().stalled_since = Some(Instant::now() + 3600 * STALL);
        }
        clients.send([2], 1500);
        assert_eq!(clients.abandoned(), [1]);
    }

    #[tokio::test]
    async fn a_slow_reader_gets_every_byte_in_order_before_the_end() {
        let clients = Clients::new(1);
        for messages in [vec![vec![1; 3], vec![2; 9]], vec![], vec![vec![3; 1]]] {
            clients.backlogs.send(&[ConnectionId(0)], &messages, ROOM, &Counters::default());
        }
        clients.backlogs.close_all();
        let ((mut narrow, mut far_end), mut read) = (tokio::io::duplex(7), [0; 19]);
        let (ending, _) = tokio::join!(clients.each[0].drain_into(&mut narrow), far_end.read_exact(&mut read));
        assert_eq!(read, [0, 3, 1, 1, 1, 0, 9, 2, 2, 2, 2, 2, 2, 2, 2, 2, 0, 1, 3]);
        assert_eq!((ending.unwrap(), clients.backlogs.total.load(Ordering::Relaxed)), (Ending::Close, 0));
    }
}
