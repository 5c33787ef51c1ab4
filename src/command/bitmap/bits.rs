//! Counts and finds bits, with no instruction beyond those that every x86-64 has.

use std::ops::Range;

use wide::u64x2;

/// A string is followed by zeros.
#[inline]
pub fn get(bytes: &[u8], offset: usize) -> bool {
    bytes.get(offset / 8).is_some_and(|byte| byte << (offset % 8) >= 0x80)
}

/// How many bits are set in `range`, which must lie within the bytes.
pub fn count(bytes: &[u8], range: Range<usize>) -> usize {
    let ones_before = |offset: usize| {
        let byte = bytes.get(offset / 8).map_or(0, |byte| byte & !(0xff >> (offset % 8)));
        byte.count_ones() as usize
    };
    count_ones(&bytes[range.start / 8..range.end / 8]) + ones_before(range.end)
        - ones_before(range.start)
}

/// Harley and Seal's method. Each bit position has a binary counter, whose digits lie in one vector
/// each. Only what overflows those is counted, which is one vector in 16.
fn count_ones(bytes: &[u8]) -> usize {
    let (vectors, last_bytes) = bytes.as_chunks::<16>();
    let (blocks, last_vectors) = vectors.as_chunks::<16>();
    let mut digits = [u64x2::default(); 4];
    let mut overflows = 0;
    for block in blocks {
        let [ones, twos, fours, eights] = &mut digits;
        let mut of_2 = |at: usize| add(ones, load(&block[at]), load(&block[at + 1]));
        let mut of_4 = |at: usize| add(twos, of_2(at), of_2(at + 2));
        let mut of_8 = |at: usize| add(fours, of_4(at), of_4(at + 4));
        overflows += ones_in(add(eights, of_8(0), of_8(8)));
    }
    digits.into_iter().rfold(overflows, |higher, digit| 2 * higher + ones_in(digit))
        + last_vectors.iter().map(|vector| ones_in(load(vector))).sum::<usize>()
        + last_bytes.iter().map(|byte| byte.count_ones() as usize).sum::<usize>()
}

/// Adds two bits to each of `sum`, and returns the carries.
#[inline(always)]
fn add(sum: &mut u64x2, a: u64x2, b: u64x2) -> u64x2 {
    let odd = a ^ b;
    let carries = (a & b) | (odd & *sum);
    *sum ^= odd;
    carries
}

#[inline(always)]
fn load(bytes: &[u8; 16]) -> u64x2 {
    let (halves, _) = bytes.as_chunks();
    u64x2::new([u64::from_ne_bytes(halves[0]), u64::from_ne_bytes(halves[1])])
}

#[inline(always)]
fn ones_in(vector: u64x2) -> usize {
    vector.to_array().iter().map(|half| half.count_ones() as usize).sum()
}

/// The first place of `bit` in `range`, which must lie within the bytes.
pub fn find(bytes: &[u8], range: Range<usize>, bit: bool) -> Option<usize> {
    let unwanted = if bit { 0 } else { 0xff };
    let (first, rest) = bytes[range.start / 8..range.end.div_ceil(8)].split_first()?;
    let (index, wanted) = match (first ^ unwanted) & 0xff >> (range.start % 8) {
        0 => find_other(rest, unwanted).map(|index| (index + 1, rest[index] ^ unwanted))?,
        wanted => (0, wanted),
    };
    let found = (range.start / 8 + index) * 8 + wanted.leading_zeros() as usize;
    (found < range.end).then_some(found)
}

/// The first byte that isn't `unwanted`.
fn find_other(bytes: &[u8], unwanted: u8) -> Option<usize> {
    const BLOCK: usize = 128;
    // With no early exit inside a block, the compiler uses vectors.
    let is_uniform =
        |block: &&[u8; BLOCK]| block.iter().fold(0, |odd, byte| odd | (byte ^ unwanted)) == 0;
    let skipped = bytes.as_chunks().0.iter().take_while(is_uniform).count() * BLOCK;
    bytes[skipped..].iter().position(|&byte| byte != unwanted).map(|index| skipped + index)
}
