//! The format's vocabulary: dialects, versions, type bytes and opcodes.
//!
//! Redis and Valkey share everything up to version 11. After it they gave different meanings to
//! the same bytes, so a type byte says nothing without its [`Dialect`].

use super::Fault;
use crate::config::{Config, RdbDialect};
use crate::store::stream::Revision;

/// Whose numbering of types and opcodes applies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    /// Any Redis, and Valkey before 9. Written as version 9, which Redis 5 and later load, as
    /// version 10 if there are functions, as version 12 if fields expire, or as its streams need.
    Redis,
    /// Valkey 9. Written as version 80, and only if fields expire.
    Valkey,
}

impl Dialect {
    /// A later version only adds types and opcodes, and those that we don't know are refused one
    /// by one. Version 15 is Redis 8.10; version 81 is Valkey 9.2.
    pub(super) fn of_version(version: u16) -> Result<Self, Fault> {
        match version {
            1..=15 => Ok(Self::Redis),
            80..=81 => Ok(Self::Valkey),
            _ => Err(Fault::Version(version)),
        }
    }

    pub(super) fn written_version(self) -> u16 {
        match self {
            Self::Redis => 9,
            Self::Valkey => 80,
        }
    }

    /// The start of a file. Decimal digits of the version fill it up to [`HEADER_LEN`].
    pub(super) fn magic(self) -> &'static str {
        match self {
            Self::Redis => "REDIS",
            Self::Valkey => "VALKEY",
        }
    }
}

/// What whoever is to read a snapshot or a payload knows.
#[derive(Clone, Copy)]
pub struct Target {
    /// The form for the deadlines of hash fields. None is read by both Redis and Valkey.
    pub dialect: Dialect,
    /// What a stream holds beyond this is left out.
    pub streams: Revision,
}

impl Target {
    pub const TOMBOLA: Self = Self { dialect: Dialect::Valkey, streams: Revision::LATEST };

    /// For snapshots and payloads, whose reader only the operator knows.
    pub fn of_files(config: &Config) -> Self {
        let dialect = match config.rdb_dialect {
            RdbDialect::Redis => Dialect::Redis,
            RdbDialect::Valkey => Dialect::Valkey,
        };
        Self { dialect, ..Self::TOMBOLA }
    }
}

/// The type byte of such a stream, and the first version of the format that has it.
pub(super) fn stream_type(revision: Revision) -> (u8, u16) {
    match revision {
        Revision::Original => (15, 9),
        Revision::Counts => (19, 10),
        Revision::Activity => (21, 11),
        Revision::Idempotency => (26, 13),
        Revision::Releases => (27, 14),
    }
}

/// The revision of a stream with this type byte.
pub(super) fn stream_revision(dialect: Dialect, type_byte: u8) -> Option<Revision> {
    let known = Revision::ALL.into_iter().find(|&revision| stream_type(revision).0 == type_byte);
    known.filter(|&revision| dialect == Dialect::Redis || revision <= Revision::Activity)
}

pub(super) const HEADER_LEN: usize = 9;
pub(super) const FIRST_VERSION_WITH_FUNCTIONS: u16 = 10;

/// The type of a value, whatever its encoding.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    String,
    List,
    Set,
    Hash,
    SortedSet,
}

/// The formats that hold many elements inside one string.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Packing {
    Zipmap,
    Ziplist,
    Listpack,
    Intset,
}

/// How a value that we can decode is laid out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Encoding {
    String,
    List,
    Set,
    Hash,
    /// Scores are decimal text.
    TextSortedSet,
    SortedSet,
    PackedList(Packing),
    PackedSet(Packing),
    PackedHash(Packing),
    PackedSortedSet(Packing),
    /// A sequence of ziplists.
    Quicklist,
    /// A sequence of nodes, each a listpack or one large item.
    Quicklist2,
    /// Each field is preceded by its expiry: relative to the earliest, if that leads the value.
    RedisExpiringHash {
        earliest_first: bool,
    },
    /// A listpack of field, value and expiry, in turn.
    RedisExpiringListpack {
        earliest_first: bool,
    },
    /// Each field and value is followed by its expiry.
    ValkeyExpiringHash,
    /// All fields and then all values: see [`template`](super::template).
    TemplateHash {
        packed_values: bool,
    },
    Stream(Revision),
}

