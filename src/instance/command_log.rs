//! The latest commands that were slow, or had a large request or reply.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;

use super::Client;
use crate::config::Config;

pub struct Entry {
    pub id: u64,
    pub unix_seconds: i64,
    /// Microseconds, or bytes.
    pub amount: u64,
    pub words: Vec<Vec<u8>>,
    pub client_address: String,
    pub client_name: Vec<u8>,
}

#[derive(Default)]
pub struct CommandLogs {
    pub slow: CommandLog,
    pub large_requests: CommandLog,
    pub large_replies: CommandLog,
}

#[derive(Default)]
pub struct CommandLog {
    /// Newest first.
    pub entries: Mutex<VecDeque<Entry>>,
    next_id: AtomicU64,
}

impl CommandLog {
    pub fn record<'w>(
        &self,
        request: impl ExactSizeIterator<Item = &'w [u8]>,
        amount: u64,
        client: Option<&Client>,
        max_len: usize,
        config: &Config,
    ) {
        let (len, most) = (request.len(), config.slowlog_entry_max_argc);
        let kept = if len > most { most - 1 } else { most };
        let shorten = |word| shorten(word, config.slowlog_entry_max_string_len);
        let mut words: Vec<_> = request.take(kept).map(shorten).collect();
        if len > kept {
            words.push(format!("... ({} more arguments)", len - kept).into_bytes());
        }
        let client_address =
            client.map(|client| client.endpoints.remote.clone()).unwrap_or_default();
        let client_name =
            client.map(|client| client.profile.lock().name.clone()).unwrap_or_default();
        let mut entries = self.entries.lock();
        let id = self.next_id.fetch_add(1, Ordering::Relaxed);
        let unix_seconds = super::now() / 1000;
        entries.push_front(Entry { id, unix_seconds, amount, words, client_address, client_name });
        entries.truncate(max_len);
    }
}

fn shorten(word: &[u8], max_len: usize) -> Vec<u8> {
    match word.split_at_checked(max_len) {
        Some((head, rest @ [_, ..])) => {
            [head, format!("... ({} more bytes)", rest.len()).as_bytes()].concat()
        }
        _ => word.to_vec(),
    }
}
