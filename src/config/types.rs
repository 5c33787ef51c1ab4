//! The types of those settings that are more than a number, a flag or a name.

use std::fmt;

use super::Origin;
use super::syntax::Named;

/// Declares an enum together with its spellings, in the order that Redis's errors list them.
macro_rules! named {
    ($(#[$doc:meta])* $type:ident { $($variant:ident = $name:literal),+ $(,)? }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $type {
            $($variant),+
        }

        impl Named for $type {
            const ALL: &[Self] = &[$(Self::$variant),+];

            fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name),+
                }
            }
        }

        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(self.name())
            }
        }
    };
}

named! {
    /// The least important messages that are logged.
    LogLevel {
        Debug = "debug",
        Verbose = "verbose",
        Notice = "notice",
        Warning = "warning",
        Nothing = "nothing",
    }
}

named! {
    /// The service manager that waits to hear from the server.
    Supervised { Upstart = "upstart", Systemd = "systemd", Auto = "auto", No = "no" }
}

named! {
    /// Which keys give way at `maxmemory`.
    MaxmemoryPolicy {
        VolatileLru = "volatile-lru",
        VolatileLfu = "volatile-lfu",
        VolatileRandom = "volatile-random",
        VolatileTtl = "volatile-ttl",
        AllkeysLru = "allkeys-lru",
        AllkeysLfu = "allkeys-lfu",
        AllkeysRandom = "allkeys-random",
        NoEviction = "noeviction",
    }
}

impl MaxmemoryPolicy {
    /// Whether it evicts only keys with a deadline.
    pub fn is_volatile(self) -> bool {
        matches!(
            self,
            Self::VolatileLru | Self::VolatileLfu | Self::VolatileRandom | Self::VolatileTtl
        )
    }

    pub fn is_lfu(self) -> bool {
        matches!(self, Self::VolatileLfu | Self::AllkeysLfu)
    }
}

named! {
    /// The channels that a new user starts with.
    AclPubsubDefault { AllChannels = "allchannels", ResetChannels = "resetchannels" }
}

named! {
    /// Whether a TLS client must show a certificate.
    TlsAuthClients { No = "no", Yes = "yes", Optional = "optional" }
}

named! {
    /// A version of TLS that the server speaks.
    TlsVersion { Tls12 = "TLSv1.2", Tls13 = "TLSv1.3" }
}

named! {
    /// When the append-only file is synced to disk.
    AppendFsync { Everysec = "everysec", Always = "always", No = "no" }
}

named! {
    /// Whose form a file or a payload has, where Redis and Valkey differ.
    RdbDialect { Redis = "redis", Valkey = "valkey" }
}

named! {
    /// The releases of Redis that a primary can't tell apart.
    RedisVersion { V62 = "6.2", V70 = "7.0", V72 = "7.2", V74 = "7.4" }
}

named! {
    /// How cluster clients are told to reach the server.
    EndpointType { Ip = "ip", Hostname = "hostname", Unknown = "unknown-endpoint" }
}

named! {
    /// For whom a dangerous command works.
    Enabled { No = "no", Yes = "yes", Local = "local" }
}

/// A size that may depend on `maxmemory`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Share {
    Bytes(usize),
    Percent(u8),
}

impl Share {
    pub fn of(self, maxmemory: usize) -> usize {
        match self {
            Self::Bytes(bytes) => bytes,
            Self::Percent(percent) => maxmemory / 100 * usize::from(percent),
        }
    }
}

/// An address to listen on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Bind {
    /// An IP address, or a name that is looked up at the start.
    pub host: String,
    /// Whether the server starts even if the machine lacks this address.
    pub optional: bool,
}

/// Save once `seconds` have passed, if there were at least `changes`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SavePoint {
    pub seconds: u64,
    pub changes: u64,
}

/// How many bytes of unsent output a client may have. Zero means no limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OutputLimit {
    pub hard: usize,
    /// May be exceeded for up to `soft_seconds` at a stretch.
    pub soft: usize,
    pub soft_seconds: u64,
}

/// The [`OutputLimit`] of each class of client.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OutputLimits {
    pub normal: OutputLimit,
    pub replica: OutputLimit,
    pub pubsub: OutputLimit,
}

/// A `user` line. It has no `Debug`, because its rules may hold passwords.
#[derive(Clone)]
pub struct UserLine {
    /// The user's name, then the rules.
    pub words: Vec<Vec<u8>>,
    pub origin: Origin,
}
