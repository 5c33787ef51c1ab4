//! Random sequences of commands get the same replies from tombola as from Redis 8.10, which is the
//! reference, and as from Valkey 9, and leave the same data. Every other one also
//! causes the same keyspace notifications as in Redis.
//!
//! | variable | meaning | default |
//! |---|---|---|
//! | `DIFF_SEED` | the first sequence's seed; the next has the next number | 1 |
//! | `DIFF_SEQUENCES` | how many sequences each test plays | 150 |
//! | `DIFF_LENGTH` | the steps in a sequence | 200 |
//! | `DIFF_COMMANDS` | names between commas; `Z*` is a prefix, `-ZADD` leaves out | all |
//! | `DIFF_ALL` | if set, report every distinct disagreement instead of the first | unset |

mod agreement;
mod boundaries;
mod changes;
mod docs;
mod exceptions;
mod families;
mod generate;
mod grammar;
mod notifications;
mod pair;
mod request;
mod scripts;
mod shrink;
#[path = "../support/mod.rs"]
mod support;
mod table;
mod vigilance;
mod words;

use std::collections::BTreeSet;
use std::env;

use self::generate::Generator;
use self::pair::Pair;
use self::request::Sequence;
use self::support::Program;

#[test]
fn one_shard_agrees_with_redis() {
    agrees_with(Program::Redis8, "1", false);
}

#[test]
fn several_shards_agree_with_redis() {
    agrees_with(Program::Redis8, "4", false);
}

#[test]
fn commands_in_scripts_agree_with_redis() {
    agrees_with(Program::Redis8, "4", true);
}

#[test]
fn several_shards_agree_with_valkey() {
    agrees_with(Program::Valkey, "4", false);
}

fn agrees_with(peer: Program, shards: &'static str, scripted: bool) {
    let (first, length) = (number("DIFF_SEED", 1), number("DIFF_LENGTH", 200));
    let commands = env::var("DIFF_COMMANDS").unwrap_or_default().to_uppercase();
    let mut pair = Pair::start(peer, shards);
    // A command that the table lacks fails a test in `table`.
    let table = pair.commands();
    let chosen = |name: &str| {
        let in_table = name.to_lowercase();
        is_chosen(&commands, name)
            && table.contains(&in_table)
            && !exceptions::lacks(peer, &in_table)
    };
    let mut kinds = BTreeSet::new();
    for seed in (first..).take(number("DIFF_SEQUENCES", 150)) {
        let sequence = Generator::against(peer, seed as u64).sequence(length, chosen);
        let mut sequence = Sequence { scripted, ..sequence };
        if peer == Program::Redis8 && seed % 2 == 0 {
            notifications::switch_on(&mut sequence);
        }
        for found in pair.play(&sequence) {
            if kinds.insert(found.kind()) {
                println!("\nDIFF_SEED={seed}, --shards {shards}, against {peer:?}");
                report(&mut pair, &sequence, found);
            }
            assert!(env::var_os("DIFF_ALL").is_some(), "tombola and {peer:?} disagree");
        }
    }
    assert!(kinds.is_empty(), "tombola and {peer:?} disagree in {} ways", kinds.len());
}

fn report(pair: &mut Pair, sequence: &Sequence, mut found: pair::Disagreement) {
    let kind = found.kind();
    let short = shrink::shrink(sequence.clone(), |shorter| {
        // Dropping a word can make a request wait for ever, or ask for endless members.
        let again = shorter
            .steps
            .iter()
            .all(|step| generate::may_be_sent_to(pair.program, &step.request))
            .then(|| pair.play(shorter).into_iter().find(|again| again.kind() == kind));
        again.flatten().map(|again| found = again).is_some()
    });
    println!("{short}{found}");
}

fn number(variable: &str, default: usize) -> usize {
    env::var(variable).map_or(default, |text| text.parse().expect(variable))
}

fn is_chosen(commands: &str, name: &str) -> bool {
    let matches = |pattern: &str| {
        pattern.strip_suffix('*').map_or(pattern == name, |prefix| name.starts_with(prefix))
    };
    let (left_out, named): (Vec<_>, Vec<_>) =
        commands.split_terminator(',').partition(|pattern| pattern.starts_with('-'));
    (named.is_empty() || named.into_iter().any(matches))
        && !left_out.iter().any(|pattern| matches(&pattern[1..]))
}
