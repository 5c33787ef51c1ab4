//! Tells a service manager when the server is ready.

use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::{env, io};

use rustix::process::{Signal, getpid, kill_process};

use crate::config::Supervised;

/// The manager that is both asked for and present, which is never `Auto`.
pub fn detect(asked: Supervised) -> Supervised {
    let is_present = |&(manager, variable): &(Supervised, &str)| {
        (asked == manager || asked == Supervised::Auto) && env::var_os(variable).is_some()
    };
    let managers = [(Supervised::Upstart, "UPSTART_JOB"), (Supervised::Systemd, "NOTIFY_SOCKET")];
    managers.into_iter().find(is_present).map_or(Supervised::No, |(manager, _)| manager)
}

pub fn announce_ready(manager: Supervised) -> io::Result<()> {
    match manager {
        Supervised::Systemd => notify("STATUS=Ready to accept connections\nREADY=1\n"),
        // Upstart waits for its job to stop itself, and then lets it go on.
        Supervised::Upstart => Ok(kill_process(getpid(), Signal::STOP)?),
        Supervised::Auto | Supervised::No => Ok(()),
    }
}

/// The socket's name is a path, or after an `@` an abstract one.
fn notify(state: &str) -> io::Result<()> {
    let name = env::var_os("NOTIFY_SOCKET").unwrap_or_default();
    let address = match name.as_bytes() {
        [b'@', name @ ..] => SocketAddr::from_abstract_name(name),
        _ => SocketAddr::from_pathname(&name),
    };
    UnixDatagram::unbound()?.send_to_addr(state.as_bytes(), &address?).map(drop)
}
