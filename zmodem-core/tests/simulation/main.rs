//! Random sessions, held to the rules that must always hold.

#![allow(clippy::type_complexity, reason = "tables of cases")]

mod pairs;
#[path = "../support/mod.rs"]
mod support;
