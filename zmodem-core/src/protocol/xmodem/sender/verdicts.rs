//! What follows a block: a repeat, the next block, or the end.

use super::*;

impl BlockSender {
    pub(super) fn judge(&mut self, cx: &mut SendCx<'_>, block: Block) -> Step<bool> {
        let verdict = self.answers.verdict(cx.now, cx.longest_wait());
        match verdict {
            Verdict::Wait(due) => {
                wake_at(cx, due);
                return Ok(false);
            }
            // The letter that has just come may prove to be a refusal.
            Verdict::Taken
                if matches!(block, Block::Data { .. })
                    && self.answers.is_on_probation()
                    && self.listener.may_have_request() =>
            {
                return Ok(false);
            }
            Verdict::Taken => {
                self.answers.follow(verdict);
                self.is_proven = true;
                self.go_past(cx, block)?;
            }
            _ if block == Block::Closing
                && (verdict == Verdict::Silent || self.answers.copies() >= MOST_CLOSING_COPIES) =>
            {
                cx.decide(format_args!("end without an ACK of the closing block"));
                cx.end(Ending::at_once());
            }
            Verdict::Silent if self.may_be_at_a_shell(block) => return Ok(false),
            Verdict::Refused | Verdict::Pestered | Verdict::Silent => {
                self.repeat(cx, block, verdict)?;
            }
        }
        Ok(true)
    }

    /// Whether text in place of an answer may be a shell's, which would run a repeat, or log out at
    /// EOT. From a receiver that has been taking blocks, it is likelier to be a log line.
    fn may_be_at_a_shell(&self, block: Block) -> bool {
        let Fate { has_text, is_quoted, drew_text, .. } = self.fate;
        let may_be_log = self.is_proven && block != Block::Eot && !is_quoted;
        has_text && (!may_be_log || drew_text >= MOST_COPIES_AMID_TEXT)
    }

    fn repeat(&mut self, cx: &mut SendCx<'_>, block: Block, verdict: Verdict) -> Step {
        self.fate.refusals += u8::from(verdict == Verdict::Refused);
        self.check_refusals(block)?;
        if let Some((mode, _)) = self.asked.take().filter(|_| !self.is_proven) {
            self.choose_mode(cx, mode);
        }
        let reason = match verdict {
            _ if self.answers.was_overruled() => "it drew both ACK and a refusal",
            Verdict::Silent => "nothing answered it",
            Verdict::Pestered => "the receiver keeps asking",
            _ => "it was refused",
        };
        if block == Block::Eot {
            cx.decide(format_args!("repeat EOT: {reason}"));
        } else {
            cx.decide(format_args!("repeat block {}: {reason}", self.number));
            cx.ledger.count_retry();
        }
        self.answers.follow(verdict);
        self.begin_copy(cx, block);
        Ok(())
    }

    fn check_refusals(&self, block: Block) -> Step {
        let suspects = self.suspects();
        let is_suspect = block != Block::Eot && !suspects.is_empty();
        let most = if is_suspect { MOST_SUSPECT_REFUSALS } else { MOST_REFUSALS };
        match block {
            _ if self.fate.refusals < most => Ok(()),
            Block::Eot => Err(ErrorKind::Unconfirmed.because("it refuses the end of the file")),
            Block::Data { is_last: true, .. } if self.answers.was_overruled() => {
                Err(ErrorKind::Unconfirmed.because("the last block got no clear answer"))
            }
            _ if is_suspect => Err(suspects.blame(ErrorKind::AlteredBytes.into())),
            _ => Err(ErrorKind::Stuck.into()),
        }
    }

    /// `known`, and the kinds of byte in the block.
    fn kinds(&self, known: Fragile) -> Fragile {
        known.with(&self.header()).with(&self.data)
    }

    /// The kinds of byte in the block that have never got through.
    pub(super) fn suspects(&self) -> Fragile {
        self.kinds(Fragile::default()).with(&self.mode.check(&self.data)).without(self.passed)
    }

    /// The block is taken, or needs no answer.
    pub(super) fn go_past(&mut self, cx: &mut SendCx<'_>, block: Block) -> Step {
        cx.note_progress();
        match block {
            Block::Name => self.state = State::Unasked { block: None, since: cx.now },
            Block::Data { len, is_last } => {
                self.adapt_length(cx);
                self.offset += u64::from(len);
                cx.report(self.offset, if self.mode == Mode::Stream { 0 } else { self.offset });
                self.state = if is_last { State::Ready(Block::Eot) } else { State::Filling };
            }
            Block::Eot => return self.finish_file(cx),
            Block::Closing => cx.end(Ending::at_once()),
        }
        self.passed = self.kinds(self.passed);
        self.number = self.number.wrapping_add(1);
        Ok(())
    }

    fn adapt_length(&mut self, cx: &mut SendCx<'_>) {
        self.short_blocks_left = self.short_blocks_left.saturating_sub(1);
        if self.fate.refusals >= REPEATED_REFUSALS && !cx.options.fixed_blocks {
            if self.data.len() == LONG {
                cx.decide(format_args!("send short blocks: long ones keep failing"));
            }
            self.short_blocks_left = SHORT_SPELL;
        }
    }

    fn finish_file(&mut self, cx: &mut SendCx<'_>) -> Step {
        debug_assert!(self.size.is_none_or(|size| size == self.offset));
        cx.conclude_done(self.offset);
        self.state = State::Choosing;
        if is_xmodem(cx) {
            cx.end(Ending::at_once());
            return Ok(());
        }
        // A loader that takes one file may cancel in the same breath, which is then no failure.
        self.choose(cx).map(drop)
    }
}
