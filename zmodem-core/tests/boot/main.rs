//! The boot receiver: against scripts, and against senders on the simulated line.

mod loader;
mod scripts;
mod sessions;
#[path = "../support/mod.rs"]
mod support;
