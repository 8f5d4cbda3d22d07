//! What differs by profile and by build. The machines consult these values, and never ask which
//! profile or build they are in. What differs with the extension is in [`super::extension`].

use core::time::Duration;

use crate::FULL;
use crate::options::{Options, Profile};
use crate::time::{Span, span_of};
use crate::wire::MAX_SUBPACKET;

/// What a build can do. It is a constant, so that code for the rest is checked and then dropped.
pub struct Build {
    /// ZCOMMAND, and ZSTDERR from a sender.
    pub commands: bool,
    /// ZCHALLENGE, ZFREECNT from a sender, and attention sequences.
    pub rare_frames: bool,
    /// Sparse files.
    pub holes: bool,
    /// A sink that expands LZW.
    pub lzw: bool,
    /// It keeps a peer from timing out while the caller thinks.
    pub keep_alives: bool,
    /// A sender measures the line and follows it.
    pub adapts: bool,
    /// It reports its decisions, and looks for the cause of a failure.
    pub explains: bool,
    /// After a failure it tells a terminal's text from the rest of the stream.
    pub hands_back_text: bool,
    /// It spends memory to be quicker, and to remember more.
    pub roomy: bool,
}

pub const BUILD: Build = Build {
    commands: FULL,
    rare_frames: FULL,
    holes: FULL,
    lzw: FULL,
    keep_alives: FULL,
    adapts: FULL,
    explains: FULL,
    hands_back_text: FULL,
    roomy: FULL,
};

/// The rules of a profile.
pub struct Dialect {
    /// Every wait is the response time, and it runs from our last byte whatever comes in (4.3.1).
    pub fixed_waits: bool,
    default_timeout: Duration,
    /// The CANs in a cancel sequence (8.4; 4.1.3.1).
    pub cancel_len: usize,
    /// Binary headers start with two ZPADs, ZEOF is in hex, no XON follows ZCRCW, and CR and LF
    /// go unescaped (4.2.2/1, 4.3.3.2).
    pub literal_framing: bool,
    /// CRC-32, RLE and the extension may be agreed. If not, ZRINIT says nothing of them.
    pub negotiates: bool,
    /// ZFILE has fixed flags and fields (4.4.5.4).
    pub fixed_offer: bool,
    /// ZSINIT, ZSKIP, ZCRC, ZFREECNT and a sender's commands exist.
    pub optional_frames: bool,
    /// Each frame gets its set answer, even if it is stale or a repeat (4.3.3.2/3, 4.4.7/1).
    pub answers_every_frame: bool,
    /// A sender has the end of the data acknowledged before ZEOF.
    pub confirms_end: bool,
    /// ZABORT and ZFERR are answered with the cancel sequence, not with ZFIN (4.4.8/1, 4.3.3.1/4).
    pub aborts_by_header: bool,
    /// Repeats of the last ZFIN, whose answer a sender can do without.
    pub fin_repeats: u8,
    /// A receiver waits for the sender's "OO" (8.3; 4.3.4.1/1).
    pub awaits_over_and_out: bool,
    /// The longest subpacket that a receiver takes.
    pub subpacket_room: usize,
}

const STANDARD: Dialect = Dialect {
    fixed_waits: false,
    default_timeout: Duration::from_secs(60),
    cancel_len: 8,
    literal_framing: false,
    negotiates: true,
    fixed_offer: false,
    optional_frames: true,
    answers_every_frame: false,
    confirms_end: true,
    aborts_by_header: false,
    fin_repeats: 4,
    awaits_over_and_out: true,
    subpacket_room: MAX_SUBPACKET,
};

const PHYSIO: Dialect = Dialect {
    fixed_waits: true,
    // 4.3.1/3: the first try and ten more, 10 s each.
    default_timeout: Duration::from_secs(110),
    cancel_len: 10,
    literal_framing: true,
    negotiates: false,
    fixed_offer: true,
    optional_frames: false,
    answers_every_frame: true,
    confirms_end: false,
    aborts_by_header: true,
    fin_repeats: 10,
    awaits_over_and_out: false,
    subpacket_room: 1024,
};

impl Options {
    #[inline(always)]
    pub(super) fn dialect(&self) -> &'static Dialect {
        if FULL && self.profile == Profile::Physio { &PHYSIO } else { &STANDARD }
    }

    pub(super) fn adapts(&self) -> bool {
        BUILD.adapts && self.adaptive
    }

    pub(super) fn extends(&self) -> bool {
        self.extension && self.dialect().negotiates
    }

    /// The timeout.
    pub(super) fn patience(&self) -> Span {
        span_of(self.timeout.unwrap_or(self.dialect().default_timeout))
    }

    /// The timeout until the peer is heard.
    pub(super) fn start_patience(&self) -> Span {
        self.start_timeout.map_or(self.patience(), span_of)
    }
}
