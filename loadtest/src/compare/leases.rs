//! Instruments for a crawler's loop under leases, and for what idle waiters cost others.

use std::{
    io::Write,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::{
    figures::{Figures, Quantity, Sample},
    pops::{POPPED_SHARE, refill},
    servers::Server,
    speed,
    trial::Trial,
    workloads::Traffic,
};
use crate::{data::Dataset, interrupt, load::template::Mix};

/// `DRAWPOP … LEASE` without `DRAWPOP`, in four calls. It doesn't look for members that have been
/// added again while they are leased.
const LEASE_SCRIPT: &str = "
    local time = redis.call('TIME')
    local now, count = time[1] * 1000 + math.floor(time[2] / 1000), tonumber(ARGV[1])
    local taken = redis.call('ZRANGEBYSCORE', KEYS[2], '-inf', now, 'LIMIT', 0, count)
    for _, member in ipairs(redis.call('SPOP', KEYS[1], count - #taken)) do
        taken[#taken + 1] = member
    end
    local ends, pairs = string.format('%d', now + ARGV[2]), {}
    for i, member in ipairs(taken) do pairs[2 * i - 1], pairs[2 * i] = ends, member end
    if #taken > 0 then redis.call('ZADD', KEYS[2], unpack(pairs)) end
    return taken";

const MEMBERS: u64 = 16;
const TAKERS: usize = 4;
const PIPELINE: u64 = 16;
/// With the load's connections, about as many as `maxclients` allows by default.
const WAITERS: usize = 9900;
const IDLE: Duration = Duration::from_secs(1);

/// Takers lease members and acknowledge them, until a fifth of the set is gone or the time is up.
pub fn throughput(trial: &Trial, data: Dataset, figures: &mut Figures) -> Result<()> {
    let (key, count) = (trial.prefix.key(0), MEMBERS.to_string());
    let (leases, mut unused) = (format!("{key}:taken"), data.members);
    trial.rounds(&trial.start_filled(data)?, figures, |server| {
        let sha;
        let take = if server.contender.is_tombola() {
            vec!["DRAWPOP", &key, &count, "LEASE", &leases, "60000"]
        } else {
            sha = server.target.connect()?.call(&["SCRIPT", "LOAD", LEASE_SCRIPT])?.into_text()?;
            vec!["EVALSHA", &sha, "2", &key, &leases, &count, "60000"]
        };
        let pipelines = AtomicU64::new(data.members / POPPED_SHARE / MEMBERS / PIPELINE);
        let (before, start) = (server.resting_cpu()?, Instant::now());
        let goes_on = || {
            start.elapsed() < trial.options.seconds
                && pipelines.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(1)).is_ok()
        };
        let draws = thread::scope(|scope| {
            let takers =
                [(); TAKERS].map(|()| scope.spawn(|| work(server, &take, &leases, goes_on)));
            takers
                .into_iter()
                .map(|taker| taker.join().expect("a taker panicked"))
                .sum::<Result<f64>>()
        })?;
        let seconds = start.elapsed().as_secs_f64();
        let cpu = server.resting_cpu()?.saturating_sub(before).as_nanos() as f64;
        ensure!(draws > 0.0, "no reply within a round; raise --seconds");
        let left = server.target.connect()?.call(&["ZCARD", &leases])?.into_text()?;
        ensure!(left == "0", "{left} leases were not acknowledged");
        unused += refill(server, trial.prefix, data, unused)?;
        Ok(vec![
            Sample::new(Quantity::Draws, "", draws / seconds),
            Sample::new(Quantity::DrawCpu, "", cpu / draws),
        ])
    })
}

/// Each pipeline acknowledges what the last one took. Returns how many draws it has made.
fn work(server: &Server, take: &[&str], leases: &str, goes_on: impl Fn() -> bool) -> Result<f64> {
    let (mut client, mut draws) = (server.target.connect()?, 0);
    let mut acknowledgements = 0;
    while goes_on() {
        interrupt::check()?;
        (0..PIPELINE).for_each(|_| client.queue(take));
        for reply in client.flush()?.into_iter().skip(acknowledgements) {
            let members = reply.into_strings();
            ensure!(members.len() as u64 == MEMBERS, "a draw gave {} members", members.len());
            let words =
                [b"ZREM", leases.as_bytes()].into_iter().chain(members.iter().map(Vec::as_slice));
            client.queue(&Vec::from_iter(words));
        }
        (acknowledgements, draws) = (PIPELINE as usize, draws + PIPELINE);
    }
    client.flush()?;
    Ok(draws as f64)
}

/// The `traffic`'s rate beside waiters, each on its own two keys, over its rate without them.
pub fn beside_waiters(trial: &Trial, traffic: Traffic, figures: &mut Figures) -> Result<()> {
    let mix = Mix::parse(traffic.templates, &traffic.data)?;
    let load = speed::closed_loop(trial, traffic, &mix);
    let (alone, crowded) = (trial.start_tombolas()?, trial.start_tombolas()?);
    let most = getrlimit(Resource::Nofile).maximum;
    setrlimit(Resource::Nofile, Rlimit { current: most, maximum: most })?;
    let mut waiters = Vec::new();
    for server in &crowded {
        for number in 0..WAITERS {
            let mut waiter = server.target.connect()?;
            waiter.call(&["PING"])?;
            let mut waiter = waiter.into_stream();
            waiter.write_all(
                format!("DRAWPOP new:{number} 1 LEASE taken:{number} 1 BLOCK 0\r\n").as_bytes(),
            )?;
            waiters.push(waiter);
        }
    }
    trial.rounds(&crowded, figures, |server| {
        let twin = alone.iter().find(|twin| twin.contender == server.contender).unwrap_or(server);
        let before = server.resting_cpu()?;
        thread::sleep(IDLE);
        let idle = server.resting_cpu()?.saturating_sub(before);
        let [without, with] = [twin, server].map(|server| speed::measure(&load, server));
        Ok(vec![
            Sample::millis(Quantity::IdleCpu, "", idle),
            Sample::new(
                Quantity::Slowdown,
                "",
                without?.replies_per_second / with?.replies_per_second,
            ),
        ])
    })
}
