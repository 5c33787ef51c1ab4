use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::support::{Program, Server};
use crate::{Twins, bytes};

#[test]
fn subsequences_are_those_of_redis_around_the_edges_of_words_and_bands() {
    const LENGTHS: [usize; 12] = [0, 1, 2, 63, 64, 65, 127, 128, 129, 399, 400, 700];
    let (mut twins, mut rng) = (Twins::start(Program::Redis8), StdRng::seed_from_u64(1));
    for lengths in LENGTHS.iter().flat_map(|&first| LENGTHS.map(|second| [first, second])) {
        let last_letter = [0, 1, 3, 25, 255][rng.random_range(0..5)];
        let [first, second]: [Vec<u8>; 2] =
            lengths.map(|len| (0..len).map(|_| rng.random_range(0..=last_letter)).collect());
        twins.agree_on(&[b"MSET", b"first", &first, b"second", &second]);
        for options in ["", " LEN", " IDX WITHMATCHLEN", " IDX MINMATCHLEN 2"] {
            twins.agree(&format!("LCS first second{options}"));
        }
    }
}

/// Redis would need 1.6 GB for these.
#[test]
fn long_strings_take_little_memory() {
    let server = Server::start(&[]);
    let (mut client, mut rng) = (server.client(), StdRng::seed_from_u64(2));
    let whole: Vec<u8> = (0..21_000).map(|_| rng.random()).collect();
    let part: Vec<u8> = whole.iter().copied().filter(|_| rng.random_ratio(19, 20)).collect();
    client.call_with([b"MSET", &b"whole"[..], &whole, b"part", &part]);
    let before = server.memory("VmHWM");
    assert_eq!(bytes(client.call("LCS whole part")), part);
    assert!(server.memory("VmHWM") - before < 16 << 20);

    client.call("SETRANGE whole 1000000 x");
    assert!(client.call("LCS whole whole LEN").error().starts_with("ERR the strings are too long"));
}
