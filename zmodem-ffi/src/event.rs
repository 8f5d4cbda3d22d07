//! What a session tells its caller, and what the caller can say back.

use core::ffi::{c_char, c_int};

use zmodem_core::{Error, Existing, FileInfo, NotResumed, Offer, Progress, Reply, SkipReason};

use crate::boundary::{UNKNOWN, choose};
use crate::choices::{EXISTING, ZMODEM_EXISTING_DEFAULT};

/// A file begins: see `offer`. Exactly one FINISHED follows. A receiver may reply LATER.
pub const ZMODEM_EVENT_OFFER: c_int = 1;
/// The file moved on: see `progress`. There is one at its start and, when it is done, at its end.
pub const ZMODEM_EVENT_PROGRESS: c_int = 2;
/// The file ended: see `outcome`, `bytes`, `stored_as` and the fields from `resumed_at` on.
pub const ZMODEM_EVENT_FINISHED: c_int = 3;
/// `data` is the peer's text for the user.
pub const ZMODEM_EVENT_MESSAGE: c_int = 4;
/// `bytes` is the receiver's free space, up to 4 GiB, or `ZMODEM_UNKNOWN`.
pub const ZMODEM_EVENT_FREE_SPACE: c_int = 5;
/// `data` is the sender's command. Reply STATUS or LATER; anything else refuses it. Until then the
/// link is free for another session, to send files back.
pub const ZMODEM_EVENT_COMMAND: c_int = 6;
/// `status` is that of the command that was sent.
pub const ZMODEM_EVENT_COMMAND_DONE: c_int = 7;
/// The command that was sent is sending files back. Run a receiver on the link, within the callback
/// or after replying LATER, then reply CONTINUE.
pub const ZMODEM_EVENT_TRANSFER_BACK: c_int = 8;
/// ZTERM mode began.
pub const ZMODEM_EVENT_ZTERM_ENTERED: c_int = 9;
/// `data` is a ZTERM message. One whose acknowledgement was lost arrives twice.
pub const ZMODEM_EVENT_ZTERM_MESSAGE: c_int = 10;
/// The peer acknowledged the last ZTERM message, so another can be sent.
pub const ZMODEM_EVENT_ZTERM_DELIVERED: c_int = 11;

/// Go on. This is also the reply to an event that the caller does not know.
pub const ZMODEM_REPLY_CONTINUE: c_int = 0;
/// Skip the current file.
pub const ZMODEM_REPLY_SKIP: c_int = 1;
/// Cancel the session.
pub const ZMODEM_REPLY_CANCEL: c_int = 2;
/// The answer will come through `zmodem_session_reply`; for events that need none, the same as
/// CONTINUE. Not allowed in a blocking call, whose callbacks can simply wait.
pub const ZMODEM_REPLY_LATER: c_int = 3;
/// The command ended with `status`.
pub const ZMODEM_REPLY_STATUS: c_int = 4;

/// The receiver has all of the file.
pub const ZMODEM_OUTCOME_DONE: c_int = 1;
/// The file was passed over on purpose: see `skip_reason`.
pub const ZMODEM_OUTCOME_SKIPPED: c_int = 2;
/// The file did not arrive: see `error`, `os_error` and `message`.
pub const ZMODEM_OUTCOME_FAILED: c_int = 3;

/// This end's caller chose to skip the file.
pub const ZMODEM_SKIP_REASON_CALLER: c_int = 0;
/// The peer chose to.
pub const ZMODEM_SKIP_REASON_PEER: c_int = 1;
/// The receiver keeps the file of that name that it has.
pub const ZMODEM_SKIP_REASON_EXISTS: c_int = 2;
/// The receiver already has this very file.
pub const ZMODEM_SKIP_REASON_IDENTICAL: c_int = 3;
/// Only existing files were wanted.
pub const ZMODEM_SKIP_REASON_ABSENT: c_int = 4;
pub(crate) const SKIP_REASONS: [SkipReason; 5] = [
    SkipReason::Caller,
    SkipReason::Peer,
    SkipReason::Exists,
    SkipReason::Identical,
    SkipReason::Absent,
];

