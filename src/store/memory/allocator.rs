//! Steers the memory allocator: when it gives memory back, and when it may use huge pages.
//!
//! Left alone, mimalloc returns memory only during later allocations, so a server that falls idle
//! after a mass deletion would keep it all.

#![allow(unsafe_code)]

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// Frees the current thread's empty pages. With `purge`, also returns all free pages of the process
/// to the system, which can take long.
pub fn collect(purge: bool) {
    // The call does nothing on a thread that has never allocated.
    drop(std::hint::black_box(Box::new(0_u8)));
    // SAFETY: it takes no pointer and has no precondition, even if another allocator is in use.
    unsafe { libmimalloc_sys::mi_collect(purge) }
}

/// mimalloc's own account of the process, in JSON.
pub fn statistics() -> String {
    let mut text = vec![0_u8; 64 * 1024];
    // SAFETY: it writes no more than the length that it is given into the buffer, and keeps no pointer.
    unsafe { libmimalloc_sys::mi_stats_get_json(text.len(), text.as_mut_ptr().cast()) };
    String::from_utf8_lossy(&text[..memchr::memchr(0, &text).unwrap_or(0)]).into()
}

/// From this much data on, huge pages are worth their few megabytes of slack for each thread.
const HUGE_PAGES_FROM: usize = 64 * 1024 * 1024;

static HUGE_PAGES_DEFERRED: AtomicBool = AtomicBool::new(false);

/// Sets the allocator up for a process that is all ours. Call before other threads start.
///
/// The process stays on small pages until [`note_data_size`] hears of much data.
pub fn configure() {
    /// `mi_option_purge_delay`, which the bindings don't name.
    const PURGE_DELAY: libmimalloc_sys::mi_option_t = 15;
    /// With the default of a second, much that a burst has freed is never returned.
    const PURGE_DELAY_MILLIS: std::ffi::c_long = 10;

    // SAFETY: the option exists in mimalloc 2 and 3, and no other thread reads the options yet.
    unsafe { libmimalloc_sys::mi_option_set_default(PURGE_DELAY, PURGE_DELAY_MILLIS) };
    #[cfg(target_os = "linux")]
    if rustix::thread::transparent_huge_pages_are_disabled() == Ok(false) {
        HUGE_PAGES_DEFERRED
            .store(rustix::thread::disable_transparent_huge_pages(true).is_ok(), Relaxed);
    }
}

pub fn note_data_size(bytes: usize) {
    if bytes >= HUGE_PAGES_FROM {
        allow_huge_pages();
    }
}

/// Unless they were forbidden before this process started.
pub fn allow_huge_pages() {
    if HUGE_PAGES_DEFERRED.swap(false, Relaxed) {
        #[cfg(target_os = "linux")]
        rustix::thread::disable_transparent_huge_pages(false).ok();
    }
}
