//! The settings of a session, under the names that C, Python and the command also use.

use core::time::Duration;

use crate::FULL;
use crate::bytes::{Bytes, has_nul};
use crate::error::{Error, ErrorKind};

/// Which end of a transfer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// Offers files. In ZTERM, the device (the "cart").
    Sender,
    /// Stores files. In ZTERM, the host.
    Receiver,
}

/// The protocol to speak.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Protocol {
    /// ZMODEM.
    #[default]
    Zmodem,
    /// YMODEM batch. The sender follows the receiver's choice of CRC, checksum or -g.
    Ymodem,
    /// YMODEM without acknowledgements: the first error ends the transfer.
    YmodemG,
    /// One file with no name or size, padded to a whole block.
    Xmodem,
}

/// A dialect of ZMODEM.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Profile {
    /// The 1988 specification, as real programs speak it.
    #[default]
    Standard,
    /// Physio-Control's Interface Control Document 3011345.
    Physio,
}

/// Which bytes are kept off the line.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Escape {
    /// ZDLE, DLE, XON, XOFF, and CR after `@`. A session adds every CR and LF, so that nothing runs
    /// if a shell gets the data; except in the `physio` profile.
    #[default]
    Standard,
    /// ZDLE, XON and XOFF; only ZDLE when both ends are this library and ask for it.
    Minimal,
    /// Standard, and what ssh and telnet hops act on: CR, LF, 0x1D, 0x7F and 0xFF.
    Ssh,
    /// Every control character, in both parities.
    Controls,
    /// Every control character, 0x7F and 0xFF.
    All,
}

/// The strongest error check to use.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Check {
    /// CRC-32 where the protocol and the peer have it, otherwise CRC-16.
    #[default]
    Crc32,
    /// CRC-16.
    Crc16,
    /// The 8-bit sum of X/YMODEM.
    Sum,
}

/// Compression, used only towards a receiver that says it can expand it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Compress {
    /// None.
    #[default]
    None,
    /// The stream of `compress -b12`.
    Lzw,
    /// Run-length coded subpackets.
    Rle,
}

/// What to do when the receiver already has a file of that name.
///
/// A receiver's choice is binding. A sender's is a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Existing {
    /// Store the new file under another name (ZMCHNG).
    Rename,
    /// Skip it (ZMPROT).
    Skip,
    /// Replace the old one (ZMCLOB).
    Overwrite,
    /// Do what the sender asks; rename if it asks nothing. For receivers only.
    Sender,
    /// Append to the old one (ZMAPND).
    Append,
    /// Replace it if the new one is newer (ZMNEW).
    Newer,
    /// Replace it if the new one is newer or longer (ZMNEWL).
    NewerOrLonger,
    /// Replace it if the dates or lengths differ (ZMDIFF).
    Different,
    /// Replace it if the lengths or CRCs differ (ZMCRC).
    DifferentCrc,
}

/// What a receiver sends to interrupt the sender. 0xDD means a break and 0xDE a one-second pause.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Attention(pub(crate) Bytes<31>);

impl Attention {
    /// A sequence of up to 31 bytes, none of them NUL.
    pub fn new(sequence: &[u8]) -> Result<Self, Error> {
        let mut bytes = Bytes::new();
        if sequence.len() > bytes.room() || has_nul(sequence) {
            return Err(invalid("an attention sequence has up to 31 bytes and no NUL"));
        }
        bytes.extend(sequence);
        Ok(Self(bytes))
    }
}

impl Default for Attention {
    fn default() -> Self {
        Self(Bytes::new())
    }
}

