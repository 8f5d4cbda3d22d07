//! Sharing a line with a terminal's text.

#![allow(clippy::type_complexity, reason = "tables of cases")]

mod endings;
#[path = "../support/mod.rs"]
mod support;
