//! The table of settings as two pages of the manual, which a test keeps current.

use super::docs::{default, wrapped};
use super::row::{Change, Effect};
use super::table::Setting;
use super::{Config, foreign, table};

const INTRODUCTION: &str = r#"# Configuration

<!-- Generated from the table in src/config by `UPDATE_DOCS=1 cargo test --lib reference`. -->

```sh
tombola [file] [--setting value ...] [-]
tombola redis.conf --port 7000 --save ""
tombola --check-config redis.conf
```

The settings below are those that act. Every other setting of Redis 8.10 and Valkey 9 is
[accepted without effect, or refused with a reason](other-settings.md).

## Syntax

The file has the syntax of redis.conf. With `-`, standard input is read after it. Flags act as lines
added to the end. One that shares an argument with its value, as `'--save ""'` in a Compose file, is
read as such a line, quotes and all. A value in an argument of its own, or after `=`, is taken as it is.

- A line is a name, in any letter case, and its value. The last line for a name wins, except that
  `save` lines add up until a `save ""`. A line that starts with `#` is a comment.
- Quote a value that is empty or has spaces. Double quotes know the escapes `\n`, `\r`, `\t`, `\b`,
  `\a`, `\xHH`, `\"` and `\\`; single quotes know only `\'`.
- Sizes are in bytes, or carry a unit: `k`, `m` and `g` count in thousands, `kb`, `mb` and `gb` in
  1024s.
- `include path` reads another file at that point. With `*`, `?` or `[...]` it reads every match, in
  order of name. A relative path starts at the `dir` given so far.
- `user name rule ...` declares a user, with the rules of `ACL SETUSER`.
- `rename-command name new` has clients and scripts call a command by the new name, or with `""` not
  at all. Access rules, statistics, the append-only file and replicas keep to the original name. The new
  one can't be that of any other command.
- Files may be UTF-8 or UTF-16, with or without a byte-order mark, with any line endings.

Unknown names and bad values stop the start, and are all listed with file and line. `--check-config`
lists the same and starts no server: it reads the users and the certificates, but opens no port and no
file of data. It exits with 1 if anything is wrong.

`CONFIG GET` shows the settings, and `CONFIG SET` changes those marked as live: all that it was
given, or none. No client can change `dir` or a file that is written. `CONFIG REWRITE` writes the
running values back to the file, as UTF-8. It keeps comments and order, and leaves included files
alone.
"#;

const IGNORED: &str = "
## Without effect

These tune or enable parts of Redis and Valkey that tombola doesn't have. They are accepted, named
once in the log, and remembered for `CONFIG GET`.

";

const REFUSED: &str = "# Other settings of Redis and Valkey

<!-- Generated from the table in src/config by `UPDATE_DOCS=1 cargo test --lib reference`. -->

[Configuration](configuration.md) has the settings that act.

## Refused

These guard data or access in ways that tombola doesn't, so ignoring them wouldn't be safe. Any
value but the one shown stops the start, and is refused by `CONFIG SET`.

| setting | accepted value | why |
|---|---|---|
";

/// The whole of `docs/configuration.md`. It is the same on every machine.
pub fn reference() -> String {
    let config = Config::default();
    let mut text = String::from(INTRODUCTION);
    for (topic, settings) in table::TOPICS {
        text += &format!("\n## {topic}\n\n");
        text += "| setting | default | live | meaning |\n|---|---|---|---|\n";
        for setting in *settings {
            let (names, default) = (names(setting), default(setting, &config));
            let is_live = setting.change == Change::Live;
            let live = if is_live { "yes" } else { "no" };
            text += &format!("| {names} | `{default}` | {live} | {} |\n", setting.help);
        }
    }
    text
}

/// The whole of `docs/other-settings.md`.
pub fn others() -> String {
    let (config, mut text) = (Config::default(), String::from(REFUSED));
    for setting in foreign::REFUSED {
        let accepted = match setting.effect {
            Effect::Refused { harmless: None } => "none".into(),
            _ => format!("`{}`", default(setting, &config)),
        };
        text += &format!("| {} | {accepted} | {} |\n", names(setting), setting.help);
    }
    let mut ignored: Vec<_> = foreign::IGNORED.iter().map(names).collect();
    ignored.sort();
    text += IGNORED;
    text += &wrapped(&(ignored.join(", ") + "."), "");
    text
}

fn names(setting: &Setting) -> String {
    let aliases = setting.aliases.iter();
    let aliases: String = aliases.map(|alias| format!(" (or `{alias}`)")).collect();
    format!("`{}`{aliases}", setting.name)
}
