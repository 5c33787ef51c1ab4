//! Appends the parts of a snapshot to a buffer, in the plain encodings that every reader knows.
//!
//! A file is a [`header`], any [`aux`] fields and [`library`]s, then keys, each in the database last named by
//! [`select_db`]; [`FileWriter`](super::FileWriter) ends it. A key is a [`key_header`] and a value.
//! A string value is one [`string`]. A collection is a [`collection_header`] and its elements.
//!
//! No function keeps state, so a buffer may be cut anywhere, and runs of whole keys that were
//! written apart may be joined in any order, each after its own [`select_db`].

use super::Dialect;
use super::format::{
    FIRST_VERSION_WITH_FUNCTIONS, HEADER_LEN, VALKEY_NO_EXPIRY, length_tag, opcode, stream_type,
    type_byte,
};
use crate::store::stream::Revision;

#[cfg(test)]
mod tests;

/// How a value is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    /// One [`string`], with no length before it.
    String,
    /// Elements are [`string`]s, from head to tail.
    List,
    /// Elements are [`string`]s.
    Set,
    /// Elements are [`hash_field`]s.
    Hash,
    /// Elements are [`sorted_set_member`]s. Redis loads them fastest from the highest score down.
    SortedSet,
    /// Elements are [`expiring_hash_field`]s. Only for a file in [`Dialect::Valkey`].
    ExpiringHash,
    /// Elements are [`redis_expiring_hash_field`]s. Only for a file in [`Dialect::Redis`].
    RedisExpiringHash,
    /// The [`pieces`](super::stream::pieces) of a stream, with no length before them.
    Stream(Revision),
}

impl Layout {
    pub fn type_byte(self) -> u8 {
        match self {
            Self::String => type_byte::STRING,
            Self::List => type_byte::LIST,
            Self::Set => type_byte::SET,
            Self::Hash => type_byte::HASH,
            Self::SortedSet => type_byte::SORTED_SET,
            Self::ExpiringHash => type_byte::VALKEY_EXPIRING_HASH,
            Self::RedisExpiringHash => type_byte::REDIS_EXPIRING_HASH,
            Self::Stream(revision) => stream_type(revision).0,
        }
    }

    /// The oldest version of the format that has it.
    pub(super) fn version(self) -> u16 {
        match self {
            Self::ExpiringHash => Dialect::Valkey.written_version(),
            Self::RedisExpiringHash => 12,
            Self::Stream(revision) => stream_type(revision).1,
            _ => Dialect::Redis.written_version(),
        }
    }
}

/// The magic and the version.
pub fn header(out: &mut Vec<u8>, dialect: Dialect) {
    versioned_header(out, dialect.magic(), dialect.written_version());
}

/// The same with the oldest version that has these `layouts`, and a [`library`] if need be.
pub fn header_for(out: &mut Vec<u8>, layouts: impl Iterator<Item = Layout>, has_libraries: bool) {
    let least =
        if has_libraries { FIRST_VERSION_WITH_FUNCTIONS } else { Dialect::Redis.written_version() };
    match layouts.map(Layout::version).fold(least, u16::max) {
        version if version == Dialect::Valkey.written_version() => header(out, Dialect::Valkey),
        version => versioned_header(out, Dialect::Redis.magic(), version),
    }
}

fn versioned_header(out: &mut Vec<u8>, magic: &str, version: u16) {
    let digits = HEADER_LEN - magic.len();
    out.extend_from_slice(format!("{magic}{version:0digits$}").as_bytes());
}

/// A fact about the file. Readers ignore names that they don't know.
pub fn aux(out: &mut Vec<u8>, name: &[u8], value: &[u8]) {
    out.push(opcode::AUX);
    string(out, name);
    string(out, value);
}

/// The source of a library of functions.
pub fn library(out: &mut Vec<u8>, source: &[u8]) {
    out.push(opcode::FUNCTION_LIBRARY);
    string(out, source);
}

/// Names the database of the keys that follow.
#[inline]
pub fn select_db(out: &mut Vec<u8>, db: u64) {
    out.push(opcode::SELECT_DB);
    length(out, db);
}

/// All that comes before a key's value. `expires_at_ms` is Unix time.
#[inline]
pub fn key_header(out: &mut Vec<u8>, expires_at_ms: Option<u64>, layout: Layout, key: &[u8]) {
    if let Some(time) = expires_at_ms {
        out.push(opcode::EXPIRY_MS);
        out.extend_from_slice(&signed_time(time).to_le_bytes());
    }
    out.push(layout.type_byte());
    string(out, key);
}

/// All that comes between a collection's key and its elements.
#[inline]
pub fn collection_header(out: &mut Vec<u8>, layout: Layout, elements: u64) {
    if layout == Layout::RedisExpiringHash {
        // Each field's time counts from just before this one, and so from 1970.
        out.extend_from_slice(&1_i64.to_le_bytes());
    }
    length(out, elements);
}

/// A count, or the length of a string.
#[inline]
pub fn length(out: &mut Vec<u8>, len: u64) {
    if len < 1 << 6 {
        out.push(len as u8);
    } else if len < 1 << 14 {
        out.extend_from_slice(&[length_tag::BITS_14 | (len >> 8) as u8, len as u8]);
    } else if let Ok(len) = u32::try_from(len) {
        out.push(length_tag::BITS_32);
        out.extend_from_slice(&len.to_be_bytes());
    } else {
        out.push(length_tag::BITS_64);
        out.extend_from_slice(&len.to_be_bytes());
    }
}

/// A string value, a list item or a set member.
#[inline]
pub fn string(out: &mut Vec<u8>, bytes: &[u8]) {
    length(out, bytes.len() as u64);
    out.extend_from_slice(bytes);
}

/// An element of a [`Layout::Hash`].
#[inline]
pub fn hash_field(out: &mut Vec<u8>, field: &[u8], value: &[u8]) {
    string(out, field);
    string(out, value);
}

/// An element of a [`Layout::ExpiringHash`], whether or not this field expires.
#[inline]
pub fn expiring_hash_field(
    out: &mut Vec<u8>,
    field: &[u8],
    value: &[u8],
    expires_at_ms: Option<u64>,
) {
    hash_field(out, field, value);
    out.extend_from_slice(&expires_at_ms.map_or(VALKEY_NO_EXPIRY, signed_time).to_le_bytes());
}

/// An element of a [`Layout::RedisExpiringHash`], whether or not this field expires.
#[inline]
pub fn redis_expiring_hash_field(
    out: &mut Vec<u8>,
    field: &[u8],
    value: &[u8],
    expires_at_ms: Option<u64>,
) {
    /// In the year 4199. Redis gives no field a later one.
    const LATEST: u64 = (1 << 46) - 1;

    length(out, expires_at_ms.map_or(0, |time| time.clamp(1, LATEST)));
    hash_field(out, field, value);
}

/// An element of a [`Layout::SortedSet`].
#[inline]
pub fn sorted_set_member(out: &mut Vec<u8>, member: &[u8], score: f64) {
    debug_assert!(!score.is_nan(), "no reader accepts a NaN score");
    string(out, member);
    out.extend_from_slice(&score.to_le_bytes());
}

/// The format's times are signed: wrapping would turn the far future into the past.
#[inline]
fn signed_time(time: u64) -> i64 {
    i64::try_from(time).unwrap_or(i64::MAX)
}
