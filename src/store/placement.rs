//! Which shard a key belongs to.

use std::hash::{BuildHasher, Hasher};

use smallvec::SmallVec;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct ShardId(u16);

impl ShardId {
    /// How many bits any shard's number fits in.
    pub const BITS: u32 = 10;

    pub fn new(index: usize) -> Self {
        debug_assert!(index < 1 << Self::BITS);
        Self(index as u16)
    }

    #[inline]
    pub fn index(self) -> usize {
        self.0.into()
    }
}

/// Some shards, in ascending order.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ShardSet {
    sorted: SmallVec<[ShardId; 8]>,
    /// A bit for each of them that is among the first 64, which spares most servers any search.
    low: u64,
}

impl ShardSet {
    pub fn of(shard: ShardId) -> Self {
        [shard].into_iter().collect()
    }

    #[inline(always)]
    fn bit(shard: ShardId) -> u64 {
        1_u64.checked_shl(shard.0.into()).unwrap_or(0)
    }

    #[inline(always)]
    pub fn has(&self, shard: ShardId) -> bool {
        match Self::bit(shard) {
            0 => self.sorted.binary_search(&shard).is_ok(),
            bit => self.low & bit != 0,
        }
    }

    #[inline(always)]
    pub fn insert(&mut self, shard: ShardId) {
        if self.has(shard) {
            return;
        }
        self.low |= Self::bit(shard);
        self.sorted.push(shard);
        let sorted = &mut self.sorted[..];
        let mut at = sorted.len() - 1;
        while at > 0 && sorted[at - 1] > shard {
            sorted[at] = sorted[at - 1];
            at -= 1;
        }
        sorted[at] = shard;
    }

    pub fn remove(&mut self, shard: ShardId) {
        self.low &= !Self::bit(shard);
        self.sorted.retain(|other| *other != shard);
    }

    #[inline]
    pub fn clear(&mut self) {
        self.low = 0;
        self.sorted.clear();
    }
}

impl FromIterator<ShardId> for ShardSet {
    fn from_iter<I: IntoIterator<Item = ShardId>>(shards: I) -> Self {
        let mut set = Self::default();
        shards.into_iter().for_each(|shard| set.insert(shard));
        set
    }
}

impl std::ops::Deref for ShardSet {
    type Target = [ShardId];

    #[inline]
    fn deref(&self) -> &[ShardId] {
        &self.sorted
    }
}

/// Maps keys to shards. The map is the same in every run of one build, and is never stored.
#[derive(Clone)]
pub struct Placement {
    shards: usize,
    hasher: ahash::RandomState,
}

impl Placement {
    pub fn new(shards: usize) -> Self {
        // Secret seeds would buy nothing: a tag lets any client choose its shard anyway.
        Self { shards, hasher: ahash::RandomState::with_seeds(1, 2, 3, 4) }
    }

    pub fn shards(&self) -> usize {
        self.shards
    }

    pub fn all(&self) -> ShardSet {
        self.each().collect()
    }

    pub fn each(&self) -> impl Iterator<Item = ShardId> + use<> {
        (0..self.shards).map(ShardId::new)
    }

    #[inline]
    pub fn shard_of(&self, key: &[u8]) -> ShardId {
        if self.shards == 1 {
            return ShardId(0);
        }
        ShardId(((u128::from(self.hash(hash_tag(key))) * self.shards as u128) >> 64) as u16)
    }

    #[inline]
    pub fn hash(&self, bytes: &[u8]) -> u64 {
        let mut hasher = self.hasher.build_hasher();
        hasher.write(bytes);
        hasher.finish()
    }
}

/// What lies between the first `{` and the next `}`, or the whole key if that is nothing.
#[inline]
pub fn hash_tag(key: &[u8]) -> &[u8] {
    if lacks_brace(key) {
        return key;
    }
    let Some(open) = memchr::memchr(b'{', key) else { return key };
    match memchr::memchr(b'}', &key[open + 1..]) {
        Some(len) if len > 0 => &key[open + 1..][..len],
        _ => key,
    }
}

/// A test of a short key a word at a time, which spares it a call. It may say no in doubt.
#[inline]
fn lacks_brace(key: &[u8]) -> bool {
    let each = |byte| u64::from_ne_bytes([byte; 8]);
    let lacks = |word: &[u8; 8]| {
        let zero_at_brace = u64::from_ne_bytes(*word) ^ each(b'{');
        zero_at_brace.wrapping_sub(each(1)) & !zero_at_brace & each(0x80) == 0
    };
    key.len() <= 48 && key.last_chunk().is_some_and(lacks) && key.as_chunks().0.iter().all(lacks)
}
