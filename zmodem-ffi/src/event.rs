//! What a session tells its caller, and what the caller can say back.

use core::ffi::{c_char, c_int, c_void};
use core::ptr::{self, NonNull};

use zmodem_core::{Error, Event, FileInfo, Observer, Offer, Outcome, Progress, Reply, SkipReason};

use crate::boundary::{UNKNOWN, choose};
use crate::control::Control;
use crate::options::{EXISTING, zmodem_options};

/// A file begins: see `offer`. Exactly one FINISHED follows. A receiver may reply LATER.
pub const ZMODEM_EVENT_OFFER: c_int = 1;
/// The file moved on: see `progress`. There is one at its start and, when it is done, at its end.
pub const ZMODEM_EVENT_PROGRESS: c_int = 2;
/// The file ended: see `outcome`, `bytes` and `stored_as`.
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

/// What a sender says about a file. XMODEM says nothing.
#[repr(C)]
pub struct zmodem_file_info {
    /// The name, in the sender's encoding, with / between folders.
    pub name: *const c_char,
    /// The name's length. A source may leave it 0 if the name ends in a NUL.
    pub name_size: usize,
    /// The size, or `ZMODEM_UNKNOWN`. It is an estimate, since a file may grow.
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

fn number_of<T: PartialEq>(value: &T, choices: &[T]) -> c_int {
    choices.iter().position(|choice| choice == value).unwrap_or(0) as c_int
}

/// Shows `offer` to a callback.
pub(crate) fn show_offer<T>(offer: &Offer<'_>, show: impl FnOnce(&zmodem_offer) -> T) -> T {
    show(&zmodem_offer {
        info: &(&offer.info).into(),
        text: offer.text.into(),
        resume: offer.resume.into(),
        existing: number_of(&offer.existing, &EXISTING),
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

/// Passes events to `observer`.
pub(crate) struct Events {
    observer: Option<unsafe extern "C" fn(*mut c_void, *mut zmodem_event) -> c_int>,
    user: *mut c_void,
    control: NonNull<Control>,
    #[cfg(feature = "std")]
    file: Option<KeptOffer>,
}

/// A copy of the open file's offer. Its pointers are set each time that it is shown.
#[cfg(feature = "std")]
struct KeptOffer {
    offer: zmodem_offer,
    info: zmodem_file_info,
    name: [u8; 1024],
}

#[cfg(feature = "std")]
impl KeptOffer {
    fn of(offer: &Offer<'_>) -> Self {
        let (mut info, mut name) = (zmodem_file_info::from(&offer.info), [0; _]);
        info.name_size =
            name.iter_mut().zip(offer.info.name).map(|(slot, &byte)| *slot = byte).count();
        Self { offer: show_offer(offer, |shown| zmodem_offer { ..*shown }), info, name }
    }

    fn show(&mut self) -> *const zmodem_offer {
        self.info.name = self.name.as_ptr().cast();
        self.offer.info = &self.info;
        &self.offer
    }
}

impl Events {
    /// `control` must outlive the session.
    pub(crate) unsafe fn new(given: Option<&zmodem_options>, control: &Control) -> Self {
        Self {
            observer: given.and_then(|given| given.observer),
            user: given.map_or(ptr::null_mut(), |given| given.user),
            control: control.into(),
            #[cfg(feature = "std")]
            file: None,
        }
    }

    fn control(&self) -> &Control {
        // SAFETY: the promise made to `new`.
        unsafe { self.control.as_ref() }
    }

    fn tell(&self, told: &mut zmodem_event, kind: c_int) -> Reply {
        let control = self.control();
        told.kind = kind;
        control.lends_link.set(matches!(kind, ZMODEM_EVENT_COMMAND | ZMODEM_EVENT_TRANSFER_BACK));
        // SAFETY: the caller's callback, with its own `user`.
        let number = self.observer.map_or(0, |observer| unsafe { observer(self.user, told) });
        control.lends_link.set(false);
        let allowed = !(number == ZMODEM_REPLY_LATER && control.blocks.get());
        match reply(number, told.status) {
            Ok(reply) if allowed && !control.misused.get() => reply,
            _ => {
                control.misused.set(true);
                Reply::Cancel
            }
        }
    }

    fn tell_outcome(&self, told: &mut zmodem_event, outcome: &Outcome) -> Reply {
        #[cfg(feature = "std")]
        let mut message = [0; 512];
        match outcome {
            Outcome::Done => told.outcome = ZMODEM_OUTCOME_DONE,
            Outcome::Skipped(reason) => {
                told.outcome = ZMODEM_OUTCOME_SKIPPED;
                told.skip_reason = number_of(reason, &SKIP_REASONS);
            }
            Outcome::Failed(error) => {
                told.outcome = ZMODEM_OUTCOME_FAILED;
                (told.error, told.os_error) = (error.kind().code(), error.os_error().unwrap_or(0));
                #[cfg(feature = "std")]
                {
                    crate::error::write_line(&mut message, error);
                    told.message = message.as_ptr();
                }
            }
        }
        self.tell(told, ZMODEM_EVENT_FINISHED)
    }
}

impl Observer for Events {
    fn event(&mut self, event: Event<'_>) -> Reply {
        let told = &mut zmodem_event::default();
        if let Event::Message(data) | Event::Command(data) | Event::ZtermMessage(data) = event {
            (told.data, told.size) = (data.as_ptr().cast(), data.len());
        }
        #[cfg(feature = "std")]
        match (event, &mut self.file) {
            (Event::Offer(offer), file) => *file = Some(KeptOffer::of(offer)),
            (Event::Progress(_) | Event::Finished { .. }, Some(file)) => told.offer = file.show(),
            _ => {}
        }
        let kind = match event {
            Event::Offer(offer) => {
                return show_offer(offer, |offer| {
                    told.offer = offer;
                    self.tell(told, ZMODEM_EVENT_OFFER)
                });
            }
            Event::Progress(progress) => {
                let progress = zmodem_progress::from(progress);
                told.progress = &progress;
                return self.tell(told, ZMODEM_EVENT_PROGRESS);
            }
            Event::Finished { outcome, bytes, stored_as, .. } => {
                told.bytes = bytes;
                if let Some(path) = stored_as {
                    (told.stored_as, told.stored_as_size) = (path.as_ptr().cast(), path.len());
                }
                return self.tell_outcome(told, outcome);
            }
            Event::FreeSpace(bytes) => {
                told.bytes = bytes.unwrap_or(UNKNOWN);
                ZMODEM_EVENT_FREE_SPACE
            }
            Event::CommandDone(status) => {
                told.status = status;
                ZMODEM_EVENT_COMMAND_DONE
            }
            Event::Message(_) => ZMODEM_EVENT_MESSAGE,
            Event::Command(_) => ZMODEM_EVENT_COMMAND,
            Event::TransferBack => ZMODEM_EVENT_TRANSFER_BACK,
            Event::ZtermEntered => ZMODEM_EVENT_ZTERM_ENTERED,
            Event::ZtermMessage(_) => ZMODEM_EVENT_ZTERM_MESSAGE,
            Event::ZtermDelivered => ZMODEM_EVENT_ZTERM_DELIVERED,
            _ => return Reply::Continue,
        };
        self.tell(told, kind)
    }
}
