//! Three servers behind Envoy, set up as `docs/scaling.md` says. `ENVOY` names the program.

use std::collections::BTreeSet;
use std::fs;
use std::process::Command;
use std::sync::Arc;

use rustix::process::Signal;
use tempfile::TempDir;

use crate::await_reply;
use crate::support::{Client, Program, Server, Value, eventually};
use crate::tool::Tool;

const DOCS: &str = include_str!("../../docs/scaling.md");
const SETTINGS: &str = include_str!("../../docs/envoy.yaml");
const FAILURE: &str = "-upstream failure";
/// Enough for each server to get some.
const KEYS: usize = 30;

/// Starts a server with the manual's `sharded.conf`, and an append-only file.
fn start_server(dir: Arc<TempDir>, port: u16) -> Server {
    let settings = DOCS.split_once("sharded.conf <<END\n").unwrap().1.split_once("END").unwrap().0;
    fs::write(dir.path().join("sharded.conf"), settings).unwrap();
    let mut command = Command::new(Program::Tombola.path());
    command.current_dir(dir.path()).args(["sharded.conf", "--port", &port.to_string()]);
    command.args(["--shards", "2", "--appendonly", "yes"]);
    Server::launch(Program::Tombola, command, dir, port).unwrap()
}

fn start_servers() -> [Server; 3] {
    [(); 3].map(|()| start_server(Arc::new(TempDir::new().unwrap()), Server::free_port()))
}

struct Envoy {
    port: u16,
    _process: Tool,
    _dir: TempDir,
}

impl Envoy {
    fn start(servers: &[Server; 3], settings: &str) -> Self {
        let (port, dir) = (Server::free_port(), TempDir::new().unwrap());
        let ports = servers.iter().map(|server| server.port).chain([port]);
        let settings = (7000..).zip(ports).fold(settings.to_owned(), |text, (shipped, free)| {
            text.replace(&format!("port_value: {shipped} "), &format!("port_value: {free} "))
        });
        fs::write(dir.path().join("envoy.yaml"), settings).unwrap();
        let mut command = Command::new(std::env::var_os("ENVOY").unwrap_or("envoy".into()));
        command.arg("--config-path").arg(dir.path().join("envoy.yaml"));
        let mut process = Tool::start(command.arg("--disable-hot-restart"));
        process.await_output("starting main dispatch loop");
        eventually("Envoy listens", || Client::connect(port).is_ok());
        Self { port, _process: process, _dir: dir }
    }

    fn client(&self) -> Client {
        Client::connect(self.port).unwrap()
    }
}

fn keys_of(server: &Server) -> Vec<String> {
    server.client().call("KEYS *").sorted_texts()
}

/// Makes sets whose one member is their own name, and returns each server's.
fn fill(client: &mut Client, servers: &[Server; 3]) -> [Vec<String>; 3] {
    for n in 0..KEYS {
        client.check(&format!("SADD s{n} s{n}"), "1");
    }
    let keys = servers.each_ref().map(keys_of);
    assert!(keys.iter().all(|keys| !keys.is_empty()) && keys.concat().len() == KEYS, "{keys:?}");
    keys
}