/// Settings. Start from [`Options::default`]. A role ignores those of the other role.
///
/// What a receiver does about names and existing files is its sink's to carry out, so give a
/// `DirectorySink` the same options.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Options {
    /// The protocol to speak.
    pub protocol: Protocol,
    /// Fall back to YMODEM when the peer does not speak ZMODEM.
    pub fallback: bool,
    /// The dialect of ZMODEM.
    pub profile: Profile,
    /// Use this library's extension when the peer has it. On by default.
    pub extension: bool,
    /// The bytes to escape. A receiver asks for all control characters from `Ssh` up.
    pub escape: Escape,
    /// The strongest error check to use.
    pub check: Check,
    /// Sender: the compression to use.
    pub compress: Compress,
    /// Deflate file data between two ends of this library, while that is quicker. On by default.
    pub deflate: bool,
    /// Convert line ends to the receiver's convention.
    pub text: bool,
    /// Receiver: never convert, whatever the sender asks.
    pub binary: bool,
    /// Continue from a `.zmpart` file whose CRC matches the start of the sender's file.
    pub resume: bool,
    /// Receiver: with `resume`, also extend a shorter file under its final name.
    pub resume_existing: bool,
    /// Receiver: with `resume`, do not compare CRCs first.
    pub resume_unchecked: bool,
    /// What to do about an existing file. Unset, a receiver renames and a sender asks nothing.
    pub existing: Option<Existing>,
    /// Transfer only files that the receiver already has (ZMSKNOLOC).
    pub only_existing: bool,
    /// Receiver: create the folders in a name. A sender gives it to `FileSource::add_path`.
    pub recursive: bool,
    /// Receiver: sync each file and its folder to the disk before the sender is told. On by default.
    pub sync: bool,
    /// A file that is skipped, by either end and for any reason, fails instead.
    pub strict: bool,
    /// Leave runs of zeros unsent. Both ends must ask.
    pub sparse: bool,
    /// Sender: the longest subpacket, 32 to 8,192; or the X/YMODEM block, 128 or 1,024. 0 chooses.
    pub subpacket: u32,
    /// Sender: the byte that fills X/YMODEM's last block. 0x1A by default.
    pub padding: u8,
    /// Sender: every X/YMODEM block of data has the same length, even the last one or after errors.
    pub fixed_blocks: bool,
    /// Sender: the most bytes left unacknowledged. Receiver: its buffer, up to 65,535; the sender
    /// then waits while each is stored. 0 sets no limit.
    pub window: u32,
    /// Sender: the most bytes a second. 0 sets no limit.
    pub pace: u32,
    /// Sender: measure the line and follow it. On by default; off, it streams as `sz` does.
    pub adaptive: bool,
    /// The line carries one direction at a time.
    pub half_duplex: bool,
    /// Sender: begin with `rz` and CR, which starts a receiver at a shell. On by default.
    pub invite: bool,
    /// Sender: what the receiver should send to interrupt it.
    pub attention: Attention,
    /// Sender: ask for the receiver's free space first; see [`Event::FreeSpace`](crate::Event).
    pub free_space: bool,
    /// Receiver: a random number that the sender must echo first (ZCHALLENGE). 0 sends none.
    pub challenge: u32,
    /// Receiver: pass commands to the observer instead of refusing them.
    pub commands: bool,
    /// Receiver: tell the sender that the link can send a break.
    pub can_break: bool,
    /// Receiver: the most bytes to store in the session. 0 sets no limit.
    pub max_bytes: u64,
    /// Receiver: the most files to be offered in the session. 0 sets no limit.
    pub max_files: u32,
    /// The longest time without progress. Unset, 60 s; in the `physio` profile, 110 s.
    pub timeout: Option<Duration>,
    /// The longest wait for the peer's first header. Unset, the same as `timeout`.
    pub start_timeout: Option<Duration>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            protocol: Protocol::Zmodem,
            fallback: false,
            profile: Profile::Standard,
            extension: true,
            escape: Escape::Standard,
            check: Check::Crc32,
            compress: Compress::None,
            deflate: true,
            text: false,
            binary: false,
            resume: false,
            resume_existing: false,
            resume_unchecked: false,
            existing: None,
            only_existing: false,
            recursive: false,
            sync: true,
            strict: false,
            sparse: false,
            subpacket: 0,
            padding: 0x1a,
            fixed_blocks: false,
            window: 0,
            pace: 0,
            adaptive: true,
            half_duplex: false,
            invite: true,
            attention: Attention::default(),
            free_space: false,
            challenge: 0,
            commands: false,
            can_break: false,
            max_bytes: 0,
            max_files: 0,
            timeout: None,
            start_timeout: None,
        }
    }
}

fn invalid(reason: &'static str) -> Error {
    ErrorKind::InvalidArgument.because(reason)
}

/// Returns the reason of the first rule that is broken.
macro_rules! refuse {
    ($($broken:expr => $reason:literal,)*) => {
        $(if $broken {
            return Err(invalid($reason));
        })*
    };
}

