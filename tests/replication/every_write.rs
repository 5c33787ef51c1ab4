//! No write of a peer stops the tombola that follows it, and none of tombola's stops a peer.

use std::collections::BTreeSet;

use crate::contents::{assert_equal, assert_same_in_detail};
use crate::exceptions::is_absent;
use crate::generate::Generator;
use crate::support::{Program, Server};
use crate::writes::{common_writes, grammar_name, play_from};
use crate::{catch_up, follow, grammar, seed, start, syncs, tombola};

/// How many sequences are made of all writes, and at most how many more of those still unsent.
const SEQUENCES: u64 = 16;
const EXTRA_SEQUENCES: u64 = 40;

#[test]
fn tombola_follows_every_write_of_redis() {
    let primary = start(Program::Redis8, "--hz 500");
    run(&primary, &tombola("--shards 4"), Program::Redis8, true);
}

#[test]
fn tombola_follows_every_write_of_valkey() {
    let primary = start(Program::Valkey, "--hz 500");
    run(&primary, &tombola("--shards 4"), Program::Valkey, true);
}

#[test]
fn redis_follows_tombola_through_every_write() {
    run(&tombola("--shards 4"), &start(Program::Redis8, ""), Program::Redis8, false);
}

#[test]
fn valkey_follows_tombola_through_every_write() {
    run(&tombola("--shards 4"), &start(Program::Valkey, ""), Program::Valkey, false);
}

fn run(primary: &Server, replica: &Server, program: Program, is_peer_primary: bool) {
    let (peer, tombola) = if is_peer_primary { (primary, replica) } else { (replica, primary) };
    let (seed, mut commands, mut unsent) = (seed(), common_writes(&[peer]), writes_on_keys(peer));
    follow(replica, primary.port);
    catch_up(primary, replica);
    send_what_has_no_grammar(primary);
    for round in 0..SEQUENCES + EXTRA_SEQUENCES {
        play_from(Generator::for_primary(program, seed + round), primary, &commands);
        catch_up(primary, replica);
        assert_same_in_detail(tombola, (program, peer));
        unsent = &unsent - &have_worked(primary);
        if round + 1 >= SEQUENCES {
            commands = unsent.iter().map(|name| grammar_name(name)).collect();
            if !grammar::usual().any(|line| commands.contains(grammar::name(line))) {
                break;
            }
        }
    }
    assert!(unsent.is_empty(), "these have never worked: {unsent:?}");
    assert_eq!(syncs(primary), (1, 0));
    assert!(!replica.log().contains("CRITICAL"), "{}", replica.log());
}

/// `MIGRATE` needs another server.
fn send_what_has_no_grammar(primary: &Server) {
    let (target, mut client) = (tombola(""), primary.client());
    client.check("MSET leaving 1 staying 2", "OK");
    client.check(&format!("MIGRATE 127.0.0.1 {} leaving 0 60000", target.port), "OK");
}

/// All of a peer's writes but those that are absent on purpose, and those on functions.
fn writes_on_keys(peer: &Server) -> BTreeSet<String> {
    let mut client = peer.client();
    let mut names = client.call("COMMAND LIST FILTERBY ACLCAT write").texts();
    names.retain(|name| {
        let docs = client.call(&format!("COMMAND DOCS {name}"));
        let mut fields = docs.items()[1].items().as_chunks().0.iter();
        let group = fields.find(|[field, _]| field.text() == "group").unwrap()[1].text();
        group != "scripting" && !is_absent(&group, name)
    });
    names.into_iter().collect()
}

/// The commands that a server has run without an error.
fn have_worked(server: &Server) -> BTreeSet<String> {
    let statistics = server.client().call("INFO commandstats").text();
    let has_worked = |line: &str| {
        let (name, figures) = line.strip_prefix("cmdstat_")?.split_once(':')?;
        let figure = |name| figures.split(',').find_map(|figure| figure.strip_prefix(name));
        (figure("calls=") != figure("failed_calls=")).then(|| name.to_owned())
    };
    statistics.lines().filter_map(has_worked).collect()
}

#[test]
fn redis_7_follows_tombola_through_the_writes_that_it_lacks() {
    let (primary, replica) = (tombola("--shards 4"), start(Program::Redis, ""));
    let names =
        "BLMOVEM DELEX DELIFEQ EXPIRE HIMPORT INCREX LMOVEM MSETEX SET ZINTERSTORE ZUNIONSTORE";
    let commands = names.split(' ').map(String::from).collect();
    follow(&replica, primary.port);
    catch_up(&primary, &replica);
    for seed in (seed()..).take(10) {
        play_from(Generator::for_primary(Program::Redis8, seed), &primary, &commands);
        assert_equal(&primary, &replica);
    }
    assert_eq!(syncs(&primary), (1, 0));
    assert!(!replica.log().contains("CRITICAL"), "{}", replica.log());
}
