//! Sending, repeating and answering messages (5.2, 5.3, 5.5).

use super::*;

impl Terminal {
    pub(super) fn on_message(&mut self, cx: &mut TermCx<'_>, len: usize) {
        if let State::Active { entry } | State::Leaving { entry } = &mut self.state {
            *entry = None;
        }
        self.accept_frame();
        cx.note_progress();
        cx.tell(Event::ZtermMessage(head(&self.buffer, len)));
    }

    pub(super) fn accept_frame(&mut self) {
        if let Some((part, _)) = self.refused.take() {
            self.note_trouble(Trouble::Other);
            if part == Part::Subpacket {
                self.receipts.hear_repeat();
            }
        }
        self.answer(FrameType::ZACK);
    }

    pub(super) fn answer(&mut self, kind: FrameType) {
        self.last_answer = Some(kind);
        self.answers.push(kind.0);
    }

    /// 5.2.2/2. A ZNAK is repeated only once, or two idle ends could trade them for ever.
    fn answer_again(&mut self, cx: &mut TermCx<'_>) {
        if let Some(kind) = self.last_answer {
            cx.decide(format_args!("repeat the last answer: it drew ZNAK"));
            self.answers.push(kind.0);
        }
        if self.last_answer.take_if(|kind| *kind == FrameType::ZNAK).is_some() {
            self.receipts.znak_sent(cx.now);
        }
    }

    pub(super) fn on_zack(&mut self, cx: &mut TermCx<'_>) {
        if self.receipts.hear_zack(cx.now) {
            self.answer_again(cx);
        }
        self.on_delivered(cx);
    }

    pub(super) fn on_znak(&mut self, cx: &mut TermCx<'_>) {
        let is_about_answer = self.receipts.hear_znak(cx.now);
        if let Outgoing::Sent { .. } = self.outgoing {
            self.repeat = Repeat::Now;
        } else if is_about_answer {
            self.answer_again(cx);
        }
    }

    pub(super) fn on_delivered(&mut self, cx: &mut TermCx<'_>) {
        let Outgoing::Sent { is_callers, .. } = self.outgoing else { return };
        self.outgoing = Outgoing::None;
        self.repeat = Repeat::Never;
        cx.note_progress();
        if is_callers {
            cx.tell(Event::ZtermDelivered);
        }
    }

    /// When a new message may leave, if not at once.
    pub(super) fn clear_at(&self) -> Option<Moment> {
        self.receipts.clear_at().map(|due| self.reader.behind_traffic(due))
    }

    /// Makes `text` the frame that is out.
    pub(super) fn begin(&mut self, cx: &mut TermCx<'_>, kind: FrameType, is_callers: bool) {
        debug_assert!(self.short_frame.is_idle());
        self.short_frame.header = Header::new(kind, 0);
        self.short_frame.data = self.text;
        self.outgoing = Outgoing::Sent { is_callers, trouble: Trouble::None };
        self.receipts.begin();
        cx.note_progress();
        self.send_copy();
    }

    fn send_copy(&mut self) {
        self.receipts.copy_begins();
        self.short_frame.send();
        self.repeat = Repeat::AfterSending(RESPONSE_TIME);
    }

    pub(super) fn repeat_within(&mut self, cx: &TermCx<'_>, wait: Span) {
        self.repeat = match self.repeat {
            Repeat::At(due) => Repeat::At(due.min(cx.now.after(wait))),
            Repeat::Now => Repeat::Now,
            Repeat::Never | Repeat::AfterSending(_) => Repeat::AfterSending(wait),
        };
    }

    /// Sends again whatever awaits an answer (4.3.1/2).
    fn ask_again(&mut self, cx: &mut TermCx<'_>) -> Step {
        match self.state {
            State::Unstarted | State::Starting => {
                self.short_frame.say(match self.role {
                    Role::Sender => {
                        Header::with_flags(FrameType::ZRQINIT, [FrameType::ZCOMMAND.0, 0, 0, 0])
                    }
                    Role::Receiver => host_zrinit(&cx.options),
                });
                self.repeat = Repeat::AfterSending(RESPONSE_TIME);
                return Ok(());
            }
            State::Entering { declines, is_declined: true } if declines + 1 == DECLINES => {
                self.revert(cx);
                return Ok(());
            }
            State::Entering { declines, is_declined } => {
                let declines = declines + u8::from(is_declined);
                self.state = State::Entering { declines, is_declined: false };
            }
            State::Active { .. } | State::Leaving { .. } => {}
        }
        debug_assert!(matches!(self.outgoing, Outgoing::Sent { .. }));
        if self.receipts.copies() > MOST_FAILURES {
            return Err(ErrorKind::Stuck.into());
        }
        cx.decide(format_args!("repeat the frame: it has drawn no ZACK"));
        self.note_trouble(Trouble::Other);
        self.send_copy();
        Ok(())
    }

    /// With nothing left to write: does what is due, and returns whether anything was.
    pub(super) fn run_timers(&mut self, cx: &mut TermCx<'_>) -> Step<bool> {
        self.receipts.all_sent(cx.now);
        if let Repeat::AfterSending(wait) = self.repeat {
            self.repeat = Repeat::At(cx.now.after(wait));
        }
        let cut = self.reader.due(&cx.decoder);
        let repeat = match self.repeat {
            Repeat::Now => cx.now,
            Repeat::At(due) => self.reader.behind_traffic(due),
            _ => Moment::NEVER,
        };
        let begin = match self.outgoing {
            Outgoing::Queued if self.is_in_mode() => self.clear_at().unwrap_or_default(),
            _ => Moment::NEVER,
        };
        let leave = match self.state {
            State::Leaving { .. } => self.leave_at(),
            _ => Moment::NEVER,
        };
        if cx.now >= cut {
            let read = self.reader.cut(&mut cx.decoder);
            self.on_read(cx, read)?;
        } else if cx.now >= repeat {
            self.ask_again(cx)?;
        } else if cx.now >= begin {
            self.begin(cx, FrameType::ZDATA, true);
        } else if cx.now >= leave {
            cx.outbox.hex(Header::new(FrameType::ZCOMPL, 0));
            cx.end_after_header();
        } else {
            cx.wake = cut.min(repeat).min(begin).min(leave);
            return Ok(false);
        }
        Ok(true)
    }

    pub(super) fn is_in_mode(&self) -> bool {
        matches!(self.state, State::Active { .. } | State::Leaving { .. })
    }
}
