//! What handlers work with, and the pieces that several families share.

pub(super) mod args;
pub(super) mod attachment;
mod changes;
pub(super) mod context;
pub(super) mod error;
pub(super) mod extended;
pub(super) mod fieldsets;
pub(super) mod operands;
pub(super) mod sampling;
pub(super) mod scan;
pub(super) mod session;
