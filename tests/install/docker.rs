//! The `Dockerfile`'s last stage, carried out without an engine, and the scripts that it copies.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::process::{Command, Stdio};

use crate::sandbox::Sandbox;
use crate::support::Server;

const DOCKERFILE: &str = include_str!("../../Dockerfile");

/// This system stands in for the base image, and the server under test for the first stage's.
struct Container {
    system: Sandbox,
    /// Goes before a command, to run it as the image's user in its folder.
    exec: String,
    entrypoint: &'static str,
    health_check: &'static str,
}

/// The program in `["program"]`. Any other form would put a shell between signals and the server.
fn exec_form(text: &str) -> &str {
    text.strip_prefix("[\"").and_then(|rest| rest.strip_suffix("\"]")).unwrap()
}

impl Container {
    fn build() -> Self {
        let system = Sandbox::new();
        let (mut user, mut folder, mut entrypoint, mut health_check) = ("0:0", "/", "", "");
        let stage = DOCKERFILE.rsplit_once("\nFROM ").unwrap().1;
        for line in stage.lines().skip(1).filter(|line| !line.starts_with('#')) {
            match line.split_once(' ').unwrap() {
                ("COPY", paths) => {
                    let built = "--from=build /source/target/release/";
                    system.run(&format!("cd /mnt/source; cp {}", paths.replace(built, "/mnt/")));
                }
                ("RUN", script) => drop(system.run(script)),
                ("USER", ids) => user = ids,
                ("WORKDIR", path) => folder = path,
                ("VOLUME", path) => assert_eq!(path, folder),
                ("EXPOSE", port) => assert_eq!(port, "6379"),
                ("HEALTHCHECK", rest) => {
                    health_check = exec_form(rest.split_once("CMD ").unwrap().1)
                }
                ("ENTRYPOINT", program) => entrypoint = exec_form(program),
                _ => panic!("this test can't carry out: {line}"),
            }
        }
        let (user, group) = user.split_once(':').unwrap();
        let exec = format!("env -C {folder} setpriv --reuid {user} --regid {group} --clear-groups");
        Self { system, exec, entrypoint, health_check }
    }

    /// Runs the image with these arguments, until it is healthy.
    fn start(&self, arguments: &str) {
        let Self { system, exec, entrypoint, health_check } = self;
        system.run(&format!("{exec} {entrypoint} {arguments} &>/tmp/log & echo $! >/run/pid"));
        system
            .await_output(&format!("{exec} {health_check} >/dev/null && echo healthy"), "healthy");
    }

    fn stop(&self) {
        self.system.run("kill -TERM $(cat /run/pid)");
        self.system.await_output("test -e /proc/$(cat /run/pid) || echo gone", "gone");
    }
}

#[test]
#[ignore = "needs root"]
fn the_image_serves_without_root_and_saves_to_its_volume_on_sigterm() {
    let container = Container::build();
    let system = &container.system;
    container.start("");
    system.check("cd /proc/$(cat /run/pid); cat comm; stat -c %u .", "tombola\n999");
    system.check("redis-cli SADD hat dove", "1");
    system.check("redis-cli CONFIG GET protected-mode", "protected-mode\nyes");
    container.stop();
    system.run("test -s /data/dump.rdb");

    container.start("--requirepass secret");
    system.await_output("REDISCLI_AUTH=secret redis-cli DRAW hat 1", "dove");
    assert!(system.run("redis-cli DRAW hat 1").starts_with("NOAUTH"));
    system.check(&format!("{} {} id -u", container.exec, container.entrypoint), "999");
}

#[test]
#[ignore = "needs root"]
fn the_image_listens_everywhere_unless_it_is_told_where() {
    let container = Container::build();
    let system = &container.system;
    system.run(
        r"cd /etc
          printf '# bind 127.0.0.1\nmaxclients 77\n' >plain.conf
          printf 'maxclients 77\n  BIND 127.0.0.1\n' >bound.conf
          printf 'include /etc/bound.conf\n' >including.conf
          iconv -t UTF-16 bound.conf >wide.conf",
    );
    for (arguments, is_everywhere) in [
        ("--maxclients 77", true),
        ("redis-server --maxclients 77", true),
        ("/etc/plain.conf", true),
        ("tombola /etc/plain.conf --timeout 9", true),
        ("--maxclients 77 --bind 127.0.0.1", false),
        ("/etc/plain.conf --bind 127.0.0.1", false),
        ("/etc/bound.conf", false),
        ("/etc/including.conf", false),
        ("/etc/wide.conf", false),
    ] {
        container.start(arguments);
        system.check("redis-cli CONFIG GET maxclients", "maxclients\n77");
        assert_eq!(system.succeeds("redis-cli -h 127.0.0.2 PING"), is_everywhere, "{arguments}");
        container.stop();
    }
}

fn health_check(port: u16) -> Command {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/docker/tombola-health");
    let mut command = Command::new(script);
    command.env("HEALTH_PORT", port.to_string()).stdout(Stdio::null()).stderr(Stdio::null());
    command
}

#[test]
fn a_server_is_healthy_whoever_may_use_it_until_it_is_gone() {
    let server = Server::start(&[]);
    let (mut client, mut check) = (server.client(), health_check(server.port));
    for rule in ["on", "-ping", ">secret", "off"] {
        client.check(&format!("ACL SETUSER default {rule}"), "OK");
        assert!(check.status().unwrap().success(), "{rule}");
    }
    drop(server);
    assert!(!check.status().unwrap().success());
}

#[test]
fn a_server_that_is_loading_or_failing_is_not_healthy() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    for reply in ["-LOADING the dataset\r\n", "-MISCONF no room\r\n", ""] {
        let mut check = health_check(listener.local_addr().unwrap().port()).spawn().unwrap();
        let (mut stream, mut request) = (listener.accept().unwrap().0, String::new());
        BufReader::new(&stream).read_line(&mut request).unwrap();
        assert_eq!(request, "PING\r\n");
        stream.write_all(reply.as_bytes()).unwrap();
        drop(stream);
        assert!(!check.wait().unwrap().success(), "{reply}");
    }
}
