//! `rename-command`.

use crate::support::{Program, Server, eventually};
use crate::{assert_has, directory, start_in};

const RENAMES: &[&str] = &[
    "--rename-command FLUSHALL \"\"",
    "--rename-command MODULE \"\"",
    "--rename-command config cfg-9f",
    "--rename-command SADD put",
    "--rename-command put add",
];

#[test]
fn renamed_commands_answer_as_in_redis() {
    let mut clients = [Program::Tombola, Program::Redis8].map(|program| {
        let server = Server::start_program(program, RENAMES);
        (server.client(), server)
    });
    let commands = "FLUSHALL;flushall ASYNC;CONFIG GET timeout;CFG-9F GET timeout;SADD s a;PUT s a;\
        ADD s a;add s;MULTI;add s b;EXEC;MULTI;SADD s c;EXEC;COMMAND GETKEYS add s a;\
        COMMAND GETKEYS sadd s a;COMMAND INFO flushall sadd;COMMAND LIST FILTERBY PATTERN flush*l;\
        EVAL return(redis.call('add','s','c')) 0;EVAL return(redis.pcall('sadd','s','d').err) 0;\
        EVAL return(redis.pcall('flushall').err) 0;SCARD s;ACL SETUSER u on nopass +@all -sadd ~*;\
        ACL DRYRUN u add s a;AUTH u x;ADD s a";
    for command in commands.split(';') {
        let [ours, theirs] = clients.each_mut().map(|(client, _)| client.call(command));
        assert_eq!(ours, theirs, "{command}");
    }
}

#[test]
fn files_and_replicas_get_the_original_names() {
    let primary = Server::start(&[RENAMES, &["--appendonly yes"]].concat());
    let replica = Server::start(&[&format!("--replicaof 127.0.0.1 {}", primary.port)]);
    eventually("it follows", || replica.client().info("master_link_status") == "up");
    let mut client = primary.client();
    client.pipeline(["add s a", "EVAL redis.call('add','s','b') 0"]);
    client.check("WAIT 1 0", "1");
    replica.client().check("SCARD s", "2");
    primary.restart(&["--appendonly yes"]).client().check("SCARD s", "2");
}

#[test]
fn what_redis_has_recorded_under_a_new_name_is_understood() {
    let arguments = [RENAMES, &["--appendonly yes", "--appendfsync always"]].concat();
    let redis = Server::start_program(Program::Redis8, &arguments);
    redis.client().check("add s a", "1");
    let dir = redis.dir.clone();
    drop(redis);
    start_in(&dir, &arguments).unwrap().client().check("SCARD s", "1");
}

#[test]
fn a_rename_that_cannot_work_stops_the_start() {
    for (words, complaint) in [
        ("flushal x", "there is no such command"),
        ("config|get x", "there is no such command"),
        ("get set", "the new name is that of another command"),
        ("get", "takes a command and its new name"),
    ] {
        let said = start_in(&directory(&[]), &[&format!("--rename-command {words}")]).err();
        assert_has(&said.unwrap(), complaint);
    }
}
