//! Decides whether a new connection may stay, and sends it on or tells it why not.

use std::io;
use std::net::SocketAddr;
use std::os::fd::{AsRawFd, OwnedFd};
use std::path::PathBuf;
use std::pin::Pin;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use socket2::{Socket, TcpKeepalive};
use tokio::io::AsyncWriteExt;
use tokio::sync::Semaphore;
use tracing::debug;

use super::accept::Arrival;
use crate::config::Config;
use crate::instance::{Endpoints, Instance};
use crate::net::connection::Arrivals;
use crate::net::wire::Wire;
use crate::shard::{self, Worker};
use crate::transport::stream::Accepted;

/// How many refusals may be under way at once, and how many scrapes. These are no clients, so
/// they live on the descriptors that `maxclients` leaves over.
const BRIEF_TASKS: usize = 8;
const BRIEF_TASK_TIME: Duration = Duration::from_secs(5);
/// The most that Linux accepts.
const LONGEST_KEEPALIVE: u64 = 32_767;

const NO_DESCRIPTORS: &str = "ERR the server has reached its limit on open files";
const FULL: &str = "ERR max number of clients reached";
const PROTECTED: &str = "DENIED tombola is running in protected mode because protected mode is \
    enabled and no password is set for the default user. In this mode connections are only \
    accepted from the loopback interface. Set a password with requirepass or an ACL rule, or, if \
    nobody untrusted can reach this port, set protected-mode to no.";

/// What a listener's connections speak.
#[derive(Clone)]
pub enum Service {
    Tcp,
    Tls,
    Unix(PathBuf),
    Metrics,
}

/// Answers one request on the metrics port.
pub type ServeMetrics = fn(Rc<Worker>, Accepted) -> Pin<Box<dyn Future<Output = io::Result<()>>>>;

pub struct Reception {
    worker: Rc<Worker>,
    arrivals: Arrivals,
    serve_metrics: ServeMetrics,
    refusals: Arc<Semaphore>,
    scrapes: Arc<Semaphore>,
}

impl Reception {
    pub fn new(worker: Rc<Worker>, arrivals: Arrivals, serve_metrics: ServeMetrics) -> Self {
        let places = || Arc::new(Semaphore::new(BRIEF_TASKS));
        Self { worker, arrivals, serve_metrics, refusals: places(), scrapes: places() }
    }

    pub fn receive(&self, arrival: Arrival, service: &Service) {
        self.worker.pump();
        if let Err(error) = self.try_receive(arrival, service) {
            debug!("Lost a new connection: {error}");
        }
    }

    fn try_receive(&self, arrival: Arrival, service: &Service) -> io::Result<()> {
        let Arrival { socket, peer, is_surplus } = arrival;
        let instance = self.worker.instance();
        let endpoints = endpoints(&socket, peer, service)?;
        if peer.is_some() {
            tune(&socket, &instance.config())?;
        }
        let stream = match service {
            Service::Tcp => Accepted::Tcp(socket.into()),
            Service::Tls => {
                let acceptor = instance.tls.lock().clone().ok_or(io::ErrorKind::Unsupported)?;
                Accepted::Tls(socket.into(), acceptor)
            }
            Service::Unix(_) => Accepted::Unix(OwnedFd::from(socket).into()),
            Service::Metrics if is_surplus || is_shut_out(instance, peer) => return Ok(()),
            Service::Metrics => {
                let scrape =
                    (self.serve_metrics)(self.worker.clone(), Accepted::Tcp(socket.into()));
                run_briefly(&self.scrapes, scrape);
                return Ok(());
            }
        };
        let Some(reason) = is_surplus.then_some(NO_DESCRIPTORS).or_else(|| refusal(instance, peer))
        else {
            debug!("Accepted {}", endpoints.remote);
            instance.stats.connections_received.fetch_add(1, Relaxed);
            self.arrivals.welcome(instance, stream, endpoints);
            return Ok(());
        };
        debug!("Refused {}: {reason}", endpoints.remote);
        instance.stats.connections_rejected.fetch_add(1, Relaxed);
        let reply = format!("-{reason}\r\n");
        if is_surplus || self.refusals.available_permits() == 0 {
            return stream.close_with(reply.as_bytes());
        }
        run_briefly(&self.refusals, async move {
            let mut stream = stream.open().await?;
            stream.write_all(reply.as_bytes()).await?;
            Wire::new(stream).linger().await;
            Ok(())
        });
        Ok(())
    }
}

/// Runs `task` for a limited time, or drops it if too many are under way.
fn run_briefly(places: &Arc<Semaphore>, task: impl Future<Output = io::Result<()>> + 'static) {
    if let Ok(place) = places.clone().try_acquire_owned() {
        shard::spawn(async move {
            tokio::time::timeout(BRIEF_TASK_TIME, task).await.ok();
            drop(place);
        });
    }
}

/// Why a client from `peer` can't be served now.
pub(super) fn refusal(instance: &Instance, peer: Option<SocketAddr>) -> Option<&'static str> {
    if instance.clients.len() >= instance.config().maxclients {
        return Some(FULL);
    }
    is_shut_out(instance, peer).then_some(PROTECTED)
}

fn is_shut_out(instance: &Instance, peer: Option<SocketAddr>) -> bool {
    peer.is_some_and(|peer| !peer.ip().to_canonical().is_loopback())
        && instance.config().protected_mode
        && instance.users().default_user().is_nopass()
}

fn endpoints(
    socket: &Socket,
    peer: Option<SocketAddr>,
    service: &Service,
) -> io::Result<Endpoints> {
    let show = |address: Option<SocketAddr>| match service {
        Service::Unix(path) => format!("{}:0", path.display()),
        _ => address.map(|address| address.to_string()).unwrap_or_default(),
    };
    let local = show(socket.local_addr()?.as_socket());
    Ok(Endpoints { peer, remote: show(peer), local, fd: socket.as_raw_fd() })
}

/// A silent peer is given up after about twice `tcp-keepalive`, as in Redis.
pub(super) fn tune(socket: &Socket, config: &Config) -> io::Result<()> {
    if let seconds @ 1.. = config.tcp_keepalive.min(LONGEST_KEEPALIVE) {
        let probes = TcpKeepalive::new()
            .with_time(Duration::from_secs(seconds))
            .with_interval(Duration::from_secs((seconds / 3).max(1)))
            .with_retries(3);
        socket.set_tcp_keepalive(&probes)?;
    }
    socket.set_tcp_nodelay(true)
}
