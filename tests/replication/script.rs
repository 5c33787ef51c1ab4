//! `scripts/try-scaling` brings each arrangement up, and takes it down on Ctrl-C.

use std::net::TcpListener;
use std::ops::Range;
use std::process::Command;

use rustix::process::Signal;
use tempfile::TempDir;

use crate::await_reply;
use crate::support::{Client, Program, Server};
use crate::tool::Tool;

/// The script uses at most this many ports in a row.
const PORTS: u16 = 6;

fn are_free(mut ports: Range<u16>) -> bool {
    ports.all(|port| TcpListener::bind(("127.0.0.1", port)).is_ok())
}

/// The first of some ports in a row that no other test will be given.
fn free_ports() -> u16 {
    loop {
        let first = Server::free_port();
        if (1..PORTS).all(|step| Server::free_port() == first + step) {
            return first;
        }
    }
}

fn start(arrangement: &str, port: u16, scratch: &TempDir) -> Tool {
    // A shell can't catch a signal that was ignored when it started, as in a background job.
    let mut command = Command::new("env");
    command.args([
        "--default-signal=INT",
        concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/try-scaling"),
    ]);
    command.env("TOMBOLA", Program::Tombola.path()).env("TMPDIR", scratch.path());
    Tool::start(command.args([arrangement, &port.to_string()]))
}

fn try_out(arrangement: &str, test: impl FnOnce(u16)) {
    let (port, scratch) = (free_ports(), TempDir::new().unwrap());
    let mut script = start(arrangement, port, &scratch);
    script.await_output("Ctrl-C");
    assert_only_loopback_listens(port..port + PORTS);
    test(port);
    script.signal(Signal::INT);
    assert!(script.wait().success());
    assert!(are_free(port..port + PORTS));
    assert_eq!(scratch.path().read_dir().unwrap().count(), 0);
}

fn assert_only_loopback_listens(ports: Range<u16>) {
    const LISTENING: &str = "0A";
    let tables = ["tcp", "tcp6"].map(|name| std::fs::read_to_string(format!("/proc/net/{name}")));
    for line in tables.iter().flatten().flat_map(|table| table.lines().skip(1)) {
        let columns: Vec<_> = line.split_whitespace().collect();
        let (address, port) = columns[1].split_once(':').unwrap();
        if columns[3] == LISTENING && ports.contains(&u16::from_str_radix(port, 16).unwrap()) {
            assert_eq!(address, format!("{:08X}", u32::from_ne_bytes([127, 0, 0, 1])), "{line}");
        }
    }
}

fn client(port: u16) -> Client {
    Client::connect(port).unwrap()
}

#[test]
fn the_script_brings_up_envoy() {
    try_out("envoy", |port| {
        client(port + 3).check("SADD hat dove", "1");
        client(port + 3).check("DRAW hat 1", r#"["dove"]"#);
    });
}

#[test]
fn the_script_brings_up_replicas() {
    try_out("replicas", |port| {
        let mut writer = client(port);
        writer.check("SADD hat dove", "1");
        writer.check("WAIT 2 0", "2");
        client(port + 2).check("SRANDMEMBER hat", "\"dove\"");
    });
}

#[test]
fn the_script_brings_up_sentinels() {
    try_out("sentinel", |port| {
        let (mut sentinel, primary) = (client(port + 5), format!(r#"["127.0.0.1", "{port}"]"#));
        sentinel.check("SENTINEL GET-MASTER-ADDR-BY-NAME draws", &primary);
        let quorum = "OK 3 usable Sentinels. Quorum and failover authorization can be reached";
        await_reply(&mut sentinel, "SENTINEL CKQUORUM draws", quorum);
    });
}

#[test]
fn the_script_brings_up_twemproxy() {
    try_out("twemproxy", |port| {
        client(port + 3).check("SADD hat dove", "1");
        client(port + 3).check("SRANDMEMBER hat", "\"dove\"");
    });
}

#[test]
fn the_script_gives_up_and_cleans_up_if_a_port_is_taken() {
    let (port, scratch) = (free_ports(), TempDir::new().unwrap());
    let _taken = TcpListener::bind(("127.0.0.1", port + 1)).unwrap();
    let mut script = start("replicas", port, &scratch);
    assert!(!script.wait().success());
    assert!(script.output().contains("in use"));
    assert!(are_free(port..port + 1));
}
