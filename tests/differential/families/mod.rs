//! Families of commands that bring their own arguments and exceptions, each in a file.

mod additions;
mod bitmaps;
mod geo;
mod hyperloglog;
mod lcs;
mod sort;
mod streams;

use rand::rngs::StdRng;

use crate::request::Request;
use crate::support::{Program, Value};
use crate::words::Word;

pub const FAMILIES: &[Family] = &[
    additions::FAMILY,
    bitmaps::FAMILY,
    geo::FAMILY,
    hyperloglog::FAMILY,
    lcs::FAMILY,
    sort::FAMILY,
    streams::FAMILY,
];

/// Every function is asked about the requests of all families.
pub struct Family {
    /// Lines in the notation of [`crate::grammar`], as its lists of the same names have.
    pub fillers: &'static [&'static str],
    pub commands: &'static [&'static str],
    /// The keys of its fillers, which commands on any key then meet too.
    pub keys: &'static [&'static str],
    /// A word, if the class is one of its own. The number is as in [`crate::words::of`].
    pub word: fn(&str, usize, &mut StdRng) -> Option<Word>,
    /// Whether a request is never sent to a peer: it could wait long, take much memory, depend on
    /// the time, or make the two datasets part.
    pub is_avoided: fn(Program, &Request) -> bool,
    /// Whether a request is left out where keyspace notifications are compared with Redis's.
    pub notifies_otherwise: fn(&Request) -> bool,
    /// Whether a request may add another number to `rdb_changes_since_last_save` than in Redis.
    pub counts_otherwise: fn(&Request) -> bool,
    /// Whether tombola's reply and the peer's agree, although they aren't equal.
    pub excuses: fn(Program, &Request, &Value, &Value) -> bool,
    /// Commands that a peer doesn't have, by their names in the table.
    pub lacks: fn(Program, &str) -> bool,
    /// As [`crate::exceptions::excuses_trait`].
    pub excuses_trait: fn(Program, &str, &str) -> bool,
    /// The requests that read all of a key, if the type with this name is its own.
    pub inspect: fn(&str, &[u8]) -> Vec<Request>,
}

impl Family {
    pub const PLAIN: Self = Self {
        fillers: &[],
        commands: &[],
        keys: &[],
        word: |_, _, _| None,
        is_avoided: |_, _| false,
        notifies_otherwise: |_| false,
        counts_otherwise: |_| false,
        excuses: |_, _, _, _| false,
        lacks: |_, _| false,
        excuses_trait: |_, _, _| false,
        inspect: |_, _| Vec::new(),
    };
}
