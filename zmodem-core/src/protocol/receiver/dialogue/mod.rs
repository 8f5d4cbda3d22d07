//! A ZMODEM receiver between files: its states, the start-up and the close (8).

mod commands;
#[cfg(feature = "full")]
mod numbered;
mod offers;

use super::ReceiveCx;
use super::comparison::Comparison;
use super::intake::{Intake, Terms};
use super::peer::Peer;
use crate::bytes::{head, until_nul};
use crate::error::{Error, ErrorKind};
use crate::event::{Event, NotResumed, Outcome, Reply};
use crate::options::{Check, Escape, Options};
use crate::protocol::dialect::BUILD;
use crate::protocol::ending::Ending;
use crate::protocol::extension::{Agreement, PART_COMPARED};
use crate::protocol::timing::{MAX_FAILURES, RESPONSE_TIME};
use crate::protocol::{Common, Step};
use crate::store::{Answer, SkipReason};
use crate::time::{MILLISECOND, Moment, SECOND, Span};
use crate::wire::flags::*;
use crate::wire::{Binding, Damage, Encoding, FrameEnd, FrameType, Header, MAX_INFO, Token, crc32};

/// While the caller thinks, a silent sender is asked for its offer this often: sz waits 60 s.
const OFFER_REMINDER: Span = 3 * RESPONSE_TIME;
/// The longest that a round trip counts for when a cancelled stream is waited out.
const LONGEST_ROUND_TRIP: Span = 2 * SECOND;

#[allow(clippy::large_enum_variant, reason = "there is no heap")]
enum State {
    Unstarted,
    /// ZCHALLENGE is out.
    Challenging,
    /// `Dialogue::answer` is out, and the sender's next move is awaited.
    Waiting,
    /// The caller is thinking about an offer. `held` is its length while the buffer has it.
    Deciding {
        terms: Terms,
        flags: [u8; 4],
        held: Option<usize>,
        accepted: bool,
    },
    /// ZCRC is out.
    Comparing(Comparison),
    Receiving(Intake),
    #[cfg(feature = "full")]
    Numbered(super::numbered::Numbered),
    /// A command of this length is in the buffer, to run once its early ZCOMPL is out.
    AboutToRun(usize),
    /// The caller is running a command; `answered` if ZCOMPL went first.
    Running {
        answered: bool,
    },
}

pub struct Dialogue {
    state: State,
    pub(super) peer: Peer,
    /// The header whose subpacket comes next.
    frame: Header,
    /// The last word between files: ZRINIT, ZSKIP or ZCOMPL.
    answer: Header,
    answered_at: Moment,
    /// The fingerprint of the offer or command that `answer` is about.
    answered: Option<u32>,
    /// The skipped file's stream may still be arriving. A second ZSKIP now would strike the next file.
    skip_in_flight: bool,
    /// A file has failed, and the sender was only told to skip it.
    hides_failure: bool,
    failures: u8,
}

/// What a receiver with these options can do (11.2).
pub fn zrinit(options: &Options, expands_lzw: bool) -> Header {
    let flag = |flag: u8, is_set: bool| if is_set { flag } else { 0 };
    let escapes =
        flag(ESCCTL, matches!(options.escape, Escape::Ssh | Escape::Controls | Escape::All));
    if !options.dialect().negotiates {
        return Header::with_flags(FrameType::ZRINIT, [CANFDX | CANOVIO | escapes, 0, 0, 0]);
    }
    let flags = flag(CANFDX, !options.half_duplex)
        | flag(CANOVIO, options.window == 0)
        | flag(CANBRK, options.can_break)
        | flag(CANFC32 | CANRLE, options.check == Check::Crc32)
        | flag(CANLZW, expands_lzw)
        | escapes;
    let [low, high] = (options.window as u16).to_le_bytes();
    Header::with_flags(FrameType::ZRINIT, [flags, flag(CAN_EXTEND, options.extends()), high, low])
}

fn is_all_zeros(header: &Header) -> bool {
    header.kind == FrameType::ZRQINIT && header.encoding == Encoding::Bin16
}

