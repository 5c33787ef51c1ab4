//! The pauses that are in force.

use std::time::Instant;

use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::instance::Barriers;

/// Who has asked for a pause. Each ends only its own.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pauser {
    Client,
    Failover,
    Reload,
    Sleep,
}

#[derive(Default)]
pub struct Pauses {
    pub(super) active: Mutex<Vec<Pause>>,
    pub(super) ended: Notify,
}

pub(super) struct Pause {
    pub by: Pauser,
    pub barriers: Barriers,
    /// `None` lasts until it is ended.
    pub until: Option<Instant>,
}
