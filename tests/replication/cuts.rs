//! Links that are cut at random, under writes.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::contents::assert_equal;
use crate::relay::{Fault, Relay};
use crate::support::{Program, Server, eventually};
use crate::writes::{PLAIN, fill, under_load};
use crate::{catch_up, follow, seed, start, syncs, tombola};

const SNAPSHOT_KILOBYTES: usize = 16;

#[test]
fn cuts_within_the_backlog_cost_no_full_transfer() {
    let primary = tombola("--shards 4 --repl-backlog-size 100mb");
    cut_at_random(&primary);
    assert!(matches!(syncs(&primary), (2..8, 8..)), "{:?}", syncs(&primary));
}

#[test]
fn cuts_beyond_the_backlog_are_mended_by_full_transfers() {
    let primary = tombola("--shards 4 --repl-backlog-size 1");
    cut_at_random(&primary);
    assert!(syncs(&primary).0 > 1);
}

#[test]
fn cuts_in_a_link_to_redis_are_mended() {
    let primary = start(Program::Redis, "--repl-backlog-size 100mb");
    cut_at_random(&primary);
    assert!(syncs(&primary).1 > 0);
}

/// Cuts a replica's link in the handshake, in the snapshot and in the stream. That replica has one
/// of its own.
fn cut_at_random(primary: &Server) {
    let (seed, size) = (seed(), SNAPSHOT_KILOBYTES * 1024);
    let mut rng = StdRng::seed_from_u64(seed);
    let places = [1000..size, 2 * size..3 * size, 0..100, size..3 * size];
    let cuts = places.iter().cycle().take(20).map(|at| Fault::Cut(rng.random_range(at.clone())));
    let relay = Relay::to(primary.port, cuts);
    let (replica, last) = (tombola("--shards 3"), tombola("--shards 2"));
    fill(primary, SNAPSHOT_KILOBYTES);
    under_load(&[(primary, PLAIN); 2], seed, || {
        follow(&replica, relay.port);
        follow(&last, replica.port);
        // Each reconnection is progress, and gets the whole patience.
        for left in (0..20).rev() {
            eventually("the replica reconnects", || relay.faults_left() <= left);
        }
    });
    // An unoptimised replica is slower than the load, so it catches up only once that has ended.
    catch_up(primary, &replica);
    assert_equal(primary, &replica);
    assert_equal(primary, &last);
}
