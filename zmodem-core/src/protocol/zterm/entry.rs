//! Entering and leaving the mode (5.1, 5.4).

use super::*;

impl Terminal {
    /// 5.1/2.
    pub(super) fn invite_again(&mut self, cx: &mut TermCx<'_>) {
        cx.hear_peer();
        self.state = State::Starting;
        self.repeat = Repeat::Now;
    }

    /// ZRINIT and ZSINIT ask for escaped control characters with the same flag.
    pub(super) fn obey_escaping(&mut self, header: &Header) {
        if header.flags()[0] & ESCCTL != 0 {
            self.framing.escaper.add_controls(false);
        }
    }

    pub(super) fn request_entry(&mut self, cx: &mut TermCx<'_>, zrinit: &Header) {
        self.obey_escaping(zrinit);
        self.zrinit = *zrinit;
        self.state = State::Entering { declines: 0, is_declined: false };
        let is_callers = self.outgoing == Outgoing::Queued;
        if !is_callers {
            self.text.extend(ENTRY);
        }
        self.begin(cx, FrameType::ZCOMMAND, is_callers);
    }

    pub(super) fn on_entry_request(&mut self, cx: &mut TermCx<'_>, len: usize) {
        cx.hear_peer();
        let request = head(&self.buffer, len);
        if !request.starts_with(ENTRY) {
            cx.decide(format_args!("refuse a command that is not the request for ZTERM mode"));
            return self.answer(FrameType::ZCOMPL);
        }
        self.enter(cx, Some(crc32(0, request)));
        self.accept_frame();
        match head(&self.buffer, len).get(ENTRY.len()..) {
            None | Some([] | [0]) => {}
            Some(first) => drop(cx.tell(Event::ZtermMessage(first))),
        }
    }

    pub(super) fn on_entry_answer(
        &mut self,
        cx: &mut TermCx<'_>,
        header: &Header,
        declines: u8,
    ) -> Step {
        match header.kind {
            FrameType::ZACK => {
                self.enter(cx, None);
                self.on_zack(cx);
            }
            // A host that wants the request again has not declined it.
            FrameType::ZNAK => {
                self.state = State::Entering { declines: 0, is_declined: false };
                self.on_znak(cx);
            }
            // The host's ZACK was damaged, and it has left already.
            FrameType::ZCOMPL if self.has_missed_answer() && header.value() == 0 => {
                self.enter(cx, None);
                self.on_exit(cx);
            }
            // 5.1/5.
            FrameType::ZCOMPL => return Err(ErrorKind::Refused.because("ZTERM mode")),
            FrameType::ZRINIT => {
                self.zrinit = *header;
                self.state = State::Entering { declines, is_declined: true };
                self.repeat_within(cx, DECLINE_WAIT);
            }
            // Our own echo.
            FrameType::ZRQINIT => {}
            _ => self.revert(cx),
        }
        Ok(())
    }

    pub(super) fn enter(&mut self, cx: &mut TermCx<'_>, entry: Option<u32>) {
        self.state = State::Active { entry };
        self.repeat = Repeat::Never;
        cx.note_progress();
        cx.tell(Event::ZtermEntered);
    }

    /// 5.1: any answer but ZACK takes the device back to plain ZMODEM.
    pub(super) fn revert(&mut self, cx: &mut TermCx<'_>) {
        cx.decide(format_args!("go on in plain ZMODEM: the host does not accept ZTERM mode"));
        if let Outgoing::Sent { is_callers: true, .. } = self.outgoing {
            let reason = "the host does not accept ZTERM mode, so the message is not delivered";
            cx.ledger.failure = Some(ErrorKind::Unconfirmed.because(reason));
        }
        cx.end_after_header();
    }

    /// A host does not leave while a message that it refused is due again. So if its answer was
    /// unreadable, it was a ZACK. Otherwise our message has crossed its ZCOMPL.
    pub(super) fn on_exit(&mut self, cx: &mut TermCx<'_>) {
        if self.outgoing != Outgoing::None && !self.has_missed_answer() {
            let reason = "the host left ZTERM mode before it acknowledged the last message";
            cx.ledger.failure = Some(ErrorKind::Unconfirmed.because(reason));
        }
        cx.end_after_header();
    }

    /// When the host can leave without cutting off a message of the device's.
    pub(super) fn leave_at(&self) -> Moment {
        // If our ZNAK was lost, the device's own timer brings the message.
        let repeated = self.refused.map(|(_, at)| at.after(2 * RESPONSE_TIME));
        let is_busy = self.outgoing != Outgoing::None || self.reader.is_in_frame();
        if is_busy { Moment::NEVER } else { repeated.max(self.clear_at()).unwrap_or_default() }
    }
}