impl Dialogue {
    #[inline]
    pub fn new() -> Self {
        let nothing = Header::new(FrameType::ZNAK, 0);
        Self {
            state: State::Unstarted,
            peer: Peer::default(),
            frame: nothing,
            answer: nothing,
            answered_at: Moment::default(),
            answered: None,
            skip_in_flight: false,
            hides_failure: false,
            failures: 0,
        }
    }

    /// The ZCOMPL that ended ZTERM mode is the last word, to repeat if it was lost.
    pub fn follow(&mut self, common: &mut Common) -> Result<(), Error> {
        if !matches!(self.state, State::Unstarted) {
            return Err(ErrorKind::WrongState.because("the session has begun"));
        }
        self.state = State::Waiting;
        self.answer = Header::new(FrameType::ZCOMPL, 0);
        common.hear_peer();
        common.arm(RESPONSE_TIME);
        Ok(())
    }

    pub fn waits_for_caller(&self) -> bool {
        match &self.state {
            #[cfg(feature = "full")]
            State::Numbered(numbered) => numbered.files.is_deciding(),
            state => {
                matches!(state, State::Deciding { accepted: false, .. } | State::Running { .. })
            }
        }
    }

    pub fn sink_is_open(&self) -> bool {
        match &self.state {
            #[cfg(feature = "full")]
            State::Numbered(numbered) => numbered.files.open().is_some(),
            state => matches!(state, State::Comparing(_) | State::Receiving(_)),
        }
    }

