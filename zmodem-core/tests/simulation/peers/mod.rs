//! Models of other ZMODEM programs. They use nothing of the library but its clock and `sim::End`.
//!
//! There is one receiver and one sender, each written as the blocking program that it stands for.
//! What tells the programs apart is a table of habits, in `programs`.

mod port;
mod programs;
mod receiver;
mod sender;
pub mod wire;

pub use port::Process;
pub use programs::{Program, Switches};
pub use sender::Outgoing;
