//! The table of the common lengths of all prefixes, with a row for each byte of the first string
//! and a column for each of the second.
//!
//! Along a row the length grows by one or not at all, so a cell is one bit, which is clear where it
//! grows. A row then follows from the last by one long addition (Crochemore and others, 2001). The
//! table is never whole: of n rows, every √n-th is kept, and those between are made again as the
//! walk back reaches them.

/// The most words in the whole table. That is enough for two strings of 128 KB.
const MAX_WORDS: usize = 1 << 28;
/// The most memory for the rows and masks that exist at one time.
const MAX_BYTES: usize = 64 << 20;

/// Bytes that are adjacent in both strings.
#[derive(Debug, PartialEq, Eq)]
pub struct Match {
    pub starts: [usize; 2],
    pub len: usize,
}

pub struct Table<'a> {
    first: &'a [u8],
    second: &'a [u8],
    /// The words in a row.
    width: usize,
    /// How many rows lie between those that are kept.
    stride: usize,
    /// For each byte of the first string, the columns that have it.
    masks: Vec<Vec<u64>>,
}

impl<'a> Table<'a> {
    /// `None` if it would pass a bound.
    pub fn new(first: &'a [u8], second: &'a [u8]) -> Option<Self> {
        let (first, second) = if first.is_empty() || second.is_empty() {
            Default::default()
        } else {
            (first, second)
        };
        let (width, stride) = (second.len().div_ceil(64).max(1), first.len().isqrt().max(1));
        if first.len().saturating_mul(width) > MAX_WORDS {
            return None;
        }
        let mut occurs = [false; 256];
        first.iter().for_each(|&byte| occurs[usize::from(byte)] = true);
        let alphabet = occurs.iter().filter(|&&occurs| occurs).count();
        let rows = alphabet + first.len().div_ceil(stride) + stride + 1;
        if rows * width * size_of::<u64>() > MAX_BYTES {
            return None;
        }
        let mut masks = Vec::from(occurs.map(|occurs| vec![0; if occurs { width } else { 0 }]));
        for (column, &byte) in second.iter().enumerate() {
            if let Some(word) = masks[usize::from(byte)].get_mut(column / 64) {
                *word |= 1 << (column % 64);
            }
        }
        Some(Self { first, second, width, stride, masks })
    }

    /// Turns a row, or its first words, into the next, which is that of `byte`.
    #[inline]
    fn advance(&self, row: &mut [u64], byte: u8) {
        let mut carry = false;
        for (word, mask) in row.iter_mut().zip(&self.masks[usize::from(byte)]) {
            let sum;
            (sum, carry) = word.carrying_add(*word & mask, carry);
            *word = sum | *word & !mask;
        }
    }

    pub fn common_len(&self) -> usize {
        let mut row = vec![u64::MAX; self.width];
        self.first.iter().for_each(|&byte| self.advance(&mut row, byte));
        row.iter().map(|word| word.count_zeros() as usize).sum()
    }

    /// The parts of a longest common subsequence, from the last to the first. Of several such
    /// subsequences it is the one that Redis finds, which would rather drop a byte of the second string.
    pub fn matches(&self) -> Vec<Match> {
        let bands = self.first.chunks(self.stride);
        let mut row = vec![u64::MAX; self.width];
        let mut kept = Vec::with_capacity(bands.len() * self.width);
        for band in bands.clone() {
            kept.extend_from_slice(&row);
            band.iter().for_each(|&byte| self.advance(&mut row, byte));
        }
        let (mut matches, mut columns) = (Vec::new(), self.second.len());
        let mut rows = Vec::with_capacity(self.stride * self.width);
        for (number, (band, above)) in bands.zip(kept.chunks(self.width)).enumerate().rev() {
            // No cell depends on one to its right, and the walk never goes there.
            let width = columns.div_ceil(64);
            row.clear();
            row.extend_from_slice(&above[..width]);
            rows.clear();
            for &byte in band {
                self.advance(&mut row, byte);
                rows.extend_from_slice(&row);
            }
            for (index, &byte) in band.iter().enumerate().rev() {
                let grows =
                    |column: usize| rows[index * width + column / 64] >> (column % 64) & 1 == 0;
                let stop =
                    (0..columns).rfind(|&column| self.second[column] == byte || grows(column));
                let Some(column) = stop else { return matches };
                let is_match = self.second[column] == byte;
                if is_match {
                    prepend(&mut matches, [number * self.stride + index, column]);
                }
                columns = column + usize::from(!is_match);
            }
        }
        matches
    }
}

/// Adds a common byte that lies before all found so far.
fn prepend(matches: &mut Vec<Match>, starts: [usize; 2]) {
    match matches.last_mut() {
        Some(next) if next.starts == starts.map(|start| start + 1) => {
            *next = Match { starts, len: next.len + 1 };
        }
        _ => matches.push(Match { starts, len: 1 }),
    }
}
