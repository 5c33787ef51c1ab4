//! `DRAW`, `DRAWPOP` and `DRAWKEYS` over TCP.

mod access;
mod blocking;
mod except;
mod keys;
mod leases;
mod moves;
mod odds;
mod options;
mod recipes;
mod seeds;
mod takers;
// Only the chi-square test itself is needed here.
#[allow(dead_code)]
#[path = "../server/statistics.rs"]
mod statistics;
#[path = "../support/mod.rs"]
mod support;
mod weights;

use std::collections::BTreeMap;

use self::support::{Client, Server, waiting};

/// A server whose draws repeat, so that a failure does too. `DRAW_SEED` tries others.
fn seeded_server() -> Server {
    let seed = std::env::var("DRAW_SEED").unwrap_or("1".into());
    println!("DRAW_SEED={seed}");
    Server::start(&["--shards", "4", "--seed", &seed])
}

/// Members with their scores, or outcomes with numbers in proportion to their chances.
type Weights = Vec<(String, f64)>;

fn numbered(scores: impl IntoIterator<Item = f64>) -> Weights {
    scores.into_iter().enumerate().map(|(number, score)| (format!("m{number}"), score)).collect()
}

fn zadd(key: &str, members: &[(String, f64)]) -> String {
    let pairs: String = members.iter().map(|(name, score)| format!(" {score:e} {name}")).collect();
    format!("ZADD {key}{pairs}")
}

fn names(count: usize) -> Vec<String> {
    (0..count).map(|number| format!("m{number}")).collect()
}

/// The replies to `times` calls of `command`.
fn repeat(client: &mut Client, command: &str, times: usize) -> Vec<Vec<String>> {
    client.pipeline(vec![command; times]).iter().map(|reply| reply.texts()).collect()
}

/// Whether `outcomes` pass a chi-square test against `expected`, which lists all that may occur.
fn fit(outcomes: impl IntoIterator<Item = String>, expected: &[(String, f64)]) -> bool {
    let mut counts = BTreeMap::new();
    outcomes.into_iter().for_each(|outcome| *counts.entry(outcome).or_insert(0) += 1);
    let observed: Vec<_> =
        expected.iter().map(|(outcome, _)| counts.remove(outcome).unwrap_or(0)).collect();
    assert!(counts.is_empty(), "impossible outcomes: {counts:?}");
    statistics::fits(&observed, |cell| expected[cell].1, 1.0)
}

/// The chances of the first two members, as `a b`, when they are drawn one by one.
fn ordered_pairs(members: &[(String, f64)], distinct: bool) -> Weights {
    let mut pairs = Weights::new();
    for (first, first_weight) in members {
        let left = || members.iter().filter(|(second, _)| !distinct || second != first);
        let total: f64 = left().map(|(_, weight)| weight).sum();
        pairs.extend(left().map(|(second, weight)| {
            (format!("{first} {second}"), first_weight * (weight / total))
        }));
    }
    pairs
}
