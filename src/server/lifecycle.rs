//! The task that sees a server through its life: it loads the data, opens the doors, has the files
//! kept, and closes everything in order.

use std::pin::pin;
use std::rc::Rc;
use std::time::Duration;

use tokio::sync::{oneshot, watch};
use tokio::time::MissedTickBehavior;
use tracing::{error, info, warn};

use super::{client_eviction, housekeeping, metrics};
use crate::instance::persistence::{Job, Stop};
use crate::instance::{Barriers, Client, ClientKind, Instance, Signals, Stopping};
use crate::net::connection::Arrivals;
use crate::net::listener::{Accepting, Listeners};
use crate::persist::Persister;
use crate::replicate::Supervisor;
use crate::shard::{self, Worker};

/// How long clients and replicas get to read what is owed to them.
const GRACE: Duration = Duration::from_secs(5);
/// Clients wait for a load that is no longer than this. After that they are told of it.
const SHORT_LOAD: Duration = Duration::from_millis(250);
/// How often the save points and the log's size are looked at.
const TICK: Duration = Duration::from_secs(1);

/// How a server has ended, once it has.
pub(super) type Ending = Option<Result<(), String>>;

pub(super) struct Lifecycle {
    pub listeners: Listeners,
    pub arrivals: Arrivals,
    /// The first message counts: whether the server has come to serve clients.
    pub ready: std::sync::mpsc::Sender<Result<bool, String>>,
    pub ending: watch::Sender<Ending>,
}

impl Lifecycle {
    pub async fn run(self, worker: Rc<Worker>) {
        let result = self.load_and_serve(&worker).await;
        self.ready.send(result.clone().map(|()| false)).ok();
        self.ending.send_replace(Some(result));
    }

    async fn load_and_serve(&self, worker: &Rc<Worker>) -> Result<(), String> {
        // This first loan of every shard also shows that every worker runs.
        worker.track_usage_as_configured().await;
        // Settings can change during the load.
        shard::spawn(worker.clone().follow_eviction_policy());
        let reconfigurations = worker.instance().reconfigurations();
        let Some(mut persister) = self.load(worker).await? else { return Ok(()) };
        let stopping = tokio::select! {
            result = self.serve(worker, &mut persister, reconfigurations) => return result,
            stopping = worker.instance().scripts.abandonment() => stopping,
        };
        warn!("Stopping in the middle of a script, whose writes are dropped");
        persister.close_log().await?;
        if stopping == Stopping::WithoutSaving {
            Ok(())
        } else {
            Err("a script that had written didn't end, so no snapshot could be saved".into())
        }
    }

    /// Returns nothing if the server is told to stop meanwhile. No snapshot is saved then.
    async fn load(&self, worker: &Rc<Worker>) -> Result<Option<Persister>, String> {
        let persistence = &worker.instance().persistence;
        let mut opening = pin!(Persister::open(worker.clone()));
        let (mut wait, mut accepting) = (pin!(tokio::time::sleep(SHORT_LOAD)), None);
        let opened = loop {
            tokio::select! {
                biased;
                // No command that asks for another job runs during a load.
                Job::Stop(_) = persistence.next_job() => persistence.loading.abandon(),
                opened = &mut opening => break opened,
                () = &mut wait, if accepting.is_none() => accepting = Some(self.accept(worker)?),
            }
        };
        if !persistence.loading.is_abandoned() {
            return opened.map(Some);
        }
        info!("Stopping before the start is complete, so no snapshot is saved");
        if let Ok(mut persister) = opened {
            persister.close_log().await?;
        }
        Ok(None)
    }

    fn accept(&self, worker: &Rc<Worker>) -> Result<Accepting, String> {
        let accepting = self.listeners.accept(worker, &self.arrivals, |worker, accepted| {
            Box::pin(metrics::serve(worker, accepted))
        });
        accepting.map_err(|error| format!("can't accept connections: {error}"))
    }

    async fn serve(
        &self,
        worker: &Rc<Worker>,
        persister: &mut Persister,
        mut reconfigurations: watch::Receiver<()>,
    ) -> Result<(), String> {
        let instance = worker.instance();
        shard::spawn(worker.clone().finish_evictions());
        shard::spawn(worker.clone().serve_when_due());
        let mut supervisor = Supervisor::start(worker.clone()).await;
        shard::spawn(housekeeping::run(worker.clone()));
        shard::spawn(client_eviction::run(worker.clone()));
        instance.set_barrier(Barriers::LOADING, false);
        // An interval, since a stream of jobs would keep restarting a sleep.
        let mut ticks = tokio::time::interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            let (halt, halted) = oneshot::channel();
            let supervising = shard::spawn(supervisor.run(halted));
            let accepting = self.accept(worker)?;
            let shards = worker.router.placement.shards();
            info!("Ready to accept connections on {} with {shards} shards", self.listeners);
            self.ready.send(Ok(true)).ok();

            let mut stop = loop {
                tokio::select! {
                    job = instance.persistence.next_job() => match job {
                        Job::Save { begun, done } => drop(done.send(persister.save(|| drop(begun)).await)),
                        Job::RewriteLog => drop(persister.rewrite_log().await),
                        Job::Install { transfer, done } => persister.install(transfer, done).await,
                        Job::Reload { from, done } => persister.reload(from, done).await?,
                        Job::Stop(stop) => break stop,
                    },
                    _ = reconfigurations.changed() => persister.tend().await,
                    _ = ticks.tick(), if persister.needs_ticks() => persister.tend().await,
                }
            };
            info!("Stopping");
            // The doors stay open meanwhile, for `SHUTDOWN NOSAVE`.
            instance.scripts.await_running().await;
            drop(accepting);
            dismiss_users(instance, &stop).await;
            drop(halt);
            supervisor = supervising.await.map_err(|error| error.to_string())?;
            let result = wind_down(instance, persister, &stop).await;
            match result {
                Err(reason) if !stop.force => {
                    error!(
                        "Not stopping, since data would be lost; SHUTDOWN NOSAVE FORCE stops even so"
                    );
                    instance.scripts.cancel_stop();
                    supervisor.resume().await;
                    stop.done.take().map(|done| done.send(Err(reason)));
                }
                // A client that has forced the stop knows what it is doing.
                _ if stop.client.is_some() => return Ok(()),
                result => return result,
            }
        }
    }
}

fn kind(client: &Client) -> ClientKind {
    client.profile.lock().kind
}

/// Answers what has been received, and closes the connections.
async fn dismiss_users(instance: &Instance, stop: &Stop) {
    let is_user = |client: &Client| {
        matches!(kind(client), ClientKind::Normal | ClientKind::PubSub)
            && Some(client.id) != stop.client
    };
    if tokio::time::timeout(GRACE, instance.clients.dismiss(Signals::FINISH, is_user))
        .await
        .is_err()
    {
        instance.clients.dismiss(Signals::KILL, is_user).await;
    }
}

/// Makes the data safe, and sends the replicas the rest.
async fn wind_down(
    instance: &Instance,
    persister: &mut Persister,
    stop: &Stop,
) -> Result<(), String> {
    let mut result = persister.secure_log().await;
    if stop.save.unwrap_or(!instance.config().save.is_empty()) {
        result = persister.save(|| ()).await.and(result);
    }
    if result.is_ok() || stop.force {
        if !stop.now {
            let replicas = instance
                .clients
                .dismiss(Signals::FINISH, |client| kind(client) == ClientKind::Replica);
            tokio::time::timeout(GRACE, replicas).await.ok();
        }
        result = result.and(persister.close().await);
    }
    result
}