#[track_caller]
fn check_draws(client: &mut Client, keys: &[String]) {
    for key in keys {
        client.check(&format!("DRAW {key} 5"), &format!(r#"["{key}"]"#));
    }
}

#[test]
fn draws_reach_the_server_that_has_their_key() {
    let servers = start_servers();
    let envoy = Envoy::start(&servers, SETTINGS);
    let mut client = envoy.client();
    for (server, keys) in servers.iter().zip(fill(&mut client, &servers)) {
        check_draws(&mut client, &keys);
        let tag = format!("{{{}}}", keys[0]);
        let mut check = |command: &str, reply| client.check(&command.replace('#', &tag), reply);
        check("ZADD #z 0 never 2 always", "2");
        check("DRAW #z -2 WEIGHTED", r#"["always", "always"]"#);
        check("DRAW #z 5 BYSCORE 0 1 WITHVALUES", r#"["never", "0"]"#);
        check("DRAWPOP #z 5 WEIGHTED INTO #taken", r#"["always"]"#);
        check("ZSCORE #taken always", r#""2""#);
        check("HSETEX #h EX 100 FIELDS 2 kept 1 gone 2", "1");
        check("HEXPIRE #h 0 FIELDS 1 gone", "[2]");
        check("MULTI", "OK");
        check("DRAWPOP #h 5 WITHVALUES", "QUEUED");
        check("DRAW #taken 1", "QUEUED");
        check("EXEC", r#"[["kept", "1"], ["always"]]"#);
        check("SADD #entrants a b c d e f", "6");
        let seeded = format!("DRAW {tag}entrants 3 SEED final OFFSET 1");
        assert_eq!(client.call(&seeded).items().len(), 3);
        assert_eq!(client.call(&seeded), server.client().call(&seeded));
    }
    assert!(client.call("DRAWKEYS 1").error().starts_with("ERR unknown command"));
}

#[test]
fn the_keys_of_a_server_that_is_down_fail_and_move_nowhere() {
    let servers = start_servers();
    let envoy = Envoy::start(&servers, SETTINGS);
    let mut client = envoy.client();
    let keys = fill(&mut client, &servers);
    let [first, second, third] = servers;

    let (dir, port) = (second.dir.clone(), second.port);
    drop(second);
    // More failures in a row than would have Envoy eject a server, if it were told to.
    for key in keys[1].iter().cycle().take(50) {
        client.check(&format!("SADD {key} stray"), FAILURE);
        client.check(&format!("DRAWPOP {key} 1"), FAILURE);
    }
    client.check(
        &format!("MGET {{{}}}x {{{}}}x", keys[0][0], keys[1][0]),
        "[nil, -upstream failure]",
    );
    for (server, keys) in [(&first, &keys[0]), (&third, &keys[2])] {
        check_draws(&mut client, keys);
        assert_eq!(&keys_of(server), keys);
    }

    let _second = start_server(dir, port);
    await_reply(&mut client, &format!("SCARD {}", keys[1][0]), "1");
    check_draws(&mut client, &keys.concat());
}

#[test]
fn a_server_that_hangs_fails_its_keys_after_the_timeout() {
    let servers = start_servers();
    let envoy = Envoy::start(&servers, SETTINGS);
    let (mut client, mut waiting) = (envoy.client(), envoy.client());
    let keys = fill(&mut client, &servers);
    servers[0].signal(Signal::STOP);
    let status = format!("/proc/{}/status", servers[0].pid());
    eventually("it hangs", || fs::read_to_string(&status).unwrap().contains("(stopped)"));
    waiting.send(&format!("DRAW {} 1", keys[0][0]));
    check_draws(&mut client, &keys[1..].concat());
    assert_eq!(format!("{:?}", waiting.read()), FAILURE);
    servers[0].signal(Signal::CONT);
    check_draws(&mut client, &keys[0]);
}

#[test]
fn a_server_keeps_its_keys_at_another_address() {
    let servers = start_servers();
    let keys = fill(&mut Envoy::start(&servers, SETTINGS).client(), &servers);
    let moved = servers.map(|server| {
        let dir = server.dir.clone();
        drop(server);
        start_server(dir, Server::free_port())
    });
    check_draws(&mut Envoy::start(&moved, SETTINGS).client(), &keys.concat());
}

#[test]
fn one_changed_line_serves_resp3() {
    let servers = start_servers();
    let envoy = Envoy::start(&servers, SETTINGS);
    assert!(envoy.client().call("HELLO 3").error().starts_with("NOPROTO"));

    let envoy = Envoy::start(&servers, &SETTINGS.replace("RESP2", "RESP3"));
    let mut client = envoy.client();
    assert!(matches!(client.call("HELLO 3"), Value::Map(_)));
    client.check("ZADD z 2 m", "1");
    client.check("DRAW z 1 WITHVALUES", r#"[["m", ,2]]"#);
}

#[test]
fn what_envoy_would_get_wrong_is_an_error() {
    let servers = start_servers();
    let envoy = Envoy::start(&servers, SETTINGS);
    let commands =
        ["SELECT 1", "WATCH k", "SCAN 0", "BITOP NOT k k", "ZDIFF 1 k", "ZINTER 1 k", "ZUNION 1 k"];
    for command in commands {
        let reply = envoy.client().call(command);
        assert!(matches!(reply, Value::Error(_)), "{command}: {reply:?}");
    }
}

#[test]
fn the_docs_name_the_data_commands_that_envoy_refuses() {
    let servers = start_servers();
    let envoy = Envoy::start(&servers, SETTINGS);
    let is_data = |entry: &&[Value]| {
        entry[2].texts().iter().any(|flag| flag == "write" || flag == "readonly")
    };
    let (table, mut refused) = (servers[0].client().call("COMMAND"), BTreeSet::new());
    for entry in table.items().iter().map(Value::items).filter(is_data) {
        let (name, arity) = (entry[0].text(), entry[1].integer().unsigned_abs() as usize);
        let reply = envoy.client().call(&(name.clone() + &" 1".repeat(arity - 1)));
        if format!("{reply:?}").starts_with("-ERR unknown command") {
            refused.insert(name.to_uppercase());
        }
    }
    let table = DOCS.split_once("| refused by Envoy |").unwrap().1.split("\n\n").next().unwrap();
    let listed: BTreeSet<_> = table.split('`').skip(1).step_by(2).map(String::from).collect();
    assert_eq!(refused, listed);
}
