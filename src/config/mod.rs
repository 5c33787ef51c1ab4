//! The server's settings, in redis.conf's vocabulary.
//!
//! One table feeds the file, the flags, `CONFIG`, `--help` and the reference: [`table`] has the
//! settings that act, and [`foreign`] the rest of Redis's. No error repeats a value, so none can
//! leak a password.

mod command_line;
mod docs;
mod error;
mod foreign;
mod keyspace_events;
mod load;
mod origin;
#[cfg(test)]
mod reference;
mod renames;
mod rewrite;
mod row;
mod runtime;
mod setting;
mod structured;
mod syntax;
mod table;
mod types;

#[cfg(test)]
mod tests;

use std::fmt;

pub use command_line::{Invocation, Setup, parse_command_line};
pub use docs::help;
pub use error::{ConfigError, MOST_ERRORS};
pub use keyspace_events::KeyspaceEvents;
pub use origin::Origin;
pub use renames::Renames;
pub use table::Config;
pub use types::*;

impl Config {
    /// Gives a setting a value, as `--name value` does on the command line.
    ///
    /// The value is taken as it is, without quotes. It replaces the earlier one, except that each
    /// `user` declares one more user, and each `rename-command` renames one more command.
    ///
    /// ```
    /// let mut config = tombola::Config::default();
    /// config.set("maxmemory", "2gb")?;
    /// config.set("save", "900 1 60 10000")?;
    /// # Ok::<(), tombola::ConfigError>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If the name is unknown or the value doesn't suit it. Nothing has changed then.
    pub fn set(&mut self, name: &str, value: &str) -> Result<(), ConfigError> {
        let mut loader = load::Loader::new(self.clone());
        loader.apply(name.as_bytes(), &[value.into()], &Origin::Argument);
        *self = loader.finish_whole()?;
        Ok(())
    }
}

impl fmt::Debug for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Config");
        for setting in table::settings().filter(|setting| !setting.secret) {
            fields.field(setting.name, &String::from_utf8_lossy(&setting.show(self)));
        }
        fields.finish_non_exhaustive()
    }
}
