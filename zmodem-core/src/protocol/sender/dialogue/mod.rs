//! A ZMODEM sender between files: its states, and how it asks and waits (8).
//!
//! In most states it has made one request and waits for the answer, and a timer or a ZNAK repeats
//! the request.

mod commands;
mod files;
#[cfg(feature = "full")]
mod numbered;
mod outcomes;
mod startup;

use super::SendCx;
use super::peer::{Peer, Zcrcw};
use super::stream::{Stream, Terms};
use crate::bytes::{Bytes, has_nul, head};
use crate::error::{Error, ErrorKind};
use crate::event::{Event, NotResumed, Observer, Outcome, Reply};
use crate::options::{Compress, Escape, Options};
use crate::protocol::dialect::BUILD;
use crate::protocol::ending::Ending;
use crate::protocol::extension::{Agreement, Grant, Proposal, RAW_FLOW_CONTROL};
use crate::protocol::pacing::Mark;
use crate::protocol::short_frame::ShortFrame;
use crate::protocol::timing::{MAX_FAILURES, POLL_INTERVAL, RESPONSE_TIME};
use crate::protocol::xmodem::Listener;
use crate::protocol::{Common, Step};
use crate::store::{Chunk, Next, Offer, SkipReason};
use crate::time::{MILLISECOND, Moment, SECOND, Span};
use crate::wire::flags::{ESCCTL, ZCACK1};
use crate::wire::{FileInfo, FrameType, Header, MAX_INFO, Token, crc32};
use files::Offering;

/// The small build has no numbered streams.
#[cfg(not(feature = "full"))]
impl Dialogue {
    fn proposes_numbered(&self, _: &Options) -> bool {
        false
    }

    fn try_numbered(&mut self, _: &mut SendCx<'_>, _: Terms, _: Grant, _: u64) -> bool {
        false
    }
}

/// Tries at a request before every control character is escaped, in case the path eats one.
const TRIES_BEFORE_ESCAPING: u8 = 4;
/// Tries at ZSINIT, which a transfer can do without.
const ZSINIT_TRIES: u8 = 3;
/// How often a receiver hears from us while the caller chooses files.
const KEEP_ALIVE_INTERVAL: Span = RESPONSE_TIME / 2;
/// The longest that a round trip counts for when stale answers are waited out. It may have been
/// timed across a user's dialog.
const SETTLING_ROUND_TRIP: Span = 2 * SECOND;
/// A YMODEM receiver's request is followed by at least this much quiet.
const YMODEM_QUIET: Span = 300 * MILLISECOND;

#[allow(clippy::large_enum_variant, reason = "there is no heap")]
enum State {
    Unstarted,
    /// ZRQINIT is out. The line's last words may be a request for YMODEM.
    Inviting {
        ymodem: Listener,
    },
    /// ZSINIT is out.
    Introducing,
    /// ZFREECNT is out.
    AskingSpace,
    /// It is for the caller to say what comes next.
    Idle,
    /// ZCOMMAND is out. While `lent`, the caller uses the link for a transfer back.
    Commanding {
        lent: bool,
    },
    /// ZFILE is out.
    Offering(Offering),
    Streaming(Stream),
    #[cfg(feature = "full")]
    Numbered(super::numbered::Numbered),
    /// Our ZSKIP is out, to leave a file.
    Leaving(Agreement),
    /// ZSINIT is out, to judge the ZRINIT that followed a file of `len` bytes; see [`outcomes`].
    Testing {
        len: u64,
    },
    /// More ZSKIPs may come, and must not be taken for the next file's answer.
    Settling,
    /// ZFIN is out.
    Closing,
}

pub struct Dialogue {
    state: State,
    pub(super) peer: Peer,
    short_frame: ShortFrame,
    /// The caller's command or message, until its turn comes.
    pending: Option<(Header, Bytes<{ if BUILD.commands { MAX_INFO } else { 0 } }>)>,
    /// When the current request first went out, and how often it has since.
    asked: Mark,
    repeats: u8,
    /// How often the receiver has said that it did not get it.
    refusals: u8,
    /// When the header now arriving began, and how many of its bytes came later than that.
    arrival: Option<(Moment, u64)>,
}

impl Dialogue {
    #[inline]
    pub fn new(options: &Options) -> Self {
        Self {
            state: State::Unstarted,
            peer: Peer::new(options),
            short_frame: ShortFrame::new(),
            pending: None,
            asked: Mark::default(),
            repeats: 0,
            refusals: 0,
            arrival: None,
        }
    }

