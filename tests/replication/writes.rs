//! Random writes for a primary.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::generate::Generator;
use crate::support::{Server, encode};

/// The names of the commands that all of `servers` know as writes, and those that frame them.
pub fn common_writes(servers: &[&Server]) -> BTreeSet<String> {
    let writes_of = |server: &&Server| -> BTreeSet<_> {
        let names = server.client().call("COMMAND LIST FILTERBY ACLCAT write").texts();
        names.iter().map(|name| grammar_name(name)).collect()
    };
    let mut common = servers.iter().map(writes_of).reduce(|a, b| &a & &b).unwrap();
    common.extend(["SELECT", "MULTI", "EXEC", "DISCARD"].map(String::from));
    common
}

/// What the grammar calls a command or a subcommand of the table.
pub fn grammar_name(name: &str) -> String {
    name.split_once('|').map_or(name, |(parent, _)| parent).to_uppercase()
}

/// Sends one of the differential test's sequences, made of `commands`.
pub fn play(primary: &Server, seed: u64, commands: &BTreeSet<String>) {
    play_from(Generator::new(seed), primary, commands);
}

pub fn play_from(mut generator: Generator, primary: &Server, commands: &BTreeSet<String>) {
    let sequence = generator.sequence(200, |name| commands.contains(name));
    let mut clients = [primary.client(), primary.client()];
    for run in sequence.steps.chunk_by(|a, b| a.client == b.client) {
        let client = &mut clients[run[0].client];
        client.write(&run.iter().flat_map(|step| encode(&step.request.0)).collect::<Vec<_>>());
        run.iter().for_each(|_| drop(client.read()));
    }
}

/// Writes that show if one is lost, doubled or out of order. Each `#` becomes a random digit, and
/// each `;` starts another command.
pub const PLAIN: &[&str] = &[
    "INCR n#",
    "SADD s# m## m## m##",
    "SPOP s# 2",
    "SMOVE s# s# m##",
    "HINCRBY h# f# 1",
    "HINCRBYFLOAT h# g# 0.#",
    "RPUSH l# ##;LTRIM l# -50 -1",
    "LMOVE l# l# LEFT RIGHT",
    "ZINCRBY z# #.# m##",
    "ZUNIONSTORE z# 3 z# z# z# WEIGHTS 0.1# 0.2# 0.3#",
    "ZPOPMIN z#",
    "SUNIONSTORE s# s# s#",
    "MULTI;INCR n#;SELECT 2;INCR n#;EXEC",
    "SELECT 0",
    "SELECT 7",
    "MOVE n# 2",
];

pub const DRAWS: &[&str] =
    &["DRAWPOP s# 2 INTO s#", "DRAWPOP h# 1 INTO h#", "DRAWPOP z# 2 INTO z#"];

/// Deadlines of under 100 ms, and the writes that race with them.
pub const BRIEF_KEYS: &[&str] = &[
    "PEXPIRE n# #1",
    "PEXPIRE s# #1",
    "PEXPIRE h# #1",
    "SET n# 1 PX #1",
    "PERSIST n#",
    "PERSIST s#",
    "PERSIST h#",
    "RENAME s# s#",
    "COPY h# h#",
];

pub const BRIEF_FIELDS: &[&str] = &[
    "HPEXPIRE h# #1 FIELDS 2 f# g#",
    "HSETEX h# PX #1 FIELDS 1 f# 1",
    "HSETEX h# KEEPTTL FIELDS 1 f# 2",
    "HPERSIST h# FIELDS 2 f# g#",
    "HGETEX h# PERSIST FIELDS 1 f#",
    "HSETNX h# f# 3",
];

pub const READS: &[&str] =
    &["GET n#", "SRANDMEMBER s# 3", "HRANDFIELD h# 3", "DBSIZE", "SELECT 0", "SELECT 7"];

/// Runs `test` while each server is sent pipelines of its `forms` by a connection of its own.
pub fn under_load(loads: &[(&Server, &[&str])], seed: u64, test: impl FnOnce()) {
    /// Ends the load even if the test panics.
    struct Finish<'a>(&'a AtomicBool);
    impl Drop for Finish<'_> {
        fn drop(&mut self) {
            self.0.store(true, Relaxed);
        }
    }
    let finished = &AtomicBool::new(false);
    thread::scope(|scope| {
        for (&(server, forms), number) in loads.iter().zip(0..) {
            let (mut client, mut rng) =
                (server.client(), StdRng::seed_from_u64(seed << 8 | number));
            scope.spawn(move || {
                while !finished.load(Relaxed) {
                    client.pipeline(pipeline(forms, &mut rng).split(';'));
                    // An optimised primary would leave an unoptimised replica ever further behind.
                    thread::sleep(Duration::from_millis(2));
                }
            });
        }
        let _finish = Finish(finished);
        test();
    });
}

fn pipeline(forms: &[&str], rng: &mut StdRng) -> String {
    let chosen: Vec<_> =
        (0..rng.random_range(1..50)).map(|_| *forms.choose(rng).unwrap()).collect();
    let fill = |letter| if letter == '#' { rng.random_range('0'..='9') } else { letter };
    chosen.join(";").chars().map(fill).collect()
}

/// Adds about `kilobytes` of strings that don't compress.
pub fn fill(server: &Server, kilobytes: usize) {
    let mut rng = StdRng::seed_from_u64(0);
    let noise: String = (0..1024).map(|_| rng.random_range('0'..='z')).collect();
    server.client().pipeline((0..kilobytes).map(|key| format!("SET filler{key} {noise}")));
}
