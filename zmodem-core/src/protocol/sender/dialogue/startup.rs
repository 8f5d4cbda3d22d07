//! A sender's start-up: ZRINIT, ZSINIT and ZFREECNT (8.1).

use super::*;

const LONGEST_ROUND_TRIP: Span = 4 * SECOND;

fn escapes_controls(options: &Options) -> bool {
    matches!(options.escape, Escape::Controls | Escape::All)
}

impl Dialogue {
    pub fn follow(&mut self, common: &mut Common, zrinit: &Header) -> Result<(), Error> {
        if !matches!(self.state, State::Unstarted) {
            return Err(ErrorKind::WrongState.because("the session has begun"));
        }
        common.hear_peer();
        self.peer.learn(&common.options, zrinit);
        self.state = State::Idle;
        Ok(())
    }

    /// The byte with which a YMODEM receiver has asked to start, if the line then went quiet.
    pub fn ymodem_request(&self) -> Option<u8> {
        if let State::Inviting { ymodem } = &self.state { ymodem.possible_request() } else { None }
    }

    pub(super) fn on_first_zrinit(&mut self, cx: &mut SendCx<'_>, zrinit: &Header) {
        cx.hear_peer();
        self.peer.learn(&cx.options, zrinit);
        if matches!(self.state, State::Inviting { .. }) {
            self.peer.first_answer = cx.now.since(self.asked.at);
        }
        let options = &cx.options;
        let announces = escapes_controls(options)
            && !self.peer.wants_controls_escaped
            && cx.dialect().optional_frames;
        if !announces && options.attention.0.is_empty() {
            return self.introduced(cx);
        }
        self.pack_zsinit(options);
        self.enter(cx, State::Introducing);
    }

    /// While the caller chooses files, a receiver that repeats ZRINIT is counting its tries: rz has
    /// four. It answers ZSINIT without using one up.
    pub(super) fn keep_alive(&mut self, cx: &mut SendCx<'_>) {
        if self.short_frame.is_idle() {
            self.pack_zsinit(&cx.options);
            self.short_frame.send();
        }
        cx.arm_exactly(KEEP_ALIVE_INTERVAL);
    }

    pub(super) fn pack_zsinit(&mut self, options: &Options) {
        let flags = if escapes_controls(options) { ESCCTL } else { 0 };
        self.short_frame.header = Header::with_flags(FrameType::ZSINIT, [flags, 0, 0, 0]);
        self.short_frame.data.clear();
        self.short_frame.data.extend(&options.attention.0);
        self.short_frame.data.push(0);
    }

    /// zmrx answers ZSINIT with ZCOMPL, and NuttX with ZNAK. We can escape without their consent.
    pub(super) fn forgo_zsinit(&mut self, cx: &mut SendCx<'_>) {
        cx.decide(format_args!("go on without ZSINIT: the receiver refuses it"));
        self.introduced(cx);
    }

    pub(super) fn introduced(&mut self, cx: &mut SendCx<'_>) {
        let next = if BUILD.rare_frames && cx.options.free_space {
            State::AskingSpace
        } else {
            State::Idle
        };
        self.enter(cx, next);
    }

    pub(super) fn learn_space(&mut self, cx: &mut SendCx<'_>, free: u32) {
        // The specification's "no limit" is 0; lrz says it with all ones, and Omen's rz with 31.
        let free = (!matches!(free, 0 | u32::MAX | 0x7fff_ffff)).then_some(free.into());
        cx.tell(Event::FreeSpace(free));
        self.enter(cx, State::Idle);
    }

    /// One extra ZRINIT usually just crossed our ZRQINIT, and repeating the request at once would
    /// leave a stale answer on the line. But it is also how rz says that a header was damaged.
    pub(super) fn on_extra_zrinit(&mut self, cx: &mut SendCx<'_>) -> Step {
        if self.refusals > 0 {
            let is_late = self.repeats > 0 || cx.now.since(self.asked.at) >= RESPONSE_TIME;
            return if is_late { self.refused(cx) } else { Ok(()) };
        }
        self.refusals = 1;
        // The time that this answer took may be the round trip, which is not known yet.
        let took = cx.now.since(self.asked.at).min(LONGEST_ROUND_TRIP);
        let wait = self.peer.brisk_retry_time(cx).max(2 * took + SECOND);
        if !matches!(self.state, State::Commanding { .. }) {
            cx.arm(wait);
        }
        Ok(())
    }
}
