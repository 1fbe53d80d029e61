//! What the hub's owner sees and does.

mod commands;
mod control_socket;
mod doctor;
mod http;
mod logs;
mod reload;

use std::net::{Ipv4Addr, SocketAddr};
use std::thread;

use hickory_proto::op::{Message, MessageType};

use crate::support::{Channel, Home, Host, RecordType, Transport, dns, srp};

/// A resolver on the host's loopback that gives every name the address `answer`.
fn mock_upstream(host: &Host, answer: Ipv4Addr) -> SocketAddr {
    let socket = host.udp((Ipv4Addr::LOCALHOST, 0));
    let address = socket.local_addr().unwrap();
    thread::spawn(move || {
        let mut buffer = [0; 1500];
        socket.set_read_timeout(None).unwrap();
        while let Ok((length, asker)) = socket.recv_from(&mut buffer) {
            let mut message = Message::from_vec(&buffer[..length]).unwrap();
            message.metadata.message_type = MessageType::Response;
            message.add_answers(srp::address_records(&message.queries[0].name().clone(), &[answer.into()]));
            socket.send_to(&message.to_vec().unwrap(), asker).unwrap();
        }
    });
    address
}

/// A DNS Push session from the first link, subscribed to the PTR records at `owner`.
fn subscribe(home: &Home, owner: &str) -> Channel {
    let mut session = home.channel_by(0, Transport::Tls, 853);
    session.subscribe(dns::name(owner), RecordType::PTR);
    session
}