    pub fn waits_for_caller(&self) -> bool {
        match &self.state {
            State::Idle | State::Commanding { lent: true } => true,
            State::Streaming(stream) => stream.is_starved(),
            #[cfg(feature = "full")]
            State::Numbered(numbered) => numbered.is_starved(),
            _ => false,
        }
    }

    fn enter(&mut self, cx: &mut SendCx<'_>, state: State) {
        self.state = state;
        self.short_frame.withdraw();
        self.asked = cx.mark();
        self.repeats = 0;
        self.refusals = 0;
        cx.note_answer();
        if cx.has_heard_peer() {
            cx.note_progress();
        }
        self.ask(cx);
    }

    /// Sends this state's request and waits.
    fn ask(&mut self, cx: &mut SendCx<'_>) {
        let mut wait = self.peer.retry_time(cx);
        match &self.state {
            State::Inviting { .. } => {
                let commands = self
                    .pending
                    .as_ref()
                    .is_some_and(|(header, _)| header.kind == FrameType::ZCOMMAND);
                let flags = [if commands { FrameType::ZCOMMAND.0 } else { 0 }, 0, 0, 0];
                self.short_frame.say(Header::with_flags(FrameType::ZRQINIT, flags));
            }
            State::Introducing | State::Offering(_) => self.short_frame.send(),
            State::Commanding { .. } => {
                self.short_frame.send();
                wait = RESPONSE_TIME;
            }
            State::AskingSpace => {
                self.short_frame.say(Header::new(FrameType::ZFREECNT, 0));
                wait = self.peer.brisk_retry_time(cx);
            }
            State::Leaving(agreement) => {
                self.short_frame.say(agreement.header(FrameType::ZSKIP, 0, 0))
            }
            State::Testing { .. } => {
                self.short_frame.send();
                wait = self.peer.brisk_retry_time(cx);
            }
            State::Closing => {
                self.short_frame.say(Header::new(FrameType::ZFIN, 0));
                wait = self.peer.brisk_retry_time(cx);
            }
            State::Settling => {
                let longest =
                    SETTLING_ROUND_TRIP + 3 * self.peer.first_answer.min(SETTLING_ROUND_TRIP);
                let wait = self.peer.pacer.answer_time(cx.outbox.total()).min(longest);
                return cx.arm_exactly(wait);
            }
            _ => return,
        }
        cx.arm(wait);
    }

    fn repeat(&mut self, cx: &mut SendCx<'_>) {
        self.repeats = self.repeats.saturating_add(1);
        self.ask(cx);
    }

    /// The receiver did not get the request.
    fn refused(&mut self, cx: &mut SendCx<'_>) -> Step {
        self.refusals += 1;
        if matches!(self.state, State::Introducing) && self.refusals == ZSINIT_TRIES {
            self.forgo_zsinit(cx);
            return Ok(());
        }
        cx.symptoms.noisy = true;
        if cx.symptoms.lacks_bit_7(self.refusals) {
            return Err(ErrorKind::SevenBitPath.into());
        }
        if self.refusals > MAX_FAILURES {
            return Err(ErrorKind::Stuck.because(
                "the receiver never gets the request whole; the path may also strip ZDLE or bit 7",
            ));
        }
        if self.refusals == TRIES_BEFORE_ESCAPING {
            cx.decide(format_args!("escape all control characters: a request keeps failing"));
            self.peer.framing.escaper.add_controls(true);
        }
        self.repeat(cx);
        Ok(())
    }

    pub fn expire(&mut self, cx: &mut SendCx<'_>) -> Step {
        if cx.decoder.has_data() {
            // A message that lost its end would swallow every answer.
            cx.decoder.expect_header();
        }
        match &mut self.state {
            State::Streaming(stream) => stream.on_silence(cx, &mut self.peer),
            #[cfg(feature = "full")]
            State::Numbered(numbered) => numbered.on_silence(cx),
            State::Settling => self.enter(cx, State::Idle),
            &mut State::Testing { len } if self.repeats == outcomes::TEST_REPEATS => {
                self.on_tested(cx, len, None)
            }
            State::Idle if BUILD.keep_alives => self.keep_alive(cx),
            // Not every receiver knows ZFREECNT.
            State::AskingSpace if BUILD.rare_frames && self.repeats > 0 => self.learn_space(cx, 0),
            State::Closing if self.repeats >= cx.dialect().fin_repeats => cx.end(Ending::at_once()),
            _ => self.repeat(cx),
        }
        Ok(())
    }

