//! Replication, in Redis's protocol: following a primary, and feeding replicas.

mod attached;
mod compat_filter;
mod failover;
mod feed;
mod follow;
mod link;
mod supervisor;
mod transfer;

pub use self::feed::feed;
pub use self::supervisor::Supervisor;
