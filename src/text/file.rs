//! Reading and replacing the text files that people edit.
//!
//! This is the one place that knows how editors save: byte-order marks, UTF-16 and line endings
//! go no further.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::{self, Path};

/// The file's text, with no byte-order mark and with `\n` ending its lines.
///
/// UTF-16 becomes UTF-8. Other bytes pass unchanged, as they do in Redis.
pub fn read(path: impl AsRef<Path>) -> io::Result<Vec<u8>> {
    decode(fs::read(path)?)
}

/// The same, for a file's bytes.
pub fn decode(bytes: Vec<u8>) -> io::Result<Vec<u8>> {
    let text = match bytes.as_slice() {
        [0xef, 0xbb, 0xbf, text @ ..] => text.to_vec(),
        [0xff, 0xfe, units @ ..] => from_utf16(units, u16::from_le_bytes)?,
        [0xfe, 0xff, units @ ..] => from_utf16(units, u16::from_be_bytes)?,
        // Our files begin with ASCII, so a zero beside it gives away UTF-16 without a mark.
        [1..=255, 0, ..] => from_utf16(&bytes, u16::from_le_bytes)?,
        [0, 1..=255, ..] => from_utf16(&bytes, u16::from_be_bytes)?,
        _ => bytes,
    };
    if text.contains(&0) {
        return Err(not_text());
    }
    Ok(with_line_feeds(&text))
}

/// The lines of what [`read`] returned, each with its number, counted from 1.
pub fn lines(text: &[u8]) -> impl Iterator<Item = (usize, &[u8])> {
    let lines = text.split_inclusive(|&byte| byte == b'\n');
    (1..).zip(lines.map(|line| line.strip_suffix(b"\n").unwrap_or(line)))
}

/// Whether a line is blank or a comment.
pub fn is_remark(line: &[u8]) -> bool {
    matches!(line.trim_ascii_start(), [] | [b'#', ..])
}

/// What makes a line mean something else than its writer probably sees. It is still read as it is.
pub fn pitfall(line: &[u8]) -> Option<&'static str> {
    let Ok(text) = str::from_utf8(line) else {
        return Some(if line.contains(&0xa0) {
            "this line isn't UTF-8, and may have a no-break space, which doesn't part words"
        } else {
            "this line isn't UTF-8, so clients must send the very same bytes"
        });
    };
    text.chars().filter(|letter| !letter.is_ascii()).find_map(|letter| match letter {
        '\u{a0}' | '\u{2007}' | '\u{202f}' => Some("a no-break space here doesn't part words"),
        _ if letter.is_whitespace() => Some("a typographic space here doesn't part words"),
        '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}' => {
            Some("there is an invisible character in this line")
        }
        '\u{2018}'..='\u{201f}' => Some("typographic quotes don't quote"),
        '\u{2010}'..='\u{2015}' | '\u{2212}' => Some("a typographic dash here is no hyphen"),
        _ => None,
    })
}

/// Gives the file new contents, so that a crash leaves either the old or the new, whole.
///
/// Permissions are kept and symbolic links followed. A new file is private to its owner, since
/// these files hold passwords.
pub fn replace(path: impl AsRef<Path>, bytes: &[u8]) -> io::Result<()> {
    let path = fs::canonicalize(&path).or_else(|_| path::absolute(&path))?;
    let directory = path.parent().ok_or(io::ErrorKind::IsADirectory)?;
    let mut temporary = tempfile::NamedTempFile::new_in(directory)?;
    if let Ok(old) = fs::metadata(&path) {
        // Only root may give a file away, and anyone else is right to keep it.
        let _ = fchown(temporary.as_file(), Some(old.uid()), Some(old.gid()));
        temporary.as_file().set_permissions(old.permissions())?;
    }
    temporary.write_all(bytes)?;
    temporary.as_file().sync_all()?;
    temporary.persist(&path)?;
    File::open(directory)?.sync_all()
}

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> io::Result<Vec<u8>> {
    let (pairs, []) = bytes.as_chunks() else {
        return Err(not_text());
    };
    let text: Result<String, _> = char::decode_utf16(pairs.iter().copied().map(unit)).collect();
    text.map(String::into_bytes).map_err(|_| not_text())
}

fn with_line_feeds(mut text: &[u8]) -> Vec<u8> {
    let mut clean = Vec::with_capacity(text.len());
    loop {
        let (byte, rest) = match text {
            [] => return clean,
            [b'\r', b'\n', rest @ ..] | [b'\r', rest @ ..] => (b'\n', rest),
            [byte, rest @ ..] => (*byte, rest),
        };
        clean.push(byte);
        text = rest;
    }
}

fn not_text() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, "not readable as text; save it as UTF-8")
}
