//! The boot receiver's session: what each frame and each second means in each state (8).
//!
//! ```text
//! Waiting --ZFILE--> Receiving --ZEOF--> Whole --ZFIN--> Parting --"OO"--> Ended
//!    '------------------'-----a failure-----> Draining --silence--> Ended
//! ```
//!
//! **Evidence.** The image is whole when a ZEOF agrees with the count in [`Image`], and is not short
//! of the size that was offered. Nothing else leads to `Whole`.
//!
//! **Pace.** ZRINIT gives the size of the buffer, and leaves out CANOVIO. A sender that honours
//! either waits while the caller stores each bufferful. lrzsz honours neither, so input may be lost
//! then, and is asked for again like any other damage. A header follows ZCRCE at once, and losing
//! that would cost a second reading of the whole frame. So that subpacket is withheld until it has
//! come.
//!
//! **Recovery.** Damage draws one ZRPOS. All that comes before its answer is ignored, until the
//! sender is seen to wait for us or falls silent: see [`Flow`].
//!
//! **Time.** The caller says when a second has passed. After a whole second without a byte, the last
//! request is repeated. Each state has a limit on its seconds, which only data renews.
//!
//! `inline(always)` here is for the count of instructions, which `make firmware` checks.

use super::image::Image;
use super::replies::Replies;
use crate::bytes::head;
use crate::error::ErrorKind;
use crate::wire::flags::{CANFC32, CANFDX, ZTCRYPT, ZTLZW};
use crate::wire::{ByteReader, Found, FrameEnd, FrameType};

/// Seconds without an offer, or without data. It is what a full receiver allows by default.
const PATIENCE: u8 = 60;
/// Seconds for the rest of the session, once the outcome is known.
const PATIENCE_TO_END: u8 = 10;
/// Seconds between ZRINITs. lrzsz repeats a lost offer only after five seconds without one.
const INVITATION_INTERVAL: u8 = 8;
/// Damaged frames in a row. A sender's own limit is lower, since it has more to try.
const MAX_FAILURES: u8 = 25;
/// No sender's subpackets are longer.
const MAX_BUFFER: usize = 8192;

/// What a byte or a second has brought.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Step<'a> {
    /// Nothing yet.
    Busy,
    /// The image is offered, once. The sender waits, so this is the time to erase.
    Offer {
        /// The sender's name for it.
        name: &'a [u8],
        /// Its size, or 0 if the sender does not say. It may grow, up to the limit.
        size: u32,
    },
    /// The next bytes of the image, at the start of the buffer.
    Data(&'a [u8]),
    /// The session has ended, and the data so far is the whole image.
    Whole,
    /// The session has ended, and the data so far must not be used.
    Failed(ErrorKind),
}

#[derive(Debug)]
#[repr(u8)]
enum State {
    /// ZRINIT is out, and no image has been offered.
    Waiting,
    Receiving(Flow, Image),
    /// ZRINIT has accepted the ZEOF. Further files are skipped.
    Whole,
    /// ZFIN is out, and the sender's "OO" should not reach whatever reads the line next.
    Parting {
        seen_o: bool,
    },
    /// Nor should the data that was on its way when the session failed.
    Draining(ErrorKind),
    Ended(Result<(), ErrorKind>),
}

/// Where the sender is, within the image.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Flow {
    /// At the cursor.
    InStep,
    /// ZRPOS is out, and the frame that it interrupted may still be arriving.
    Stale,
    /// ZRPOS is out, and the next frame should be its answer.
    Due,
}

/// What a subpacket leaves for the caller, at the start of the buffer.
enum Gift {
    Offer { name_len: usize, size: u32 },
    Data(usize),
}

/// Receives one image. See the [module](super) for an example.
#[derive(Debug)]
pub struct BootReceiver<'a> {
    state: State,
    reader: ByteReader,
    replies: Replies,
    buffer: &'a mut [u8],
    /// How much of the buffer the subpacket so far has filled.
    len: u16,
    max_size: u32,
    /// Since the last progress.
    seconds: u8,
    failures: u8,
    /// No byte has come, and no request was repeated, since the last tick.
    is_silent: bool,
}

