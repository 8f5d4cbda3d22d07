//! A receiver's side of an offer: asking the caller and the sink, comparing CRCs, and skipping (8.2).

use super::*;

impl Dialogue {
    pub(super) fn on_offer(&mut self, cx: &mut ReceiveCx<'_>, data: &[u8]) -> Step {
        let terms = Terms::of(data, &cx.options);
        let is_repeat = |known: &Terms| known.fingerprint == terms.fingerprint;
        self.failures = 0;
        match &mut self.state {
            State::Waiting if self.answered == Some(terms.fingerprint) => self.say_again(cx),
            State::Receiving(intake) if is_repeat(&intake.terms) => {
                intake.on_repeated_offer(cx, &self.manner)
            }
            State::Comparing { terms, .. } if is_repeat(terms) && terms.tag.is_some() => {
                self.ask_for_crc(cx)
            }
            // A sender that does not know ZCRC offers the file again.
            State::Comparing { terms, .. } if is_repeat(terms) => return self.compared(cx, None),
            State::Deciding { terms, held, accepted, .. } if is_repeat(terms) => {
                *held = Some(data.len());
                if *accepted {
                    return self.open(cx, data);
                }
            }
            State::AboutToRun(_) | State::Running { .. } => {}
            _ => return self.on_new_offer(cx, data, terms),
        }
        Ok(())
    }

    fn on_new_offer(&mut self, cx: &mut ReceiveCx<'_>, data: &[u8], terms: Terms) -> Step {
        if matches!(self.state, State::Waiting) {
            self.manner.note_round_trip(cx.now.since(self.answered_at));
        }
        self.leave_file(cx, Outcome::Failed(cx.ledger.locate(ErrorKind::Abandoned.into())));
        cx.watchdog.progress();
        cx.timer.clear();
        if data.iter().rposition(|&byte| byte != 0).is_some_and(|last| last >= MAX_INFO) {
            return self.reject_long_offer(cx, head(data, MAX_INFO), terms);
        }
        let flags = self.frame.flags();
        self.state = State::Deciding { terms, flags, held: Some(data.len()), accepted: false };
        let reply = cx.announce(data, flags)?;
        // A skip or a cancel is carried out after this step.
        if matches!(reply, Reply::Later | Reply::Skip | Reply::Cancel) {
            Ok(())
        } else {
            self.open(cx, data)
        }
    }

    pub(super) fn reject_long_offer(
        &mut self,
        cx: &mut ReceiveCx<'_>,
        data: &[u8],
        terms: Terms,
    ) -> Step {
        cx.announce(until_nul(data).0, [0; 4])?;
        self.decline(
            cx,
            &terms,
            Outcome::Failed(ErrorKind::BadFileInfo.because("it is longer than 1024 bytes")),
        )
    }

    /// Passes the offer in `data` to the sink.
    pub(super) fn open(&mut self, cx: &mut ReceiveCx<'_>, data: &[u8]) -> Step {
        let State::Deciding { mut terms, flags, .. } = self.state else { return Ok(()) };
        let answer = Self::ask_sink(cx, &mut terms, data, flags)?;
        self.act_on(cx, terms, answer)
    }

    /// The inner error fails only this file. A frame of its own keeps the offer off a small stack.
    #[inline(never)]
    fn ask_sink(
        cx: &mut ReceiveCx<'_>,
        terms: &mut Terms,
        data: &[u8],
        flags: [u8; 4],
    ) -> Step<Step<Answer>> {
        let offer = Offer::incoming(data, flags, &cx.options);
        (terms.size, terms.sparse) = (offer.info.size.filter(|_| !offer.lzw), offer.sparse);
        terms.packed = FULL && offer.lzw && cx.files.converts();
        let size = offer.info.size.unwrap_or(0);
        if !terms.reaches(size) {
            return Ok(Err(ErrorKind::TooLarge.into()));
        }
        // A resume may need much less than the size, and is held to the limit as it goes.
        cx.check_room(if offer.resume { 0 } else { size })?;
        Ok(cx.files.open(&offer))
    }

