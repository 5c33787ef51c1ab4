//! Whose the fieldsets of `HIMPORT` are, and how large they may get.

use crate::support::{Server, with_any_shards};

#[test]
fn a_fieldset_is_its_connections_or_its_scripts_alone() {
    with_any_shards(|server| {
        let (mut client, mut other) = (server.client(), server.client());
        client.check("HIMPORT PREPARE user name age", "OK");
        other.check("HIMPORT SET a user x 1", "-ERR no such fieldset");
        let script = "assert(redis.pcall('HIMPORT', 'SET', 'b', 'user', 'x', 1).err)
            redis.call('HIMPORT', 'PREPARE', 'user', 'id')
            return redis.call('HIMPORT', 'SET', 'b', 'user', 7)";
        assert_eq!(client.call_with(["EVAL", script, "0"]).text(), "OK");
        client.check("HIMPORT SET a user x 1", "OK");
        other.check("HGETALL a", r#"["age", "1", "name", "x"]"#);
        other.check("HGETALL b", r#"["id", "7"]"#);
    });
}

#[test]
fn fieldsets_take_no_more_than_the_query_buffer_may() {
    let server = Server::start(&["--client-query-buffer-limit", "1mb"]);
    let (mut client, field) = (server.client(), "f".repeat(400_000));
    for name in ["a", "b", "a", "b"] {
        client.check(&format!("HIMPORT PREPARE {name} {field}"), "OK");
    }
    let third = format!("HIMPORT PREPARE c {field}");
    assert!(client.call(&third).error().contains("client-query-buffer-limit"));
    client.check("HIMPORT DISCARD a", "1");
    client.check(&third, "OK");
}
