//! The settings of a session.

use core::ffi::{c_char, c_int, c_void};
use core::time::Duration;

use zmodem_core::{Attention, Error, Options};

use crate::boundary::{choose, invalid, string};
use crate::choices::{
    CHECKS, COMPRESSIONS, ESCAPES, EXISTING, PROFILES, PROTOCOLS, ZMODEM_PADDING_ZERO,
};
use crate::counts::zmodem_counts;
use crate::event::zmodem_event;
use crate::growth::{self, Growable, end_of};

/// Settings. A role ignores those of the other role, and settings that cannot work together are
/// refused before any byte is sent.
#[repr(C)]
#[derive(Default)]
pub struct zmodem_options {
    /// sizeof(zmodem_options).
    pub struct_size: usize,
    /// Passed to `observer`, `decode_name` and `trace`.
    pub user: *mut c_void,
    /// Hears each event, and returns a `ZMODEM_REPLY_*`. Optional.
    pub observer:
        Option<unsafe extern "C" fn(user: *mut c_void, event: *mut zmodem_event) -> c_int>,
    /// Receiver into a directory: writes a sender's name to `utf8`, before it is split and made
    /// safe, and returns its length, up to `room`. Optional: without it names are read as UTF-8,
    /// with other bytes as %NN.
    pub decode_name: Option<
        unsafe extern "C" fn(
            user: *mut c_void,
            name: *const c_char,
            size: usize,
            utf8: *mut c_char,
            room: usize,
        ) -> c_int,
    >,
    /// Where a new `zmodem_session` lives until it is freed, at any alignment; see
    /// `zmodem_session_size`. NULL uses the heap. The blocking calls use the stack instead.
    pub memory: *mut c_void,
    /// The size of `memory`.
    pub memory_size: usize,
    /// Sender: a string of up to 31 bytes that the receiver should send to interrupt it. 0xDD means
    /// a break and 0xDE a one-second pause.
    pub attention: *const c_char,
    /// A `ZMODEM_PROTOCOL_*`.
    pub protocol: c_int,
    /// Fall back to YMODEM when the peer does not speak ZMODEM.
    pub fallback: c_int,
    /// A `ZMODEM_PROFILE_*`.
    pub profile: c_int,
    /// Do not use this library's extension, even when the peer has it.
    pub no_extension: c_int,
    /// A `ZMODEM_ESCAPE_*`. A receiver asks for all control characters from SSH up.
    pub escape: c_int,
    /// A `ZMODEM_CHECK_*`: the strongest to use.
    pub check: c_int,
    /// Sender: a `ZMODEM_COMPRESS_*`, used only if the receiver can expand it.
    pub compress: c_int,
    /// Convert line ends to the receiver's convention.
    pub text: c_int,
    /// Receiver: never convert, whatever the sender asks.
    pub binary: c_int,
    /// Continue from a .zmpart file whose CRC matches the start of the sender's file.
    pub resume: c_int,
    /// Receiver: with `resume`, also extend a shorter file under its final name.
    pub resume_existing: c_int,
    /// Receiver: with `resume`, do not compare CRCs first.
    pub resume_unchecked: c_int,
    /// A `ZMODEM_EXISTING_*`. A receiver's choice is binding, and a sender's is a request.
    pub existing: c_int,
    /// Transfer only files that the receiver already has.
    pub only_existing: c_int,
    /// Sender: walk into folders. Receiver: create the folders in a name.
    pub recursive: c_int,
    /// Leave runs of zeros unsent. Both ends must ask.
    pub sparse: c_int,
    /// Sender: the longest subpacket, 32 to 8192; or the X/YMODEM block, 128 or 1024.
    pub subpacket: u32,
    /// Sender: the most bytes left unacknowledged. Receiver: its buffer, up to 65535; the sender
    /// then waits while each is stored.
    pub window: u32,
    /// Sender: the most bytes a second.
    pub pace: u32,
    /// Sender: stream as sz does, instead of measuring the line and following it.
    pub no_adaptive: c_int,
    /// The line carries one direction at a time.
    pub half_duplex: c_int,
    /// Sender: do not begin with "rz" and CR, which starts a receiver at a shell.
    pub no_invite: c_int,
    /// Sender: ask for the receiver's free space first; see `ZMODEM_EVENT_FREE_SPACE`.
    pub free_space: c_int,
    /// Receiver: a random number that the sender must echo first.
    pub challenge: u32,
    /// Receiver: pass commands to `observer` instead of refusing them.
    pub commands: c_int,
    /// Receiver: tell the sender that the link can send a break.
    pub can_break: c_int,
    /// The longest time without progress. The default is 60 s; in the physio profile, 110 s.
    pub timeout_ms: u32,
    /// The longest wait for the peer's first header. The default is `timeout_ms`.
    pub start_timeout_ms: u32,
    /// Receiver: the most files to be offered in the session.
    pub max_files: u32,
    /// Receiver: the most bytes to store in the session.
    pub max_bytes: u64,
    /// Kept up to date, so it must last until the call returns or the session is freed. Optional.
    /// Not in the small build.
    pub counts: *mut zmodem_counts,
    /// Gets each line of a trace, as a string with its LF: all that crosses the line, and what the
    /// session decided. Written to a file, they are what `zmodem trace` opens. Optional. Not in the
    /// small build.
    pub trace: Option<unsafe extern "C" fn(user: *mut c_void, line: *const c_char)>,
    /// A file that is skipped, by either end and for any reason, fails instead.
    pub strict: c_int,
    /// Receiver into a directory: do not sync each file and its folder before the sender is told.
    pub no_sync: c_int,
    /// Do not deflate file data, even between two ends of this library.
    pub no_deflate: c_int,
    /// Sender: the byte that fills X/YMODEM's last block, 1 to 255 or `ZMODEM_PADDING_ZERO`. The
    /// default is 0x1A.
    pub padding: c_int,
    /// Sender: every X/YMODEM block of data has the same length, even the last one or after errors.
    pub fixed_blocks: c_int,
    /// Sender: `observer` never replies SKIP to an offer. Small files then go to another end of this
    /// library with no wait between them, as they do without an observer. Their events keep their
    /// order, but may come after the source has closed the file.
    pub never_skips: c_int,
    /// Memory for selective resend with another end of this library: 8 KiB to 256 KiB, for one
    /// session, until the call returns or the session is freed. Without it, that comes from the heap,
    /// unless `memory` is set. With either, nothing is deflated. The small build uses it with `full`.
    pub room: *mut c_void,
    /// The size of `room`.
    pub room_size: usize,
}

