//! Requests to the hub's HTTP API, from the hub's own machine.

use std::io::{Read, Write};
use std::net::Ipv4Addr;

use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};

use crate::support::Host;

const PORT: u16 = 8053;

/// The body of a reply with status 200. Parsing it is a separate step, which can wait until the timing is over.
pub struct Reply(String);

impl Reply {
    pub fn parse<T: DeserializeOwned>(&self) -> T {
        serde_json::from_str(&self.0).expect("the reply is whole, and has the documented fields")
    }
}

/// `path` is what follows `/api/v1/`.
pub fn get(hub: &Host, path: &str) -> Reply {
    let mut stream = hub.tcp((Ipv4Addr::LOCALHOST, PORT));
    stream.write_all(format!("GET /api/v1/{path} HTTP/1.0\r\nHost: localhost\r\n\r\n").as_bytes()).unwrap();
    let mut head = String::new();
    stream.read_to_string(&mut head).unwrap();
    let head_length = head.find("\r\n\r\n").unwrap_or_else(|| panic!("no reply to {path}"));
    let body = head.split_off(head_length + 4);
    assert_eq!(head.split(' ').nth(1), Some("200"), "{path} gave {head}{body}");
    Reply(body)
}

#[derive(Deserialize)]
pub struct Status {
    pub mdns_name: String,
    pub hosts: Vec<IgnoredAny>,
    shares: Vec<Share>,
}

#[derive(Deserialize)]
struct Share {
    offered: Vec<IgnoredAny>,
}

impl Status {
    /// The number of services that all shares offer.
    pub fn offered(&self) -> usize {
        self.shares.iter().map(|share| share.offered.len()).sum()
    }
}

#[derive(Deserialize)]
pub struct ListedDevice {
    pub id: String,
    state: String,
}

/// Reads the reply to `devices`.
pub fn present_devices(reply: &Reply) -> Vec<ListedDevice> {
    let mut devices: Vec<ListedDevice> = reply.parse();
    devices.retain(|device| device.state == "present");
    devices
}
