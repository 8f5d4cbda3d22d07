//! The core, through its public interface.

#![allow(clippy::type_complexity, reason = "tables of cases")]

mod blocks;
mod devices;
mod dialects;
mod directory;
mod features;
mod goodput;
mod handshakes;
mod interruptions;
mod limits;
mod lzw;
mod recovery;
mod silence;
mod simulation;
mod support;
mod terminals;
mod waiting;
mod wire;
mod wrong_data;
