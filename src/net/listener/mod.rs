//! Binds the server's sockets: TCP, TLS, Unix, and the one for metrics.

mod accept;
mod reception;
#[cfg(test)]
mod tests;

use std::fs::{self, Permissions};
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::rc::Rc;
use std::{fmt, io};

use socket2::{Domain, SockAddr, Socket, Type};
use tokio::task::AbortHandle;

use self::accept::Acceptor;
use self::reception::{Reception, ServeMetrics, Service};
use super::connection::Arrivals;
use crate::config::{Bind, Config};
use crate::shard::{self, Worker};

struct Listener {
    socket: Socket,
    service: Service,
}

pub struct Listeners(Vec<Listener>);

/// Connections are accepted for as long as this lives.
pub struct Accepting(Vec<AbortHandle>);

impl Drop for Accepting {
    fn drop(&mut self) {
        self.0.iter().for_each(AbortHandle::abort);
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        if let Service::Unix(path) = &self.service {
            fs::remove_file(path).ok();
        }
    }
}

impl Listener {
    fn address(&self) -> Option<SocketAddr> {
        self.socket.local_addr().ok()?.as_socket()
    }
}

impl Listeners {
    /// Binds every address. If the system chose the port, `config` gets it.
    pub fn bind(config: &mut Config) -> Result<Self, String> {
        let mut listeners = Self(Vec::new());
        if config.port != 0 || config.tls_port == 0 && config.unixsocket.is_none() {
            config.port = listeners.bind_port(config, config.port, &Service::Tcp)?;
        }
        if config.tls_port != 0 {
            listeners.bind_port(config, config.tls_port, &Service::Tls)?;
        }
        if let Some(path) = &config.unixsocket {
            let path = config.dir.join(path);
            let listener = listen_unix(&path, config);
            listeners
                .0
                .push(listener.map_err(|e| format!("can't listen on {}: {e}", path.display()))?);
        }
        if listeners.0.is_empty() {
            return Err("there is nothing to listen on: bind has no usable address".into());
        }
        if config.metrics_port != 0 {
            listeners.bind_port(config, config.metrics_port, &Service::Metrics)?;
        }
        Ok(listeners)
    }

    /// Listens on `port` at every address of `bind`, and returns the port that 0 turned into.
    fn bind_port(
        &mut self,
        config: &Config,
        mut port: u16,
        service: &Service,
    ) -> Result<u16, String> {
        let any_port = port == 0;
        for (ip, is_optional) in resolve(config)? {
            let address = SocketAddr::new(ip, port);
            match listen_tcp(address, config) {
                Ok(socket) => {
                    let listener = Listener { socket, service: service.clone() };
                    port = listener.address().map_or(port, |bound| bound.port());
                    self.0.push(listener);
                }
                Err(error)
                    if is_optional && (any_port || error.kind() != io::ErrorKind::AddrInUse) => {}
                Err(error) => return Err(format!("can't listen on {address}: {error}")),
            }
        }
        Ok(port)
    }

    /// The addresses for plain TCP.
    pub fn addresses(&self) -> Vec<SocketAddr> {
        let plain = self.0.iter().filter(|listener| matches!(listener.service, Service::Tcp));
        plain.filter_map(Listener::address).collect()
    }

    pub fn accept(
        &self,
        worker: &Rc<Worker>,
        arrivals: &Arrivals,
        serve_metrics: ServeMetrics,
    ) -> io::Result<Accepting> {
        let reception = Rc::new(Reception::new(worker.clone(), arrivals.clone(), serve_metrics));
        let mut accepting = Accepting(Vec::new());
        for Listener { socket, service } in &self.0 {
            let mut acceptor = Acceptor::new(socket.try_clone()?)?;
            let (reception, service) = (reception.clone(), service.clone());
            let task = shard::spawn(async move {
                loop {
                    reception.receive(acceptor.next().await, &service);
                }
            });
            accepting.0.push(task.abort_handle());
        }
        Ok(accepting)
    }
}

impl fmt::Display for Listeners {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let describe = |listener: &Listener| {
            let address = listener.address().map(|address| address.to_string()).unwrap_or_default();
            match &listener.service {
                Service::Tcp => address,
                Service::Tls => format!("{address} (TLS)"),
                Service::Unix(path) => path.display().to_string(),
                Service::Metrics => format!("{address} (metrics)"),
            }
        };
        f.write_str(&self.0.iter().map(describe).collect::<Vec<_>>().join(", "))
    }
}

/// The addresses of `bind`, each once, and whether the server may start without it. As in Redis, a
/// name stands for one address, and for an IPv4 one if it has any.
pub fn resolve(config: &Config) -> Result<Vec<(IpAddr, bool)>, String> {
    let mut addresses: Vec<(IpAddr, bool)> = Vec::new();
    for Bind { host, optional } in &config.bind {
        let found = (host.as_str(), 0).to_socket_addrs().and_then(|found| {
            let ips = found.map(|address| address.ip());
            Ok(ips.min_by_key(IpAddr::is_ipv6).ok_or(io::ErrorKind::AddrNotAvailable)?)
        });
        match found {
            Ok(ip) => match addresses.iter_mut().find(|(known, _)| *known == ip) {
                Some((_, is_optional)) => *is_optional &= optional,
                None => addresses.push((ip, *optional)),
            },
            Err(_) if *optional => {}
            Err(error) => return Err(format!("bind: can't find the address of {host}: {error}")),
        }
    }
    Ok(addresses)
}

fn listen_tcp(address: SocketAddr, config: &Config) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    socket.set_reuse_address(true)?;
    socket.bind(&address.into())?;
    listen(&socket, config)?;
    Ok(socket)
}

fn listen_unix(path: &Path, config: &Config) -> io::Result<Listener> {
    // A crash leaves its socket behind. A live one, or any other file, isn't ours to remove.
    if fs::symlink_metadata(path).is_ok_and(|file| file.file_type().is_socket())
        && UnixStream::connect(path).is_err_and(|e| e.kind() == io::ErrorKind::ConnectionRefused)
    {
        fs::remove_file(path)?;
    }
    let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    socket.bind(&SockAddr::unix(path)?)?;
    let listener = Listener { socket, service: Service::Unix(path.into()) };
    // Nobody can connect before it listens, so the looser permissions are never in force.
    if config.unixsocketperm != 0 {
        fs::set_permissions(path, Permissions::from_mode(config.unixsocketperm))?;
    }
    listen(&listener.socket, config)?;
    Ok(listener)
}

fn listen(socket: &Socket, config: &Config) -> io::Result<()> {
    socket.set_nonblocking(true)?;
    socket.listen(config.tcp_backlog.try_into().unwrap_or(i32::MAX))
}
