//! What sets some commands apart. Behaviour follows these, and never a command's name.

bitflags::bitflags! {
    /// Flags up to `NO_MANDATORY_KEYS` are Redis's own, and `COMMAND` shows them in lower case.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Flags: u64 {
        const WRITE = 1;
        const READONLY = 1 << 1;
        /// May add data, so is refused past `maxmemory`.
        const DENYOOM = 1 << 2;
        const ADMIN = 1 << 3;
        const PUBSUB = 1 << 4;
        const NOSCRIPT = 1 << 5;
        const BLOCKING = 1 << 6;
        const LOADING = 1 << 7;
        /// Allowed on a replica that has lost its primary and serves no stale data.
        const STALE = 1 << 8;
        /// Never appears in the slow log.
        const SKIP_SLOWLOG = 1 << 9;
        const FAST = 1 << 10;
        const NO_AUTH = 1 << 11;
        const NO_MULTI = 1 << 12;
        const ALLOW_BUSY = 1 << 13;
        const NO_MANDATORY_KEYS = 1 << 14;

        /// Needs every shard: together, unless it is split.
        const ALL_SHARDS = 1 << 16;
        /// The reply may be as large as a whole collection.
        const BULKY = 1 << 17;
        /// The argument after the key is a count of members to return.
        const COUNTED = 1 << 18;
        /// Runs at once inside `MULTI`, instead of being queued.
        const UNQUEUED = 1 << 19;
        /// Allowed on a RESP2 connection that has subscriptions.
        const SUBSCRIBED = 1 << 20;
        /// The arguments may hold a password, so no log shows them.
        const SECRET = 1 << 21;
        /// What it replies with is gone from the data, so the reply must never be withheld.
        const CONSUMES = 1 << 22;
        /// May allocate far more than the size of its request.
        const AMPLIFIES = 1 << 23;
        /// Asks for one shard after another, or in a transaction finds them all there.
        const VISITS_SHARDS = 1 << 24;
        /// Asks about a key without using it, so it keeps no key shared.
        const NO_TOUCH = 1 << 25;

        /// Works only where `enable-debug-command` says so.
        const DEBUG = 1 << 32;
        /// It isn't the command that `CLIENT CACHING` is about.
        const KEEPS_CACHING = 1 << 33;
        /// It removes what turns an older replica away, so it needn't wait for that replica.
        const READMITS_REPLICAS = 1 << 35;
        /// It has a form that is cheaper to plan.
        const NARROWS = 1 << 36;

        /// The table derives this flag and those below. It may cost more than O(1) for each argument
        /// and each element that it returns.
        const SLOW = 1 << 26;
        /// Its reply may hold values that stay in the data.
        const SHOWS_VALUES = 1 << 27;
        /// Outside a transaction it has a batch to itself, since it needs the session or may wait.
        const ALONE = 1 << 28;
        /// It only reads its one key, so any worker can run it if that key is shared.
        const READS_ONE_KEY = 1 << 29;
        /// It runs a script. A plan has a variant of it, with the flags that this script calls for.
        const SCRIPT = 1 << 30;
        /// It runs on its connection's thread, and may pause there. A script's variant may have it.
        const PAUSES = 1 << 31;
        /// It changes no data, but adds to the stream that replicas get.
        const PUBLISHES = 1 << 34;
    }
}

impl Flags {
    /// Those that Redis has too.
    pub const REDIS: Self = Self::from_bits_truncate((1 << 16) - 1);
}
