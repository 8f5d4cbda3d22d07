//! The settings of a session.

use core::ffi::{c_char, c_int, c_void};
use core::time::Duration;

use zmodem_core::{
    Attention, Check, Compress, Error, Escape, Existing, Options, Profile, Protocol,
};

use crate::boundary::{choose, invalid, sized, string};
use crate::event::zmodem_event;

/// ZMODEM.
pub const ZMODEM_PROTOCOL_ZMODEM: c_int = 0;
/// YMODEM batch.
pub const ZMODEM_PROTOCOL_YMODEM: c_int = 1;
/// YMODEM without acknowledgements: the first error ends the transfer.
pub const ZMODEM_PROTOCOL_YMODEM_G: c_int = 2;
/// One file with no name or size, padded to a whole block with 0x1A.
pub const ZMODEM_PROTOCOL_XMODEM: c_int = 3;
const PROTOCOLS: [Protocol; 4] =
    [Protocol::Zmodem, Protocol::Ymodem, Protocol::YmodemG, Protocol::Xmodem];

/// The 1988 specification, as real programs speak it.
pub const ZMODEM_PROFILE_STANDARD: c_int = 0;
/// Physio-Control's dialect.
pub const ZMODEM_PROFILE_PHYSIO: c_int = 1;
const PROFILES: [Profile; 2] = [Profile::Standard, Profile::Physio];

/// Escape ZDLE, DLE, XON and XOFF, and CR after @.
pub const ZMODEM_ESCAPE_STANDARD: c_int = 0;
/// Escape ZDLE, XON and XOFF; only ZDLE when both ends are this library and ask for it.
pub const ZMODEM_ESCAPE_MINIMAL: c_int = 1;
/// Standard, and what ssh and telnet hops act on: CR, LF, 0x1D, 0x7F and 0xFF.
pub const ZMODEM_ESCAPE_SSH: c_int = 2;
/// Escape every control character, in both parities.
pub const ZMODEM_ESCAPE_CONTROLS: c_int = 3;
/// Escape every control character, 0x7F and 0xFF.
pub const ZMODEM_ESCAPE_ALL: c_int = 4;
pub(crate) const ESCAPES: [Escape; 5] =
    [Escape::Standard, Escape::Minimal, Escape::Ssh, Escape::Controls, Escape::All];

/// CRC-32 where the protocol and the peer have it, otherwise CRC-16.
pub const ZMODEM_CHECK_CRC32: c_int = 0;
/// CRC-16.
pub const ZMODEM_CHECK_CRC16: c_int = 1;
/// The 8-bit sum of X/YMODEM.
pub const ZMODEM_CHECK_SUM: c_int = 2;
const CHECKS: [Check; 3] = [Check::Crc32, Check::Crc16, Check::Sum];

/// No compression.
pub const ZMODEM_COMPRESS_NONE: c_int = 0;
/// The stream of `compress -b12`. Not in the small build.
pub const ZMODEM_COMPRESS_LZW: c_int = 1;
/// Run-length coded subpackets.
pub const ZMODEM_COMPRESS_RLE: c_int = 2;
const COMPRESSIONS: [Compress; 3] = [Compress::None, Compress::Lzw, Compress::Rle];

/// For a file that the receiver already has: a receiver renames, and a sender asks nothing.
pub const ZMODEM_EXISTING_DEFAULT: c_int = 0;
/// Store the new file under another name.
pub const ZMODEM_EXISTING_RENAME: c_int = 1;
/// Skip the new file.
pub const ZMODEM_EXISTING_SKIP: c_int = 2;
/// Replace the old file.
pub const ZMODEM_EXISTING_OVERWRITE: c_int = 3;
/// Do what the sender asks; rename if it asks nothing. For receivers only.
pub const ZMODEM_EXISTING_SENDER: c_int = 4;
/// Append to the old file.
pub const ZMODEM_EXISTING_APPEND: c_int = 5;
/// Replace it if the new one is newer.
pub const ZMODEM_EXISTING_NEWER: c_int = 6;
/// Replace it if the new one is newer or longer.
pub const ZMODEM_EXISTING_NEWER_OR_LONGER: c_int = 7;
/// Replace it if the dates or lengths differ.
pub const ZMODEM_EXISTING_DIFFERENT: c_int = 8;
/// Replace it if the lengths or CRCs differ.
pub const ZMODEM_EXISTING_DIFFERENT_CRC: c_int = 9;
pub(crate) const EXISTING: [Option<Existing>; 10] = [
    None,
    Some(Existing::Rename),
    Some(Existing::Skip),
    Some(Existing::Overwrite),
    Some(Existing::Sender),
    Some(Existing::Append),
    Some(Existing::Newer),
    Some(Existing::NewerOrLonger),
    Some(Existing::Different),
    Some(Existing::DifferentCrc),
];

/// Settings. A role ignores those of the other role, and settings that cannot work together are
/// refused before any byte is sent.
#[repr(C)]
pub struct zmodem_options {
    /// sizeof(zmodem_options).
    pub struct_size: usize,
    /// Passed to `observer` and `decode_name`.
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
}

/// The caller's options, unless it gave none.
pub(crate) unsafe fn given<'a>(
    options: *const zmodem_options,
) -> Result<Option<&'a zmodem_options>, Error> {
    // SAFETY: the header's contract.
    (!options.is_null()).then(|| unsafe { sized(options) }).transpose()
}

impl zmodem_options {
    pub(crate) fn apply(&self, options: &mut Options) -> Result<(), Error> {
        let span =
            |ms: u32| (ms != 0).then(|| Duration::new((ms / 1000).into(), ms % 1000 * 1_000_000));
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
        options.recursive = self.recursive != 0;
        options.sparse = self.sparse != 0;
        options.subpacket = self.subpacket;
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
        // SAFETY: it is a C string, and 32 bytes are already too many.
        let attention = unsafe { string(self.attention, 32) };
        if cfg!(feature = "full") {
            options.attention = Attention::new(attention)?;
        } else if !attention.is_empty() {
            return Err(invalid("the small build has no attention sequence"));
        }
        Ok(())
    }
}