    pub fn feed(&mut self, cx: &mut SendCx<'_>, input: &[u8], buffer: &mut [u8]) -> (usize, Step) {
        let (used, token) = cx.decode(input, buffer);
        let bytes = head(input, used);
        match &mut self.state {
            State::Streaming(_) => self.peer.obey_flow_control(cx, bytes),
            #[cfg(feature = "full")]
            // Noise makes an XOFF of a byte in a report, which is then damaged.
            State::Numbered(_) if matches!(token, Ok(Some(Token::Damaged(_)))) => {
                self.peer.throttle.release()
            }
            #[cfg(feature = "full")]
            State::Numbered(numbered) => {
                let until = numbered.xoff_ends(cx, &self.peer);
                self.peer.throttle.obey(bytes, || until);
            }
            State::Inviting { ymodem } if cfg!(feature = "xmodem") && cx.options.fallback => {
                let is_asked = ymodem.overhear(cx.now, bytes) && !cx.decoder.in_frame();
                let wait = if is_asked { YMODEM_QUIET } else { RESPONSE_TIME };
                cx.arm_exactly(wait);
            }
            _ => {}
        }
        if BUILD.adapts {
            self.time_arrival(cx, input.len(), matches!(token, Ok(Some(Token::Header(_)))));
        }
        let step = token.and_then(|token| match token {
            Some(Token::Header(header)) => self.on_header(cx, &header),
            Some(Token::Subpacket { len, .. }) => {
                cx.tell(Event::Message(head(buffer, len)));
                Ok(())
            }
            Some(Token::Damaged(_)) => {
                self.on_damage(cx);
                Ok(())
            }
            _ => Ok(()),
        });
        (used, step)
    }

    /// A header that comes in slowly shows the line's rate before any data is sent.
    fn time_arrival(&mut self, cx: &SendCx<'_>, arrived: usize, is_complete: bool) {
        match &mut self.arrival {
            Some((began, later)) if cx.now > *began => *later += arrived as u64,
            None if cx.decoder.in_frame() => self.arrival = Some((cx.now, 0)),
            _ => {}
        }
        let ended = self.arrival.take_if(|_| is_complete || !cx.decoder.in_frame());
        if let (Some((began, later @ 1..)), true) = (ended, is_complete) {
            self.peer.pacer.note_slow_header(later, cx.now.since(began));
        }
    }

    /// The answer was damaged, so there is no need to wait the full time for it.
    fn on_damage(&mut self, cx: &mut SendCx<'_>) {
        if matches!(
            self.state,
            State::Inviting { .. } | State::Introducing | State::Offering(_) | State::Leaving(_)
        ) {
            let wait = self.peer.brisk_retry_time(cx);
            cx.arm(wait);
        }
    }

    fn on_header(&mut self, cx: &mut SendCx<'_>, header: &Header) -> Step {
        if header.kind != FrameType::ZSTDERR {
            cx.decoder.expect_header();
        }
        let starting = matches!(self.state, State::Unstarted | State::Inviting { .. });
        match header.kind {
            FrameType::ZCHALLENGE => {
                self.short_frame.say(Header::new(FrameType::ZACK, header.value()))
            }
            FrameType::ZRINIT if starting => self.on_first_zrinit(cx, header),
            FrameType::ZNAK if starting => self.repeat(cx),
            // Our own echo, or another sender: neither is a peer.
            _ if starting => {}
            FrameType::ZABORT | FrameType::ZCAN => {
                self.peer.aborted = true;
                return Err(ErrorKind::PeerCancelled.into());
            }
            FrameType::ZFERR => return Err(ErrorKind::PeerFile.into()),
            FrameType::ZFIN if matches!(self.state, State::Closing) => {
                cx.outbox.push(b"OO");
                cx.end_after_header();
            }
            FrameType::ZFIN => {
                return Err(ErrorKind::PeerCancelled.because("the receiver ended the session"));
            }
            _ => return self.on_answer(cx, header),
        }
        Ok(())
    }

