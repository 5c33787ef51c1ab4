//! Both stages together, on files from real servers: whole, cut and altered.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::model::{Snapshot, Value, fixture, fixtures};
use super::{Fault, Item, Reader};

const EXPIRY_MS: u64 = 4_102_444_800_123;

fn long() -> String {
    "long".repeat(20)
}

/// What `generate.py` stores in every server.
fn common_contents() -> Snapshot {
    let (long, inf) = (&*long(), f64::INFINITY);
    let integers = [0, 12, 13, 127, -128, 4095, -4096, 32767, -32768, (1 << 23) - 1, -(1 << 23)]
        .into_iter()
        .chain([i32::MAX.into(), i32::MIN.into(), i64::MAX, i64::MIN])
        .map(|number| number.to_string());
    let texts = [("", 0), ("a", 63), ("b", 64), ("c", 300), ("d", 16378), ("e", 16384), ("007", 1)]
        .map(|(text, times)| text.repeat(times));
    let small_sorted_set = [("a", -inf), ("b", 0.1), ("4", 3.0), ("c", 1e300), ("d", inf)];

    let mut contents = Snapshot::default();
    for (key, value) in [
        (&*"compressed".repeat(4), Value::String("abc".repeat(50).into())),
        ("100", Value::String("-100".into())),
        ("30000", Value::String("-2000000000".into())),
        ("list", Value::List(integers.chain(texts).map(Vec::from).collect())),
        ("set:16", Value::set(&["-32768", "1"])),
        ("set:32", Value::set(&["-2147483648", "1"])),
        ("set:64", Value::set(&["-9223372036854775808", "1"])),
        ("set:small", Value::set(&["a", "1"])),
        ("set:large", Value::set(&[long, "1"])),
        ("hash:small", Value::hash(&[("a", "1", None), ("2", "b", None)])),
        ("hash:large", Value::hash(&[(long, long, None), ("1", "2", None)])),
        ("zset:small", Value::sorted_set(&small_sorted_set)),
        ("zset:large", Value::sorted_set(&[(long, -inf), ("1", 0.1)])),
    ] {
        contents.insert(0, key, value, None);
    }
    contents.insert(0, "string", Value::String(b"\0\xff\r\n".into()), Some(EXPIRY_MS));
    contents.insert(3, "nodes", Value::list(&["1", "2", "3", long, "4"]), None);
    contents.insert(0, "stream", stream(&[]), None);
    contents
}

/// The fixtures' stream, with `later` entries.
fn stream(later: &[&str]) -> Value {
    let ids = |ids: &[&str]| ids.iter().map(|&id| id.into()).collect();
    Value::Stream(ids(&[&["1-1", "2-1", "3-1"], later].concat()), vec![ids(&["1-1", "2-1"])])
}

fn with_functions(mut contents: Snapshot) -> Snapshot {
    contents
        .libraries
        .push("#!lua name=lib\nredis.register_function('f', function() return 1 end)".into());
    contents
}

fn with_field_expiry(mut contents: Snapshot) -> Snapshot {
    for (key, value) in [("expiring:small", "v"), ("expiring:large", &long())] {
        let fields = [
            ("early", value, Some(EXPIRY_MS)),
            ("late", "2", Some(EXPIRY_MS + 5000)),
            ("never", "3", None),
        ];
        contents.insert(0, key, Value::hash(&fields), None);
    }
    contents
}

fn assert_contents(names: &[&str], expected: &Snapshot) {
    for name in names {
        assert_eq!(&Snapshot::load(&*fixture(name)).expect(name), expected, "{name}");
    }
}

#[test]
fn files_with_ziplists_load_exactly() {
    assert_contents(&["redis-5.0.rdb", "redis-6.2.rdb"], &common_contents());
}

#[test]
fn files_with_listpacks_load_exactly() {
    assert_contents(&["redis-7.0.rdb", "valkey-8.1.rdb"], &with_functions(common_contents()));
}

