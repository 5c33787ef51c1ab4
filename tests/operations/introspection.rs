//! `COMMAND`, and the interactive clients that live on it.

use std::fs::{self, File};
use std::process::Command;

use crate::support::{Program, Server, Value};
use crate::{assert_has, field, output_of, redis_cli};

/// The commands of a `COMMAND` reply, and their subcommands.
fn entries(reply: &Value) -> Vec<Value> {
    let with_subcommands =
        |entry: &Value| [vec![entry.clone()], entries(&entry.items()[9])].concat();
    reply.items().iter().flat_map(with_subcommands).collect()
}

#[test]
fn keys_and_categories_are_those_of_redis() {
    let (server, redis) = (Server::start(&[]), Server::start_program(Program::Redis, &[]));
    let theirs = entries(&redis.client().call("COMMAND"));
    let facts = |entry: &Value| {
        let items = entry.items();
        (items[0].text(), items[3..6].to_vec(), items[6].sorted_texts())
    };
    let mut compared = 0;
    for ours in entries(&server.client().call("COMMAND")) {
        let theirs = theirs.iter().find(|entry| entry.items()[0] == ours.items()[0]);
        // Redis gives three their channel as a key, for a cluster's routing. 7.0 doesn't yet count
        // WAIT as blocking.
        let differs = ["spublish", "ssubscribe", "sunsubscribe", "wait"];
        if let Some(theirs) = theirs.filter(|_| !differs.contains(&&*ours.items()[0].text())) {
            assert_eq!(facts(&ours), facts(theirs));
            compared += 1;
        }
    }
    assert!(compared > 150, "{compared}");
}

#[test]
fn commands_are_counted_listed_and_filtered() {
    let server = Server::start(&[]);
    let mut client = server.client();
    let all = client.call("COMMAND");
    client.check("COMMAND COUNT", &all.items().len().to_string());
    assert_eq!(client.call("COMMAND LIST").items().len(), entries(&all).len());
    client.check("COMMAND LIST FILTERBY PATTERN SRAND*", r#"["srandmember"]"#);
    let transactions = client.call("COMMAND LIST FILTERBY ACLCAT transaction").sorted_texts();
    assert_eq!(transactions, ["discard", "exec", "multi", "unwatch", "watch"]);
    client.check("COMMAND INFO nonsense", "[nil]");
    for protocol in ["2", "3"] {
        client.call(&format!("HELLO {protocol}"));
        let docs = client.call("COMMAND DOCS");
        assert_eq!(docs.items().len(), 2 * all.items().len());
        assert_eq!(field(field(&docs, "spop"), "group").text(), "set");
    }
    assert!(client.call("CONFIG HELP").texts().contains(&"GET pattern [pattern ...]".into()));
}

#[test]
fn the_keys_of_a_request_are_picked_out() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.check("COMMAND GETKEYS MSET a 1 b 2", r#"["a", "b"]"#);
    client.check("COMMAND GETKEYS SINTERCARD 2 a b LIMIT 1", r#"["a", "b"]"#);
    client
        .check("COMMAND GETKEYS SINTERCARD 3 a b", "-ERR Invalid arguments specified for command");
    client.check("COMMAND GETKEYS PING", "-ERR The command has no key arguments");
    let flags = r#"[["a", [OW, update]], ["b", [RO, access]]]"#;
    client.check("COMMAND GETKEYSANDFLAGS SUNIONSTORE a b", flags);
}

#[test]
fn lolwut_ends_in_the_version_as_clients_expect() {
    let server = Server::start(&[]);
    assert_has(&server.client().call("LOLWUT VERSION 5").text(), "Redis ver. 7.4");
}

#[test]
fn redis_cli_builds_its_hints_from_the_table() {
    let server = Server::start(&[]);
    assert_has(
        &redis_cli(server.port, &["help", "sintercard"]),
        "numkeys key [key ...] [LIMIT limit]",
    );
    assert_has(&redis_cli(server.port, &["help", "config", "set"]), "name value [name value ...]");
}

#[test]
fn iredis_draws_and_looks_around() {
    let server = Server::start(&[]);
    let script = server.path().join("script");
    fs::write(&script, "SADD hat rabbit\nSRANDMEMBER hat\nPEEK hat\nINFO\nCLIENT LIST\n").unwrap();
    let mut iredis = Command::new(std::env::var_os("IREDIS").unwrap_or("iredis".into()));
    iredis.env("HOME", server.path()).args(["-p", &server.port.to_string()]);
    let printed = output_of(iredis.stdin(File::open(script).unwrap()));
    for part in ["1\nrabbit\n", "cardinality: 1", "db0:keys=1", "cmd=client|list"] {
        assert_has(&printed, part);
    }
}
