//! Replies and errors that several commands share.

use crate::command::handler::error::quotable;
use crate::command::prelude::*;
use crate::store::stream::{Entry, Group, Stream};

/// An error that names a key and a group, between three pieces of text.
pub fn naming([start, middle, end]: [&str; 3], first: &[u8], second: &[u8]) -> Error {
    let [first, second] = [first, second].map(|name| quotable(name, usize::MAX));
    [start.as_bytes(), first, middle.as_bytes(), second, end.as_bytes()].concat().into()
}

pub fn no_key_or_group(key: &[u8], group: &[u8]) -> Error {
    naming(["NOGROUP No such key '", "' or consumer group '", "'"], key, group)
}

pub fn no_group(key: &[u8], group: &[u8]) -> Error {
    naming(["NOGROUP No such consumer group '", "' for key name '", "'"], group, key)
}

/// The group `name` of the `stream` at `key`.
pub fn group_of<'s>(
    stream: Option<&'s Stream>,
    key: &[u8],
    name: &[u8],
) -> Result<&'s Group, Error> {
    stream.and_then(|stream| stream.groups.get(name)).ok_or_else(|| no_key_or_group(key, name))
}

pub fn write_entry(entry: Entry, reply: &mut Reply) {
    reply.array(2);
    entry.write(reply);
}

/// Makes an array of the `len` replies that were written since the buffer was `start` long.
pub fn close_array(start: usize, len: usize, reply: &mut Reply) {
    close(b'*', start, len, reply);
}

/// The same for any kind of collection, given its first byte.
pub fn close(kind: u8, start: usize, len: usize, reply: &mut Reply) {
    let mut header = smallvec::SmallVec::<[u8; 24]>::from_slice(&[kind]);
    header.extend_from_slice(itoa::Buffer::new().format(len).as_bytes());
    header.extend_from_slice(b"\r\n");
    reply.insert(start, &header);
}

/// Adds an array with what `write` makes of each item. Entries may share their field names, and
/// pending ones their consumer's, so the reply can be far larger than the stream.
pub fn write_all<T>(
    items: impl Iterator<Item = T>,
    limit: ReplyLimit,
    reply: &mut Reply,
    mut write: impl FnMut(T, &mut Reply),
) -> Result<(), Error> {
    let (start, mut len) = (reply.len(), 0);
    for item in items {
        write(item, reply);
        limit.check(reply)?;
        len += 1;
    }
    close_array(start, len, reply);
    Ok(())
}
