//! `CONFIG GET` and `CONFIG SET`.

use super::Config;
use super::row::Change;
use super::table::Setting;
use crate::text::glob;

impl Config {
    /// Logs the settings without effect that were given, apart from the first `reported`.
    pub(crate) fn report_notices(&self, reported: usize) {
        if let Some(names @ [_, ..]) = self.notices.get(reported..) {
            tracing::info!("These settings have no effect in tombola: {}", names.join(", "));
        }
    }

    /// What clients are told that the server is.
    pub(crate) fn mode(&self) -> &'static str {
        if self.cluster_enabled { "cluster" } else { "standalone" }
    }

    /// Whether `name` is that of a setting whose value may be shown anywhere.
    pub(crate) fn is_public(name: &[u8]) -> bool {
        Setting::find(name).is_some_and(|(_, setting)| !setting.secret)
    }

    /// The names that match `pattern`, aliases included, with their values.
    pub(crate) fn matching(&self, pattern: &[u8]) -> Vec<(&'static str, Vec<u8>)> {
        Setting::all_names()
            .filter(|(_, setting)| setting.has_value())
            .filter(|(name, _)| glob::matches_ignoring_case(pattern, name.as_bytes()))
            .map(|(name, setting)| (name, setting.show(self)))
            .collect()
    }

    /// The error of a `CONFIG SET` that can't give the setting `name` its value.
    pub(crate) fn refusal(name: &str, reason: &str) -> String {
        format!("CONFIG SET failed (possibly related to argument '{name}') - {reason}")
    }

    /// This configuration with all the changes made, or else Redis's error without its `ERR `.
    pub(crate) fn changed(&self, pairs: &[(&[u8], &[u8])]) -> Result<Self, String> {
        let failed = Self::refusal;
        // Redis checks every name before it looks at any value.
        let mut changes: Vec<(&str, &Setting, &[u8])> = Vec::new();
        for &(given, value) in pairs {
            let found = Setting::find(given).filter(|(_, setting)| setting.has_value());
            let given = String::from_utf8_lossy(given).replace(['\r', '\n'], " ");
            let (name, setting) = found.ok_or_else(|| {
                format!("Unknown option or number of arguments for CONFIG SET - '{given}'")
            })?;
            match setting.change {
                Change::Startup => return Err(failed(&given, "can't set immutable config")),
                Change::Protected => return Err(failed(&given, "can't set protected config")),
                Change::Live if changes.iter().any(|&(earlier, ..)| earlier == name) => {
                    return Err(failed(&given, "duplicate parameter"));
                }
                Change::Live => changes.push((name, setting, value)),
            }
        }
        let mut changed = self.clone();
        for (name, setting, value) in changes {
            let outcome = setting.parse(&mut changed, value);
            outcome.map_err(|reason| failed(name, &reason))?;
        }
        Ok(changed)
    }
}
