//! The commands that tombola leaves out on purpose, so that an error can say so.

const BY_PREFIX: &[(&[&str], &str)] = &[
    (&["json."], "JSON type"),
    (&["ft.", "_ft."], "search"),
    (&["ts."], "time series"),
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
    ("asking cluster clusterscan restore-asking trimslots", "cluster mode"),
    ("backup", "commands for Redis's own files and internals"),
];

fn lists(names: &str, name: &[u8]) -> bool {
    names.split(' ').any(|known| name.eq_ignore_ascii_case(known.as_bytes()))
}

/// Whether a Redis outside a cluster knows the command, and refuses it.
pub fn is_of_cluster(name: &[u8]) -> bool {
    lists("asking cluster", name)
}

/// What follows the error for the command `name`, if that is absent on purpose.
pub fn note(name: &[u8]) -> Option<String> {
    let begins = |prefix: &&str| {
        name.get(..prefix.len()).is_some_and(|start| start.eq_ignore_ascii_case(prefix.as_bytes()))
    };
    let by_prefix =
        BY_PREFIX.iter().find(|(prefixes, _)| prefixes.iter().any(begins)).map(|found| found.1);
    let feature =
        by_prefix.or(BY_NAME.iter().find(|(names, _)| lists(names, name)).map(|found| found.1))?;
    Some(format!("(tombola has no {feature}; see docs/compatibility.md)"))
}
