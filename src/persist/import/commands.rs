//! Cuts a part of Redis's append-only file into commands. They are arrays of strings in RESP, and
//! lines that start with `#` may stand between them.

use std::io::{BufRead, Read};
use std::ops::Range;

use crate::persist::aof::format::Fault;
use crate::resp::number::parse_integer;

/// More than a marker, a number and the end of the line take.
const LONGEST_HEADER: u64 = 32;

pub struct Commands<R> {
    source: R,
    /// Where the next command begins.
    pub offset: u64,
}

impl<R: BufRead> Commands<R> {
    /// `source` stands at `offset` in its file.
    pub fn new(source: R, offset: u64) -> Self {
        Self { source, offset }
    }

    /// Appends the next command to `out`, and returns where its name is. Memory follows the bytes
    /// that are there, not the lengths claimed.
    pub fn next(&mut self, out: &mut Vec<u8>) -> Result<Option<Range<usize>>, Fault> {
        while self.source.fill_buf()?.first() == Some(&b'#') {
            self.offset += self.source.skip_until(b'\n')? as u64;
        }
        if self.source.fill_buf()?.is_empty() {
            return Ok(None);
        }
        let (start, mut name) = (out.len(), None);
        for _ in 0..self.header(b'*', out)? {
            let length = self.header(b'$', out)?;
            let word = out.len();
            if self.source.by_ref().take(length + 2).read_to_end(out)? as u64 != length + 2 {
                return Err(Fault::Torn(self.offset));
            }
            if !out.ends_with(b"\r\n") {
                return Err(Fault::Damaged(self.offset));
            }
            name.get_or_insert(word..out.len() - 2);
        }
        let name = name.ok_or(Fault::Damaged(self.offset))?;
        self.offset += (out.len() - start) as u64;
        Ok(Some(name))
    }

    /// Appends a line of `marker` and a number, and returns that.
    fn header(&mut self, marker: u8, out: &mut Vec<u8>) -> Result<u64, Fault> {
        let start = out.len();
        self.source.by_ref().take(LONGEST_HEADER).read_until(b'\n', out)?;
        let damaged = Fault::Damaged(self.offset);
        match &out[start..] {
            [first, ..] if *first != marker => Err(damaged),
            [_, digits @ .., b'\r', b'\n'] => {
                parse_integer(digits).and_then(|number| number.try_into().ok()).ok_or(damaged)
            }
            [.., b'\n'] => Err(damaged),
            _ if self.source.fill_buf()?.is_empty() => Err(Fault::Torn(self.offset)),
            _ => Err(damaged),
        }
    }
}
