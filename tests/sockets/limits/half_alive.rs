//! A hub that has lost an essential part exits, so that its supervisor starts it again.
//!
//! The part is broken from outside, through a copy of its socket.

use std::net::Shutdown;
use std::net::SocketAddr;

use rustix::process::{PidfdFlags, PidfdGetfdFlags, pidfd_getfd, pidfd_open};
use socket2::{Socket, Type};

use super::*;

fn copy_of_socket(hub: &mut Hub, kind: Type, port: u16) -> Socket {
    let process = pidfd_open(Pid::from_raw(hub.process().id() as i32).unwrap(), PidfdFlags::empty()).unwrap();
    let address = SocketAddr::from((Ipv4Addr::UNSPECIFIED, port));
    let is_wanted = |socket: &Socket| {
        socket.r#type().ok() == Some(kind) && socket.local_addr().is_ok_and(|own| own.as_socket() == Some(address))
    };
    let copies = (3..256).filter_map(|number| pidfd_getfd(&process, number, PidfdGetfdFlags::empty()).ok());
    copies.map(Socket::from).find(is_wanted).expect("the hub has the socket")
}

fn expect_exit(hub: &mut Hub, reason: &str) {
    assert_eq!(hub.process().wait().code(), Some(1));
    hub.process().wait_for_line(reason);
}

#[test]
fn the_hub_exits_when_a_thread_can_no_longer_read() {
    isolated(|| {
        let mut hub = Hub::start(&Host::new(), NO_MDNS);
        let socket = copy_of_socket(&mut hub, Type::DGRAM, 53535);
        // A connected socket hands the "port unreachable" to whoever is reading it.
        socket.connect(&SocketAddr::from((Ipv4Addr::LOCALHOST, 9)).into()).unwrap();
        socket.send(b"?").unwrap();
        expect_exit(&mut hub, "the dns thread failed");
    });
}

#[test]
fn the_hub_exits_when_a_task_can_no_longer_accept() {
    isolated(|| {
        let mut hub = Hub::start(&Host::new(), NO_MDNS);
        copy_of_socket(&mut hub, Type::STREAM, 853).shutdown(Shutdown::Both).unwrap();
        expect_exit(&mut hub, "the listener task has ended");
    });
}
