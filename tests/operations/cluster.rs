//! The server as a cluster of one node, beside a Redis that is one.

use std::process::Command;

use crate::support::{Program, Server, eventually};
use crate::{assert_has, field, output_of};

const ENABLED: &[&str] = &["--shards", "3", "--cluster-enabled", "yes"];

/// A reply, without what differs between any two nodes.
fn reply_of(server: &Server, bus_port: u16, protocol: u8, command: &str) -> String {
    let mut client = server.client();
    client.call(&format!("HELLO {protocol}"));
    let id = client.call("CLUSTER MYID").text();
    let reply = format!("{:?}", client.call(&command.replace("<id>", &id)));
    let reply = reply.replace(&id, "<id>").replace(&format!("@{bus_port}"), "@<bus>");
    reply.replace(&server.port.to_string(), "<port>")
}

#[test]
fn the_layout_and_the_slots_are_described_as_redis_describes_them() {
    let (server, bus_port) = (Server::start(ENABLED), Server::free_port());
    let arguments = ["--cluster-enabled", "yes", "--cluster-port", &bus_port.to_string()];
    let redis = Server::start_program(Program::Redis8, &arguments);
    redis.client().check("CLUSTER ADDSLOTSRANGE 0 16383", "OK");
    eventually("Redis is up", || redis.client().call("CLUSTER INFO").text().contains("state:ok"));
    let agree = |commands: &str| {
        for (command, protocol) in
            commands.split(';').flat_map(|command| [(command, 2), (command, 3)])
        {
            let [ours, theirs] = [(&server, 0), (&redis, bus_port)]
                .map(|(server, bus_port)| reply_of(server, bus_port, protocol, command));
            assert_eq!(ours, theirs, "{command} in RESP{protocol}");
        }
    };
    for settings in [
        "cluster-announce-ip 10.0.0.1",
        "cluster-announce-hostname a.example cluster-announce-port 7",
        "cluster-preferred-endpoint-type hostname",
        "cluster-preferred-endpoint-type unknown-endpoint",
    ] {
        agree(&format!("CONFIG SET {settings}"));
        eventually("Redis has taken it in", || {
            reply_of(&server, 0, 2, "CLUSTER SLOTS")
                == reply_of(&redis, bus_port, 2, "CLUSTER SLOTS")
        });
        agree("CLUSTER SLOTS;CLUSTER SHARDS;CLUSTER NODES");
    }
    for key in ["a", "{a}b", "{}a", "a{}{b}", "{{a}}", "}a{", "{a", "123456789", "é"] {
        agree(&format!("CLUSTER KEYSLOT {key}"));
    }
    agree(
        "MSET {a}1 1 {a}2 2;SET b 1;CLUSTER COUNTKEYSINSLOT 15495;CLUSTER GETKEYSINSLOT 3300 5;\
         CLUSTER GETKEYSINSLOT 3300 0;CLUSTER GETKEYSINSLOT 16384 1;CLUSTER GETKEYSINSLOT 1 -1;\
         CLUSTER COUNTKEYSINSLOT -1;CLUSTER COUNTKEYSINSLOT x;CLUSTER LINKS;CLUSTER REPLICAS <id>;\
         CLUSTER SLAVES x;CLUSTER COUNT-FAILURE-REPORTS <id>;CLUSTER;CLUSTER x;ASKING;READONLY;\
         READWRITE;INFO cluster",
    );
    let info = redis.client().call("CLUSTER INFO").text();
    assert!(info.starts_with(&server.client().call("CLUSTER INFO").text()), "{info}");
}

#[test]
fn a_client_is_told_the_address_by_which_it_came() {
    let server = Server::start(&[ENABLED, &["--bind", "127.0.0.1", "127.0.0.2"]].concat());
    for host in ["127.0.0.1", "127.0.0.2"] {
        let arguments = ["-h", host, "-p", &server.port.to_string(), "CLUSTER", "NODES"];
        let nodes = output_of(Command::new("redis-cli").args(arguments));
        assert_has(&nodes, &format!(" {host}:{}@", server.port));
    }
    let node = format!("127.0.0.1:{}", server.port);
    let checked = output_of(Command::new("redis-cli").args(["--cluster", "check", &node]));
    assert_has(&checked, "All 16384 slots covered");
    assert_eq!(field(&server.client().call("HELLO"), "mode").text(), "cluster");
    assert_eq!(server.client().info("redis_mode"), "cluster");
}

#[test]
fn joining_is_refused_and_so_is_everything_while_the_setting_is_off() {
    let [on, off] = [ENABLED, &[]].map(Server::start);
    let joining = ["MEET 127.0.0.1 1", "addslots 1", "REPLICATE x", "SETSLOT 1 STABLE", "RESET"];
    for command in joining.map(|words| format!("CLUSTER {words}")) {
        assert_has(on.client().call(&command).error(), "is not supported: tombola is one node");
    }
    let others = ["INFO", "SLOTS", "MYID", "KEYSLOT a", "COUNTKEYSINSLOT 1", "LINKS"];
    for words in joining.iter().chain(&others) {
        let refusal = off.client().call(&format!("CLUSTER {words}"));
        assert_has(refusal.error(), "ERR This instance has cluster support disabled");
    }
    on.client().check("MSET a 1 b 2", "OK");
}
