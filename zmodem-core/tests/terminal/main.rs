//! Sharing a line with a terminal's text.

#![allow(clippy::type_complexity, reason = "tables of cases")]

mod endings;
mod object;
#[path = "../support/mod.rs"]
mod support;
