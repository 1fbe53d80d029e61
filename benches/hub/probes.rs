//! Queries that are sent at a steady rate, whether or not replies come, so that a stall counts in full.

use std::net::{SocketAddr, UdpSocket};
use std::thread::sleep;
use std::time::{Duration, Instant, SystemTime};

use crate::race::Question;
use crate::sockets::{self, millis_between};

/// Sends `count` queries, taking the questions in turn, and returns the latency of each in milliseconds.
/// A query whose reply is lost or wrong has an infinite latency.
pub fn latencies(
    socket: &UdpSocket,
    server: SocketAddr,
    questions: &[Question],
    count: u16,
    gap: Duration,
) -> Vec<f64> {
    let mut requests: Vec<Vec<u8>> = questions.iter().map(|question| question.message().to_vec().unwrap()).collect();
    let mut sent = Vec::with_capacity(count.into());
    let start = Instant::now();
    for id in 0..count {
        let request = &mut requests[usize::from(id) % questions.len()];
        request[..2].copy_from_slice(&id.to_be_bytes());
        sleep((gap * id.into()).saturating_sub(start.elapsed()));
        sent.push(SystemTime::now());
        socket.send_to(request, server).unwrap();
    }

    // The replies have waited in the socket, with the times at which they came.
    let mut latencies = vec![f64::INFINITY; sent.len()];
    for _ in 0..count {
        let Some((reply, arrival)) = sockets::receive(socket) else { break };
        let id = usize::from(u16::from_be_bytes([reply[0], reply[1]]));
        if questions[id % questions.len()].check(&reply).is_ok() {
            latencies[id] = millis_between(sent[id], arrival);
        }
    }
    latencies
}
