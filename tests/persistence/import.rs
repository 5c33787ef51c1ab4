//! Starting in a folder where Redis or Valkey has left its append-only file.

use std::fs;
use std::sync::Arc;

use tempfile::TempDir;

use crate::contents::Contents;
use crate::generate::Generator;
use crate::migration::{PEERS, filled};
use crate::support::{Program, Server, encode};
use crate::{
    Dir, LOGGING, assert_refused, await_rewrite, crash, files_in, logging_with, run, start_in,
};

const MANIFEST: &str = "appendonlydir/appendonly.aof.manifest";

fn folder(files: &[(&str, &[u8])]) -> Dir {
    let dir = Arc::new(TempDir::new().unwrap());
    fs::create_dir(dir.path().join("appendonlydir")).unwrap();
    files.iter().for_each(|(name, bytes)| fs::write(dir.path().join(name), bytes).unwrap());
    dir
}

fn resp(commands: &str) -> Vec<u8> {
    commands.split(';').flat_map(|command| encode(command.split(' '))).collect()
}

fn start_redis(dir: &Dir) -> Server {
    Server::try_start(Program::Redis8, dir.clone(), Server::free_port(), LOGGING).unwrap()
}

fn play(server: &Server, program: Program, seed: u64) {
    let mut clients = [server.client(), server.client()];
    let keeps_data = |name: &str| !name.starts_with("FLUSH");
    for step in Generator::for_primary(program, seed).sequence(600, keeps_data).steps {
        clients[step.client].call_with(&step.request.0);
    }
}

