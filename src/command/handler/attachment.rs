//! What a would-be replica has said of itself, and what follows from that.

use crate::config::RedisVersion;
use crate::rdb::Dialect;
use crate::store::stream::Revision;

/// What a replica asks of its primary.
#[derive(Clone, Default)]
pub struct Attachment {
    /// Where it listens for its own clients.
    pub address: (String, u16),
    /// The history that it has, and how many bytes of it.
    pub known: Option<(Vec<u8>, u64)>,
    /// It speaks `PSYNC`, and will say how far it is.
    pub reports: bool,
    pub snapshot_only: bool,
    /// It has handed its role over, and is served once the settings of this generation have taken effect.
    pub promoted_at: u64,
    /// What its handshake has shown it to be. Before 8, Redis shows nothing.
    pub shown: Option<Make>,
    /// What it is taken for then.
    pub assumed: Make,
}

impl Attachment {
    pub fn make(&self) -> Make {
        self.shown.unwrap_or(self.assumed)
    }

    /// Of several signs in one handshake, that of the latest make counts.
    pub fn show(&mut self, make: Make) {
        self.shown = self.shown.max(Some(make));
    }
}

/// The kinds of replica that differ in what they can be sent.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Make {
    /// Also Redis 5. It knows no functions, and too little of what keeps streams in step.
    Redis62,
    #[default]
    Redis70,
    /// Also Valkey 7 and 8.
    Redis72,
    Redis74,
    Redis8,
    Valkey9,
    Tombola,
}

impl Make {
    /// The form in which it knows the deadlines of hash fields, if it does.
    pub fn field_deadlines(self) -> Option<Dialect> {
        match self {
            Self::Redis62 | Self::Redis70 | Self::Redis72 => None,
            Self::Redis74 | Self::Redis8 => Some(Dialect::Redis),
            Self::Valkey9 | Self::Tombola => Some(Dialect::Valkey),
        }
    }

    /// The latest revision of streams that it knows.
    pub fn streams(self) -> Revision {
        match self {
            Self::Redis62 => Revision::Original,
            Self::Redis70 => Revision::Counts,
            Self::Redis72 | Self::Redis74 | Self::Valkey9 => Revision::Activity,
            Self::Redis8 | Self::Tombola => Revision::LATEST,
        }
    }

    /// Whether its `RESTORE` takes a payload of this version of the format.
    pub fn reads(self, version: u16) -> bool {
        match self {
            Self::Redis62 => version <= 9,
            Self::Redis70 => version <= 10,
            Self::Redis72 => version <= 11,
            Self::Redis74 => version <= 12,
            Self::Redis8 => version <= 15,
            Self::Valkey9 => version <= 11 || version == 80,
            Self::Tombola => true,
        }
    }
}

impl From<RedisVersion> for Make {
    fn from(version: RedisVersion) -> Self {
        match version {
            RedisVersion::V62 => Self::Redis62,
            RedisVersion::V70 => Self::Redis70,
            RedisVersion::V72 => Self::Redis72,
            RedisVersion::V74 => Self::Redis74,
        }
    }
}
