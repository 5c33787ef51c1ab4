//! Configuration files and `CONFIG`.

use std::fs;

use crate::support::{Program, Server, eventually};
use crate::{assert_has, directory, output_of, start_from_file, start_in, tombola};

#[test]
fn debians_stock_file_works_and_its_idle_settings_are_named_once() {
    let path = std::env::var_os("REDIS_CONF").unwrap_or("/etc/redis/redis.conf".into());
    let stock = fs::read_to_string(path).expect("Debian's redis.conf, or a copy in REDIS_CONF");
    // The file's own `dir` need not exist, or be open to whoever runs the tests.
    let dir = directory(&[("tombola.conf", stock.replace("\ndir /", "\n# dir /").as_bytes())]);
    let server =
        start_from_file(&dir, &["--pidfile", "pid", "--logfile", "", "--daemonize", "no"]).unwrap();
    let mut client = server.client();
    client.check("SADD s a", "1");
    client.check("SRANDMEMBER s", r#""a""#);
    client.check("CONFIG SET hz 20 io-threads 2", "OK");
    client.check("CONFIG SET io-threads 3", "OK");
    for name in [" hz", " io-threads", " activerehashing"] {
        assert_eq!(server.log().matches(name).count(), 1, "{name} in {}", server.log());
    }
}

#[test]
fn a_typo_or_an_unkept_protection_stops_the_start() {
    for (line, complaint) in [
        (
            "maxclinets 5",
            "tombola.conf:2: unknown setting 'maxclinets'; did you mean 'maxclients'?",
        ),
        ("loadmodule json.so", "tombola.conf:2: loadmodule: not supported"),
    ] {
        let dir = directory(&[("tombola.conf", format!("# first\n{line}\n").as_bytes())]);
        assert_has(&start_from_file(&dir, &[]).err().unwrap(), complaint);
    }
}

#[test]
fn files_from_any_editor_give_the_same_server() {
    let encodings: [fn(&str) -> Vec<u8>; 4] = [
        |text| text.into(),
        |text| text.replace('\n', "\r\n").into(),
        |text| format!("\u{feff}{text}").into(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ];
    for encode in encodings {
        let dir = directory(&[
            ("tombola.conf", &encode("MaxMemory 1gb\nsave \"\"\naclfile users.acl\n")),
            ("users.acl", &encode("user zoë on +@all >naïve\n")),
        ]);
        let server = start_from_file(&dir, &[]).unwrap();
        let mut client = server.client();
        client.check("AUTH zoë naïve", "OK");
        client.check("CONFIG GET maxmemory", r#"["maxmemory", "1073741824"]"#);
    }
}

#[test]
fn lines_that_may_not_mean_what_they_seem_to_are_reported() {
    let dir = directory(&[
        ("tombola.conf", b"# caf\xe9\nsave \"\"\nmasterauth na\xefve\naclfile users.acl\n"),
        ("users.acl", "user u on >secret\u{a0}+@all\n".as_bytes()),
    ]);
    let log = start_from_file(&dir, &[]).unwrap().log();
    assert_has(&log, "tombola.conf:3: this line isn't UTF-8");
    assert_has(&log, "users.acl:1: a no-break space");
    assert_has(&log, "The aclfile has no default user");
    assert!(!log.contains("tombola.conf:1"), "{log}");
}

#[test]
fn config_set_makes_all_changes_or_none() {
    let server = Server::start(&[]);
    let mut client = server.client();
    assert_has(client.call("CONFIG SET timeout 500 maxclients many").error(), "'maxclients'");
    client.check("CONFIG GET timeout TIMEOU? nothing", r#"["timeout", "0"]"#);
    client.check("CONFIG SET timeout 500 maxclients 50", "OK");
    client.check("CONFIG GET timeout maxclients", r#"["maxclients", "50", "timeout", "500"]"#);
}

#[test]
fn clients_cannot_choose_paths() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.check("CONFIG SET enable-protected-configs yes", "OK");
    for name in "dir dbfilename appendfilename appenddirname logfile pidfile aclfile".split(' ') {
        assert_has(client.call(&format!("CONFIG SET {name} elsewhere")).error(), "can't set");
    }
}

#[test]
fn a_rewritten_file_restores_the_settings_and_the_users() {
    let dir = directory(&[("tombola.conf", b"# Keep me.\nsave \"\"\ntimeout 100\n")]);
    let server = start_from_file(&dir, &[]).unwrap();
    let mut client = server.client();
    client.call_with(["CONFIG", "SET", "timeout", "200", "masterauth", "two\nlines \"q\""]);
    client.check("ACL SETUSER u on >secret ~k* +@read", "OK");
    client.check("CONFIG REWRITE", "OK");
    let state = ["CONFIG GET timeout masterauth", "ACL LIST"];
    let before = client.pipeline(state);
    assert_eq!(before[0].texts(), ["masterauth", "two\nlines \"q\"", "timeout", "200"]);
    drop(server);
    assert_eq!(start_from_file(&dir, &[]).unwrap().client().pipeline(state), before);
    let text = fs::read_to_string(dir.path().join("tombola.conf")).unwrap();
    assert!(text.starts_with("# Keep me.\n") && !text.contains("secret"), "{text}");
}

#[test]
fn loglevel_takes_effect_at_once() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.check("PING", "PONG");
    assert!(!server.log().contains("Accepted"));
    client.check("CONFIG SET loglevel verbose", "OK");
    eventually("a connection is logged", || {
        server.client().check("PING", "PONG");
        server.log().contains("Accepted 127.0.0.1:")
    });
}

#[test]
fn every_setting_and_every_name_in_a_rule_of_the_peers_is_known() {
    for program in [Program::Redis, Program::Redis8, Program::Valkey] {
        let peer = Server::start_program(program, &[]);
        let mut client = peer.client();
        // `*` leaves out some that a file may have.
        let hidden = "repl-rdb-channel lua-enable-deprecated-api lua-enable-insecure-api";
        let settings = client.call(&format!("CONFIG GET * {hidden}")).texts();
        let mut text: String =
            settings.chunks(2).map(|pair| format!("{} {:?}\n", pair[0], pair[1])).collect();
        let categories = client.call("ACL CAT").texts().into_iter().map(|name| format!("@{name}"));
        for name in categories.chain(client.call("COMMAND LIST").texts()) {
            text += &format!("user {name} +{name} -{name}\n");
        }
        let dir = directory(&[("tombola.conf", text.as_bytes())]);
        let checked = output_of(tombola(&dir).args(["--check-config", "tombola.conf"]));
        assert!(checked.ends_with("The configuration is valid.\n"), "{program:?}: {checked}");
    }
}

#[test]
fn a_check_reports_every_error_and_touches_nothing() {
    let running = Server::start(&[]);
    let good = format!("port {}\nappendonly yes\nlogfile log\npidfile pid\n", running.port);
    let bad = "hz x\nuser a +nope\nrename-command nope x\ntls-port 1\nlogfile none/log\nuser b x\nunixsocket none/s\nport 1";
    let dir = directory(&[("good", good.as_bytes()), ("bad", bad.as_bytes())]);
    assert!(tombola(&dir).args(["good", "--check-config"]).output().unwrap().status.success());
    for arguments in [&["--check-config", "bad"][..], &["bad"]] {
        let output = tombola(&dir).args(arguments).output().unwrap();
        assert_eq!(output.status.code(), Some(1));
        for part in [
            "bad:1: ",
            "bad:2: ",
            "bad:3: ",
            "tls-port needs",
            "logfile",
            "bad:6: ",
            "none/s",
            "must differ",
        ] {
            assert_has(&String::from_utf8_lossy(&output.stderr), part);
        }
    }
    assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 2);
}

#[test]
fn bind_takes_names() {
    // The system's resolver reads the first name, and refuses the second, without asking anybody.
    let server = Server::start(&["--bind", "127.1", "localhost", "-no..where"]);
    server.client().check("CONFIG GET bind", r#"["bind", "127.1 127.0.0.1 -no..where"]"#);
    let said = start_in(&directory(&[]), &["--bind", "no..where"]).err().unwrap();
    assert_has(&said, "bind: can't find the address of no..where");
}

#[test]
fn the_slow_log_keeps_as_much_of_a_command_as_it_is_told() {
    let settings =
        "slowlog-log-slower-than 0 slowlog-entry-max-argc 3 slowlog-entry-max-string-len 4";
    let [ours, theirs] = [Program::Tombola, Program::Redis8].map(|program| {
        let server = Server::start_program(program, &[]);
        let commands = [&format!("CONFIG SET {settings}"), "SADD longer a b", "SLOWLOG GET 1"];
        server.client().pipeline(commands)[2].items()[0].items()[3].clone()
    });
    assert_eq!(ours, theirs);
}
