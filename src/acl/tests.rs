use std::fs;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use tempfile::TempDir;

use super::*;
use crate::config::AclPubsubDefault::{AllChannels, ResetChannels};
use crate::config::{Config, Setup};

const fn command(name: &'static str, categories: Category) -> CommandInfo {
    CommandInfo { name, categories }
}

const TABLE: &[CommandInfo] = &[
    command("get", Category::READ.union(Category::STRING)),
    command("getdel", Category::WRITE.union(Category::STRING)),
    command("select", Category::CONNECTION),
    command("config|get", Category::ADMIN),
    command("config|set", Category::ADMIN),
    command("publish", Category::PUBSUB),
    command("auth", Category::CONNECTION),
];

/// The SHA-256 of `a`.
const HASH: &str = "ca978112ca1bbdcafac231b39a23dc4da786eff8147c4e72b9807785afee48bb";

fn id(name: &str) -> usize {
    TABLE.iter().position(|info| info.name == name).unwrap()
}

fn set(users: &mut Users, name: &str, rules: &str) -> Result<(), String> {
    let rules: Vec<_> = rules.split(' ').collect();
    users.set(name.as_bytes(), &rules, ResetChannels)
}

fn user(rules: &str) -> User {
    let mut users = Users::new(TABLE, None);
    set(&mut users, "u", rules).unwrap();
    User::clone(users.get(b"u").unwrap())
}

fn may_run(user: &User, name: &str, argument: &str) -> bool {
    let argument = Some(argument.as_bytes());
    user.check(id(name), argument, [], []).is_ok()
}

fn list(users: &Users) -> Vec<Vec<u8>> {
    users.iter().map(|user| user.describe()).collect()
}

fn with_aclfile(text: &str) -> (Config, TempDir) {
    let directory = tempfile::tempdir().unwrap();
    fs::write(directory.path().join("acl"), text).unwrap();
    let mut config = Config::default();
    config.set("dir", directory.path().to_str().unwrap()).unwrap();
    config.set("aclfile", "acl").unwrap();
    (config, directory)
}

#[test]
fn categories_have_the_names_of_redis() {
    assert_eq!(Category::all().names().count(), 22);
    assert_eq!(Category::named(b"SortedSet"), Some(Category::SORTEDSET));
    assert!((Category::SLOW | Category::READ).names().eq(["read", "slow"]));
}

#[test]
fn later_command_rules_override_earlier_ones() {
    let user = user("+@all -@string +GET -config +config|get");
    for (name, allowed) in [
        ("get", true),
        ("getdel", false),
        ("select", true),
        ("config|get", true),
        ("config|set", false),
    ] {
        assert_eq!(may_run(&user, name, ""), allowed, "{name}");
    }
}

#[test]
fn a_first_argument_rule_allows_only_that_argument() {
    let limited = user("+select|0 +select|A");
    assert!(may_run(&limited, "select", "0") && may_run(&limited, "select", "a"));
    assert!(!may_run(&limited, "select", "1"));
    assert!(!may_run(&user("+select|0 -@connection"), "select", "0"));
}

#[test]
fn logging_in_is_never_withheld_and_unknown_ids_always_are() {
    assert!(may_run(&user("-@all"), "auth", ""));
    assert!(user("+@all").check(usize::MAX, None, [], []).is_err());
}

#[test]
fn one_pattern_must_grant_all_that_a_key_needs() {
    let user = user("+@all %R~r* %W~*w ~both");
    let may = |key: &str, need| user.check(0, None, [(key.as_bytes(), need)], []).is_ok();
    assert!(may("r", Need::READ) && may("w", Need::WRITE) && may("both", Need::all()));
    assert!(!may("r", Need::WRITE) && !may("w", Need::READ) && !may("rw", Need::all()));
    assert!(may("w", Need::empty()) && !may("other", Need::empty()));
}

#[test]
fn a_subscription_pattern_must_equal_a_granted_one() {
    let user = user("+@all &news.*");
    let check = |channel| user.check(id("publish"), None, [], [channel]);
    assert!(check(Channel::Name(b"news.a")).is_ok());
    assert!(check(Channel::Pattern(b"news.*")).is_ok());
    let denial = check(Channel::Pattern(b"news.a*")).unwrap_err();
    assert_eq!(denial.message(b"u"), "No permissions to access a channel");
}

#[test]
fn one_selector_must_allow_the_whole_command() {
    let user = user("+get ~a (+get ~b) (+getdel ~c)");
    let check = |name, keys: &[&str]| {
        let keys = keys.iter().map(|key| (key.as_bytes(), Need::READ));
        let outcome = user.check(id(name), None, keys, []);
        outcome.map_err(|denial| denial.detailed_message(b"u"))
    };
    assert!(check("get", &["b"]).is_ok() && check("get", &["c"]).is_err());
    assert_eq!(
        check("get", &["b", "a"]).unwrap_err(),
        "User u has no permissions to access the 'a' key"
    );
    assert_eq!(
        check("config|get", &[]).unwrap_err(),
        "User u has no permissions to run the 'config|get' command"
    );
}

