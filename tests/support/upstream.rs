//! Mock resolvers on a host's loopback.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::{Arc, Mutex};

use hickory_proto::op::{Message, MessageType};

use super::{Home, Host, ResponseCode, dns, srp};

/// `complete` is given each query as the start of its reply, and says whether to send that.
fn serve(host: &Host, complete: impl Fn(&mut Message) -> bool + Send + 'static) -> SocketAddr {
    let socket = host.udp((Ipv4Addr::LOCALHOST, 0));
    socket.set_read_timeout(None).unwrap();
    let (address, mut buffer) = (socket.local_addr().unwrap(), [0; 1500]);
    std::thread::spawn(move || {
        while let Ok((length, asker)) = socket.recv_from(&mut buffer) {
            let mut message = Message::from_vec(&buffer[..length]).unwrap();
            message.metadata.message_type = MessageType::Response;
            if complete(&mut message) {
                socket.send_to(&message.to_vec().unwrap(), asker).unwrap();
            }
        }
    });
    address
}

/// Gives every name the address `answer`.
pub fn mock_upstream(host: &Host, answer: Ipv4Addr) -> SocketAddr {
    serve(host, move |reply| {
        reply.add_answers(srp::address_records(&reply.queries[0].name().clone(), &[answer.into()]));
        true
    })
}

/// Says NXDOMAIN, but nothing to names that start with `slow`.
pub struct Upstream {
    pub setting: String,
    asked: Arc<Mutex<Vec<String>>>,
}

impl Upstream {
    pub fn start(home: &Home) -> Self {
        let asked: Arc<Mutex<Vec<String>>> = Arc::default();
        let log = asked.clone();
        let address = serve(&home.router, move |reply| {
            let name = dns::text(&reply.queries[0].name).to_lowercase();
            reply.metadata.response_code = ResponseCode::NXDomain;
            log.lock().unwrap().push(name.clone());
            !name.starts_with("slow")
        });
        Self { setting: format!("resolver.upstreams = ['{address}']\n"), asked }
    }

    pub fn was_asked(&self, name: &str) -> bool {
        self.asked.lock().unwrap().iter().any(|asked| asked == name)
    }
}
