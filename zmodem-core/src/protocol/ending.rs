//! A session's last moments: it takes the peer's last bytes, and not one of the caller's.
//!
//! # The problem
//!
//! A session borrows its line from a terminal or a console. When the machine has done, the peer
//! has still something to say, and after that the line is the caller's again. To end too early
//! leaves protocol or file data on a screen; to end too late eats a prompt.
//!
//! # The stages
//!
//! ```text
//! after the peer's last header    Trailer ───────────────────────────────▶ Over
//! after the receiver's ZFIN       OverAndOut ◀──▶ RepeatedFin ───────────▶ Over
//! after ZABORT or ZFERR           SigningOff ──▶ Trailer ────────────────▶ Over
//! after a failure                 Draining ──────────────────────────────▶ Over
//! the same, in a Terminal         Halting ──▶ Draining ──▶ Interrupting ─▶ Over
//! ```
//!
//! Where a stream ends and text begins cannot always be told (see [`Drain`]). A
//! [`Terminal`](crate::terminal) knows that a person's shell is at the far end, and has two more
//! means. It halts a sender before it cancels, so that no stream is cut. And if the prompt is lost
//! all the same, it types Ctrl-C, which runs nothing, clears the command line and draws a new
//! prompt. Other sessions do neither: their callers may leave once the cancel has been taken.
//!
//! # What always holds
//!
//! - The result is settled before the ending begins, and nothing here changes it.
//! - Each stage ends when the line has been quiet for its time, and at the latest at its limit.
//! - Bytes are held only while it is open whose they are. In `Over` they are the caller's, and no
//!   more input is taken.

use super::dialect::BUILD;
use super::drain::{Drain, Held, Verdict};
#[cfg(feature = "full")]
use super::numbered::format::POSITION_LEN as POLL_LEN;
use super::outbox::Outbox;
use super::{Cx, Side};
use crate::error::{Error, ErrorKind};
use crate::event::Observer;
use crate::options::Protocol;
use crate::time::{MILLISECOND, Moment, SECOND, Span};
use crate::wire::{BACKSPACE, Decoder, FrameEnd, FrameType, Header, Token, ZDLE, is_flow_control};

/// How long a stage may last.
#[derive(Clone, Copy)]
struct Wait {
    /// With no byte from the peer.
    quiet: Span,
    /// In all.
    limit: Span,
}

/// For the rest of a trailer or of a cancel sequence, which is already on its way.
const REST: Wait = Wait { quiet: 100 * MILLISECOND, limit: 2 * SECOND };
/// "The receiver waits briefly" for "OO" (8.3). lrzsz's is often lost as it exits.
const OVER_AND_OUT: Wait = Wait { quiet: 500 * MILLISECOND, limit: 5 * SECOND };
/// For the ZFIN that answers ours.
const SIGN_OFF: Wait = Wait { quiet: SECOND, limit: 10 * SECOND };
/// For a sender to halt, or a shell to draw its prompt.
const ANSWER: Wait = Wait { quiet: 2 * SECOND, limit: 5 * SECOND };
/// For a shell, which has first to wake, to echo the data that its receiver did not live to read.
const ECHO_TIME: Span = SECOND;
/// For a program to read our cancel and exit, beyond the line's own delay.
const EXIT_TIME: Span = 250 * MILLISECOND;
const LONGEST_LAG: Span = 10 * SECOND;
/// For our last output, which flow control may be holding.
const BLOCKED_OUTPUT: Span = SECOND;
/// Silence that a stream in full flow does not have.
const PAUSE: Span = 50 * MILLISECOND;
/// A data frame that outlasts either of these has missed our cancel.
const MISSED_BYTES: u32 = 256 << 10;
const MISSED_TIME: Span = 2 * SECOND;
/// More than any line holds in flight.
const DRAIN_LIMIT: u32 = 64 << 20;

const CTRL_C: u8 = 0x03;
const CTRL_U: u8 = 0x15;
const ZFIN_START: &[u8] = b"**\x18B08";
/// What follows that in a hex header: twelve digits, CR and LF.
const ZFIN_REST: u8 = 14;

