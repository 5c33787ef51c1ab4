use std::collections::HashSet;
use std::ffi::OsString;
use std::fs;
use std::path::Path;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use tempfile::TempDir;

use super::reference::{others, reference};
use super::table::Setting;
use super::*;

fn run(args: &[&str]) -> Result<Config, String> {
    let setup = Setup::of(args, "");
    let errors: Vec<_> = setup.errors.iter().map(ToString::to_string).collect();
    if errors.is_empty() { Ok(setup.config) } else { Err(errors.join("\n")) }
}

impl Setup {
    pub(crate) fn of(args: &[&str], input: &str) -> Self {
        match parse_command_line(args.iter().map(OsString::from), input.as_bytes()) {
            Invocation::Run(setup) => *setup,
            _ => panic!("{args:?} starts no server"),
        }
    }
}

/// A directory of files, in whose text and errors `@` stands for the directory.
struct Files(TempDir);

impl Files {
    fn new(files: &[(&str, &str)]) -> Self {
        let this = Self(tempfile::tempdir().unwrap());
        for (name, text) in files {
            fs::write(this.0.path().join(name), text.replace('@', this.dir())).unwrap();
        }
        this
    }

    fn dir(&self) -> &str {
        self.0.path().to_str().unwrap()
    }

    fn load(&self) -> Result<Config, String> {
        run(&[&format!("{}/main", self.dir())]).map_err(|error| error.replace(self.dir(), "@"))
    }

    fn text(&self) -> String {
        let text = fs::read_to_string(self.0.path().join("main")).unwrap();
        text.replace(self.dir(), "@")
    }
}

fn load(text: &str) -> Result<Config, String> {
    Files::new(&[("main", text)]).load()
}

fn get(config: &Config, name: &str) -> String {
    let [(_, value)] = config.matching(name.as_bytes()).try_into().unwrap();
    String::from_utf8(value).unwrap()
}

fn change(config: &Config, pairs: &[(&str, &str)]) -> Result<Config, String> {
    let pairs = pairs.iter().map(|(n, v)| (n.as_bytes(), v.as_bytes()));
    config.changed(&pairs.collect::<Vec<_>>())
}

#[test]
fn no_name_is_declared_twice() {
    let mut seen = HashSet::new();
    for (name, _) in Setting::all_names() {
        assert!(seen.insert(name), "{name}");
    }
}

#[test]
fn every_default_reads_back_as_itself() {
    let mut config = Config::default();
    for (name, value) in Config::default().matching(b"*") {
        let value = String::from_utf8(value).unwrap();
        config.set(name, &value).unwrap();
        assert_eq!(get(&config, name), value);
    }
}

#[test]
fn a_file_may_use_quotes_units_aliases_and_any_case() {
    let config = load(
        "  # it's a comment\n\nPORT 7000\nmaxmemory 2GB\nrepl-backlog-size 3k\n\
         requirepass \"a b\\x21\"\nslaveof primary 6380\nbind * -::* localhost\n\
         unixsocketperm 770\nclient-output-buffer-limit pubsub 1mb 1k 5\n\
         tls-protocols \"TLSv1.1 tlsv1.3\"\nuser ann on >x",
    )
    .unwrap();
    assert_eq!(config.port, 7000);
    assert_eq!(config.maxmemory, 2 << 30);
    assert_eq!(config.repl_backlog_size, 3000);
    assert_eq!(config.requirepass.as_deref(), Some(&b"a b!"[..]));
    assert_eq!(config.replicaof, Some(("primary".into(), 6380)));
    assert_eq!(get(&config, "bind"), "* -::* 127.0.0.1");
    assert_eq!(config.unixsocketperm, 0o770);
    assert_eq!(config.client_output_buffer_limit.pubsub.soft, 1000);
    assert_eq!(config.client_output_buffer_limit.replica.hard, 256 << 20);
    assert_eq!(config.tls_protocols, [TlsVersion::Tls13]);
    assert_eq!(config.users[0].words, [&b"ann"[..], b"on", b">x"]);
}

#[test]
fn a_packaged_redis_conf_loads_where_one_is_installed() {
    let path = "/etc/redis/redis.conf";
    if fs::File::open(path).is_ok() {
        run(&[path]).unwrap();
    }
}