impl Encoding {
    pub(super) fn of(dialect: Dialect, type_byte: u8) -> Option<Self> {
        use Packing::{Intset, Listpack, Ziplist, Zipmap};

        Some(match (type_byte, dialect) {
            (type_byte::STRING, _) => Self::String,
            (type_byte::LIST, _) => Self::List,
            (type_byte::SET, _) => Self::Set,
            (3, _) => Self::TextSortedSet,
            (type_byte::HASH, _) => Self::Hash,
            (type_byte::SORTED_SET, _) => Self::SortedSet,
            (9, _) => Self::PackedHash(Zipmap),
            (10, _) => Self::PackedList(Ziplist),
            (11, _) => Self::PackedSet(Intset),
            (12, _) => Self::PackedSortedSet(Ziplist),
            (13, _) => Self::PackedHash(Ziplist),
            (14, _) => Self::Quicklist,
            (16, _) => Self::PackedHash(Listpack),
            (17, _) => Self::PackedSortedSet(Listpack),
            (18, _) => Self::Quicklist2,
            (20, _) => Self::PackedSet(Listpack),
            (type_byte::VALKEY_EXPIRING_HASH, Dialect::Valkey) => Self::ValkeyExpiringHash,
            (22, Dialect::Redis) => Self::RedisExpiringHash { earliest_first: false },
            (23, Dialect::Redis) => Self::RedisExpiringListpack { earliest_first: false },
            (type_byte::REDIS_EXPIRING_HASH, Dialect::Redis) => {
                Self::RedisExpiringHash { earliest_first: true }
            }
            (25, Dialect::Redis) => Self::RedisExpiringListpack { earliest_first: true },
            (type_byte::PACKED_TEMPLATE_HASH, Dialect::Redis) => {
                Self::TemplateHash { packed_values: true }
            }
            (type_byte::TEMPLATE_HASH, Dialect::Redis) => {
                Self::TemplateHash { packed_values: false }
            }
            _ => Self::Stream(stream_revision(dialect, type_byte)?),
        })
    }
}

/// How a value that we can only skip is laid out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Foreign {
    Module,
    Array,
}

impl Foreign {
    pub(super) fn of(dialect: Dialect, type_byte: u8) -> Option<Self> {
        Some(match (type_byte, dialect) {
            (7, _) => Self::Module,
            (28, Dialect::Redis) => Self::Array,
            _ => return None,
        })
    }
}

/// The type bytes that are needed in more than one place.
pub(super) mod type_byte {
    pub const STRING: u8 = 0;
    pub const LIST: u8 = 1;
    pub const SET: u8 = 2;
    pub const HASH: u8 = 4;
    pub const SORTED_SET: u8 = 5;
    pub const VALKEY_EXPIRING_HASH: u8 = 22;
    pub const REDIS_EXPIRING_HASH: u8 = 24;
    pub const PACKED_TEMPLATE_HASH: u8 = 29;
    pub const PACKED_TEMPLATE_REFERENCE: u8 = 30;
    pub const TEMPLATE_HASH: u8 = 31;
    pub const TEMPLATE_REFERENCE: u8 = 32;
}

/// What may stand in a file in place of a type byte.
pub(super) mod opcode {
    /// Opcodes count down from 255 and types up from 0. An unknown byte from here on is taken for
    /// a new opcode, which no key follows.
    pub const LOWEST: u8 = 128;
    pub const REDIS_HASH_TEMPLATE: u8 = 242;
    pub const REDIS_KEY_METADATA: u8 = 243;
    pub const VALKEY_SLOT_IMPORT: u8 = 243;
    pub const SLOT_INFO: u8 = 244;
    pub const FUNCTION_LIBRARY: u8 = 245;
    pub const MODULE_AUX: u8 = 247;
    pub const IDLE_TIME: u8 = 248;
    pub const FREQUENCY: u8 = 249;
    pub const AUX: u8 = 250;
    pub const SIZE_HINT: u8 = 251;
    pub const EXPIRY_MS: u8 = 252;
    pub const EXPIRY_SECONDS: u8 = 253;
    pub const SELECT_DB: u8 = 254;
    pub const END: u8 = 255;
}

/// First bytes of a length. Those below `BITS_14` are the length itself.
pub(super) mod length_tag {
    pub const BITS_14: u8 = 0x40;
    pub const BITS_32: u8 = 0x80;
    pub const BITS_64: u8 = 0x81;
}

/// Valkey's expiry for a field that has none.
pub(super) const VALKEY_NO_EXPIRY: i64 = -1;
