//! `MIGRATE` moves keys to tombola and to its peers, and loses none when that fails.

use std::io::{Read, Write};
use std::net::TcpListener;

use crate::support::{Program, Server};
use crate::{assert_has, expect};

#[test]
fn keys_of_all_shards_move_there_and_back_with_their_deadlines() {
    for program in [Program::Tombola, Program::Redis, Program::Redis8, Program::Valkey] {
        let source = Server::start(&["--shards", "4", "--appendonly", "yes"]);
        let target = Server::start_program(program, &["--requirepass", "secret"]);
        let (mut here, mut there) = (source.client(), target.client());
        here.pipeline(["SET a 1 EX 1000", "SADD b x", "RPUSH c y", "SET d stays"]);
        there.pipeline(["AUTH secret", "SELECT 2"]);
        let migrate = format!("MIGRATE 127.0.0.1 {}", target.port);
        here.check(&format!("{migrate}  2 5000 AUTH secret KEYS a b c a missing"), "OK");
        here.check(&format!("{migrate} d 2 5000 COPY AUTH2 default secret"), "OK");
        there.check("EXISTS a b c d", "4");
        assert!((900..=1000).contains(&there.call("TTL a").integer()));

        let source = source.restart(&["--appendonly", "yes"]);
        source.client().check("KEYS *", r#"["d"]"#);
        there.check(&format!("MIGRATE 127.0.0.1 {}  0 5000 KEYS a b c", source.port), "OK");
        source.client().check("SMEMBERS b", r#"["x"]"#);
    }
}

#[test]
fn only_the_keys_that_the_target_has_taken_are_deleted() {
    let (source, target) = (Server::start(&["--shards", "4"]), Server::start(&[]));
    let (mut here, mut there) = (source.client(), target.client());
    here.check("MSET a 1 b 2 c 3", "OK");
    there.check("SET b theirs", "OK");
    let migrate = format!("MIGRATE 127.0.0.1 {} ", target.port);
    assert_has(
        here.call(&format!("{migrate} 99 5000 KEYS a")).error(),
        "error: ERR DB index is out of range",
    );
    there.check("DBSIZE", "1");
    assert_has(here.call(&format!("{migrate} 0 5000 KEYS a b c")).error(), "error: BUSYKEY");
    here.check("MGET a b c", r#"[nil, "2", nil]"#);
    here.check(&format!("{migrate} 0 5000 REPLACE KEYS a b c"), "OK");
    there.check("MGET a b c", r#"["1", "2", "3"]"#);
}

#[test]
fn a_silent_target_holds_up_the_key_alone_until_the_timeout() {
    let server = Server::start(&["--shards", "1"]);
    let (mut mover, mut other, mut reader) = (server.client(), server.client(), server.client());
    let target = TcpListener::bind("127.0.0.1:0").unwrap();
    let migrate = format!("MIGRATE 127.0.0.1 {} key 0", target.local_addr().unwrap().port());
    mover.check("SET key v", "OK");
    mover.check(&format!("{migrate} 50"), "-IOERR error or timeout reading to target instance");
    drop(target.accept());

    mover.send(&format!("{migrate} 60000"));
    let (mut connection, _) = target.accept().unwrap();
    reader.send("GET key");
    other.check("PING", "PONG");
    for _ in ["SELECT", "RESTORE"] {
        assert!(connection.read(&mut [0; 256]).unwrap() > 0);
        connection.write_all(b"+OK\r\n").unwrap();
    }
    expect(&mut mover, "OK");
    expect(&mut reader, "nil");

    drop(target);
    mover.check("SET key v", "OK");
    mover.check(&format!("{migrate} 50"), "-IOERR error or timeout writing to target instance");
    mover.check("GET key", r#""v""#);
}
