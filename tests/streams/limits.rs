//! Memory, the size of replies, access rules and watches.

use crate::support::{Program, Server, Value};
use crate::{dump, restore, run, start};

#[test]
fn streams_are_evicted_or_refused_past_maxmemory() {
    let server = Server::start(&["--maxmemory", "1mb", "--maxmemory-policy", "allkeys-lru"]);
    let (client, value) = (&mut server.client(), "x".repeat(2000));
    run(client, (0..1500).map(|number| format!("XADD s{} * f {value}", number / 10)));
    assert!(client.info("evicted_keys").parse::<usize>().unwrap() > 50);
    let payload = dump(client, "s149");

    run(client, ["CONFIG SET maxmemory-policy noeviction maxmemory 1"]);
    for command in ["XADD s149 * f v", "XGROUP CREATE s149 g 0"] {
        assert!(client.call(command).error().starts_with("OOM"), "{command}");
    }
    assert!(restore(client, "copy", &payload).error().starts_with("OOM"));
    assert!(client.call("XTRIM s149 MAXLEN 0").integer() > 0);
}

#[test]
fn a_reply_stops_at_the_limit_and_nothing_is_delivered_unseen() {
    let server = Server::start(&["--max-reply-size", "1mb"]);
    let (client, name) = (&mut server.client(), "x".repeat(300_000));
    run(client, (1..=8).map(|id| format!("XADD s {id} {name} v")));
    for read in ["XRANGE s - +", "XREAD STREAMS s 0", "XINFO STREAM s FULL"] {
        client.check(read, "-ERR the reply would be larger than max-reply-size");
    }
    run(client, ["XGROUP CREATE s g 0"]);
    let delivered = client.call("XREADGROUP GROUP g ann STREAMS s >");
    assert_eq!(delivered.items()[0].items()[1].items().len(), 4);
    assert_eq!(delivered.items()[0].items()[1].items()[3].items()[1].texts(), [&name, "v"]);
    assert_eq!(client.call("XCLAIM s g bob 0 1 1 1 1 2 3").items().len(), 4);
    client.check("XPENDING s g", r#"[4, "1-0", "4-0", [["ann", "3"], ["bob", "1"]]]"#);
}

#[test]
fn access_rules_find_the_keys_wherever_they_stand() {
    let server = start(Program::Tombola, &[]);
    let client = &mut server.client();
    run(client, ["XADD mine 1 f v", "XADD theirs 1 f v", "XGROUP CREATE mine streams 0"]);
    run(client, ["ACL SETUSER ann on nopass ~mine +@stream +eval", "AUTH ann any"]);
    run(client, ["XREADGROUP GROUP streams streams COUNT 1 STREAMS mine >", "XINFO GROUPS mine"]);
    for command in [
        "XREAD COUNT 1 STREAMS mine theirs 0 0",
        "XREADGROUP GROUP streams mine STREAMS theirs >",
        "XINFO STREAM theirs",
        "XGROUP CREATE theirs g 0",
        "EVAL return(redis.call('XREAD','STREAMS','theirs',0)) 0",
    ] {
        assert!(client.call(command).error().contains("o permissions to access"), "{command}");
    }
}

#[test]
fn only_changes_to_the_entries_break_a_watch() {
    for program in [Program::Redis8, Program::Tombola] {
        let server = start(program, &[]);
        let (client, watcher) = (&mut server.client(), &mut server.client());
        for (command, breaks) in [
            ("XGROUP CREATE s g 0 MKSTREAM", true),
            ("XADD s 1 f v", true),
            ("XADD s 2 f v", true),
            ("XGROUP CREATE s h 0", false),
            ("XREADGROUP GROUP g c STREAMS s >", false),
            ("XCLAIM s g d 0 1", false),
            ("XNACK s g FAIL IDS 1 1", false),
            ("XACKDEL s g ACKED IDS 1 1", false),
            ("XSETID s 9", false),
            ("XACKDEL s g IDS 1 2", true),
            ("XTRIM s MAXLEN 1", false),
            ("XTRIM s MAXLEN 0", true),
        ] {
            run(watcher, ["WATCH s", "MULTI"]);
            run(client, [command]);
            assert_eq!(watcher.call("EXEC") == Value::NullArray, breaks, "{program:?}: {command}");
        }
    }
}
