//! `BLOCK`.

use std::fs;
use std::thread::sleep;
use std::time::Duration;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::support::{Client, Server, eventually, with_any_shards};
use crate::{repeat, waiting};

#[track_caller]
fn expect(client: &mut Client, members: &[&str]) {
    assert_eq!(client.read().sorted_texts(), members);
}

#[test]
fn waiters_take_what_there_is_longest_wait_first() {
    with_any_shards(|server| {
        for (add, rest) in [("SADD k", ""), ("ZADD k 1", ""), ("HSET k", " v")] {
            let mut waiters = ["SEED 1", "INTO other", "EXCEPT none"]
                .map(|options| waiting(server, &format!("DRAWPOP k 5 BLOCK 0 {options}")));
            let mut client = server.client();
            for (waiter, member) in waiters.iter_mut().zip(["a", "b", "c"]) {
                let replies = client.pipeline([&format!("{add} {member}{rest}"), "EXISTS k"]);
                assert_eq!(format!("{replies:?}"), "[1, 0]");
                expect(waiter, &[member]);
            }
            client.check("DEL other", "1");
        }
    });
}

#[test]
fn a_waiter_whose_filter_finds_nothing_holds_up_no_other_and_keeps_its_place() {
    with_any_shards(|server| {
        let mut client = server.client();
        client.call("SADD seen low old");
        let [mut ranged, mut weighted, mut except, mut plain, mut last] =
            ["BYSCORE 5 9", "WEIGHTED", "EXCEPT seen", "SEED 1", "BYSCORE 5 9"]
                .map(|options| waiting(server, &format!("DRAWPOP k 1 {options} BLOCK 0")));
        for (added, waiter) in [
            ("0 low", &mut plain),
            ("0 new", &mut except),
            ("7 first", &mut ranged),
            ("7 second", &mut weighted),
            ("7 third", &mut last),
        ] {
            client.call(&format!("ZADD k {added}"));
            expect(waiter, &[&added[2..]]);
        }
    });
}

#[test]
fn a_member_that_is_no_longer_left_out_wakes_a_waiter() {
    with_any_shards(|server| {
        let mut client = server.client();
        let changes = [
            "HDEL seen a",
            "DEL seen",
            "PEXPIRE seen 1",
            "HPEXPIRE seen 1 FIELDS 1 a",
            "RENAME seen x",
        ];
        for change in changes {
            client.pipeline(["SADD k a", "HSET seen a 1 b 1"]);
            let mut waiter = waiting(server, "DRAWPOP k 1 EXCEPT seen BLOCK 0");
            client.call(change);
            expect(&mut waiter, &["a"]);
        }
    });
}

#[test]
fn a_wait_that_ends_without_a_member_gives_an_empty_array() {
    with_any_shards(|server| {
        for protocol in [2, 3] {
            let mut client = server.client();
            client.call(&format!("HELLO {protocol}"));
            for command in ["k 1 BLOCK 1", "k 1 LEASE l 5 BLOCK 1", "k 0 BLOCK 0"] {
                client.check(&format!("DRAWPOP {command}"), "[]");
            }
            let replies = client.pipeline(["MULTI", "DRAWPOP k 1 BLOCK 0", "EXEC", "PING"]);
            assert_eq!(format!("{:?}", &replies[2..]), "[[[]], PONG]");
            for keys in ["1 k", "0"] {
                client.check(
                    &format!("EVAL return(redis.call('DRAWPOP',KEYS[1]or'k',1,'BLOCK',0)) {keys}"),
                    "[]",
                );
            }
            client.check("PING", "PONG");
        }
        let mut waiter = server.client();
        let id = waiter.call("CLIENT ID").integer();
        waiter.send("DRAWPOP k 1 BLOCK 9223372036854775807");
        eventually("it is unblocked", || {
            server.client().call(&format!("CLIENT UNBLOCK {id}")).integer() == 1
        });
        expect(&mut waiter, &[]);
    });
}

#[test]
fn nothing_is_taken_for_a_waiter_that_has_left_or_may_no_longer_have_it() {
    with_any_shards(|server| {
        let mut client = server.client();
        drop(waiting(server, "DRAWPOP k 1 BLOCK 0 LEASE taken 9999"));
        let mut refused = waiting(server, "DRAWPOP k 1 BLOCK 0 INTO secret");
        client.pipeline(["ACL SETUSER default resetkeys ~k", "SADD k a"]);
        assert!(refused.read().error().starts_with("NOPERM"));
        client.check("SCARD k", "1");
    });
}

