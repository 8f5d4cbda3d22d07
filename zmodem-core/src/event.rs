//! What a session tells its caller, and what the caller can say back.

use core::fmt;

use crate::error::Error;
use crate::store::{Offer, SkipReason};

/// Something that happened in a session. A peer's bytes are raw: show them with
/// [`Printable`](crate::Printable).
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Event<'a> {
    /// A file begins; exactly one [`Event::Finished`] follows. A receiver may reply
    /// [`Reply::Later`].
    Offer(&'a Offer<'a>),
    /// The file moved on. There is one at its start and, when it is done, one at its end.
    Progress(&'a Progress),
    /// The file ended.
    #[non_exhaustive]
    Finished {
        /// How.
        outcome: &'a Outcome,
        /// How much of it the receiver is known to hold.
        bytes: u64,
        /// Where the sink put the file, or the part that it kept.
        stored_as: Option<&'a [u8]>,
        /// A checksum of the whole file was the same at both ends. That needs the extension.
        verified: bool,
        /// The offset at which the file resumed; 0 if it was sent from its start.
        resumed_at: u64,
        /// Why it was sent from its start, though a resume was asked for.
        not_resumed: Option<NotResumed>,
        /// The receiver changed its line ends. At a sender: the receiver was asked to.
        converted: bool,
    },
    /// The peer's text for the user (ZSTDERR).
    Message(&'a [u8]),
    /// The receiver's free bytes, up to 4 GiB; `None` if it sets no limit or does not say.
    FreeSpace(Option<u64>),
    /// The sender's command, with `commands` on. Reply [`Reply::Status`], or [`Reply::Later`];
    /// anything else refuses it. Until then the link is free for a transfer back.
    Command(&'a [u8]),
    /// The status of the command that was sent.
    CommandDone(i32),
    /// The command that was sent is sending files back. Run a receiver on the link, within the
    /// call or after [`Reply::Later`], then reply [`Reply::Continue`].
    TransferBack,
    /// ZTERM mode began.
    ZtermEntered,
    /// A ZTERM message. One whose acknowledgement was lost arrives twice.
    ZtermMessage(&'a [u8]),
    /// The peer acknowledged the last ZTERM message, so another can be sent.
    ZtermDelivered,
}

/// How far a transfer is. Counts are in bytes of the file, and include what a resume saved.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// Bytes handed to the line; for a receiver, the same as `confirmed`.
    pub sent: u64,
    /// Bytes that the receiver is known to hold.
    pub confirmed: u64,
    /// The file's announced size.
    pub size: Option<u64>,
    /// The offset at which this file started: not 0 after a resume.
    pub start: u64,
    /// The file's place in the batch, from 1.
    pub file_number: u32,
    /// Files in the batch, if the sender says.
    pub batch_files: Option<u32>,
    /// Bytes of the batch that are confirmed or were passed over.
    pub batch_confirmed: u64,
    /// Bytes in the batch, if the sender says.
    pub batch_size: Option<u64>,
    /// Recoveries in this file.
    pub retries: u32,
}

/// How a file ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(clippy::large_enum_variant, reason = "there is no heap to box the error on")]
pub enum Outcome {
    /// The receiver has all of it.
    Done,
    /// It was passed over on purpose.
    Skipped(SkipReason),
    /// It did not arrive.
    Failed(Error),
}

/// Why a file was sent from its start, though a resume was asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum NotResumed {
    /// The receiver has no part that could be the start of this file.
    NoPart,
    /// The CRC of the receiver's part is not that of the start of the sender's file.
    Differs,
    /// The sender gave no CRC to compare the part with.
    Unchecked,
    /// Text conversion or LZW changes the file's offsets.
    Converted,
    /// At a sender: the receiver asked for all of the file, and does not say why.
    Declined,
}

impl NotResumed {
    pub(crate) fn text(self) -> &'static str {
        match self {
            Self::NoPart => "there is no part to resume",
            Self::Differs => "the part has another CRC",
            Self::Unchecked => "the sender gave no CRC",
            Self::Converted => "conversion changes its offsets",
            Self::Declined => "the receiver asks for all of it",
        }
    }
}

/// The caller's answer to an [`Event`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reply {
    /// Go on. To an offer: pass it to the sink.
    #[default]
    Continue,
    /// Skip the current file.
    Skip,
    /// Cancel the session.
    Cancel,
    /// The answer will come through [`Session::reply`](crate::Session::reply). For events that
    /// need no answer, the same as `Continue`.
    Later,
    /// A command's exit status.
    Status(i32),
}

/// What a session wants done to the line itself. Both may be ignored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Signal {
    /// Send a break, after the output taken so far.
    Break,
    /// Output that was taken but is not yet on the line is useless: drop it.
    Purge,
}

/// Hears a session's events. Closures do, and `()` ignores them.
pub trait Observer {
    /// Called from within the session's methods.
    fn event(&mut self, event: Event<'_>) -> Reply;

    /// Hears what the session chose to do and why, such as a rewind or giving up: one safe line for
    /// a log, whose wording may change. Nothing is formatted unless it is used. The small build
    /// never calls it.
    fn decision(&mut self, _what_and_why: fmt::Arguments<'_>) {}

    /// Whether it may reply [`Reply::Skip`] to a sender's [`Event::Offer`]. If not, small files go to
    /// another end of this library without a wait between them. Their events keep their order, but
    /// come late: the source may have closed a file, and the receiver stored it, before its offer.
    fn may_skip_offers(&self) -> bool {
        true
    }
}

impl Observer for () {
    fn event(&mut self, _: Event<'_>) -> Reply {
        Reply::Continue
    }

    fn may_skip_offers(&self) -> bool {
        false
    }
}

impl<F: FnMut(Event<'_>) -> Reply> Observer for F {
    fn event(&mut self, event: Event<'_>) -> Reply {
        self(event)
    }
}
