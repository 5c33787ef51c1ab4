//! Applies directives to a configuration, one by one, from files and from the command line.

use std::ffi::OsStr;
use std::fmt::Display;
use std::fs;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::error::MOST_ERRORS;
use super::table::Setting;
use super::{Config, ConfigError, Origin, UserLine};
use crate::text::{file, words};

/// How many files may be open within one another.
const DEEPEST_INCLUDE: usize = 32;
/// How alike, from 0 to 1, a name and a known one must be for a typo to be the likely cause.
const TYPO_SIMILARITY: f64 = 0.6;
/// How much of an unknown name is compared and shown.
const LONGEST_NAME: usize = 64;
/// What other servers call some of the settings.
const SYNONYMS: &[(&str, &str)] = &[
    ("shards", "threads server-threads proactor_threads num-threads worker-threads workers cores"),
    ("requirepass", "password"),
    ("bind", "host listen address"),
    ("check-config", "check test-config"),
];

pub struct Loader {
    config: Config,
    errors: Vec<ConfigError>,
    /// The files being read, outermost first.
    open: Vec<PathBuf>,
    /// The first `save` replaces the default; later ones add to it.
    seen_save: bool,
}

impl Loader {
    pub fn new(config: Config) -> Self {
        Self { config, errors: Vec::new(), open: Vec::new(), seen_save: false }
    }

    /// The configuration without the directives that were refused, and the reasons for those.
    pub fn finish(self) -> (Config, Vec<ConfigError>) {
        (self.config, self.errors)
    }

    /// The configuration, or the first error.
    pub fn finish_whole(self) -> Result<Config, ConfigError> {
        self.errors.into_iter().next().map_or(Ok(self.config), Err)
    }

    pub fn refuse(&mut self, origin: &Origin, reason: impl Display) {
        self.errors.push(ConfigError::new(origin, reason));
    }

    /// Applies the file at `path`, which was asked for at `origin`.
    pub fn read(&mut self, path: &Path, origin: &Origin) {
        // A pipe has no canonical path, and can't include itself either.
        let identity = fs::canonicalize(path).unwrap_or_else(|_| path.into());
        let reason = match file::read(path) {
            Err(error) => error.to_string(),
            _ if self.open.contains(&identity) => "it includes itself".into(),
            _ if self.open.len() >= DEEPEST_INCLUDE => "includes are nested too deeply".into(),
            Ok(text) => {
                self.open.push(identity);
                self.apply_text(&text, path);
                self.open.pop();
                return;
            }
        };
        self.refuse(origin, format!("can't read {}: {reason}", path.display()));
    }

    /// Applies standard input, and returns its text.
    pub fn read_input(&mut self, mut input: impl Read) -> Vec<u8> {
        let mut bytes = Vec::new();
        let text = input.read_to_end(&mut bytes).and_then(|_| file::decode(bytes));
        let text = text.unwrap_or_else(|error| {
            self.refuse(&Origin::Argument, format!("can't read standard input: {error}"));
            Vec::new()
        });
        self.apply_text(&text, Path::new("standard input"));
        text
    }

    /// Applies `text`, which is what the file at `path` holds.
    pub fn apply_text(&mut self, text: &[u8], path: &Path) {
        for (line, text) in file::lines(text).filter(|(_, text)| !file::is_remark(text)) {
            if self.errors.len() > MOST_ERRORS {
                return;
            }
            let origin = Origin::line(path, line, text);
            self.config.warnings.extend(origin.warning());
            match words::split(text).as_deref() {
                Ok([name, values @ ..]) => self.apply(name, values, &origin),
                Ok([]) => {}
                Err(error) => self.refuse(&origin, error),
            }
        }
    }

    pub fn apply(&mut self, name: &[u8], values: &[Vec<u8>], origin: &Origin) {
        if let Err(reason) = self.try_apply(name, values, origin) {
            self.refuse(origin, reason);
        }
    }