#[test]
fn save_lines_replace_the_default_and_then_add_up() {
    let save = |text| get(&load(text).unwrap(), "save");
    assert_eq!(save(""), "3600 1 300 100 60 10000");
    assert_eq!(save("save 9 1\nsave \"8 2\""), "9 1 8 2");
    assert_eq!(save("save 9 1\nsave \"\"\nsave 8 2"), "8 2");
    let changed = change(&load("save 9 1").unwrap(), &[("save", "7 7")]);
    assert_eq!(get(&changed.unwrap(), "save"), "7 7");
}

#[test]
fn flags_override_the_file() {
    let files = Files::new(&[("main", "port 1\ntimeout 2")]);
    let main = format!("{}/main", files.dir());
    let flags = "--port 3 --save --bind 127.0.0.1 -::1 --requirepass --help --seed=4";
    let args: Vec<_> = [&*main].into_iter().chain(flags.split(' ')).collect();
    let config = run(&args).unwrap();
    assert_eq!((config.port, config.timeout, config.seed), (3, 2, Some(4)));
    assert_eq!((config.save.len(), config.bind.len()), (0, 2));
    assert_eq!(get(&config, "requirepass"), "--help");
    assert_eq!(config.file.as_deref(), Some(Path::new(&main)));
}

#[test]
fn a_flag_may_share_an_argument_with_its_value() {
    for (args, name, value) in [
        (&["--save \"\""][..], "save", ""),
        (&["--save ''"], "save", ""),
        (&["--save", "\"\""], "save", ""),
        (&["--save '60 1'"], "save", "60 1"),
        (&["--save 60", "1"], "save", "60 1"),
        (&["--logfile \"\""], "logfile", ""),
        (&["--requirepass 'a b'"], "requirepass", "a b"),
        (&["--requirepass\t \"a\\x21\" "], "requirepass", "a!"),
        (&["--bind * -::*"], "bind", "* -::*"),
        // Only a shared argument is a line.
        (&["--requirepass", "'a'"], "requirepass", "'a'"),
        (&["--requirepass=\"a\""], "requirepass", "\"a\""),
        (&["--requirepass", "-"], "requirepass", "-"),
        // Redis refuses these.
        (&["--requirepass it's"], "requirepass", "it's"),
        (&["--dir /my data"], "dir", "/my data"),
    ] {
        assert_eq!(get(&run(args).unwrap(), name), value, "{args:?}");
    }
    for flag in ["--requirepass 'hunter2", "--requirepass hunter2 --port 1", "--requirepass "] {
        let error = run(&[flag]).unwrap_err();
        assert!(error.starts_with("requirepass: ") && !error.contains("hunter2"), "{error}");
    }
    let config = run(&["--user ann on '>a b'", "--rename-command FLUSHALL \"\""]).unwrap();
    assert_eq!(config.users[0].words, [&b"ann"[..], b"on", b">a b"]);
    assert!(config.renames.is_disabled("flushall"));
}

#[test]
fn standard_input_comes_between_the_file_and_the_flags() {
    let files = Files::new(&[("main", "port 1\ntimeout 1\ndatabases 1")]);
    let main = format!("{}/main", files.dir());
    let config = Setup::of(&[&main, "--port", "3", "-"], "\u{feff}port 2\r\ntimeout 2").config;
    assert_eq!((config.port, config.timeout, config.databases), (3, 2, 1));
    let errors = Setup::of(&["-", "--save"], "\nport x").errors;
    assert!(errors[0].to_string().starts_with("standard input:2: port: "));
    assert_eq!(Setup::of(&[], "port 2").config.port, 6379);
}

#[test]
fn every_error_is_reported_with_its_likely_cause() {
    let text = "port\u{a0}1\ninclude @/a\ntimeout 1\nsave \u{201c}\u{201d}\nthreads 4";
    let files = Files::new(&[("main", text), ("a", "hz x\nmaxmemory\u{2013}policy x")]);
    let errors = files.load().unwrap_err();
    let expected = [
        ("@/main:1: ", "no-break space"),
        ("@/a:1: ", "integer"),
        ("@/a:2: ", "typographic dash"),
        ("@/main:4: ", "typographic quotes"),
        ("@/main:5: ", "did you mean 'shards'?"),
    ];
    assert_eq!(errors.lines().count(), expected.len(), "{errors}");
    for (error, (place, cause)) in errors.lines().zip(expected) {
        assert!(error.starts_with(place) && error.contains(cause), "{error}");
    }
}

