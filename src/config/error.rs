//! What is wrong with a configuration, and where.

use std::fmt;

use super::Origin;

/// How many errors are shown. A file of another kind would have one in every line.
pub const MOST_ERRORS: usize = 100;

/// A setting that can't be accepted. Its message says where and why, and holds no password.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(String);

impl ConfigError {
    pub(crate) fn new(origin: &Origin, reason: impl fmt::Display) -> Self {
        Self(origin.locate(reason))
    }
}
