//! The classes of arguments. Each draws from few ordinary values, so that requests meet each
//! other's data, and now and then from awkward ones.

use rand::RngExt;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;

use crate::families::FAMILIES;

pub type Word = Vec<u8>;

/// How many ordinary members most requests draw from, and how many the large ones do.
pub const FEW: usize = 5;
pub const MANY: usize = 400;
/// Every valid lifetime is a multiple of this, in seconds or in milliseconds. So none ends during
/// a test, and the order of two deadlines never depends on when they were set.
pub const LIFETIME_UNIT: i64 = 1_000_000;
/// Absolute deadlines lie within a few seconds after this one, in the year 2096.
pub const FAR_SECOND: i64 = 4_000_000_000;
/// The timeouts that are over at once, or refused.
pub const TIMEOUTS: &[&str] = &["0.002", "2e-3", ".002", "-1", "-0.5", "1e100"];

/// The sorted sets whose scores are all zero.
pub const LEXSETS: &[&str] = &["x1", "x2"];

/// By the type that they mostly hold. A tag puts two of them on one shard.
const KEYS: &[(&str, &[&[u8]])] = &[
    ("set", &[b"s1", b"s2", b"{t}s", b""]),
    ("hash", &[b"h1", b"{t}h", b"h\0\xff\r\n"]),
    ("zset", &[b"z1", b"z2", b"{t}z", b"z{}"]),
    ("list", &[b"l1", b"l2", b"{t}l"]),
    ("string", &[b"v1", b"v2", b"{t}v", b"v *"]),
];

#[rustfmt::skip]
const INTEGERS: &[&str] = &[
    "9223372036854775807", "9223372036854775806", "9223372036854775808", "-9223372036854775807",
    "-9223372036854775808", "-9223372036854775809", "4611686018427387904", "18446744073709551615",
    "18446744073709551616", "2147483647", "2147483648", "-2147483649", "4294967296", "536870912",
    "0", "-1", "-0", "+1", "01", " 1", "1 ", "1.0", "1e2", "0x10", "-", "", "x", "nan",
];

#[rustfmt::skip]
const FLOATS: &[&str] = &[
    "inf", "-inf", "+inf", "Infinity", "nan", "-nan", "0", "-0", "0.1", "-0.3", ".5", "5.", "+2",
    "1e3", "1E-5", "1e15", "1e17", "1e21", "1.5e300", "-1.7976931348623157e308", "1e309", "5e-324",
    "1e-400", "1e5000", "9007199254740993", "3.0000000000000004", "123456789.125", "0x10", "0x1p-1",
    " 1", "1 ", "1e", "1,5", ".", "", "x",
];

#[rustfmt::skip]
const STRINGS: &[&[u8]] = &[
    b"", b" ", b"\0", b"\xff\xfe", b"a\r\nb", b"M1", b"m1\0", b"*", b"[", b"(", b"-", b"+", b"0", b"1",
    b"-1", b"01", b"9223372036854775807", "é".as_bytes(),
];

#[rustfmt::skip]
const PATTERNS: &[&str] = &[
    "*", "m*", "*1", "m?", "??", "m[0-3]", "m[^1]*", "m[3-0]", "[a-z]1", "{t}*", "*\\*", "\\m1", "m[",
    "m[]", "[^]", "m[1-", "m\\", "**1*", "", "m1", "s1", "v \\*",
];

/// What Redis 7.0 dumps for a small value of each type, and one with a wrong checksum.
const PAYLOADS: &[&[u8]] = &[
    b"\0\xc0\x07\n\0t\xcdH\xa2\x83\xab\xce\x92",
    b"\x12\x01\x02\x0f\x0f\0\0\0\x02\0\x82m1\x03\x82m2\x03\xff\n\0\x0f6\xa3\xb4h\x14\xb7\xd4",
    b"\x02\x02\x02m1\x02m2\n\x009\xb7#D\x0e\x17\x97\x9b",
    b"\x10\r\r\0\0\0\x02\0\x82m1\x03\x05\x01\xff\n\0D9\x94$N\x95\x9a7",
    b"\x11\x10\x10\0\0\0\x02\0\x82m1\x03\x831.5\x04\xff\n\x002\x80\xb0\x03+%D\xb6",
    b"\0\xc0\x08\n\0t\xcdH\xa2\x83\xab\xce\x92",
];

