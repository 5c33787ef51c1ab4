//! Redis's RDB format: snapshot files and `DUMP` payloads. Only [`value`] and [`stream`] know the
//! store's values.
//!
//! Reading has two stages, so that loading can use every worker: a [`Reader`] cuts a file into
//! records without decoding them, and [`decode()`] feeds one record's value to a [`Sink`].
//! Writing is a set of functions in [`mod@write`] that append to a buffer.
//!
//! No input causes a panic, and a length that the input merely claims never sizes a buffer.

mod checksum;
mod decode;
pub mod dump;
mod error;
mod format;
mod input;
mod lzf;
mod packed;
mod reader;
pub mod stream;
mod template;
pub mod value;
pub mod write;

#[cfg(test)]
mod model;
#[cfg(test)]
mod tests;

pub use checksum::FileWriter;
pub use decode::{Sink, decode};
pub use error::{Error, Fault, Refusal};
pub use format::{Dialect, Kind, Target};
pub use reader::{Item, Reader, Record};