enum Stage {
    /// The CR and LF of the peer's last header.
    Trailer,
    /// "OO", or the start of a ZFIN, which shows that ours was lost.
    OverAndOut,
    /// The rest of that ZFIN.
    RepeatedFin {
        left: u8,
    },
    /// The receiver's ZFIN, which gets "OO" (11.8).
    SigningOff(Drain),
    /// The end of the sender's stream. A ZRPOS makes it send one ZCRCW subpacket and wait (8.2).
    /// A numbered stream halts for lack of reports instead, with a poll.
    Halting {
        drain_wait: Wait,
    },
    /// Whatever the peer had in flight.
    Draining {
        drain: Drain,
        cancel: OurCancel,
        interrupt: Interrupt,
    },
    /// The line with the echo of our Ctrl-C. The new prompt is on the next.
    Interrupting,
    Over,
}

/// sz does not see a cancel that came in one read with the ZRPOS before it.
#[derive(Clone, Copy, PartialEq, Eq)]
enum OurCancel {
    Sent,
    /// The peer has begun a data frame since.
    InDoubt,
    Repeated,
}

/// Whether Ctrl-C follows the drain.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Interrupt {
    Never,
    IfPromptIsLost,
    /// The peer's program has gone silent, so its shell may have had our headers and our cancel.
    Always,
}

pub struct Ending {
    stage: Stage,
    wait: Wait,
    /// When the stage began; `None` until the time is next told.
    began: Option<Moment>,
    last_heard: Moment,
    held: Held,
    drained: u32,
}

impl Ending {
    const fn new(stage: Stage, wait: Wait) -> Self {
        Self { stage, wait, began: None, last_heard: Moment::NEVER, held: Held::new(), drained: 0 }
    }

    pub const fn at_once() -> Self {
        Self::new(Stage::Over, Wait { quiet: 0, limit: 0 })
    }

    /// After a receiver's ZFIN.
    pub const fn over_and_out() -> Self {
        Self::new(Stage::OverAndOut, OVER_AND_OUT)
    }

    /// After a sender's ZFIN that answers ZABORT or ZFERR.
    pub const fn signing_off(lag: Span) -> Self {
        let wait = Wait { quiet: SIGN_OFF.quiet + lag, ..SIGN_OFF };
        Self::new(Stage::SigningOff(Drain::of_echo()), wait)
    }

    pub fn is_over(&self) -> bool {
        matches!(self.stage, Stage::Over)
    }

    pub fn leftover(&self) -> &[u8] {
        if self.is_over() { &self.held } else { &[] }
    }

    /// Waits no longer, and settles whose the held bytes are.
    pub fn stop(&mut self) {
        let is_callers = match &self.stage {
            // A lone O is half of "OO".
            Stage::OverAndOut => *self.held != *b"O",
            Stage::SigningOff(drain) | Stage::Draining { drain, .. } => {
                drain.verdict(&self.held) != Verdict::Unusable
            }
            _ => true,
        };
        if !is_callers {
            self.held.clear();
        }
        self.stage = Stage::Over;
    }

    pub fn deadline(&self, now: Moment) -> Moment {
        match self.began {
            None => now,
            Some(_) if self.is_over() => self.last_heard.after(BLOCKED_OUTPUT),
            Some(began) => self.last_heard.after(self.wait.quiet).min(began.after(self.wait.limit)),
        }
    }

    pub fn tick(&mut self, now: Moment, outbox: &mut Outbox, observer: &mut dyn Observer) {
        self.start_clock(now);
        if outbox.due() != Moment::NEVER {
            // An attention sequence is pausing; the peer has not been told yet.
            self.last_heard = now;
        } else if now >= self.deadline(now) {
            self.last_heard = now;
            self.expire(outbox, observer);
        }
    }

    fn start_clock(&mut self, now: Moment) {
        if self.began.is_none() {
            self.began = Some(now);
            self.last_heard = now;
        }
    }

    fn enter(&mut self, stage: Stage, wait: Wait) {
        self.stage = stage;
        self.wait = wait;
        self.began = Some(self.last_heard);
        self.held.clear();
    }

