//! Commands that inspect and steer the server.

pub(super) mod acl;
pub(super) mod client;
pub(super) mod cluster;
pub(super) mod command_log;
pub(super) mod configuration;
pub(super) mod debug;
pub(super) mod failover;
pub(super) mod hotkeys;
pub(super) mod info;
pub(super) mod introspection;
pub(super) mod latency;
pub(super) mod memory;
pub(super) mod persistence;
pub(super) mod replication;
pub(super) mod wait;
