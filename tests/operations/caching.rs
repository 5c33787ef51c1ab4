//! Client-side caching loses no invalidation, wherever the keys live and however they go.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::expect;
use crate::support::{Client, Server, Value, eventually};

fn tracker(server: &Server, options: &str) -> Client {
    let mut client = server.client();
    client.call("HELLO 3");
    client.check(format!("CLIENT TRACKING ON {options}").trim_end(), "OK");
    client
}

/// A client that keeps what it reads until it is told otherwise.
struct Cache {
    client: Client,
    values: HashMap<String, Value>,
}

impl Cache {
    fn next_reply(&mut self) -> Value {
        loop {
            match self.client.read() {
                Value::Push(message) if message[1] == Value::Null => self.values.clear(),
                Value::Push(message) => {
                    message[1].texts().iter().for_each(|key| drop(self.values.remove(key)))
                }
                reply => return reply,
            }
        }
    }

    fn fetch(&mut self, keys: Vec<String>) {
        keys.iter().for_each(|key| self.client.send(&format!("GET {key}")));
        for key in keys {
            let value = self.next_reply();
            self.values.insert(key, value);
        }
    }
}

#[test]
fn nothing_stale_stays_in_a_cache_that_races_with_writers() {
    const WRITES: &[&str] = &[
        "INCR k#",
        "INCR k#",
        "MSET k# 1 k# 2",
        "DEL k# k#",
        "RENAME k# k#",
        "MULTI;INCR k#;INCR k#;EXEC",
        "EVAL redis.call('incr',KEYS[1]) 1 k#",
        "FLUSHALL",
        "SWAPDB 0 1",
    ];
    let server = Server::start(&["--shards", "4"]);
    let mut truth = server.client();
    let mut caches = ["", "", "BCAST PREFIX k"]
        .map(|options| Cache { client: tracker(&server, options), values: HashMap::new() });
    let mut writers = [server.client(), server.client()];
    let mut kept = 0;
    for round in 0..300 {
        thread::scope(|scope| {
            for (writer, number) in writers.iter_mut().zip(0..) {
                let mut rng = StdRng::seed_from_u64(round * 8 + number);
                scope.spawn(move || {
                    let forms =
                        [(); 3].map(|()| WRITES[rng.random_range(0..WRITES.len())]).join(";");
                    let fill =
                        |letter| if letter == '#' { rng.random_range('0'..='7') } else { letter };
                    writer.pipeline(forms.chars().map(fill).collect::<String>().split(';'));
                });
            }
            for cache in &mut caches {
                scope.spawn(|| {
                    for _ in 0..3 {
                        let missing = (0..8)
                            .map(|key| format!("k{key}"))
                            .filter(|key| !cache.values.contains_key(key));
                        cache.fetch(missing.collect());
                    }
                });
            }
        });
        for cache in &mut caches {
            cache.client.send("PING");
            cache.next_reply();
            for (key, value) in &cache.values {
                assert_eq!(
                    format!("{value:?}"),
                    format!("{:?}", truth.call(&format!("GET {key}"))),
                    "{key} in round {round}"
                );
            }
            kept += cache.values.len();
        }
    }
    assert!(kept > 300, "the caches held only {kept} values in all");
}

#[test]
fn a_key_that_others_read_in_place_is_invalidated_too() {
    let server = Server::start(&["--shards", "4"]);
    let (mut writer, mut cache, done) =
        (server.client(), tracker(&server, ""), AtomicBool::new(false));
    writer.check("SADD hot a", "1");
    thread::scope(|scope| {
        scope.spawn(|| {
            let mut reader = server.client();
            while !done.load(Relaxed) {
                reader.pipeline(["SRANDMEMBER hot"; 200]);
            }
        });
        let rounds = scope.spawn(|| {
            for round in 1..=5 {
                eventually("the key is shared", || writer.info("shared_keys") == "1");
                cache.check("SCARD hot", &round.to_string());
                writer.check(&format!("SADD hot {round}"), "1");
                expect(&mut cache, r#">["invalidate", ["hot"]]"#);
            }
        });
        let outcome = rounds.join();
        done.store(true, Relaxed);
        outcome.unwrap();
    });
}

#[test]
fn eviction_and_a_served_pop_invalidate_even_without_loops() {
    let server = Server::start(&["--shards", "2", "--maxmemory-policy", "allkeys-random"]);
    let (mut cache, mut other) = (tracker(&server, "NOLOOP"), server.client());
    other.send("BLPOP queue 0");
    eventually("it blocks", || server.client().info("blocked_clients") == "1");
    cache.check("LLEN queue", "0");
    cache.check("RPUSH queue a b", "2");
    expect(&mut cache, r#">["invalidate", ["queue"]]"#);
    other.read();
    cache.check("LLEN queue", "1");
    other.check("CONFIG SET maxmemory 1", "OK");
    expect(&mut cache, r#">["invalidate", ["queue"]]"#);
}

#[test]
fn a_full_table_tells_of_the_keys_that_it_forgets() {
    let server = Server::start(&["--tracking-table-max-keys", "10"]);
    let mut cache = Cache { client: tracker(&server, ""), values: HashMap::new() };
    cache.fetch((0..100).map(|key| key.to_string()).collect());
    cache.client.send("PING");
    cache.next_reply();
    assert_eq!(
        (cache.values.len(), server.client().info("tracking_total_keys")),
        (10, "10".into())
    );
    drop(cache);
    eventually("the table is freed", || server.client().info("tracking_total_items") == "0");
}

#[test]
fn a_broadcast_names_only_the_keys_that_the_user_may_know_of() {
    let server = Server::start(&["--user", "narrow on nopass +@all ~own:*"]);
    let mut cache = tracker(&server, "BCAST");
    cache.check("AUTH narrow x", "OK");
    server.client().check("MSET secret 1 own:1 2", "OK");
    expect(&mut cache, r#">["invalidate", ["own:1"]]"#);
    cache.check("PING", "PONG");
}
