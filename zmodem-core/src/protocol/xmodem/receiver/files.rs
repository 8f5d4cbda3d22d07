//! Makes files of good blocks, and judges where each ends.

use super::*;

impl BlockReceiver {
    pub(super) fn on_good_block(
        &mut self,
        cx: &mut ReceiveCx<'_>,
        number: u8,
        data: &[u8],
    ) -> Step {
        cx.hear_peer();
        self.note_life();
        let had_eot = core::mem::replace(&mut self.end, End::Unseen) == End::Announced;
        let Stage::Receiving(file) = self.stage else {
            return self.on_first_block(cx, number, data);
        };
        let is_previous = number == file.expected.wrapping_sub(1);
        if is_previous && crc16(0, data) == file.last_crc {
            cx.decide(format_args!("drop a repeat of block {number}"));
            self.acknowledge(cx);
            if !self.has_data() && number == 0 {
                self.request(cx);
            }
            Ok(())
        } else if had_eot && number == 0 && self.is_at_its_size() {
            // The sender gave one EOT, and went on.
            self.close(cx, file)?;
            self.on_first_block(cx, number, data)
        } else if number == file.expected {
            self.store(cx, file, data)
        } else if is_previous {
            Err(ErrorKind::Corrupt.because("a block came again with other data"))
        } else {
            Err(ErrorKind::Corrupt.because("a block is missing"))
        }
    }

    /// The sender is there, and the path carries what it sends.
    fn note_life(&mut self) {
        self.prompts = 0;
        self.has_text = false;
        self.failures = 0;
        self.damaged = Burst::default();
    }

    /// `block` is YMODEM's block 0, or XMODEM's first block of data, or empty for an empty file.
    fn on_first_block(&mut self, cx: &mut ReceiveCx<'_>, number: u8, block: &[u8]) -> Step {
        if number != u8::from(is_xmodem(cx)) {
            return Err(ErrorKind::Protocol.because("one end speaks XMODEM and the other YMODEM"));
        }
        if info(cx, block).first() == Some(&0) {
            self.acknowledge(cx);
            cx.end(Ending::at_once());
            return Ok(());
        }
        self.stage = Stage::Deciding(block.len() as u16);
        self.input = Input::Between;
        self.alarm = Alarm::At(Moment::NEVER);
        match cx.announce(info(cx, block), [0; 4])? {
            // A skip or a cancel is carried out after this step.
            Reply::Skip | Reply::Cancel => Ok(()),
            reply => self.decide(cx, reply, block),
        }
    }

    /// Takes the caller's reply to the offer.
    pub fn decide(&mut self, cx: &mut ReceiveCx<'_>, reply: Reply, buffer: &[u8]) -> Step {
        let (Stage::Deciding(len), false) = (self.stage, reply == Reply::Later) else {
            return Ok(());
        };
        let block = head(buffer, len.into());
        let offer = Offer::incoming(info(cx, block), [0; 4], &cx.options);
        let mut file = File {
            is_stored: false,
            offset: 0,
            size: offer.info.size,
            more_follow: offer.info.files_left.map(|left| left > 1),
            expected: 1,
            last_crc: crc16(0, block),
        };
        let mut answer = Answer::Skip(SkipReason::Caller);
        if reply != Reply::Skip {
            cx.check_room(file.size.unwrap_or(0))?;
            // Dropping a file that cannot be opened would tell the sender that it had arrived.
            answer = cx.files.open(&offer)?;
        }
        if let Answer::Compare { .. } = answer {
            self.stage = Stage::Receiving(File { is_stored: true, ..file });
            answer = cx.files.compared(None)?;
        }
        file.is_stored = !matches!(answer, Answer::Skip(_));
        match answer {
            Answer::Skip(reason) => self.drop_file(cx, reason)?,
            Answer::Accept | Answer::AcceptAt(0) => cx.common.start_progress(cx.observer, 0),
            _ => {
                self.stage = Stage::Receiving(file);
                return Err(ErrorKind::InvalidArgument.because("only ZMODEM can resume"));
            }
        }
        self.stage = Stage::Receiving(file);
        cx.note_progress();
        match block {
            [] => return self.finish_file(cx),
            _ if is_xmodem(cx) => return self.store(cx, file, block),
            _ => self.acknowledge(cx),
        }
        self.request(cx);
        Ok(())
    }

    pub fn skip(&mut self, cx: &mut ReceiveCx<'_>, buffer: &[u8]) -> Step {
        if self.sink_is_open() {
            self.drop_file(cx, SkipReason::Caller)?;
        }
        self.decide(cx, Reply::Skip, buffer)
    }

    /// The sender will take a dropped file for stored. Only a cancel can tell it otherwise, and a
    /// caller who meant ZMODEM, and got here by `fallback`, counts on its being told.
    fn drop_file(&mut self, cx: &mut ReceiveCx<'_>, reason: SkipReason) -> Step {
        if cx.options.strict || cx.options.fallback {
            return Err(ErrorKind::Skipped.because("X/YMODEM can say so only by cancelling"));
        }
        match &mut self.stage {
            Stage::Receiving(file) if file.is_stored => {
                file.is_stored = false;
                cx.close_part(Outcome::Skipped(reason));
            }
            _ => cx.pass_over(Outcome::Skipped(reason)),
        }
        Ok(())
    }

