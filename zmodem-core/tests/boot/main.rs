//! The boot receiver: against scripts, and against senders on the simulated line.

mod loader;
#[allow(dead_code, unused_imports, reason = "only the models of senders are used")]
#[path = "../simulation/peers/mod.rs"]
mod peers;
mod scripts;
mod sessions;
#[allow(dead_code, reason = "the models of receivers refer to it")]
#[path = "../simulation/shelf.rs"]
mod shelf;
#[path = "../support/mod.rs"]
mod support;
