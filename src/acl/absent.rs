//! The commands of Redis and Valkey that tombola leaves out on purpose.
//!
//! An error can then say so, and a rule about one loads, while a misspelt `-flushal` doesn't.

const BY_PREFIX: &[(&[&str], &str)] = &[
    (&["json."], "JSON type"),
    (&["ft.", "_ft.", "search."], "search"),
    (&["ts.", "timeseries."], "time series"),
    (&["bf.", "cf.", "cms.", "topk.", "tdigest."], "probabilistic types"),
];

const BY_NAME: &[(&str, &str)] = &[
    (
        "vadd vcard vdim vemb vgetattr vinfo vismember vlinks vrandmember vrange vrem vsetattr vsim",
        "vector sets",
    ),
    (
        "arcount ardel ardelrange arget argetrange argrep arinfo arinsert arlastitems arlen armget \
         armset arnext arop arring arscan arseek arset",
        "arrays",
    ),
    ("module", "modules"),
    ("clusterscan restore-asking trimslots", "cluster of several nodes"),
    ("backup", "commands for Redis's own files and internals"),
];

const SUBCOMMANDS: &[(&str, &str)] = &[
    ("backup", "abort cleanup help list seal start status"),
    ("client", "import-source"),
    (
        "cluster",
        "addslots addslotsrange bumpepoch cancelslotmigrations delslots delslotsrange failover \
         flushslot flushslots forget getslotmigrations meet migrateslots migration replicate reset \
         saveconfig set-config-epoch setslot slot-stats syncslots",
    ),
    ("module", "help list load loadex unload"),
];

/// The categories of the modules that come with Redis 8.
const CATEGORIES: &str = "bloom cms cuckoo json search tdigest timeseries topk";

fn lists(names: &str, name: &[u8]) -> bool {
    names.split(' ').any(|known| name.eq_ignore_ascii_case(known.as_bytes()))
}

fn feature(name: &[u8]) -> Option<&'static str> {
    let begins = |prefix: &&str| {
        name.get(..prefix.len()).is_some_and(|start| start.eq_ignore_ascii_case(prefix.as_bytes()))
    };
    let by_prefix =
        BY_PREFIX.iter().find(|(prefixes, _)| prefixes.iter().any(begins)).map(|found| found.1);
    by_prefix.or(BY_NAME.iter().find(|(names, _)| lists(names, name)).map(|found| found.1))
}

/// What follows the error for the command `name`, if that is absent on purpose.
pub fn note(name: &[u8]) -> Option<String> {
    Some(format!("(tombola has no {}; see docs/compatibility.md)", feature(name)?))
}

/// Whether `name` is such a command, or such a `command|subcommand`.
pub fn contains(name: &str) -> bool {
    match name.split_once('|') {
        Some((container, name)) => {
            subcommands(container).is_some_and(|names| lists(names, name.as_bytes()))
        }
        None => feature(name.as_bytes()).is_some(),
    }
}

pub(super) fn is_container(name: &str) -> bool {
    subcommands(name).is_some()
}

fn subcommands(container: &str) -> Option<&'static str> {
    SUBCOMMANDS.iter().find(|(name, _)| *name == container).map(|found| found.1)
}

pub(super) fn is_category(name: &[u8]) -> bool {
    lists(CATEGORIES, name)
}
