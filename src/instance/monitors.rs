//! The clients that have sent `MONITOR`, and the line that they get for each command.

use std::fmt::Write;
use std::sync::Arc;
use std::time::SystemTime;

use super::barriers::Barriers;
use super::clients::Client;
use super::observers::Observers;
use super::state::Instance;

impl Instance {
    pub fn set_monitoring(&self, client: &Arc<Client>, is_on: bool) {
        if std::mem::replace(&mut client.profile.lock().is_monitor, is_on) == is_on {
            return;
        }
        let mut monitors = self.monitors.lock();
        monitors.retain(|other| other.id != client.id);
        monitors.extend(is_on.then(|| client.clone()));
        self.stats.observers.set(Observers::MONITORS, !monitors.is_empty());
        self.set_barrier(Barriers::MONITORED, !monitors.is_empty());
    }

    /// Shows a command from `source`. Call it while holding that command's shards.
    pub fn feed_monitors<'w>(
        &self,
        db: usize,
        source: &str,
        words: impl Iterator<Item = &'w [u8]>,
    ) {
        let mut command = String::new();
        for word in words {
            command += " \"";
            word.iter().for_each(|&byte| escape(byte, &mut command));
            command.push('"');
        }
        // The time is read under the lock, so that it never runs backward from line to line.
        let (monitors, limit) = (self.monitors.lock(), self.config().client_output_buffer_limit);
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let line =
            format!("+{}.{:06} [{db} {source}]{command}\r\n", now.as_secs(), now.subsec_micros());
        for monitor in monitors.iter() {
            self.delivery(limit.pubsub).offer(monitor, line.as_bytes());
        }
    }
}

fn escape(byte: u8, text: &mut String) {
    match byte {
        b'\\' | b'"' => text.extend(['\\', byte.into()]),
        b'\n' => *text += "\\n",
        b'\r' => *text += "\\r",
        b'\t' => *text += "\\t",
        7 => *text += "\\a",
        8 => *text += "\\b",
        b' '..=b'~' => text.push(byte.into()),
        _ => _ = write!(text, "\\x{byte:02x}"),
    }
}
