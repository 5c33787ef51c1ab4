//! The command line as `ps` shows it to every user of the machine.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;

/// Overwrites the process's arguments with `arguments`, which must take no more room. After this,
/// `std::env::args` gives nothing of use.
pub fn replace(arguments: &[Vec<u8>]) -> io::Result<()> {
    /// Where the first argument's address stands among the fields that follow the program's name.
    const START_FIELD: usize = 45;

    let status = fs::read("/proc/self/stat")?;
    let fields = status.rsplit(|&byte| byte == b')').next().unwrap_or_default();
    let fields = String::from_utf8_lossy(fields);
    let mut bounds = fields.split_whitespace().skip(START_FIELD).map(str::parse::<u64>);
    let mut title = arguments.join(&0);
    match (bounds.next(), bounds.next()) {
        (Some(Ok(start)), Some(Ok(end))) if start + (title.len() as u64) < end => {
            title.resize((end - start) as usize, 0);
            File::options().write(true).open("/proc/self/mem")?.write_all_at(&title, start)
        }
        _ => Err(io::Error::other("the system doesn't tell where they are")),
    }
}