    fn expire(&mut self, outbox: &mut Outbox, observer: &mut dyn Observer) {
        match self.stage {
            Stage::Over => outbox.clear(),
            Stage::Halting { drain_wait } if BUILD.hands_back_text => {
                decide(observer, "cancel: the sender did not halt");
                push_cancel(outbox);
                self.enter(draining(Drain::of_stream(true), Interrupt::Always), drain_wait);
            }
            Stage::Draining { drain, interrupt, .. } if BUILD.hands_back_text => {
                match (interrupt, drain.verdict(&self.held)) {
                    (Interrupt::Never | Interrupt::IfPromptIsLost, Verdict::Text)
                    | (Interrupt::Never, Verdict::Guess) => {}
                    (Interrupt::Never, Verdict::Unusable) => {
                        decide(observer, "hand back no text: it cannot be told from file data");
                    }
                    _ => {
                        decide(observer, "type Ctrl-C: the far end's prompt was lost");
                        outbox.push(&[CTRL_C]);
                        return self.enter(Stage::Interrupting, ANSWER);
                    }
                }
                self.stop();
            }
            _ => self.stop(),
        }
    }

    /// Returns how many bytes of `input` are the peer's.
    pub fn feed(
        &mut self,
        input: &[u8],
        now: Moment,
        decoder: &mut Decoder,
        outbox: &mut Outbox,
        buffer: &mut [u8],
        observer: &mut dyn Observer,
    ) -> usize {
        if self.is_over() {
            return 0;
        }
        self.start_clock(now);
        if let Stage::Draining { drain, .. } = &mut self.stage {
            drain.begin_read(input, now.since(self.last_heard) >= PAUSE, &mut self.held);
        }
        self.last_heard = now;
        let mut line = Line { decoder, outbox, buffer, observer, read_len: input.len() };
        input.iter().take_while(|&&byte| self.take(byte, &mut line)).count()
    }

    /// Returns whether `byte` is the peer's.
    fn take(&mut self, byte: u8, line: &mut Line<'_>) -> bool {
        match &mut self.stage {
            Stage::Trailer => {
                let is_trailer = line.decoder.take_trailer(byte);
                if !line.decoder.in_trailer() {
                    self.stage = Stage::Over;
                }
                return is_trailer;
            }
            Stage::OverAndOut => return self.take_over_and_out(byte, line),
            Stage::RepeatedFin { left: left @ 2.. } if byte & 0x7f != b'\n' => *left -= 1,
            Stage::RepeatedFin { .. } => self.stage = Stage::OverAndOut,
            &mut Stage::Halting { drain_wait } if BUILD.hands_back_text => {
                self.take_stream(byte, drain_wait, line)
            }
            Stage::SigningOff(drain) | Stage::Draining { drain, .. } => {
                if drain.ends_before(byte, &self.held) {
                    self.stage = Stage::Over;
                    return false;
                }
                let token =
                    drain.take(byte, line.read_len, line.decoder, line.buffer, &mut self.held);
                self.on_drained(token, line);
            }
            Stage::Interrupting if BUILD.hands_back_text && byte != b'\n' => {}
            Stage::Interrupting if BUILD.hands_back_text => self.stage = Stage::Over,
            _ => return false,
        }
        true
    }

    fn take_over_and_out(&mut self, byte: u8, line: &mut Line<'_>) -> bool {
        debug_assert!(*self.held == *b"O" || ZFIN_START.starts_with(&self.held));
        let is_trailer =
            line.decoder.take_trailer(byte) || is_flow_control(byte) || matches!(byte, 0x8a | 0x8d);
        match (&*self.held, byte) {
            ([], _) if is_trailer => {}
            ([], b'O') => self.held.push(byte),
            ([b'O'], b'O') => {
                self.held.clear();
                self.stage = Stage::Over;
            }
            (held, _) if held != b"O" && ZFIN_START.get(held.len()) == Some(&byte) => {
                self.held.push(byte);
                if self.held.len() == ZFIN_START.len() {
                    decide(line.observer, "repeat ZFIN: the sender repeated its own");
                    line.outbox.hex(Header::new(FrameType::ZFIN, 0));
                    self.held.clear();
                    self.stage = Stage::RepeatedFin { left: ZFIN_REST };
                }
            }
            _ => {
                self.stage = Stage::Over;
                return false;
            }
        }
        true
    }

