//! The first stage of reading: cuts a snapshot into items, leaving values undecoded.
//!
//! Items are lent from buffers that are used again, so a key costs no allocation. The checksum
//! comes last in a file: no item is known to be sound until the reader has reported the end.

use std::io::Read;

use self::skip::Part::{Length, Repeated, Text};
use self::window::Window;
use super::format::{Encoding, Foreign, HEADER_LEN, opcode, type_byte};
use super::input::Input;
use super::template::Templates;
use super::{Dialect, Error, Fault};

mod skip;
mod window;

#[cfg(test)]
mod tests;

const FIRST_VERSION_WITH_CHECKSUM: u16 = 5;

/// One thing that a snapshot holds.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Item<'a> {
    /// A fact about the file, such as `redis-ver`.
    Aux { name: &'a [u8], value: &'a [u8] },
    /// The source of a library of functions.
    Library(&'a [u8]),
    /// A key of a type that can be decoded.
    Record(Record<'a>),
    /// Something that can't be decoded. It has been skipped, and reading may go on.
    ///
    /// Arrays and module values have a key. The side data of modules and clusters has none.
    Unsupported { db: u64, key: Option<&'a [u8]>, type_name: String },
}

/// A key and its value, the latter ready for [`decode`](super::decode()).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Record<'a> {
    /// As the file has it: may be more than the server has databases.
    pub db: u64,
    pub key: &'a [u8],
    /// Unix time. May be in the past.
    pub expires_at_ms: Option<u64>,
    pub type_byte: u8,
    pub payload: &'a [u8],
    /// Where the payload begins in the snapshot, for [`Error::in_record`].
    pub payload_offset: u64,
}

/// Reads a snapshot from front to back. Buffers on its own, and holds one whole value at a time.
pub struct Reader<R> {
    window: Window<R>,
    dialect: Dialect,
    version: u16,
    db: u64,
    /// For the next key. Other items may come in between.
    expires_at_ms: Option<u64>,
    /// The current key, or the name of an aux field.
    name: Vec<u8>,
    aux_value: Vec<u8>,
    templates: Templates,
    /// The current value, if it had to be joined with its template.
    resolved: Vec<u8>,
    ended: bool,
}

/// What reading stopped at. Borrows nothing, so that an error can still ask for the offset.
enum Stop {
    Aux,
    Library,
    Key { type_byte: u8 },
    Unsupported { type_name: String },
    End,
}

impl<R: Read> Reader<R> {
    /// Checks the magic and the version.
    pub fn new(source: R) -> Result<Self, Error> {
        let mut window = Window::new(source);
        let (dialect, version) = read_header(&mut window).map_err(|fault| Error::new(fault, 0))?;
        Ok(Self {
            window,
            dialect,
            version,
            db: 0,
            expires_at_ms: None,
            name: Vec::new(),
            aux_value: Vec::new(),
            templates: Templates::default(),
            resolved: Vec::new(),
            ended: false,
        })
    }

    /// The dialect to decode this snapshot's records in.
    pub fn dialect(&self) -> Dialect {
        self.dialect
    }

    /// How much of the snapshot has been read. At the end, its exact size.
    pub fn bytes_consumed(&self) -> u64 {
        self.window.offset()
    }

    /// The next item, or `None` once the end is reached and the checksum agrees.
    ///
    /// An error is final: the reader has lost its place, and further items would mean nothing.
    pub fn next_item(&mut self) -> Result<Option<Item<'_>>, Error> {
        let stop = self.advance().map_err(|fault| Error::new(fault, self.window.offset()))?;
        let db = self.db;
        Ok(Some(match stop {
            Stop::Aux => Item::Aux { name: &self.name, value: &self.aux_value },
            Stop::Library => Item::Library(&self.aux_value),
            Stop::Key { type_byte } => self.value(type_byte)?,
            Stop::Unsupported { type_name } => Item::Unsupported { db, key: None, type_name },
            Stop::End => return Ok(None),
        }))
    }

    /// Acts on opcodes until one concerns the caller. For a key, stops before the value.
    fn advance(&mut self) -> Result<Stop, Fault> {
        let unsupported = |name: &str| Ok(Stop::Unsupported { type_name: name.into() });
        while !self.ended {
            let input = &mut self.window;
            input.mark();
            match input.byte()? {
                opcode::END => self.end()?,
                opcode::SELECT_DB => self.db = input.length()?,
                opcode::EXPIRY_MS => self.expires_at_ms = Some(since_epoch(input.signed::<8>()?)),
                opcode::EXPIRY_SECONDS => {
                    self.expires_at_ms = Some(since_epoch(input.signed::<4>()? * 1000));
                }
                opcode::IDLE_TIME => drop(input.length()?),
                opcode::FREQUENCY => drop(input.byte()?),
                opcode::SLOT_INFO => skip::parts(input, &[Length; 3])?,
                opcode::SIZE_HINT => skip::parts(input, &[Length; 2])?,
                opcode::AUX => {
                    input.copy_string(&mut self.name)?;
                    input.copy_string(&mut self.aux_value)?;
                    return Ok(Stop::Aux);
                }
                opcode::FUNCTION_LIBRARY => {
                    input.copy_string(&mut self.aux_value)?;
                    return Ok(Stop::Library);
                }
                opcode::MODULE_AUX => {
                    return unsupported(&format!("module data of {}", skip::module_data(input)?));
                }
                opcode::REDIS_HASH_TEMPLATE if self.dialect == Dialect::Redis => {
                    let id = input.length()?;
                    input.mark();
                    skip::parts(input, &[Repeated(&[Text])])?;
                    self.templates.add(id, input.since_mark())?;
                }
                opcode::REDIS_KEY_METADATA if self.dialect == Dialect::Redis => {
                    skip::key_metadata(input)?;
                    return unsupported("module data attached to a key");
                }
                opcode::VALKEY_SLOT_IMPORT => {
                    skip::parts(input, &[Text, Repeated(&[Length, Length])])?;
                    return unsupported("unfinished slot import");
                }
                type_byte @ ..opcode::LOWEST => {
                    input.copy_string(&mut self.name)?;
                    return Ok(Stop::Key { type_byte });
                }
                unknown => return Err(Fault::Type(unknown)),
            }
        }
        Ok(Stop::End)
    }

    fn value(&mut self, type_byte: u8) -> Result<Item<'_>, Error> {
        let (db, key, input) = (self.db, self.name.as_slice(), &mut self.window);
        let expires_at_ms = self.expires_at_ms.take();
        let payload_offset = input.offset();
        let in_value = |fault, offset| Error { fault, offset, key: Some(key.into()) };
        input.mark();

        if self.dialect == Dialect::Redis
            && matches!(
                type_byte,
                type_byte::TEMPLATE_REFERENCE | type_byte::PACKED_TEMPLATE_REFERENCE
            )
        {
            let (templates, payload) = (&self.templates, &mut self.resolved);
            let type_byte = templates
                .skip_reference(input, type_byte)
                .and_then(|id| templates.resolve(id, type_byte, input.since_mark(), payload))
                .map_err(|fault| in_value(fault, input.offset()))?;
            return Ok(Item::Record(Record {
                db,
                key,
                expires_at_ms,
                type_byte,
                payload,
                payload_offset,
            }));
        }
        if let Some(encoding) = Encoding::of(self.dialect, type_byte) {
            skip::value(input, encoding).map_err(|fault| in_value(fault, input.offset()))?;
            let payload = input.since_mark();
            return Ok(Item::Record(Record {
                db,
                key,
                expires_at_ms,
                type_byte,
                payload,
                payload_offset,
            }));
        }
        let type_name = Foreign::of(self.dialect, type_byte)
            .ok_or(Fault::Type(type_byte))
            .and_then(|foreign| skip::foreign_value(input, foreign))
            .map_err(|fault| in_value(fault, input.offset()))?;
        Ok(Item::Unsupported { db, key: Some(key), type_name })
    }

    fn end(&mut self) -> Result<(), Fault> {
        if self.version >= FIRST_VERSION_WITH_CHECKSUM {
            let actual = self.window.checksum();
            let stored = u64::from_le_bytes(self.window.array()?);
            // Zero is what a server writes under `rdbchecksum no`.
            if stored != 0 && stored != actual {
                return Err(Fault::Checksum);
            }
        }
        self.ended = true;
        Ok(())
    }
}

fn read_header(input: &mut impl Input) -> Result<(Dialect, u16), Fault> {
    let header = input.array::<HEADER_LEN>()?;
    let (dialect, digits) = [Dialect::Redis, Dialect::Valkey]
        .into_iter()
        .find_map(|dialect| Some((dialect, header.strip_prefix(dialect.magic().as_bytes())?)))
        .filter(|(_, digits)| digits.iter().all(u8::is_ascii_digit))
        .ok_or(Fault::NotRdb)?;
    let version = digits.iter().fold(0, |sum, digit| sum * 10 + u16::from(digit - b'0'));
    if Dialect::of_version(version)? != dialect {
        return Err(Fault::Version(version));
    }
    Ok((dialect, version))
}

/// A time before 1970 is as much in the past as 1970 is.
fn since_epoch(ms: i64) -> u64 {
    u64::try_from(ms).unwrap_or(0)
}
