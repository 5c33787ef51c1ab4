//! A thread for the slow sides of memory, such as freeing millions of entries, so that they stall
//! no shard.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crossbeam::channel::{self, Sender};
use tokio::sync::oneshot;

use super::allocator;

/// Up to this size, freeing in place is quicker than waking a thread.
const FREED_IN_PLACE: usize = 1024 * 1024;

static DISPOSED: AtomicU64 = AtomicU64::new(0);
static FREED: AtomicU64 = AtomicU64::new(0);

type Chore = Box<dyn FnOnce() + Send>;

static CHORES: LazyLock<Sender<Chore>> = LazyLock::new(|| {
    let (sender, receiver) = channel::unbounded::<Chore>();
    let thread = std::thread::Builder::new().name("memory".into());
    thread.spawn(move || receiver.iter().for_each(|chore| chore())).ok();
    sender
});

pub(in crate::store) fn in_background(chore: impl FnOnce() + Send + 'static) {
    // If the thread couldn't be started, the channel is closed.
    if let Err(refused) = CHORES.send(Box::new(chore)) {
        refused.into_inner()();
    }
}

/// Drops `garbage`, which takes about `bytes`.
#[inline]
pub fn dispose(garbage: impl Send + 'static, bytes: usize) {
    if bytes > FREED_IN_PLACE {
        DISPOSED.fetch_add(1, Relaxed);
        in_background(move || {
            drop(garbage);
            FREED.fetch_add(1, Relaxed);
        });
    }
}

/// How many values of the whole process wait to be freed in the background, and how many have been.
pub fn totals() -> (u64, u64) {
    let freed = FREED.load(Relaxed);
    (DISPOSED.load(Relaxed).saturating_sub(freed), freed)
}

/// About what [`dispose`] costs its caller, in removals of a small key.
pub fn work_of_disposing(bytes: usize) -> usize {
    1 + if bytes > FREED_IN_PLACE { 0 } else { bytes / 2048 }
}

/// Returns the current thread's free memory to the system.
///
/// The system takes 40 ms for a gigabyte. mimalloc leaves that to whichever thread finds a purge
/// overdue, so the background thread first makes sure that none is.
pub async fn release_memory() {
    let (purged, nothing_overdue) = oneshot::channel::<()>();
    in_background(move || {
        allocator::collect(true);
        drop(purged);
    });
    nothing_overdue.await.ok();
    allocator::collect(false);
    in_background(|| allocator::collect(true));
}
