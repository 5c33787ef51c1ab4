use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::support::{Program, Server, Value};
use crate::{Twins, catch_up, replicated};

/// Where cells meet, where the map wraps or ends, and where searches take larger cells.
const HOMES: [(f64, f64); 7] = [
    (0.0, 0.0),
    (13.4, 52.5),
    (180.0, -20.0),
    (-180.0, 66.0),
    (90.0, 80.0),
    (-45.0, -85.0),
    (180.0, 85.0),
];

/// A point from a metre to half the globe away from one of the homes.
fn point(home: usize, rng: &mut StdRng) -> String {
    let ((longitude, latitude), spread) = (HOMES[home], 10_f64.powf(rng.random_range(-5.0..2.3)));
    let longitude = (longitude + rng.random_range(-spread..spread) + 540.0) % 360.0 - 180.0;
    let latitude = (latitude + rng.random_range(-spread..spread)).clamp(-85.05112878, 85.05112878);
    format!("{longitude} {latitude}")
}

/// Many of its members share a position.
fn geoadd(members: usize, rng: &mut StdRng) -> String {
    let (mut request, mut last) = (String::from("GEOADD places"), point(0, rng));
    for member in 0..members {
        if rng.random_ratio(1, 3) {
            last = point(rng.random_range(0..HOMES.len()), rng);
        }
        request += &format!(" {last} m{member}");
    }
    request
}

fn search(rng: &mut StdRng) -> String {
    let centre = point(rng.random_range(0..HOMES.len()), rng);
    let [a, b] = [(); 2].map(|()| 10_f64.powf(rng.random_range(0.0..7.5)));
    let shape = if rng.random() { format!("BYRADIUS {a} m") } else { format!("BYBOX {a} {b} ft") };
    let count = rng.random_range(1..60);
    let options = match rng.random_range(0..6) {
        0 => String::new(),
        1 => " DESC".into(),
        2 => format!(" COUNT {count} ANY"),
        3 => format!(" COUNT {count} DESC"),
        _ => format!(" COUNT {count}"),
    };
    format!("FROMLONLAT {centre} {shape}{options}")
}

fn scores(server: &Server, key: &str) -> Vec<(String, f64)> {
    let words = server.client().call(&format!("ZRANGE {key} 0 -1 WITHSCORES")).texts();
    words.chunks(2).map(|pair| (pair[0].clone(), pair[1].parse().unwrap())).collect()
}

#[test]
fn searches_all_over_the_globe_find_what_redis_finds_in_its_order() {
    let (mut twins, rng) = (Twins::start(Program::Redis8), &mut StdRng::seed_from_u64(1));
    twins.agree(&geoadd(2500, rng));
    let mut found = 0;
    for _ in 0..800 {
        let request = format!("GEOSEARCH places {} WITHDIST WITHHASH", search(rng));
        found += twins.agree(&request).items().len();
    }
    assert!(found > 10_000, "{found}");
}

#[test]
fn polygons_hold_what_they_hold_in_valkey() {
    let (mut twins, rng) = (Twins::start(Program::Valkey), &mut StdRng::seed_from_u64(2));
    twins.agree(&geoadd(2000, rng));
    let mut found = 0;
    for round in 0..150 {
        let vertices: Vec<_> = (0..3 + round % 6).map(|_| point(round % 2, rng)).collect();
        let polygon = format!("BYPOLYGON {} {}", vertices.len(), vertices.join(" "));
        found += twins.agree(&format!("GEOSEARCH places {polygon} WITHDIST")).items().len();
    }
    assert!(found > 1000, "{found}");
}

#[test]
fn a_polygon_that_would_take_too_long_is_refused() {
    let server = Server::start(&[]);
    let mut client = server.client();
    let places = String::from_iter((0..20_000).map(|member| format!(" 1 1 {member}")));
    client.check(&format!("GEOADD places{places}"), "20000");
    let polygon = format!("BYPOLYGON 60000{}", " 0 0 2 0 1 2".repeat(20_000));
    let reply = client.call(&format!("GEOSEARCH places {polygon}"));
    assert_eq!(reply.error(), "ERR the polygon has too many vertices for the members near it");
}

#[test]
fn scores_that_are_no_hashes_give_the_places_that_redis_gives() {
    let mut twins = Twins::start(Program::Redis8);
    for score in ["-inf", "-1e15", "-5", "1.5", "4503599627370496", "1e19", "1e30", "inf"] {
        twins.agree(&format!("ZADD odd {score} member"));
        twins.agree("GEOHASH odd member");
        twins.agree("GEOSEARCH odd FROMMEMBER member BYRADIUS inf km WITHDIST WITHHASH");
    }
}

#[test]
fn a_reply_is_held_to_max_reply_size() {
    let server = Server::start(&["--max-reply-size", "64kb"]);
    let mut client = server.client();
    client.call(&geoadd(2000, &mut StdRng::seed_from_u64(3)));
    let everywhere = "GEOSEARCH places FROMLONLAT 0 0 BYRADIUS 30000 km WITHCOORD";
    client.check(everywhere, "-ERR the reply would be larger than max-reply-size");
    assert_eq!(client.call(&format!("{everywhere} COUNT 5")).items().len(), 5);
}

#[test]
fn stored_searches_are_the_same_on_replicas_of_either_make() {
    for programs in [[Program::Redis8, Program::Tombola], [Program::Tombola, Program::Redis8]] {
        let (pair, rng) = (replicated(programs[0], programs[1]), &mut StdRng::seed_from_u64(4));
        let mut primary = pair[0].client();
        primary.call(&geoadd(1500, rng));
        let mut searches = vec!["FROMMEMBER m1 BYRADIUS 30000 km".to_owned()];
        searches.extend((0..40).map(|_| search(rng)));
        for (key, search) in searches.iter().enumerate() {
            let scoring = ["", " STOREDIST"][key % 2];
            primary.call(&format!("ZADD {key} 1 old"));
            let reply = primary.call(&format!("GEOSEARCHSTORE {key} places {search}{scoring}"));
            assert!(matches!(reply, Value::Integer(_)));
        }
        catch_up(&pair);
        for key in (0..searches.len()).map(|key| key.to_string()).chain(["places".into()]) {
            assert_eq!(scores(&pair[0], &key), scores(&pair[1], &key), "{programs:?}, key {key}");
        }
    }
}
