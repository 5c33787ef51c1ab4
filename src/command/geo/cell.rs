//! Geohashes. Each level halves the map's cells both ways, and a cell's hash has the bits of its
//! column and its row in turn. So the places in any cell are one range of scores.

use std::ops::Range;

use super::point::{MAX_LATITUDE, MAX_LONGITUDE, Point};
use crate::store::SortedSet;

/// The level of a score, whose 52 bits a double holds exactly.
pub const FINEST: u32 = 26;

/// A point on the map's northern or eastern edge lies in a cell just beyond it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Cell {
    column: u32,
    row: u32,
    level: u32,
}

/// What lies between two meridians and two parallels.
#[derive(Clone, Copy)]
pub struct Bounds {
    pub west: f64,
    pub east: f64,
    pub south: f64,
    pub north: f64,
}

impl Cell {
    pub fn of(point: Point) -> Self {
        Self::at_level(point, FINEST)
    }

    pub fn at_level(point: Point, level: u32) -> Self {
        let column = index(point.longitude, MAX_LONGITUDE, level);
        Self { column, row: index(point.latitude, MAX_LATITUDE, level), level }
    }

    /// `ZADD` can give a member any score. One that is no hash is read as Redis does on x86-64.
    #[inline]
    pub fn with_score(score: f64) -> Self {
        let hash = match score {
            ..0.0 => (score as i64).cast_unsigned(),
            _ if score < u64::MAX as f64 => score as u64,
            _ => 0,
        };
        Self { column: even_bits(hash >> 1), row: even_bits(hash), level: FINEST }
    }

    pub fn hash(self) -> u64 {
        to_even_bits(self.column) << 1 | to_even_bits(self.row)
    }

    pub fn scores(self) -> Range<f64> {
        let score = |hash: u64| (hash << (2 * (FINEST - self.level))) as f64;
        score(self.hash())..score(self.hash() + 1)
    }

    /// The cell so many steps east and north. The map wraps around both ways.
    pub fn neighbour(self, east: i32, north: i32) -> Self {
        let step = |index: u32, by| match by {
            0 => index,
            _ => index.wrapping_add_signed(by) % (1 << self.level),
        };
        Self { column: step(self.column, east), row: step(self.row, north), ..self }
    }

    #[inline]
    pub fn bounds(self) -> Bounds {
        let cells = f64::from(1_u32 << self.level);
        let edge = |index: f64, max: f64| -max + index / cells * (2.0 * max);
        let (column, row) = (f64::from(self.column), f64::from(self.row));
        Bounds {
            west: edge(column, MAX_LONGITUDE),
            east: edge(column + 1.0, MAX_LONGITUDE),
            south: edge(row, MAX_LATITUDE),
            north: edge(row + 1.0, MAX_LATITUDE),
        }
    }

    #[inline]
    pub fn centre(self) -> Point {
        let Bounds { west, east, south, north } = self.bounds();
        Point { longitude: (west + east) / 2.0, latitude: (south + north) / 2.0 }.on_map()
    }
}

pub fn locate(set: &SortedSet, member: &[u8]) -> Option<Point> {
    set.score(member).map(|score| Cell::with_score(score).centre())
}

/// The geohash that others use, whose map reaches the poles. Its eleventh letter is always `0`.
pub fn standard_name(point: Point) -> [u8; 11] {
    const LETTERS: &[u8; 32] = b"0123456789bcdefghjkmnpqrstuvwxyz";
    let hash = Cell { row: index(point.latitude, 90.0, FINEST), ..Cell::of(point) }.hash();
    std::array::from_fn(|at| match at {
        10 => b'0',
        _ => LETTERS[(hash >> (2 * FINEST as usize - 5 * (at + 1))) as usize % 32],
    })
}

/// Which of the level's equal parts of `-max..max` holds `degrees`.
fn index(degrees: f64, max: f64, level: u32) -> u32 {
    ((degrees + max) / (2.0 * max) * f64::from(1_u32 << level)) as u32
}

/// The low half of every group of 2, 4, 8, 16, 32 and 64 bits.
const LOW_HALVES: [u64; 6] = [
    0x5555_5555_5555_5555,
    0x3333_3333_3333_3333,
    0x0f0f_0f0f_0f0f_0f0f,
    0x00ff_00ff_00ff_00ff,
    0x0000_ffff_0000_ffff,
    0x0000_0000_ffff_ffff,
];

#[inline]
fn to_even_bits(number: u32) -> u64 {
    (0..5).rfold(number.into(), |bits, step| (bits | bits << (1 << step)) & LOW_HALVES[step])
}

#[inline]
fn even_bits(hash: u64) -> u32 {
    let gather = |bits: u64, step: usize| (bits | bits >> (1 << step)) & LOW_HALVES[step + 1];
    (0..5).fold(hash & LOW_HALVES[0], gather) as u32
}
