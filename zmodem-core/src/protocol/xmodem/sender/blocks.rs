//! Makes blocks of files, and writes them.

use super::*;

impl BlockSender {
    pub(super) fn choose(&mut self, cx: &mut SendCx<'_>) -> Step<bool> {
        let is_xmodem = is_xmodem(cx);
        self.data.clear();
        self.number = is_xmodem.into();
        self.offset = 0;
        let info = match cx.files.next(false) {
            Next::File(info) | Next::Lzw(info) => info,
            Next::Failed(name, error) => {
                cx.common.reject_file(cx.observer, name, error);
                return Ok(true);
            }
            Next::Later => {
                wake_at(cx, cx.now.after(POLL_INTERVAL));
                return Ok(false);
            }
            Next::End if is_xmodem => {
                let no_file = ErrorKind::InvalidArgument.because("XMODEM needs a file");
                cx.ledger.complete = cx.ledger.files() > 0 && cx.ledger.failure.is_none();
                return Err(cx.ledger.failure.unwrap_or(no_file));
            }
            Next::End => {
                cx.ledger.complete = true;
                self.pad(SHORT, 0);
                self.state = State::Unasked { block: Some(Block::Closing), since: cx.now };
                return Ok(true);
            }
        };
        let reply = cx.common.begin_file(cx.observer, &info.into());
        if is_xmodem && info.files_left > Some(1) {
            return Err(ErrorKind::InvalidArgument
                .because("XMODEM carries one file; YMODEM carries a batch"));
        }
        self.size = info.size.filter(|_| !is_xmodem);
        match if is_xmodem { Ok(()) } else { info.encode_into(&mut self.data) } {
            _ if reply == Reply::Skip => cx.conclude(Outcome::Skipped(SkipReason::Caller)),
            Err(error) => cx.conclude(Outcome::Failed(error)),
            Ok(()) => {
                self.pad(if self.data.len() > SHORT { LONG } else { SHORT }, 0);
                cx.common.start_progress(cx.observer, 0);
                let block = (!is_xmodem).then_some(Block::Name);
                self.state = State::Unasked { block, since: cx.now };
            }
        }
        Ok(true)
    }

    fn block_len(&self, cx: &SendCx<'_>) -> usize {
        let is_long = match cx.options.subpacket as usize {
            0 => !is_xmodem(cx) && self.mode != Mode::Sum,
            chosen => chosen == LONG,
        };
        if is_long && self.short_blocks_left == 0 { LONG } else { SHORT }
    }

    /// Reads the next block, and one byte beyond it to learn whether it is the last.
    pub(super) fn fill(&mut self, cx: &mut SendCx<'_>) -> Step<bool> {
        let mut block_len = self.block_len(cx);
        self.data.clear();
        let mut is_last = loop {
            match cx.files.read(self.offset + self.data.len() as u64)? {
                Chunk::Data([]) | Chunk::Later => {
                    wake_at(cx, cx.now.after(POLL_INTERVAL));
                    return Ok(false);
                }
                Chunk::Data(_) if self.data.len() == block_len => break false,
                Chunk::Data(data) => self.data.extend(head(data, block_len - self.data.len())),
                Chunk::End => break true,
            }
        };
        self.check_size(is_last)?;
        // Short blocks at the end keep the padding under 128 bytes.
        if self.data.len() <= LONG - SHORT && !cx.options.fixed_blocks {
            is_last &= self.data.len() <= SHORT;
            block_len = SHORT;
            self.data.truncate(SHORT);
        }
        let len = self.data.len() as u16;
        self.pad(block_len, cx.options.padding);
        self.state = State::Ready(if len == 0 { Block::Eot } else { Block::Data { len, is_last } });
        Ok(true)
    }