#[test]
fn a_hot_key_shows_at_once_what_a_waiter_has_moved_to_it() {
    let server = Server::start(&["--shards", "4"]);
    let mut client = server.client();
    client.call("SADD done first");
    for size in 2..6 {
        let mut waiter = waiting(&server, "DRAWPOP k 1 INTO done BLOCK 0");
        repeat(&mut client, "SRANDMEMBER done 1", 5000);
        let replies = client.pipeline([&format!("SADD k {size}"), "SCARD done"]);
        assert_eq!(replies[1].integer(), size);
        waiter.read();
    }
}

/// How often the server's threads have gone to sleep, which is how often they have woken.
fn wakings(server: &Server) -> u64 {
    let threads = fs::read_dir(format!("/proc/{}/task", server.pid())).unwrap();
    let status =
        threads.filter_map(|thread| fs::read_to_string(thread.ok()?.path().join("status")).ok());
    let count = |status: String| {
        let line = status.lines().find_map(|line| line.strip_prefix("voluntary_ctxt_switches:"));
        line.unwrap().trim().parse::<u64>().unwrap()
    };
    status.map(count).sum()
}

#[test]
fn ten_thousand_idle_waiters_let_the_server_sleep() {
    const WAITERS: usize = 10_000;
    let most = getrlimit(Resource::Nofile).maximum;
    setrlimit(Resource::Nofile, Rlimit { current: most, maximum: most }).unwrap();
    let server = Server::start(&["--shards", "4", "--maxclients", "10100"]);
    let mut client = server.client();
    client.call("ZADD taken 9e15 held");
    let mut waiters = Vec::from_iter((0..WAITERS).map(|number| {
        let mut waiter = server.client();
        waiter.check("PING", "PONG");
        let own = if number % 2 == 0 { String::new() } else { number.to_string() };
        waiter.send(&format!("DRAWPOP frontier{own} 1 LEASE taken{own} 9999999 BLOCK 0"));
        waiter
    }));
    eventually("all wait", || client.info("total_blocking_keys") == (WAITERS + 2).to_string());
    eventually("all wait", || client.info("blocked_clients") == WAITERS.to_string());
    eventually("the server sleeps", || {
        let before = wakings(&server);
        sleep(Duration::from_millis(300));
        wakings(&server) - before < 10
    });

    client.call("SADD frontier9999 a");
    expect(&mut waiters[9999], &["a"]);
}

#[test]
fn a_change_to_a_filter_lets_nobody_jump_the_queue() {
    with_any_shards(|server| {
        let mut client = server.client();
        for (filter, change) in [("EXCEPT x", "SREM x a"), ("LEASE l 600000", "ZREM l a")] {
            client.pipeline(["SADD x a", "ZADD l 9e15 a"]);
            let mut first = waiting(server, "DRAWPOP k 1 BLOCK 0");
            let mut second = waiting(server, &format!("DRAWPOP k 1 {filter} BLOCK 0"));
            client.pipeline(["MULTI", change, "SADD k a", "EXEC", "SADD k b"]);
            expect(&mut first, &["a"]);
            expect(&mut second, &["b"]);
        }
    });
}

#[test]
fn waiters_keep_their_order_through_an_expiry_or_a_flush_on_another_shard() {
    let server = Server::start(&["--shards", "4"]);
    let mut client = server.client();
    for (number, change) in
        (0..4).flat_map(|number| [(number, "PEXPIRE # 1"), (number, "FLUSHALL")])
    {
        let seen = format!("seen{number}");
        client.pipeline(["SADD k 0", &format!("SADD {seen} 0")]);
        let mut waiters =
            [(); 4].map(|()| waiting(&server, &format!("DRAWPOP k 1 EXCEPT {seen} BLOCK 0")));
        client.call(&change.replace('#', &seen));
        for (turn, waiter) in waiters.iter_mut().enumerate() {
            if turn > 0 || change == "FLUSHALL" {
                client.call(&format!("SADD k {turn}"));
            }
            expect(waiter, &[&turn.to_string()]);
        }
    }
}

#[test]
fn what_a_filter_hides_reaches_the_next_waiter_if_the_first_has_left() {
    with_any_shards(|server| {
        let mut client = server.client();
        client.call("ZADD l 9e15 a");
        let [_other, first, mut second] = ["other", "k", "k"]
            .map(|key| waiting(server, &format!("DRAWPOP {key} 1 LEASE l 600000 BLOCK 0")));
        client.call("SADD k a");
        drop(first);
        eventually("it has left", || client.info("blocked_clients") == "2");
        client.pipeline(["ZADD l 9e15 b", "ZREM l a"]);
        expect(&mut second, &["a"]);
    });
}
