//! What the sender makes of the words that it hears: requests, above all.

use super::*;

impl BlockSender {
    pub(super) fn hear(&mut self, cx: &mut SendCx<'_>, heard: Heard) -> Step {
        match heard {
            Heard::Cancel => return Err(ErrorKind::PeerCancelled.into()),
            // Nothing hangs on this one, and what follows it is the caller's.
            Heard::Ack if self.state == State::Sent(Block::Closing) => cx.end(Ending::at_once()),
            Heard::Ack => self.answers.hear_ack(cx.now),
            Heard::Nak => self.hear_nak(cx),
            Heard::Request(mode) => self.hear_request(cx, mode),
            Heard::PossibleRequest(mode) if self.wants_request() => self.hear_request(cx, mode),
            Heard::PossibleRequest(_) => {}
            Heard::Echo => self.answers.hear_echo(),
            Heard::Garbage => self.answers.hear_garbage(),
            Heard::Text => {
                self.asked.take_if(|(_, at)| cx.now.since(*at) > REQUEST_LIFE && !self.is_proven);
            }
        }
        // What follows the ACK of EOT may be the caller's too, so it is acted on at once.
        if self.state == State::Sent(Block::Eot) && self.answers.is_acknowledged() {
            self.judge(cx, Block::Eot)?;
        }
        Ok(())
    }

    /// Whether a request would be for what comes next, rather than a refusal of what is out.
    fn wants_request(&self) -> bool {
        match self.state {
            State::Choosing | State::Unasked { .. } => true,
            State::Writing { block, .. } | State::Sent(block) => {
                matches!(block, Block::Name | Block::Eot) && self.answers.is_acknowledged()
            }
            State::Filling | State::Ready(_) => false,
        }
    }

    fn hear_nak(&mut self, cx: &mut SendCx<'_>) {
        if self.wants_request() && self.mode == Mode::Sum {
            return;
        }
        if self.state == State::Sent(Block::Eot) {
            self.fate.requests_after_nak = Some(0);
        }
        // With sums, NAK is also the request that a loader repeats while it erases.
        let is_request = self.mode == Mode::Sum && self.offset == 0;
        self.answers.hear_refusal(cx.now, if is_request { Refusal::Request } else { Refusal::Nak });
    }

    fn hear_request(&mut self, cx: &mut SendCx<'_>, mode: Mode) {
        if self.wants_request() {
            self.asked = Some((mode, cx.now));
            return;
        }
        match (self.state, self.mode, mode) {
            // YMODEM-g's only answer to block 0 is the request for the data.
            (State::Sent(Block::Name), Mode::Stream, Mode::Stream) => {
                self.answers.hear_ack(cx.now);
                self.asked = Some((mode, cx.now));
            }
            // The first request was only noise or text, and this is the receiver.
            (State::Sent(_), Mode::Stream, _) | (State::Sent(_), Mode::Sum, Mode::Crc)
                if !self.is_proven =>
            {
                self.asked = Some((mode, cx.now));
                self.answers.hear_refusal(cx.now, Refusal::Request);
            }
            (_, _, Mode::Sum) => {}
            _ if mode != self.mode => {}
            // A receiver that made sure of the EOT, and now keeps asking for the next file, has
            // taken it. Without that NAK it may be U-Boot refusing, or a board that has restarted.
            (State::Sent(Block::Eot), ..)
                if self.fate.requests_after_nak > Some(0) && self.offset > 0 && !is_xmodem(cx) =>
            {
                cx.decide(format_args!("take the repeated request after EOT for its ACK"));
                self.answers.hear_ack(cx.now);
                self.asked = Some((mode, cx.now));
            }
            _ => {
                self.fate.requests_after_nak = self.fate.requests_after_nak.map(|_| 1);
                self.answers.hear_refusal(cx.now, Refusal::Request);
            }
        }
    }

    pub(super) fn await_request(
        &mut self,
        cx: &mut SendCx<'_>,
        block: Option<Block>,
        since: Moment,
    ) -> bool {
        let Some((mode, _)) = self.asked.take() else {
            return block == Some(Block::Closing) && Self::await_closing_request(cx, since);
        };
        let mode = match (self.mode, mode) {
            // Streaming XMODEM would put all of a file on the line for one stray letter.
            (Mode::Crc, Mode::Stream) if is_xmodem(cx) => {
                self.mode = Mode::Stream;
                return true;
            }
            _ if !self.is_proven => mode,
            // Block 0 is the same in both modes, so this is the first sign of which one it is.
            (Mode::Stream, Mode::Crc) if block.is_none() && self.passed_no_data(cx) => mode,
            // lrzsz asks with NAK once it has timed out, whatever the mode.
            (chosen, Mode::Sum) if chosen != Mode::Stream => chosen,
            (chosen, _) if chosen == mode => chosen,
            _ => return true,
        };
        self.choose_mode(cx, mode);
        cx.note_progress();
        self.state = block.map_or(State::Filling, State::Ready);
        true
    }

    fn passed_no_data(&self, cx: &SendCx<'_>) -> bool {
        cx.ledger.files() == 1 && self.offset == 0
    }

    pub(super) fn choose_mode(&mut self, cx: &mut SendCx<'_>, mode: Mode) {
        if mode != self.mode || !self.is_proven {
            cx.decide(format_args!("send in {mode:?} mode, as the receiver asks"));
        }
        self.mode = mode;
    }

    /// Many loaders take one file and never ask for the closing block.
    fn await_closing_request(cx: &mut SendCx<'_>, since: Moment) -> bool {
        let due = since.after(cx.longest_wait());
        if cx.now < due {
            wake_at(cx, due);
            return false;
        }
        cx.decide(format_args!("end without the closing block: nobody asks for it"));
        cx.end(Ending::at_once());
        true
    }
}
