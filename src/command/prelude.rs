//! What nearly every family needs.

pub use super::budget::ReplyLimit;
pub use super::table::{
    Access, Command, DataHandler, Family, Flags, Keys, Merge, Role, SessionHandler, Touch,
};
pub use super::{Args, Context, Error, Keyword, Parse, Session};
pub use crate::acl::Category;
pub use crate::config::KeyspaceEvents;
pub use crate::resp::Reply;