#[test]
fn the_base_and_the_increments_of_every_peer_are_loaded_and_left_whole() {
    for (seed, (program, preamble)) in
        PEERS.into_iter().flat_map(|program| [(program, "yes"), (program, "no")]).enumerate()
    {
        println!("{program:?}, preamble {preamble}");
        let peer = filled(program);
        let client = &mut peer.client();
        let library = "#!lua name=l\nredis.register_function('f', function() return 7 end)";
        client.call_with(["FUNCTION", "LOAD", library]);
        play(&peer, program, 2 * seed as u64);
        run(
            client,
            [format!(
                "CONFIG SET aof-use-rdb-preamble {preamble} aof-timestamp-enabled yes appendonly yes"
            )],
        );
        await_rewrite(client);
        play(&peer, program, 2 * seed as u64 + 1);
        run(client, ["CONFIG SET appendfsync always", "SET last 1"]);
        // Without a preamble, the peers' own files lack some details of streams.
        let peer = peer.restart(LOGGING);
        let contents = Contents::of(&peer);
        let dir = crash(peer);
        let originals = files_in(dir.path());

        let tombola = start_in(&dir, &logging_with(&["--shards", "3"]));
        contents.assert_in(&tombola);
        tombola.client().check("FCALL f 0", "7");
        run(&mut tombola.client(), ["INCR last"]);
        tombola.restart(LOGGING).client().check("GET last", r#""2""#);
        let after = files_in(dir.path());
        assert!(originals.iter().all(|(path, bytes)| after.get(path) == Some(bytes)));
    }
}

#[test]
fn the_single_file_of_an_older_redis_is_loaded_with_or_without_a_snapshot_in_front() {
    let redis = Server::start_program(Program::Redis, &[]);
    run(&mut redis.client(), ["SET n 10", "SAVE"]);
    let snapshot = fs::read(redis.path().join("dump.rdb")).unwrap();
    let commands = resp("SELECT 0;script load return(1);MULTI;INCR n;EXEC;SCRIPT FLUSH;INCR n");
    // Redis 7 may have been killed while it moved the file.
    let manifests: [&[u8]; 2] = [b"", b"file appendonly.aof seq 1 type b\n"];
    for (front, expected) in [(&snapshot[..], r#""12""#), (b"", r#""2""#)] {
        for manifest in manifests {
            let dir =
                folder(&[("appendonly.aof", &[front, &commands].concat()), (MANIFEST, manifest)]);
            start_in(&dir, LOGGING).restart(LOGGING).client().check("GET n", expected);
        }
    }
}

#[test]
fn a_file_cut_anywhere_gives_the_whole_units_before_the_cut() {
    let units = [resp("INCR n"), b"#TS:1\r\n".into(), resp("MULTI;INCR n;INCR n;EXEC")];
    let whole = units.concat();
    for len in units[0].len() - 1..=whole.len() {
        let dir = folder(&[("appendonly.aof", &whole[..len])]);
        let expected = match len {
            _ if len == whole.len() => r#""3""#,
            _ if len >= units[0].len() => r#""1""#,
            _ => "nil",
        };
        start_in(&dir, &["--shards", "1"]).client().check("GET n", expected);
        assert_eq!(fs::read(dir.path().join("appendonly.aof")).unwrap(), whole[..len]);
    }
    let dir = folder(&[("appendonly.aof", &whole[..whole.len() - 1])]);
    assert_refused(&dir, &["--aof-load-truncated", "no"], &["offset 21", "aof-load-truncated yes"]);
}

#[test]
fn what_cannot_be_understood_stops_the_start_and_changes_nothing() {
    let (two, good) = ("file a seq 1 type i\nfile b seq 2 type i\n", resp("INCR n"));
    for (manifest, first, complaint) in [
        (two, &good[..good.len() - 1], "is not the last"),
        (two, b"INCR n\r\n", "offset 0 is damaged"),
        (two, &[&good[..], b"\0\0\0"].concat(), "offset 21 is damaged"),
        (two, b"*1\r\n$1\r\nab\r\n", "offset 0 is damaged"),
        (two, b"*-1\r\n", "offset 0 is damaged"),
        (two, &resp("EVAL return(1) 0"), "only the effects of scripts"),
        (two, &resp("JSON.SET j $ 1"), "skip-unsupported-keys yes"),
        (two, &resp("SELECT 99"), "can't apply SELECT"),
        ("file gone seq 1 type b\n", &good, "gone: No such file"),
        ("file ../a seq 1 type i\n", &good, "line 1 is damaged"),
        ("# a\nfile a seq 1 type b\nfile b seq 1 type b\n", &good, "line 3 is damaged"),
    ] {
        let dir = folder(&[
            (MANIFEST, manifest.as_bytes()),
            ("appendonlydir/a", first),
            ("appendonlydir/b", &good),
        ]);
        let before = files_in(dir.path());
        assert_refused(&dir, LOGGING, &[complaint]);
        assert_eq!(files_in(dir.path()), before);
    }
}

#[test]
fn commands_on_absent_types_may_be_skipped() {
    let dir = folder(&[("appendonly.aof", &resp("MULTI;JSON.SET j $ 1;INCR n;EXEC;ARSET a 0 x"))]);
    let server = start_in(&dir, &["--skip-unsupported-keys", "yes"]);
    server.client().check("KEYS *", r#"["n"]"#);
    assert!(server.log().contains("Skipping every JSON.SET"));
}

#[test]
fn an_imported_file_never_takes_the_place_of_later_data() {
    // Each run adds one, and ends in one of the ways that keep the data.
    let runs: [(&[&str], &str); 4] =
        [(LOGGING, "PING"), (LOGGING, "BGREWRITEAOF"), (&[], "SAVE"), (LOGGING, "SAVE")];
    for first in 0..runs.len() {
        let dir = folder(&[("appendonly.aof", &resp("SET n 0"))]);
        for (count, (arguments, last)) in runs.iter().cycle().skip(first).take(5).enumerate() {
            let server = start_in(&dir, arguments);
            server.client().check("INCR n", &(count + 1).to_string());
            run(&mut server.client(), [last]);
            await_rewrite(&mut server.client());
            if dir.path().join("dump.rdb").exists() {
                run(&mut server.client(), ["SAVE"]);
            }
        }
    }
}

#[test]
fn where_both_servers_have_written_the_operator_has_to_choose() {
    let dir = folder(&[]);
    run(&mut start_redis(&dir).client(), ["SET by redis"]);
    run(&mut start_in(&dir, LOGGING).client(), ["SET by tombola"]);
    run(&mut start_redis(&dir).client(), ["SET by redis-again"]);
    assert_refused(&dir, LOGGING, &[MANIFEST, "appendonly.aof.1.base", "each may have changes"]);

    fs::rename(dir.path().join(MANIFEST), dir.path().join("away")).unwrap();
    start_in(&dir, LOGGING).client().check("GET by", r#""tombola""#);
    fs::rename(dir.path().join("away"), dir.path().join(MANIFEST)).unwrap();
    for name in [crate::FIRST_BASE, crate::FIRST_LOG] {
        fs::remove_file(dir.path().join(name)).unwrap();
    }
    start_in(&dir, LOGGING).client().check("GET by", r#""redis-again""#);
}

#[test]
fn as_in_redis_the_setting_decides_between_the_snapshot_and_the_file() {
    let dir = folder(&[]);
    run(&mut start_redis(&dir).client(), ["SET n 1", "SAVE", "SET n 2"]);
    let server = start_in(&dir, &[]);
    server.client().check("GET n", r#""1""#);
    assert!(server.log().contains("appendonly.aof.manifest may be newer"));
    server.restart(LOGGING).client().check("GET n", r#""2""#);
}

#[test]
fn a_file_that_was_passed_over_once_is_not_taken_for_out_of_date() {
    for keeping in ["SAVE", "CONFIG SET appendonly yes"] {
        let dir = folder(&[]);
        run(&mut start_redis(&dir).client(), ["SET n 1", "SAVE", "SET n 2"]);
        let forgetful = start_in(&dir, &[]);
        run(&mut forgetful.client(), [keeping]);
        await_rewrite(&mut forgetful.client());
        assert_refused(&crash(forgetful), LOGGING, &["each may have changes"]);
    }
}

#[test]
fn our_snapshot_does_not_give_way_to_a_file_that_redis_has_made_since() {
    let dir = folder(&[]);
    run(&mut start_in(&dir, &[]).client(), ["SET mine 1", "SAVE"]);
    drop(start_redis(&dir));
    assert_refused(&dir, LOGGING, &["dump.rdb is tombola's"]);
}

#[test]
fn a_transaction_ends_with_exec_under_its_new_name() {
    let dir = folder(&[("appendonly.aof", &resp("MULTI;INCR n;go;INCR n"))]);
    start_in(&dir, &["--rename-command exec go"]).client().check("GET n", r#""2""#);
}
