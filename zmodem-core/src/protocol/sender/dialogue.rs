//! A ZMODEM sender between files: start-up, offers, commands and the close (8).
//!
//! In most states it has made one request and waits for the answer, and a timer or a ZNAK repeats
//! the request.

use super::SendCx;
use super::data::{Stream, Terms};
use super::peer::Peer;
use crate::FULL;
use crate::bytes::{Bytes, has_nul, head};
use crate::error::{Error, ErrorKind};
use crate::event::{Event, Outcome, Reply, SkipReason};
use crate::options::{Compress, Escape, Options};
use crate::protocol::ending::Ending;
use crate::protocol::extension::{self, Proposal, RAW_FLOW_CONTROL, SKIP_FAILED};
use crate::protocol::outbox::Framing;
use crate::protocol::pacing::Mark;
use crate::protocol::parcel::Parcel;
use crate::protocol::timing::{POLL_INTERVAL, RESPONSE_TIME};
use crate::protocol::xmodem::is_request;
use crate::protocol::{Common, MAX_FAILURES, Step};
use crate::store::{Chunk, Next, Offer};
use crate::time::{MILLISECOND, Moment, SECOND};
use crate::wire::flags::{ESCCTL, ZCACK1};
use crate::wire::{FrameType, Header, MAX_INFO, Token, crc32};

/// Tries at a request before every control character is escaped, in case the path eats one.
const TRIES_BEFORE_ESCAPING: u8 = 4;
/// Repeats of the last ZFIN, whose answer the session can do without. Physio-Control wants ten.
const FIN_REPEATS: u8 = 4;
/// Bytes checksummed for ZCRC in one call, so that a huge file does not freeze the caller.
const CHECKSUM_SLICE: u64 = 4 << 20;

