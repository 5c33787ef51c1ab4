//! The facts in a snapshot's header, which the format calls aux fields.

use std::collections::BTreeMap;
use std::fs::File;
use std::path::Path;

use super::files::in_file;
use crate::rdb::{self, Item};

/// A fact in all that tombola writes.
pub const TOMBOLA_VERSION: &str = "tombola-ver";
/// A fact in each base: a random name. Generations' numbers won't do, as every directory has a 1.
pub const BASE_ID: &str = "tombola-base-id";
/// A fact in a snapshot that was taken with the log off: the [`BASE_ID`] of the log's newest base
/// then. The snapshot is newer than that base and its logs.
pub const SUPERSEDES_BASE: &str = "tombola-supersedes-base";
/// A fact in each snapshot and base whose data has come from an append-only file of Redis's: that
/// file's fingerprint. While it is unchanged, it is the older.
pub const SUPERSEDES_REDIS: &str = "tombola-supersedes-redis";

/// A name and a value, to be written.
pub type Fact = (&'static str, String);

/// Those that have been read.
#[derive(Default)]
pub struct Facts(BTreeMap<Vec<u8>, Vec<u8>>);

impl Facts {
    /// Reads a snapshot up to its first key.
    pub fn of(snapshot: &Path) -> Result<Self, String> {
        let file = File::open(snapshot).map_err(|error| in_file(snapshot, error))?;
        let unreadable = |error| in_file(snapshot, error);
        let (mut reader, mut facts) =
            (rdb::Reader::new(file).map_err(unreadable)?, Self::default());
        while let Some(Item::Aux { name, value }) = reader.next_item().map_err(unreadable)? {
            facts.insert(name, value);
        }
        Ok(facts)
    }

    pub fn insert(&mut self, name: &[u8], value: &[u8]) {
        self.0.insert(name.into(), value.into());
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        str::from_utf8(self.0.get(name.as_bytes())?).ok()
    }

    pub fn number(&self, name: &str) -> Option<u64> {
        self.text(name)?.parse().ok()
    }
}

/// Looks for one fact in a snapshot's header.
pub fn fact(snapshot: &Path, wanted: &str) -> Result<Option<String>, String> {
    Ok(Facts::of(snapshot)?.text(wanted).map(String::from))
}
