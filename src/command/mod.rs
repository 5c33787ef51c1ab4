//! The commands: one table that describes them, the plans made from it, and a folder for each type
//! with the handlers that carry them out.
//!
//! A handler is a plain function of a context, arguments and a reply writer. It knows no socket
//! and no thread, and is handed the clock and the generator. It reads all its arguments and checks
//! all types before it changes anything, so that an error changes nothing.

mod admin;
mod bitmap;
pub mod budget;
mod connection;
mod draw;
mod families;
mod geo;
mod handler;
mod hash;
mod hyperloglog;
mod key;
mod lcs;
mod list;
pub mod plan;
mod prelude;
mod scripting;
mod set;
mod sorted_set;
mod stream;
mod string;
pub mod table;

pub use self::admin::acl::guard::check_permissions_of;
pub use self::families::COMMANDS;
pub use self::handler::args::{Args, Keyword, Parse};
pub use self::handler::attachment::{Attachment, Make};
pub use self::handler::context::{Context, Wait};
pub use self::handler::error::Error;
pub use self::handler::session::{Blocked, Followup, Modes, Session};
pub use self::scripting::{add_script, script_arguments};
