//! One workload in one layout: starts its servers, interleaves their rounds,
//! and files what the instruments measure.

use anyhow::{Context, Result};
use indicatif::ProgressBar;

use super::{
    Options, boundary, canned, eviction, expiry,
    figures::{Figures, Sample},
    growth, hit_rate,
    layout::Layout,
    leases, memory, pops, replica, save,
    servers::{Contender, Program, Server},
    speed, stock, weighted,
    workloads::{Method, Workload},
};
use crate::{
    data::{Dataset, Prefix},
    host, interrupt,
    load::template::Mix,
};

pub struct Trial<'a> {
    pub options: &'a Options,
    pub programs: &'a [Program],
    pub workload: &'static Workload,
    pub layout: &'a Layout,
    pub prefix: &'a Prefix,
    pub progress: &'a ProgressBar,
}

impl Trial<'_> {
    pub fn run(&self, figures: &mut Figures) -> Result<()> {
        let Self { options, prefix, .. } = *self;
        host::on_cores(&self.layout.client_cores, || match self.workload.method {
            Method::Throughput(traffic) => {
                speed::throughput(self, traffic, traffic.templates, figures)
            }
            Method::Rivals(traffic, theirs) => speed::throughput(self, traffic, theirs, figures),
            Method::Pops(traffic) => pops::throughput(self, traffic, figures),
            Method::Scaling(traffic, ..) => speed::scaling(self, traffic, figures),
            Method::Latency(traffic) => speed::latency(self, traffic, figures),
            Method::StockDraw(data) => stock::draw(self, data, figures),
            Method::StockSuite => stock::suite(self, figures),
            Method::Footprint(data) => self.fresh(figures, |s| memory::footprint(s, prefix, data)),
            Method::Rewritten(data, width) => {
                self.fresh(figures, |s| memory::rewritten(s, prefix, data, width))
            }
            Method::Release(data) => {
                self.fresh(figures, |s| memory::release(s, prefix, data, options.settle))
            }
            Method::Churn(data) => self.fresh(figures, |s| memory::churn(s, prefix, data)),
            Method::Stall(kind) => {
                self.fresh(figures, |s| growth::stall(s, prefix, kind, options.entries))
            }
            Method::Cost => self.fresh(figures, |s| growth::cost(s, prefix, options.entries)),
            Method::Expire(expiring, probes) => self
                .fresh(figures, |s| expiry::at_once(s, prefix, expiring, probes, options.entries)),
            Method::ExpireOnReplica => self.fresh(figures, |s| {
                expiry::on_replica(s, &self.start_replica(s)?, prefix, options.entries)
            }),
            Method::EvictLowered => {
                self.fresh(figures, |s| eviction::lowered(s, prefix, options.entries))
            }
            Method::EvictNothing(data) => self
                .fresh(figures, |s| eviction::nothing_to_evict(s, prefix, data, options.seconds)),
            Method::Boundary => self.fresh(figures, |s| boundary::cost(s, prefix)),
            Method::HitRate => {
                let load = hit_rate::Load::new(options.entries, self.largest_empty()?)?;
                self.fresh(figures, |s| hit_rate::at_equal_memory(s, prefix, &load))
            }
            Method::Save(set_size) => {
                self.fresh(figures, |s| save::snapshots(s, prefix, options.entries, set_size))
            }
            Method::ChangingWeights(data) => weighted::changing(self, data, figures),
            Method::Leases(data) => leases::throughput(self, data, figures),
            Method::BesideWaiters(traffic) => leases::beside_waiters(self, traffic, figures),
            Method::DrawCost => weighted::cost(self, figures),
            Method::Seeded => weighted::seeded(self, figures),
            Method::Replicated(traffic) => replica::throughput(self, traffic, figures),
            Method::Lag(data, rate) => replica::lag(self, data, rate, figures),
        })
    }

    /// Starts every server that stores data, and gives each `data`.
    pub fn start_filled(&self, data: Dataset) -> Result<Vec<Server>> {
        self.stores().map(|program| self.fill(self.start(program)?, data)).collect()
    }

    /// Starts tombola and the baseline, each in the layout and with one shard, and gives each `data`.
    pub fn start_scaled(&self, data: Dataset) -> Result<Vec<Server>> {
        let mut servers = Vec::new();
        for program in self.programs {
            let contender = match program.contender {
                Contender::Tombola => Contender::OneShard,
                Contender::Baseline => Contender::BaselineOneShard,
                _ => continue,
            };
            let mut single =
                program.start(&self.layout.with_shards(1), self.workload.server_args)?;
            single.contender = contender;
            servers.extend([self.start(program)?, single]);
        }
        servers.into_iter().map(|server| self.fill(server, data)).collect()
    }

    fn fill(&self, server: Server, data: Dataset) -> Result<Server> {
        data.fill(&mut server.target.connect()?, self.prefix).context(server.contender.name())?;
        Ok(server)
    }

    /// Starts an empty server of the same kind as `primary`.
    pub fn start_replica(&self, primary: &Server) -> Result<Server> {
        let program = self.stores().find(|program| program.contender == primary.contender);
        program
            .context("no such program")?
            .start(&self.layout.for_replica(), self.workload.server_args)
    }

    /// Starts the servers that have tombola's own commands.
    pub fn start_tombolas(&self) -> Result<Vec<Server>> {
        let programs = self.programs.iter().filter(|program| program.contender.is_tombola());
        programs.map(|program| self.start(program)).collect()
    }

    /// Starts the server that answers `mix` with canned replies, if it is among the programs.
    pub fn start_ceiling(&self, mix: &Mix, data: Dataset) -> Result<Option<Server>> {
        let program = self.programs.iter().find(|program| program.contender == Contender::Ceiling);
        program
            .map(|program| program.start(self.layout, &canned::arguments(mix, data)?))
            .transpose()
    }

    /// Measures each server once a round, with a different one going first each time.
    pub fn rounds(
        &self,
        servers: &[Server],
        figures: &mut Figures,
        mut measure: impl FnMut(&Server) -> Result<Vec<Sample>>,
    ) -> Result<()> {
        for round in 0..usize::from(self.options.rounds) {
            for server in servers.iter().cycle().skip(round).take(servers.len()) {
                self.record(round, server.contender, figures, || measure(server))?;
            }
        }
        Ok(())
    }

    /// Measures each server in a new process, with no other running.
    fn fresh(
        &self,
        figures: &mut Figures,
        measure: impl Fn(&mut Server) -> Result<Vec<Sample>>,
    ) -> Result<()> {
        for round in 0..usize::from(self.options.fresh_rounds) {
            for program in self.stores() {
                let mut server = self.start(program)?;
                self.record(round, server.contender, figures, || measure(&mut server))?;
            }
        }
        Ok(())
    }

    /// The most resident bytes that any of the servers starts with.
    fn largest_empty(&self) -> Result<f64> {
        self.stores().try_fold(0.0, |largest, program| {
            Ok(host::resident_bytes(self.start(program)?.pid())?.max(largest))
        })
    }

    fn record(
        &self,
        round: usize,
        contender: Contender,
        figures: &mut Figures,
        measure: impl FnOnce() -> Result<Vec<Sample>>,
    ) -> Result<()> {
        interrupt::check()?;
        let name = contender.name();
        self.progress.set_message(format!("{}, round {}, {name}", self.workload.name, round + 1));
        for sample in measure().context(name)? {
            figures.record(self.workload, self.layout, contender, sample);
        }
        Ok(())
    }

    fn stores(&self) -> impl Iterator<Item = &Program> {
        self.programs.iter().filter(|program| program.contender != Contender::Ceiling)
    }

    fn start(&self, program: &Program) -> Result<Server> {
        program.start(self.layout, self.workload.server_args)
    }
}
