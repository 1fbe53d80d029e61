//! What the hub asks its driver to do.

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};

use super::notice::Notice;
use super::saved::Commit;
use crate::base::{Limit, LinkId};
use crate::push::{Changes, ConnectionId};
use crate::transfer::Response;

/// With this many outputs not taken, datagrams and notices are dropped. Others are bounded by the connections.
const MAX_OUTPUTS: usize = 16384;

/// The way back to whoever sent a datagram.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Datagram {
    pub peer: SocketAddr,
    /// Our address and port that it was sent to.
    pub asked: SocketAddr,
    pub arrival: LinkId,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Client {
    Datagram(Datagram),
    Connection(ConnectionId),
    /// A partner that has referred a query, with the ID of its request.
    Partner(ConnectionId, u16),
}

#[derive(Debug)]
pub enum Output {
    Send(Client, Vec<u8>),
    /// Encode these once, and send them to each.
    Push(Vec<ConnectionId>, Changes),
    /// Close it once what is queued has gone.
    Close(ConnectionId),
    /// Reset it now.
    Abort(ConnectionId),
    /// Write this to disk, then call [`super::Hub::handle_commit`]. Only one is out at a time.
    Commit(Box<Commit>),
    /// Connect by TLS, then call [`super::Hub::open_partner`] or [`super::Hub::fail_dial`].
    Dial(ConnectionId, SocketAddr),
    ToPartner(ConnectionId, Vec<Vec<u8>>),
    /// Send its messages as fast as the connection takes them, with [`super::Hub::continue_transfer`].
    Transfer(ConnectionId, Box<Response>),
    Notice(Notice),
}

#[derive(Debug, Default)]
pub struct OutputQueue(VecDeque<Output>);

impl OutputQueue {
    pub fn push(&mut self, output: Output) {
        let may_be_dropped = matches!(output, Output::Notice(_) | Output::Send(Client::Datagram(_), _));
        if !may_be_dropped || self.0.len() < MAX_OUTPUTS {
            self.0.push_back(output);
        }
    }

    pub fn notify(&mut self, notice: Notice) {
        self.push(Output::Notice(notice));
    }

    pub fn reach_limit(&mut self, limit: Limit, source: IpAddr) {
        self.notify(Notice::LimitReached(limit, Some(source)));
    }

    pub fn pop(&mut self) -> Option<Output> {
        let output = self.0.pop_front();
        if output.is_none() {
            // Gives back what a burst has needed.
            self.0.shrink_to(16);
        }
        output
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}
