//! The parts of a stream beside naive models, across the boundaries of chunks and blocks.

use std::collections::{BTreeMap, BTreeSet};

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::ordered::{CHUNK, Ordered};
use super::*;
use crate::store::listpack::Element;

fn id(number: u64) -> StreamId {
    StreamId::new(number / 3, number % 3)
}

#[test]
fn an_ordered_index_agrees_with_a_btree_and_leaves_its_copies_alone() {
    for seed in 0..8 {
        let mut rng = StdRng::seed_from_u64(seed);
        let (mut ordered, mut model) = (Ordered::default(), BTreeSet::new());
        let span = [3, CHUNK + 1, 2 * CHUNK, 8 * CHUNK][seed as usize % 4] as u64;
        for adds_in_10 in [9, 5, 1, 10, 0] {
            let copy = (ordered.clone(), model.clone(), ordered.heap_bytes());
            for step in 0..3 * span {
                let key = id(if seed < 4 { rng.random_range(0..span) } else { step % span });
                if rng.random_ratio(adds_in_10, 10) {
                    assert_eq!(ordered.insert(key), model.insert(key), "seed {seed}");
                } else {
                    assert_eq!(ordered.remove(&key), model.take(&key), "seed {seed}");
                }
                let key = id(rng.random_range(0..=span));
                assert!(
                    ordered.up_from(&key).take(3).eq(model.range(key..).take(3)),
                    "seed {seed}"
                );
                let below = model.range(..=key).rev();
                assert!(ordered.down_from(&key).take(3).eq(below.take(3)), "seed {seed}");
            }
            assert!(ordered.iter().eq(&model) && ordered.len() == model.len(), "seed {seed}");
            assert!(copy.0.iter().eq(&copy.1) && copy.0.heap_bytes() == copy.2, "seed {seed}");
        }
        while ordered.pop_first().is_some() {}
        assert!(ordered.heap_bytes() <= 32, "seed {seed}");
    }
}

type Model = BTreeMap<StreamId, Vec<String>>;

fn spelled(entry: Entry) -> (StreamId, Vec<String>) {
    let spell = |string| match string {
        Element::Integer(number) => number.to_string(),
        Element::Bytes(bytes) => String::from_utf8(bytes.into()).unwrap(),
    };
    (entry.id, entry.strings().map(spell).collect())
}

fn random_fields(rng: &mut StdRng) -> Vec<String> {
    let value = match rng.random_range(0..3) {
        0 => "x".repeat([0, 63, 64, 126, 4095, 4096][rng.random_range(0..6)]),
        _ => (rng.random::<i64>() >> rng.random_range(0..64)).to_string(),
    };
    let names = [&["f"][..], &["f"], &["7"], &["f", "g"]][rng.random_range(0..4)];
    names.iter().flat_map(|name| [name.to_string(), value.clone()]).collect()
}

fn trim_both(stream: &mut Stream, model: &mut Model, trim: Trim) {
    let asked = match trim.threshold {
        Threshold::MaxLen(len) => model.len().saturating_sub(len),
        Threshold::MinId(id) => model.range(..id).count(),
    };
    let removed = stream.trim(trim).0;
    assert!(removed == asked || trim.is_approximate && removed < asked);
    (0..removed).for_each(|_| _ = model.pop_first());
}

#[test]
fn entries_agree_with_a_btree_at_every_size_of_block() {
    for (seed, (entries, bytes)) in (0..).zip([(1, 0), (2, 0), (100, 4096), (0, 200), (0, 0)]) {
        println!("seed {seed}");
        let (mut rng, limits) = (StdRng::seed_from_u64(seed), BlockLimits { entries, bytes });
        let (mut stream, mut model, mut last) = (Stream::default(), Model::new(), 0);
        for _ in 0..1000 {
            let some_id = id(rng.random_range(0..=last + 1));
            match rng.random_range(0..100) {
                0..70 => {
                    last += rng.random_range(1..3);
                    let fields = random_fields(&mut rng);
                    let pairs =
                        fields.chunks(2).map(|pair| (pair[0].as_bytes(), pair[1].as_bytes()));
                    stream.log.add(id(last), pairs, limits);
                    model.insert(id(last), fields);
                }
                70..99 => assert_eq!(stream.log.delete(some_id), model.remove(&some_id).is_some()),
                _ => {
                    let len = Threshold::MaxLen(rng.random_range(0..400));
                    let threshold = if rng.random() { len } else { Threshold::MinId(some_id) };
                    let (is_approximate, references) = (rng.random(), References::Keep);
                    let trim = Trim { threshold, is_approximate, limit: usize::MAX, references };
                    trim_both(&mut stream, &mut model, trim);
                }
            }
            let (log, owned) =
                (&stream.log, |(id, fields): (&StreamId, &Vec<_>)| (*id, fields.clone()));
            assert_eq!(log.len(), model.len());
            assert_eq!(log.first_id(), model.keys().next().copied().unwrap_or_default());
            assert_eq!(log.get(some_id).is_some(), model.contains_key(&some_id));
            let (above, below) = (model.range(some_id..), model.range(..=some_id).rev());
            assert!(log.up_from(some_id).map(spelled).take(3).eq(above.take(3).map(owned)));
            assert!(log.down_from(some_id).map(spelled).take(3).eq(below.take(3).map(owned)));
        }

        let mut copy = Log::default();
        for block in stream.log.blocks().iter() {
            let mut listpack = Vec::new();
            block.write_listpack(&mut listpack);
            assert!(
                copy.entries.push_block(Block::from_listpack(block.base(), &listpack).unwrap())
            );
        }
        assert!(copy.up_from(StreamId::ZERO).map(spelled).eq(model));
    }
}

#[test]
fn a_group_lists_each_pending_entry_by_id_by_time_and_with_its_consumer() {
    let (mut rng, mut group) = (StdRng::seed_from_u64(1), Group::new(b"g", StreamId::ZERO, None));
    // In the order of their deliveries, each with its consumer and its time.
    let mut model: Vec<(StreamId, Option<Name>, i64)> = Vec::new();
    for step in 0..4000 {
        let entry = id(rng.random_range(0..3 * CHUNK as u64));
        let (name, at) = (group.see(&[rng.random_range(0..3)], 0).0, rng.random_range(0..5));
        let was_pending = model.extract_if(.., |pending| pending.0 == entry).count() > 0;
        match rng.random_range(0..10) {
            0..2 => assert_eq!(group.acknowledge(entry), was_pending),
            2 => {
                group.release(entry, 1);
                model.push((entry, None, -1));
            }
            _ => {
                group.assign(entry, &name, at, 1);
                model.push((entry, Some(name.clone()), at));
            }
        }
        if step % 200 == 199 {
            let own = model.extract_if(.., |pending| pending.1.as_ref() == Some(&name)).count();
            assert_eq!(group.remove_consumer(&name), Some(own));
            model.sort_by_key(|pending| pending.2);
            let listed = group.by_delivery().map(|pending| (pending.id, &pending.consumer));
            assert!(listed.eq(model.iter().map(|pending| (pending.0, &pending.1))));
            let owned: usize = group.consumers().iter().map(|it| it.pending.len()).sum();
            assert_eq!([owned + group.released(), group.pending().len()], [model.len(); 2]);
        }
    }
}
