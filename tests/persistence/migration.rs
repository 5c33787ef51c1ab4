//! Moving data to and from real Redis and Valkey servers.

use std::fs;
use std::process::Command;

use rustix::process::Signal;

use crate::contents::{Contents, bytes, fill};
use crate::support::{Program, Server};
use crate::{assert_refused, copy_snapshot, crash, fixture, run, start_in};

pub const PEERS: [Program; 3] = [Program::Redis, Program::Redis8, Program::Valkey];

pub fn filled(program: Program) -> Server {
    let server = Server::start_program(program, &[]);
    let client = &mut server.client();
    for (db, size) in [(9, 1), (9, 100), (0, 5), (0, 200), (0, 6000)] {
        run(client, [format!("SELECT {db}")]);
        fill(client, &format!(":{size}"), size);
    }
    client.call_with([&b"SET"[..], b"\0\xff\r\n", b""]);
    if program == Program::Valkey {
        let expire = |key| format!("HPEXPIREAT {key} 4000000000789 FIELDS 2 field:0 field:3");
        run(client, ["hash:5", "hash:6000"].map(expire));
    }
    server
}

#[test]
fn snapshots_of_every_type_and_size_go_there_and_back() {
    for program in PEERS {
        let peer = filled(program);
        let contents = Contents::of(&peer);
        peer.client().check("SAVE", "OK");

        let tombola = start_in(&copy_snapshot(peer.path()), &["--shards", "3"]);
        contents.assert_in(&tombola);
        tombola.client().check("SAVE", "OK");
        let dir = copy_snapshot(tombola.path());
        contents.assert_in(&Server::try_start(program, dir, Server::free_port(), &[]).unwrap());
    }
}

fn move_by_dump(source: &Server, destination: &Server) {
    let (from, to) = (&mut source.client(), &mut destination.client());
    for select in ["SELECT 0", "SELECT 9"] {
        run(from, [select]);
        run(to, [select]);
        for key in from.call("KEYS *").items().iter().map(bytes) {
            let deadline = from.call_with([b"PEXPIRETIME", key]).integer().max(0).to_string();
            let payload = from.call_with([b"DUMP", key]);
            let words = [b"RESTORE", key, deadline.as_bytes(), bytes(&payload), b"ABSTTL"];
            assert_eq!(to.call_with(words).text(), "OK");
        }
    }
    run(from, ["FLUSHALL"]);
}

#[test]
fn payloads_of_every_type_and_size_go_there_and_back() {
    for program in PEERS {
        let (peer, tombola) = (filled(program), Server::start(&["--shards", "3"]));
        let contents = Contents::of(&peer);
        move_by_dump(&peer, &tombola);
        contents.assert_in(&tombola);
        move_by_dump(&tombola, &peer);
        contents.assert_in(&peer);
    }
}

