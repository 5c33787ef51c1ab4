//! Byte streams over TCP, TLS and Unix sockets, for clients and for replication alike.

pub mod hang_up;
pub mod outgoing;
pub mod ring;
pub mod stream;
pub mod tls;
