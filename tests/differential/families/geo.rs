use rand::RngExt;
use rand::rngs::StdRng;

use super::Family;
use crate::request::Request;
use crate::support::{Program, Value};
use crate::words::{self, Word, pick, text};

/// Commands on any key stay away from these: sums of hashes depend on the order of adding them.
const KEYS: &[&str] = &["g1", "g2", "{t}g"];

pub const FAMILY: Family = Family {
    fillers: &["GEOADD places +( longitude latitude member )"],
    commands: &[
        "GEOADD places { NX | XX | CH } +( longitude latitude member )",
        "GEODIST anyplaces member member [ unit ]",
        "GEOHASH anyplaces { member }",
        "GEOPOS anyplaces { member }",
        "GEORADIUS anyplaces longitude latitude length unit { WITHCOORD | WITHDIST | WITHHASH | COUNT count [ ANY ] | ASC | DESC | STORE places | STOREDIST places }",
        "GEORADIUS_RO anyplaces longitude latitude length unit { WITHCOORD | WITHDIST | WITHHASH | COUNT count [ ANY ] | ASC | DESC | STORE places }",
        "GEORADIUSBYMEMBER anyplaces member length unit { WITHCOORD | WITHDIST | WITHHASH | COUNT count [ ANY ] | ASC | DESC | STORE places | STOREDIST places }",
        "GEORADIUSBYMEMBER_RO anyplaces member length unit { WITHCOORD | WITHDIST | WITHHASH | COUNT count [ ANY ] | ASC | DESC }",
        "GEOSEARCH anyplaces ( FROMMEMBER member | FROMLONLAT longitude latitude ) ( BYRADIUS length unit | BYBOX length length unit ) { WITHCOORD | WITHDIST | WITHHASH | COUNT count [ ANY ] | ASC | DESC | FROMMEMBER member | BYRADIUS length unit }",
        "GEOSEARCH anyplaces BYPOLYGON 4 meridian parallel meridian parallel meridian parallel meridian parallel { WITHDIST | COUNT count [ ANY ] | ASC | DESC | FROMMEMBER member }",
        "GEOSEARCHSTORE places anyplaces ( FROMMEMBER member | FROMLONLAT longitude latitude ) ( BYRADIUS length unit | BYBOX length length unit ) { STOREDIST | COUNT count [ ANY ] | ASC | DESC | WITHDIST }",
        "GEOSEARCHSTORE places anyplaces BYPOLYGON 3 meridian parallel meridian parallel meridian parallel { STOREDIST | COUNT count [ ANY ] | DESC }",
    ],
    word,
    is_avoided,
    excuses,
    ..Family::PLAIN
};

fn word(class: &str, spread: usize, rng: &mut StdRng) -> Option<Word> {
    // One bad number spoils a request, and a request with a large spread has hundreds.
    let odd = rng.random_range(0..spread * 6) < words::FEW;
    let degrees = |rng: &mut StdRng, home: f64, max: f64| match rng.random_range(0..10) {
        0 => text(rng.random_range(-max..max)),
        // Members that share a position are tied in every search.
        1..4 => text(home),
        _ => text(home + rng.random_range(-1.0..1.0)),
    };
    Some(match class {
        "anyplaces" if odd => words::of("key", spread, rng),
        "places" | "anyplaces" => pick(KEYS, rng),
        "longitude" if odd && rng.random() => pick(&["180", "-180", "0", "180.1", "x"], rng),
        "longitude" => degrees(rng, 11.25, 180.0),
        "latitude" if odd && rng.random() => pick(&["85.05112878", "-85.05112878", "0", "86"], rng),
        "latitude" => degrees(rng, 42.5, 85.0),
        // Valkey finds nothing in a polygon whose centre is too near a pole to be on the map.
        "meridian" => degrees(rng, 11.25, 60.0),
        "parallel" => degrees(rng, 42.5, 70.0),
        "length" if odd => words::of("float", spread, rng),
        "length" => text(10_f64.powf(rng.random_range(1.0..5.0)).round()),
        "unit" => pick(&["m", "km", "KM", "km", "mi", "Mi", "ft"], rng),
        _ => return None,
    })
}

fn is_avoided(peer: Program, request: &Request) -> bool {
    // Redis reads numbers with C's `strtod`, which takes hexadecimal ones.
    let is_hexadecimal = |word: &Word| word.starts_with(b"0x");
    request.name().starts_with("GEO")
        && peer != Program::Valkey
        && (request.has("BYPOLYGON") || request.0.iter().any(is_hexadecimal))
}

fn excuses(peer: Program, request: &Request, ours: &Value, theirs: &Value) -> bool {
    let reads_places = KEYS.iter().any(|key| key.as_bytes() == request.word(1));
    match (ours, theirs) {
        // Stored distances have many digits.
        _ if request.name() == "ZRANGE" && reads_places => has_same_numbers(0.0, ours, theirs),
        _ if !request.name().starts_with("GEO") => false,
        (Value::Error(ours), Value::Error(theirs)) => {
            // Valkey has its own words for these.
            let reworded = ["could not decode requested", "exactly one of BYRADIUS"];
            peer == Program::Valkey && reworded.iter().any(|text| ours.contains(text))
                // The peers quote the command's name as it was typed.
                || ours.contains("exactly one of") && ours.eq_ignore_ascii_case(theirs)
        }
        // Valkey prints a position with 17 decimals.
        _ => has_same_numbers(if peer == Program::Valkey { 1e-17 } else { 0.0 }, ours, theirs),
    }
}

/// The peers don't always find the shortest digits that read back as a double.
fn has_same_numbers(tolerance: f64, ours: &Value, theirs: &Value) -> bool {
    let number = |value: &Value| match value {
        Value::Bulk(_) | Value::Double(_) => value.text().parse::<f64>().ok(),
        _ => None,
    };
    let is_same = |(ours, theirs): (&Value, &Value)| match number(ours).zip(number(theirs)) {
        Some((a, b)) if ours.text().len().max(theirs.text().len()) > 16 => {
            std::mem::discriminant(ours) == std::mem::discriminant(theirs)
                && (a - b).abs() <= tolerance
        }
        _ => has_same_numbers(tolerance, ours, theirs),
    };
    match (ours, theirs) {
        (Value::Array(ours), Value::Array(theirs)) => {
            ours.len() == theirs.len() && ours.iter().zip(theirs).all(is_same)
        }
        _ => ours == theirs,
    }
}
