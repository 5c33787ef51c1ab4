//! The command line, `tombola [file] [--setting value …] [-]`, read as redis-server reads its own.

use std::ffi::OsString;
use std::io::Read;
use std::os::unix::ffi::OsStringExt;
use std::path::{self, PathBuf};

use super::load::Loader;
use super::table::Setting;
use super::{Config, ConfigError, Origin};
use crate::text::words;

/// What the command line asks for.
pub enum Invocation {
    Run(Box<Setup>),
    Check(Box<Setup>),
    Help,
    Version,
}

/// A configuration, and what is left over from reading it.
pub struct Setup {
    /// It lacks the lines that have `errors`.
    pub config: Config,
    pub errors: Vec<ConfigError>,
    /// What was read from standard input.
    pub input: Vec<u8>,
    /// The arguments as other users may see them.
    pub public_arguments: Vec<Vec<u8>>,
}

#[derive(Default)]
struct Flag {
    name: Vec<u8>,
    /// What follows a space in the name's own argument, as Compose files and Helm charts write it.
    line: Option<Vec<u8>>,
    values: Vec<Vec<u8>>,
}

/// Reads the arguments that follow the program's name. The file comes first, then `input` if a `-`
/// asks for that, and the flags act as lines after those.
pub fn parse_command_line(args: impl Iterator<Item = OsString>, input: impl Read) -> Invocation {
    let mut args = args.map(OsString::into_vec).peekable();
    let (mut loader, mut public_arguments) = (Loader::new(Config::default()), Vec::new());
    let (mut file, mut flags, mut reads_input, mut checks) = (None, Vec::new(), false, false);
    while let Some(arg) = args.next() {
        match arg.as_slice() {
            b"-h" | b"--help" => return Invocation::Help,
            b"-v" | b"--version" => return Invocation::Version,
            b"--check-config" => checks = true,
            b"-" => reads_input = true,
            [b'-', b'-', text @ ..] => {
                let mut flag = Flag::new(text);
                let own_values = flag.values.len();
                // A first value may look like a flag, as a password can. Only `--save` can do without.
                if flag.name == text && !text.eq_ignore_ascii_case(b"save") {
                    flag.values.extend(args.next());
                }
                while let Some(value) = args.next_if(|arg| !arg.starts_with(b"--") && arg != b"-") {
                    flag.values.push(value);
                }
                if Setting::find(&flag.name).is_some_and(|(_, setting)| !setting.secret) {
                    public_arguments.extend([&[arg], &flag.values[own_values..]].concat());
                } else {
                    public_arguments.push([b"--", &flag.name[..]].concat());
                }
                flags.push(flag);
                continue;
            }
            name if !name.starts_with(b"-") && file.is_none() && flags.is_empty() => {
                file = Some(PathBuf::from(OsString::from_vec(name.into())));
            }
            _ => loader.refuse(&Origin::Argument, "expected [file] [--setting value ...] [-]"),
        }
        public_arguments.push(arg);
    }

    if let Some(file) = &file {
        loader.read(file, &Origin::Argument);
    }
    let input = if reads_input { loader.read_input(input) } else { Vec::new() };
    for flag in flags {
        match flag.all_values() {
            Ok(values) => loader.apply(&flag.name, &values, &Origin::Argument),
            Err(error) => {
                let name = Setting::find(&flag.name).map_or("a flag", |(name, _)| name);
                loader.refuse(&Origin::Argument, format!("{name}: {error}"));
            }
        }
    }
    let file = file.map(path::absolute).transpose().unwrap_or_else(|error| {
        loader.refuse(&Origin::Argument, format!("can't locate the file: {error}"));
        None
    });
    let (mut config, errors) = loader.finish();
    config.file = file;
    let setup = Box::new(Setup { config, errors, input, public_arguments });
    if checks { Invocation::Check(setup) } else { Invocation::Run(setup) }
}

impl Flag {
    /// From an argument without its dashes.
    fn new(text: &[u8]) -> Self {
        let end = text.iter().position(|&byte| byte == b'=' || words::is_space(byte));
        let (name, rest) = text.split_at(end.unwrap_or(text.len()));
        let flag = Self { name: name.into(), ..Self::default() };
        match rest {
            [] => flag,
            [b'=', value @ ..] => Self { values: vec![value.into()], ..flag },
            line => Self { line: Some(line.trim_ascii().into()), ..flag },
        }
    }

    fn all_values(&self) -> Result<Vec<Vec<u8>>, words::UnbalancedQuotes> {
        let Some(line) = &self.line else { return Ok(self.values.clone()) };
        let is_quote = |byte: &u8| b"\"'".contains(byte);
        let takes_one = Setting::find(&self.name).is_some_and(|(_, setting)| !setting.is_list);
        // Where Redis would refuse the line, as in `--dir /my data`, it is taken as it is.
        let own = match words::split(line) {
            Ok(words)
                if takes_one
                    && !words.is_empty()
                    && !line.iter().any(is_quote)
                    && !words.iter().any(|word| word.starts_with(b"--")) =>
            {
                vec![line.clone()]
            }
            Err(_) if !line.first().is_some_and(is_quote) => vec![line.clone()],
            words => words?,
        };
        Ok([own, self.values.clone()].concat())
    }
}