    fn on_answer(&mut self, cx: &mut SendCx<'_>, header: &Header) -> Step {
        if header.kind == FrameType::ZACK {
            self.peer.zcrcw = Zcrcw::Answered;
        }
        match (&mut self.state, header.kind) {
            (State::Streaming(_), _) => return self.on_header_in_file(cx, header),
            #[cfg(feature = "full")]
            (State::Numbered(numbered), _) => {
                return numbered.on_header(cx, &mut self.peer, header);
            }
            (State::Offering(_), _) => return self.on_answer_to_offer(cx, header),
            (State::Testing { .. }, FrameType::ZRINIT) => {}
            (&mut State::Testing { len }, _) => self.on_tested(cx, len, Some(header)),
            (State::Introducing, FrameType::ZACK) => self.introduced(cx),
            (State::Introducing, FrameType::ZCOMPL) => self.forgo_zsinit(cx),
            (State::AskingSpace, FrameType::ZACK) if BUILD.rare_frames => {
                self.learn_space(cx, header.value())
            }
            (State::Commanding { .. }, FrameType::ZCOMPL) if BUILD.commands => {
                self.on_command_done(cx, header.value() as i32)
            }
            (State::Commanding { lent: lent @ false }, FrameType::ZRQINIT)
                if BUILD.commands && header.flags()[0] != FrameType::ZCOMMAND.0 =>
            {
                *lent = true;
                cx.note_answer();
                let reply = cx.tell(Event::TransferBack);
                self.reply(cx, reply);
            }
            (State::Leaving(agreement), FrameType::ZRINIT | FrameType::ZSKIP)
                if !agreement.disowns(header) =>
            {
                let next = if agreement.tags_answers() { State::Idle } else { State::Settling };
                self.enter(cx, next);
            }
            (State::Settling, FrameType::ZSKIP) => self.ask(cx),
            (State::Introducing | State::Commanding { lent: false }, FrameType::ZRINIT) => {
                return self.on_extra_zrinit(cx);
            }
            (State::Idle, FrameType::ZRINIT)
                if BUILD.keep_alives && cx.dialect().optional_frames && !cx.is_armed() =>
            {
                cx.arm_exactly(KEEP_ALIVE_INTERVAL)
            }
            (State::Idle | State::Settling | State::Commanding { lent: true }, _) => {}
            (_, FrameType::ZNAK | FrameType::ZCOMPL) => return self.refused(cx),
            _ => {}
        }
        Ok(())
    }

    pub fn produce(&mut self, cx: &mut SendCx<'_>, output: &mut [u8]) -> Step<Option<usize>> {
        if let Some(written) =
            self.short_frame.produce(&mut self.peer.framing, &mut cx.outbox, output)
        {
            return Ok(Some(written));
        }
        let acted = match &mut self.state {
            State::Streaming(stream) => return stream.produce(cx, &mut self.peer, output),
            #[cfg(feature = "full")]
            State::Numbered(_) => return self.produce_numbered(cx, output),
            State::Unstarted => {
                if cx.options.invite {
                    cx.outbox.push(b"rz\r");
                }
                self.enter(cx, State::Inviting { ymodem: Listener::new() });
                true
            }
            State::Idle => self.send_pending(cx) || self.offer_next(cx),
            State::Offering(offering) => {
                offering.answer_zcrc(cx)?.map(|zcrc| self.short_frame.say(zcrc)).is_some()
            }
            _ => false,
        };
        Ok(acted.then_some(0))
    }

    pub fn abort(&mut self, cx: &mut SendCx<'_>, error: &Error) {
        let pacer = &self.peer.pacer;
        let (is_streaming, lag) = match &self.state {
            #[cfg(feature = "full")]
            State::Numbered(numbered) => (true, numbered.lag(&self.peer)),
            state => (
                matches!(state, State::Streaming(_)),
                pacer.round_trip().map_or(0, |_| pacer.answer_time(cx.outbox.total())),
            ),
        };
        let by_header = error.kind() == ErrorKind::PeerFile || self.peer.aborted;
        if by_header && !cx.dialect().aborts_by_header {
            // 11.8: ZABORT and ZFERR are answered with the usual close.
            if let State::Streaming(stream) = &mut self.state {
                stream.close_frame(cx, &mut self.peer);
            }
            cx.outbox.hex(Header::new(FrameType::ZFIN, 0));
            return cx.end(Ending::signing_off(lag));
        }
        // Even a receiver that cancelled needs the sequence: it marks the end of our stream.
        if by_header || error.kind() != ErrorKind::PeerCancelled || is_streaming {
            cx.common.outbox.cancel(&cx.common.options);
        }
        if by_header { cx.end_after_header() } else { cx.drain(error, lag) }
    }
}
