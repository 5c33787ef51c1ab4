//! The server as a process: its command line, its log and its signals.

mod daemon;
mod log;
mod supervisor;
#[cfg(test)]
mod tests;
mod title;

use std::error::Error;
use std::ffi::OsString;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::process::ExitCode;
use std::time::Duration;

use rustix::process::Signal;
use tokio::signal::unix::{SignalKind, signal};
use tracing::{error, info, warn};

use self::daemon::{Parent, PidFile};
use self::log::Log;
use crate::config::{self, Config, Invocation, MOST_ERRORS, Setup, Supervised};
use crate::instance::Clients;
use crate::server::{self, Server};
use crate::store::memory::allocator;

/// A load that lasts this long has found its files free, and somebody may want to stop it.
const PIDFILE_AFTER: Duration = Duration::from_millis(100);

/// The standard library allocates before `main`, and that alone would take two huge pages.
pub extern "C" fn before_main() {
    allocator::configure();
}

pub fn main() -> ExitCode {
    let mut arguments = std::env::args_os();
    let (program, arguments) = (arguments.next().unwrap_or_default(), Vec::from_iter(arguments));
    let result = match config::parse_command_line(arguments.iter().cloned(), std::io::stdin()) {
        Invocation::Run(setup) if setup.errors.is_empty() => run(*setup, &program, &arguments),
        Invocation::Run(setup) | Invocation::Check(setup) => check(&setup),
        Invocation::Help => print(&config::help()),
        Invocation::Version => print(concat!("tombola ", env!("CARGO_PKG_VERSION"), "\n")),
    };
    result.unwrap_or_else(|error| {
        error.to_string().lines().for_each(|line| eprintln!("tombola: {line}"));
        ExitCode::FAILURE
    })
}

/// Reports all that can be known without a socket, and without writing a file.
fn check(Setup { config, errors, .. }: &Setup) -> Result<ExitCode, Box<dyn Error>> {
    let mut errors: Vec<_> = errors.iter().map(ToString::to_string).collect();
    Log::start_for_check()?;
    errors.extend(server::prepare(config).err().into_iter().flatten());
    errors.extend(Log::check(config).err());
    errors.extend(server::foresee(config));
    if errors.len() > MOST_ERRORS {
        errors.splice(MOST_ERRORS.., ["there are more errors".into()]);
    }
    if !errors.is_empty() {
        return Err(errors.join("\n").into());
    }
    report_doubts(config);
    print("The configuration is valid.\n")
}

fn report_doubts(config: &Config) {
    config.report_notices(0);
    config.warnings.iter().for_each(|warning| warn!("{warning}"));
}

fn print(text: &str) -> Result<ExitCode, Box<dyn Error>> {
    match std::io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(ExitCode::SUCCESS),
    }
}

fn run(
    setup: Setup,
    program: &OsString,
    arguments: &[OsString],
) -> Result<ExitCode, Box<dyn Error>> {
    let Setup { config, input, public_arguments: public, .. } = setup;
    let has_secrets = !arguments.iter().map(|argument| argument.as_bytes()).eq(&public);
    let hidden =
        has_secrets.then(|| title::replace(&[&[program.as_bytes().into()], &public[..]].concat()));
    let manager = supervisor::detect(config.supervised);
    let parent = daemon::detach()?;
    // A manager would take the exit of the first process for the server's.
    if config.daemonize && parent.is_none() && manager == Supervised::No {
        // The daemon would inherit the ban, and take it for the operator's.
        allocator::allow_huge_pages();
        return Ok(daemon::launch(&config, arguments, &input)?);
    }
    let log = Log::start(&config)?;
    if let Some(Err(error)) = hidden {
        warn!("Other users can see the passwords on the command line: {error}");
    }
    let has_logfile = config.logfile.is_some();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outcome = runtime.block_on(serve(config, &log, manager, parent));
    if has_logfile && let Err(error) = &outcome {
        error!("{error}");
    }
    outcome.map(|()| ExitCode::SUCCESS)
}

async fn serve(
    mut config: Config,
    log: &Log,
    manager: Supervised,
    mut parent: Option<Parent>,
) -> Result<(), Box<dyn Error>> {
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    // Handled, these two no longer end the process: a closed terminal, and a file past its limit.
    let _hangup = signal(SignalKind::hangup())?;
    let _file_size = signal(SignalKind::from_raw(Signal::XFSZ.as_raw()))?;

    info!("tombola {} is starting as process {}", env!("CARGO_PKG_VERSION"), std::process::id());
    report_doubts(&config);
    if manager == Supervised::No && !matches!(config.supervised, Supervised::No | Supervised::Auto)
    {
        warn!("supervised is {0}, but {0} didn't start this process", config.supervised);
    }
    fit_maxclients(&mut config)?;
    let (server, readiness) = Server::launch(config)?;
    let instance = server.instance().clone();
    let mut loading = Some(tokio::task::spawn_blocking(|| readiness.wait()));
    // Not at once, since the file may belong to a server that has our files.
    let mut pidfile = None;
    let mut pidfile_due = std::pin::pin!(tokio::time::sleep(PIDFILE_AFTER));
    let mut reconfigurations = instance.reconfigurations();
    loop {
        log.set_level(instance.config().loglevel);
        tokio::select! {
            _ = interrupt.recv() => server.request_stop(),
            _ = terminate.recv() => server.request_stop(),
            _ = reconfigurations.changed() => {}
            () = &mut pidfile_due, if pidfile.is_none() => pidfile = Some(PidFile::write(&instance.config())),
            is_ready = async { loading.as_mut().expect("it is loading").await }, if loading.is_some() => {
                loading = None;
                if is_ready?? {
                    pidfile.get_or_insert_with(|| PidFile::write(&instance.config()));
                    announce_ready(manager, parent.take());
                }
            }
            () = server.stopped(), if loading.is_none() => break,
        }
    }
    Ok(server.stop()?)
}

fn announce_ready(manager: Supervised, parent: Option<Parent>) {
    if let Err(error) = parent.map_or_else(|| supervisor::announce_ready(manager), Parent::release)
    {
        warn!("Can't announce that the server is ready: {error}");
    }
}

fn fit_maxclients(config: &mut Config) -> Result<(), &'static str> {
    let (wanted, room) = (config.maxclients, Clients::make_room(config.maxclients, config.shards));
    if room == 0 {
        return Err("the limit on open files leaves no room for clients: raise it with ulimit -n");
    }
    if room < wanted {
        warn!("maxclients is {room} in place of {wanted}, to fit the limit on open files");
        config.maxclients = room;
    }
    Ok(())
}
