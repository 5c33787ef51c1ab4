//! Blocking pops. A command that finds nothing is queued at its keys in the same step, and is run
//! again in the step that feeds it.

mod crossings;
mod timed;
mod waiters;

pub use self::crossings::Crossings;
