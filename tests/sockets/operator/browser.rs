//! A client of the status page.

use std::io::{self, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpStream};
use std::process::{Command, Output, Stdio};

use serde_json::{Value, json};

use crate::support::*;

pub const PASSWORD: &str = "correct horse";
const PORT: u16 = 8053;

pub struct Reply {
    pub code: u16,
    pub head: String,
    pub body: String,
}

#[derive(Clone)]
pub struct Browser {
    pub host: Host,
    pub server: SocketAddr,
    /// For the `Host` header.
    pub name: String,
    pub bearer: Option<String>,
}

impl Browser {
    pub fn on_machine(hub: &Hub) -> Self {
        Self::new(&hub.host, (Ipv4Addr::LOCALHOST, PORT).into())
    }

    pub fn on_link(home: &Home, link: usize) -> Self {
        Self::new(&home.clients[link].host, (home.router_ports[link].v4, PORT).into())
    }

    pub fn new(host: &Host, server: SocketAddr) -> Self {
        Self { host: host.clone(), server, name: server.to_string(), bearer: None }
    }

    /// `None` if the connection is refused, or closed without a word.
    pub fn try_send(&self, method_and_path: &str, headers: &str, body: &str) -> Option<Reply> {
        let mut stream = self.host.enter(|| TcpStream::connect(self.server)).ok()?;
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let bearer = self.bearer.iter().map(|token| format!("Authorization: Bearer {token}\r\n")).collect::<String>();
        let (name, length) = (&self.name, body.len());
        let head =
            format!("{method_and_path} HTTP/1.1\r\nHost: {name}\r\nContent-Length: {length}\r\n{bearer}{headers}");
        stream.write_all(format!("{head}\r\n{body}").as_bytes()).ok()?;
        let text = io::read_to_string(stream).ok()?;
        let (head, body) = text.split_once("\r\n\r\n")?;
        Some(Reply { code: head[9..12].parse().unwrap(), head: head.to_owned(), body: body.to_owned() })
    }

    #[track_caller]
    pub fn send(&self, method_and_path: &str, headers: &str, body: &str) -> Reply {
        self.try_send(method_and_path, headers, body).expect("a reply")
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Reply {
        self.send(&format!("GET {path}"), "", "")
    }

    #[track_caller]
    pub fn api(&self, path: &str) -> Value {
        let reply = self.get(&format!("/api/v1/{path}"));
        assert_eq!(reply.code, 200, "{}", reply.body);
        serde_json::from_str(&reply.body).unwrap()
    }

    #[track_caller]
    pub fn post(&self, path: &str, body: Value) -> Reply {
        self.send(&format!("POST /api/v1/{path}"), "Content-Type: application/json\r\n", &body.to_string())
    }

    #[track_caller]
    pub fn logged_in(self, password: &str) -> Self {
        let reply = self.post("session", json!({ "password": password }));
        assert_eq!(reply.code, 200, "{}", reply.body);
        let session = serde_json::from_str::<Value>(&reply.body).unwrap()["session"].as_str().unwrap().to_owned();
        Self { bearer: Some(session), ..self }
    }
}

pub fn with_input(command: &mut Command, input: &str) -> Output {
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
    child.wait_with_output().unwrap()
}

/// Returns what the command printed.
#[track_caller]
pub fn set_password(hub: &Hub, password: &str) -> String {
    let output = with_input(&mut hub.command("set-password"), &format!("{password}\r\n"));
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
pub fn token_in(printed: &str) -> String {
    printed.lines().find_map(|line| line.strip_prefix("    ")).expect("a token").to_owned()
}