    /// Cancels as soon as the sender waits for an answer.
    fn take_stream(&mut self, byte: u8, drain_wait: Wait, line: &mut Line<'_>) {
        let drain = match line.decoder.decode(&[byte], line.buffer).1 {
            Some(Token::Subpacket { end: FrameEnd::ZCRCW, .. }) => Drain::of_stream(false),
            #[cfg(feature = "full")]
            Some(Token::Subpacket { end: FrameEnd::ZCRCE, len: POLL_LEN }) => {
                Drain::of_stream(false)
            }
            Some(Token::Header(header))
                if matches!(header.kind, FrameType::ZEOF | FrameType::ZFIN) =>
            {
                Drain::of_stream(false)
            }
            Some(Token::Cancel) => {
                let drain = Drain::of_stream(true).after_cancel();
                return self.enter(draining(drain, Interrupt::IfPromptIsLost), REST);
            }
            _ => return,
        };
        decide(line.observer, "cancel: the sender has halted");
        push_cancel(line.outbox);
        self.enter(draining(drain.after_cancel(), Interrupt::IfPromptIsLost), drain_wait);
    }

    fn on_drained(&mut self, token: Option<Token>, line: &mut Line<'_>) {
        self.drained += 1;
        let lasted = self.began.map_or(0, |began| self.last_heard.since(began));
        let goes_on = self.drained > MISSED_BYTES || lasted > self.wait.quiet + MISSED_TIME;
        match (&mut self.stage, token) {
            _ if self.drained > DRAIN_LIMIT => {
                decide(line.observer, "stop draining: the peer sends without end");
                self.enter(Stage::Over, REST);
            }
            // What comes straight back shows that the line has no long backlog.
            (Stage::Draining { drain, .. }, _) if drain.hears_echo() => {
                self.wait.quiet = ECHO_TIME;
            }
            (Stage::Draining { drain, .. }, _) if drain.may_hear_echo() => {}
            (_, Some(Token::Cancel)) => self.wait.quiet = REST.quiet,
            (Stage::SigningOff(_), Some(Token::Header(header)))
                if header.kind == FrameType::ZFIN =>
            {
                line.outbox.push(b"OO");
                self.enter(Stage::Trailer, REST);
            }
            (Stage::Draining { drain, .. }, Some(Token::Header(header)))
                if header.kind == FrameType::ZRQINIT && drain.has_outlived_sender() =>
            {
                decide(line.observer, "stop draining: another sender has begun");
                self.enter(Stage::Over, REST);
                // Its trailer is still to come.
                let start = header.encode_hex();
                self.held.extend(start.split(|&byte| byte == b'\r').next().unwrap_or_default());
            }
            (
                Stage::Draining { cancel: cancel @ OurCancel::Sent, .. },
                Some(Token::Header(header)),
            ) if BUILD.hands_back_text && header.kind == FrameType::ZDATA => {
                *cancel = OurCancel::InDoubt;
            }
            (
                Stage::Draining { cancel: cancel @ OurCancel::InDoubt, .. },
                Some(Token::Subpacket { .. }),
            ) if BUILD.hands_back_text && goes_on => {
                decide(line.observer, "cancel again: the sender began a frame and goes on with it");
                push_cancel(line.outbox);
                *cancel = OurCancel::Repeated;
            }
            _ => {}
        }
    }
}

/// What a stage can reach while it reads.
struct Line<'a> {
    decoder: &'a mut Decoder,
    outbox: &'a mut Outbox,
    buffer: &'a mut [u8],
    observer: &'a mut dyn Observer,
    read_len: usize,
}

const fn draining(drain: Drain, interrupt: Interrupt) -> Stage {
    Stage::Draining { drain, cancel: OurCancel::Sent, interrupt }
}

/// The cancel sequence of 8.4.
fn push_cancel(outbox: &mut Outbox) {
    outbox.push(&[ZDLE; 8]);
    outbox.push(&[BACKSPACE; 10]);
}