    pub fn produce(&mut self, cx: &mut ReceiveCx<'_>, buffer: &[u8]) -> Step<bool> {
        match &mut self.state {
            State::Unstarted => self.begin(cx),
            State::Receiving(intake) => return intake.produce(cx),
            #[cfg(feature = "full")]
            State::Numbered(numbered) => return numbered.produce(cx, &mut self.peer.room),
            &mut State::AboutToRun(len) if BUILD.commands && cx.now > self.answered_at => {
                self.run(cx, head(buffer, len), true)
            }
            State::AboutToRun(_) if BUILD.commands => {
                // The command must wait for a later call, so that its ZCOMPL is on the line first.
                cx.wake = cx.now.after(MILLISECOND);
                return Ok(false);
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn begin(&mut self, cx: &mut ReceiveCx<'_>) {
        if !BUILD.rare_frames || cx.options.challenge == 0 {
            return self.ready(cx);
        }
        self.say(cx, Header::new(FrameType::ZCHALLENGE, cx.options.challenge), None);
        self.state = State::Challenging;
    }

    fn ready(&mut self, cx: &mut ReceiveCx<'_>) {
        self.ready_after(cx, Agreement::Standard, 0);
    }

    /// Sends the ZRINIT that follows a file, which with the extension names it.
    fn ready_after(&mut self, cx: &mut ReceiveCx<'_>, agreement: Agreement, extra: u32) {
        let flags = zrinit(&cx.options, cx.files.converts()).value();
        self.say(cx, agreement.header(FrameType::ZRINIT, flags.into(), extra), None);
    }

    /// Gives a new last word, and waits.
    fn say(&mut self, cx: &mut ReceiveCx<'_>, answer: Header, about: Option<u32>) {
        self.state = State::Waiting;
        self.answer = answer;
        self.answered = about;
        self.answered_at = cx.now;
        self.failures = 0;
        self.skip_in_flight = false;
        cx.note_answer();
        self.say_again(cx);
    }

    fn say_again(&mut self, cx: &mut ReceiveCx<'_>) {
        cx.outbox.hex(self.answer);
        self.arm(cx);
    }

    fn arm(&self, cx: &mut ReceiveCx<'_>) {
        let brisk = (cx.symptoms.noisy && self.answer.extension().is_none()) || self.skip_in_flight;
        cx.arm(if brisk { self.peer.retry_time() + SECOND } else { RESPONSE_TIME });
    }

    pub fn expire(&mut self, cx: &mut ReceiveCx<'_>) -> Step {
        match &mut self.state {
            State::Receiving(intake) => return intake.on_silence(cx, &self.peer),
            State::Comparing(comparison) if comparison.has_tries_left() => {
                comparison.ask(cx, &self.peer)
            }
            State::Comparing(_) => return self.compared(cx, Err(NotResumed::Unchecked)),
            State::Waiting if self.answer.kind == FrameType::ZSKIP => {
                // It is not known whether the ZSKIP or the next offer was lost; ZNAK suits both.
                self.skip_in_flight = false;
                cx.decoder.expect_header();
                cx.outbox.hex(Header::new(FrameType::ZNAK, 0));
                self.arm(cx);
            }
            State::Deciding { .. } if BUILD.keep_alives => {
                cx.outbox.hex(Header::new(FrameType::ZNAK, 0));
                cx.arm_exactly(OFFER_REMINDER);
            }
            State::Waiting | State::Challenging => {
                cx.decoder.expect_header();
                self.say_again(cx);
            }
            _ => {}
        }
        Ok(())
    }

    pub fn feed(
        &mut self,
        cx: &mut ReceiveCx<'_>,
        input: &[u8],
        buffer: &mut [u8],
    ) -> (usize, Step) {
        // The buffer is in use while a command waits to run.
        let room = if matches!(self.state, State::AboutToRun(_)) {
            0
        } else {
            cx.dialect().subpacket_room
        };
        let (used, token) = cx.decode(input, buffer.get_mut(..room).unwrap_or_default());
        let step = token.and_then(|token| self.on_token(cx, token, used, buffer));
        // The timer measures silence, once there is a sender whose frames may be long in coming.
        match &self.state {
            State::Receiving(intake) => intake.arm(cx, &self.peer),
            State::Deciding { .. } if BUILD.keep_alives && !cx.dialect().fixed_waits => {
                cx.arm_exactly(OFFER_REMINDER)
            }
            State::Waiting if cx.has_heard_peer() && !cx.dialect().fixed_waits => self.arm(cx),
            _ => {}
        }
        (used, step)
    }

    fn on_token(
        &mut self,
        cx: &mut ReceiveCx<'_>,
        token: Option<Token>,
        used: usize,
        buffer: &[u8],
    ) -> Step {
        match (&mut self.state, token) {
            // Escaped data can look like this header, since the CRC-16 of zeros is zero.
            (_, Some(Token::Header(header))) if is_all_zeros(&header) && cx.has_heard_peer() => {
                Ok(())
            }
            (&mut State::AboutToRun(len), Some(Token::Header(header)))
                if BUILD.commands && header.kind != FrameType::ZCOMMAND =>
            {
                // The sender has had its answer, and moved on.
                self.run(cx, head(buffer, len), true);
                self.on_header(cx, &header)
            }
            (_, Some(Token::Header(header))) => self.on_header(cx, &header),
            #[cfg(feature = "full")]
            (State::Numbered(numbered), Some(token)) => {
                numbered.on_token(cx, &mut self.peer.room, token, buffer);
                Ok(())
            }
            (State::Receiving(intake), Some(Token::Subpacket { len, end }))
                if self.frame.kind == FrameType::ZDATA =>
            {
                intake.on_subpacket(cx, &self.peer, head(buffer, len), end)
            }
            (_, Some(Token::Subpacket { len, end })) => {
                self.on_subpacket(cx, head(buffer, len), end)
            }
            (State::Receiving(intake), token) => {
                if self.frame.kind == FrameType::ZFILE && matches!(token, Some(Token::Damaged(_))) {
                    intake.note_unread_offer();
                }
                intake.on_other_input(cx, &self.peer, token, used)
            }
            (_, Some(Token::Damaged(damage))) => self.on_damage(cx, damage, buffer),
            (State::Waiting, Some(Token::Stray(FrameEnd::ZCRCW)))
                if self.answer.kind == FrameType::ZSKIP =>
            {
                self.on_leftover_of_file(cx);
                Ok(())
            }
            _ => Ok(()),
        }
    }

    fn on_header(&mut self, cx: &mut ReceiveCx<'_>, header: &Header) -> Step {
        self.frame = *header;
        cx.decoder.binding = Binding::Plain;
        cx.decoder.keep_flow_control = false;
        #[cfg(feature = "full")]
        if self.on_header_of_stream(cx, header) {
            return Ok(());
        }
        if matches!(
            header.kind,
            FrameType::ZRQINIT
                | FrameType::ZSINIT
                | FrameType::ZFILE
                | FrameType::ZCOMMAND
                | FrameType::ZFIN
        ) {
            cx.hear_peer();
        }
        if let (State::Deciding { held, .. }, true) = (&mut self.state, header.kind.has_data()) {
            *held = None;
        }
        match (&mut self.state, header.kind) {
            (_, FrameType::ZABORT | FrameType::ZCAN) => return Err(ErrorKind::PeerCancelled.into()),
            (_, FrameType::ZFERR) => {
                return Err(ErrorKind::Abandoned.because("the sender reports a file error"));
            }
            (_, FrameType::ZFIN) => self.on_zfin(cx),
            (State::Challenging, _) if BUILD.rare_frames => {
                return self.on_header_in_challenge(cx, header);
            }
            (State::Unstarted, _)
                if cx.options.challenge != 0 || header.kind == FrameType::ZRQINIT =>
            {
                cx.decoder.expect_header();
                self.begin(cx);
            }

            (
                _,
                FrameType::ZFILE | FrameType::ZSINIT | FrameType::ZCOMMAND | FrameType::ZSTDERR,
            ) => {}
            (State::Receiving(intake), FrameType::ZDATA) => {
                intake.on_zdata(cx, &mut self.peer, header)?
            }
            (State::Receiving(intake), FrameType::ZEOF) => {
                if intake.on_zeof(cx, &self.peer, header)? {
                    let Terms { agreement, part_compared, .. } = intake.terms;
                    self.state = State::Waiting;
                    self.reveal_failure(cx)?;
                    self.ready_after(cx, agreement, if part_compared { PART_COMPARED } else { 0 });
                }
            }
            (State::Receiving(intake), FrameType::ZNAK | FrameType::ZRQINIT) => {
                intake.on_nak(cx, &self.peer)?
            }
            (State::Receiving(Intake { terms, .. }), FrameType::ZSKIP)
                if !terms.agreement.disowns(header) =>
            {
                let agreement = terms.agreement;
                cx.close_part(Outcome::Skipped(SkipReason::Peer));
                self.ready_after(cx, agreement, 0);
            }
            (State::Comparing(comparison), FrameType::ZCRC)
                if !comparison.terms.agreement.disowns(header) =>
            {
                if let Some(matched) = comparison.on_crc(cx, &self.peer, header.value()) {
                    self.compared(cx, matched)?;
                }
            }
            (State::Comparing(comparison), FrameType::ZNAK) => comparison.ask(cx, &self.peer),
            (State::Waiting, _) => self.on_header_between_files(cx, header),
            _ => cx.decoder.expect_header(),
        }
        Ok(())
    }

    fn on_header_in_challenge(&mut self, cx: &mut ReceiveCx<'_>, header: &Header) -> Step {
        cx.decoder.expect_header();
        match header.kind {
            FrameType::ZACK if header.value() == cx.options.challenge => {
                cx.note_progress();
                self.ready(cx);
            }
            FrameType::ZACK => return Err(ErrorKind::Protocol.because("it failed the challenge")),
            FrameType::ZCHALLENGE => {}
            _ => self.say_again(cx),
        }
        Ok(())
    }

    fn on_header_between_files(&mut self, cx: &mut ReceiveCx<'_>, header: &Header) {
        cx.decoder.expect_header();
        let skipped = self.answer.kind == FrameType::ZSKIP;
        match header.kind {
            // The ZRINIT that is still to go out answers it too (4.3.3.2/5).
            FrameType::ZRQINIT if !cx.outbox.is_empty() => {}
            FrameType::ZRQINIT if self.answer.kind == FrameType::ZRINIT => self.say_again(cx),
            FrameType::ZRQINIT => self.ready(cx),
            FrameType::ZFREECNT if cx.dialect().optional_frames => {
                let limit = (cx.options.max_bytes != 0)
                    .then(|| cx.options.max_bytes.saturating_sub(cx.ledger.stored));
                let free = [cx.files.free_space(), limit].into_iter().flatten().min();
                // 0 would mean "no limit", and so would all ones to lrzsz's mind.
                let free = free.map_or(0, |free| free.clamp(1, u64::from(u32::MAX) - 1) as u32);
                cx.outbox.hex(Header::new(FrameType::ZACK, free));
            }
            FrameType::ZDATA | FrameType::ZEOF if skipped => {
                self.on_leftover_of_file(cx);
                self.skip_in_flight &= header.kind != FrameType::ZEOF;
            }
            FrameType::ZNAK if skipped => self.on_leftover_of_file(cx),
            FrameType::ZSKIP if self.answer.extension().is_none() => self.ready(cx),
            FrameType::ZDATA
                if cx.dialect().answers_every_frame && self.answer.kind == FrameType::ZRINIT =>
            {
                cx.outbox.hex(Header::new(FrameType::ZNAK, 0))
            }
            FrameType::ZEOF | FrameType::ZDATA | FrameType::ZNAK | FrameType::ZSKIP => {
                self.say_again(cx)
            }
            // Our own echo, or another receiver.
            FrameType::ZRINIT => {}
            // 4.4.7/1. Other senders may answer a ZNAK with a repeat that leaves a stale answer.
            _ if cx.dialect().answers_every_frame => cx.outbox.hex(Header::new(FrameType::ZNAK, 0)),
            _ => {}
        }
    }

    /// The sender is still on a file that was skipped.
    fn on_leftover_of_file(&mut self, cx: &mut ReceiveCx<'_>) {
        if !self.skip_in_flight {
            self.say_again(cx);
            self.skip_in_flight = self.answer.extension().is_none();
        }
    }

    fn on_zfin(&mut self, cx: &mut ReceiveCx<'_>) {
        self.abandon_file(cx);
        cx.outbox.hex(Header::new(FrameType::ZFIN, 0));
        match cx.dialect().awaits_over_and_out {
            true => cx.end(Ending::over_and_out()),
            false => cx.end_after_header(),
        }
    }

    /// The sender has moved on, so a file that is still open fails.
    fn abandon_file(&mut self, cx: &mut ReceiveCx<'_>) {
        self.leave_file(cx, Outcome::Failed(cx.ledger.locate(ErrorKind::Abandoned.into())));
    }

    fn leave_file(&mut self, cx: &mut ReceiveCx<'_>, outcome: Outcome) {
        if self.sink_is_open() {
            cx.close_part(outcome)
        } else {
            cx.pass_over(outcome)
        }
        self.state = State::Waiting;
    }

    fn on_damage(&mut self, cx: &mut ReceiveCx<'_>, damage: Damage, buffer: &[u8]) -> Step {
        let in_skipped_stream = damage == Damage::Header && self.answer.kind == FrameType::ZSKIP;
        if in_skipped_stream
            || matches!(self.state, State::Unstarted | State::AboutToRun(_) | State::Running { .. })
        {
            return Ok(());
        }
        self.failures = self.failures.saturating_add(cx.has_heard_peer().into());
        if damage == Damage::TooLong && self.frame.kind == FrameType::ZFILE && self.failures > 1 {
            self.abandon_file(cx);
            return self.reject_long_offer(cx, head(buffer, MAX_INFO), Terms::of(&[], &cx.options));
        }
        if cx.symptoms.lacks_bit_7(self.failures) {
            return Err(ErrorKind::SevenBitPath.into());
        }
        if self.failures > MAX_FAILURES {
            return Err(ErrorKind::Stuck.into());
        }
        match self.state {
            State::Waiting if cx.dialect().answers_every_frame => self.say_again(cx),
            State::Comparing(_) | State::Challenging => self.expire(cx)?,
            _ => cx.outbox.hex(Header::new(FrameType::ZNAK, 0)),
        }
        Ok(())
    }

    fn on_subpacket(&mut self, cx: &mut ReceiveCx<'_>, data: &[u8], end: FrameEnd) -> Step {
        let text = until_nul(data).0;
        if self.frame.kind != FrameType::ZSTDERR {
            // These have one subpacket, whatever letter ends it.
            cx.decoder.expect_header();
        }
        match self.frame.kind {
            // CRC-16 does not see a NUL that noise put before the name.
            FrameType::ZFILE
                if text.is_empty()
                    && self.frame.encoding != Encoding::Bin32
                    && self.failures < 2 =>
            {
                return self.on_damage(cx, Damage::Crc, data);
            }
            FrameType::ZFILE => return self.on_offer(cx, data),
            FrameType::ZCOMMAND => self.on_command(cx, text),
            FrameType::ZSINIT => {
                self.peer.attention.0.clear();
                self.peer.attention.0.extend(text);
                cx.outbox.hex(Header::new(FrameType::ZACK, 0));
            }
            FrameType::ZSTDERR => {
                cx.tell(Event::Message(data));
                if end.wants_ack() {
                    cx.outbox.hex(Header::new(FrameType::ZACK, 0));
                }
            }
            _ => {}
        }
        Ok(())
    }

    pub fn reply(&mut self, cx: &mut ReceiveCx<'_>, reply: Reply, buffer: &[u8]) -> Option<Step> {
        match (&mut self.state, reply) {
            #[cfg(feature = "full")]
            (State::Numbered(numbered), _) if numbered.files.is_deciding() => match reply {
                Reply::Later => {}
                Reply::Skip => cx.wish = Reply::Skip,
                _ => return Some(numbered.files.accept(cx)),
            },
            (State::Deciding { accepted: false, .. } | State::Running { .. }, Reply::Later) => {}
            (State::Deciding { accepted: false, .. }, Reply::Skip) => cx.wish = Reply::Skip,
            (&mut State::Deciding { accepted: false, held: Some(len), .. }, _) => {
                return Some(self.open(cx, head(buffer, len)));
            }
            // A repeat of the offer is overwriting it. That one, or its own repeat, will do.
            (State::Deciding { accepted: accepted @ false, .. }, _) => {
                *accepted = true;
                if !cx.decoder.in_frame() {
                    cx.outbox.hex(Header::new(FrameType::ZNAK, 0));
                }
            }
            (&mut State::Running { answered }, _) if BUILD.commands => {
                self.complete(cx, reply, answered)
            }
            _ => return None,
        }
        Some(Ok(()))
    }

    pub fn abort(&mut self, cx: &mut ReceiveCx<'_>, error: &Error) {
        let lag =
            self.peer.round_trip().map_or(0, |round_trip| 2 * round_trip.min(LONGEST_ROUND_TRIP));
        #[cfg(feature = "full")]
        if let State::Numbered(numbered) = &self.state {
            numbered.say_last_verdicts(cx);
        }
        let is_receiving = matches!(self.state, State::Receiving(_));
        if is_receiving && error.kind() != ErrorKind::PeerCancelled {
            cx.outbox.attention(&self.peer.attention);
        }
        let is_ours =
            matches!(error.kind(), ErrorKind::File | ErrorKind::Limit | ErrorKind::BadFileInfo);
        match (cx.dialect().aborts_by_header, error.kind()) {
            (false, ErrorKind::PeerCancelled) if BUILD.explains && cx.ledger.files() == 0 => {
                return cx.end_after_false_start();
            }
            // 4.4.8/1 and 4.3.3.1/4: the sender answers these two with the cancel sequence.
            (true, ErrorKind::Cancelled) => cx.outbox.hex(Header::new(FrameType::ZABORT, 0)),
            (true, _) if is_ours && !is_receiving => {
                cx.outbox.hex(Header::new(FrameType::ZFERR, 0))
            }
            (by_header, _) => {
                // ZFERR says why, but lsz takes no notice of it.
                if is_ours && !by_header {
                    cx.outbox.hex(Header::new(FrameType::ZFERR, 0));
                }
                return cx.cancel_peer(error, lag);
            }
        }
        cx.drain(error, lag);
    }
}
