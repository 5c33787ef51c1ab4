//! Counts and finds bits in a string.

use std::ops::Range;

use multiversion::multiversion;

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

/// Plain x86-64 has no instruction for this, so the processor's own is chosen at run time.
#[multiversion(targets("x86_64+avx512f+avx512vpopcntdq", "x86_64+avx2+popcnt", "x86_64+popcnt"))]
fn count_ones(bytes: &[u8]) -> usize {
    let (words, rest) = bytes.as_chunks();
    let in_words: usize =
        words.iter().map(|word| u64::from_ne_bytes(*word).count_ones() as usize).sum();
    in_words + rest.iter().map(|byte| byte.count_ones() as usize).sum::<usize>()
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