/// As `Cx::decide`, which is out of reach once the machine has done.
#[inline(always)]
fn decide(observer: &mut dyn Observer, what_and_why: &str) {
    if BUILD.explains {
        observer.decision(format_args!("{what_and_why}"));
    }
}

/// How the machines choose their ending.
impl<S: Side> Cx<'_, S> {
    /// Ends the session once the header that was just read has had its trailer.
    pub(super) fn end_after_header(&mut self) {
        let stage = if self.decoder.in_trailer() { Stage::Trailer } else { Stage::Over };
        self.end(Ending::new(stage, REST));
    }

    /// A sender that cancels may leave our last header to its shell, and the header's LF stays on
    /// the command line.
    fn clear_command_line(&mut self) {
        self.decide(format_args!("type Ctrl-U: the sender's shell may have had our last header"));
        self.outbox.push(&[CTRL_U]);
    }

    /// After a sender has cancelled before its first offer, as sz does for a missing file.
    pub(super) fn end_after_false_start(&mut self) {
        self.clear_command_line();
        let drain = Drain::of_headers().after_cancel();
        self.end(Ending::new(draining(drain, Interrupt::Never), REST));
    }

    /// Tells the peer that the session has failed, and drains what it sends during `lag`.
    pub(super) fn cancel_peer(&mut self, error: &Error, lag: Span) {
        let is_peers = error.kind() == ErrorKind::PeerCancelled;
        let is_download = BUILD.hands_back_text && self.at_terminal && S::READS_STREAMS;
        if is_download && is_peers {
            self.clear_command_line();
        } else if is_download && self.decoder.in_file() && !is_hopeless(error) {
            self.decide(format_args!("halt the sender with ZRPOS: a cancel would cut its stream"));
            // Offset 0 cannot be taken to mean that we have the file.
            self.outbox.hex(Header::new(FrameType::ZRPOS, 0));
            let stage = Stage::Halting { drain_wait: self.drain_wait(lag) };
            return self.end(Ending::new(stage, ANSWER));
        }
        if !is_peers {
            self.common.outbox.cancel(&self.common.options);
        }
        self.drain(error, lag);
    }

    /// Drains what the peer, who has been told of `error`, sends during `lag`.
    pub(super) fn drain(&mut self, error: &Error, lag: Span) {
        let drain = match self.ledger.files() {
            _ if !BUILD.hands_back_text => Drain::of_headers(),
            _ if S::READS_STREAMS => Drain::of_stream(self.is_in_stream()),
            0 => Drain::of_headers(),
            _ => Drain::of_echo(),
        };
        let at_terminal = BUILD.hands_back_text && self.at_terminal;
        let interrupt = if at_terminal { Interrupt::IfPromptIsLost } else { Interrupt::Never };
        let (stage, wait) = match error.kind() {
            ErrorKind::PeerCancelled if at_terminal && drain.may_hear_echo() => {
                (draining(drain.after_cancel(), interrupt), self.drain_wait(lag.max(ECHO_TIME)))
            }
            ErrorKind::PeerCancelled => (draining(drain.after_cancel(), interrupt), REST),
            ErrorKind::TimedOut if at_terminal => {
                (draining(drain, Interrupt::Always), Wait { quiet: EXIT_TIME, ..ANSWER })
            }
            _ if is_hopeless(error) => (Stage::Over, REST),
            _ => (draining(drain, interrupt), self.drain_wait(lag)),
        };
        self.end(Ending::new(stage, wait));
    }

    fn drain_wait(&self, lag: Span) -> Wait {
        Wait { quiet: EXIT_TIME + lag.min(LONGEST_LAG), limit: self.patience() }
    }

    /// Whether a receiver may have file data coming. X/YMODEM's blocks have no frames to tell by.
    fn is_in_stream(&self) -> bool {
        self.decoder.in_file() || self.options.protocol != Protocol::Zmodem
    }
}

/// Whether nothing is coming, or there is no end to what comes.
fn is_hopeless(error: &Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::NoAnswer | ErrorKind::TimedOut | ErrorKind::StrippedZdle | ErrorKind::Protocol
    )
}

#[cfg(all(test, feature = "full"))]
mod tests {
    use std::vec::Vec;