/// The file resumed, or no resume was asked for.
pub const ZMODEM_NOT_RESUMED_NONE: c_int = 0;
/// The receiver has no part that could be the start of this file.
pub const ZMODEM_NOT_RESUMED_NO_PART: c_int = 1;
/// The CRC of the receiver's part is not that of the start of the sender's file.
pub const ZMODEM_NOT_RESUMED_DIFFERS: c_int = 2;
/// The sender gave no CRC to compare the part with.
pub const ZMODEM_NOT_RESUMED_UNCHECKED: c_int = 3;
/// Text conversion or LZW changes the file's offsets.
pub const ZMODEM_NOT_RESUMED_CONVERTED: c_int = 4;
/// At a sender: the receiver asked for all of the file, and does not say why.
pub const ZMODEM_NOT_RESUMED_DECLINED: c_int = 5;

// Two enums reach C by a cast, which is less code than a search, so their order must be C's.
const _: () = {
    let mut number = 0;
    while number < SKIP_REASONS.len() {
        assert!(SKIP_REASONS[number] as usize == number);
        number += 1;
    }
    number = 0;
    while number < EXISTING.len() {
        assert!(existing_number(EXISTING[number]) as usize == number);
        number += 1;
    }
};

const fn existing_number(existing: Option<Existing>) -> c_int {
    match existing {
        Some(rule) => rule as c_int + 1,
        None => ZMODEM_EXISTING_DEFAULT,
    }
}

pub(crate) fn not_resumed_number(reason: Option<NotResumed>) -> c_int {
    match reason {
        Some(NotResumed::NoPart) => ZMODEM_NOT_RESUMED_NO_PART,
        Some(NotResumed::Differs) => ZMODEM_NOT_RESUMED_DIFFERS,
        Some(NotResumed::Unchecked) => ZMODEM_NOT_RESUMED_UNCHECKED,
        Some(NotResumed::Converted) => ZMODEM_NOT_RESUMED_CONVERTED,
        Some(NotResumed::Declined) => ZMODEM_NOT_RESUMED_DECLINED,
        _ => ZMODEM_NOT_RESUMED_NONE,
    }
}

/// What a sender says about a file. XMODEM says nothing.
#[repr(C)]
pub struct zmodem_file_info {
    /// The name, in the sender's encoding, with / between folders.
    pub name: *const c_char,
    /// The name's length. A source may leave it 0 if the name ends in a NUL.
    pub name_size: usize,
    /// The size, or `ZMODEM_UNKNOWN`. A file may grow past it; one that ends before it fails.
    pub size: u64,
    /// The time of the last change, in seconds since 1970 UTC, or 0.
    pub modified: u64,
    /// Bytes still to come, with this file's, or `ZMODEM_UNKNOWN`.
    pub bytes_left: u64,
    /// Files still to come, with this one, or 0.
    pub files_left: u32,
    /// The Unix mode, or 0.
    pub mode: u32,
    /// The sending program's serial number, or 0.
    pub serial: u32,
    /// 0 for an ordinary file; no other type was ever defined.
    pub file_type: u32,
}

/// A file that a sender offers, and what it asks the receiver to do with it.
#[repr(C)]
pub struct zmodem_offer {
    /// Name, size, date and mode.
    pub info: *const zmodem_file_info,
    /// Convert line ends. Outside the small build, that is done before a sink sees the file.
    pub text: c_int,
    /// Continue from what the receiver has. At a receiver, set if either end asks.
    pub resume: c_int,
    /// The sender's wish for an existing file: a `ZMODEM_EXISTING_*`.
    pub existing: c_int,
    /// The sender wants the file skipped unless the receiver has one of that name.
    pub only_existing: c_int,
    /// The data travels as an LZW stream, which is expanded before a sink sees it.
    pub lzw: c_int,
    /// The data may have holes.
    pub sparse: c_int,
}