    pub(super) fn compared(&mut self, cx: &mut ReceiveCx<'_>, matched: Option<u64>) -> Step {
        let State::Comparing { terms, .. } = self.state else { return Ok(()) };
        let answer = cx.files.compared(matched);
        self.act_on(cx, terms, answer)
    }

    fn act_on(
        &mut self,
        cx: &mut ReceiveCx<'_>,
        terms: Terms,
        answer: Result<Answer, Error>,
    ) -> Step {
        cx.watchdog.progress();
        cx.timer.clear();
        let start = match answer {
            Err(error) => return self.decline(cx, &terms, Outcome::Failed(error)),
            Ok(Answer::Skip(reason)) => return self.decline(cx, &terms, Outcome::Skipped(reason)),
            Ok(Answer::Compare { length, crc }) => {
                let may_ask = length != 0 && terms.reaches(length) && !cx.options.physio();
                self.state = State::Comparing { terms, length, crc, tries: 0 };
                if !may_ask {
                    return self.compared(cx, None);
                }
                self.ask_for_crc(cx);
                return Ok(());
            }
            Ok(Answer::Accept) => 0,
            Ok(Answer::AcceptAt(offset)) => offset,
        };
        self.state = State::Receiving(Intake::new(terms, start, cx.now));
        match &mut self.state {
            State::Receiving(intake) if terms.reaches(start) => intake.begin(cx, &self.manner),
            _ => return Err(ErrorKind::TooLarge.into()),
        }
        Ok(())
    }

    pub(super) fn ask_for_crc(&mut self, cx: &mut ReceiveCx<'_>) {
        let State::Comparing { terms, length, tries, .. } = &mut self.state else { return };
        *tries = tries.saturating_add(1);
        cx.outbox.hex(extension::about(terms.tag, FrameType::ZCRC, *length, 0));
        // The sender has to read that much first: 8 KiB a millisecond is a slow disk.
        let reading = span(*length >> 13).saturating_mul(MILLISECOND);
        cx.watchdog.allow(reading.saturating_mul(COMPARE_TRIES.into()));
        let wait = (self.manner.retry_time() + 2 * SECOND).min(cx.watchdog.longest_wait());
        cx.timer.arm_exactly(wait.saturating_add(reading));
    }

    /// Ends the file and tells the sender to go on to the next.
    pub(super) fn decline(
        &mut self,
        cx: &mut ReceiveCx<'_>,
        terms: &Terms,
        outcome: Outcome,
    ) -> Step {
        let was_streaming = matches!(self.state, State::Receiving(_));
        if cx.options.physio() {
            // There is no ZSKIP, so the batch cannot go on (4.3.3.1/4).
            let error = if let Outcome::Failed(error) = outcome {
                error
            } else {
                ErrorKind::Cancelled.because("the physio profile cannot skip")
            };
            return Err(error);
        }
        self.leave_file(cx, outcome);
        cx.watchdog.progress();
        let reason = if matches!(outcome, Outcome::Failed(_)) { SKIP_FAILED } else { 0 };
        if was_streaming {
            cx.decoder.expect_header();
            cx.outbox.attention(&self.manner.attention);
        }
        self.say(
            cx,
            extension::about(terms.tag, FrameType::ZSKIP, 0, reason),
            Some(terms.fingerprint),
        );
        self.skip_in_flight = was_streaming && terms.tag.is_none();
        self.arm(cx);
        Ok(())
    }

    pub fn skip(&mut self, cx: &mut ReceiveCx<'_>) -> Step {
        match self.state {
            State::Deciding { terms, .. }
            | State::Comparing { terms, .. }
            | State::Receiving(Intake { terms, .. }) => {
                self.decline(cx, &terms, Outcome::Skipped(SkipReason::Caller))
            }
            _ => Ok(()),
        }
    }
}
