//! The data: values, the dictionaries that hold them, and the view that commands work through.
//!
//! Commands see a [`Keyspace`], which is one shard or several. Every change goes from there
//! through `keyspace/change.rs`, and nowhere else.

mod databases;
mod expiry;
mod keyspace;
pub mod list;
pub mod listpack;
pub mod memory;
mod placement;
mod snapshot;
pub mod sorted_set;
pub mod stream;
mod string;
pub mod table;
mod value;

pub use self::databases::{Counts, Store};
pub use self::expiry::deadline::{Clock, Deadline, Millis, now};
pub use self::expiry::live::Live;
pub use self::keyspace::change::{Expiry, WrongType};
pub use self::keyspace::dictionary::Dictionary;
pub use self::keyspace::effects::{Effects, Event, Journalling, Message};
pub use self::keyspace::entry::Readers;
pub use self::keyspace::heat::{Heat, HotKey};
pub use self::keyspace::observers::Watch;
pub use self::keyspace::records::{Records, Withheld};
pub use self::keyspace::sharing::{Holders, MirrorStore, SharedValue};
pub use self::keyspace::usage::UsagePolicy;
pub use self::keyspace::view::Keyspace;
pub use self::keyspace::waiters::{Concern, Filters, Waiter};
pub use self::list::List;
pub use self::memory::lazy_free::release_memory;
pub use self::placement::{Placement, ShardId, ShardSet, hash_tag};
pub use self::snapshot::capture::Recorder;
pub use self::sorted_set::SortedSet;
pub use self::stream::Stream;
pub use self::string::Str;
pub use self::table::{Fields, Record, Table};
pub use self::value::{Hash, Kind, Kinds, Set, Typed, Value};