#[allow(clippy::large_enum_variant, reason = "there is no heap")]
enum State {
    Unstarted,
    /// ZRQINIT is out. The line's last byte may have been a request for YMODEM.
    Inviting {
        ymodem: Option<u8>,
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
    /// Our ZSKIP is out, to leave a file.
    Leaving {
        tag: Option<u8>,
    },
    /// More ZSKIPs may come, and must not be taken for the next file's answer.
    Settling,
    /// ZFIN is out.
    Closing,
}

struct Offering {
    terms: Terms,
    /// The caller has skipped it, which the receiver can only be told once it has answered.
    unwanted: bool,
    checksum: Option<Checksum>,
}

/// A ZCRC that is being worked out, or has been.
#[derive(Clone, Copy)]
struct Checksum {
    length: u64,
    read: u64,
    crc: u32,
    answered: bool,
}

pub struct Dialogue {
    state: State,
    peer: Peer,
    parcel: Parcel,
    /// The caller's command or message, until its turn comes.
    pending: Option<(Header, Bytes<{ if FULL { MAX_INFO } else { 0 } }>)>,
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
            peer: Peer::new(Framing::new(options)),
            parcel: Parcel::new(),
            pending: None,
            asked: Mark::default(),
            repeats: 0,
            refusals: 0,
            arrival: None,
        }
    }

    pub fn follow(&mut self, common: &mut Common, zrinit: &Header) -> Result<(), Error> {
        if !matches!(self.state, State::Unstarted) {
            return Err(ErrorKind::WrongState.because("the session has begun"));
        }
        common.watchdog.hear();
        self.peer.learn(common, zrinit);
        self.state = State::Idle;
        Ok(())
    }

    pub fn request_command(
        &mut self,
        common: &Common,
        command: &[u8],
        wait: bool,
    ) -> Result<(), Error> {
        // The other three bytes tell a repeat from a new command; lsz puts its process id there.
        let serial = (common.outbox.total() as u32).wrapping_add(1) & 0xff_ffff;
        let flags = if wait { 0 } else { u32::from(ZCACK1) << 24 };
        self.request(common, Header::new(FrameType::ZCOMMAND, flags | serial), command, &[0])
    }

    pub fn request_message(&mut self, common: &Common, text: &[u8]) -> Result<(), Error> {
        self.request(common, Header::new(FrameType::ZSTDERR, 0), text, &[])
    }

    fn request(
        &mut self,
        common: &Common,
        header: Header,
        text: &[u8],
        end: &[u8],
    ) -> Result<(), Error> {
        if !FULL {
            return Err(
                ErrorKind::InvalidArgument.because("the small build has no commands or messages")
            );
        }
        if self.pending.is_some() || common.ledger.complete || common.ending.is_some() {
            return Err(ErrorKind::WrongState.because("another is pending, or the batch is over"));
        }
        if text.len() + end.len() > MAX_INFO || has_nul(text) || common.options.physio() {
            return Err(ErrorKind::InvalidArgument
                .because("it must fit 1024 bytes, hold no NUL, and not be for physio"));
        }
        let (_, data) = self.pending.insert((header, Bytes::new()));
        data.extend(text);
        data.extend(end);
        Ok(())
    }

    pub fn waits_for_caller(&self) -> bool {
        match &self.state {
            State::Idle | State::Commanding { lent: true } => true,
            State::Streaming(stream) => stream.is_starved(),
            _ => false,
        }
    }

    /// The byte with which a YMODEM receiver has asked to start, if the line then went quiet.
    pub fn ymodem_request(&self) -> Option<u8> {
        if let State::Inviting { ymodem } = self.state { ymodem } else { None }
    }

    fn enter(&mut self, cx: &mut SendCx<'_>, state: State) {
        self.state = state;
        self.parcel.withdraw();
        (self.asked, self.repeats, self.refusals) = (cx.mark(), 0, 0);
        cx.timer.clear();
        if cx.watchdog.has_heard() {
            cx.watchdog.progress();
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
                self.parcel.say(Header::with_flags(FrameType::ZRQINIT, flags));
            }
            State::Introducing | State::Offering(_) => self.parcel.send(),
            State::Commanding { .. } => {
                self.parcel.send();
                wait = RESPONSE_TIME;
            }
            State::AskingSpace => {
                self.parcel.say(Header::new(FrameType::ZFREECNT, 0));
                wait = self.peer.brisk_retry_time(cx);
            }
            State::Leaving { tag } => {
                self.parcel.say(extension::about(*tag, FrameType::ZSKIP, 0, 0))
            }
            State::Closing => {
                self.parcel.say(Header::new(FrameType::ZFIN, 0));
                wait = self.peer.brisk_retry_time(cx);
            }
            State::Settling => {
                return cx
                    .common
                    .timer
                    .arm_exactly(self.peer.pacer.answer_time(cx.common.outbox.total()));
            }
            State::Unstarted | State::Idle | State::Streaming(_) => return,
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
            self.peer.framing.escaper.add_controls(true);
        }
        self.repeat(cx);
        Ok(())
    }

    pub fn expire(&mut self, cx: &mut SendCx<'_>) -> Step {
        let fin_repeats = if cx.options.physio() { 10 } else { FIN_REPEATS };
        match &mut self.state {
            State::Streaming(stream) => stream.expire(cx, &mut self.peer),
            State::Settling => self.enter(cx, State::Idle),
            // Not every receiver knows ZFREECNT.
            State::AskingSpace if FULL && self.repeats > 0 => self.learn_space(cx, 0),
            State::Closing if self.repeats >= fin_repeats => cx.end(Ending::at_once()),
            _ => self.repeat(cx),
        }
        Ok(())
    }

    pub fn feed(&mut self, cx: &mut SendCx<'_>, input: &[u8], buffer: &mut [u8]) -> (usize, Step) {
        let (used, token) = cx.decode(input, buffer);
        let bytes = head(input, used);
        match &mut self.state {
            State::Streaming(stream) => stream.obey_flow_control(cx, &self.peer, bytes),
            State::Inviting { ymodem } if cfg!(feature = "xmodem") && cx.options.fallback => {
                // A capital in a banner is followed by more text; a receiver's stands alone.
                *ymodem = bytes
                    .last()
                    .copied()
                    .filter(|&byte| is_request(byte) && !cx.decoder.in_frame());
                let wait = if ymodem.is_some() { 300 * MILLISECOND } else { RESPONSE_TIME };
                cx.timer.arm_exactly(wait);
            }
            _ => {}
        }
        if cx.options.adapts() {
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

    /// A header that trickles in shows the line's rate before any data is sent.
    fn time_arrival(&mut self, cx: &SendCx<'_>, arrived: usize, is_complete: bool) {
        match &mut self.arrival {
            Some((began, later)) if cx.now > *began => *later += arrived as u64,
            None if cx.decoder.in_frame() => self.arrival = Some((cx.now, 0)),
            _ => {}
        }
        let ended = self.arrival.take_if(|_| is_complete || !cx.decoder.in_frame());
        if let (Some((began, later @ 1..)), true) = (ended, is_complete) {
            self.peer.pacer.trickled(later, cx.now.since(began));
        }
    }

    /// The answer was damaged, so there is no need to wait the full time for it.
    fn on_damage(&mut self, cx: &mut SendCx<'_>) {
        if matches!(
            self.state,
            State::Inviting { .. }
                | State::Introducing
                | State::Offering(_)
                | State::Leaving { .. }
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
            FrameType::ZCHALLENGE => self.parcel.say(Header::new(FrameType::ZACK, header.value())),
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

    fn on_first_zrinit(&mut self, cx: &mut SendCx<'_>, zrinit: &Header) {
        cx.watchdog.hear();
        self.peer.learn(cx, zrinit);
        if matches!(self.state, State::Inviting { .. }) {
            self.peer.first_answer = cx.now.since(self.asked.at);
        }
        let options = &cx.options;
        let escapes = matches!(options.escape, Escape::Controls | Escape::All);
        let announces = escapes && !self.peer.wants_controls_escaped && !options.physio();
        if !announces && options.attention.0.is_empty() {
            return self.introduced(cx);
        }
        self.parcel.header =
            Header::with_flags(FrameType::ZSINIT, [if escapes { ESCCTL } else { 0 }, 0, 0, 0]);
        self.parcel.data.clear();
        self.parcel.data.extend(&options.attention.0);
        self.parcel.data.push(0);
        self.enter(cx, State::Introducing);
    }

    fn introduced(&mut self, cx: &mut SendCx<'_>) {
        let next = if FULL && cx.options.free_space { State::AskingSpace } else { State::Idle };
        self.enter(cx, next);
    }

    fn learn_space(&mut self, cx: &mut SendCx<'_>, free: u32) {
        // The specification's "no limit" is 0; lrz says it with all ones, and Omen's rz with 31.
        let free = (!matches!(free, 0 | u32::MAX | 0x7fff_ffff)).then_some(free.into());
        cx.tell(Event::FreeSpace(free));
        self.enter(cx, State::Idle);
    }

    fn on_answer(&mut self, cx: &mut SendCx<'_>, header: &Header) -> Step {
        match (&mut self.state, header.kind) {
            (State::Streaming(_), _) => return self.on_header_in_file(cx, header),
            (State::Offering(offering), _) if extension::is_stale(header, offering.terms.tag) => {}
            (State::Offering(_), FrameType::ZRPOS) => self.on_accepted(cx, header),
            (State::Offering(_), FrameType::ZSKIP) => {
                self.peer.pacer.exchanged(self.asked, cx.mark());
                self.on_skipped(cx, header, self.repeats > 0);
            }
            (State::Offering(offering), FrameType::ZCRC) => {
                let length = header.offset();
                let known = offering.checksum.filter(|checksum| checksum.length == length);
                offering.checksum = Some(Checksum {
                    answered: false,
                    ..known.unwrap_or(Checksum { length, read: 0, crc: 0, answered: false })
                });
                cx.timer.clear();
            }
            (State::Introducing, FrameType::ZACK) => self.introduced(cx),
            (State::AskingSpace, FrameType::ZACK) if FULL => self.learn_space(cx, header.value()),
            (State::Commanding { .. }, FrameType::ZCOMPL) if FULL => {
                self.on_command_done(cx, header.value() as i32)
            }
            (State::Commanding { lent: lent @ false }, FrameType::ZRQINIT)
                if FULL && header.flags()[0] != FrameType::ZCOMMAND.0 =>
            {
                *lent = true;
                cx.timer.clear();
                let reply = cx.tell(Event::TransferBack);
                self.reply(cx, reply);
            }
            (State::Leaving { tag }, FrameType::ZRINIT | FrameType::ZSKIP)
                if !extension::is_stale(header, *tag) =>
            {
                let next = if tag.is_some() { State::Idle } else { State::Settling };
                self.enter(cx, next);
            }
            (State::Settling, _) => self.ask(cx),
            (
                State::Introducing | State::Offering(_) | State::Commanding { lent: false },
                FrameType::ZRINIT,
            ) => return self.on_extra_zrinit(cx),
            (State::Idle | State::Commanding { lent: true }, _) => {}
            (_, FrameType::ZNAK | FrameType::ZCOMPL) => return self.refused(cx),
            _ => {}
        }
        Ok(())
    }

    /// One extra ZRINIT usually just crossed our ZRQINIT, and repeating the request at once would
    /// leave a stale answer on the line. But it is also how rz says that a header was damaged.
    fn on_extra_zrinit(&mut self, cx: &mut SendCx<'_>) -> Step {
        if self.refusals > 0 && self.repeats > 0 {
            return self.refused(cx);
        }
        self.refusals = 1;
        let wait = self
            .peer
            .brisk_retry_time(cx)
            .max(2 * cx.now.since(self.asked.at).min(4 * SECOND) + SECOND);
        if !matches!(self.state, State::Commanding { .. }) {
            cx.arm(wait);
        }
        Ok(())
    }

    fn on_command_done(&mut self, cx: &mut SendCx<'_>, status: i32) {
        if status != 0 {
            cx.ledger.failure.get_or_insert(ErrorKind::Refused.into());
        }
        cx.tell(Event::CommandDone(status));
        self.enter(cx, State::Idle);
    }

    /// Takes the link back after a transfer in the other direction.
    pub fn reply(&mut self, cx: &mut SendCx<'_>, reply: Reply) -> bool {
        let State::Commanding { lent: lent @ true } = &mut self.state else { return false };
        if reply != Reply::Later {
            *lent = false;
            // The inner session may have swallowed the ZCOMPL; a repeat draws another.
            cx.watchdog.progress();
            cx.timer.arm_exactly(500 * MILLISECOND);
        }
        true
    }

    fn on_accepted(&mut self, cx: &mut SendCx<'_>, zrpos: &Header) {
        let State::Offering(Offering { terms, unwanted, .. }) = &self.state else { return };
        let (terms, unwanted) = (terms.granted(zrpos), *unwanted);
        self.peer.pacer.exchanged(self.asked, cx.mark());
        if unwanted || terms.is_too_large() {
            let too_large = Outcome::Failed(ErrorKind::TooLarge.into());
            cx.conclude(if unwanted { Outcome::Skipped(SkipReason::Caller) } else { too_large });
            return self.enter(cx, State::Leaving { tag: terms.tag });
        }
        // Each repeat of the offer may draw a ZRPOS of its own.
        let echoes_until = cx.now.after(if self.repeats > 0 {
            cx.now.since(self.asked.at).min(RESPONSE_TIME)
        } else {
            0
        });
        let stream = Stream::new(cx, &self.peer, terms, zrpos.offset(), echoes_until);
        self.enter(cx, State::Streaming(stream));
    }

    fn on_skipped(&mut self, cx: &mut SendCx<'_>, zskip: &Header, may_repeat: bool) {
        let failed = zskip.extension().is_some_and(|extension| extension.extra == SKIP_FAILED);
        cx.conclude(if failed {
            Outcome::Failed(ErrorKind::PeerFile.into())
        } else {
            Outcome::Skipped(SkipReason::Peer)
        });
        self.enter(
            cx,
            if may_repeat && zskip.extension().is_none() { State::Settling } else { State::Idle },
        );
    }

    fn on_header_in_file(&mut self, cx: &mut SendCx<'_>, header: &Header) -> Step {
        let State::Streaming(stream) = &mut self.state else { return Ok(()) };
        if extension::is_stale(header, stream.terms.tag) {
            return Ok(());
        }
        // With the extension, the end of a file is always answered in the long form.
        let is_about_file = header.extension().is_some() == stream.terms.tag.is_some();
        match header.kind {
            FrameType::ZACK => stream.on_ack(cx, &mut self.peer, header.offset()),
            FrameType::ZRPOS => stream.on_rewind(cx, &mut self.peer, header.offset())?,
            FrameType::ZNAK => stream.on_nak(cx, &mut self.peer)?,
            FrameType::ZSKIP if is_about_file => {
                stream.abandon(cx, &mut self.peer);
                self.on_skipped(cx, header, true);
            }
            FrameType::ZRINIT if is_about_file => match stream.announced_end() {
                Some(len) => {
                    stream.abandon(cx, &mut self.peer);
                    self.peer.pacer.emptied(cx.mark());
                    cx.conclude_done(len);
                    self.enter(cx, State::Idle);
                }
                // The receiver has lost the file, or never had it. Either way the offer is safe.
                None => {
                    stream.abandon(cx, &mut self.peer);
                    let terms = stream.terms.restarted()?;
                    self.enter(
                        cx,
                        State::Offering(Offering { terms, unwanted: false, checksum: None }),
                    );
                }
            },
            _ => {}
        }
        Ok(())
    }

    pub fn skip(&mut self, cx: &mut SendCx<'_>) {
        match &mut self.state {
            State::Offering(offering) => offering.unwanted = true,
            State::Streaming(stream) if stream.announced_end().is_none() => {
                stream.abandon(cx, &mut self.peer);
                let tag = stream.terms.tag;
                cx.conclude(Outcome::Skipped(SkipReason::Caller));
                self.enter(cx, State::Leaving { tag });
            }
            _ => {}
        }
    }

    pub fn produce(&mut self, cx: &mut SendCx<'_>, output: &mut [u8]) -> Step<Option<usize>> {
        if let Some(written) = self.parcel.produce(&mut self.peer.framing, &mut cx.outbox, output) {
            return Ok(Some(written));
        }
        let acted = match &mut self.state {
            State::Streaming(stream) => return stream.produce(cx, &mut self.peer, output),
            State::Unstarted => {
                if cx.options.invite {
                    cx.outbox.push(b"rz\r");
                }
                self.enter(cx, State::Inviting { ymodem: None });
                true
            }
            State::Idle => self.take_up_next(cx),
            State::Offering(Offering {
                terms,
                checksum: Some(checksum @ Checksum { answered: false, .. }),
                ..
            }) => {
                checksum.advance(cx)?;
                if checksum.answered {
                    self.parcel.say(extension::about(
                        terms.tag,
                        FrameType::ZCRC,
                        checksum.crc.into(),
                        0,
                    ));
                    cx.arm(RESPONSE_TIME);
                }
                checksum.answered
            }
            _ => false,
        };
        Ok(acted.then_some(0))
    }

    /// Starts on the caller's command or message, the next file, or the close.
    fn take_up_next(&mut self, cx: &mut SendCx<'_>) -> bool {
        if let Some((header, data)) = self.pending.take().filter(|_| FULL) {
            self.parcel.header = header;
            self.parcel.data.clear();
            self.parcel.data.extend(&data);
            match header.kind {
                FrameType::ZCOMMAND => self.enter(cx, State::Commanding { lent: false }),
                _ => self.parcel.send(),
            }
            return true;
        }
        let (info, lzw) = match cx
            .files
            .next(cx.common.options.compress == Compress::Lzw && self.peer.expands_lzw)
        {
            Next::File(info) => (info, false),
            Next::Lzw(info) => (info, true),
            Next::Failed(name, error) => {
                cx.common.reject_file(cx.observer, name, error);
                return true;
            }
            Next::Later => {
                cx.wake = cx.now.after(POLL_INTERVAL);
                return false;
            }
            Next::End => {
                cx.ledger.complete = true;
                self.enter(cx, State::Closing);
                return true;
            }
        };
        let offer = Offer::outgoing(info, lzw, &cx.common.options);
        let reply = cx.common.begin_file(cx.observer, &offer);
        match self.pack(cx.common, &offer) {
            _ if reply == Reply::Skip => cx.conclude(Outcome::Skipped(SkipReason::Caller)),
            Ok(terms) => {
                self.enter(cx, State::Offering(Offering { terms, unwanted: false, checksum: None }))
            }
            Err(error) => cx.conclude(Outcome::Failed(error)),
        }
        true
    }

    fn pack(&mut self, common: &Common, offer: &Offer<'_>) -> Result<Terms, Error> {
        self.parcel.header = offer.header(self.peer.framing.encoding);
        offer.info.encode_into(&mut self.parcel.data)?;
        let flags = if common.options.escape == Escape::Minimal { RAW_FLOW_CONTROL } else { 0 };
        let proposal = Proposal { tag: self.peer.next_tag(), flags };
        let tag =
            (self.peer.extends && proposal.append(&mut self.parcel.data)).then_some(proposal.tag);
        let terms = Terms::proposed(offer, tag, crc32(0, &self.parcel.data));
        if terms.is_too_large() { Err(ErrorKind::TooLarge.into()) } else { Ok(terms) }
    }

    pub fn abort(&mut self, cx: &mut SendCx<'_>, error: &Error) {
        let lag = self
            .peer
            .pacer
            .round_trip()
            .map_or(0, |_| self.peer.pacer.answer_time(cx.outbox.total()));
        let by_header = error.kind() == ErrorKind::PeerFile || self.peer.aborted;
        if by_header && !cx.options.physio() {
            // 11.8: ZABORT and ZFERR are answered with the usual close.
            if let State::Streaming(stream) = &mut self.state {
                stream.abandon(cx, &mut self.peer);
            }
            cx.outbox.hex(Header::new(FrameType::ZFIN, 0));
            return cx.end(Ending::signing_off(lag));
        }
        // Even a receiver that cancelled needs the sequence: it marks the end of our stream.
        if by_header
            || error.kind() != ErrorKind::PeerCancelled
            || matches!(self.state, State::Streaming(_))
        {
            cx.common.outbox.cancel(&cx.common.options);
        }
        if by_header { cx.end_after_header() } else { cx.drain(error, lag) }
    }
}

impl Checksum {
    /// Reads on towards the CRC of the first `length` bytes, or of all if that is 0 (8.2).
    fn advance(&mut self, cx: &mut SendCx<'_>) -> Step {
        if cx.files.reach().is_some() {
            // What cannot be read twice cannot be compared. lsz answers the same for a pipe.
            (self.crc, self.answered) = (u32::MAX, true);
            return Ok(());
        }
        let end = if self.length == 0 { u64::MAX } else { self.length };
        let pause_at = self.read.saturating_add(CHECKSUM_SLICE);
        cx.wake = cx.now;
        while self.read < end {
            match cx.files.read(self.read)? {
                _ if self.read >= pause_at => return Ok(()),
                Chunk::Data([]) | Chunk::Later => {
                    cx.wake = cx.now.after(POLL_INTERVAL);
                    return Ok(());
                }
                Chunk::Data(data) => {
                    let data = head(data, usize::try_from(end - self.read).unwrap_or(usize::MAX));
                    (self.crc, self.read) = (crc32(self.crc, data), self.read + data.len() as u64);
                    cx.watchdog.progress();
                }
                Chunk::End => break,
            }
        }
        self.answered = true;
        Ok(())
    }
}