    use super::*;

    const CANCEL: &[u8] =
        b"\x18\x18\x18\x18\x18\x18\x18\x18\x08\x08\x08\x08\x08\x08\x08\x08\x08\x08";

    struct Rig {
        ending: Ending,
        decoder: Decoder,
        outbox: Outbox,
        now: Moment,
    }

    impl Rig {
        fn new(stage: Stage, wait: Wait) -> Self {
            let ending = Ending::new(stage, wait);
            Self { ending, decoder: Decoder::new(), outbox: Outbox::new(), now: Moment::default() }
        }

        /// Returns how much of `input` was taken.
        fn feed(&mut self, input: &[u8]) -> usize {
            let Self { ending, decoder, outbox, now } = self;
            ending.feed(input, *now, decoder, outbox, &mut [0; 64], &mut ())
        }

        /// Stays silent up to the deadline, and returns how long that was.
        fn wait(&mut self) -> Span {
            let before = self.now;
            self.now = self.ending.deadline(before);
            self.ending.tick(self.now, &mut self.outbox, &mut ());
            self.now.since(before)
        }

        fn output(&mut self) -> Vec<u8> {
            let mut output = [0; 128];
            let count = self.outbox.take(self.now, &mut output, &mut None);
            output[..count].to_vec()
        }
    }

    fn hex(kind: FrameType) -> Vec<u8> {
        Header::new(kind, 0).encode_hex().to_vec()
    }

    #[test]
    fn half_of_oo_is_the_peers_and_half_of_a_header_is_the_callers() {
        for (input, leftover) in [(&b"O"[..], &b""[..]), (b"**", b"**")] {
            let mut rig = Rig::new(Stage::OverAndOut, OVER_AND_OUT);
            assert_eq!(rig.feed(input), input.len());
            assert_eq!(rig.wait(), 500 * MILLISECOND);
            assert_eq!(rig.ending.leftover(), leftover);
        }
    }

    #[test]
    fn a_peer_that_is_never_quiet_is_left_at_the_limit() {
        let mut rig = Rig::new(Stage::OverAndOut, OVER_AND_OUT);
        while rig.feed(&hex(FrameType::ZFIN)) != 0 {
            rig.now = rig.now.after(250 * MILLISECOND);
            rig.ending.tick(rig.now, &mut rig.outbox, &mut ());
        }
        assert_eq!(rig.now.since(Moment::default()), 5 * SECOND);
    }

    #[test]
    fn a_sender_is_cancelled_only_once_it_has_halted() {
        let mut rig = Rig::new(Stage::Halting { drain_wait: REST }, ANSWER);
        rig.feed(b"data in flight");
        assert_eq!(rig.output(), b"");
        rig.feed(&hex(FrameType::ZEOF));
        assert_eq!(rig.output(), CANCEL);
        rig.feed(b"$ ");
        rig.wait();
        assert_eq!(rig.ending.leftover(), b"$ ");
        assert_eq!(rig.output(), b"");
    }

    #[test]
    fn a_sender_that_has_gone_is_cancelled_and_its_shell_is_interrupted() {
        let mut rig = Rig::new(Stage::Halting { drain_wait: REST }, ANSWER);
        rig.feed(b"cut data$ ");
        assert_eq!(rig.wait(), 2 * SECOND);
        assert_eq!(rig.output(), CANCEL);
        rig.wait();
        assert_eq!(rig.output(), [CTRL_C]);
        assert_eq!(rig.feed(b"^C\r\n$ "), 4);
        assert!(rig.ending.is_over() && rig.ending.leftover().is_empty());
    }

    #[test]
    fn only_a_terminal_interrupts_and_only_for_a_lost_prompt() {
        for (interrupt, in_file, typed) in [
            (Interrupt::Never, true, &[][..]),
            (Interrupt::IfPromptIsLost, false, &[]),
            (Interrupt::IfPromptIsLost, true, &[CTRL_C]),
        ] {
            let mut rig = Rig::new(draining(Drain::of_stream(in_file), interrupt), REST);
            rig.feed(b"$ ");
            rig.wait();
            assert_eq!(rig.output(), typed);
        }
    }
}
