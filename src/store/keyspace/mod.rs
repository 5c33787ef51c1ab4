//! Keys and their values, and the view through which commands read and change them.

pub(super) mod change;
pub(super) mod dictionary;
pub(super) mod edit;
pub(super) mod effects;
pub(super) mod entry;
mod eviction;
mod fields;
mod following;
pub(super) mod heat;
mod lookahead;
mod notify;
pub(super) mod observers;
mod purge;
pub(super) mod records;
mod scan;
pub(super) mod sharing;
#[cfg(test)]
mod tests;
pub(super) mod usage;
pub(super) mod view;
pub(super) mod waiters;