#[test]
fn files_with_field_expiry_load_exactly_in_both_dialects() {
    let expected = with_field_expiry(with_functions(common_contents()));
    assert_contents(&["redis-8.0.rdb", "valkey-9.1.rdb"], &expected);
    for (name, idempotent) in
        [("redis-8.6.rdb", "1797865181347-0"), ("redis-8.10.rdb", "1798004653460-0")]
    {
        let mut expected = expected.clone();
        expected.insert(0, "stream", stream(&[idempotent]), None);
        assert_contents(&[name], &expected);
    }
}

#[test]
fn our_files_with_streams_load_exactly() {
    let mut expected = Snapshot::default();
    expected.insert(0, "stream", stream(&[]), None);
    assert_contents(&["tombola-11.rdb", "tombola-13.rdb", "tombola-14.rdb"], &expected);
}

#[test]
fn the_slot_sizes_of_a_cluster_node_are_passed_over() {
    let mut expected = Snapshot::default();
    expected.insert(0, "a", Value::String("1".into()), None);
    expected.insert(0, "b", Value::String("2".into()), None);
    assert_contents(&["redis-8.0-cluster.rdb"], &expected);
}

#[test]
fn a_file_cut_at_any_length_is_reported_as_truncated() {
    for (name, file) in fixtures() {
        for len in 0..file.len() {
            let error = Snapshot::load(&file[..len]).expect_err(&name);
            assert!(matches!(error.fault, Fault::Truncated), "{name} cut at {len}: {error}");
            assert!(error.offset <= len as u64, "{name} cut at {len}: {error}");
        }
    }
}

#[test]
fn a_file_altered_at_any_byte_gives_an_error_or_the_right_data() {
    let mut rng = StdRng::seed_from_u64(1);
    for (name, mut file) in fixtures() {
        let intact = Snapshot::load(&*file).unwrap();
        for at in 0..file.len() {
            for flip in [1, rng.random_range(2..=u8::MAX)] {
                file[at] ^= flip;
                if let Ok(loaded) = Snapshot::load(&*file) {
                    assert_eq!(loaded, intact, "{name}, byte {at} ^ {flip}");
                }
                file[at] ^= flip;
            }
        }
    }
}

/// Whoever sends `RESTORE` can compute a checksum, so decoding has to stand on its own.
#[test]
fn decoding_a_mutated_payload_never_panics() {
    const ROUNDS: usize = 300;

    let mut rng = StdRng::seed_from_u64(2);
    for file in fixtures().values() {
        let mut reader = Reader::new(&**file).unwrap();
        let dialect = reader.dialect();
        while let Some(item) = reader.next_item().unwrap() {
            let Item::Record(record) = item else { continue };
            for len in 0..record.payload.len() {
                assert!(Value::decode(dialect, record.type_byte, &record.payload[..len]).is_err());
            }
            for type_byte in 0..32 {
                let _ = Value::decode(dialect, type_byte, record.payload);
            }
            for _ in 0..ROUNDS {
                let _ = Value::decode(dialect, record.type_byte, &mutate(record.payload, &mut rng));
            }
        }
    }
}

fn mutate(payload: &[u8], rng: &mut StdRng) -> Vec<u8> {
    /// Bytes that announce wide lengths, compression or an end.
    const TAGS: [u8; 8] = [0x00, 0x7f, 0x80, 0x81, 0xc3, 0xf0, 0xfe, 0xff];

    let mut mutated = payload.to_vec();
    for _ in 0..rng.random_range(1..=3) {
        let at = rng.random_range(0..mutated.len());
        match rng.random_range(0..5) {
            0 => mutated.insert(at, rng.random()),
            1 => mutated[at..].iter_mut().take(8).for_each(|byte| *byte = 0xff),
            2 => mutated[at] = TAGS[rng.random_range(0..TAGS.len())],
            _ => mutated[at] = rng.random(),
        }
    }
    mutated
}