// SAFETY: it holds only numbers, raw pointers and optional functions.
unsafe impl Growable for zmodem_options {
    const FIRST_SIZE: usize = end_of!(zmodem_options, max_bytes);
}

impl zmodem_options {
    /// Takes the caller's options, if it gave any, in place of these defaults.
    pub(crate) unsafe fn load(&mut self, given: *const Self) -> Result<(), Error> {
        // SAFETY: the header's contract.
        if given.is_null() { Ok(()) } else { unsafe { growth::read_over(given, self) } }
    }

    /// What the session has for selective resend, unless it may use the heap.
    #[cfg(feature = "full")]
    pub(crate) unsafe fn room(&self) -> Result<Option<&'static mut [u8]>, Error> {
        if self.room.is_null() && self.room_size == 0 {
            // A session in the caller's memory was always promised to need no heap.
            return Ok((!self.memory.is_null()).then_some(&mut []));
        }
        // SAFETY: the header's contract: it is lent for as long as the session lives.
        unsafe { crate::boundary::bytes_mut(self.room.cast(), self.room_size) }.map(Some)
    }

    pub(crate) fn apply(&self, options: &mut Options) -> Result<(), Error> {
        options.protocol = choose(self.protocol, &PROTOCOLS, "protocol")?;
        options.profile = choose(self.profile, &PROFILES, "profile")?;
        options.escape = choose(self.escape, &ESCAPES, "escape")?;
        options.check = choose(self.check, &CHECKS, "check")?;
        options.compress = choose(self.compress, &COMPRESSIONS, "compress")?;
        options.existing = choose(self.existing, &EXISTING, "existing")?;
        options.fallback = self.fallback != 0;
        options.extension = self.no_extension == 0;
        options.text = self.text != 0;
        options.binary = self.binary != 0;
        options.resume = self.resume != 0;
        options.resume_existing = self.resume_existing != 0;
        options.resume_unchecked = self.resume_unchecked != 0;
        options.only_existing = self.only_existing != 0;
        options.strict = self.strict != 0;
        options.sparse = self.sparse != 0;
        options.subpacket = self.subpacket;
        // These need a file system or a heap.
        if cfg!(feature = "std") {
            options.recursive = self.recursive != 0;
            options.sync = self.no_sync == 0;
            options.deflate = self.no_deflate == 0;
        }
        // Without X/YMODEM there are no blocks to fill.
        if cfg!(any(feature = "full", feature = "xmodem")) {
            options.padding = match self.padding {
                0 => options.padding,
                ZMODEM_PADDING_ZERO => 0,
                byte => u8::try_from(byte).map_err(|_| invalid("unknown value of padding"))?,
            };
            options.fixed_blocks = self.fixed_blocks != 0;
        }
        options.window = self.window;
        options.pace = self.pace;
        options.adaptive = self.no_adaptive == 0;
        options.half_duplex = self.half_duplex != 0;
        options.invite = self.no_invite == 0;
        options.free_space = self.free_space != 0;
        options.challenge = self.challenge;
        options.commands = self.commands != 0;
        options.can_break = self.can_break != 0;
        options.timeout = span(self.timeout_ms);
        options.start_timeout = span(self.start_timeout_ms);
        options.max_files = self.max_files;
        options.max_bytes = self.max_bytes;
        if cfg!(feature = "full") {
            // SAFETY: it is a C string, and 32 bytes are already too many.
            options.attention = Attention::new(unsafe { string(self.attention, 32) })?;
        // SAFETY: it is a C string.
        } else if unsafe { self.attention.as_ref() }.is_some_and(|&first| first != 0) {
            return Err(invalid("the small build has no attention sequence"));
        }
        if !cfg!(feature = "std") && (self.trace.is_some() || !self.counts.is_null()) {
            return Err(invalid("the small build has no trace and no counts"));
        }
        Ok(())
    }
}

/// A timeout, unless it is 0. `Duration::from_millis` would link a 64-bit division.
#[inline(never)]
fn span(ms: u32) -> Option<Duration> {
    (ms != 0).then(|| Duration::new((ms / 1000).into(), ms % 1000 * 1_000_000))
}
