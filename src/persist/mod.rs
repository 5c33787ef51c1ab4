//! Keeping data across restarts: snapshots in Redis's format, and the append-only log.
//!
//! `docs/persistence.md` gives the promises and the formats.

pub mod aof;
mod facts;
mod files;
mod import;
mod install;
pub mod load;
mod lock;
mod original;
mod persister;
mod playback;
pub mod position;
mod recover;
mod reload;
pub mod replay;
mod schedule;
pub mod snapshot;
mod source;

pub use self::files::off_thread;
pub use self::persister::Persister;
