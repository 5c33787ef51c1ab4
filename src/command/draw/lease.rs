//! Leases: a sorted set of the members that are being worked on, each scored by the time at which it
//! may be handed out again.

use super::except::Excluded;
use crate::command::Error;
use crate::store::sorted_set::score_of;
use crate::store::table::Records;
use crate::store::{Keyspace, Millis, Record, SortedSet, Typed, Value, WrongType};

/// The leases in the value of the key after `LEASE`.
pub fn of(value: Option<&Value>) -> Result<Option<&SortedSet>, Error> {
    let misfit = Error::new("WRONGTYPE LEASE needs a sorted set for its leases");
    value.map(|value| SortedSet::of(value).ok_or(misfit)).transpose()
}

fn count_ended(leases: &SortedSet, now: Millis) -> usize {
    leases.count_scores(|end| end <= now as f64)
}

/// The leases that have ended, oldest first. O(log n), and O(1) for each that is looked at.
pub fn ended<'a>(
    leases: &'a SortedSet,
    now: Millis,
    excluded: &Excluded,
) -> impl Iterator<Item = Record<'a>> {
    leases.range(0..count_ended(leases, now)).filter(|lease| !excluded.contains(lease.key()))
}

/// When the next lease ends that hasn't yet. O(log n).
pub fn next_end(leases: &SortedSet, now: Millis) -> Option<Millis> {
    let next = leases.range(count_ended(leases, now)..leases.len()).next()?;
    Some(score_of(next).ceil() as Millis)
}

/// Gives `members` leases that last until `end`. O(members · log n).
pub fn grant(
    keys: &mut Keyspace,
    key: &[u8],
    members: [&Records; 2],
    end: Millis,
) -> Result<(), WrongType> {
    let members = members.into_iter().flat_map(Records::iter).map(Record::key);
    let mut leases = keys.edit_or_create::<SortedSet>(key)?;
    let granted = members.clone().inspect(|member| _ = leases.insert(member, end as f64)).count();
    leases.changed(granted);
    leases.notify("zadd");
    drop(leases);
    if keys.effects.is_recording() {
        let end = end.to_string();
        keys.record(&[b"ZADD", key], Vec::from_iter(members.flat_map(|one| [end.as_bytes(), one])));
    }
    Ok(())
}