/// How far a transfer is. Counts are in bytes of the file, and include what a resume saved.
#[repr(C)]
pub struct zmodem_progress {
    /// Bytes handed to the line; for a receiver, the same as `confirmed`.
    pub sent: u64,
    /// Bytes that the receiver is known to hold.
    pub confirmed: u64,
    /// The file's announced size, or `ZMODEM_UNKNOWN`.
    pub size: u64,
    /// The offset at which this file started: not 0 after a resume.
    pub start: u64,
    /// Bytes of the batch that are confirmed or were passed over.
    pub batch_confirmed: u64,
    /// Bytes in the batch, or `ZMODEM_UNKNOWN`.
    pub batch_size: u64,
    /// The file's place in the batch, from 1.
    pub file_number: u32,
    /// Files in the batch, or 0 if the sender does not say.
    pub batch_files: u32,
    /// Recoveries in this file.
    pub retries: u32,
}

/// Something that happened. Its kind says which fields are set; the others are zero.
#[repr(C)]
#[derive(Default)]
pub struct zmodem_event {
    /// A `ZMODEM_EVENT_*`.
    pub kind: c_int,
    /// A command's exit status. Set it before replying STATUS.
    pub status: c_int,
    /// A `ZMODEM_OUTCOME_*`.
    pub outcome: c_int,
    /// A `ZMODEM_SKIP_REASON_*`.
    pub skip_reason: c_int,
    /// A `ZMODEM_ERROR_*`.
    pub error: c_int,
    /// The system's error number, or 0.
    pub os_error: c_int,
    /// How much of the file the receiver is known to hold; or the free space.
    pub bytes: u64,
    /// The error as one line that is safe to show. NULL in the small build.
    pub message: *const c_char,
    /// The file that begins. PROGRESS and FINISHED have it too, except in the small build.
    pub offer: *const zmodem_offer,
    /// How far it is.
    pub progress: *const zmodem_progress,
    /// Bytes, with no NUL after them.
    pub data: *const c_char,
    /// The length of `data`.
    pub size: usize,
    /// Where in the directory the file or its part is, in UTF-8 with no NUL after it; or NULL.
    pub stored_as: *const c_char,
    /// The length of `stored_as`.
    pub stored_as_size: usize,
    /// The offset at which the file resumed; 0 if it was sent from its start.
    pub resumed_at: u64,
    /// A `ZMODEM_NOT_RESUMED_*`: why it was sent from its start, though a resume was asked for.
    pub not_resumed: c_int,
    /// A checksum of the whole file was the same at both ends. That needs the extension.
    pub verified: c_int,
    /// The receiver changed the file's line ends. At a sender: the receiver was asked to.
    pub converted: c_int,
}

impl From<&FileInfo<'_>> for zmodem_file_info {
    fn from(info: &FileInfo<'_>) -> Self {
        Self {
            name: info.name.as_ptr().cast(),
            name_size: info.name.len(),
            size: info.size.unwrap_or(UNKNOWN),
            modified: info.modified.unwrap_or(0),
            bytes_left: info.bytes_left.unwrap_or(UNKNOWN),
            files_left: info.files_left.unwrap_or(0),
            mode: info.mode.unwrap_or(0),
            serial: info.serial.unwrap_or(0),
            file_type: info.file_type.unwrap_or(0),
        }
    }
}

impl From<&Progress> for zmodem_progress {
    fn from(progress: &Progress) -> Self {
        Self {
            sent: progress.sent,
            confirmed: progress.confirmed,
            size: progress.size.unwrap_or(UNKNOWN),
            start: progress.start,
            batch_confirmed: progress.batch_confirmed,
            batch_size: progress.batch_size.unwrap_or(UNKNOWN),
            file_number: progress.file_number,
            batch_files: progress.batch_files.unwrap_or(0),
            retries: progress.retries,
        }
    }
}

/// Shows `offer` to a callback.
pub(crate) fn show_offer<T>(offer: &Offer<'_>, show: impl FnOnce(&zmodem_offer) -> T) -> T {
    show(&zmodem_offer {
        info: &(&offer.info).into(),
        text: offer.text.into(),
        resume: offer.resume.into(),
        existing: existing_number(offer.existing),
        only_existing: offer.only_existing.into(),
        lzw: offer.lzw.into(),
        sparse: offer.sparse.into(),
    })
}

pub(crate) fn reply(number: c_int, status: c_int) -> Result<Reply, Error> {
    if number == ZMODEM_REPLY_STATUS {
        return Ok(Reply::Status(status));
    }
    choose(number, &[Reply::Continue, Reply::Skip, Reply::Cancel, Reply::Later], "reply")
}
