//! One second of queries by IPv4, from 8 sockets, with 96 in flight and a 4096-byte EDNS buffer.
//!
//! dnsperf sends them by UDP. By TCP we do it ourselves, since dnsperf 2.10 cannot read a reply of
//! more than 16 KB.

use std::io::{self, BufReader, Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::thread;
use std::time::{Duration, Instant};

use tempfile::NamedTempFile;

use crate::support::{Host, Process};

const LENGTH: Duration = Duration::from_secs(1);
const SOCKETS: usize = 8;
const IN_FLIGHT: usize = 96;

pub struct Turn {
    /// With NOERROR.
    pub answered: usize,
    pub failed: usize,
    pub lost: usize,
    pub seconds: f64,
    /// The mean.
    pub reply_size: usize,
}

fn frame(query: &[u8]) -> Vec<u8> {
    [&(query.len() as u16).to_be_bytes(), query].concat()
}

/// A query with no option, whose labels need no escapes, as a line for dnsperf.
fn line(query: &[u8]) -> Vec<u8> {
    let (mut rest, mut line) = (&query[12..], Vec::new());
    while let [length @ 1..=63, after @ ..] = rest {
        let (label, after) = after.split_at(usize::from(*length));
        line.extend(label.iter().chain(b"."));
        rest = after;
    }
    line.extend(format!(" TYPE{}\n", u16::from_be_bytes([rest[1], rest[2]])).bytes());
    line
}

/// Queries with options go to dnsperf as whole messages, which it is slower to read.
pub fn by_udp(client: &Host, server: Ipv4Addr, queries: &[Vec<u8>]) -> Turn {
    let has_options = !queries[0].ends_with(&[0, 0]);
    let entries: Vec<Vec<u8>> =
        queries.iter().map(|query| if has_options { frame(query) } else { line(query) }).collect();
    let mut file = NamedTempFile::new().unwrap();
    // A long file spares dnsperf from rewinding it all the time.
    file.write_all(&entries.concat().repeat(10_000_usize.div_ceil(entries.len()))).unwrap();
    let (seconds, form) = (LENGTH.as_secs(), if has_options { "-B" } else { "-e" });
    let arguments = format!("-s {server} -l {seconds} -c {SOCKETS} -q {IN_FLIGHT} -t 0.5 -b 4096 {form} -d");
    let output = Process::output_of(client.command("dnsperf").args(arguments.split(' ')).arg(file.path()));

    let number = |label: &str| output.rsplit_once(label)?.1.split_whitespace().next()?.parse::<f64>().ok();
    let required = |label| number(label).unwrap_or_else(|| panic!("dnsperf gave no {label:?}:\n{output}"));
    let answered = number("NOERROR").unwrap_or(0.0) as usize;
    Turn {
        answered,
        failed: required("Queries completed:") as usize - answered,
        lost: required("Queries lost:") as usize,
        seconds: required("Run time (s):"),
        reply_size: required(", response") as usize,
    }
}

#[derive(Default)]
struct Tally {
    sent: usize,
    answered: usize,
    failed: usize,
    reply_bytes: u64,
}

/// A connection that the server closes is opened again, and what was in flight on it is lost.
pub fn by_tcp(client: &Host, server: Ipv4Addr, queries: &[Vec<u8>]) -> Turn {
    let requests: Vec<Vec<u8>> = queries.iter().map(|query| frame(query)).collect();
    let start = Instant::now();
    let keep_asking = || {
        let mut tally = Tally::default();
        while start.elapsed() < LENGTH {
            let _ = pipeline(&client.tcp((server, 53)), &requests, start + LENGTH, &mut tally);
        }
        tally
    };
    let tallies = thread::scope(|scope| [(); SOCKETS].map(|()| scope.spawn(keep_asking)).map(|it| it.join().unwrap()));
    let total = |count: fn(&Tally) -> usize| tallies.iter().map(count).sum::<usize>();
    let (answered, failed) = (total(|tally| tally.answered), total(|tally| tally.failed));
    let reply_bytes: u64 = tallies.iter().map(|tally| tally.reply_bytes).sum();
    Turn {
        answered,
        failed,
        lost: total(|tally| tally.sent) - answered - failed,
        seconds: start.elapsed().as_secs_f64(),
        reply_size: reply_bytes.checked_div((answered + failed) as u64).unwrap_or(0) as usize,
    }
}

fn pipeline(mut stream: &TcpStream, requests: &[Vec<u8>], end: Instant, tally: &mut Tally) -> io::Result<()> {
    stream.set_read_timeout(Some(LENGTH))?;
    let (mut reader, mut reply) = (BufReader::with_capacity(1 << 18, stream), vec![0; 1 << 16]);
    let mut in_flight = 0;
    loop {
        while in_flight < IN_FLIGHT / SOCKETS && Instant::now() < end {
            let mut request = requests[tally.sent % requests.len()].clone();
            request[2..4].copy_from_slice(&(tally.sent as u16).to_be_bytes());
            stream.write_all(&request)?;
            tally.sent += 1;
            in_flight += 1;
        }
        if in_flight == 0 {
            return Ok(());
        }
        reader.read_exact(&mut reply[..2])?;
        let length = u16::from_be_bytes([reply[0], reply[1]]);
        reader.read_exact(&mut reply[..length.into()])?;
        in_flight -= 1;
        tally.reply_bytes += u64::from(length);
        *(if reply[3] & 0xf == 0 { &mut tally.answered } else { &mut tally.failed }) += 1;
    }
}
