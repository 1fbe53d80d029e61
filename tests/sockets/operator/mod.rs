//! What the hub's owner sees and does.

mod arguments;
mod browser;
mod commands;
mod control_socket;
mod devices;
mod doctor;
mod http;
mod login;
mod logs;
mod page_shares;
mod reload;
mod remedies;
mod settings;

use crate::support::{Channel, Home, RecordType, Transport, dns};

/// A DNS Push session from the first link, subscribed to the PTR records at `owner`.
fn subscribe(home: &Home, owner: &str) -> Channel {
    let mut session = home.channel_by(0, Transport::Tls, 853);
    session.subscribe(dns::name(owner), RecordType::PTR);
    session
}
