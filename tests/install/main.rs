//! The Debian package and the container's image, each installed into an overlay of this system.
//!
//! The tests that need root are ignored. `scripts/test` runs them if it is root.

mod debian;
mod docker;
mod sandbox;
#[path = "../support/mod.rs"]
mod support;
