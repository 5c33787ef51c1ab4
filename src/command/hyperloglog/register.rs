//! An element's hash picks a register, and gives a rank that is half as likely as the one below.
//! Each register keeps the highest rank that it has seen.

use crate::command::Error;

const INDEX_BITS: u32 = 14;
pub const REGISTERS: usize = 1 << INDEX_BITS;
/// The rank of a hash whose other bits are all zero. A damaged value may hold higher ones.
pub const TOP_RANK: usize = (u64::BITS - INDEX_BITS) as usize + 1;

pub const CORRUPTED: Error = Error::new("INVALIDOBJ Corrupted HLL object detected");

/// The ranks, unpacked. All are below 64.
pub type Registers = [u8; REGISTERS];
/// How many registers have each rank.
pub type Histogram = [u32; 64];

/// What an element tells of one register.
#[derive(Clone, Copy)]
pub struct Sighting {
    pub register: usize,
    pub rank: u8,
}

impl Sighting {
    #[inline]
    pub fn of(element: &[u8]) -> Self {
        let hash = murmur_hash_64a(element);
        let zeros = (hash >> INDEX_BITS).trailing_zeros() as usize;
        Self { register: hash as usize % REGISTERS, rank: TOP_RANK.min(zeros + 1) as u8 }
    }
}

/// Appleby's MurmurHash64A, with Redis's seed.
#[inline]
fn murmur_hash_64a(bytes: &[u8]) -> u64 {
    const SEED: u64 = 0xadc8_3b19;
    let scale = |number: u64| number.wrapping_mul(0xc6a4_a793_5bd1_e995);
    let fold = |number: u64| number ^ number >> 47;
    let (words, tail) = bytes.as_chunks();
    let mut hash = words.iter().fold(SEED ^ scale(bytes.len() as u64), |hash, word| {
        scale(hash ^ scale(fold(scale(u64::from_le_bytes(*word)))))
    });
    if !tail.is_empty() {
        hash = scale(hash ^ tail.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte)));
    }
    fold(scale(fold(hash)))
}
