//! Blocking pops, over keys on any shards.

use crate::support::{eventually, waiting, with_any_shards};

#[test]
fn waiters_are_served_in_the_order_of_their_arrival() {
    with_any_shards(|server| {
        let waiters = [
            ("BZPOPMAX a b c 0", r#"["c", "four", "4"]"#),
            ("BZMPOP 0 2 d c MIN COUNT 2", r#"["c", [["one", "1"], ["two", "2"]]]"#),
            ("BZPOPMIN c 0", r#"["c", "three", "3"]"#),
        ];
        let waiters = waiters.map(|(command, reply)| (waiting(server, command), reply));
        server.client().check("ZADD c 1 one 2 two 3 three 4 four", "4");
        for (mut waiter, reply) in waiters {
            assert_eq!(format!("{:?}", waiter.read()), reply);
        }
        server.client().check("EXISTS c", "0");
    });
}

#[test]
fn a_waiter_ignores_other_types_and_wakes_for_a_stored_result() {
    with_any_shards(|server| {
        let mut waiter = waiting(server, "BZPOPMIN a b 0");
        server.client().pipeline([
            "RPUSH a element",
            "DEL a",
            "SADD plain m",
            "ZUNIONSTORE b 1 plain",
        ]);
        assert_eq!(format!("{:?}", waiter.read()), r#"["b", "m", "1"]"#);
    });
}

#[test]
fn a_client_that_timed_out_or_left_takes_nothing() {
    with_any_shards(|server| {
        let mut client = server.client();
        drop(waiting(server, "BZPOPMAX z 0"));
        client.check("BZMPOP 0.01 1 z MAX", "*nil");
        eventually("nobody waits", || client.info("blocked_clients") == "0");
        client.check("ZADD z 1 m", "1");
        client.check("ZCARD z", "1");
    });
}
