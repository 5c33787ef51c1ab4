//! Redis's conventions for text: patterns, quoted words, and files that people edit.
//!
//! Everything here works on bytes, because keys, arguments and passwords need not be UTF-8.

pub mod file;
#[cfg(test)]
pub mod generated;
pub mod glob;
pub mod words;

#[cfg(test)]
mod tests;

/// What C sees of a string: all before its first NUL.
pub fn before_nul(text: &[u8]) -> &[u8] {
    &text[..memchr::memchr(0, text).unwrap_or(text.len())]
}
