//! A log file: a header, then records of whole commands and whole transactions.
//!
//! The header is itself the first record. Each record's length has a checksum of its own, so that
//! damage to a length can't pass for a torn tail.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use crc_fast::{CrcAlgorithm, checksum};

use crate::persist::files::in_file;

const MAGIC: &[u8] = b"TOMBOLA-LOG";
const VERSION: u8 = 1;
/// A length of eight bytes, its checksum, and the contents' checksum; all little-endian.
const FRAME: usize = 16;
/// The unit in which a disk writes, or fails to.
const SECTOR: u64 = 512;

#[derive(Debug, thiserror::Error)]
pub enum Fault {
    /// The file ends in the middle of the record at this offset, as after a crash.
    #[error("the record at offset {0} is cut short")]
    Torn(u64),
    #[error("the record at offset {0} is damaged")]
    Damaged(u64),
    #[error("not an append-only file that this version of tombola can read")]
    Foreign,
    #[error(transparent)]
    Io(#[from] io::Error),
}

fn crc(bytes: &[u8]) -> [u8; 4] {
    (checksum(CrcAlgorithm::Crc32Iscsi, bytes) as u32).to_le_bytes()
}

pub fn append_record(out: &mut Vec<u8>, contents: &[u8]) {
    let length = (contents.len() as u64).to_le_bytes();
    for part in [&length[..], &crc(&length), &crc(contents), contents] {
        out.extend_from_slice(part);
    }
}

/// The start of a file. One that `continues` takes up where the generation before it ends.
pub fn header(continues: bool) -> Vec<u8> {
    let mut out = Vec::new();
    append_record(&mut out, &[MAGIC, &[VERSION, continues.into(), b'\n']].concat());
    out
}

pub struct Reader<R> {
    source: R,
    /// Where the next record begins.
    pub offset: u64,
    pub continues: bool,
    record: Vec<u8>,
}

impl Reader<BufReader<File>> {
    pub fn open(path: &Path) -> Result<Self, String> {
        let opened = File::open(path)
            .map_err(Fault::from)
            .and_then(|file| Self::new(BufReader::with_capacity(1 << 20, file)));
        opened.map_err(|fault| in_file(path, fault))
    }
}

impl<R: BufRead> Reader<R> {
    pub fn new(source: R) -> Result<Self, Fault> {
        let mut reader = Self { source, offset: 0, continues: false, record: Vec::new() };
        reader.continues = match reader.next_record()?.ok_or(Fault::Torn(0))?.strip_prefix(MAGIC) {
            Some(&[VERSION, continues, b'\n']) => continues != 0,
            _ => return Err(Fault::Foreign),
        };
        Ok(reader)
    }

    /// The next record's contents. Memory follows the bytes that are there, not the length claimed.
    pub fn next_record(&mut self) -> Result<Option<&[u8]>, Fault> {
        self.record.clear();
        if self.source.fill_buf()?.is_empty() {
            return Ok(None);
        }
        self.read_more(FRAME as u64)?;
        let length = *self.record.first_chunk::<8>().expect("the frame has been read");
        if self.record[8..12] != crc(&length) {
            return Err(self.diagnose()?);
        }
        self.read_more(u64::from_le_bytes(length))?;
        if self.record[12..FRAME] != crc(&self.record[FRAME..]) {
            return Err(self.diagnose()?);
        }
        self.offset += self.record.len() as u64;
        Ok(Some(&self.record[FRAME..]))
    }

    fn read_more(&mut self, count: u64) -> Result<(), Fault> {
        let read = self.source.by_ref().take(count).read_to_end(&mut self.record)?;
        if read as u64 == count { Ok(()) } else { Err(Fault::Torn(self.offset)) }
    }

    /// A power cut can leave a file longer than what was written to it, with zeros from the
    /// record's start or from a sector's. Any other wrong checksum is damage.
    fn diagnose(&mut self) -> io::Result<Fault> {
        let written =
            self.record.iter().rposition(|&byte| byte != 0).map_or(0, |last| last as u64 + 1);
        let zero_sector = (self.offset + written).next_multiple_of(SECTOR);
        let mut unwritten = written == 0 || zero_sector < self.offset + self.record.len() as u64;
        while unwritten && let rest @ [_, ..] = self.source.fill_buf()? {
            let count = rest.len();
            unwritten = rest.iter().all(|&byte| byte == 0);
            self.source.consume(count);
        }
        Ok(if unwritten { Fault::Torn(self.offset) } else { Fault::Damaged(self.offset) })
    }
}
