//! Users on disk: the `user` lines of the configuration, or an ACL file.
//!
//! Loading is all or nothing. Its errors give file and line, and never a password.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use tracing::warn;

use super::{CommandInfo, DEFAULT_USER, User, Users, rule};
use crate::config::{Config, MOST_ERRORS, Origin, UserLine};
use crate::text::{file, words};

impl Users {
    /// The users that `config` declares, or that its `aclfile` holds now.
    ///
    /// Unless the default user is among them, `requirepass` guards it. Redis forgets that password
    /// when it loads an ACL file, and leaves the server open.
    pub fn from_config(table: &[CommandInfo], config: &Config) -> Result<Self, Vec<String>> {
        let lines = match (acl_path(config).ok(), config.users.first()) {
            (Some(_), Some(line)) => {
                let conflict = "users can be declared here or in an aclfile, but not in both";
                return Err(vec![line.origin.locate(conflict)]);
            }
            (Some(path), None) => read(&path).map_err(|error| vec![error])?,
            (None, _) => config.users.iter().cloned().map(Ok).collect(),
        };
        let mut users = Self::new(table, config.requirepass.as_deref());
        let mut seen = HashSet::new();
        let declare = |line: Result<UserLine, String>| {
            let UserLine { words, origin } = line?;
            let user = users.declared(&words, config);
            let user = user.map_err(|error| origin.locate(error))?;
            // A later file may redefine a user, as `CONFIG REWRITE` does those of included files.
            if !seen.insert((origin.file().cloned(), user.name().to_vec())) {
                let name = words::quote(user.name());
                return Err(origin.locate(format!("Duplicate user '{name}' found")));
            }
            users.insert(user);
            Ok(())
        };
        let errors: Vec<_> = lines.into_iter().map(declare).filter_map(Result::err).collect();
        if !errors.is_empty() {
            return Err(errors);
        }
        let is_declared = seen.iter().any(|(_, name)| name == DEFAULT_USER);
        if config.aclfile.is_some() && !is_declared && !users.needs_authentication() {
            warn!("The aclfile has no default user, so anyone may do anything without a password");
        }
        Ok(users)
    }

    /// `ACL LOAD`.
    pub fn load(&mut self, config: &Config) -> Result<(), String> {
        acl_path(config)?;
        *self = Self::from_config(&self.table, config).map_err(|errors| {
            let errors = errors[..errors.len().min(MOST_ERRORS)].join(". ");
            format!(
                "{errors}. WARNING: ACL errors detected, no change to the previously active ACL \
                 rules was performed"
            )
        })?;
        Ok(())
    }

    /// `ACL SAVE`.
    pub fn save(&self, config: &Config) -> Result<(), String> {
        let lines = self.iter().map(|user| user.describe());
        let text: Vec<_> = lines.flat_map(|l| l.into_iter().chain([b'\n'])).collect();
        file::replace(acl_path(config)?, &text)
            .map_err(|error| format!("There was an error trying to save the ACLs: {error}"))
    }

    /// The `user` lines for `CONFIG REWRITE`.
    pub fn config_lines(&self, config: &Config) -> Vec<String> {
        // A line for an untouched default user would silently outrank a later `requirepass`.
        let implied = Self::new(&self.table, config.requirepass.as_deref());
        let is_default = |line: &UserLine| line.words.first().is_some_and(|n| n == DEFAULT_USER);
        let is_declared = config.users.iter().any(is_default);
        let needless = (!is_declared).then(|| implied.default_user().describe());
        let quoted = |line: Vec<u8>| {
            let words: Vec<_> = rule::split(&line).map(words::quote).collect();
            words.join(" ")
        };
        self.iter()
            .map(|user| user.describe())
            .filter(|line| Some(line) != needless.as_ref())
            .map(quoted)
            .collect()
    }

    fn declared(&self, words: &[Vec<u8>], config: &Config) -> Result<User, String> {
        let (name, rules) = words.split_first().ok_or("user: needs a name")?;
        self.blank_user(name, config.acl_pubsub_default)?
            .with_rules(rules, config.acl_pubsub_default)
            .map_err(|refusal| format!("user {}, {}", words::quote(name), refusal.for_log()))
    }
}

fn acl_path(config: &Config) -> Result<PathBuf, String> {
    let path = config.aclfile.as_ref().ok_or(
        "This Redis instance is not configured to use an ACL file. You may want to specify users \
         via the ACL SETUSER command and then issue a CONFIG REWRITE (assuming you have a Redis \
         configuration file set) in order to store users in the Redis configuration.",
    )?;
    Ok(config.dir.join(path))
}

fn read(path: &Path) -> Result<Vec<Result<UserLine, String>>, String> {
    let text = file::read(path).map_err(|error| {
        let path = path.display();
        format!("Error loading ACLs, opening file '{path}': {error}")
    })?;
    let declaration = |(line, text)| {
        let origin = Origin::line(path, line, text);
        if let Some(warning) = origin.warning() {
            warn!("{warning}");
        }
        let mut words = rule::split(text);
        if !words.next().is_some_and(|w| w.eq_ignore_ascii_case(b"user")) {
            return Err(origin.locate("should start with user keyword followed by the username"));
        }
        let words = words.map(Vec::from).collect();
        Ok(UserLine { words, origin })
    };
    let lines = file::lines(&text).filter(|(_, text)| !file::is_remark(text));
    Ok(lines.map(declaration).collect())
}
