//! The categories by which rules such as `+@read` name many commands at once.

bitflags::bitflags! {
    /// A set of Redis's command categories, in the order of `ACL CAT`.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Category: u32 {
        const KEYSPACE = 1 << 0;
        const READ = 1 << 1;
        const WRITE = 1 << 2;
        const SET = 1 << 3;
        const SORTEDSET = 1 << 4;
        const LIST = 1 << 5;
        const HASH = 1 << 6;
        const STRING = 1 << 7;
        const ARRAY = 1 << 21;
        const BITMAP = 1 << 8;
        const HYPERLOGLOG = 1 << 9;
        const GEO = 1 << 10;
        const STREAM = 1 << 11;
        const PUBSUB = 1 << 12;
        const ADMIN = 1 << 13;
        const FAST = 1 << 14;
        const SLOW = 1 << 15;
        const BLOCKING = 1 << 16;
        const DANGEROUS = 1 << 17;
        const CONNECTION = 1 << 18;
        const TRANSACTION = 1 << 19;
        const SCRIPTING = 1 << 20;
    }
}

impl Category {
    /// The category called `name`, in any letter case and without the `@`.
    pub fn named(name: &[u8]) -> Option<Self> {
        let mut all = Self::all().iter_names();
        let found = all.find(|(known, _)| name.eq_ignore_ascii_case(known.as_bytes()));
        found.map(|(_, category)| category)
    }

    /// The names in this set, in lower case and without the `@`.
    pub fn names(self) -> impl Iterator<Item = String> {
        self.iter_names().map(|(name, _)| name.to_ascii_lowercase())
    }
}