#[test]
fn an_array_stops_the_load_by_name_unless_it_may_be_skipped() {
    let peer = Server::start_program(Program::Redis8, &[]);
    run(&mut peer.client(), ["ARSET events 0 a", "SET kept 1", "SAVE"]);
    let payload = peer.client().call("DUMP events");
    let dir = crash(peer);
    assert_refused(&dir, &[], &["dump.rdb", "\"events\"", "array", "skip-unsupported-keys"]);

    let tombola = start_in(&dir, &["--skip-unsupported-keys", "yes"]);
    assert!(tombola.log().contains("Skipping key \"events\""));
    let restored = tombola.client().call_with([b"RESTORE", &b"s"[..], b"0", bytes(&payload)]);
    assert_eq!(restored.error(), "ERR Bad data format");
    tombola.client().check("KEYS *", r#"["kept"]"#);
}

#[test]
fn field_deadlines_come_from_redis_8_in_snapshots_and_payloads() {
    let peer = filled(Program::Redis8);
    let expire = |key| format!("HPEXPIREAT {key} 4000000000789 FIELDS 2 field:0 field:3");
    run(&mut peer.client(), ["hash:5", "hash:6000"].map(expire));
    let contents = Contents::of(&peer);
    peer.client().check("SAVE", "OK");
    contents.assert_in(&start_in(&copy_snapshot(peer.path()), &[]));
    let tombola = Server::start(&[]);
    move_by_dump(&peer, &tombola);
    contents.assert_in(&tombola);
}

#[test]
fn hashes_that_share_a_template_come_from_redis_8_in_snapshots_and_payloads() {
    let peer = Server::start_program(Program::Redis8, &["--hash-min-template-entries", "1"]);
    let (client, long) = (&mut peer.client(), "x".repeat(300));
    [1, 5, 600].into_iter().for_each(|size| fill(client, &format!(":{size}"), size));
    run(client, [format!("HSET long-value f {long} 7 8"), format!("HSET long-field {long} v 7 8")]);
    run(
        client,
        ["HIMPORT PREPARE user name age", "HIMPORT SET a user x 1", "HIMPORT SET b user y 2"],
    );
    client.check("OBJECT ENCODING hash:5", r#""template-listpack""#);
    client.check("OBJECT ENCODING long-value", r#""template-array""#);
    let contents = Contents::of(&peer);
    client.check("SAVE", "OK");
    contents.assert_in(&start_in(&copy_snapshot(peer.path()), &["--shards", "3"]));
    let tombola = Server::start(&[]);
    move_by_dump(&peer, &tombola);
    contents.assert_in(&tombola);
}

#[test]
fn each_snapshot_with_skipped_keys_is_kept_once_beside_the_one_that_replaces_it() {
    let arguments = &["--skip-unsupported-keys", "yes", "--save", "3600 1"];
    let (dir, peer) = (crash(Server::start(&[])), Server::start_program(Program::Redis8, &[]));
    let mut originals = Vec::new();
    for name in ["dump.rdb.original", "dump.rdb.original.2"] {
        run(&mut peer.client(), ["ARSET events 0 a", "INCR kept", "SAVE"]);
        let original = fs::read(peer.path().join("dump.rdb")).unwrap();
        for _ in 0..2 {
            fs::write(dir.path().join("dump.rdb"), &original).unwrap();
            let mut tombola = start_in(&dir, arguments).restart(arguments);
            assert!(tombola.log().contains(&format!("{}\n", dir.path().join(name).display())));
            tombola.signal(Signal::INT);
            assert!(tombola.wait().success());
            start_in(&dir, &[]).client().check("KEYS *", r#"["kept"]"#);
        }
        originals.push((name, original));
    }
    for (name, original) in originals {
        assert_eq!(fs::read(dir.path().join(name)).unwrap(), original);
    }
    assert!(!dir.path().join("dump.rdb.original.3").exists());
}

#[test]
fn a_snapshot_with_skipped_keys_is_not_replaced_while_it_cannot_be_kept() {
    let peer = Server::start_program(Program::Redis8, &[]);
    run(&mut peer.client(), ["ARSET events 0 a", "SAVE"]);
    let dir = crash(peer);
    let [path, kept] = ["dump.rdb", "dump.rdb.original"].map(|name| dir.path().join(name));
    let original = fs::read(&path).unwrap();
    // A link to itself can be neither read nor made again.
    std::os::unix::fs::symlink(&kept, &kept).unwrap();
    let tombola = start_in(&dir, &["--skip-unsupported-keys", "yes"]);
    assert!(tombola.client().call("SAVE").error().contains("can't keep the original"));
    fs::remove_file(&kept).unwrap();
    tombola.client().check("SAVE", "OK");
    assert_eq!(fs::read(&kept).unwrap(), original);
}

#[test]
fn a_database_beyond_the_last_stops_the_load() {
    let server = Server::start(&[]);
    run(&mut server.client(), ["SELECT 9", "SET far 1", "SAVE"]);
    assert_refused(&crash(server), &["--databases", "4"], &["\"far\"", "database 9"]);
}

#[test]
fn field_deadlines_go_back_to_either_family_in_snapshots_and_payloads() {
    for (program, dialect) in [(Program::Redis8, "redis"), (Program::Valkey, "valkey")] {
        let tombola = filled(Program::Tombola);
        let client = &mut tombola.client();
        let expire = |key| format!("HPEXPIREAT {key} 4000000000789 FIELDS 2 field:0 field:3");
        run(client, ["hash:5", "hash:6000"].map(expire));
        run(client, [&format!("CONFIG SET rdb-dialect {dialect}"), "SAVE"]);
        let (contents, dir) = (Contents::of(&tombola), copy_snapshot(tombola.path()));
        contents.assert_in(&start_in(&dir, &[]));
        let peer = Server::try_start(program, dir, Server::free_port(), &[]).unwrap();
        contents.assert_in(&peer);

        run(&mut peer.client(), ["FLUSHALL"]);
        client.check(&format!("MIGRATE 127.0.0.1 {} hash:5 0 60000", peer.port), "OK");
        move_by_dump(&tombola, &peer);
        contents.assert_in(&peer);
    }
}

#[test]
fn a_snapshot_in_the_dialect_of_redis_that_we_once_wrote_still_loads() {
    let dir = crash(Server::start(&[]));
    fs::copy(fixture("rdb/tombola-12.rdb"), dir.path().join("dump.rdb")).unwrap();
    let server = start_in(&dir, &[]);
    server.client().check("HMGET h f g", r#"["1", "2"]"#);
    server.client().check("HPEXPIRETIME h FIELDS 2 f g", "[4000000000789, -1]");
}

#[test]
fn the_manuals_check_finds_each_kind_of_difference() {
    let peer = filled(Program::Redis8);
    run(&mut peer.client(), ["XADD x 1-1 a b", "XGROUP CREATE x g 0", "SAVE"]);
    let tombola = start_in(&copy_snapshot(peer.path()), &[]);
    let check = |verdict: &str| {
        let mut python = Command::new(std::env::var_os("PYTHON").unwrap_or("python3".into()));
        python.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/docs/compare_data.py"));
        python.args([&peer, &tombola].map(|server| format!("redis://127.0.0.1:{}", server.port)));
        let output = python.output().unwrap();
        assert!(output.stdout.ends_with(verdict.as_bytes()), "{output:?}");
        output.status.success()
    };
    assert!(check("37 keys compared, 0 differ\n"));
    let changes = "DEL set:5;SET new 1;PERSIST number:5;HEXPIRE hash:5 999 FIELDS 1 field:0;\
        ZINCRBY zset:5 1e-9 m1;LPOP list:5;XREADGROUP GROUP g c STREAMS x >;SELECT 9;SADD set:1 a";
    run(&mut tombola.client(), changes.split(';'));
    assert!(!check("38 keys compared, 8 differ\n"));
}
