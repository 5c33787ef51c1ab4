//! A string value. A short one needs no allocation, and a long one is shared with replies.

use std::ops::{Deref, Range};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::memory::size_class::{allocated, allocated_shared};
use crate::resp::{Reply, Shared};

#[derive(Clone)]
pub struct Str(Form);

#[derive(Clone)]
enum Form {
    Inline {
        len: u8,
        bytes: [u8; INLINE],
    },
    /// The buffer is a whole block of the allocator.
    Own {
        len: u32,
        buffer: Box<[u8]>,
        memo: Memo,
    },
    /// From [`Shared::MIN_LEN`] bytes on. A change copies it if a reply still holds it.
    Shared(Arc<Vec<u8>>),
}

/// A number worked out from the bytes, or zero. It takes room that would be padding, and is atomic
/// because several threads may be reading the string.
#[derive(Default)]
struct Memo(AtomicU64);

impl Clone for Memo {
    fn clone(&self) -> Self {
        Self(self.0.load(Ordering::Relaxed).into())
    }
}

/// What fits in a [`Value`](super::Value).
const INLINE: usize = 30;

impl Default for Str {
    fn default() -> Self {
        Self::new()
    }
}

impl Str {
    pub fn new() -> Self {
        Self::from_slice(b"")
    }

    #[inline(always)]
    pub fn from_slice(text: &[u8]) -> Self {
        if text.len() > INLINE {
            return Self::with_room(text, text.len());
        }
        let mut bytes = [0; INLINE];
        bytes[..text.len()].copy_from_slice(text);
        Self(Form::Inline { len: text.len() as u8, bytes })
    }

    /// A copy of `text` that can grow to `len` in place.
    fn with_room(text: &[u8], len: usize) -> Self {
        let mut buffer = Vec::with_capacity(allocated(len));
        buffer.extend_from_slice(text);
        if len >= Shared::MIN_LEN {
            return Self(Form::Shared(Arc::new(buffer)));
        }
        buffer.resize(buffer.capacity(), 0);
        Self(Form::Own { len: text.len() as u32, buffer: buffer.into(), memo: Memo::default() })
    }

    /// Takes over a long buffer without a copy.
    pub fn from_vec(bytes: Vec<u8>) -> Self {
        if bytes.len() < Shared::MIN_LEN {
            return Self::from_slice(&bytes);
        }
        Self(Form::Shared(Arc::new(bytes)))
    }

    #[inline]
    pub fn heap_bytes(&self) -> usize {
        match &self.0 {
            Form::Inline { .. } => 0,
            Form::Own { buffer, .. } => buffer.len(),
            Form::Shared(bytes) => allocated_shared(bytes.capacity()),
        }
    }

    /// Puts `part` at `offset`, padding with zero bytes up to there. Amortised O(part + padding).
    pub fn write_at(&mut self, offset: usize, part: &[u8]) {
        let end = offset + part.len();
        self.padded_to(end)[offset..end].copy_from_slice(part);
    }

    /// All its bytes, to be changed, after padding with zeros to at least `end`. Amortised O(padding).
    #[inline]
    pub fn padded_to(&mut self, end: usize) -> &mut [u8] {
        let room = match &self.0 {
            Form::Inline { .. } => INLINE,
            Form::Own { buffer, .. } => buffer.len().min(Shared::MIN_LEN - 1),
            Form::Shared(_) => usize::MAX,
        };
        if end > room {
            *self = Self::with_room(self, end);
        }
        // A string never gets shorter, so all bytes beyond its end are zero.
        match &mut self.0 {
            Form::Inline { len, bytes } => {
                *len = (end as u8).max(*len);
                &mut bytes[..usize::from(*len)]
            }
            Form::Own { len, buffer, memo } => {
                (*len, *memo) = ((end as u32).max(*len), Memo::default());
                &mut buffer[..*len as usize]
            }
            Form::Shared(bytes) => {
                let bytes = Arc::make_mut(bytes);
                let len = bytes.len();
                // Growing by half wastes less than the doubling that vectors do by themselves.
                if end > bytes.capacity() {
                    bytes.reserve_exact(end.max(len + len / 2) - len);
                }
                bytes.resize(end.max(len), 0);
                bytes
            }
        }
    }

    /// What `compute` makes of the bytes. A string of middling length remembers that until it
    /// changes, so all callers must compute the same thing: the count of a HyperLogLog.
    pub fn memoized<E>(&self, compute: impl FnOnce() -> Result<u64, E>) -> Result<u64, E> {
        let Form::Own { memo: Memo(memo), .. } = &self.0 else { return compute() };
        match memo.load(Ordering::Relaxed) {
            0 => compute().inspect(|&number| memo.store(number, Ordering::Relaxed)),
            number => Ok(number),
        }
    }

    /// Adds the string to a reply, or null if there is none.
    #[inline(always)]
    pub fn show(text: Option<&Self>, reply: &mut Reply) {
        match text {
            Some(Self(Form::Inline { len, bytes })) => reply.bulk_padded((bytes, (*len).into())),
            Some(text) => text.show_part(0..text.len(), reply),
            None => reply.null(),
        }
    }

    pub fn show_part(&self, part: Range<usize>, reply: &mut Reply) {
        match &self.0 {
            Form::Shared(bytes) if part.len() >= Shared::MIN_LEN => {
                reply.bulk_shared(Shared::new(bytes, part))
            }
            _ => reply.bulk(&self[part]),
        }
    }
}

impl Deref for Str {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match &self.0 {
            Form::Inline { len, bytes } => &bytes[..usize::from(*len)],
            Form::Own { len, buffer, .. } => &buffer[..*len as usize],
            Form::Shared(bytes) => bytes,
        }
    }
}
