//! The command table, and finding a request's command in it.

mod flags;
mod keys;
mod lookup;
mod names;
mod spec;

pub use self::flags::Flags;
pub use self::keys::{Access, Keys, OptionKeys};
pub use self::lookup::Finder;
pub use self::spec::{
    Command, CommandTable, DataHandler, Family, Handler, Merge, Naming, Role, SessionHandler,
    TableHandler, Touch,
};