    /// A receiver keeps just the announced size, and files under /proc announce 0.
    fn check_size(&self, has_ended: bool) -> Step {
        let known = self.offset + self.data.len() as u64 + u64::from(!has_ended);
        match self.size {
            Some(size) if known > size => {
                Err(ErrorKind::File.because("it is longer than was announced"))
            }
            Some(size) if known < size && has_ended => {
                Err(ErrorKind::File.because("it is shorter than was announced"))
            }
            _ => Ok(()),
        }
    }

    fn pad(&mut self, len: usize, padding: u8) {
        (self.data.len()..len).for_each(|_| self.data.push(padding));
    }

    fn stake(&self, block: Block) -> Stake {
        let len = self.data.len() as u16;
        match block {
            Block::Data { is_last: false, .. } => Stake::Data(len),
            Block::Data { is_last: true, .. } => Stake::Last(len),
            Block::Name | Block::Eot | Block::Closing => Stake::Framing,
        }
    }

    pub(super) fn release(&mut self, cx: &mut SendCx<'_>, block: Block) -> bool {
        let stake = self.stake(block);
        let due = self.answers.clear_at(stake, cx.longest_wait());
        if cx.now < due && self.is_answered(block) {
            wake_at(cx, due);
            return false;
        }
        self.answers.begin(stake);
        self.fate = Fate::default();
        self.begin_copy(cx, block);
        true
    }

    fn is_answered(&self, block: Block) -> bool {
        self.mode != Mode::Stream || matches!(block, Block::Name | Block::Eot)
    }

    pub(super) fn begin_copy(&mut self, cx: &mut SendCx<'_>, block: Block) {
        debug_assert!(matches!(self.data.len(), SHORT | LONG));
        let had_text = core::mem::take(&mut self.fate.has_text);
        self.fate.drew_text = self.fate.drew_text.saturating_add(had_text.into());
        self.answers.copy_begins();
        self.state = State::Writing { block, written: 0, check: self.mode.check(&self.data) };
        // The line is taken to run at 2,400 baud or more, unless `pace` says less.
        let on_the_line = self.data.len() as Span * SLOWEST_BYTE / 8;
        let paced = paced_time(cx, self.data.len() * usize::from(self.answers.copies()));
        cx.allow(if block == Block::Eot { 0 } else { on_the_line.max(paced) });
    }

    pub(super) fn header(&self) -> [u8; HEADER_LEN] {
        [if self.data.len() == LONG { STX } else { SOH }, self.number, !self.number]
    }

    pub(super) fn write(
        &mut self,
        cx: &mut SendCx<'_>,
        block: Block,
        written: usize,
        check: Bytes<2>,
        output: &mut [u8],
    ) -> Step<Option<usize>> {
        if cx.now < self.paced_until {
            wake_at(cx, self.paced_until);
            return Ok(None);
        }
        let piece = match cx.options.pace {
            0 => usize::MAX,
            pace => pace.div_ceil(PACED_PIECES) as usize,
        };
        let header = self.header();
        let parts: [&[u8]; 3] = match block {
            Block::Eot => [&[EOT], &[], &[]],
            _ => [&header, &self.data, &check],
        };
        let total: usize = parts.iter().map(|part| part.len()).sum();
        let count = copy_parts(parts, written, piece, output);
        self.paced_until = cx.now.after(paced_time(cx, count));
        self.state = State::Writing { block, written: written + count, check };
        if written + count == total {
            self.state = State::Sent(block);
            if self.is_answered(block) {
                self.listener.forget_request();
                self.answers.copy_sent(cx.now);
            } else {
                self.go_past(cx, block)?;
            }
        }
        Ok(Some(count))
    }
}

/// Copies at most `most` bytes of `parts`, from `skipped` on, and returns how many.
fn copy_parts(parts: [&[u8]; 3], mut skipped: usize, most: usize, output: &mut [u8]) -> usize {
    let mut count = 0;
    for part in parts {
        let rest = head(tail(part, skipped), most - count);
        count += output.iter_mut().skip(count).zip(rest).map(|(slot, &byte)| *slot = byte).count();
        skipped = skipped.saturating_sub(part.len());
    }
    count
}
