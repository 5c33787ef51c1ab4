//! Real clients, with their default settings, work against tombola.
//!
//! `scripts/setup.sh` installs them, and names the Python that has redis-py in `PYTHON`.

mod redis_crate;
mod redis_tools;
#[path = "../support/mod.rs"]
mod support;

use std::fs::{self, File};
use std::path::Path;
use std::process::Command;

use self::support::{Server, eventually};

#[test]
fn redis_py_runs_an_application() {
    redis_py("application", 4);
}

#[test]
fn redis_py_loads_a_million_members_and_draws() {
    redis_py("million", 1);
}

#[test]
fn redis_pys_cache_serves_reads_until_they_are_stale() {
    let server = start();
    run(&server, python().args(["python/caching.py", &server.port.to_string()]));
}

#[test]
fn redis_pys_lock_excludes_and_releases() {
    scripted_library("locks.py");
}

#[test]
fn django_redis_counts_locks_and_deletes_by_pattern() {
    scripted_library("django_cache.py");
}

#[test]
fn celery_runs_tasks_and_a_chord() {
    scripted_library("celery_app.py");
}

#[test]
fn dramatiq_retries_and_delays() {
    scripted_library("dramatiq_app.py");
}

#[test]
fn rq_keeps_results_and_failures() {
    let server = start();
    run(&server, python().arg("python/rq_app.py").arg(server.port.to_string()));
    assert_used_streams(&server);
}

#[test]
fn bullmq_delays_retries_runs_a_flow_and_tells_of_it() {
    let server = start();
    run(&server, Command::new("node").arg("node/bullmq.js").arg(server.port.to_string()));
    assert_used_streams(&server);
}

/// Both libraries carry on after some errors, so the server is asked too.
fn assert_used_streams(server: &Server) {
    let statistics = assert_no_command_failed(server);
    assert!(["xadd", "xread"].iter().all(|name| statistics.contains(&format!("cmdstat_{name}:"))));
}

#[test]
fn ioredis_runs_an_application() {
    node("ioredis.js");
}

#[test]
fn node_redis_runs_an_application() {
    node("node-redis.js");
}

#[test]
fn the_cluster_clients_of_redis_py_and_ioredis_find_one_node() {
    for (mut client, program) in
        [(python(), "python/cluster.py"), (Command::new("node"), "node/cluster.js")]
    {
        let server = Server::start(&["--shards", "4", "--cluster-enabled", "yes"]);
        run(&server, client.arg(program).arg(server.port.to_string()));
        assert!(assert_no_command_failed(&server).contains("cmdstat_cluster|slots:"));
    }
}

fn redis_py(scenario: &str, connections: usize) {
    let server = start();
    let mut python = python();
    python.args(["-W", "error", "python/redis_py.py", &server.port.to_string(), scenario]);
    assert_eq!(run(&server, &mut python), "");
    assert_only_probes_were_refused(&server, connections);
}

fn python() -> Command {
    Command::new(std::env::var_os("PYTHON").unwrap_or("python3".into()))
}

/// Some of these fall back on plain commands where a script fails, so the server is asked too.
fn scripted_library(program: &str) {
    let server = start();
    run(&server, python().arg(Path::new("python").join(program)).arg(server.port.to_string()));
    let statistics = assert_no_command_failed(&server);
    assert!(statistics.contains("cmdstat_eval"), "{statistics}");
}

/// Returns the statistics of commands.
fn assert_no_command_failed(server: &Server) -> String {
    let statistics = server.client().call("INFO commandstats").text();
    // `EVALSHA` fails until its script is loaded.
    for line in statistics.lines().skip(1).filter(|line| !line.starts_with("cmdstat_evalsha:")) {
        assert!(line.ends_with("rejected_calls=0,failed_calls=0"), "{line}");
    }
    statistics
}

fn node(program: &str) {
    let server = start();
    let mut node = Command::new("node");
    node.arg(Path::new("node").join(program)).arg(server.port.to_string());
    assert_eq!(run(&server, &mut node), "");
    assert_only_probes_were_refused(&server, 2);
}

fn start() -> Server {
    Server::start(&["--shards", "4"])
}

/// Runs a client of `server` and returns its output. It must succeed and print no warning.
fn run(server: &Server, client: &mut Command) -> String {
    let paths = ["client-output", "client-warnings"].map(|name| server.path().join(name));
    let [output, warnings] = paths.each_ref().map(|path| File::create(path).unwrap());
    client.current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/clients"));
    let process = client.stdout(output).stderr(warnings).spawn();
    let mut process = Running(process.unwrap_or_else(|error| panic!("{client:?}: {error}")));
    eventually("the client exits", || process.0.try_wait().unwrap().is_some());

    let [output, warnings] = paths.map(|path| fs::read_to_string(path).unwrap());
    let status = process.0.wait().unwrap();
    assert!(status.success() && warnings.is_empty(), "{client:?}: {status}\n{output}\n{warnings}");
    output
}

/// Clients hide the errors that they get while they connect, so the server is asked. redis-py,
/// ioredis and node-redis probe each connection for Redis Enterprise's `CLIENT
/// MAINT_NOTIFICATIONS`, which Redis and Valkey refuse too. No other error may occur.
fn assert_only_probes_were_refused(server: &Server, probes: usize) {
    let mut client = server.client();
    let statistics = client.call("INFO commandstats errorstats").text();
    assert_eq!(client.info("total_error_replies"), probes.to_string(), "{statistics}");
}

/// Ends a client that hangs, which would otherwise try to reconnect for ever.
struct Running(std::process::Child);

impl Drop for Running {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}
