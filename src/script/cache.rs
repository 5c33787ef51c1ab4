//! The scripts that `EVALSHA` finds. Looking one up writes to no memory that other threads read.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock, PoisonError};

use ahash::AHashMap;
use crossbeam::sync::{ShardedLock, ShardedLockReadGuard, ShardedLockWriteGuard};

use super::flags::ScriptFlags;
use super::sha::Sha;
use super::shebang;

/// How many scripts are kept that only `EVAL` has brought, as in Redis.
const MAX_EVALUATED: usize = 500;
/// What a script takes beside its source.
const OVERHEAD: usize = 160;

pub struct Script {
    pub sha: Sha,
    pub source: Box<[u8]>,
    /// `None` without a shebang.
    pub flags: Option<ScriptFlags>,
    /// The first plan that needs it works it out.
    pub footprint: OnceLock<Footprint>,
    /// How many scripts had come before it was last used.
    used_at: AtomicU64,
}

/// What has been proven of a script. The default is nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Footprint {
    /// It names no key but those that it declares.
    pub keeps_to_keys: bool,
    /// It has no loop and needs no session, so it can run like a command, and need never pause.
    pub is_brief: bool,
    pub only_reads: bool,
    /// It calls only quick commands with short replies.
    pub is_modest: bool,
}

impl Script {
    /// Fails with the error reply to a bad shebang.
    pub fn new(source: &[u8]) -> Result<Self, Vec<u8>> {
        let (sha, flags) = (Sha::of(source), shebang::script_flags(source)?);
        Ok(Self {
            sha,
            source: source.into(),
            flags,
            footprint: OnceLock::new(),
            used_at: 0.into(),
        })
    }

    pub fn code(&self) -> &[u8] {
        shebang::code_of(&self.source)
    }

    fn bytes(&self) -> usize {
        self.source.len() + OVERHEAD
    }
}

#[derive(Default)]
pub struct Cache(ShardedLock<Scripts>);

#[derive(Default)]
struct Scripts {
    all: AHashMap<Sha, Arc<Script>>,
    /// Those that may be evicted, and their bytes.
    evaluated: Vec<Arc<Script>>,
    evaluated_bytes: usize,
    bytes: usize,
    arrivals: u64,
    evictions: u64,
}

impl Cache {
    fn read(&self) -> ShardedLockReadGuard<'_, Scripts> {
        self.0.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn write(&self) -> ShardedLockWriteGuard<'_, Scripts> {
        self.0.write().unwrap_or_else(PoisonError::into_inner)
    }

    /// Lets `look` see a script, which counts as a use. It should be quick.
    #[inline]
    pub fn with<T>(&self, sha: Sha, look: impl FnOnce(&Arc<Script>) -> T) -> Option<T> {
        let scripts = self.read();
        let script = scripts.all.get(&sha)?;
        if script.used_at.load(Relaxed) != scripts.arrivals {
            script.used_at.store(scripts.arrivals, Relaxed);
        }
        Some(look(script))
    }

    /// Adds a script, for good if it `is_loaded`, and evicts others to stay within `limit` bytes.
    /// Returns false if the loaded ones leave no room for it.
    pub fn add(&self, script: Arc<Script>, is_loaded: bool, limit: usize) -> bool {
        let scripts = &mut *self.write();
        if scripts.all.contains_key(&script.sha) {
            let found = scripts.evaluated.iter().position(|other| other.sha == script.sha);
            if let Some(at) = found.filter(|_| is_loaded) {
                scripts.evaluated_bytes -= scripts.evaluated.swap_remove(at).bytes();
            }
            return true;
        }
        if scripts.bytes - scripts.evaluated_bytes + script.bytes() > limit {
            return false;
        }
        while scripts.bytes + script.bytes() > limit
            || !is_loaded && scripts.evaluated.len() >= MAX_EVALUATED
        {
            scripts.evict();
        }
        script.used_at.store(scripts.arrivals, Relaxed);
        scripts.arrivals += 1;
        scripts.bytes += script.bytes();
        if !is_loaded {
            scripts.evaluated_bytes += script.bytes();
            scripts.evaluated.push(script.clone());
        }
        scripts.all.insert(script.sha, script);
        true
    }

    pub fn flush(&self) {
        let mut scripts = self.write();
        *scripts = Scripts { evictions: scripts.evictions, ..Scripts::default() };
    }

    /// How many scripts there are, their bytes, and how many have been evicted.
    pub fn totals(&self) -> (usize, usize, u64) {
        let scripts = self.read();
        (scripts.all.len(), scripts.bytes, scripts.evictions)
    }
}

impl Scripts {
    /// Drops the least recently used of those that may go.
    fn evict(&mut self) {
        let unused_since = |&at: &usize| self.evaluated[at].used_at.load(Relaxed);
        let oldest = (0..self.evaluated.len()).min_by_key(unused_since);
        let script = self.evaluated.remove(oldest.expect("the loaded scripts leave room"));
        self.all.remove(&script.sha);
        self.bytes -= script.bytes();
        self.evaluated_bytes -= script.bytes();
        self.evictions += 1;
    }
}
