//! Deleting entries by id. All of it is recorded as `XACK` and `XDEL`.

use super::ids::{self, Ids};
use super::trim::references_named;
use crate::command::prelude::*;
use crate::store::stream::{Name, References, Stream, StreamId};

/// What the reply says of each id.
const MISSING: i64 = -1;
const DELETED: i64 = 1;
const STILL_NEEDED: i64 = 2;

/// `XDEL key id [id ...]`. O(ids × log n).
pub fn xdel(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let mut deleted = 0;
    if let Some(mut stream) = cx.keys.edit::<Stream>(args.key()?)? {
        deleted = ids::parse_all(args)?.into_iter().filter(|&id| stream.log.delete(id)).count();
        stream.changed(deleted);
        stream.notify("xdel");
    }
    reply.count(deleted);
    Ok(())
}

/// Reads `[KEEPREF | DELREF | ACKED] IDS numids id [id ...]`.
fn parse_options(mut args: Args) -> Result<(References, Args), Error> {
    let (mut references, mut ids) = (None, None);
    while let Some(option) = args.keyword() {
        match references_named(&option) {
            named @ Some(_) if references.is_none() => references = named,
            _ if option.as_bytes() == b"IDS" && !args.is_empty() => {
                let count =
                    args.at_least(1, Error::new("ERR Number of IDs must be a positive integer"))?;
                ids = Some(args.take(count).ok_or(Error::new(
                    "ERR The `numids` parameter must match the number of arguments",
                ))?);
            }
            _ => return Err(Error::SYNTAX),
        }
    }
    Ok((references.unwrap_or_default(), ids.ok_or(Error::new("ERR IDS option is required"))?))
}

#[derive(Default)]
struct Removals {
    acknowledged: Vec<(Name, StreamId)>,
    deleted: Ids,
}

impl Removals {
    fn len(&self) -> usize {
        self.acknowledged.len() + self.deleted.len()
    }

    /// Deletes an entry if `references` allow that, and says what has become of it.
    fn delete(&mut self, stream: &mut Stream, id: StreamId, references: References) -> i64 {
        match references {
            References::Respect if stream.groups.need(id) => return STILL_NEEDED,
            References::Delete => {
                self.acknowledged.extend(stream.groups.forget(id).into_iter().map(|it| (it, id)));
            }
            _ => {}
        }
        if !stream.log.delete(id) {
            return MISSING;
        }
        self.deleted.push(id);
        DELETED
    }
}

/// Replies with what `remove` makes of each id.
fn remove_each(
    cx: &mut Context,
    (key, ids): (&[u8], Args),
    reply: &mut Reply,
    mut remove: impl FnMut(&mut Removals, &mut Stream, StreamId) -> i64,
) -> Result<(), Error> {
    let (ids, mut removals) = (ids::parse_all(ids)?, Removals::default());
    let mut stream = cx.keys.edit_or_create::<Stream>(key)?;
    reply.array(ids.len());
    let mut changed = 0;
    for id in ids {
        let before = removals.len();
        reply.integer(remove(&mut removals, &mut stream, id));
        changed += usize::from(removals.len() > before);
    }
    let Removals { mut acknowledged, deleted } = removals;
    stream.changed(changed);
    if deleted.is_empty() {
        stream.keep_quiet();
    } else {
        stream.notify("xdel");
    }
    drop(stream);
    acknowledged.sort_unstable();
    for run in acknowledged.chunk_by(|a, b| a.0 == b.0) {
        cx.keys.record(&[b"XACK", key, &run[0].0], run.iter().map(|(_, id)| id.text()));
    }
    if !deleted.is_empty() {
        cx.keys.record(&[b"XDEL", key], deleted.iter().map(|id| id.text()));
    }
    Ok(())
}

fn all_missing(ids: Args, reply: &mut Reply) -> Result<(), Error> {
    reply.array(ids.len());
    (0..ids.len()).for_each(|_| reply.integer(MISSING));
    Ok(())
}

/// `XDELEX key [KEEPREF | DELREF | ACKED] IDS numids id [id ...]`. O(ids × groups × log n).
pub fn xdelex(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let key = args.key()?;
    let exists = cx.keys.inspect::<Stream>(key)?.is_some();
    let (references, ids) = parse_options(args)?;
    if !exists {
        return all_missing(ids, reply);
    }
    remove_each(cx, (key, ids), reply, |removals, stream, id| {
        removals.delete(stream, id, references)
    })
}

/// `XACKDEL key group [KEEPREF | DELREF | ACKED] IDS numids id [id ...]`. O(ids × groups × log n).
pub fn xackdel(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (key, group) = (args.key()?, args.bytes()?);
    let group = cx.keys.read::<Stream>(key)?.and_then(|stream| stream.groups.get(group));
    let (references, ids) = parse_options(args)?;
    let Some(name) = group.map(|group| group.name().clone()) else {
        return all_missing(ids, reply);
    };
    remove_each(cx, (key, ids), reply, |removals, stream, id| {
        if !stream.groups.edit(&name).is_some_and(|mut group| group.acknowledge(id)) {
            return MISSING;
        }
        removals.acknowledged.push((name.clone(), id));
        // An entry that was pending counts as deleted even if it had been before.
        removals.delete(stream, id, references).max(DELETED)
    })
}
