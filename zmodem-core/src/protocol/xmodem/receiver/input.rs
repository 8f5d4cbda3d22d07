//! Reads bytes into blocks, EOTs and garbage.

use super::*;

impl BlockReceiver {
    pub fn feed(
        &mut self,
        cx: &mut ReceiveCx<'_>,
        input: &[u8],
        buffer: &mut [u8],
    ) -> (usize, Step) {
        let Some(&byte) = input.first() else { return (0, Ok(())) };
        if self.stage == Stage::Unstarted {
            self.start(cx);
        }
        if let Input::Block { len, read, .. } = &mut self.input
            && read < len
        {
            let room = buffer.get_mut(usize::from(*read)..usize::from(*len)).unwrap_or_default();
            let count = room.iter_mut().zip(input).map(|(slot, &byte)| *slot = byte).count();
            *read += count as u16;
            self.burst.extend(head(input, count));
            self.alarm = Alarm::After(BLOCK_GAP);
            return (count, Ok(()));
        }
        self.burst.extend(&[byte]);
        (1, self.on_byte(cx, byte, buffer))
    }

    fn on_byte(&mut self, cx: &mut ReceiveCx<'_>, byte: u8, buffer: &[u8]) -> Step {
        match self.input {
            // Block 24 begins CAN CAN if its SOH is damaged.
            Input::AfterCan { is_second: true } if byte != !CAN => {
                return Err(ErrorKind::PeerCancelled.into());
            }
            Input::AfterCan { is_second: false } if byte == CAN => {
                self.read(Input::AfterCan { is_second: true }, PURGE_GAP);
            }
            Input::Between if byte == CAN => {
                self.read(Input::AfterCan { is_second: false }, BLOCK_GAP);
            }
            // The buffer is taken, and what comes is only a repeat of what is in it.
            _ if self.waits_for_caller() => self.read(Input::Purging, PURGE_GAP),
            Input::Header { len, number: None } => {
                self.read(Input::Header { len, number: Some(byte) }, BLOCK_GAP);
            }
            Input::Header { len, number: Some(number) } => self.on_header(cx, len, number, byte),
            Input::Block { len, number, read, mut check } => {
                check.push(byte);
                self.read(Input::Block { len, number, read, check }, BLOCK_GAP);
                return self.on_check(cx, number, head(buffer, len.into()), check);
            }
            Input::Purging => return self.purge(cx, byte),
            Input::Between | Input::Noise | Input::AfterEot { .. } | Input::AfterCan { .. } => {
                return self.on_first_byte(cx, byte);
            }
        }
        Ok(())
    }

    /// Reads on in this way, until there is so long a `gap`.
    pub(super) fn read(&mut self, input: Input, gap: Span) {
        self.input = input;
        self.alarm = Alarm::After(gap);
    }

    fn purge(&mut self, cx: &mut ReceiveCx<'_>, byte: u8) -> Step {
        // Past the length of any block, text is a log, which may never pause.
        if self.input != Input::Purging || self.burst.len < 2 * LONG || !is_ascii_text(byte) {
            self.read(Input::Purging, PURGE_GAP);
        }
        // A stream has no pause to wait for.
        if self.mode() == Mode::Stream && self.burst.len > 2 * LONG {
            return self.refuse(cx);
        }
        Ok(())
    }

    fn on_first_byte(&mut self, cx: &mut ReceiveCx<'_>, byte: u8) -> Step {
        if let Some(len) = data_len(byte) {
            self.burst = Burst::default();
            self.burst.extend(&[byte]);
            self.burst.wanted = Some(HEADER_LEN + usize::from(len) + self.mode().check_len());
            self.read(Input::Header { len, number: None }, BLOCK_GAP);
            return Ok(());
        }
        if !cx.has_heard_peer() {
            cx.symptoms.note(&[byte], None, false);
        }
        match (self.input, byte) {
            (Input::Noise, _) => self.hear_noise(),
            (_, EOT) => return self.on_eot_byte(cx),
            // On a two-wire line, our own answers come back.
            (_, ACK | NAK) => {}
            // A block's number or its complement has bit 7, so two bytes of ASCII rule a block out.
            (Input::AfterEot { text }, _) if is_ascii_text(byte) || (text >= 2 && byte >= 0x80) => {
                self.input = Input::AfterEot { text: text.saturating_add(1) };
            }
            (Input::Between | Input::AfterCan { .. }, _)
                if is_ascii_text(byte) || (self.has_text && self.end == End::Announced) =>
            {
                self.input = Input::Between;
                self.has_text |= byte.is_ascii_graphic() && byte != self.mode().request();
            }
            _ if matches!(self.stage, Stage::Asking(_)) => self.hear_noise(),
            _ => self.read(Input::Purging, PURGE_GAP),
        }
        Ok(())
    }

    /// Much noise may have been a block, so the batch can no longer end in silence.
    fn hear_noise(&mut self) {
        self.input = Input::Noise;
        self.end = End::Unseen;
        if self.burst.len >= LEAST_BLOCK {
            self.stage = Stage::Asking(Batch::Open);
        }
    }

    fn on_header(&mut self, cx: &mut ReceiveCx<'_>, len: u16, number: u8, complement: u8) {
        let first = u8::from(is_xmodem(cx));
        let is_asking = matches!(self.stage, Stage::Asking(_));
        if is_asking && number != !complement && number != first && complement != !first {
            self.burst.wanted = None;
            return self.read(Input::Noise, PROMPT_INTERVAL.min(cx.longest_wait()));
        }
        if is_asking {
            self.stage = Stage::Asking(Batch::Open);
        }
        if number == !complement {
            self.read(Input::Block { len, number, read: 0, check: Bytes::new() }, BLOCK_GAP);
        } else {
            self.read(Input::Purging, PURGE_GAP);
        }
    }

    fn on_check(
        &mut self,
        cx: &mut ReceiveCx<'_>,
        number: u8,
        data: &[u8],
        check: Bytes<2>,
    ) -> Step {
        let mode = self.mode();
        if check.len() < mode.check_len() {
            Ok(())
        } else if check == mode.check(data) {
            self.checking = Checking::Settled(mode);
            self.on_good_block(cx, number, data)
        } else {
            self.read(Input::Purging, PURGE_GAP);
            Ok(())
        }
    }
}
