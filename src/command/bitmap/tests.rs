use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::bits;
use super::combine::Operator;

/// Noise, or a uniform string with a few bits flipped.
fn bitmap(len: usize, rng: &mut StdRng) -> Vec<u8> {
    let mut bytes = vec![if rng.random() { 0 } else { 0xff }; len];
    let flips = [0, 1, 3, len * 4][rng.random_range(0..4)];
    for _ in (0..flips).filter(|_| len > 0) {
        bytes[rng.random_range(0..len)] ^= 1 << rng.random_range(0..8);
    }
    bytes
}

#[test]
fn counts_and_searches_agree_with_a_walk_over_the_bits() {
    for seed in 0..1200 {
        let rng = &mut StdRng::seed_from_u64(seed);
        let bytes = bitmap(seed as usize, rng);
        let [a, b] = [(); 2].map(|()| rng.random_range(0..=bytes.len() * 8));
        for range in [0..bytes.len() * 8, a.min(b)..a.max(b), a..a, a.saturating_sub(3)..a] {
            let places = |bit| range.clone().filter(|&at| bits::get(&bytes, at) == bit).collect();
            let [clear, set]: [Vec<_>; 2] = [false, true].map(places);
            assert_eq!(bits::count(&bytes, range.clone()), set.len(), "seed {seed}");
            assert_eq!(
                bits::find(&bytes, range.clone(), true),
                set.first().copied(),
                "seed {seed}"
            );
            assert_eq!(bits::find(&bytes, range, false), clear.first().copied(), "seed {seed}");
        }
    }
}

#[test]
fn operators_agree_with_their_definitions_across_blocks() {
    /// From the first source's bit, how many of the others have it, and how many there are.
    type Definition = fn(bool, usize, usize) -> bool;
    let definitions: [(Operator, Definition); 8] = [
        (Operator::And, |first, others, all| first && others == all),
        (Operator::Or, |first, others, _| first || others > 0),
        (Operator::Xor, |first, others, _| first != (others % 2 == 1)),
        (Operator::Not, |first, _, _| !first),
        (Operator::Diff, |first, others, _| first && others == 0),
        (Operator::Diff1, |first, others, _| !first && others > 0),
        (Operator::AndOr, |first, others, _| first && others > 0),
        (Operator::One, |first, others, _| usize::from(first) + others == 1),
    ];
    for seed in 0..12 {
        let rng = &mut StdRng::seed_from_u64(seed);
        let sources = [(); 4]
            .map(|()| bitmap([0, 1, 100, 8191, 8192, 8193, 17_000][rng.random_range(0..7)], rng));
        let sources: Vec<_> = sources[..2 + seed as usize % 3].iter().map(Vec::as_slice).collect();
        let (first, others) = sources.split_first().unwrap();
        for (operator, definition) in definitions {
            let result = operator.apply(first, others);
            assert_eq!(Some(result.len()), sources.iter().map(|source| source.len()).max());
            for at in (0..result.len() * 8).step_by(7) {
                let set = others.iter().filter(|other| bits::get(other, at)).count();
                let expected = definition(bits::get(first, at), set, others.len());
                assert_eq!(bits::get(&result, at), expected, "seed {seed}, bit {at}");
            }
        }
    }
}
