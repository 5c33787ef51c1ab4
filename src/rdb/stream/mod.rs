//! The encoding of streams. Each [`Revision`](crate::store::stream::Revision) adds to the one before:
//!
//! ```text
//! blocks: each an id and a listpack
//! the number of entries, the last id
//! Counts:          the first id, the highest deleted id, the number of entries ever added
//! groups: each a name and the last delivered id
//!   Counts:        the number of entries read
//!   pending entries: each an id, a time and a count of deliveries
//!   consumers: each a name, when it was seen, (Activity: when it was active,) its pending ids
//!   Releases:      the pending ids that have no consumer, in the order of their release
//! Idempotency:     two limits; producers, each with its messages; two counters
//! ```

mod read;
mod write;

pub(super) use self::read::read;
pub use self::write::{Piece, pieces};

/// Stands for the time at which a consumer was active, if it never was.
const NEVER: i64 = -1;
