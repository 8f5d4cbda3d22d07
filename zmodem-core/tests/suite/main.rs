//! The core, through its public interface.

mod simulation;
mod support;
