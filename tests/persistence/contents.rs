//! Filling a server with data of every type, and reading all that it holds.

use std::collections::BTreeMap;

use crate::run;
use crate::support::{Client, Server, Value, streams};

/// A key's type, its deadline and its elements.
type Description = (String, i64, Vec<Vec<Value>>);

/// By database and key.
pub struct Contents(BTreeMap<(usize, Value), Description>);

impl Contents {
    pub fn of(server: &Server) -> Self {
        let (client, mut all) = (&mut server.client(), BTreeMap::new());
        for db in 0..16 {
            client.check(&format!("SELECT {db}"), "OK");
            for key in client.call("KEYS *").items() {
                all.insert((db, key.clone()), describe(client, bytes(key)));
            }
        }
        Self(all)
    }

    #[track_caller]
    pub fn assert_in(&self, server: &Server) {
        let found = Self::of(server).0;
        for key in self.0.keys().chain(found.keys()) {
            let (expected, found) = (self.0.get(key), found.get(key));
            let brief = |held| format!("{held:?}").chars().take(600).collect::<String>();
            assert!(expected == found, "{key:?} was {}\nand is {}", brief(expected), brief(found));
        }
    }
}

pub fn bytes(value: &Value) -> &[u8] {
    let Value::Bulk(bytes) = value else { panic!("not a string: {value:?}") };
    bytes
}

fn describe(client: &mut Client, key: &[u8]) -> Description {
    if client.call_with([b"TYPE", key]).text() == "stream" {
        let deadline = client.call_with([b"PEXPIRETIME", key]).integer();
        return ("stream".into(), deadline, vec![vec![streams::essentials(client, key)]]);
    }
    let mut ask = |command: &str, rest: &[&[u8]]| {
        client.call_with([command.as_bytes(), key].iter().chain(rest))
    };
    let grouped = |reply: Value, size| reply.items().chunks(size).map(Vec::from).collect();
    let kind = ask("TYPE", &[]).text();
    let mut elements: Vec<Vec<Value>> = match kind.as_str() {
        "string" => vec![vec![ask("GET", &[])]],
        "list" => vec![ask("LRANGE", &[b"0", b"-1"]).items().into()],
        "set" => grouped(ask("SMEMBERS", &[]), 1),
        "hash" => grouped(ask("HGETALL", &[]), 2),
        _ => grouped(ask("ZRANGE", &[b"0", b"-1", b"WITHSCORES"]), 2),
    };
    if kind == "zset" {
        // Servers spell one score in different ways.
        for element in &mut elements {
            element[1] = Value::Double(element[1].text().parse::<f64>().unwrap().to_string());
        }
    } else if kind == "hash" {
        let count = elements.len().to_string();
        let mut words = vec![b"FIELDS", count.as_bytes()];
        words.extend(elements.iter().map(|element| bytes(&element[0])));
        // Redis 7.0 has no such command, and no such deadlines.
        if let Value::Array(deadlines) = ask("HPEXPIRETIME", &words) {
            for (element, deadline) in elements.iter_mut().zip(deadlines) {
                element.extend((deadline.integer() >= 0).then_some(deadline));
            }
        }
    }
    elements.sort();
    (kind, ask("PEXPIRETIME", &[]).integer(), elements)
}

/// Makes a key of each type, named after the type and `suffix`, with `size` elements.
pub fn fill(client: &mut Client, suffix: &str, size: usize) {
    let words = |word: fn(usize) -> String| (0..size).map(word).collect::<Vec<_>>().join(" ");
    run(
        client,
        [
            format!("SET string{suffix} {}", "ab".repeat(size * 10)),
            format!("SET number{suffix} -{size} PXAT 4000000000123"),
            format!("SADD set{suffix} {}", words(|n| format!("member:{n:012}"))),
            format!("SADD integers{suffix} {}", words(|n| (n * n * n).to_string())),
            format!("RPUSH list{suffix} {}", words(|n| n.to_string().repeat(n % 9))),
            format!("HSET hash{suffix} {}", words(|n| format!("field:{n} {}", n * 977))),
            format!("ZADD zset{suffix} -inf é {}", words(|n| format!("{} m{n}", n as f64 / 7.0))),
            format!("PEXPIREAT zset{suffix} 4000000000456"),
        ],
    );
}