#[test]
fn only_a_user_who_may_do_everything_is_unrestricted() {
    assert!(Users::new(TABLE, None).default_user().is_unrestricted());
    assert!(user("~* &* +@all -arset").is_unrestricted());
    for rules in ["~* +@all", "%R~* &* +@all", "~* &* +@all -get", "~* &* +@all reset"] {
        assert!(!user(rules).is_unrestricted(), "{rules}");
    }
}

#[test]
fn users_are_described_as_redis_describes_them() {
    for (rules, expected) in [
        ("", "resetchannels -@all"),
        ("~a allkeys allchannels allcommands", "~* &* +@all"),
        ("%R~a %w~a %W~B &c &c", "~a %W~B resetchannels &c -@all"),
        ("+@READ -get +@read", "resetchannels -@all -get +@read"),
        ("+config|get +config", "resetchannels -@all +config"),
        ("&* -arset +vadd -module|load", "&* -@all -arset +vadd -module|load"),
        ("&* ( +get ~a )", "&* -@all (~a resetchannels -@all +get)"),
        ("on >a (+get) reset", "resetchannels -@all"),
    ] {
        let described = String::from_utf8(user(rules).describe()).unwrap();
        assert_eq!(described, format!("user u off sanitize-payload {expected}"));
    }
    let fields = user("~a %R~b +get").root().fields().map(|(_, text)| text);
    assert_eq!(fields, [&b"-@all +get"[..], b"~a %R~b", b""]);
}

#[test]
fn a_bad_rule_gets_the_error_of_redis_and_changes_nothing() {
    let mut users = Users::new(TABLE, None);
    let before = list(&users);
    for (rule, reason) in [
        ("x", "Syntax error"),
        ("(on)", "Syntax error"),
        ("(%RR~a)", "Syntax error"),
        ("+get|", "Syntax error"),
        ("+flushal", "Unknown command"),
        ("+@none", "Unknown command"),
        ("+config|none", "Unknown command"),
        ("-select|0", "Unknown command"),
        ("+config|get|x", "Allowing first-arg"),
        ("~a", "Adding a pattern"),
        ("&a", "Adding a pattern"),
        ("#abc", "The password hash must"),
        (&format!("#{}", HASH.to_uppercase()), "The password hash must"),
        ("<a", "The password you are"),
    ] {
        let error = set(&mut users, "default", &format!("off {rule}")).unwrap_err();
        let expected = format!("Error in ACL SETUSER modifier '{rule}': {reason}");
        assert!(error.starts_with(&expected), "{error}");
    }
    assert_eq!(
        set(&mut users, "new", "(+get ~a").unwrap_err(),
        "Unmatched parenthesis in acl selector starting at '(+get'."
    );
    assert_eq!(list(&users), before);
}

#[test]
fn a_newline_forges_no_line_in_a_file_or_an_error() {
    let mut users = Users::new(TABLE, None);
    for (name, rule) in [("a\nb", "on"), ("u", "~a\nb"), ("u", "+select|a\nb")] {
        assert!(!set(&mut users, name, rule).unwrap_err().contains('\n'));
    }
}

#[test]
fn logging_in_takes_an_enabled_user_and_one_of_their_passwords() {
    let mut users = Users::new(TABLE, None);
    let mut accepted = |rules: &str| {
        set(&mut users, "u", rules).unwrap();
        [b"a", b"b"].map(|password| users.authenticate(b"u", password).is_some())
    };
    assert_eq!(accepted("on"), [false, false]);
    assert_eq!(accepted("nopass"), [true, true]);
    assert_eq!(accepted(&format!("#{HASH}")), [true, false]);
    assert_eq!(accepted(">a >b <a"), [false, true]);
    assert_eq!(accepted("off"), [false, false]);
}

#[test]
fn requirepass_guards_the_default_user() {
    let mut users = Users::new(TABLE, Some(b"a"));
    assert!(users.needs_authentication());
    assert_eq!(users.default_user().password_hashes(), [HASH]);
    users.set_requirepass(None);
    assert!(!users.needs_authentication());
}

#[test]
fn the_default_user_cannot_be_deleted() {
    let mut users = Users::new(TABLE, None);
    set(&mut users, "u", "on").unwrap();
    assert!(users.delete(&["u", "default"]).is_err());
    assert_eq!(users.delete(&["u", "u", "none"]), Ok(1));
}

#[test]
fn an_acl_file_without_the_default_user_keeps_requirepass() {
    let (mut config, _directory) = with_aclfile("\u{feff}# Staff\r\n\r\nuser u on >a\"b\r\n");
    config.set("requirepass", "a").unwrap();
    let users = Users::from_config(TABLE, &config).unwrap();
    assert!(users.needs_authentication());
    assert!(users.authenticate(b"u", b"a\"b").is_some());
}