impl Options {
    /// Says why these options cannot work for `role`. A session does this before its first byte.
    pub fn validate(&self, role: Role) -> Result<(), Error> {
        let zero = Some(Duration::ZERO);
        let needs_xmodem = self.protocol != Protocol::Zmodem || self.fallback;
        refuse! {
            !cfg!(feature = "xmodem") && needs_xmodem => "this build has no X/YMODEM",
            !FULL && self.needs_full_build() => "the small build lacks an option that is set",
            self.timeout == zero || self.start_timeout == zero => "a timeout must be longer than 0",
            self.text && self.binary => "text and binary exclude each other",
            self.text && self.resume => "text conversion changes offsets, so it cannot resume",
            self.text && self.sparse => "text conversion changes offsets, so it cannot be sparse",
            self.resume && self.existing == Some(Existing::Append) => "an append cannot resume",
            !self.resume && (self.resume_existing || self.resume_unchecked)
                => "resume_existing and resume_unchecked need resume",
            self.physio() && needs_xmodem
                => "the physio profile is ZMODEM only",
            self.physio() && (self.sparse || self.half_duplex)
                => "the physio profile has no sparse files and no half duplex",
        }
        if !self.blocks() {
            refuse! { self.check == Check::Sum => "ZMODEM has no 8-bit sum", }
        } else {
            refuse! {
                self.resume || self.sparse => "only ZMODEM can resume or leave holes",
                self.escape != Escape::Standard => "only ZMODEM can escape",
                self.window != 0 => "only ZMODEM has a window",
                self.protocol == Protocol::YmodemG && self.check == Check::Sum => "YMODEM-g needs CRC-16",
            }
        }
        match role {
            Role::Sender => self.validate_sender(),
            Role::Receiver => self.validate_receiver(),
        }
    }

    fn validate_sender(&self) -> Result<(), Error> {
        let lzw = self.compress == Compress::Lzw;
        let asks = self.text || self.existing.is_some() || self.only_existing;
        let negotiates =
            self.compress != Compress::None || self.free_space || !self.attention.0.is_empty();
        refuse! {
            self.existing == Some(Existing::Sender) => "existing=sender is for a receiver",
            lzw && (self.resume || self.sparse) => "LZW changes offsets, so it cannot resume or be sparse",
            lzw && self.existing == Some(Existing::DifferentCrc) => "LZW hides the file's CRC",
            self.compress == Compress::Rle && self.check != Check::Crc32 => "RLE needs CRC-32",
            (1..32).contains(&self.window) => "a window holds at least 32 bytes",
            self.physio() && (asks || negotiates || self.resume || self.subpacket > 1024)
                => "the physio profile sends plain binary files, to replace, in subpackets up to 1024",
        }
        if !self.blocks() {
            let fits = self.subpacket == 0 || (32..=8192).contains(&self.subpacket);
            refuse! { !fits => "a subpacket holds 32 to 8192 bytes", }
        } else {
            refuse! {
                !matches!(self.subpacket, 0 | 128 | 1024) => "an X/YMODEM block holds 128 or 1024 bytes",
                asks || negotiates => "only ZMODEM can compress, or pass options to the receiver",
            }
        }
        Ok(())
    }

    fn validate_receiver(&self) -> Result<(), Error> {
        refuse! {
            self.window > 0xffff || (1..32).contains(&self.window)
                => "a receiver's window is 32 to 65535 bytes",
            self.physio() && (self.challenge != 0 || self.window != 0)
                => "the physio profile has no challenge and no receiver's window",
            self.physio() && self.resume && !self.resume_unchecked
                => "the physio profile has no ZCRC, so resume needs resume_unchecked",
        }
        Ok(())
    }

    fn physio(&self) -> bool {
        FULL && self.profile == Profile::Physio
    }

    /// Whether the protocol is XMODEM or YMODEM.
    pub(crate) fn blocks(&self) -> bool {
        cfg!(feature = "xmodem") && self.protocol != Protocol::Zmodem
    }

    fn needs_full_build(&self) -> bool {
        let for_files = self.sparse || self.text || self.compress != Compress::None;
        let for_session =
            self.free_space || self.commands || self.challenge != 0 || !self.attention.0.is_empty();
        for_files || for_session || self.profile != Profile::Standard
    }
}
