//! The core, through its public interface.

#![allow(clippy::type_complexity, reason = "tables of cases")]

mod blocks;
mod devices;
mod dialects;
mod directory;
mod features;
mod goodput;
mod limits;
mod lzw;

mod silence;
mod simulation;
mod stalls;
mod support;
mod terminals;
mod wire;
mod wrong_data;