#[test]
fn a_bad_acl_file_names_the_line_but_no_password_and_changes_nothing() {
    let lines = "user a|user|hunter2|user b +nope|user b hunter2|user b <hunter2|user b (>hunter2)";
    for line in lines.split('|') {
        let (config, _directory) = with_aclfile(&format!("user a on\n{line}"));
        let mut users = Users::new(TABLE, None);
        let error = users.load(&config).unwrap_err();
        assert!(error.contains("acl:2: ") && !error.contains("hunter2"), "{error}");
        assert!(users.get(b"a").is_none());
    }
}

#[test]
fn every_bad_line_of_an_acl_file_is_named_with_its_likely_cause() {
    let (config, _directory) = with_aclfile("user\u{a0}a on\nuser b on\nuser c on\u{a0}+get");
    let errors = Users::from_config(TABLE, &config).err().unwrap();
    assert_eq!(errors.len(), 2);
    for (error, place) in errors.iter().zip(["acl:1: ", "acl:3: "]) {
        assert!(error.contains(place) && error.contains("no-break space"), "{error}");
    }
}

#[test]
fn rules_about_absent_commands_load_and_grant_nothing() {
    let user = user("+@array +@json +arset +JSON.GET +ft.search +module|list -backup +vadd");
    assert!(TABLE.iter().all(|info| info.is_always_allowed() || !may_run(&user, info.name, "0")));
}

#[test]
fn user_lines_and_an_acl_file_exclude_each_other() {
    let (mut config, _directory) = with_aclfile("");
    config.set("user", "u on").unwrap();
    assert!(Users::from_config(TABLE, &config).is_err());
}

#[test]
fn an_untouched_default_user_gets_no_line() {
    let users = Users::new(TABLE, None);
    assert!(users.config_lines(&Config::default()).is_empty());
}

#[test]
fn any_users_come_back_the_same_from_either_kind_of_file() {
    let rules = "on off nopass >a <a reset ~* ~a\" %R~* %W~* %R~é ~b) resetkeys &* &c' ( ) +get \
        resetchannels +@all -@all +@string -@admin -get +config -config|set +select|0 -select \
        +select|) clearselectors skip-sanitize-payload -json.get +@search";
    let rules: Vec<_> = rules.split(' ').collect();
    let mut rng = StdRng::seed_from_u64(4);
    let mut users = Users::new(TABLE, None);
    for _ in 0..20_000 {
        let mut pick = |_| rules[rng.random_range(0..rules.len())];
        let mut picked: Vec<String> = (0..3).map(&mut pick).map(String::from).collect();
        if rng.random_bool(0.2) {
            picked = vec![format!("({})", picked.join(" "))];
        }
        let name = format!("u{}", rng.random_range(0..500));
        let _ = users.set(name.as_bytes(), &picked, ResetChannels);
    }
    let behaviour = |users: &Users| -> Vec<_> {
        let runs =
            |user: &User| -> Vec<_> { TABLE.iter().map(|c| may_run(user, c.name, "0")).collect() };
        users.iter().map(|u| (u.describe(), runs(u))).collect()
    };

    let (mut config, _directory) = with_aclfile("");
    config.acl_pubsub_default = AllChannels;
    users.save(&config).unwrap();
    let loaded = Users::from_config(TABLE, &config).unwrap();
    assert_eq!(behaviour(&loaded), behaviour(&users));

    let Setup { config, errors, .. } = Setup::of(&["-"], &users.config_lines(&config).join("\n"));
    assert!(errors.is_empty(), "{errors:?}");
    let loaded = Users::from_config(TABLE, &config).unwrap();
    assert_eq!(behaviour(&loaded), behaviour(&users));
}

fn record(log: &mut Log, key: usize, now_ms: u64, max_len: usize) {
    let event = Event {
        reason: Reason::Key,
        context: Context::Toplevel,
        object: key.to_string().into(),
        username: b"u".into(),
    };
    log.record(event, String::new(), now_ms, max_len);
}

#[test]
fn repeats_within_a_minute_are_counted_and_move_to_the_front() {
    let mut log = Log::default();
    for (key, now_ms) in [(1, 0), (2, 1), (1, 60_000), (2, 60_002)] {
        record(&mut log, key, now_ms, 128);
    }
    let summary = log.entries().map(|e| (e.id, e.count, e.created_ms));
    assert!(summary.eq([(2, 1, 60_002), (0, 2, 0), (1, 1, 1)]));
}

#[test]
fn the_log_groups_only_recent_entries_and_keeps_to_its_length() {
    let mut log = Log::default();
    for key in (0..=10).chain([0]) {
        record(&mut log, key, 0, 128);
    }
    assert_eq!(log.entries().len(), 12);
    record(&mut log, 0, 0, 3);
    assert_eq!(log.entries().len(), 3);
}
