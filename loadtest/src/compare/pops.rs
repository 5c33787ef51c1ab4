//! The instrument for popping from a set that must stay large.
//!
//! A round pops at most a fifth of the set, and ends early once it has. The set
//! is refilled after each round, outside the measured time and CPU.

use std::time::Duration;

use anyhow::{Result, ensure};

use super::{
    figures::Figures,
    servers::{Contender, Server},
    speed,
    trial::Trial,
    workloads::Traffic,
};
use crate::{
    data::{Dataset, Prefix},
    load::{Load, template::Mix},
};

pub const POPPED_SHARE: u64 = 5;

pub fn throughput(trial: &Trial, traffic: Traffic, figures: &mut Figures) -> Result<()> {
    let data = traffic.data;
    let mix = Mix::parse(traffic.templates, &data)?;
    let members: u64 = mix.commands().map(|command| command.expect.members()).sum();
    let budget = data.members / POPPED_SHARE;
    let load = Load {
        // One thread sees the whole round, which may be short.
        threads: 1,
        warm_up: Duration::ZERO,
        limit: Some(budget / (members * traffic.pipeline as u64)),
        ..speed::closed_loop(trial, traffic, &mix)
    };
    let mut servers = trial.start_filled(data)?;
    servers.extend(trial.start_ceiling(&mix, data)?);
    let mut unused = data.members;
    trial.rounds(&servers, figures, |server| {
        let samples = speed::rates(&load, server)?;
        if server.contender != Contender::Ceiling {
            let added = refill(server, trial.prefix, data, unused)?;
            ensure!(added <= budget, "a round popped {added} members, and may pop {budget}");
            unused += added;
        }
        Ok(samples)
    })
}

/// Brings the set back to its size with members numbered from `first`. Returns how many it took.
pub fn refill(server: &Server, prefix: &Prefix, data: Dataset, first: u64) -> Result<u64> {
    let mut client = server.target.connect()?;
    let left: u64 = client.call(&["SCARD", &prefix.key(0)])?.into_text()?.parse()?;
    let missing = data.members.saturating_sub(left);
    data.add(&mut client, prefix, first..first + missing)?;
    Ok(missing)
}
