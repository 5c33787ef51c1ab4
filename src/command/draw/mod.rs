//! The draws that Redis lacks: by weight, by score, by seed, without some members, into another key
//! or a lease, and of many keys.
//! `docs/draw.md` describes them.

mod candidates;
mod drawn;
mod except;
mod keys;
mod lease;
mod options;
mod pool;
mod pop;
mod seeded;
#[cfg(test)]
mod tests;

use self::except::Excluded;
use self::options::{Options, Verb, lacks, other_keys};
use self::pool::Pool;
use crate::command::prelude::*;

/// A rule that withholds any of these types withholds the commands that work on all three.
const COLLECTIONS: Category = Category::SET.union(Category::HASH).union(Category::SORTEDSET);

pub const FAMILY: Family = Family {
    group: "draw",
    category: Category::empty(),
    commands: &[
        Command::read("draw", -3, draw)
            .with(Flags::COUNTED)
            .category(COLLECTIONS)
            .keys(Keys::FirstAndOptions(|request| other_keys(Verb::Draw, request)))
            // With one key, it can read that on any worker.
            .narrows(|request| lacks(request, b"EXCEPT"), |draw| draw.keys(Keys::FIRST))
            // A seed makes it look at every member.
            .quick_if(|request| lacks(request, b"SEED"))
            .doc(
                "key count [WEIGHTED] [BYSCORE min max] [EXCEPT other-key] [SEED text [OFFSET n]] \
                 [WITHVALUES]",
                "Draws from a set, a hash or a sorted set: uniformly, by weight or by a seed.",
            ),
        Command::session("drawkeys", -2, keys::drawkeys)
            .with(Flags::READONLY)
            .with(Flags::ALL_SHARDS)
            .with(Flags::BULKY)
            .category(Category::KEYSPACE)
            .doc(
                "count [MATCH pattern] [TYPE type]",
                "Draws keys uniformly: distinct ones, or with repeats if the count is negative.",
            ),
        Command::write("drawpop", -3, pop::drawpop)
            .with(Flags::CONSUMES.union(Flags::COUNTED).union(Flags::ALONE))
            .category(COLLECTIONS)
            .keys(Keys::FirstAndOptions(|request| other_keys(Verb::Pop, request)))
            .access_by_key(Access::READ_DELETE, Access::READ_UPDATE)
            // If it can't wait, it can share a batch.
            .narrows(
                |request| lacks(request, b"BLOCK"),
                |pop| Command { flags: pop.flags - Flags::ALONE, ..pop },
            )
            .quick_if(|request| lacks(request, b"SEED"))
            .doc(
                "key count [WEIGHTED] [BYSCORE min max] [EXCEPT other-key] [SEED text] [WITHVALUES] \
                 [INTO destination | LEASE leases milliseconds] [BLOCK milliseconds]",
                "Draws distinct members, and removes, moves or leases them. It can wait for some.",
            ),
    ],
};

/// `DRAW key count [option ...]`. O(count), times log n by weight or score. A seed makes it O(n).
fn draw(cx: &mut Context, args: Args, reply: &mut Reply) -> Result<(), Error> {
    let (options, clock) = (Options::parse(Verb::Draw, args)?, cx.keys.clock);
    let (value, excluded) = match options.except {
        None => (cx.keys.get(options.key), Excluded::default()),
        Some(other) => {
            cx.keys.get(options.key);
            cx.keys.get(other.key);
            (cx.keys.revisit(options.key), Excluded::of(cx.keys.revisit(other.key), clock)?)
        }
    };
    let Some(value) = value else {
        reply.array(0);
        return Ok(());
    };
    let pool = Pool::new(value, &options, clock)?;
    pool.draw(
        options.draw,
        &excluded,
        cx.sampler,
        &mut pool.listing(cx.config.max_reply_size, reply),
    )
}
