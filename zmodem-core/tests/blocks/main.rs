//! XMODEM, YMODEM and ZTERM.

#![allow(clippy::type_complexity, reason = "tables of cases")]

mod pairs;
#[path = "../support/mod.rs"]
mod support;
mod zterm;
