//! The order of a seeded draw: ascending by HMAC-SHA256, with the seed as key and the member as
//! message. Users recompute it, so it can never change.

use std::collections::BinaryHeap;
use std::ops::Range;

use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

use crate::store::Table;

/// The positions of the `candidates` that have the given `places` in the order, as far as there are
/// any. O(candidates · log places.end), in O(places.end) memory.
pub fn page(
    seed: &[u8],
    table: &Table,
    candidates: impl Iterator<Item = usize>,
    places: Range<usize>,
) -> Vec<usize> {
    if places.is_empty() {
        return Vec::new();
    }
    // Starting each member from a copy spares half the hashing.
    let keyed = Hmac::<Sha256>::new_from_slice(seed).expect("HMAC takes a key of any length");
    let mut lowest = BinaryHeap::with_capacity(places.end);
    for position in candidates {
        let digest = keyed.clone().chain_update(table.get(position).key()).finalize().into_bytes();
        let ticket = (halves(digest.into()), position);
        if lowest.len() < places.end {
            lowest.push(ticket);
        } else if let Some(mut highest) = lowest.peek_mut()
            && ticket < *highest
        {
            *highest = ticket;
        }
    }
    let mut lowest = lowest.into_vec();
    lowest.sort_unstable();
    lowest.iter().skip(places.start).map(|&(_, position)| position).collect()
}

/// Two numbers that compare as the digest's bytes do, and faster.
fn halves(digest: [u8; 32]) -> (u128, u128) {
    let (halves, _) = digest.as_chunks();
    (u128::from_be_bytes(halves[0]), u128::from_be_bytes(halves[1]))
}
