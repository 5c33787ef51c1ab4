//! The server as a daemon and as a service.

use std::fs;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::process::Command;

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use crate::support::{Client, PATIENCE, Server, eventually};
use crate::{Background, assert_has, directory, output_of, tombola};

fn on_port(dir: &TempDir, port: u16, settings: &str) -> Command {
    let mut command = tombola(dir);
    command.args(["--port", &port.to_string(), "--save", ""]).args(settings.split(' '));
    command
}

/// Told to stop when this is dropped.
struct Daemon(Pid);

impl Drop for Daemon {
    fn drop(&mut self) {
        kill_process(self.0, Signal::TERM).ok();
    }
}

#[test]
fn a_daemon_is_ready_when_its_command_returns() {
    let (dir, port) = (directory(&[]), Server::free_port());
    let mut command = on_port(&dir, port, "--daemonize yes --pidfile pid --logfile log");
    let read = |name| fs::read_to_string(dir.path().join(name));
    assert!(command.output().unwrap().status.success());
    let pid = read("pid").unwrap();
    let daemon = Daemon(Pid::from_raw(pid.trim().parse().unwrap()).unwrap());
    assert_eq!(Client::connect(port).unwrap().info("process_id"), pid.trim());
    assert_eq!(rustix::process::getsid(Some(daemon.0)).unwrap(), daemon.0);
    assert_has(&read("log").unwrap(), "Ready to accept connections");

    let second = command.output().unwrap();
    assert!(!second.status.success());
    assert_has(&String::from_utf8_lossy(&second.stderr), "can't listen on");
    assert_eq!(read("pid").unwrap(), pid);

    fs::rename(dir.path().join("log"), dir.path().join("rotated")).unwrap();
    drop(daemon);
    eventually("the pidfile goes", || read("pid").is_err());
    assert_has(&read("log").unwrap(), "Stopping");
}

#[test]
fn systemd_hears_of_readiness_from_the_process_that_it_started() {
    let dir = directory(&[]);
    let path = dir.path().join("notify").display().to_string();
    for (name, address) in [
        (path.clone(), SocketAddr::from_pathname(&path)),
        (format!("@{path}"), SocketAddr::from_abstract_name(&path)),
    ] {
        let (manager, port) =
            (UnixDatagram::bind_addr(&address.unwrap()).unwrap(), Server::free_port());
        manager.set_read_timeout(Some(PATIENCE)).unwrap();
        let mut command = on_port(&dir, port, "--supervised auto --daemonize yes");
        let service = Background::start(command.env("NOTIFY_SOCKET", name));
        let mut message = [0; 256];
        let len = manager.recv(&mut message).unwrap();
        assert_has(&String::from_utf8_lossy(&message[..len]), "READY=1");
        assert_eq!(Client::connect(port).unwrap().info("process_id"), service.0.id().to_string());
    }
}

#[test]
fn a_daemon_gets_standard_input_and_shows_no_password_to_other_users() {
    let (dir, port) = (directory(&[("input", b"daemonize yes\npidfile pid")]), Server::free_port());
    let mut command =
        on_port(&dir, port, "--requirepass hunter2 --masterauth=hunter2 --timeout 77");
    command.args(["--user u on >hunter2", "--rename-command", "debug", "hunter2", "-"]);
    command.stdin(fs::File::open(dir.path().join("input")).unwrap());
    assert!(command.output().unwrap().status.success());
    let pid: i32 = fs::read_to_string(dir.path().join("pid")).unwrap().trim().parse().unwrap();
    let _daemon = Daemon(Pid::from_raw(pid).unwrap());
    let shown = fs::read_to_string(format!("/proc/{pid}/cmdline")).unwrap();
    assert!(shown.contains("--timeout\x0077") && !shown.contains("hunter2"), "{shown:?}");
    Client::connect(port).unwrap().check("AUTH hunter2", "OK");
}

#[test]
fn upstart_sees_the_server_stop_itself_when_it_is_ready() {
    let (dir, port) = (directory(&[]), Server::free_port());
    let job =
        Background::start(on_port(&dir, port, "--supervised upstart").env("UPSTART_JOB", "t"));
    let status = format!("/proc/{}/status", job.0.id());
    eventually("it stops", || fs::read_to_string(&status).unwrap().contains("T (stopped)"));
    let mut client = Client::connect(port).unwrap();
    kill_process(Pid::from_child(&job.0), Signal::CONT).unwrap();
    client.check("PING", "PONG");
}

#[test]
fn a_hangup_is_ignored_and_an_interrupt_stops_cleanly() {
    let mut server = Server::start(&[]);
    server.signal(Signal::HUP);
    server.client().check("PING", "PONG");
    server.signal(Signal::INT);
    assert!(server.wait().success());
}

#[test]
fn a_logfile_that_cannot_be_opened_stops_the_start() {
    let dir = directory(&[]);
    let printed = output_of(&mut on_port(&dir, Server::free_port(), "--logfile absent/log"));
    assert_has(&printed, "can't open logfile");
}
