//! The envelope of `DUMP` and `RESTORE`: type byte, value, format version, checksum.
//!
//! There is no magic, so the version alone tells the dialect. As in a file, a checksum of zero
//! means none: Redis 8.10 sends such payloads to its replicas, and takes them from clients.

use super::checksum::checksum;
use super::format::{FIRST_VERSION_WITH_FUNCTIONS, opcode, stream_revision};
use super::input::Scratch;
use super::write::{self, Layout};
use super::{Dialect, Error, Fault, Refusal};
use crate::store::stream::Revision;

#[cfg(test)]
mod tests;

/// The arguments for [`decode`](super::decode()).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Opened<'a> {
    pub dialect: Dialect,
    pub type_byte: u8,
    pub payload: &'a [u8],
}

impl Opened<'_> {
    /// The revision of the stream that it holds, if it holds one.
    pub fn stream_revision(self) -> Option<Revision> {
        stream_revision(self.dialect, self.type_byte)
    }
}

/// Wraps the value that `write_value` appends, under the oldest version that can hold it.
pub fn seal(layout: Layout, write_value: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let mut out = vec![layout.type_byte()];
    write_value(&mut out);
    close(out, layout.version())
}

/// Wraps the sources of libraries, for `FUNCTION DUMP`.
pub fn seal_libraries<'s>(sources: impl Iterator<Item = &'s [u8]>) -> Vec<u8> {
    let mut out = Vec::new();
    sources.for_each(|source| write::library(&mut out, source));
    close(out, FIRST_VERSION_WITH_FUNCTIONS)
}

fn close(mut out: Vec<u8>, version: u16) -> Vec<u8> {
    out.extend_from_slice(&version.to_le_bytes());
    out.extend_from_slice(&checksum(&out).to_le_bytes());
    out
}

/// Checks the envelope, though not the value inside. O(size).
pub fn open(sealed: &[u8]) -> Result<Opened<'_>, Error> {
    let (dialect, value) = contents(sealed)?;
    let (&type_byte, payload) = value.split_first().ok_or(Error::new(Fault::Truncated, 0))?;
    Ok(Opened { dialect, type_byte, payload })
}

/// The version of the format that a payload claims. O(1).
pub fn version(sealed: &[u8]) -> Option<u16> {
    Some(u16::from_le_bytes(*sealed.split_last_chunk::<8>()?.0.last_chunk()?))
}

/// The sources of libraries, unless they unpack to more than `limit` bytes. O(size).
pub fn open_libraries(sealed: &[u8], mut limit: usize) -> Result<Vec<Vec<u8>>, Fault> {
    let (mut input, mut sources) = (contents(sealed).map_err(|error| error.fault)?.1, Vec::new());
    while let Some(&kind) = input.split_off_first() {
        if kind != opcode::FUNCTION_LIBRARY {
            return Err(Fault::Type(kind));
        }
        let source = Scratch::new(limit).read(&mut input)?.to_vec();
        limit = limit.checked_sub(source.len() + size_of_val(&source)).ok_or(Refusal::TOO_LARGE)?;
        sources.push(source);
    }
    Ok(sources)
}

fn contents(sealed: &[u8]) -> Result<(Dialect, &[u8]), Error> {
    let truncated = || Error::new(Fault::Truncated, sealed.len() as u64);
    let (summed, sum) = sealed.split_last_chunk().ok_or_else(truncated)?;
    let (value, version) = summed.split_last_chunk().ok_or_else(truncated)?;
    if *sum != [0; 8] && checksum(summed) != u64::from_le_bytes(*sum) {
        return Err(Error::new(Fault::Checksum, summed.len() as u64));
    }
    let dialect = Dialect::of_version(u16::from_le_bytes(*version))
        .map_err(|fault| Error::new(fault, value.len() as u64))?;
    Ok((dialect, value))
}
