//! Sources and sinks on a real file system.

#![cfg(unix)]
#![allow(clippy::type_complexity, reason = "tables of cases")]

mod directory;
mod existing;
mod lzw;
mod place;
mod sources;
mod stored;
#[path = "../support/mod.rs"]
mod support;
