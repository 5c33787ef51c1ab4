//! Instruments for throughput and its CPU cost, and for latency at a fixed rate.

use std::time::Duration;

use anyhow::{Context, Result, ensure};

use super::{
    figures::{Figures, Quantity, Sample},
    servers::{Contender, Server},
    trial::Trial,
    workloads::Traffic,
};
use crate::load::{Check, Load, Outcome, pool::Distribution, template::Mix};

const WARM_UP: Duration = Duration::from_millis(100);

/// Redis and Valkey get `peer_templates` in place of the traffic's own.
pub fn throughput(
    trial: &Trial,
    traffic: Traffic,
    peer_templates: &[&str],
    figures: &mut Figures,
) -> Result<()> {
    let (mut servers, mut sha) = (trial.start_filled(traffic.data)?, String::new());
    if let Some(source) = trial.workload.script {
        for server in &servers {
            sha = server.target.connect()?.call(&["SCRIPT", "LOAD", source])?.into_text()?;
        }
    }
    let parse = |templates: &[&str]| {
        let texts: Vec<_> = templates.iter().map(|text| text.replace("{sha}", &sha)).collect();
        Mix::parse(&texts, &traffic.data)
    };
    let (mix, peer_mix) = (parse(traffic.templates)?, parse(peer_templates)?);
    let load = closed_loop(trial, traffic, &mix);
    let peer_load = Load { mix: &peer_mix, ..load };

    servers.extend(trial.start_ceiling(&mix, traffic.data)?);
    trial.rounds(&servers, figures, |server| {
        rates(if Contender::PEERS.contains(&server.contender) { &peer_load } else { &load }, server)
    })
}

pub fn scaling(trial: &Trial, traffic: Traffic, figures: &mut Figures) -> Result<()> {
    let mix = Mix::parse(traffic.templates, &traffic.data)?;
    let check = trial.options.check.unwrap_or(Check::Length);
    let load = Load { check, ..closed_loop(trial, traffic, &mix) };
    trial.rounds(&trial.start_scaled(traffic.data)?, figures, |server| rates(&load, server))
}

/// Throughput under `load`, and its cost to server and client.
pub fn rates(load: &Load, server: &Server) -> Result<Vec<Sample>> {
    let outcome = measure(load, server)?;
    let server_cpu = outcome.server_cpu_ns_per_reply.context("no server CPU time")?;
    Ok(vec![
        Sample::new(Quantity::Replies, "", outcome.replies_per_second)
            .limited(outcome.client_is_limit),
        Sample::new(Quantity::RepliesPerCpu, "", 1e9 / server_cpu),
        Sample::new(Quantity::ServerCpu, "", server_cpu),
        Sample::new(Quantity::ClientCpu, "", outcome.client_cpu_ns_per_reply),
    ])
}

pub fn latency(trial: &Trial, traffic: Traffic, figures: &mut Figures) -> Result<()> {
    let mix = Mix::parse(traffic.templates, &traffic.data)?;
    let load = closed_loop(trial, traffic, &mix);
    let servers = trial.start_filled(traffic.data)?;
    let find = |contender| servers.iter().find(|server| server.contender == contender);
    let redis = find(Contender::Redis8).or_else(|| find(Contender::Redis));
    let redis = redis.context("the rate is set by Redis, which is not among --servers")?;
    let commands = mix.commands().count() / mix.templates.len();
    let top_rate = measure(&load, redis)?.replies_per_second / commands as f64;
    let load = Load { rate: Some(top_rate / 2.0), ..load };

    trial.rounds(&servers, figures, |server| {
        let Outcome { latency_us: us, client_is_limit, .. } = measure(&load, server)?;
        let sample = |(name, us)| Sample::new(Quantity::Latency, name, us).limited(client_is_limit);
        Ok([("p50", us.p50), ("p99", us.p99), ("p99.9", us.p99_9)].map(sample).into())
    })
}

pub fn closed_loop<'a>(trial: &Trial<'a>, traffic: Traffic, mix: &'a Mix) -> Load<'a> {
    let connections = usize::from(trial.workload.connections.unwrap_or(trial.options.connections));
    Load {
        mix,
        data: traffic.data,
        prefix: trial.prefix,
        distribution: Distribution::Uniform,
        connections,
        pipeline: traffic.pipeline,
        threads: trial.layout.client_threads.min(connections),
        rate: None,
        limit: None,
        check: trial.options.check.unwrap_or(Check::Full),
        warm_up: WARM_UP,
        duration: trial.options.seconds,
    }
}

pub fn measure(load: &Load, server: &Server) -> Result<Outcome> {
    let outcome = load.run(&server.target, Some(server.pid()))?;
    outcome.ensure_faultless()?;
    ensure!(outcome.replies > 0, "no reply within a round; raise --seconds");
    Ok(outcome)
}
