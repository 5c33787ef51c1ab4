//! The table of settings as the text of `--help`.

use super::table::Setting;
use super::{Config, table};

const WIDTH: usize = 80;

const USAGE: &str = "\
Usage: tombola [file] [--setting value ...] [-]
       tombola --check-config [file] [--setting value ...] [-]
       tombola --help | --version

The file has the syntax of redis.conf, and flags override it. With -, standard
input is read after the file. --check-config reports every error, and starts no
server. Sizes may carry a unit, as in 64mb. Each setting is shown with its
default.
";

/// The text of `--help`.
pub fn help() -> String {
    let config = Config::default();
    let mut text = String::from(USAGE);
    for (topic, settings) in table::TOPICS {
        text += &format!("\n{topic}:\n");
        for setting in *settings {
            text += &format!("  --{} {}\n", setting.name, default(setting, &config));
            text += &wrapped(&setting.help.replace('`', ""), "        ");
        }
    }
    text
}

pub fn default(setting: &Setting, config: &Config) -> String {
    // These two defaults would otherwise be shown as they are on this machine.
    match setting.name {
        "shards" => return "<cores>".into(),
        "dir" => return ".".into(),
        _ => {}
    }
    let value = setting.show(config);
    if value.is_empty() {
        return "\"\"".into();
    }
    let with_unit = |word: &str| match word.parse::<u64>() {
        Ok(bytes) if bytes > 0 && bytes.is_multiple_of(1 << 20) => format!("{}mb", bytes >> 20),
        _ => word.into(),
    };
    let value = String::from_utf8_lossy(&value);
    let words: Vec<_> = value.split(' ').map(with_unit).collect();
    words.join(" ")
}

pub fn wrapped(text: &str, indent: &str) -> String {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split_whitespace() {
        match lines.last_mut() {
            Some(line) if line.len() + word.len() < WIDTH => line.extend([" ", word]),
            _ => lines.push(format!("{indent}{word}")),
        }
    }
    lines.join("\n") + "\n"
}
