//! The dense encoding: six bits for each register, from the low bits of each byte up. So three
//! bytes hold four registers. All functions take the bytes after the header.

use super::register::{REGISTERS, Registers};

pub const LEN: usize = REGISTERS / 4 * 3;

#[inline]
pub fn get(body: &[u8], register: usize) -> u8 {
    unpack(body.as_chunks().0[register / 4])[register % 4]
}

#[inline]
pub fn set(body: &mut [u8], register: usize, rank: u8) {
    let group = &mut body.as_chunks_mut().0[register / 4];
    let mut ranks = unpack(*group);
    ranks[register % 4] = rank;
    *group = pack(ranks);
}

pub fn merge_into(registers: &mut Registers, body: &[u8]) {
    // Whole words are unpacked, and then compared as vectors: 32 registers come from 24 bytes.
    for (highest, bytes) in registers.as_chunks_mut::<32>().0.iter_mut().zip(body.as_chunks().0) {
        let word = |at: usize| {
            let bytes: &[u8; 24] = bytes;
            u64::from_le_bytes(std::array::from_fn(|index| bytes[at + index]))
        };
        let ranks = [word(0), word(6), word(12), word(16) >> 16].map(spread);
        for (highest, &rank) in highest.iter_mut().zip(ranks.as_flattened()) {
            *highest = rank.max(*highest);
        }
    }
}

pub fn append(registers: &Registers, out: &mut Vec<u8>) {
    out.extend(registers.as_chunks().0.iter().flat_map(|ranks| pack(*ranks)));
}

/// The eight registers in the low 48 bits.
#[inline(always)]
fn spread(bits: u64) -> [u8; 8] {
    let fours = bits & 0xff_ffff | (bits & 0xffff_ff00_0000) << 8;
    let twos = fours & 0x0000_0fff_0000_0fff | (fours & 0x00ff_f000_00ff_f000) << 4;
    (twos & 0x003f_003f_003f_003f | (twos & 0x0fc0_0fc0_0fc0_0fc0) << 2).to_le_bytes()
}

#[inline(always)]
fn unpack([a, b, c]: [u8; 3]) -> [u8; 4] {
    [a & 63, (a >> 6 | b << 2) & 63, (b >> 4 | c << 4) & 63, c >> 2]
}

#[inline(always)]
fn pack([a, b, c, d]: [u8; 4]) -> [u8; 3] {
    [a | b << 6, b >> 2 | c << 4, c >> 4 | d << 2]
}