    fn try_apply(
        &mut self,
        name: &[u8],
        values: &[Vec<u8>],
        origin: &Origin,
    ) -> Result<(), String> {
        // A flag or an embedding program may give all the words of a directive as one value.
        let words = || match (values, origin) {
            ([line], Origin::Argument) => words::split(line).map_err(|error| error.to_string()),
            _ => Ok(values.to_vec()),
        };
        let (name, outcome) = match name.to_ascii_lowercase().as_slice() {
            b"include" => ("include", self.include(values, origin)),
            b"user" => ("user", words().and_then(|words| self.declare_user(words, origin))),
            b"rename-command" => (
                "rename-command",
                words().and_then(|words| self.config.renames.add(&words, origin)),
            ),
            _ => {
                let (name, setting) =
                    Setting::find(name).ok_or_else(|| unknown(name, !values.is_empty()))?;
                (name, self.assign(setting, values))
            }
        };
        outcome.map_err(|reason| format!("{name}: {reason}"))
    }

    fn assign(&mut self, setting: &Setting, values: &[Vec<u8>]) -> Result<(), String> {
        let is_save = setting.name == "save";
        // Redis splits a list that comes as one value, and so takes `'""'` for an empty one.
        let mut text = match values {
            [list] if setting.is_list => {
                words::split(list).map_or_else(|_| list.clone(), |items| items.join(&b' '))
            }
            _ => values.join(&b' '),
        };
        // Redis takes a bare `save` for `save ""`.
        if values.is_empty() && !is_save && setting.has_value() {
            return Err("needs a value".into());
        }
        if values.len() > 1 && !setting.is_list {
            let advice = "quote one that has spaces, and put comments on lines of their own";
            return Err(format!("takes one value; {advice}"));
        }
        if is_save && self.seen_save && !text.is_empty() {
            text = [setting.show(&self.config), text].join(&b' ');
        }
        self.seen_save |= is_save;
        setting.parse(&mut self.config, &text)
    }

    fn declare_user(&mut self, words: Vec<Vec<u8>>, origin: &Origin) -> Result<(), String> {
        if words.is_empty() {
            return Err("needs a name".into());
        }
        self.config.users.push(UserLine { words, origin: origin.clone() });
        Ok(())
    }

    fn include(&mut self, values: &[Vec<u8>], origin: &Origin) -> Result<(), String> {
        let [pattern] = values else { return Err("takes one path".into()) };
        // Redis changes directory on reading `dir`, so later relative paths start there.
        let (dir, path) = (self.config.dir.clone(), OsStr::from_bytes(pattern));
        if !pattern.iter().any(|byte| b"*?[".contains(byte)) {
            self.read(&dir.join(path), origin);
            return Ok(());
        }
        let pattern = Path::new(&glob::Pattern::escape(&dir.to_string_lossy())).join(path);
        let pattern = pattern.to_str().ok_or("a pattern must be UTF-8")?;
        let options =
            glob::MatchOptions { require_literal_leading_dot: true, ..glob::MatchOptions::new() };
        for path in glob::glob_with(pattern, options).map_err(|error| error.msg)? {
            self.read(&path.map_err(|error| error.to_string())?, origin);
        }
        Ok(())
    }
}

/// The complaint about an unknown name. It repeats only what looks like a name, since a line such
/// as `requirepass=…`, or a password that slipped onto a line of its own, ends up here too.
fn unknown(word: &[u8], has_value: bool) -> String {
    let name: String = word
        .iter()
        .take(LONGEST_NAME)
        .take_while(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(byte))
        .map(|byte| char::from(byte.to_ascii_lowercase()))
        .collect();
    let synonym = SYNONYMS.iter().find(|(_, others)| others.split(' ').any(|other| other == name));
    let known = Setting::all_names().map(|(known, _)| known);
    let nearest = known
        .chain(["include", "rename-command", "user"])
        .map(|known| (strsim::normalized_damerau_levenshtein(&name, known), known))
        .filter(|&(similarity, _)| similarity >= TYPO_SIMILARITY)
        .max_by(|a, b| a.0.total_cmp(&b.0));
    match synonym.map(|(known, _)| *known).or(nearest.map(|(_, known)| known)) {
        Some(known) if known == name => format!("{known}: a space must follow the name"),
        Some(known) => format!("unknown setting '{name}'; did you mean '{known}'?"),
        None if has_value && name.len() == word.len() => format!("unknown setting '{name}'"),
        None => "unknown setting".into(),
    }
}
