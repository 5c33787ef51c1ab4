//! Streams in the log, in snapshots and in payloads.

use std::fs;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::support::{Program, Server, Value, eventually};
use crate::workload::{KEYS, Workload};
use crate::{contents, dump, restore, run, start};

const OURS: Program = Program::Tombola;

fn filled(program: Program, reader: Program) -> Server {
    let server = start(program, &[]);
    server.client().pipeline(Workload::new(program, reader).take(1000));
    server
}

#[test]
fn the_log_brings_back_all_whatever_the_size_of_blocks() {
    let logging = ["--appendonly", "yes", "--appendfsync", "always"];
    let (mut server, mut workload) = (start(OURS, &logging), Workload::new(OURS, OURS));
    for rewrites in [false, true] {
        if rewrites {
            run(&mut server.client(), ["BGREWRITEAOF"]);
        }
        server.client().pipeline(workload.take(1500));
        let before = contents(&server, OURS);
        server = server.restart(&logging);
        assert_eq!(contents(&server, OURS), before);
    }
}

#[test]
fn snapshots_and_payloads_move_both_ways() {
    for (from, to) in [
        (OURS, OURS),
        (OURS, Program::Redis8),
        (OURS, Program::Valkey),
        (Program::Redis8, OURS),
        (Program::Valkey, OURS),
        (Program::Redis, OURS),
    ] {
        let (source, peer) = (filled(from, to), if from == OURS { to } else { from });
        let (expected, target) = (contents(&source, peer), start(to, &[]));
        for key in KEYS {
            let restored = restore(&mut target.client(), key, &dump(&mut source.client(), key));
            assert_eq!(restored.text(), "OK");
        }
        assert_eq!(contents(&target, peer), expected, "payloads from {from:?} to {to:?}");

        run(&mut source.client(), ["SAVE"]);
        fs::copy(source.path().join("dump.rdb"), target.path().join("dump.rdb")).unwrap();
        assert_eq!(contents(&target.restart(&[]), peer), expected, "from {from:?} to {to:?}");
    }
}

#[test]
fn files_and_payloads_have_the_oldest_version_that_holds_all() {
    let server = start(OURS, &[]);
    let client = &mut server.client();
    let header = || fs::read(server.path().join("dump.rdb")).unwrap()[..9].to_vec();
    for (command, type_byte, version) in [
        ("XADD s 1 f v", 15, "REDIS0009"),
        ("XGROUP CREATE s g 0", 19, "REDIS0010"),
        ("XREADGROUP GROUP g c STREAMS s >", 21, "REDIS0011"),
        ("XNACK s g FAIL IDS 1 1", 27, "REDIS0014"),
        ("XACK s g 1", 21, "REDIS0011"),
        ("HSETEX h EX 9000 FIELDS 1 f v", 21, "VALKEY080"),
        ("COPY s plain", 21, "VALKEY080"),
        ("XADD s IDMP p m * f v", 26, "REDIS0013"),
        ("RENAME plain s", 21, "VALKEY080"),
    ] {
        run(client, [command, "SAVE"]);
        assert_eq!((dump(client, "s")[0], header()), (type_byte, version.into()), "{command}");
    }
    run(client, ["XCFGSET s IDMP-MAXSIZE 5", "SAVE"]);
    server.restart(&[]).client().check("HPERSIST h FIELDS 1 f", "[1]");
}

#[test]
fn a_snapshot_has_a_large_stream_as_it_was_when_it_began() {
    let server = Server::start(&[]);
    let client = &mut server.client();
    run(client, (1..=6000).map(|id| format!("XADD s {id} f {id:0100}")));
    run(client, ["XGROUP CREATE s g 0", "XREADGROUP GROUP g c COUNT 3000 STREAMS s >"]);
    let before = contents(&server, OURS);
    let changes = ["XDEL s 5000", "XACK s g 7", "XADD s MAXLEN 4000 * f v", "XGROUP DESTROY s g"];
    run(client, ["BGSAVE"].into_iter().chain(changes));
    eventually("it is saved", || client.info("rdb_bgsave_in_progress") == "0");
    assert!(contents(&server.restart(&[]), OURS) == before);
}

#[test]
fn a_damaged_payload_is_refused_or_makes_a_stream_that_works() {
    let server = start(OURS, &[]);
    let (client, mut rng) = (&mut server.client(), StdRng::seed_from_u64(1));
    run(client, (1..=6).map(|id| format!("XADD s {id} f{} {id}", id % 2)));
    run(client, ["XGROUP CREATE s g 0", "XREADGROUP GROUP g c COUNT 4 STREAMS s >", "XDEL s 2"]);
    run(client, ["XNACK s g FAIL IDS 1 3", "XIDMPRECORD s p m 4"]);
    let mut intact = dump(client, "s");
    // A checksum of zero is not checked.
    let value_len = intact.len() - 10;
    intact[value_len + 2..].fill(0);
    let mut accepted = 0;
    for at in (1..value_len).flat_map(|at| [at; 3]) {
        let mut payload = intact.clone();
        payload[at] ^= [1, 0x80, 0xff, rng.random_range(1..=u8::MAX)][rng.random_range(0..4)];
        if let Value::Error(error) = restore(client, "s", &payload) {
            assert_eq!(error, "ERR Bad data format");
            continue;
        }
        accepted += 1;
        let replies = client.pipeline([
            "XLEN s",
            "XRANGE s - +",
            "XREADGROUP GROUP g d CLAIM 0 STREAMS s >",
            "XADD s IDMP p n * f v",
            "XAUTOCLAIM s g c 0 -",
            "XINFO STREAM s FULL",
            "XTRIM s MAXLEN 2 DELREF",
        ]);
        assert_eq!(replies[0].integer() as usize, replies[1].items().len());
        let payload = dump(client, "s");
        assert_eq!(restore(client, "s", &payload).text(), "OK", "byte {at}");
    }
    assert!((1..2 * value_len).contains(&accepted), "{accepted}");
}
