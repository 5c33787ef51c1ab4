//! A crawl under leases, in which the takers and the server keep dying. `TAKERS_SEED` tries others.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::{io, thread};

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::leases::now;
use crate::support::{Client, Server, Value, eventually};

const URLS: usize = 100_000;
const TAKERS: u64 = 8;
const CRASHES: usize = 4;
const LEASE: i64 = 400;
const ARGUMENTS: &[&str] = &["--shards", "4", "--appendonly", "yes", "--appendfsync", "always"];

#[derive(Default)]
struct Record {
    /// Each URL that was received, with times before and after the server gave it.
    taken: Vec<(String, i64, i64)>,
    /// Those for which an acknowledgement was sent.
    acknowledged: Vec<String>,
    deaths: usize,
}

/// Works until the taker dies, or the server.
fn live(
    port: u16,
    rng: &mut StdRng,
    record: &mut Record,
    progress: &AtomicUsize,
    is_over: &AtomicBool,
) -> io::Result<()> {
    let mut client = Client::connect(port)?;
    let take = format!("DRAWPOP frontier 64 LEASE taken {LEASE} BLOCK 100");
    while !is_over.load(SeqCst) {
        if rng.random_ratio(1, 60) {
            // It dies before it reads the reply.
            return io::Write::write_all(client.stream(), format!("{take}\r\n").as_bytes());
        }
        let before = now();
        // It may be told that the server is loading.
        let reply @ Value::Array(_) = &client.try_pipeline([&take])?[0] else {
            return Err(io::ErrorKind::NotConnected.into());
        };
        let mut urls = reply.texts();
        let after = now();
        record.taken.extend(urls.iter().map(|url| (url.clone(), before, after)));
        let dies = rng.random_ratio(1, 30);
        if dies {
            urls.truncate(rng.random_range(0..=urls.len()));
        }
        if !urls.is_empty() {
            record.acknowledged.extend_from_slice(&urls);
            let acknowledged = client.try_pipeline([format!("ZREM taken {}", urls.join(" "))])?;
            progress.fetch_add(acknowledged[0].integer() as usize, SeqCst);
        }
        if dies {
            break;
        }
    }
    Ok(())
}

#[test]
fn every_url_is_acknowledged_and_none_has_two_live_leases() {
    let seed = std::env::var("TAKERS_SEED").map_or(1, |seed| seed.parse().unwrap());
    println!("TAKERS_SEED={seed}");
    let mut server = Server::start(ARGUMENTS);
    let urls = Vec::from_iter((0..URLS).map(|number| format!("https://example.com/{number}")));
    server
        .client()
        .pipeline(urls.chunks(1000).map(|urls| format!("SADD frontier {}", urls.join(" "))));

    let (port, progress, is_over) = (server.port, AtomicUsize::new(0), AtomicBool::new(false));
    let records = thread::scope(|scope| {
        let work = |taker| {
            let (mut rng, mut record) =
                (StdRng::seed_from_u64(seed * 100 + taker), Record::default());
            let deadline = now() + 3 * 60_000;
            while !is_over.load(SeqCst) && now() < deadline {
                match live(port, &mut rng, &mut record, &progress, &is_over) {
                    Ok(()) => record.deaths += 1,
                    Err(_) => thread::sleep(std::time::Duration::from_millis(10)),
                }
            }
            record
        };
        let takers = Vec::from_iter((0..TAKERS).map(|taker| scope.spawn(move || work(taker))));
        let mut rng = StdRng::seed_from_u64(seed);
        for crash in 0..CRASHES {
            let due = crash * URLS / 5 + rng.random_range(1..URLS / 5);
            eventually("the crawl goes on", || progress.load(SeqCst) >= due);
            server = server.restart(ARGUMENTS);
        }
        eventually("the crawl ends", || {
            server.client().call("EXISTS frontier taken").integer() == 0
        });
        is_over.store(true, SeqCst);
        Vec::from_iter(takers.into_iter().map(|taker| taker.join().unwrap()))
    });

    let mut acknowledged = Vec::from_iter(records.iter().flat_map(|record| &record.acknowledged));
    acknowledged.sort();
    acknowledged.dedup();
    assert_eq!(acknowledged.len(), URLS);
    assert!(records.iter().map(|record| record.deaths).sum::<usize>() > 40);

    let mut leases = HashMap::<_, Vec<_>>::new();
    for (url, before, after) in records.iter().flat_map(|record| &record.taken) {
        let earlier = leases.entry(url).or_default();
        let overlaps = |&(start, end): &(i64, i64)| after - start < LEASE && end - before < LEASE;
        assert!(!earlier.iter().any(overlaps), "{url} at {before}..{after}, and at {earlier:?}");
        earlier.push((*before, *after));
    }
    assert!(leases.values().filter(|leases| leases.len() > 1).count() > 100);
}
