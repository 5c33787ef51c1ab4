//! Tries a primary's transaction on scratch data first, since nothing that has run can be undone.
//!
//! The scratch data has copies of the small values that the transaction names, and for each large
//! one a stand-in of its type. Only if that fails is it tried again, with copies of them all.

use ahash::AHashMap;

use crate::acl::Category;
use crate::command::table::{Command, Flags, Role};
use crate::command::{Context, Error};
use crate::resp::number::parse_integer;
use crate::resp::{Reply, Request};
use crate::store::list::End;
use crate::store::sorted_set::score_of;
use crate::store::stream::Group;
use crate::store::{
    Effects, Hash, Keyspace, Kind, List, Placement, Set, ShardId, SortedSet, Store, Str, Stream,
    Typed, Value,
};

/// Values up to this size are copied at once.
const SMALL_VALUE: usize = 512;

/// The scratch data, which is empty between transactions.
#[derive(Default)]
pub(super) struct Stage(Option<(Box<Store>, Placement)>);

type Failure<'r> = (Request<'r>, Error);

impl Stage {
    /// Fails with the request that would fail, if the transaction ran in `cx`.
    pub fn rehearse<'r>(
        &mut self,
        transaction: impl Iterator<Item = (&'static Command, Request<'r>)> + Clone,
        cx: &mut Context,
    ) -> Result<(), Failure<'r>> {
        // The libraries of functions have no scratch copy.
        let calls = transaction.filter(|(command, _)| {
            command.has(Flags::WRITE) && !command.categories.contains(Category::SCRIPTING)
                || command.role == Role::Select
        });
        // A command that fails changes nothing itself.
        if calls.clone().nth(1).is_none() {
            return Ok(());
        }
        self.run(calls.clone(), cx, false).or_else(|_| self.run(calls, cx, true))
    }

    fn run<'r>(
        &mut self,
        mut calls: impl Iterator<Item = (&'static Command, Request<'r>)> + Clone,
        real: &mut Context,
        is_exact: bool,
    ) -> Result<(), Failure<'r>> {
        let databases = real.config.databases;
        let (store, placement) = self.0.get_or_insert_with(|| {
            (Box::new(Store::new(ShardId::new(0), databases)), Placement::new(1))
        });
        let (selected, mut effects) = (real.keys.db, Effects::default());
        let mut keys = Keyspace::new(
            std::slice::from_mut(store),
            placement,
            selected,
            real.keys.clock,
            &mut effects,
        );
        let (mut db, mut values) = (selected, AHashMap::new());
        for (command, request) in calls.clone() {
            if command.role == Role::Select {
                db = real.database(request.get(1).unwrap_or_default()).unwrap_or(db);
            }
            // `SWAPDB` and `MOVE` can bring a key in from any database.
            let sources = if is_exact { 0..databases } else { db..db + 1 };
            for (key, db) in
                command.keys.of(request).flat_map(|key| sources.clone().map(move |db| (key, db)))
            {
                real.keys.db = db;
                let Some(value) = real.keys.peek(key) else { continue };
                let entry = values.entry((db, key));
                if is_exact || value.heap_bytes() <= SMALL_VALUE {
                    entry.or_insert_with(|| value.clone());
                } else {
                    widen(entry.or_insert_with(|| stand_in(value.kind())), value, command, request);
                }
            }
        }
        for ((db, key), value) in values {
            keys.db = db;
            keys.set(key, value, None.into());
        }
        (keys.db, real.keys.db) = (selected, selected);
        let (mut cx, mut reply) =
            (Context::new(keys, real.sampler, real.config, real.meter.clone()), Reply::default());
        cx.on_stand_ins = !is_exact;
        let result = calls.try_for_each(|(command, request)| {
            cx.replay(command, request, &mut reply).map_err(|error| (request, error))
        });
        let used: Vec<_> = cx.keys.stores[0].occupied().map(|(db, _)| db).collect();
        used.into_iter().for_each(|db| cx.keys.flush(db));
        result
    }
}

fn stand_in(kind: Kind) -> Value {
    match kind {
        Kind::Str => Str::from_slice(b"no number").into(),
        Kind::Set => Set::default().into(),
        Kind::Hash => Hash::default().into(),
        Kind::List => List::default().into(),
        Kind::SortedSet => SortedSet::default().into(),
        Kind::Stream => Stream::default().into(),
    }
}

/// Gives a stand-in some element, and all of the `real` value that a request may fail on: the
/// fields and members that it names, the extreme scores, a list's length up to its index, and a
/// stream's last id with the group that it names.
fn widen(stand_in: &mut Value, real: &Value, command: &Command, request: Request) {
    let named = real.table().into_iter().flat_map(|table| {
        let positions = request.iter().skip(2).filter_map(|name| table.find(name));
        let ranked = SortedSet::of(real).into_iter();
        let ends = ranked.flat_map(|set| [set.position(0), set.position(set.len() - 1)]);
        positions.chain(ends).chain([0]).map(|position| table.get(position))
    });
    match stand_in {
        Value::Str(_) => {}
        Value::Set(set) => named.for_each(|record| _ = set.add(record.key())),
        Value::Hash(hash) => named.for_each(|record| _ = hash.update(record.key(), record.value())),
        Value::SortedSet(sorted) => {
            named.for_each(|record| _ = sorted.insert(record.key(), score_of(record)))
        }
        Value::Stream(stream) => {
            let Some(real) = Stream::of(real) else { return };
            stream.log.last_id = real.log.last_id;
            let name = request.get(command.name_words + 1);
            if let Some(group) = name.and_then(|name| real.groups.get(name)) {
                stream.groups.add(Group::new(group.name(), group.last_delivered, None));
            }
        }
        Value::List(list) => {
            // What is fast works at the ends, and takes no index.
            let index =
                request.get(2).and_then(parse_integer).filter(|_| !command.has(Flags::FAST));
            let len = index.map_or(1, |index| index.unsigned_abs() as usize + 1);
            (list.len()..len.min(real.elements())).for_each(|_| list.push(End::Back, b""));
        }
    }
}