    fn store(&mut self, cx: &mut ReceiveCx<'_>, mut file: File, block: &[u8]) -> Step {
        // Data in an "empty" file: sb sends /proc's files so, and loaders any of unknown size.
        if file.size == Some(0) && block.iter().any(|byte| Some(byte) != block.first()) {
            cx.decide(format_args!("keep the data of a file that was announced as empty"));
            file.size = None;
        }
        // What lies past the size is padding, of which some senders add a whole block.
        let left = file.size.map_or(u64::MAX, |size| size - file.offset);
        let data = head(block, usize::try_from(left).unwrap_or(usize::MAX));
        if file.is_stored && !data.is_empty() {
            cx.store(file.offset, data, data.len() as u64)?;
            if self.mode() != Mode::Stream {
                cx.files.flush()?;
            }
        } else if !data.is_empty() {
            cx.note_progress();
        }
        file.offset += data.len() as u64;
        file.expected = file.expected.wrapping_add(1);
        file.last_crc = crc16(0, block);
        debug_assert!(file.size.is_none_or(|size| file.offset <= size));
        self.stage = Stage::Receiving(file);
        self.acknowledge(cx);
        Ok(())
    }

    pub(super) fn is_at_its_size(&self) -> bool {
        matches!(self.stage, Stage::Receiving(file) if file.size == Some(file.offset))
    }

    pub(super) fn could_be_whole(&self) -> bool {
        let is_unsized = matches!(self.stage, Stage::Receiving(File { size: None, .. }));
        self.is_at_its_size() || (is_unsized && self.has_data())
    }

    pub(super) fn on_eot_byte(&mut self, cx: &mut ReceiveCx<'_>) -> Step {
        if self.is_at_its_size() {
            return self.on_eot(cx);
        }
        // Two in a row are a sender that does not wait; or block 4, whose SOH is damaged.
        if self.input == (Input::AfterEot { text: 0 }) && self.end == End::Unseen {
            self.end = End::Announced;
        }
        let may_be_number = self.end == End::Announced
            && matches!(self.stage, Stage::Receiving(file) if matches!(file.expected, EOT | 5));
        self.read(Input::AfterEot { text: 0 }, if may_be_number { BLOCK_GAP / 2 } else { EOT_GAP });
        Ok(())
    }

    /// An EOT has come that is no part of a block.
    pub(super) fn on_eot(&mut self, cx: &mut ReceiveCx<'_>) -> Step {
        // A YMODEM-g sender takes any request for the answer to its block 0. So after a second one,
        // this may end an empty file whose block 0 was lost.
        if matches!(self.stage, Stage::Asking(_)) && self.mode() == Mode::Stream && self.prompts > 0
        {
            self.stage = Stage::Asking(Batch::Open);
        }
        self.prompts = 0;
        self.has_text = matches!(self.input, Input::AfterEot { text: 1.. });
        let is_confirmed = self.end == End::Announced || self.mode() == Mode::Stream;
        match self.stage {
            // Our ACK was lost.
            Stage::Asking(Batch::AfterFile { .. }) => self.say(cx, &[ACK, self.mode().request()]),
            Stage::Asking(Batch::Open) if !is_xmodem(cx) => self.request(cx),
            _ if self.end == End::Premature && !(self.is_at_its_size() && self.has_data()) => {
                self.count_failure(cx, false)?;
                if self.failures > MOST_IDENTICAL_FAILURES {
                    return Err(ErrorKind::Corrupt.because("its last block is missing"));
                }
                self.say(cx, &[NAK]);
            }
            _ if is_confirmed => return self.finish_file(cx),
            _ => {
                self.end = End::Announced;
                self.say(cx, &[NAK]);
            }
        }
        Ok(())
    }

    pub(super) fn finish_file(&mut self, cx: &mut ReceiveCx<'_>) -> Step {
        let Stage::Receiving(file) = self.stage else {
            debug_assert!(is_xmodem(cx));
            cx.hear_peer();
            return self.on_first_block(cx, 1, &[]);
        };
        self.close(cx, file)?;
        self.say(cx, &[ACK]);
        if is_xmodem(cx) {
            cx.end(Ending::at_once());
        } else {
            self.request(cx);
        }
        Ok(())
    }

    fn close(&mut self, cx: &mut ReceiveCx<'_>, file: File) -> Step {
        if file.is_stored && file.size.is_some_and(|size| file.offset < size) {
            return Err(ErrorKind::Abandoned.because("it ends before its size"));
        }
        self.stage = Stage::Asking(Batch::AfterFile { more: file.more_follow });
        self.end = End::Unseen;
        self.prompts = 0;
        cx.note_progress();
        if file.is_stored { cx.close_whole(file.offset) } else { Ok(()) }
    }
}