#[test]
fn help_and_version_need_no_valid_configuration() {
    let parse = |args: &[&str]| parse_command_line(args.iter().map(OsString::from), &[][..]);
    assert!(matches!(parse(&["none", "--help"]), Invocation::Help));
    assert!(matches!(parse(&["-v"]), Invocation::Version));
}

#[test]
fn a_typo_gets_file_line_and_the_nearest_name() {
    assert_eq!(
        load("port 1\n\nmaxmemroy 1gb").unwrap_err(),
        "@/main:3: unknown setting 'maxmemroy'; did you mean 'maxmemory'?"
    );
}

#[test]
fn bad_values_stop_the_start() {
    let lines = "port 65536|port|port 1 2|shards 0|maxmemory 99999999999gb|maxmemory 1.5gb|\
        bind no/where|save 1|dbfilename ../x|replicaof a b|tls-protocols TLSv1|hz fast|dir \"\"";
    for line in lines.split('|') {
        assert!(load(line).unwrap_err().starts_with("@/main:1: "), "{line}");
    }
}

#[test]
fn secrets_stay_out_of_errors_and_debug_output() {
    let lines = "requirepass hunter2 x|requirepass \"hunter2|requirepass=hunter2|hunter2|\
        requirpass hunter2|tls-key-file-pass hunter2|rename-command config hunter2 x|>hunter2 on";
    for line in lines.split('|') {
        assert!(!load(line).unwrap_err().contains("hunter2"), "{line}");
    }
    let config = load("requirepass hunter2\nmasterauth hunter2\nuser a >hunter2").unwrap();
    assert!(!format!("{config:?}").contains("hunter2"));
}

#[test]
fn settings_without_effect_are_reported_once_and_remembered() {
    let config = load("hz 5\nhash-max-ziplist-value 1kb\nHZ 20").unwrap();
    assert_eq!(config.notices, ["hz", "hash-max-listpack-value"]);
    assert_eq!(get(&config, "hz"), "20");
    assert_eq!(get(&config, "hash-max-listpack-value"), "1024");
    assert_eq!(get(&config, "set-max-intset-entries"), "512");
}

#[test]
fn protection_that_is_not_honoured_is_refused() {
    for line in ["tls-expected-peer-name a", "preload-file rdb:/a", "loadmodule x"] {
        assert!(load(line).unwrap_err().contains("supported"), "{line}");
    }
    let config = load("import-mode NO\ntls-ciphers \"\"").unwrap();
    assert!(change(&config, &[("tls-ciphers", "HIGH")]).is_err());
}

#[test]
fn includes_are_read_in_place_and_in_order_of_name() {
    let main = "port 1\ninclude @/*.inc\ninclude @/*.none\ndir @\ninclude c\ntimeout 9";
    let files = Files::new(&[
        ("main", main),
        ("b.inc", "port 3\ntimeout 3"),
        ("a.inc", "port 2"),
        (".hidden.inc", "nonsense"),
        ("c", "databases 4"),
    ]);
    let config = files.load().unwrap();
    assert_eq!((config.port, config.timeout, config.databases), (3, 9, 4));
}

#[test]
fn a_circular_or_missing_include_is_an_error() {
    let files = Files::new(&[("main", "include @/a"), ("a", "\ninclude @/main")]);
    let error = files.load().unwrap_err();
    assert_eq!(error, "@/a:2: can't read @/main: it includes itself");
    assert!(load("include @/none").unwrap_err().contains("can't read"));
}

#[test]
fn config_get_matches_names_and_aliases_in_any_case() {
    let found = Config::default().matching(b"*-PRIORITY");
    let names: Vec<_> = found.iter().map(|(name, _)| *name).collect();
    assert_eq!(names, ["replica-priority", "slave-priority"]);
}

