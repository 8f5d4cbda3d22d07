//! Reads ZTERM's frames, so that each damaged one is reported once and none leaves us deaf.
//!
//! A frame that loses its end has no length to stop it, and the decoder takes all that follows for
//! its data. Silence ends such a frame. A second decoder meanwhile looks for an answer that the
//! frame has swallowed, which counts only once the frame has proved bad.

use crate::bytes::tail;
use crate::time::{MILLISECOND, Moment, SECOND, Span};
use crate::wire::{Damage, Decoder, Encoding, FrameType, Header, Token};

/// The silence that shows that a frame was cut. It must end before the peer's repeat begins.
pub const CUT_GAP: Span = 4 * SECOND;
/// A gap that no frame has on a working line. It will do if the frame has swallowed a header.
const PAUSE: Span = 500 * MILLISECOND;
/// How long a message takes at 1,200 baud.
const LONGEST_MESSAGE: Span = 10 * SECOND;
/// Noise of this length was a header. An answer has 20 bytes.
const LEAST_HEADER: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Read {
    /// A header that has no subpacket.
    Header(Header),
    /// A header, and so many bytes of its subpacket in the buffer.
    Frame(Header, usize),
    /// Something that needs a ZNAK.
    Damaged(Part),
    /// So much noise that it was a frame whose start is lost.
    Lost,
}

/// What was damaged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    /// Answers have these.
    HexHeader,
    /// Messages have these, but one flipped bit can make one of a hex header.
    BinaryHeader,
    Subpacket,
}

#[derive(Clone, Copy)]
enum Place {
    Between {
        noise: usize,
    },
    /// In the subpacket of this header.
    Frame(Header),
    /// In the rest of a damaged frame, whose data may look like more damage.
    Wreck,
}

pub struct Reader {
    place: Place,
    lookout: Decoder,
    swallowed: Option<Header>,
    /// When anything last came, and when part of a subpacket did.
    heard_at: Moment,
    busy_at: Moment,
}

impl Reader {
    pub fn new() -> Self {
        Self {
            place: Place::Between { noise: 0 },
            lookout: Decoder::new(),
            swallowed: None,
            heard_at: Moment::default(),
            busy_at: Moment::default(),
        }
    }

    pub fn is_in_frame(&self) -> bool {
        matches!(self.place, Place::Frame(_))
    }

    /// Takes the `token` that `decoder` made of `bytes`.
    pub fn read(
        &mut self,
        now: Moment,
        decoder: &mut Decoder,
        bytes: &[u8],
        token: Option<Token>,
    ) -> Option<Read> {
        if now.since(self.heard_at) >= PAUSE && !self.is_in_frame() {
            self.place = Place::Between { noise: 0 };
        }
        self.heard_at = now;
        if self.is_in_frame() {
            self.busy_at = now;
            self.look_out(bytes);
        }
        let (place, read) = match (self.place, token?) {
            (_, Token::Header(header)) if header.kind.has_data() => {
                self.lookout = Decoder::new();
                (Place::Frame(header), None)
            }
            (_, Token::Header(header)) => (Place::Between { noise: 0 }, Some(Read::Header(header))),
            (Place::Frame(header), Token::Subpacket { len, end }) if end.ends_frame() => {
                self.swallowed = None;
                (Place::Between { noise: 0 }, Some(Read::Frame(header, len)))
            }
            // A message is one subpacket (5.3.2). Taking the first of several would lose the rest.
            (_, Token::Subpacket { .. }) => {
                decoder.expect_header();
                (Place::Wreck, self.damage(decoder))
            }
            (Place::Wreck, Token::Damaged(_)) => (Place::Wreck, None),
            (_, Token::Damaged(damage)) => {
                let has_ended = damage == Damage::Crc || decoder.encoding() == Encoding::Hex;
                (
                    if has_ended { Place::Between { noise: 0 } } else { Place::Wreck },
                    self.damage(decoder),
                )
            }
            (Place::Between { noise }, Token::Noise(len)) => {
                let is_lost = noise < LEAST_HEADER && noise + len >= LEAST_HEADER;
                (Place::Between { noise: noise.saturating_add(len) }, is_lost.then_some(Read::Lost))
            }
            (Place::Wreck, Token::Stray(_)) => (Place::Between { noise: 0 }, None),
            (place, _) => (place, None),
        };
        self.place = place;
        read
    }

    /// Puts off a wait for an answer, which may be queued behind the peer's own message.
    pub fn behind_traffic(&self, due: Moment) -> Moment {
        self.busy_at.after(PAUSE).clamp(due, due.after(LONGEST_MESSAGE))
    }

    /// When the frame that is being read counts as cut.
    pub fn due(&self, decoder: &Decoder) -> Moment {
        match self.swallowed {
            _ if !decoder.in_frame() && !self.is_in_frame() => Moment::NEVER,
            Some(_) => self.heard_at.after(PAUSE),
            None => self.heard_at.after(CUT_GAP),
        }
    }

    /// Gives up the frame that is being read.
    pub fn cut(&mut self, decoder: &mut Decoder) -> Option<Read> {
        let read = self.damage(decoder).filter(|_| !matches!(self.place, Place::Wreck));
        *decoder = Decoder::new();
        self.place = Place::Between { noise: 0 };
        read
    }

    /// The header that a frame, now known to be bad, had swallowed.
    pub fn take_swallowed(&mut self) -> Option<Header> {
        let is_in_frame = self.is_in_frame();
        self.swallowed.take_if(|_| !is_in_frame)
    }

    /// The damage to what is being read. Frames that are not ZTERM's draw no ZNAK (5.2/1).
    fn damage(&self, decoder: &Decoder) -> Option<Read> {
        match self.place {
            Place::Frame(header) => {
                matches!(header.kind, FrameType::ZDATA | FrameType::ZCOMMAND | FrameType::ZSINIT)
                    .then_some(Read::Damaged(Part::Subpacket))
            }
            _ if decoder.encoding() == Encoding::Hex => Some(Read::Damaged(Part::HexHeader)),
            _ => Some(Read::Damaged(Part::BinaryHeader)),
        }
    }

    fn look_out(&mut self, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let (used, token) = self.lookout.decode(bytes, &mut []);
            bytes = tail(bytes, used);
            if let Some(Token::Header(header)) = token {
                self.lookout.expect_header();
                self.swallowed = self.swallowed.or(Some(header).filter(|h| !h.kind.has_data()));
            }
        }
    }
}
