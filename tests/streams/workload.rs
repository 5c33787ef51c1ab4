//! A seeded run of commands that mostly work, and whose effect doesn't depend on the clock.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::support::Program;

/// Ids lie in the year 2096, so that `*` only counts up, and no producer's message expires.
const FAR: u64 = 4_000_000_000_000;
pub const KEYS: [&str; 2] = ["events", "jobs"];

/// In a line, a word in lower case stands for an argument, and `a|b` for one of those.
const COMMON: &[&str] = &[
    "XADD key * fields",
    "XADD key * fields",
    "XADD key * fields",
    "XADD key * fields",
    "XADD key * fields",
    "XADD key MAXLEN ~|= length * fields",
    "XTRIM key MAXLEN ~ length LIMIT few",
    "XTRIM key MINID ~|= old",
    "XDEL key id id",
    "XREADGROUP GROUP group consumer COUNT few STREAMS key >",
    "XREADGROUP GROUP group consumer COUNT few STREAMS key >",
    "XREADGROUP GROUP group consumer COUNT few NOACK STREAMS key >",
    "XREADGROUP GROUP group consumer COUNT few STREAMS key 0|id",
    "XACK key group id id id",
    "XCLAIM key group consumer 0|1000000 id id JUSTID|FORCE",
    "XCLAIM key group consumer 0 id IDLE 5000000 RETRYCOUNT few LASTID old",
    "XAUTOCLAIM key group consumer 0|1000000 -|id COUNT few",
    "XGROUP CREATE key group 0|$|id",
    "XGROUP SETID key group 0|$|id",
    "XGROUP CREATECONSUMER key group consumer",
    "XRANGE key id + COUNT few",
    "XREVRANGE key id|+ old",
    "XREAD COUNT few STREAMS events jobs id id",
    "XPENDING key group",
    "XPENDING key group IDLE 0|1000000 - + 5 consumer",
    "XINFO GROUPS|STREAM key",
];
const RARE: &[&str] = &[
    "XGROUP DELCONSUMER key group consumer",
    "XGROUP DESTROY key group",
    "XSETID key id ENTRIESADDED 100000",
    "XTRIM key MAXLEN 0",
];
/// Redis 8's, of which tombola's records need nothing new.
const TRANSLATED: &[&str] = &[
    "XDELEX key references IDS 2 id id",
    "XACKDEL key group references IDS 3 id id id",
    "XREADGROUP GROUP group consumer COUNT few CLAIM 0|1000000 STREAMS key >",
    "XREADGROUP GROUP group consumer MAXCOUNT few MAXSIZE 150 STREAMS events jobs > >",
];
const LATEST: &[&str] = &[
    "XADD key IDMP consumer few * fields",
    "XADD key IDMPAUTO consumer MAXLEN length * f few",
    "XADD key references MAXLEN ~|= length * fields",
    "XTRIM key MAXLEN ~|= few|length ACKED",
    "XTRIM key MINID ~|= old references",
    "XNACK key group SILENT|FAIL|FATAL IDS 2 id id",
    "XNACK key group SILENT|FAIL IDS 1 id FORCE",
    "XIDMPRECORD key consumer few id",
];

pub struct Workload {
    rng: StdRng,
    lines: Vec<&'static str>,
    rare: Vec<&'static str>,
    /// About how many entries each stream has been given.
    added: [u64; 2],
    key: usize,
}

impl Workload {
    /// With the commands that `primary` has, as long as `replica` can follow them.
    pub fn new(primary: Program, replica: Program) -> Self {
        let seed = std::env::var("STREAMS_SEED").map_or(1, |seed| seed.parse().unwrap());
        println!("STREAMS_SEED={seed}");
        let is_latest = |program| matches!(program, Program::Tombola | Program::Redis8);
        let (mut lines, mut rare) = (COMMON.to_vec(), RARE.to_vec());
        if is_latest(primary) {
            lines.extend(TRANSLATED);
        }
        if is_latest(primary) && is_latest(replica) {
            lines.extend(LATEST);
            rare.push("XCFGSET key IDMP-MAXSIZE few");
        }
        Self { rng: StdRng::seed_from_u64(seed), lines, rare, added: [0; 2], key: 0 }
    }

    /// The next `count` commands, after those that make sure of the streams.
    pub fn take(&mut self, count: usize) -> Vec<String> {
        let mut commands = Vec::from(KEYS.map(|key| format!("XADD {key} {FAR}-* f v")));
        self.added = self.added.map(|added| added + 1);
        for _ in 0..count {
            let lines = if self.rng.random_ratio(1, 60) { &self.rare } else { &self.lines };
            let line = *lines.choose(&mut self.rng).unwrap();
            self.key = self.rng.random_range(0..KEYS.len());
            // Half of those with `IDMP` are duplicates.
            let adds = line.starts_with("XADD") && (!line.contains("IDMP") || self.rng.random());
            self.added[self.key] += u64::from(adds);
            let words: Vec<_> = line.split(' ').map(|word| self.expand(word)).collect();
            commands.push(words.join(" "));
        }
        commands
    }

    fn expand(&mut self, word: &str) -> String {
        let (rng, added) = (&mut self.rng, self.added[self.key]);
        let pick = |words: &str, rng: &mut StdRng| {
            Vec::from_iter(words.split('|')).choose(rng).unwrap().to_string()
        };
        match pick(word, rng).as_str() {
            "key" => KEYS[self.key].into(),
            "group" => pick("g1|g1|g2", rng),
            "consumer" => pick("ann|bob|cy", rng),
            "references" => pick("KEEPREF|DELREF|ACKED", rng),
            "few" => rng.random_range(1..7).to_string(),
            "length" => rng.random_range(10..40).to_string(),
            "id" => format!("{FAR}-{}", added.saturating_sub(rng.random_range(0..25))),
            "old" => format!("{FAR}-{}", added.saturating_sub(rng.random_range(10..50))),
            "fields" => {
                let number = rng.random::<i64>() >> rng.random_range(0..64);
                let text = "x".repeat(rng.random_range(1..100));
                pick(&format!("f {number}|f {number}|f {text}|g 1 h {number}"), rng)
            }
            word => word.into(),
        }
    }
}
