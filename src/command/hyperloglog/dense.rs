//! The dense encoding: six bits for each register, from the low bits of each byte up. So three
//! bytes hold four registers. All functions take the bytes after the header.

use multiversion::multiversion;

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

#[multiversion(targets("x86_64+avx2"))]
pub fn merge_into(registers: &mut Registers, body: &[u8]) {
    // The compiler uses vectors only if unpacking and comparing are loops of their own.
    let mut unpacked = [[0; 4]; REGISTERS / 4];
    for (ranks, group) in unpacked.iter_mut().zip(body.as_chunks().0) {
        *ranks = unpack(*group);
    }
    for (highest, &rank) in registers.iter_mut().zip(unpacked.as_flattened()) {
        *highest = rank.max(*highest);
    }
}

pub fn append(registers: &Registers, out: &mut Vec<u8>) {
    out.extend(registers.as_chunks().0.iter().flat_map(|ranks| pack(*ranks)));
}

#[inline(always)]
fn unpack([a, b, c]: [u8; 3]) -> [u8; 4] {
    let bits = u32::from_le_bytes([a, b, c, 0]);
    (bits & 0x3f | bits << 2 & 0x3f00 | bits << 4 & 0x3f_0000 | bits << 6 & 0x3f00_0000)
        .to_le_bytes()
}

#[inline(always)]
fn pack([a, b, c, d]: [u8; 4]) -> [u8; 3] {
    [a | b << 6, b >> 2 | c << 4, c >> 4 | d << 2]
}
