//! The running server: its threads and their upkeep, from start to stop.

mod client_eviction;
mod housekeeping;
mod lifecycle;
mod metrics;
mod prepare;

use std::fmt;
use std::net::SocketAddr;
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;

use tokio::sync::watch;

use self::lifecycle::{Ending, Lifecycle};
use self::prepare::Prepared;
pub(crate) use self::prepare::{foresee, prepare};
use crate::command::COMMANDS;
use crate::config::Config;
use crate::instance::persistence::Stop;
use crate::instance::{Barriers, Instance};
use crate::net::connection::Arrivals;
use crate::net::listener::Listeners;
use crate::shard::{Router, Worker};

/// Brief scripts run on it, with values nested a thousand deep. Only pages that are used take memory.
const STACK_BYTES: usize = 16 * 1024 * 1024;

/// Why a server couldn't start, or couldn't stop cleanly. It displays as one line for each reason.
#[derive(Debug)]
pub struct ServerError(String);

impl fmt::Display for ServerError {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for ServerError {}

/// A running server. Dropping it stops it, as [`stop`](Self::stop) does.
///
/// A panic on one of its threads aborts the process, since part of the data would be gone.
pub struct Server {
    instance: Arc<Instance>,
    /// Setting it ends the workers.
    ending: watch::Sender<Ending>,
    threads: Vec<JoinHandle<()>>,
}

/// Tells how a server's start has gone.
pub(crate) struct Readiness {
    outcome: mpsc::Receiver<Result<bool, String>>,
    ending: watch::Sender<Ending>,
}

impl Readiness {
    /// Blocks until the server serves clients. Returns false if it has been stopped before that.
    pub fn wait(self) -> Result<bool, ServerError> {
        let outcome = self.outcome.recv().unwrap_or_else(|_| Err("the workers ended early".into()));
        outcome.map_err(ServerError).inspect_err(|_| _ = self.ending.send_replace(Some(Ok(()))))
    }
}

impl Server {
    /// Starts a server on threads of its own, and returns once it serves clients.
    ///
    /// # Errors
    ///
    /// If the settings contradict each other, an address can't be used, or stored data can't be read.
    pub fn start(config: Config) -> Result<Self, ServerError> {
        let (server, readiness) = Self::launch(config)?;
        if readiness.wait()? {
            Ok(server)
        } else {
            Err(ServerError("it was stopped while it loaded the data".into()))
        }
    }

    /// The same, but returns while the data is loading.
    pub(crate) fn launch(mut config: Config) -> Result<(Self, Readiness), ServerError> {
        let Prepared { users, tls } =
            prepare(&config).map_err(|errors| ServerError(errors.join("\n")))?;
        let listeners = Listeners::bind(&mut config).map_err(ServerError)?;
        let instance =
            Arc::new(Instance::new(config, users, COMMANDS.names(), listeners.addresses()));
        *instance.tls.lock() = tls;
        instance.set_barrier(Barriers::LOADING, true);
        let (router, inlets) = Router::new(instance.clone());
        let (arrivals, doors) = Arrivals::new(inlets.len());

        let (ready, readiness) = mpsc::channel();
        let mut server = Self { instance, ending: watch::Sender::new(None), threads: Vec::new() };

        // The lifecycle task goes to the worker that starts last, so it finds all the others running.
        let mut lifecycle = Some(Lifecycle {
            listeners,
            arrivals: arrivals.clone(),
            ready: ready.clone(),
            ending: server.ending.clone(),
        });
        for (index, (inlet, door)) in inlets.into_iter().zip(doors).enumerate().rev() {
            let (router, ready, mut ending) =
                (router.clone(), ready.clone(), server.ending.subscribe());
            let lifecycle = lifecycle.take_if(|_| index == 0);
            let main = async move |worker: std::rc::Rc<Worker>| {
                crate::shard::spawn(door.admit(worker.clone()));
                if let Some(lifecycle) = lifecycle {
                    crate::shard::spawn(lifecycle.run(worker));
                }
                ending.wait_for(Option::is_some).await.ok();
            };
            let work = move || {
                if let Err(error) = Worker::run(router, inlet, main) {
                    ready.send(Err(format!("can't start a worker: {error}"))).ok();
                }
            };
            let thread = std::thread::Builder::new().name(format!("shard-{index}"));
            match thread.stack_size(STACK_BYTES).spawn(work) {
                Ok(thread) => server.threads.push(thread),
                Err(error) => return Err(server.abandon(format!("can't start a worker: {error}"))),
            }
        }
        let ending = server.ending.clone();
        Ok((server, Readiness { outcome: readiness, ending }))
    }

    fn abandon(self, reason: String) -> ServerError {
        self.ending.send_replace(Some(Ok(())));
        ServerError(reason)
    }

    /// The first address on which the server listens for plain TCP.
    pub fn local_addr(&self) -> Option<SocketAddr> {
        self.instance.addresses.first().copied()
    }

    /// Answers the requests that have been received, saves if the settings say so, and stops.
    ///
    /// # Errors
    ///
    /// If the data should have been saved, and couldn't be. The server has stopped even so.
    pub fn stop(mut self) -> Result<(), ServerError> {
        self.finish();
        self.ending.borrow().clone().unwrap_or(Ok(())).map_err(ServerError)
    }

    fn finish(&mut self) {
        self.instance.request_stop(Stop { force: true, ..Stop::default() });
        for thread in self.threads.drain(..) {
            thread.join().ok();
        }
    }

    pub(crate) fn instance(&self) -> &Arc<Instance> {
        &self.instance
    }

    /// Asks the server to stop, unless data would be lost by that.
    pub(crate) fn request_stop(&self) {
        self.instance.request_stop(Stop::default());
    }

    pub(crate) async fn stopped(&self) {
        self.ending.subscribe().wait_for(Option::is_some).await.ok();
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.finish();
    }
}
