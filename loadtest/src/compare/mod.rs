//! The `compare` subcommand: starts tombola and its peers, runs named workloads
//! on them in interleaved rounds, and reports the ratios.
//!
//! A workload that fails is reported and left out; the others still run.

mod background;
mod boundary;
mod canned;
mod eviction;
mod expiry;
mod figures;
mod growth;
mod hit_rate;
mod layout;
mod leases;
mod memory;
mod plot;
mod pops;
mod probes;
mod replica;
mod report;
mod save;
mod servers;
mod speed;
mod stock;
mod trial;
mod weighted;
mod workloads;

use std::{fs, path::PathBuf, time::Duration};

use anyhow::{Context, Result, ensure};
use clap::value_parser;

use self::{
    figures::Figures,
    layout::{Layout, Mode},
    report::Report,
    servers::ServerOptions,
    trial::Trial,
    workloads::{Method, WORKLOADS},
};
use crate::{data::Prefix, host, interrupt, load::Check, output};

#[derive(clap::Args)]
pub struct Options {
    /// Workloads or groups, or `all` [default: speed extra memory growth]
    workloads: Vec<String>,
    /// List the workloads, and run nothing
    #[arg(long)]
    list: bool,
    /// Where servers and client run
    #[arg(short, long, value_enum, value_delimiter = ',', default_value = "pinned,default")]
    mode: Vec<Mode>,
    /// Shard counts to sweep [default: 1 when pinned, else tombola's choice]
    #[arg(long, value_delimiter = ',', value_parser = value_parser!(u16).range(1..))]
    shards: Vec<u16>,
    /// Rounds of each speed workload
    #[arg(short, long, default_value_t = 5, value_parser = value_parser!(u16).range(1..))]
    rounds: u16,
    /// Seconds for each server in a round
    #[arg(short, long, default_value = "0.6", value_parser = output::seconds)]
    seconds: Duration,
    /// Connections, over all threads, unless a workload has its own number
    #[arg(short, long, default_value_t = 50, value_parser = value_parser!(u16).range(1..))]
    connections: u16,
    /// How replies are checked [default: length in the group `scaling`, else full]
    #[arg(long, value_enum)]
    check: Option<Check>,
    /// Client threads [default: half the cores]
    #[arg(short, long, value_parser = value_parser!(u16).range(1..))]
    threads: Option<u16>,
    /// Rounds of each workload that takes a new process for each
    #[arg(long, default_value_t = 1, value_parser = value_parser!(u16).range(1..))]
    fresh_rounds: u16,
    /// The size that growth, expiry and save workloads reach
    #[arg(long, default_value_t = 10_000_000, value_parser = value_parser!(u64).range(100_000..=1 << 32))]
    entries: u64,
    /// Seconds that a server gets to give memory back
    #[arg(long, default_value = "12", value_parser = output::seconds)]
    settle: Duration,
    /// Also write every round's values here
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
    /// Also draw a chart here
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    #[command(flatten)]
    servers: ServerOptions,
    /// The stock benchmark's program
    #[arg(long, value_name = "PATH", default_value = "redis-benchmark")]
    redis_benchmark: PathBuf,
}

impl Options {
    fn layouts(&self, cores: &[usize]) -> Result<Vec<Layout>> {
        let mut counts: Vec<_> = self.shards.iter().map(|&count| Some(count.into())).collect();
        counts.sort_unstable();
        counts.dedup();
        if counts.is_empty() {
            counts.push(None);
        }
        let threads = self.threads.map(usize::from);
        let modes = [Mode::Pinned, Mode::Default].into_iter().filter(|m| self.mode.contains(m));
        modes
            .flat_map(|mode| counts.iter().map(move |&n| Layout::new(mode, n, threads, cores)))
            .collect()
    }
}

pub fn main(options: &Options) -> Result<()> {
    if options.list {
        print!("{}", report::workload_table(&WORKLOADS.iter().collect::<Vec<_>>()));
        return Ok(());
    }
    ensure!(!options.seconds.is_zero(), "--seconds must be above 0");
    if cfg!(debug_assertions) {
        eprintln!("warning: this is a debug build; measure with --release");
    }
    let workloads = workloads::select(&options.workloads)?;
    let cores = host::cores()?;
    let layouts = options.layouts(&cores)?;
    let programs = options.servers.programs()?;
    let mut report = Report {
        processor: host::processor(),
        cores: cores.len(),
        connections: options.connections,
        check: options.check,
        rounds: options.rounds,
        fresh_rounds: options.fresh_rounds,
        seconds: options.seconds,
        programs: &programs,
        workloads: &workloads,
        figures: Figures::default(),
        failures: Vec::new(),
    };
    measure(options, &layouts, &cores, &mut report)?;

    print!("{}", report.markdown());
    if let Some(path) = &options.json {
        fs::write(path, format!("{:#}\n", report.json()))
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    if let Some(path) = &options.svg {
        plot::write(&report, path)?;
    }
    interrupt::check()?;
    ensure!(report.failures.is_empty(), "not measured:\n{}", report.failures.join("\n"));
    Ok(())
}

/// Runs every trial, or as many as finish before an interrupt.
fn measure(
    options: &Options,
    layouts: &[Layout],
    cores: &[usize],
    report: &mut Report,
) -> Result<()> {
    let mut trials = Vec::new();
    for &workload in report.workloads {
        if let Method::Scaling(_, shards, mode) = workload.method {
            match Layout::for_scaling(mode, shards, options.threads.map(usize::from), cores) {
                Ok(layout) => trials.push((workload, layout)),
                Err(_) => report.failures.push(format!("{}: it takes two cores", workload.name)),
            }
        } else {
            let skipped = if workload.is_interleaved() { 0 } else { layouts.len() - 1 };
            trials.extend(layouts[skipped..].iter().map(|layout| {
                (
                    workload,
                    workload.shards.map_or_else(|| layout.clone(), |n| layout.with_shards(n)),
                )
            }));
        }
    }
    let prefix = &Prefix::under("lt")?;
    let progress = &output::progress(trials.len() as u64)?;
    for &(workload, ref layout) in &trials {
        let trial =
            Trial { options, programs: report.programs, workload, layout, prefix, progress };
        let mut figures = Figures::default();
        match trial.run(&mut figures) {
            Ok(()) => report.figures.append(figures),
            Err(_) if interrupt::check().is_err() => break,
            Err(error) => report.failures.push(format!("{}: {error:#}", workload.name)),
        }
        progress.inc(1);
    }
    Ok(())
}
