use std::ops::Range;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::support::{Program, Server, Value};
use crate::{Twins, bytes, catch_up, replicated};

const HEADER: &[u8] = b"HYLL\x01\0\0\0\0\0\0\0\0\0\0\x80";

/// Adds elements of all lengths up to a few words of the hash.
fn pfadd(key: &str, numbers: Range<usize>) -> String {
    let elements = numbers.map(|number| format!(" {number:0width$}", width = number % 20));
    format!("PFADD {key}{}", String::from_iter(elements))
}

/// The count of a copy, since counting would change Redis's bytes.
#[track_caller]
fn agree_on_bytes_and_count(twins: &mut Twins, key: &str) -> Value {
    twins.agree(&format!("GET {key}"));
    twins.agree(&format!("PFCOUNT {key} missing"));
    twins.agree(&format!("COPY {key} copy REPLACE"));
    twins.agree("PFCOUNT copy")
}

#[test]
fn bytes_and_counts_are_those_of_redis_from_empty_to_dense() {
    let mut twins = Twins::start(Program::Redis8);
    for max_len in [0, 40, 3000, 9000] {
        twins.agree("FLUSHALL");
        twins.agree(&format!("CONFIG SET hll-sparse-max-bytes {max_len}"));
        twins.ours.check("PFSELFTEST", "OK");
        let mut added = 0;
        while added < 40_000 {
            let next = added + 1 + added / 3;
            twins.agree(&pfadd("all", added..next));
            twins.agree(&pfadd("part", added..added + (next - added) / 8));
            twins.agree("PFMERGE merged part");
            let count = agree_on_bytes_and_count(&mut twins, "all").integer();
            assert!(count.abs_diff(next as i64) as usize <= next / 25, "{count} for {next}");
            agree_on_bytes_and_count(&mut twins, "merged");
            added = next;
        }
        twins.agree("PFMERGE merged all");
        twins.agree("PFDEBUG GETREG merged");
    }
}

/// Redis joins only the runs near a change, so it matters how they were cut before.
#[test]
fn crowded_sparse_values_are_split_and_joined_as_in_redis() {
    let mut twins = Twins::start(Program::Redis8);
    twins.agree("CONFIG SET hll-sparse-max-bytes 100000");
    let (mut value, mut left, mut rng) = (HEADER.to_vec(), 16_384, StdRng::seed_from_u64(1));
    while left > 0 {
        let len = rng.random_range(0..left.min(4));
        match rng.random_range(0..8) {
            0 => value.extend([0x40, len as u8]),
            1..3 => value.push(len as u8),
            _ => value.push(0x80 | rng.random_range(0..2) << 2 | len as u8),
        }
        left -= len + 1;
    }
    twins.agree_on(&[b"SET", b"crowded", &value]);
    twins.agree(&pfadd("crowded", 0..3000));
    agree_on_bytes_and_count(&mut twins, "crowded");
    twins.agree("PFDEBUG DECODE crowded");
}

#[test]
fn damaged_values_get_the_replies_of_redis() {
    let mut twins = Twins::start(Program::Redis8);
    for (key, elements) in [("sparse", 40), ("dense", 5000)] {
        twins.agree(&pfadd(key, 0..elements));
        let sound = bytes(twins.agree(&format!("GET {key}")));
        for seed in 0..150 {
            let (mut value, mut rng) = (sound.clone(), StdRng::seed_from_u64(seed));
            let at = rng.random_range(0..100);
            match seed % 5 {
                0 => value.truncate(at),
                1 => value.push(rng.random()),
                2 => value[at % 16] = rng.random(),
                3 => value[16 + at % 2..].fill([0xff, 0x7f, 0xcf][at % 3]),
                _ => value[at] = rng.random(),
            }
            // Redis takes the NUL after a string for the rest of a run that is cut in two.
            if value.last().is_some_and(|last| last >> 6 == 1) && key == "sparse" {
                value.push(0);
            }
            twins.agree_on(&[b"SET", b"damaged", &value]);
            twins.agree(&format!("PFADD damaged {seed}"));
            agree_on_bytes_and_count(&mut twins, "damaged");
            twins.agree("PFMERGE damaged sparse");
            twins.agree("GET damaged");
        }
    }
}

#[test]
fn a_pfadd_that_meets_damage_changes_nothing() {
    let server = Server::start(&[]);
    let (mut client, first_half) = (server.client(), [HEADER, b"\x5f\xff"].concat());
    client.call_with([b"SET", &b"cut"[..], &first_half]);
    // The first element's register is in the half that is there.
    client.check("PFADD cut d a", "-INVALIDOBJ Corrupted HLL object detected");
    assert_eq!(bytes(client.call("GET cut")), first_half);
    client.check("PFADD cut d", "1");
}

#[test]
fn a_remembered_count_ends_with_any_change() {
    let mut twins = Twins::start(Program::Redis8);
    twins.agree(&pfadd("dense", 0..5000));
    let mut counts = vec![twins.agree("PFCOUNT dense")];
    let wipe = format!("SETRANGE dense 100 {}", "\0".repeat(500));
    for change in [&pfadd("dense", 5000..5100), &wipe, "BITFIELD dense SET i64 9000 -1"] {
        twins.agree(change);
        twins.theirs.call("SETBIT dense 120 1");
        counts.push(twins.agree("PFCOUNT dense"));
        twins.agree("PFCOUNT dense");
    }
    assert!(counts.windows(2).all(|pair| pair[0] != pair[1]), "{counts:?}");
}

#[test]
fn dumps_move_both_ways() {
    let mut twins = Twins::start(Program::Valkey);
    for (key, elements) in [("sparse", 300), ("dense", 5000)] {
        twins.agree(&pfadd(key, 0..elements));
        let count = twins.agree(&format!("PFCOUNT {key}"));
        let dumps =
            [&mut twins.theirs, &mut twins.ours].map(|from| from.call(&format!("DUMP {key}")));
        for (to, dump) in [&mut twins.ours, &mut twins.theirs].into_iter().zip(dumps) {
            to.call_with([b"RESTORE", &b"moved"[..], b"0", &bytes(dump), b"REPLACE"]);
        }
        assert_eq!(twins.agree("PFCOUNT moved"), count);
        twins.agree(&pfadd("moved", elements..2 * elements));
        assert!(twins.agree("PFCOUNT moved") > count);
    }
}

#[test]
fn a_replica_and_its_log_have_the_bytes_of_a_primary_that_counts() {
    let pair = replicated(Program::Redis8, Program::Tombola);
    let mut primary = pair[0].client();
    primary.pipeline([pfadd("a", 0..100), pfadd("b", 0..5000), pfadd("c", 0..9), pfadd("d", 0..9)]);
    catch_up(&pair);
    // A key that is much read is shared with other workers, who must not miss the change.
    pair[1].client().pipeline(["GET a"; 3000]);
    primary.pipeline(["PFCOUNT a", "PFDEBUG TODENSE c", "PFDEBUG GETREG d"]);
    primary.pipeline(["MULTI", "PFADD b more", "PFCOUNT b", "PFMERGE e a b", "PFCOUNT e", "EXEC"]);
    catch_up(&pair);
    let values = |server: &Server| {
        server.client().pipeline(["a", "b", "c", "d", "e"].map(|key| format!("GET {key}")))
    };
    let [primary, replica] = pair;
    assert_eq!(values(&replica), values(&primary));
    assert_eq!(values(&replica.restart(&["--appendonly", "yes"])), values(&primary));
}
