//! A seeded draw depends on the seed and the members, and on nothing else.

use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

use crate::support::{Client, Server};
use crate::{names, numbered, zadd};

fn shuffled(mut members: Vec<String>, seed: &str) -> Vec<String> {
    members.sort_by_cached_key(|member| {
        let hmac = Hmac::<Sha256>::new_from_slice(seed.as_bytes()).unwrap();
        hmac.chain_update(member).finalize().into_bytes().to_vec()
    });
    members
}

fn fill(client: &mut Client, members: &[String]) {
    client.pipeline(members.iter().flat_map(|member| {
        [format!("SADD s {member}"), format!("HSET h {member} v"), format!("ZADD z 1 {member}")]
    }));
}

#[test]
fn the_order_is_the_same_for_any_type_history_and_shard_count() {
    for size in [10, 300] {
        let (mut members, expected) = (names(size), shuffled(names(size), "final"));
        let mut server = Server::start(&["--shards", "1"]);
        fill(&mut server.client(), &members);
        let check = |server: &Server| {
            for key in ["s", "h", "z"] {
                let drawn = server.client().call(&format!("DRAW {key} 7 SEED final"));
                assert_eq!(drawn.texts(), expected[..7]);
            }
        };
        check(&server);

        server = server.restart(&["--shards", "3"]);
        members.reverse();
        members.insert(3, "passing".into());
        fill(&mut server.client(), &members);
        server.client().pipeline(["SREM s passing", "HDEL h passing", "ZREM z passing"]);
        check(&server);
    }
}

#[test]
fn pages_join_up_to_the_whole_shuffle() {
    let server = Server::start(&[]);
    let mut client = server.client();
    fill(&mut client, &names(200));
    // HMAC treats keys longer than a block differently.
    for seed in [String::new(), "long".repeat(30)] {
        let pages = (0..7).map(|page| format!("DRAW s 37 SEED {seed} OFFSET {}", page * 37));
        let joined: Vec<_> = client.pipeline(pages).iter().flat_map(|page| page.texts()).collect();
        assert_eq!(joined, shuffled(names(200), &seed));
    }
    client.check(&format!("DRAW s {0} SEED x OFFSET {0}", i64::MAX), "[]");
    assert_eq!(client.call(&format!("DRAW s {} SEED x OFFSET 1", i64::MAX)).items().len(), 199);
}

#[test]
fn a_range_and_a_pop_follow_the_same_order() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.call(&zadd("z", &numbered((0..300).map(f64::from))));
    let expected = shuffled(names(100), "x");
    assert_eq!(client.call("DRAW z 9 SEED x BYSCORE 0 99 OFFSET 95").texts(), expected[95..]);
    for page in expected.chunks(40) {
        assert_eq!(client.call("DRAWPOP z 40 BYSCORE -inf (100 SEED x").texts(), page);
    }
    client.check("ZCARD z", "200");
}

#[test]
fn what_is_left_out_is_struck_from_the_seeded_order() {
    let server = Server::start(&["--shards", "4"]);
    let mut client = server.client();
    fill(&mut client, &names(400));
    for left in [380, 200, 2, 0] {
        client.pipeline(["DEL seen".into(), format!("SADD seen {}", names(400)[left..].join(" "))]);
        let expected = shuffled(names(left), "final");
        for key in ["s", "h", "z"] {
            for (offset, count) in [(0, 400), (0, 7), (1, 7), (199, 7)] {
                let draw = format!("DRAW {key} {count} EXCEPT seen SEED final OFFSET {offset}");
                let page = Vec::from_iter(expected.iter().skip(offset).take(count).cloned());
                assert_eq!(client.call(&draw).texts(), page, "{draw}");
            }
        }
    }
}
