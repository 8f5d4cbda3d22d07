//! XMODEM, YMODEM and ZTERM.

#![allow(clippy::type_complexity, reason = "tables of cases")]

mod loaders;
mod models;
mod pairs;
mod senders;
mod simulation;
#[path = "../support/mod.rs"]
mod support;
mod zterm;
