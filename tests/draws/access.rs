//! The draws under access control lists.

use crate::support::{Client, Server};

fn user_with(server: &Server, rules: &str) -> Client {
    let mut client = server.client();
    client.check(&format!("ACL SETUSER guest reset on >secret {rules}"), "OK");
    client.check("AUTH guest secret", "OK");
    client
}

#[track_caller]
fn assert_refused(client: &mut Client, command: &str) {
    assert!(client.call(command).error().starts_with("NOPERM"), "{command}");
}

#[test]
fn keys_are_drawn_only_from_those_that_the_user_may_read() {
    let server = Server::start(&["--shards", "4"]);
    let keys = ["both1", "both2", "read", "write", "hidden"];
    server.client().pipeline(keys.map(|key| format!("SET {key} v")));
    let mut guest = user_with(&server, "+@all ~both* %R~read %W~write");
    assert_eq!(guest.call("DRAWKEYS 9").sorted_texts(), ["both1", "both2", "read"]);
    guest.check("DRAWKEYS -2 MATCH [rwh]*", r#"["read", "read"]"#);
    user_with(&server, "+@all").check("DRAWKEYS -2", "[]");
}

#[test]
fn a_move_needs_to_read_and_write_its_source_and_to_write_its_destination() {
    let server = Server::start(&["--shards", "4"]);
    server.client().pipeline(["SADD both m", "SADD read m", "SADD write m"]);
    let mut guest = user_with(&server, "+@all ~both %R~read %W~write");
    for command in ["DRAW write 1", "DRAWPOP read 1", "DRAWPOP write 1", "DRAWPOP both 1 INTO read"]
    {
        assert_refused(&mut guest, command);
    }
    assert_refused(&mut guest, "DRAWPOP both 1 SEED INTO INTO hidden");
    guest.check("DRAW read 1", r#"["m"]"#);
    guest.check("DRAWPOP both 1 INTO write", r#"["m"]"#);
}

#[test]
fn withholding_a_category_withholds_the_draws_that_reach_into_it() {
    let server = Server::start(&[]);
    for category in ["set", "hash", "sortedset"] {
        let mut guest = user_with(&server, &format!("~* +@all -@{category}"));
        assert_refused(&mut guest, "DRAW k 1");
        assert_refused(&mut guest, "DRAWPOP k 1");
        assert_refused(&mut user_with(&server, &format!("~* +@{category}")), "DRAW k 1");
    }
    assert_refused(&mut user_with(&server, "~* +@all -@keyspace"), "DRAWKEYS 1");
    let mut reader = user_with(&server, "~* +@read");
    reader.check("DRAW k 1", "[]");
    assert_refused(&mut reader, "DRAWPOP k 1");
}

#[test]
fn what_is_left_out_must_be_readable_and_leases_writable_too() {
    let server = Server::start(&["--shards", "4"]);
    let mut guest = user_with(&server, "+@all -@blocking ~k ~both %R~read %W~write");
    for options in [
        "EXCEPT write",
        "LEASE read 1",
        "LEASE write 1",
        "INTO read EXCEPT read",
        "LEASE both 1 EXCEPT write",
    ] {
        assert_refused(&mut guest, &format!("DRAWPOP k 1 {options}"));
    }
    assert_refused(&mut guest, "DRAW k 1 EXCEPT write");
    assert!(guest.call("EVAL redis.call('DRAW','k',1,'EXCEPT','write') 0").error().contains("ACL"));
    for options in
        ["EXCEPT read INTO write", "INTO write EXCEPT read", "LEASE both 1 EXCEPT read BLOCK 1"]
    {
        guest.check(&format!("DRAWPOP k 1 {options}"), "[]");
    }
    guest.check("COMMAND GETKEYS DRAWPOP k 1 LEASE a 1 SEED EXCEPT EXCEPT b", r#"["k", "a", "b"]"#);
    let docs = format!("{:?}", guest.call("COMMAND DOCS drawpop"));
    assert!(
        ["\"EXCEPT\"", "\"BLOCK\"", "\"LEASE\""].iter().all(|token| docs.contains(token)),
        "{docs}"
    );
}
