//! What wants to hear of single commands. A batch looks here once, so that all of it together costs
//! one load while it is switched off.

use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Observers: u8 {
        const HOTKEYS = 1;
        const MONITORS = 1 << 1;
        /// `COMMANDLOG` looks at the sizes of requests or replies.
        const SIZES = 1 << 2;
        /// The slow log's threshold is so low that each command must be timed alone.
        const TIMES = 1 << 3;
        /// Some client caches keys.
        const CACHES = 1 << 4;
        /// For the server: some client has this mode. For a batch: its own client has.
        const NO_TOUCH = 1 << 5;
        /// Only for a batch: its client caches what it reads.
        const READS = 1 << 6;

        const OF_COMMANDS =
            Self::HOTKEYS.bits() | Self::MONITORS.bits() | Self::SIZES.bits() | Self::READS.bits();
    }
}

/// Each flag is changed under the lock of what it stands for.
#[derive(Default)]
pub struct ActiveObservers(AtomicU8);

impl ActiveObservers {
    #[inline]
    pub fn get(&self) -> Observers {
        Observers::from_bits_retain(self.0.load(Relaxed))
    }

    pub fn set(&self, observers: Observers, is_on: bool) {
        if is_on {
            self.0.fetch_or(observers.bits(), Relaxed);
        } else {
            self.0.fetch_and(!observers.bits(), Relaxed);
        }
    }
}
