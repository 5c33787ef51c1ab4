//! Reads that wait.

use std::time::{Duration, Instant};

use crate::run;
use crate::support::{Client, waiting, with_any_shards};

const NO_GROUP: &str =
    "-NOGROUP No such key 's' or consumer group 'g' in XREADGROUP with GROUP option";

#[track_caller]
fn assert_reads(client: &mut Client, expected: &str) {
    assert_eq!(format!("{:?}", client.read()), expected);
}

#[test]
fn all_readers_get_what_is_added_after_they_began_to_wait() {
    with_any_shards(|server| {
        let client = &mut server.client();
        run(client, ["XADD c 5 old 1"]);
        let mut readers = ["a b c d $ $ $ $", "c 5"]
            .map(|streams| waiting(server, &format!("XREAD BLOCK 0 STREAMS {streams}")));
        let mut ahead = waiting(server, "XREAD BLOCK 0 STREAMS c 7");
        let mut last = waiting(server, "XREAD BLOCK 0 STREAMS d +");
        // Neither a deletion nor another type ends such a wait.
        run(
            client,
            ["DEL c", "SET c text", "DEL c", "MULTI", "XADD c 6 f 1", "XADD c 7 f 2", "EXEC"],
        );
        for reader in &mut readers {
            assert_reads(reader, r#"[["c", [["6-0", ["f", "1"]], ["7-0", ["f", "2"]]]]]"#);
        }
        run(client, ["XADD c 8 f 3", "EVAL redis.call('XADD',KEYS[1],1,'f',4) 1 d"]);
        assert_reads(&mut ahead, r#"[["c", [["8-0", ["f", "3"]]]]]"#);
        assert_reads(&mut last, r#"[["d", [["1-0", ["f", "4"]]]]]"#);
    });
}

#[test]
fn each_entry_goes_to_the_consumer_that_has_waited_longest() {
    with_any_shards(|server| {
        let client = &mut server.client();
        run(client, ["a", "b", "c", "s"].map(|key| format!("XGROUP CREATE {key} g $ MKSTREAM")));
        let mut consumers = ["ann", "bob"].map(|name| {
            waiting(server, &format!("XREADGROUP GROUP g {name} BLOCK 0 STREAMS a b c s > > > >"))
        });
        for (id, consumer) in (1..).zip(&mut consumers) {
            run(client, [format!("XADD s {id} f v")]);
            assert_reads(consumer, &format!(r#"[["s", [["{id}-0", ["f", "v"]]]]]"#));
        }
        client.check("XPENDING s g", r#"[2, "1-0", "2-0", [["ann", "1"], ["bob", "1"]]]"#);
    });
}

#[test]
fn a_consumer_is_told_when_its_stream_or_its_group_is_gone() {
    with_any_shards(|server| {
        let wrong_type = "-WRONGTYPE Operation against a key holding the wrong kind of value";
        for (command, error) in [
            ("DEL s", NO_GROUP),
            ("XGROUP DESTROY s g", NO_GROUP),
            ("FLUSHALL", NO_GROUP),
            ("SWAPDB 0 1", NO_GROUP),
            ("RENAME s elsewhere", NO_GROUP),
            ("PEXPIRE s 10", NO_GROUP),
            ("SET s text", wrong_type),
        ] {
            for streams in ["s >", "s a b c > > > >"] {
                println!("{command} with {streams}");
                let client = &mut server.client();
                run(client, ["FLUSHALL"]);
                run(
                    client,
                    ["a", "b", "c", "s"].map(|key| format!("XGROUP CREATE {key} g $ MKSTREAM")),
                );
                let read = format!("XREADGROUP GROUP g c BLOCK 0 STREAMS {streams}");
                let mut consumer = waiting(server, &read);
                run(client, [command]);
                assert_reads(&mut consumer, error);
            }
        }
    });
}

#[test]
fn a_claiming_consumer_wakes_when_an_entry_has_been_idle_for_long_or_is_released() {
    with_any_shards(|server| {
        let client = &mut server.client();
        run(client, ["XGROUP CREATE s g $ MKSTREAM"]);
        // Nothing is pending yet when the second begins to wait.
        let mut first = waiting(server, "XREADGROUP GROUP g ann BLOCK 0 STREAMS s >");
        let mut second = waiting(server, "XREADGROUP GROUP g bob BLOCK 0 CLAIM 100 STREAMS s >");
        let added = Instant::now();
        run(client, ["XADD s 1 f v"]);
        assert_reads(&mut first, r#"[["s", [["1-0", ["f", "v"]]]]]"#);
        let reply = second.read();
        let claimed = reply.items()[0].items()[1].items()[0].items();
        assert!(added.elapsed() >= Duration::from_millis(99) && claimed[2].integer() >= 100);
        assert_eq!((claimed[0].text(), claimed[3].integer()), ("1-0".into(), 1));

        for command in ["XNACK s g FAIL IDS 1 1", "XCLAIM s g ann 0 1 IDLE 9000000"] {
            let mut third =
                waiting(server, "XREADGROUP GROUP g cy BLOCK 0 CLAIM 8000000 STREAMS s >");
            run(client, [command]);
            assert!(format!("{:?}", third.read()).starts_with(r#"[["s", [["1-0", ["f", "v"], "#));
            client.check("XPENDING s g", r#"[1, "1-0", "1-0", [["cy", "1"]]]"#);
        }
    });
}

#[test]
fn a_wait_ends_with_its_timeout_and_never_begins_in_a_transaction_or_a_script() {
    with_any_shards(|server| {
        let client = &mut server.client();
        run(client, ["XADD s 1 f v", "XGROUP CREATE s g 0", "XREADGROUP GROUP g c STREAMS s >"]);
        client.check("XREAD BLOCK 20 STREAMS s a b $ $ $", "*nil");
        client.check("XREADGROUP GROUP g c BLOCK 20 CLAIM 8000000 STREAMS s >", "*nil");
        run(
            client,
            ["MULTI", "XREAD BLOCK 0 STREAMS s $", "XREADGROUP GROUP g c BLOCK 0 STREAMS s >"],
        );
        client.check("EXEC", "[*nil, *nil]");
        client.check("EVAL return(redis.call('XREAD','BLOCK',0,'STREAMS',KEYS[1],'$')) 1 s", "nil");
    });
}

#[test]
fn a_consumer_that_has_hung_up_is_given_nothing() {
    with_any_shards(|server| {
        let client = &mut server.client();
        run(client, ["XGROUP CREATE s g $ MKSTREAM"]);
        drop(waiting(server, "XREADGROUP GROUP g c BLOCK 0 STREAMS s >"));
        run(client, ["XADD s 1 f v"]);
        client.check("XPENDING s g", "[0, nil, nil, *nil]");
    });
}
