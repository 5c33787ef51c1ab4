//! What a call of a script needs, given what is proven of that script.
//!
//! The answer is a variant of its command, whose flags say so. From there on, the call is planned
//! and routed as any other is.

use std::sync::LazyLock;

use crate::command::budget::elements_asked;
use crate::command::table::{Command, Flags, Handler, Keys, Naming, Role};
use crate::command::{COMMANDS, Session};
use crate::instance::Barriers;
use crate::resp::{OwnedRequest, Request};
use crate::script::proof::{self, Site, Word};
use crate::script::{Footprint, Script, ScriptFlags, Sha};

/// The flags in which variants differ. Bit `n` of a variant's number stands for the `n`th.
const TRAITS: [Flags; 6] = [
    Flags::WRITE.union(Flags::CONSUMES),
    Flags::DENYOOM,
    Flags::AMPLIFIES,
    Flags::BULKY.union(Flags::SLOW),
    Flags::PAUSES,
    Flags::ALL_SHARDS,
];

/// By the command's id, and then by number.
static VARIANTS: LazyLock<Vec<Vec<Command>>> = LazyLock::new(|| {
    let variant = |command: &Command, number: usize| {
        let chosen = TRAITS.iter().enumerate().filter(|(bit, _)| number >> bit & 1 == 1);
        let flags = chosen.fold(command.flags - Flags::SLOW, |all, (_, flags)| all | *flags);
        Command { flags, ..*command }
    };
    let count = |command: &Command| if command.has(Flags::SCRIPT) { 1 << TRAITS.len() } else { 0 };
    COMMANDS
        .iter()
        .map(|command| (0..count(command)).map(|n| variant(command, n)).collect())
        .collect()
});

/// The variant of a command that runs a script. Any other command stands for itself.
#[inline(never)]
pub(super) fn variant(
    command: &'static Command,
    request: Request,
    session: &Session,
) -> &'static Command {
    let Some(Handler::Script(naming)) = command.handler else { return command };
    let name = request.get(1).unwrap_or_default();
    let sha = match naming {
        Naming::Source => Some(Sha::of(name)),
        Naming::Sha => Sha::parse(name),
        // An earlier call of the batch may replace the function.
        Naming::Function => None,
    };
    let (flags, proven) = sha.and_then(|sha| known(sha, session)).unwrap_or_default();
    let writes = !(proven.only_reads
        || command.has(Flags::READONLY)
        || flags.contains(ScriptFlags::NO_WRITES)
        || session.instance.barriers().contains(Barriers::REPLICA));
    // Only the session can tell what its calls may do otherwise.
    let pauses = !(proven.is_brief && session.is_unhindered());
    let traits = [
        writes,
        writes && !session.out_of_memory,
        writes && session.config.maxmemory > 0,
        pauses || !proven.is_modest,
        pauses,
        !proven.keeps_to_keys || pauses && command.keys.of(request).next().is_none(),
    ];
    &VARIANTS[command.id]
        [traits.iter().rev().fold(0, |number, &has| number << 1 | usize::from(has))]
}

/// A script that isn't in the cache has not been compiled, and so can't be read yet.
fn known(sha: Sha, session: &Session) -> Option<(ScriptFlags, Footprint)> {
    let about = |script: &Script, footprint| (script.flags.unwrap_or_default(), footprint);
    let found = session.instance.scripts.cache.with(sha, |script| {
        script
            .footprint
            .get()
            .map(|&footprint| about(script, footprint))
            .ok_or_else(|| script.clone())
    })?;
    Some(found.unwrap_or_else(|unread| {
        about(&unread, *unread.footprint.get_or_init(|| footprint_of(unread.code())))
    }))
}

pub(super) fn footprint_of(code: &[u8]) -> Footprint {
    /// Nobody can kill a brief script, so it should take no longer than a few commands do.
    const MOST_LARGE_CALLS: usize = 4;
    let Some(reading) = proof::read(code) else { return Footprint::default() };
    let mut all = Footprint {
        keeps_to_keys: true,
        is_brief: reading.is_straight,
        only_reads: true,
        is_modest: true,
    };
    let mut large_calls = 0;
    for one in reading.calls.iter().map(|site| footprint_of_site(site).unwrap_or_default()) {
        all.keeps_to_keys &= one.keeps_to_keys;
        large_calls += usize::from(!one.is_modest);
        all.is_brief &= one.is_brief && large_calls <= MOST_LARGE_CALLS;
        all.only_reads &= one.only_reads;
        all.is_modest &= one.is_modest;
    }
    all
}

/// Asks the command table about a request with stand-ins for the words that aren't known.
fn footprint_of_site(Site { words, rest }: &Site) -> Option<Footprint> {
    /// No literal has a NUL.
    const KEY: &str = "\0";
    /// As a count, it is a large one.
    const UNKNOWN: &str = "1000000";
    const MODEST: usize = 128;
    /// More than any command has words before its last key's place, or between two keys.
    const REST: usize = 4;

    let spelt = words.iter().chain(rest.iter().cycle().take(REST)).map(|word| match word {
        Word::Literal(text) => text,
        Word::Key => KEY,
        Word::Unknown => UNKNOWN,
    });
    let request: OwnedRequest = spelt.collect();
    let (request, command) = (request.as_request(), COMMANDS.find(request.as_request()).ok()?);
    let are_places_known = match command.keys {
        Keys::None | Keys::Range { .. } => true,
        Keys::Counted { count_at, step, .. } => {
            let count =
                request.get(count_at).and_then(|count| str::from_utf8(count).ok()?.parse().ok());
            rest.is_none()
                && count.is_some_and(|count: usize| {
                    count.saturating_mul(step) < words.len().saturating_sub(count_at)
                })
        }
        Keys::FirstAnd(_) | Keys::FirstAndOptions(_) => {
            rest.is_none() && !words.iter().skip(3).any(|word| *word == Word::Unknown)
        }
        // A key's name could be taken for an option, and move the others.
        Keys::Found { .. } => false,
    };
    // Any word that isn't known could be the option.
    let may_read_any = command.reads_any_key.is_some()
        && (words.iter().skip(2).any(|word| !matches!(word, Word::Literal(_)))
            || command.needs_all_shards(request));
    let keeps_to_keys = are_places_known
        && !may_read_any
        && !command.has(Flags::ALL_SHARDS | Flags::VISITS_SHARDS | Flags::BLOCKING)
        && command.keys.of(request).all(|key| key == KEY.as_bytes());
    Some(Footprint {
        keeps_to_keys,
        is_brief: keeps_to_keys && !command.needs_session() && command.role != Role::Publish,
        only_reads: !command.has(Flags::WRITE),
        is_modest: !command.has(Flags::SLOW) && elements_asked(command, request) <= MODEST,
    })
}