impl<'a> BootReceiver<'a> {
    /// Starts a session, for an image of at most `max_size` bytes. `buffer` holds one subpacket:
    /// 1,024 bytes suit every sender.
    #[inline]
    pub fn new(buffer: &'a mut [u8], max_size: u32) -> Self {
        let room = buffer.len().min(MAX_BUFFER);
        let mut replies = Replies::new();
        replies.say(FrameType::ZRINIT, abilities(room));
        Self {
            state: State::Waiting,
            reader: ByteReader::new(),
            replies,
            buffer: &mut buffer[..room],
            len: 0,
            max_size,
            seconds: 0,
            failures: 0,
            is_silent: false,
        }
    }

    /// The next byte for the sender. Any other call may leave some.
    pub fn next_output(&mut self) -> Option<u8> {
        self.replies.next_byte()
    }

    /// Takes a byte from the sender.
    #[inline(always)]
    pub fn feed(&mut self, byte: u8) -> Step<'_> {
        self.is_silent = false;
        match self.reader.read(byte) {
            Found::Data(byte) => {
                self.on_data(byte);
                return Step::Busy;
            }
            Found::Subpacket(end) => match self.on_subpacket(end) {
                Some(Gift::Data(len)) => return Step::Data(head(self.buffer, len)),
                Some(Gift::Offer { name_len, size }) => {
                    return Step::Offer { name: head(self.buffer, name_len), size };
                }
                None => {}
            },
            Found::Header => {
                let withheld = self.take_withheld();
                self.on_header(self.reader.kind(), self.reader.value());
                if withheld != 0 {
                    return Step::Data(head(self.buffer, withheld.into()));
                }
            }
            Found::Damage => self.on_damage(ErrorKind::Stuck),
            Found::Stray(end) => self.on_landmark(end),
            Found::Cancel => self.fail(ErrorKind::PeerCancelled),
            Found::Noise => self.on_noise(byte),
            Found::Nothing => {}
        }
        self.status()
    }

    /// A second has passed. Seconds that were spent storing data need not be made up for.
    #[inline(always)]
    pub fn tick(&mut self) -> Step<'static> {
        let was_silent = core::mem::replace(&mut self.is_silent, true);
        self.seconds = self.seconds.saturating_add(1);
        let must_end = self.seconds >= PATIENCE_TO_END;
        match self.state {
            State::Waiting if self.seconds >= PATIENCE => self.end(Err(ErrorKind::NoAnswer)),
            State::Receiving(..) if self.seconds >= PATIENCE => self.fail(ErrorKind::TimedOut),
            State::Whole if must_end => self.end(Ok(())),
            State::Parting { .. } if must_end || was_silent => self.end(Ok(())),
            State::Draining(kind) if must_end || was_silent => self.end(Err(kind)),
            State::Waiting if !self.seconds.is_multiple_of(INVITATION_INTERVAL) => {}
            State::Waiting | State::Receiving(..) | State::Whole if was_silent => {
                self.ask(Flow::Due);
                // Repeats come two seconds apart, since Synchronet waits for one of silence.
                self.is_silent = false;
            }
            _ => {}
        }
        self.status()
    }

    /// Input was lost, as a UART's overrun flag says. Telling of it spares the rare failure in
    /// which exactly a whole subpacket was lost.
    pub fn overrun(&mut self) {
        if matches!(self.state, State::Receiving(Flow::InStep, _)) {
            self.ask(Flow::Stale);
        }
    }

    /// Gives up, and tells the sender. The session goes on until the line is quiet.
    pub fn cancel(&mut self) {
        self.fail(ErrorKind::Cancelled);
    }

    #[inline(always)]
    fn status(&self) -> Step<'static> {
        match self.state {
            State::Ended(Ok(())) => Step::Whole,
            State::Ended(Err(kind)) => Step::Failed(kind),
            _ => Step::Busy,
        }
    }

    #[inline(always)]
    fn take_withheld(&mut self) -> u16 {
        let State::Receiving(_, image) = &mut self.state else { return 0 };
        core::mem::take(&mut image.withheld)
    }

    fn on_noise(&mut self, byte: u8) {
        match &mut self.state {
            State::Parting { seen_o: true } if byte == b'O' => self.end(Ok(())),
            State::Parting { seen_o } => *seen_o = byte == b'O',
            _ => {}
        }
    }

    #[inline(always)]
    fn on_data(&mut self, byte: u8) {
        if let State::Receiving(Flow::InStep, image) = &mut self.state
            && !image.take(byte)
        {
            return;
        }
        match self.buffer.get_mut(usize::from(self.len)) {
            Some(slot) => {
                *slot = byte;
                self.len += 1;
            }
            None => self.on_damage(ErrorKind::SubpacketTooLong),
        }
    }

    fn on_header(&mut self, kind: FrameType, value: u32) {
        self.len = 0;
        match &mut self.state {
            State::Receiving(_, image)
                if matches!(kind, FrameType::ZDATA | FrameType::ZEOF)
                    && image.is_refuted_by(value) =>
            {
                self.fail(ErrorKind::Corrupt)
            }
            State::Receiving(flow, image) if kind == FrameType::ZDATA => {
                if image.begin_frame(value) {
                    *flow = Flow::InStep;
                    return;
                }
                // It answers an older ZRPOS. Asking again for each such frame would never end.
                if *flow == Flow::Due {
                    *flow = Flow::Stale;
                }
                self.on_damage(ErrorKind::Stuck);
            }
            State::Receiving(_, image) if kind == FrameType::ZEOF => match value {
                _ if value < image.stored() => self.fail(ErrorKind::Corrupt),
                _ if value < image.announced => self.fail(ErrorKind::Abandoned),
                _ if image.ends_at(value) => {
                    self.enter(State::Whole);
                    self.ask(Flow::Due);
                }
                _ => self.on_landmark(FrameEnd::ZCRCW),
            },
            State::Whole | State::Parting { .. } if kind == FrameType::ZFIN => {
                self.state = State::Parting { seen_o: false };
                self.replies.say(FrameType::ZFIN, 0);
            }
            State::Parting { .. } | State::Draining(_) | State::Ended(_) => {
                self.reader.expect_header()
            }
            State::Receiving(flow, _) => {
                // Whatever follows is not the image's data.
                *flow = Flow::Due;
                self.on_other_header(kind, value)
            }
            State::Waiting | State::Whole => self.on_other_header(kind, value),
        }
    }

    fn on_other_header(&mut self, kind: FrameType, value: u32) {
        match kind {
            FrameType::ZABORT | FrameType::ZCAN => self.fail(ErrorKind::PeerCancelled),
            FrameType::ZFIN | FrameType::ZFERR | FrameType::ZSKIP => {
                self.fail(ErrorKind::Abandoned)
            }
            FrameType::ZCOMMAND => self.fail(ErrorKind::Protocol),
            FrameType::ZFILE if is_transformed(value) => self.fail(ErrorKind::Protocol),
            FrameType::ZFREECNT => self.replies.say(FrameType::ZACK, self.max_size),
            FrameType::ZRQINIT | FrameType::ZNAK | FrameType::ZDATA | FrameType::ZEOF => {
                self.retry(ErrorKind::Stuck, Flow::Due)
            }
            // The subpacket decides; or it is our own echo.
            _ => {}
        }
    }

    #[inline(always)]
    fn on_subpacket(&mut self, end: FrameEnd) -> Option<Gift> {
        let len = usize::from(core::mem::take(&mut self.len));
        let State::Receiving(Flow::InStep, image) = &mut self.state else {
            if self.reader.kind() == FrameType::ZFILE {
                return self.on_offer(len);
            }
            // ZSINIT's attention sequence is of no use on a full-duplex line.
            self.replies.say(FrameType::ZACK, 0);
            return None;
        };
        if self.reader.take_suspicion() && !image.excuses_suspect() {
            self.on_damage(ErrorKind::Stuck);
            return None;
        }
        if image.has_read_any() {
            self.seconds = 0;
            self.failures = 0;
        }
        if let Err(kind) = image.accept(self.max_size) {
            self.fail(kind);
            return None;
        }
        if end == FrameEnd::ZCRCE {
            image.withheld = len as u16;
            return None;
        }
        if end.wants_ack() {
            self.replies.say(FrameType::ZACK, image.cursor());
        }
        (len != 0).then_some(Gift::Data(len))
    }

    fn on_offer(&mut self, len: usize) -> Option<Gift> {
        self.reader.expect_header();
        match (&self.state, read_offer(head(self.buffer, len))) {
            (_, None) => self.on_damage(ErrorKind::BadFileInfo),
            (State::Waiting, Some((_, size))) if size > self.max_size => {
                self.fail(ErrorKind::Limit)
            }
            (State::Waiting, Some((name_len, size))) => {
                self.enter(State::Receiving(Flow::Due, Image::new(size)));
                self.ask(Flow::Due);
                return Some(Gift::Offer { name_len, size });
            }
            // Our ZRPOS was lost.
            (State::Receiving(_, image), Some((_, size)))
                if image.stored() == 0 && size == image.announced =>
            {
                self.ask(Flow::Due)
            }
            // The sender has started again, perhaps with other content.
            (State::Receiving(..), _) => self.fail(ErrorKind::Abandoned),
            _ => self.replies.say(FrameType::ZSKIP, 0),
        }
        None
    }

    /// A frame is damaged, or is not the one that comes next.
    fn on_damage(&mut self, cause: ErrorKind) {
        self.reader.expect_header();
        // Stale data holds all sorts of things.
        if !matches!(self.state, State::Receiving(Flow::Stale | Flow::Due, _)) {
            self.retry(cause, Flow::Stale);
        }
        // A second ZRINIT would make lrzsz wait five seconds before it repeats its offer.
        if matches!(self.state, State::Waiting) {
            self.replies.say(FrameType::ZNAK, 0);
        }
    }

    /// The end of something that we were not following has gone by.
    fn on_landmark(&mut self, end: FrameEnd) {
        match &mut self.state {
            // It left before our ZRPOS arrived (8.2). A second ZRPOS would rewind the sender twice.
            State::Receiving(flow @ Flow::Stale, _) if end.ends_frame() => *flow = Flow::Due,
            // The sender waits for us.
            State::Receiving(..) if end == FrameEnd::ZCRCW => {
                self.retry(ErrorKind::Stuck, Flow::Due)
            }
            State::Receiving(..) => self.on_damage(ErrorKind::Stuck),
            _ => {}
        }
    }

    fn retry(&mut self, cause: ErrorKind, next: Flow) {
        if self.failures == MAX_FAILURES {
            return self.fail(cause);
        }
        self.failures += 1;
        self.ask(next);
    }

    /// Asks for what comes next: data, or else an offer or the end. `next` is what follows a ZRPOS.
    fn ask(&mut self, next: Flow) {
        self.reader.expect_header();
        match &mut self.state {
            State::Receiving(flow, image) => {
                *flow = next;
                self.replies.say(FrameType::ZRPOS, image.doubt());
            }
            State::Waiting | State::Whole => {
                self.replies.say(FrameType::ZRINIT, abilities(self.buffer.len()))
            }
            _ => {}
        }
    }

    fn fail(&mut self, kind: ErrorKind) {
        self.reader.expect_header();
        match self.state {
            State::Draining(_) | State::Ended(_) => {}
            // Only the caller can still refuse an image that is whole.
            State::Whole | State::Parting { .. } if kind != ErrorKind::Cancelled => {
                self.state = State::Parting { seen_o: false };
            }
            _ => {
                self.enter(State::Draining(kind));
                if kind != ErrorKind::PeerCancelled {
                    self.replies.say(FrameType::ZCAN, 0);
                }
            }
        }
    }

    fn end(&mut self, result: Result<(), ErrorKind>) {
        // The buffer is the caller's again.
        self.reader.expect_header();
        self.state = State::Ended(result);
    }

    /// Moves on to a state whose limits start afresh.
    #[inline(always)]
    fn enter(&mut self, state: State) {
        self.state = state;
        self.seconds = 0;
        self.failures = 0;
        self.is_silent = false;
    }
}

/// The four bytes of ZRINIT (11.2).
const fn abilities(buffer_len: usize) -> u32 {
    ((CANFDX | CANFC32) as u32) << 24 | buffer_len as u32
}

/// Whether ZFILE's ZF2 says that the data is not the file's own bytes (11.5).
const fn is_transformed(options: u32) -> bool {
    matches!((options >> 8) as u8, ZTLZW | ZTCRYPT)
}

/// The length of the name in an offer (13), and the size, or 0 if it has none. An empty name is
/// damage: CRC-16 does not see a NUL that noise has put first.
fn read_offer(offer: &[u8]) -> Option<(usize, u32)> {
    let mut bytes = offer.iter();
    let name_len = bytes.position(|&byte| byte == 0).filter(|&len| len != 0)?;
    let digits = bytes.map(|byte| byte.wrapping_sub(b'0')).take_while(|&digit| digit < 10);
    let size =
        digits.fold(0u32, |size, digit| size.saturating_mul(10).saturating_add(digit.into()));
    Some((name_len, size))
}
