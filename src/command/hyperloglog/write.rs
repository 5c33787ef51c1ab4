//! Raises registers in a string of either encoding.

use std::borrow::Cow;
use std::ops::DerefMut;

use super::format::{self, Encoding, HEADER};
use super::register::Sighting;
use super::{dense, sparse};
use crate::command::Error;
use crate::store::Str;

/// Returns how many `sightings` raised a register. The value turns dense rather than grow past
/// `max_len`. It is borrowed mutably only to be changed, so an `Edit` of it sees no change otherwise.
pub fn raise_all(
    text: &mut impl DerefMut<Target = Str>,
    mut sightings: impl Iterator<Item = Sighting>,
    max_len: usize,
) -> Result<usize, Error> {
    let (mut raised, mut unplaced) = (0, None);
    if Encoding::of(text)? == Encoding::Sparse {
        // Damage may show only at a later element, and an error must change nothing.
        let mut copy = Cow::Borrowed(&text[..]);
        for sighting in sightings.by_ref() {
            match sparse::raise(&mut copy, sighting, max_len)? {
                sparse::Outcome::Unchanged => {}
                sparse::Outcome::Raised => raised += 1,
                sparse::Outcome::NoRoom => {
                    (copy, unplaced) = (format::to_dense(&copy)?.into(), Some(sighting));
                    break;
                }
            }
        }
        if let Cow::Owned(changed) = copy {
            **text = Str::from_vec(changed);
        }
    }
    for sighting in unplaced.into_iter().chain(sightings) {
        if dense::get(&text[HEADER..], sighting.register) < sighting.rank {
            dense::set(&mut text.padded_to(0)[HEADER..], sighting.register, sighting.rank);
            raised += 1;
        }
    }
    if raised > 0 {
        format::mark_stale(text.padded_to(0));
    }
    Ok(raised)
}
