//! The manifest, which since Redis 7.0 lists the parts of an append-only file.
//!
//! A line is pairs of words, such as `file appendonly.aof.1.base.rdb seq 1 type b`. The types are
//! `b` for the base, `i` for an increment, and `h` for history that awaits removal.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;

use crate::text::{file, words};

/// The names of the base and the increments, in the order of loading.
pub fn parts(manifest: &[u8]) -> Result<Vec<OsString>, String> {
    let (mut base, mut increments) = (None, Vec::new());
    for (number, line) in file::lines(manifest).filter(|(_, line)| !file::is_remark(line)) {
        let words = words::split(line).unwrap_or_default();
        let value = |name: &[u8]| {
            let pair = words.chunks_exact(2).find(|pair| pair[0].eq_ignore_ascii_case(name));
            pair.map(|pair| &pair[1][..])
        };
        let name = value(b"file").filter(|name| !name.is_empty() && !name.contains(&b'/'));
        match (name.map(|name| OsString::from_vec(name.into())), value(b"type")) {
            (Some(name), Some(b"b")) if base.is_none() => base = Some(name),
            (Some(name), Some(b"i")) if !increments.contains(&name) => increments.push(name),
            (Some(_), Some(b"h")) => {}
            _ => return Err(format!("line {number} is damaged")),
        }
    }
    Ok(base.into_iter().chain(increments).collect())
}
