//! Redis's access control lists, as plain data that knows no connection.
//!
//! [`Users`] holds each [`User`] by name. A user never changes in place: rules make a new one, so
//! a change is whole or absent. What a user describes, read back as rules, is the same user.

pub mod absent;
mod category;
mod commands;
mod log;
mod password;
mod request;
mod rule;
mod selector;
mod storage;
mod user;
mod users;

#[cfg(test)]
mod tests;

pub use category::Category;
pub use commands::CommandInfo;
pub use log::{Context, Event, Log};
pub use request::{Channel, Denial, Need, Reason};
pub use selector::Selector;
pub use user::User;
pub use users::{DEFAULT_USER, Users};
