//! States of the server that every batch looks at, all with one load.

use crate::config::Config;

bitflags::bitflags! {
    /// States of the server in which some commands are refused, held back or planned with care.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Barriers: u16 {
        const SAVE_FAILED = 1;
        const LOG_FAILING = 2;
        const REPLICA = 4;
        const PRIMARY_DOWN = 8;
        /// A script has run for longer than `busy-reply-threshold`.
        const BUSY = 16;
        /// `min-replicas-to-write` is set.
        const NEEDS_REPLICAS = 32;
        const WRITES_PAUSED = 64;
        const READS_PAUSED = 128;
        const PAUSED = Self::WRITES_PAUSED.bits() | Self::READS_PAUSED.bits();
        /// With these, somebody sees in which order the calls of one batch run.
        const MONITORED = 256;
        const WRITES_NOTIFIED = 512;
        const MISSES_NOTIFIED = 1024;
        /// The data is being read from the files, at the start.
        const LOADING = 2048;
        const OBSERVED =
            Self::MONITORED.bits() | Self::WRITES_NOTIFIED.bits() | Self::MISSES_NOTIFIED.bits();
    }
}

impl Barriers {
    /// Whether a snapshot has failed, and writes must wait for one that works.
    pub fn is_stopped_by_save(self, config: &Config) -> bool {
        self.contains(Self::SAVE_FAILED)
            && config.stop_writes_on_bgsave_error
            && !config.save.is_empty()
    }
}
