//! The core, through its public interface.

#![allow(clippy::type_complexity, reason = "tables of cases")]

mod devices;
mod dialects;
mod evidence;
mod features;
mod goodput;
mod handshakes;
mod interruptions;
mod limits;
mod numbered;
mod recovery;
mod silence;
#[path = "../support/mod.rs"]
mod support;
mod waiting;
mod wire;
mod wrong_data;
