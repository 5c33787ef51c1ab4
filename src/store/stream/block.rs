//! A run of entries in one buffer, laid out as in Redis: trimming with `~` then stops at the same
//! places, and a snapshot copies the bytes.
//!
//! The buffer is a sequence of [listpack](crate::store::listpack) elements:
//!
//! ```text
//! number of names, the first entry's field names, 0, entry, entry, …
//! entry: flags, its id less the block's in two parts, contents, the number of these elements
//! contents: the values alone under SAME_NAMES, or else the number of fields and each name and value
//! ```
//!
//! A deleted entry is only marked. The ids of the others ascend, and none is below the block's.

use std::sync::Arc;

use super::id::StreamId;
use super::ordered::{Item, own};
use crate::resp::{Reply, Shared};
use crate::store::listpack::{END_MARK, Element, HEADER_LEN};
use crate::store::memory::size_class::{Snug, allocated_shared};

const DELETED: u8 = 1;
const SAME_NAMES: u8 = 2;

/// The names and values of an entry's fields.
pub trait Pairs<'a>: ExactSizeIterator<Item = (&'a [u8], &'a [u8])> + Clone {}

impl<'a, T: ExactSizeIterator<Item = (&'a [u8], &'a [u8])> + Clone> Pairs<'a> for T {}

#[derive(Clone)]
pub struct Block {
    /// The id of the entry that was added first, and of the one added last. Both may be deleted.
    base: StreamId,
    last: StreamId,
    bytes: Arc<Vec<u8>>,
    live: u32,
    deleted: u32,
    elements: u32,
}

impl Item for Block {
    type Key = StreamId;

    fn key(&self) -> &StreamId {
        &self.base
    }

    fn heap_bytes(&self) -> usize {
        allocated_shared(self.bytes.capacity())
    }
}

fn integer<'a>(count: usize) -> Element<'a> {
    Element::Integer(count as i64)
}

impl Block {
    /// A block with one entry.
    pub(super) fn new<'a>(id: StreamId, fields: impl Pairs<'a>) -> Self {
        let mut block =
            Self { base: id, last: id, bytes: Arc::default(), live: 0, deleted: 0, elements: 0 };
        let names = fields.clone().map(|(name, _)| Element::of(name));
        block.append([integer(fields.len())].into_iter().chain(names).chain([integer(0)]));
        block.push(id, fields);
        block
    }

    pub fn base(&self) -> StreamId {
        self.base
    }

    /// No entry has a higher id.
    pub(super) fn last(&self) -> StreamId {
        self.last
    }

    pub(super) fn len(&self) -> usize {
        self.live as usize
    }

    /// How many entries it has had, the deleted ones included.
    pub(super) fn slots(&self) -> usize {
        self.len() + self.deleted as usize
    }

    /// Adds an entry with a higher id than the others. O(its size).
    pub(super) fn push<'a>(&mut self, id: StreamId, fields: impl Pairs<'a>) {
        let count = fields.len();
        let is_same = self.has_names(fields.clone());
        let head = [
            Element::Integer(if is_same { SAME_NAMES.into() } else { 0 }),
            Element::Integer(id.millis.wrapping_sub(self.base.millis).cast_signed()),
            Element::Integer(id.sequence.wrapping_sub(self.base.sequence).cast_signed()),
        ];
        let head = head.into_iter();
        if is_same {
            let values = fields.map(|(_, value)| Element::of(value));
            self.append(head.chain(values).chain([integer(count + 3)]));
        } else {
            let both = fields.flat_map(|(name, value)| [Element::of(name), Element::of(value)]);
            self.append(head.chain([integer(count)]).chain(both).chain([integer(2 * count + 4)]));
        }
        (self.last, self.live) = (id, self.live + 1);
    }

    fn has_names<'a>(&self, mut fields: impl Pairs<'a>) -> bool {
        let names = &mut &self.bytes[..];
        Element::read(names) == Some(integer(fields.len()))
            && fields.all(|(name, _)| Element::read(names) == Some(Element::of(name)))
    }

    fn append<'a>(&mut self, elements: impl Iterator<Item = Element<'a>> + Clone) {
        let bytes = own(&mut self.bytes);
        bytes.grow_for(bytes.len() + elements.clone().map(Element::encoded_len).sum::<usize>());
        for element in elements {
            element.write(bytes);
            self.elements += 1;
        }
    }

    /// Deletes the entry with this [offset](Entry::offset). O(1).
    pub(super) fn delete_at(&mut self, offset: usize) {
        own(&mut self.bytes)[offset] |= DELETED;
        (self.live, self.deleted) = (self.live - 1, self.deleted + 1);
    }

    /// The entries that aren't deleted.
    pub(super) fn entries(&self) -> impl Iterator<Item = Entry<'_>> {
        let mut walk = Walk::new(self);
        std::iter::from_fn(move || walk.as_mut()?.next()).filter(|entry| !entry.is_deleted)
    }

    fn counts(&self) -> [Element<'static>; 2] {
        [self.live, self.deleted].map(|count| Element::Integer(count.into()))
    }

    /// How many bytes [`write_listpack`](Self::write_listpack) appends.
    pub fn listpack_len(&self) -> usize {
        let counts: usize = self.counts().into_iter().map(Element::encoded_len).sum();
        HEADER_LEN + counts + self.bytes.len() + 1
    }

    /// Appends it as Redis holds it: a listpack that begins with the counts of its entries.
    pub fn write_listpack(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(&(self.listpack_len() as u32).to_le_bytes());
        let elements = u16::try_from(self.elements + 2).unwrap_or(u16::MAX);
        out.extend_from_slice(&elements.to_le_bytes());
        self.counts().into_iter().for_each(|count| count.write(out));
        out.extend_from_slice(&self.bytes);
        out.push(END_MARK);
    }

    /// The reverse. `None` if it breaks any rule. O(size).
    pub fn from_listpack(base: StreamId, listpack: &[u8]) -> Option<Self> {
        let (size, rest) = listpack.split_first_chunk()?;
        let (announced, rest) = rest.split_first_chunk()?;
        let mut rest = rest.strip_suffix(&[END_MARK])?;
        let mut count = || u32::try_from(Element::read_integer(&mut rest)?).ok();
        let (live, deleted) = (count()?, count()?);
        // The limit leaves room for the counts to take more bytes.
        if u32::from_le_bytes(*size) as usize != listpack.len() || rest.len() > i32::MAX as usize {
            return None;
        }
        let mut bytes = Vec::new();
        bytes.grow_for(rest.len());
        bytes.extend_from_slice(rest);
        let block = Self { base, last: base, bytes: Arc::new(bytes), live, deleted, elements: 0 };

        let mut walk = Walk::new(&block)?;
        let (mut counted, mut elements) = ([0, 0], walk.name_count + 2);
        let (mut last, mut last_live) = (base, None);
        while !walk.rest.is_empty() {
            let entry = walk.next()?;
            if Some(entry.id) <= last_live || !entry.is_deleted && entry.id < base {
                return None;
            }
            last = entry.id;
            last_live = if entry.is_deleted { last_live } else { Some(last) };
            counted[usize::from(entry.is_deleted)] += 1;
            elements += entry.elements() + 1;
        }
        let announced = u16::from_le_bytes(*announced);
        (counted == [live, deleted]
            && (announced == u16::MAX || elements + 2 == usize::from(announced)))
        .then_some(Self { last, elements: elements as u32, ..block })
    }
}

