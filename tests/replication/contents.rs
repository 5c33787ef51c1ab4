//! All that a server holds, in a form that is the same for every make of server.

use std::collections::{BTreeMap, BTreeSet};

use crate::families::FAMILIES;
use crate::support::{Client, Program, Server, Value, streams};
use crate::{catch_up, exceptions};

/// By database and key: the type, the deadline and the elements.
pub type Contents = BTreeMap<(usize, Value), Vec<String>>;

pub fn contents(server: &Server) -> Contents {
    let mut client = server.client();
    let keyspace = client.call("INFO keyspace").text();
    let databases = keyspace.lines().filter_map(|line| line.strip_prefix("db")?.split_once(':'));
    let mut contents = Contents::new();
    for (db, _) in databases {
        client.check(&format!("SELECT {db}"), "OK");
        for key in client.call("KEYS *").items() {
            contents.insert((db.parse().unwrap(), key.clone()), describe(&mut client, bytes(key)));
        }
    }
    contents
}

fn bytes(value: &Value) -> &[u8] {
    let Value::Bulk(bytes) = value else { panic!("not a bulk string: {value:?}") };
    bytes
}

fn describe(client: &mut Client, key: &[u8]) -> Vec<String> {
    let mut ask = |command: &str, rest: &[&[u8]]| {
        client.call_with([&[command.as_bytes(), key], rest].concat())
    };
    let show = |value: &Value| format!("{value:?}");
    let kind = ask("TYPE", &[]).text();
    let heading = format!("{kind} until {:?}", ask("PEXPIRETIME", &[]));
    let mut elements: Vec<_> = match kind.as_str() {
        "set" => ask("SMEMBERS", &[]).items().iter().map(show).collect(),
        "list" => ask("LRANGE", &[b"0", b"-1"]).items().iter().map(show).collect(),
        "zset" => {
            // Servers spell scores differently, and adding zero drops the sign of a zero.
            let scored = |pair: &[Value]| {
                format!("{:?} {:e}", pair[0], pair[1].text().parse::<f64>().unwrap() + 0.0)
            };
            ask("ZRANGE", &[b"0", b"-1", b"WITHSCORES"]).items().chunks(2).map(scored).collect()
        }
        "hash" => {
            let all = ask("HGETALL", &[]);
            let fields: Vec<_> = all.items().iter().step_by(2).map(bytes).collect();
            let count = fields.len().to_string();
            let deadlines = match ask(
                "HPEXPIRETIME",
                &[&[b"FIELDS", count.as_bytes()], &fields[..]].concat(),
            ) {
                Value::Array(deadlines) => deadlines,
                // Redis 7.0 has none.
                _ => vec![Value::Integer(-1); fields.len()],
            };
            all.items().chunks(2).zip(deadlines).map(|field| format!("{field:?}")).collect()
        }
        "stream" => vec![show(&streams::essentials(client, key))],
        _ => vec![show(&ask("GET", &[]))],
    };
    if matches!(kind.as_str(), "set" | "hash") {
        elements.sort();
    }
    elements.insert(0, heading);
    elements
}

/// Waits for `replica` to catch up, and checks that it then holds what `primary` holds.
#[track_caller]
pub fn assert_equal(primary: &Server, replica: &Server) {
    catch_up(primary, replica);
    assert_same(&contents(primary), &contents(replica));
}

/// Checks that two servers hold the same, also in what only the family of a type can read.
#[track_caller]
pub fn assert_same_in_detail(tombola: &Server, (program, peer): (Program, &Server)) {
    let held = contents(peer);
    assert_same(&held, &contents(tombola));
    let mut clients = [tombola.client(), peer.client()];
    for (db, key) in held.keys() {
        clients.iter_mut().for_each(|client| client.check(&format!("SELECT {db}"), "OK"));
        let kind = clients[0].call_with([b"TYPE", bytes(key)]).text();
        // The peers keep some details of a stream even from their own replicas. `tests/streams`
        // sets tombola beside one of those.
        if kind == "stream" {
            continue;
        }
        for request in FAMILIES.iter().flat_map(|family| (family.inspect)(&kind, bytes(key))) {
            let [ours, theirs] = clients.each_mut().map(|client| client.call_with(&request.0));
            let agree = ours == theirs || exceptions::excuses(program, &request, &ours, &theirs);
            assert!(agree, "{request}\n  tombola {ours:?}\n  peer    {theirs:?}");
        }
    }
}

#[track_caller]
pub fn assert_same(expected: &Contents, found: &Contents) {
    for key in expected.keys().chain(found.keys()).collect::<BTreeSet<_>>() {
        assert_eq!(expected.get(key), found.get(key), "{key:?}");
    }
}
