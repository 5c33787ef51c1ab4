//! Where a setting or a user was given, for messages about it.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use crate::text::file;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Origin {
    /// On the command line, or by the embedding program.
    Argument,
    Line {
        file: PathBuf,
        line: usize,
        /// The likely cause of any error in it.
        pitfall: Option<&'static str>,
    },
}

impl Origin {
    /// Line `number` of the file at `path`, which reads `text`.
    pub fn line(path: &Path, number: usize, text: &[u8]) -> Self {
        Self::Line { file: path.into(), line: number, pitfall: file::pitfall(text) }
    }

    /// Puts the file and line, if there are any, before an `error`, and its likely cause after it.
    pub fn locate(&self, error: impl Display) -> String {
        let Self::Line { file, line, pitfall } = self else { return error.to_string() };
        let cause = pitfall.map(|pitfall| format!(" ({pitfall})")).unwrap_or_default();
        format!("{}:{line}: {error}{cause}", file.display())
    }

    /// What is doubtful about the line, even if it is accepted.
    pub fn warning(&self) -> Option<String> {
        let Self::Line { file, line, pitfall } = self else { return None };
        Some(format!("{}:{line}: {}", file.display(), (*pitfall)?))
    }

    pub fn file(&self) -> Option<&PathBuf> {
        match self {
            Self::Argument => None,
            Self::Line { file, .. } => Some(file),
        }
    }
}
