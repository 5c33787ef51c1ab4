//! Streams: entries in the order of their ids, and the consumer groups that read them.

mod block;
mod entries;
mod group;
mod groups;
mod id;
mod idempotency;
mod log;
mod ordered;
mod whole;

#[cfg(test)]
mod tests;

pub use self::block::{Block, Entry, Pairs};
pub use self::entries::{BlockLimits, MAX_ENTRY_BYTES, Threshold};
pub use self::group::{Consumer, Group, MAX_DELIVERIES, Pending};
pub use self::id::StreamId;
pub use self::idempotency::{Idempotency, Retention};
pub use self::log::Log;
pub use self::ordered::{Item, Name};
pub(super) use self::whole::Census;
pub use self::whole::{References, Revision, Stream, Trim};
