//! What all threads of one server share, apart from the data: settings, users, clients, statistics.
//!
//! Nothing here is locked on the path of a plain request.

mod barriers;
mod busy;
pub mod clients;
pub mod command_log;
mod cpu;
pub mod fields;
pub mod hotkeys;
mod id;
pub mod latency;
mod loading;
mod memory;
mod memory_report;
mod meter;
mod monitors;
mod observers;
mod pause;
pub mod persistence;
pub mod pubsub;
pub mod replication;
pub mod report;
mod scripts;
mod shared_keys;
mod state;
pub mod stats;
pub mod tracking;
mod wakeups;

pub use self::barriers::Barriers;
pub use self::busy::Registration;
pub use self::clients::{Client, ClientKind, Clients, Endpoints, Signals, Unblock};
pub use self::id::random_id;
pub use self::loading::Loading;
pub use self::memory_report::MemoryReport;
pub use self::meter::Meter;
pub use self::observers::Observers;
pub use self::pause::Pauser;
pub use self::pubsub::Subscriptions;
pub use self::scripts::{Running, Stopping};
pub use self::shared_keys::{SharedKey, UnplannedWrites};
pub use self::state::Instance;
pub use self::stats::WorkerStats;
pub use crate::resp::REDIS_VERSION;
pub use crate::store::now;
