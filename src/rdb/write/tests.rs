use std::io::{self, Write};

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::*;
use crate::rdb::FileWriter;
use crate::rdb::input::Input;
use crate::rdb::model::{Snapshot, Value, fixture};

fn write_key(out: &mut Vec<u8>, key: &[u8], value: &Value, expires_at_ms: Option<u64>) {
    let mut open = |layout, len: usize| {
        key_header(out, expires_at_ms, layout, key);
        length(out, len as u64);
    };
    match value {
        Value::String(bytes) => {
            key_header(out, expires_at_ms, Layout::String, key);
            string(out, bytes);
        }
        Value::List(items) => {
            open(Layout::List, items.len());
            items.iter().for_each(|item| string(out, item));
        }
        Value::Set(members) => {
            open(Layout::Set, members.len());
            members.iter().for_each(|member| string(out, member));
        }
        Value::Hash(fields) if fields.values().all(|(_, expiry)| expiry.is_none()) => {
            open(Layout::Hash, fields.len());
            fields.iter().for_each(|(field, (value, _))| hash_field(out, field, value));
        }
        Value::Hash(fields) => {
            open(Layout::ExpiringHash, fields.len());
            for (field, (value, expiry)) in fields {
                expiring_hash_field(out, field, value, *expiry);
            }
        }
        Value::SortedSet(members) => {
            open(Layout::SortedSet, members.len());
            members.iter().for_each(|(member, &score)| sorted_set_member(out, member, score));
        }
        Value::Stream(..) => unreachable!("the model holds too little of a stream to write it"),
    }
}

fn save<W: Write>(contents: &Snapshot, dialect: Dialect, destination: W) -> W {
    let mut out = Vec::new();
    header(&mut out, dialect);
    aux(&mut out, b"redis-bits", b"64");
    // The fixtures have a hint of the size, which readers pass over.
    out.push(opcode::SIZE_HINT);
    length(&mut out, contents.keys.len() as u64);
    length(&mut out, 0);
    for ((db, key), (value, expiry)) in &contents.keys {
        select_db(&mut out, *db);
        write_key(&mut out, key, value, *expiry);
    }
    let mut file = FileWriter::new(destination);
    file.write_all(&out).unwrap();
    file.finish().unwrap()
}

/// The contents of the `tombola-*` fixtures.
fn sample(dialect: Dialect) -> Snapshot {
    const EXPIRY: Option<u64> = Some(4_102_444_800_123);

    let mut contents = Snapshot::default();
    contents.insert(0, "string", Value::String("long".repeat(20).into()), EXPIRY);
    contents.insert(0, "list", Value::list(&["b", "", "1", "b"]), None);
    contents.insert(0, "set", Value::set(&["a", "1"]), None);
    contents.insert(0, "hash", Value::hash(&[("a", "1", None)]), None);
    contents.insert(3, "zset", Value::sorted_set(&[("a", 0.1), ("b", f64::INFINITY)]), EXPIRY);
    if dialect == Dialect::Valkey {
        contents.insert(0, "expiring", Value::hash(&[("a", "1", EXPIRY), ("b", "2", None)]), None);
    }
    contents
}

const OWN_FIXTURES: [(Dialect, &str); 2] =
    [(Dialect::Redis, "tombola-9.rdb"), (Dialect::Valkey, "tombola-80.rdb")];

#[test]
fn the_output_is_what_real_servers_were_seen_to_load() {
    for (dialect, name) in OWN_FIXTURES {
        assert_eq!(save(&sample(dialect), dialect, Vec::new()), fixture(name), "{name}");
    }
}

#[test]
fn files_that_we_once_wrote_still_load() {
    for (dialect, name) in OWN_FIXTURES {
        assert_eq!(Snapshot::load(&*fixture(name)).unwrap(), sample(dialect), "{name}");
    }
}

fn random_bytes(rng: &mut StdRng) -> Vec<u8> {
    let max_len = if rng.random_ratio(1, 500) { 300_000 } else { 100 };
    let mut bytes = vec![0; rng.random_range(0..max_len)];
    rng.fill(&mut bytes[..]);
    bytes
}

fn random_expiry(rng: &mut StdRng) -> Option<u64> {
    rng.random_bool(0.2).then(|| rng.random_range(0..1 << 63))
}

fn random_value(rng: &mut StdRng) -> Value {
    let elements = 0..rng.random_range(1..100);
    match rng.random_range(0..5) {
        0 => Value::String(random_bytes(rng)),
        1 => Value::List(elements.map(|_| random_bytes(rng)).collect()),
        2 => Value::Set(elements.map(|_| random_bytes(rng)).collect()),
        3 => Value::SortedSet(elements.map(|_| (random_bytes(rng), rng.random())).collect()),
        _ => {
            let field = |_| (random_bytes(rng), (random_bytes(rng), random_expiry(rng)));
            Value::Hash(elements.map(field).collect())
        }
    }
}

/// These files run to megabytes, so keys and values straddle the reader's refills.
#[test]
fn random_contents_survive_a_round_trip() {
    for seed in 0..5 {
        let rng = &mut StdRng::seed_from_u64(seed);
        let mut contents = Snapshot::default();
        for _ in 0..200 {
            let key = (rng.random_range(0..100), random_bytes(rng));
            contents.keys.insert(key, (random_value(rng), random_expiry(rng)));
        }
        let file = save(&contents, Dialect::Valkey, Vec::new());
        assert!(Snapshot::load(&*file).is_ok_and(|loaded| loaded == contents), "seed {seed}");
    }
}

#[test]
fn a_length_takes_the_fewest_bytes_that_hold_it() {
    for (len, size) in
        [(63, 1), (64, 2), (16_383, 2), (16_384, 5), ((1 << 32) - 1, 5), (1 << 32, 9)]
    {
        let mut out = Vec::new();
        length(&mut out, len);
        assert_eq!((out.as_slice().length().unwrap(), out.len()), (len, size));
    }
}

#[test]
fn an_expiry_beyond_the_formats_range_stays_in_the_future() {
    let mut contents = Snapshot::default();
    contents.insert(0, "k", Value::set(&["a"]), Some(u64::MAX));
    let loaded = Snapshot::load(&*save(&contents, Dialect::Redis, Vec::new())).unwrap();
    assert_eq!(loaded.keys[&(0, "k".into())].1, Some(i64::MAX as u64));
}

#[test]
fn short_writes_leave_the_checksum_right() {
    struct Trickle(Vec<u8>);
    impl Write for Trickle {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            self.0.write(&bytes[..bytes.len().min(3)])
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }
    let Trickle(file) = save(&sample(Dialect::Redis), Dialect::Redis, Trickle(Vec::new()));
    assert_eq!(file, fixture("tombola-9.rdb"));
}
