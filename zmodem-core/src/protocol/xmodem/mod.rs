//! XMODEM and YMODEM: numbered blocks, each answered by one byte.
//!
//! The receiver starts a file with a *request*, which also chooses the [`Mode`](block::Mode). The sender then
//! sends a block and waits for ACK, or for a *refusal*: NAK, or the request again. EOT ends the file.
//! YMODEM puts the file information in block 0, and ends the batch with an empty one.
//!
//! Only blocks have a check. Requests, answers and EOT are bare bytes, on a line that is usually a
//! console as well, and nothing says which block an answer is for. Nearly all that is here follows
//! from that:
//!
//! | Module | Question |
//! |---|---|
//! | [`listener`] | Which of the bytes that a sender hears are the receiver's words? |
//! | [`answers`] | Which block does an answer belong to, and when is a block repeated? |
//! | [`sender`] | What is sent next? |
//! | [`receiver`] | Is this block good, and has the file really ended? |
//! | [`path`] | Why does one block fail every time? |
//!
//! Both ends keep their own timers, and ask to be woken through `Common::wake`.

mod answers;
mod block;
mod listener;
mod path;
mod receiver;
mod sender;

pub(super) use listener::Listener;
pub(super) use receiver::BlockReceiver;
pub(super) use sender::BlockSender;