/// Takes `count` elements off `rest`, and returns their bytes.
#[inline]
fn split_elements<'a>(rest: &mut &'a [u8], count: usize) -> Option<&'a [u8]> {
    let all = *rest;
    (0..count).try_for_each(|_| Element::read(rest).map(drop))?;
    Some(&all[..all.len() - rest.len()])
}

fn read_count(rest: &mut &[u8]) -> Option<usize> {
    u32::try_from(Element::read_integer(rest)?).ok().map(|count| count as usize)
}

/// Goes through a block's entries, deleted ones too, and stops at any damage.
struct Walk<'a> {
    block: &'a Block,
    names: &'a [u8],
    name_count: usize,
    rest: &'a [u8],
}

impl<'a> Walk<'a> {
    fn new(block: &'a Block) -> Option<Self> {
        let mut rest = &block.bytes[..];
        let name_count = read_count(&mut rest)?;
        let names = split_elements(&mut rest, name_count)?;
        (Element::read_integer(&mut rest)? == 0).then_some(Self { block, names, name_count, rest })
    }

    #[inline]
    fn next(&mut self) -> Option<Entry<'a>> {
        let (Block { base, bytes, .. }, rest) = (self.block, &mut self.rest);
        let offset = bytes.len() - rest.len();
        // The flags are an element of one byte, so that they can be changed in place.
        let &[flags @ ..=3, 1] = rest.split_off(..2)? else { return None };
        let millis = base.millis.wrapping_add_signed(Element::read_integer(rest)?);
        let sequence = base.sequence.wrapping_add_signed(Element::read_integer(rest)?);
        let names = (flags & SAME_NAMES != 0).then_some(self.names);
        let fields = if names.is_some() { self.name_count } else { read_count(rest)? };
        let entry = Entry {
            id: StreamId::new(millis, sequence),
            offset,
            is_deleted: flags & DELETED != 0,
            fields,
            names,
            contents: split_elements(rest, if names.is_some() { fields } else { 2 * fields })?,
            buffer: bytes,
        };
        (read_count(rest)? == entry.elements()).then_some(entry)
    }
}

#[derive(Clone, Copy)]
pub struct Entry<'a> {
    pub id: StreamId,
    /// Where it begins in its block.
    pub(super) offset: usize,
    is_deleted: bool,
    fields: usize,
    /// The block's field names, if `contents` has only values.
    names: Option<&'a [u8]>,
    contents: &'a [u8],
    buffer: &'a Arc<Vec<u8>>,
}

impl<'a> Entry<'a> {
    fn elements(&self) -> usize {
        if self.names.is_some() { self.fields + 3 } else { 2 * self.fields + 4 }
    }

    /// The names and values of its fields, in turn.
    pub fn strings(&self) -> impl Iterator<Item = Element<'a>> + use<'a> {
        let (mut names, mut contents) = (self.names, self.contents);
        (0..2 * self.fields).map_while(move |index| match &mut names {
            Some(names) if index % 2 == 0 => Element::read(names),
            _ => Element::read(&mut contents),
        })
    }

    /// Adds its id, and an array of its fields.
    pub fn write(&self, reply: &mut Reply) {
        self.id.write(reply);
        reply.array(2 * self.fields);
        for string in self.strings() {
            match string {
                Element::Integer(number) => reply.bulk_integer(number),
                Element::Bytes(bytes) if bytes.len() < Shared::MIN_LEN => reply.bulk(bytes),
                Element::Bytes(bytes) => {
                    let start = bytes.as_ptr().addr() - self.buffer.as_ptr().addr();
                    reply.bulk_shared(Shared::new(self.buffer, start..start + bytes.len()));
                }
            }
        }
    }
}
