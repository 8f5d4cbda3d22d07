//! Sources and sinks on a real file system.

#![allow(clippy::type_complexity, reason = "tables of cases")]

mod directory;
mod lzw;
#[path = "../support/mod.rs"]
mod support;