/// A word of `class`. Members are drawn from `spread` ordinary ones.
pub fn of(class: &str, spread: usize, rng: &mut StdRng) -> Word {
    let odd = rng.random_ratio(1, 8);
    // One bad number spoils a request, and a request with a large spread has hundreds.
    let odd_number = odd && rng.random_range(0..spread) < FEW;
    match class {
        "key" if rng.random_ratio(1, 4) => {
            let keys: Vec<_> = FAMILIES.iter().flat_map(|family| family.keys).collect();
            keys.choose(rng).map_or_else(|| of("string", spread, rng), text)
        }
        "key" => of(KEYS.choose(rng).unwrap().0, spread, rng),
        "set" | "hash" | "zset" | "list" | "string" | "lexset" if odd => of("key", spread, rng),
        "set" | "hash" | "zset" | "list" | "string" => {
            pick(KEYS.iter().find(|(kind, _)| *kind == class).unwrap().1, rng)
        }
        "lexset" => pick(LEXSETS, rng),
        "member" if odd_number => awkward_string(rng),
        // A large collection must hold the members that small requests name, too.
        "member" if odd => text(format_args!("m{}", rng.random_range(0..FEW))),
        "member" => text(format_args!("m{}", rng.random_range(0..spread))),
        "value" => {
            of(["member", "integer", "integer", "float"][rng.random_range(0..4)], spread, rng)
        }
        "integer" | "index" | "count" | "database" | "cursor" | "lifetime" | "second"
        | "millisecond"
            if odd_number =>
        {
            pick(INTEGERS, rng)
        }
        "integer" => text(rng.random_range(-20..100)),
        "index" | "count" if rng.random_ratio(1, 5) => text(rng.random_range(-150..300)),
        "index" => text(rng.random_range(-5..7)),
        "count" => text(rng.random_range(0..5)),
        "database" => pick(&["0", "0", "0", "1", "1", "15", "16"], rng),
        "cursor" => text(0),
        "lifetime" | "second" | "millisecond" if rng.random_ratio(1, 10) => {
            pick(&["0", "-1", "1", "9223372036854775", "9223372036854776"], rng)
        }
        "lifetime" => text(rng.random_range(1..50_000) * LIFETIME_UNIT),
        "second" => text(FAR_SECOND + rng.random_range(0..3)),
        "millisecond" => text(FAR_SECOND * 1000 + [0, 1, 499, 500, 1000][rng.random_range(0..5)]),
        "timeout" if odd => pick(&[TIMEOUTS, &["", "x", "nan"]].concat(), rng),
        "timeout" => text(TIMEOUTS[0]),
        "float" | "score" if odd_number => pick(FLOATS, rng),
        "float" => text(f64::from(rng.random_range(-500..500)) / 100.0),
        // Sums and products of halves are exact, so the order of adding them doesn't matter.
        "score" => text(f64::from(rng.random_range(-4..10)) / 2.0),
        "min" | "max" => match rng.random_range(0..5) {
            0 | 1 => text(if (class == "min") != odd { "-inf" } else { "+inf" }),
            _ => [pick(&["", "("], rng), of("score", spread, rng)].concat(),
        },
        "lexmin" | "lexmax" if odd => pick(&["-", "+", "", "m1", "[", "(", "-x", "+x"], rng),
        "lexmin" | "lexmax" => match rng.random_range(0..5) {
            0 | 1 => text(if class == "lexmin" { "-" } else { "+" }),
            _ => [pick(&["[", "("], rng), of("member", spread, rng)].concat(),
        },
        "payload" => pick(PAYLOADS, rng),
        "pattern" => pick(PATTERNS, rng),
        "type" => pick(&["set", "hash", "zset", "list", "string", "SET", "stream", "x"], rng),
        _ => FAMILIES
            .iter()
            .find_map(|family| (family.word)(class, spread, rng))
            .unwrap_or_else(|| panic!("the grammar names an unknown class: {class}")),
    }
}

/// A word that may turn up in place of any other.
pub fn awkward(rng: &mut StdRng) -> Word {
    match rng.random_range(0..3) {
        0 => pick(INTEGERS, rng),
        1 => pick(FLOATS, rng),
        _ => awkward_string(rng),
    }
}

fn awkward_string(rng: &mut StdRng) -> Word {
    // Around the lengths at which either server changes how it stores a string.
    const LENGTHS: [usize; 13] = [15, 16, 23, 24, 31, 45, 64, 65, 253, 254, 256, 9000, 16_384];
    if rng.random_ratio(1, 3) {
        vec![b'w'; *LENGTHS.choose(rng).unwrap()]
    } else {
        pick(STRINGS, rng)
    }
}

pub fn pick(words: &[impl AsRef<[u8]>], rng: &mut StdRng) -> Word {
    words.choose(rng).unwrap().as_ref().into()
}

pub fn text(value: impl ToString) -> Word {
    value.to_string().into()
}
