//! Random sessions between our ends and models of other programs, held to the rules that must
//! always hold. docs/simulation.md says how to run them and to replay one.
//!
//! | Module | Job |
//! |---|---|
//! | `scenario` | Draws the ends, files, settings, line and mishap from a seed |
//! | `peers`, `ours` | The two kinds of end |
//! | `shelf`, `originals` | The receiver's disk and the sender's files |
//! | `station` | An end's computer, which can echo, overflow, print, die and start again |
//! | `session` | Plays a scenario |
//! | `rules`, `blind` | Judge it |
//! | `transcript` | All that happened, for `blind` and for a replay |
//! | `campaign` | Runs many, and counts |
//! | `fidelity` | Holds the models of `rz` and `sz` to the real ones |
//! | `hard_lines` | Chosen scenarios, in which every file must arrive |

mod blind;
mod campaign;
mod counts;
#[cfg(all(unix, feature = "full"))]
mod fidelity;
#[cfg(feature = "full")]
mod hard_lines;
mod originals;
mod ours;
mod peers;
mod rules;
mod scenario;
mod session;
mod shelf;
mod slips;
mod station;
#[path = "../support/mod.rs"]
mod support;
mod transcript;
