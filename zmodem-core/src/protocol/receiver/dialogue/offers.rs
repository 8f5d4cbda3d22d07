//! A receiver's side of an offer: asking the caller and the sink, and turning it down (8.2).

use super::*;
use crate::protocol::extension::SKIP_FAILED;

impl Dialogue {
    pub(super) fn on_offer(&mut self, cx: &mut ReceiveCx<'_>, data: &[u8]) -> Step {
        let terms = Terms::of(data, &cx.options);
        let is_repeat = |known: &Terms| known.fingerprint == terms.fingerprint;
        self.failures = 0;
        match &mut self.state {
            State::Waiting if self.answered == Some(terms.fingerprint) => self.say_again(cx),
            State::Receiving(intake) if is_repeat(&intake.terms) => {
                intake.on_repeated_offer(cx, &self.peer)
            }
            State::Comparing(comparison) if is_repeat(&comparison.terms) => {
                if terms.agreement.is_with_our_own() {
                    comparison.ask(cx, &self.peer);
                } else if comparison.can_be_answered(cx, &self.peer) {
                    // A sender that does not know ZCRC offers the file again.
                    return self.compared(cx, Err(NotResumed::Unchecked));
                }
            }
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
            self.peer.note_round_trip(cx.now.since(self.answered_at));
        }
        self.abandon_file(cx);
        cx.note_progress();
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
        let error = ErrorKind::BadFileInfo.because("it is longer than 1024 bytes");
        self.decline(cx, &terms, Outcome::Failed(error))
    }

    /// Passes the offer in `data` to the sink.
    pub(super) fn open(&mut self, cx: &mut ReceiveCx<'_>, data: &[u8]) -> Step {
        let State::Deciding { mut terms, flags, .. } = self.state else { return Ok(()) };
        let answer = terms.ask_sink(cx, data, flags)?;
        self.act_on(cx, terms, answer)
    }

    /// Tells the sink the length that matched, or that none did.
    pub(super) fn compared(
        &mut self,
        cx: &mut ReceiveCx<'_>,
        matched: Result<u64, NotResumed>,
    ) -> Step {
        let State::Comparing(Comparison { mut terms, .. }) = self.state else { return Ok(()) };
        if let (Some(reason), Err(found)) = (&mut cx.ledger.facts.not_resumed, matched) {
            *reason = found;
        }
        let answer = cx.files.compared(matched.ok());
        terms.part_compared = matches!(answer, Ok(Answer::AcceptAt(at)) if matched == Ok(at));
        self.act_on(cx, terms, answer)
    }

    fn act_on(&mut self, cx: &mut ReceiveCx<'_>, terms: Terms, answer: Step<Answer>) -> Step {
        cx.note_progress();
        let start = match answer {
            Err(error) => return self.decline(cx, &terms, Outcome::Failed(error)),
            Ok(Answer::Skip(reason)) => return self.decline(cx, &terms, Outcome::Skipped(reason)),
            Ok(Answer::Compare { length, crc }) => {
                let may_ask =
                    length != 0 && terms.agreement.reaches(length) && cx.dialect().optional_frames;
                self.state = State::Comparing(Comparison::new(terms, length, crc));
                match &mut self.state {
                    State::Comparing(comparison) if may_ask => comparison.ask(cx, &self.peer),
                    _ => return self.compared(cx, Err(NotResumed::Unchecked)),
                }
                return Ok(());
            }
            Ok(Answer::Accept) => 0,
            Ok(Answer::AcceptAt(offset)) => offset,
        };
        cx.ledger.facts.not_resumed.take_if(|_| start != 0);
        if let Some(reason) = cx.ledger.facts.not_resumed {
            cx.decide(format_args!("take the file from its start: {}", reason.text()));
        }
        #[cfg(feature = "full")]
        let terms = self.with_numbered(&cx.options, terms);
        self.state = State::Receiving(Intake::new(terms, start, cx.now));
        match &mut self.state {
            State::Receiving(intake) if terms.agreement.reaches(start) => {
                intake.begin(cx, &self.peer)
            }
            _ => return Err(ErrorKind::TooLarge.into()),
        }
        Ok(())
    }

    /// Ends the file and tells the sender to go on to the next.
    pub(super) fn decline(
        &mut self,
        cx: &mut ReceiveCx<'_>,
        terms: &Terms,
        outcome: Outcome,
    ) -> Step {
        let was_streaming = matches!(self.state, State::Receiving(_));
        let failure = if let Outcome::Failed(error) = outcome { Some(error) } else { None };
        if !cx.dialect().optional_frames {
            // There is no ZSKIP, so the batch cannot go on (4.3.3.1/4).
            let cannot_skip = ErrorKind::Cancelled.because("the physio profile cannot skip");
            return Err(failure.unwrap_or(cannot_skip));
        }
        cx.ledger.facts.not_resumed = None;
        self.leave_file(cx, outcome);
        if let Some(error) = failure.filter(|_| !terms.agreement.tags_answers()) {
            self.hides_failure = true;
            // With no word on what follows, there may be no later chance to tell.
            if cx.ledger.expects_more_files().is_none() && error.kind() == ErrorKind::File {
                return Err(error);
            }
        }
        self.reveal_failure(cx)?;
        cx.note_progress();
        if was_streaming {
            cx.decoder.expect_header();
            cx.outbox.attention(&self.peer.attention);
        }
        let reason = if failure.is_some() { SKIP_FAILED } else { 0 };
        self.say(cx, terms.agreement.header(FrameType::ZSKIP, 0, reason), Some(terms.fingerprint));
        self.skip_in_flight = was_streaming && !terms.agreement.tags_answers();
        self.arm(cx);
        Ok(())
    }

    /// The standard protocol has only ZSKIP to pass over a file that failed, and `sz` takes that
    /// for success. So the batch goes on, but its last file is answered with a cancel.
    pub(super) fn reveal_failure(&self, cx: &mut ReceiveCx<'_>) -> Step {
        let is_due = self.hides_failure && cx.ledger.expects_more_files() == Some(false);
        cx.ledger.failure.filter(|_| is_due).map_or(Ok(()), Err)
    }

    pub fn skip(&mut self, cx: &mut ReceiveCx<'_>) -> Step {
        match self.state {
            #[cfg(feature = "full")]
            State::Numbered(ref mut numbered) => {
                numbered.files.skip(cx, SkipReason::Caller);
                Ok(())
            }
            State::Deciding { terms, .. }
            | State::Comparing(Comparison { terms, .. })
            | State::Receiving(Intake { terms, .. }) => {
                self.decline(cx, &terms, Outcome::Skipped(SkipReason::Caller))
            }
            _ => Ok(()),
        }
    }
}
