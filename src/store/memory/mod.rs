//! The allocator, freeing in the background, and the cache.

pub mod allocator;
pub mod lazy_free;
pub mod prefetch;
pub(super) mod size_class;