#[test]
fn config_set_refuses_in_the_words_of_redis() {
    let config = Config::default();
    let range = "argument must be between 0 and 2147483647 inclusive";
    for (name, value, reason) in [
        ("timeout", "-1", range),
        ("timeout", "01", "argument couldn't be parsed into an integer"),
        ("maxmemory", "-1", "argument must be a memory value"),
        ("appendonly", "1", "argument must be 'yes' or 'no'"),
        ("save", "0 1", "Invalid save parameters"),
        ("Databases", "1", "can't set immutable config"),
        ("dir", "/", "can't set protected config"),
        ("HZ", "1", "duplicate parameter"),
    ] {
        assert_eq!(
            change(&config, &[("hz", "1"), (name, value)]).unwrap_err(),
            format!("CONFIG SET failed (possibly related to argument '{name}') - {reason}")
        );
    }
    assert_eq!(
        change(&config, &[("timeout", "x"), ("a\r\nb", "")]).unwrap_err(),
        "Unknown option or number of arguments for CONFIG SET - 'a  b'"
    );
}

#[test]
fn clients_can_change_no_path_that_is_written() {
    let is_path = |name: &str| {
        ["file", "dir", "unixsocket"].iter().any(|p| name.contains(p)) && !name.starts_with("tls-")
    };
    for setting in table::settings().filter(|setting| is_path(setting.name)) {
        let outcome = change(&Config::default(), &[(setting.name, "1")]);
        assert!(outcome.unwrap_err().contains("can't set"));
    }
}

#[test]
fn rewriting_touches_only_what_changed() {
    let text = "# Top\ntimeout 1\nmaxmemory 1GB\nslaveof a 1\nuser old\n# End\nTIMEOUT 2";
    let files = Files::new(&[("main", text)]);
    let changes = [("timeout", "3"), ("masterauth", "a\nb")];
    let mut config = change(&files.load().unwrap(), &changes).unwrap();
    config.replicaof = None;
    for _ in 0..2 {
        config.rewrite(&["user new on".into()]).unwrap();
        assert_eq!(
            files.text(),
            "# Top\ntimeout 3\nmaxmemory 1GB\nuser new on\n# End\n\
             # Generated by CONFIG REWRITE\nmasterauth \"a\\nb\"\n"
        );
    }
}

#[test]
fn rewriting_needs_a_file() {
    let error = Config::default().rewrite(&[]).unwrap_err().to_string();
    assert_eq!(error, "The server is running without a config file");
}

#[test]
fn a_rewritten_file_gives_the_running_configuration_whatever_it_includes() {
    let values = "|0|7|yes|no|3mb|5 5|a\"\n#|normal 1 2 3|always|99999999999999999999";
    let values: Vec<_> = values.split('|').collect();
    let mut rng = StdRng::seed_from_u64(3);
    for main in ["save 1 1", "save 1 1\ntimeout 1\ninclude @/a\nhz 2"] {
        let included = "save 2 2\ntimeout 4\nreplicaof a 1\nrequirepass x";
        let files = Files::new(&[("main", main), ("a", included)]);
        let mut config = files.load().unwrap();
        config.replicaof = None;
        for round in 0..15 {
            for setting in Setting::all() {
                let value = values[rng.random_range(0..values.len())];
                config = change(&config, &[(setting.name, value)]).unwrap_or(config);
            }
            config.rewrite(&[]).unwrap();
            let loaded = files.load().unwrap();
            assert_eq!(loaded.matching(b"*"), config.matching(b"*"), "{round}");
        }
    }
}

#[test]
fn the_documents_name_every_setting() {
    let (help, reference) = (help(), reference() + &others());
    for (name, _) in Setting::all_names() {
        assert!(reference.contains(&format!("`{name}`")), "{name}");
    }
    for setting in table::settings() {
        assert!(help.contains(&format!("--{} ", setting.name)));
    }
    assert!(!reference.contains(&get(&Config::default(), "dir")));
}

#[test]
fn the_configuration_reference_is_current() {
    crate::text::generated::assert_current("docs/configuration.md", &reference());
    crate::text::generated::assert_current("docs/other-settings.md", &others());
}
