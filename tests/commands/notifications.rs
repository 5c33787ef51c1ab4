//! Keyspace notifications that the comparison with Redis can't show.

use crate::run_all;
use crate::support::{Client, Server, eventually, with_any_shards};

/// The events that `work` causes, each with its key.
fn events(server: &Server, work: impl FnOnce(&mut Client)) -> String {
    let (mut client, mut subscriber) = (server.client(), server.client());
    client.check("CONFIG SET notify-keyspace-events EAn", "OK");
    subscriber.call("PSUBSCRIBE __keyevent@0__:*");
    work(&mut client);
    client.call("PUBLISH __keyevent@0__:end all");
    let next = || subscriber.read().texts()[2..].join(" ").replace("__keyevent@0__:", "");
    let all: Vec<_> = std::iter::repeat_with(next).take_while(|event| event != "end all").collect();
    all.join(", ")
}

#[test]
fn a_drawpop_is_notified_as_the_commands_that_it_is_recorded_as() {
    with_any_shards(|server| {
        let fill = ["SADD s a b", "ZADD z 1 a 2 b", "HSETEX h EX 999 FIELDS 2 a 1 b 2"];
        run_all(&mut server.client(), fill);
        let drawpop =
            |arguments| events(server, |client| run_all(client, [format!("DRAWPOP {arguments}")]));
        assert_eq!(drawpop("s 1 INTO t"), "srem s, new t, sadd t");
        assert_eq!(drawpop("s 1"), "del s");
        assert_eq!(drawpop("s 1 INTO t"), "");
        assert_eq!(drawpop("z 1 INTO y"), "zrem z, new y, zadd y");
        assert_eq!(drawpop("h 1 INTO g"), "hdel h, new g, hset g, hexpire g");
    });
}

#[test]
fn a_move_that_has_waited_is_notified_after_the_push_that_feeds_it() {
    with_any_shards(|server| {
        let mut mover = server.client();
        let seen = events(server, |client| {
            mover.send("BLMOVEM a b LEFT RIGHT 0 EXACTLY 2 BULK");
            eventually("the move waits", || client.info("blocked_clients") == "1");
            run_all(client, ["RPUSH a 1", "RPUSH a 2"]);
        });
        assert_eq!(seen, "new a, rpush a, rpush a, new b, rpush b, lpop a, del a");
    });
}

#[test]
fn keys_that_msetex_sets_in_the_past_expire() {
    with_any_shards(|server| {
        let seen = events(server, |client| {
            client.check("MSETEX 1 k v PXAT 1", "1");
            client.check("EXISTS k", "0");
            eventually("the key is purged", || client.info("expired_keys") == "1");
        });
        assert_eq!(seen, "new k, expire k, set k, expired k");
    });
}
