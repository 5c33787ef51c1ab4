//! Sorts places by distance, with ties where Redis leaves them.
//!
//! Members often share a position. If `COUNT` cuts through such a group, the sort decides which of
//! them are stored, and a primary sends its replicas only the search.

/// Puts the `count` lowest items in order at the start. Redis sorts a whole list stably, and part
/// of one by Bentley and McIlroy's quicksort (1993). O(n + count · log count), or at worst O(n log n).
pub fn sort_first<T>(items: &mut [T], count: usize, key: impl Fn(&T) -> f64 + Copy) {
    let depth = if count < items.len() { 4 * items.len().ilog2() } else { 0 };
    quicksort(items, count, key, depth);
}

/// Only a contrived input uses up the `depth`, and would otherwise take quadratic time.
fn quicksort<T>(items: &mut [T], count: usize, key: impl Fn(&T) -> f64 + Copy, depth: u32) {
    if items.len() < 7 || depth == 0 {
        return items.sort_by(|a, b| key(a).total_cmp(&key(b)));
    }
    items.swap(0, pivot(items, key));
    let (lower, higher) = partition(items, key);
    quicksort(&mut items[..lower], count, key, depth - 1);
    let start = items.len() - higher;
    if start < count {
        quicksort(&mut items[start..], count - start, key, depth - 1);
    }
}

/// The middle item, or a median of three, or for long lists a median of three such medians.
fn pivot<T>(items: &[T], key: impl Fn(&T) -> f64) -> usize {
    let median = |places: [usize; 3]| {
        let [a, b, c] = places.map(|at| key(&items[at]));
        let is_monotone = if a < b { b < c } else { b > c };
        places[if is_monotone { 1 } else { 2 * usize::from((a < b) == (a < c)) }]
    };
    let (middle, last, gap) = (items.len() / 2, items.len() - 1, items.len() / 8);
    match items.len() {
        ..=7 => middle,
        8..=40 => median([0, middle, last]),
        _ => median([gap, middle, last - gap].map(|at| median([at - gap, at, at + gap]))),
    }
}

/// Parts the items around the first. Returns how many are lower, and how many higher.
fn partition<T>(items: &mut [T], key: impl Fn(&T) -> f64) -> (usize, usize) {
    let (pivot, len) = (key(&items[0]), items.len());
    // Items equal to the pivot gather at both ends, outside `unequal`.
    let (mut unequal, mut unseen) = (1..len, 1..len);
    loop {
        while !unseen.is_empty() && key(&items[unseen.start]) <= pivot {
            if key(&items[unseen.start]) == pivot {
                items.swap(unequal.start, unseen.start);
                unequal.start += 1;
            }
            unseen.start += 1;
        }
        while !unseen.is_empty() && key(&items[unseen.end - 1]) >= pivot {
            unseen.end -= 1;
            if key(&items[unseen.end]) == pivot {
                unequal.end -= 1;
                items.swap(unseen.end, unequal.end);
            }
        }
        if unseen.is_empty() {
            break;
        }
        items.swap(unseen.start, unseen.end - 1);
        unseen = unseen.start + 1..unseen.end - 1;
    }
    let (lower, higher) = (unseen.start - unequal.start, unequal.end - unseen.start);
    let (low_side, high_side) = items.split_at_mut(unseen.start);
    swap_ends(low_side, lower.min(unequal.start));
    swap_ends(high_side, higher.min(len - unequal.end));
    (lower, higher)
}

/// Exchanges the first `count` items with the last.
fn swap_ends<T>(items: &mut [T], count: usize) {
    let (front, back) = items.split_at_mut(items.len() - count);
    front[..count].swap_with_slice(back);
}
