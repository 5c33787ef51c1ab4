use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::support::{Program, Server};
use crate::{Twins, bytes, catch_up, replicated};

#[test]
fn fields_of_every_width_overflow_as_in_redis() {
    let (mut twins, mut rng) = (Twins::start(Program::Redis8), StdRng::seed_from_u64(1));
    let signed = (1..=64).map(|width| ('i', width));
    for (sign, width) in signed.chain((1..=63).map(|width| ('u', width))) {
        let powers = [0, 1 << (width - 1), 1 << width.min(63), i64::MIN];
        let edges = powers.map(|power| [power, power.wrapping_neg()]).concat();
        let mut request = String::from("BITFIELD bits");
        let offset = rng.random_range(0..300);
        for _ in 0..150 {
            let overflow = ["WRAP", "SAT", "FAIL"][rng.random_range(0..3)];
            let action = ["SET", "INCRBY"][rng.random_range(0..2)];
            let number = edges[rng.random_range(0..8)].wrapping_add(rng.random_range(-2..3));
            request += &format!(" OVERFLOW {overflow} {action} {sign}{width} {offset} {number}");
        }
        twins.agree(&request);
        twins.agree("GET bits");
    }
}

#[test]
fn proto_max_bulk_len_bounds_offsets_but_not_a_replay() {
    let settings = ["--appendonly", "yes", "--proto-max-bulk-len", "2mb"];
    let server = Server::start(&settings);
    let (mut client, end) = (server.client(), 2 << 23);
    let refusal = "-ERR bit offset is not an integer or out of range";
    client.check(&format!("SETBIT bits {end} 1"), refusal);
    client.check(&format!("BITFIELD bits SET u1 0 1 SET u8 #{} 1", end / 8), refusal);
    client.check("EXISTS bits", "0");
    client.check(&format!("SETBIT bits {} 1", end - 1), "0");
    let server = server.restart(&["--appendonly", "yes", "--proto-max-bulk-len", "1mb"]);
    server.client().check("BITPOS bits 1", &(end - 1).to_string());
}

#[test]
fn a_reply_keeps_the_bits_that_a_large_string_had() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.check("SETBIT bits 8000000 1", "0");
    let replies = client.pipeline(["GET bits", "SETBIT bits 0 1", "GET bits"]);
    assert_eq!([0, 2].map(|at| bytes(replies[at].clone())[0]), [0, 0x80]);
}

#[test]
fn a_pipeline_of_short_requests_cannot_pass_maxmemory_by_much() {
    let server = Server::start(&["--shards", "4", "--maxmemory", "8mb"]);
    let replies = server.client().pipeline((0..100).map(|key| format!("SETBIT {key} 8000000 1")));
    assert!(replies[99].error().starts_with("OOM"));
    assert!(server.client().call("DBSIZE").integer() < 12);
}

#[test]
fn valkey_follows_operators_that_it_lacks_and_writes_that_only_pad() {
    let pair = replicated(Program::Tombola, Program::Valkey);
    let mut primary = pair[0].client();
    primary.pipeline(["MSET a abc b ad", "BITOP DIFF1 one a b", "BITOP ONE two a b"]);
    primary.check("BITFIELD padded OVERFLOW FAIL SET u2 30 9", "[nil]");
    catch_up(&pair);
    pair[1]
        .client()
        .check("MGET one two padded", r#"["\x00\x04\x00", "\x00\x06c", "\x00\x00\x00\x00"]"#);
}
