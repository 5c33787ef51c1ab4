//! What a client has asked of `CLIENT TRACKING`.

use std::collections::BTreeSet;

#[derive(Clone, Default)]
pub struct TrackingMode {
    pub scope: Scope,
    /// The id of the client that gets the messages instead.
    pub redirect: Option<u64>,
    /// That client has been found gone.
    pub is_broken: bool,
    /// It isn't told of its own writes.
    pub no_loop: bool,
    /// Those of a broadcast.
    pub prefixes: BTreeSet<Box<[u8]>>,
    /// `CLIENT CACHING` has made an exception of the next command.
    pub is_excepting: bool,
}

/// Which keys a client hears of.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Scope {
    /// Those that it has read.
    #[default]
    Reads,
    OptIn,
    OptOut,
    /// All that have one of its prefixes.
    Broadcast,
}

impl TrackingMode {
    pub fn caches_this_read(&self) -> bool {
        match self.scope {
            Scope::Reads => true,
            Scope::OptIn => self.is_excepting,
            Scope::OptOut => !self.is_excepting,
            Scope::Broadcast => false,
        }
    }
}
