//! A sender's commands and messages (11.19).

use super::*;

/// The wait for ZCOMPL after a transfer back, before the command is repeated.
const LOST_ZCOMPL_WAIT: Span = 500 * MILLISECOND;

impl Dialogue {
    pub fn request_command(
        &mut self,
        common: &Common,
        command: &[u8],
        wait: bool,
    ) -> Result<(), Error> {
        // The other three bytes tell a repeat from a new command; lsz puts its process id there.
        let serial = (common.outbox.total() as u32).wrapping_add(1) & 0xff_ffff;
        let flags = if wait { 0 } else { u32::from(ZCACK1) << 24 };
        self.request(common, Header::new(FrameType::ZCOMMAND, flags | serial), command, &[0])
    }

    pub fn request_message(&mut self, common: &Common, text: &[u8]) -> Result<(), Error> {
        self.request(common, Header::new(FrameType::ZSTDERR, 0), text, &[])
    }

    fn request(
        &mut self,
        common: &Common,
        header: Header,
        text: &[u8],
        end: &[u8],
    ) -> Result<(), Error> {
        if !BUILD.commands {
            return Err(
                ErrorKind::InvalidArgument.because("the small build has no commands or messages")
            );
        }
        if self.pending.is_some() || common.ledger.complete || common.ending.is_some() {
            return Err(ErrorKind::WrongState.because("another is pending, or the batch is over"));
        }
        if text.len() + end.len() > MAX_INFO || has_nul(text) || !common.dialect().optional_frames {
            return Err(ErrorKind::InvalidArgument
                .because("it must fit 1024 bytes, hold no NUL, and not be for physio"));
        }
        let (_, data) = self.pending.insert((header, Bytes::new()));
        data.extend(text);
        data.extend(end);
        Ok(())
    }

    /// Sends the caller's command or message, if there is one.
    pub(super) fn send_pending(&mut self, cx: &mut SendCx<'_>) -> bool {
        let Some((header, data)) = self.pending.take().filter(|_| BUILD.commands) else {
            return false;
        };
        self.short_frame.header = header;
        self.short_frame.data.clear();
        self.short_frame.data.extend(&data);
        match header.kind {
            FrameType::ZCOMMAND => self.enter(cx, State::Commanding { lent: false }),
            _ => self.short_frame.send(),
        }
        true
    }

    pub(super) fn on_command_done(&mut self, cx: &mut SendCx<'_>, status: i32) {
        if status != 0 {
            cx.ledger.failure.get_or_insert(ErrorKind::Refused.into());
        }
        cx.tell(Event::CommandDone(status));
        self.enter(cx, State::Idle);
    }

    /// Takes the link back after a transfer in the other direction.
    pub fn reply(&mut self, cx: &mut SendCx<'_>, reply: Reply) -> bool {
        let State::Commanding { lent: lent @ true } = &mut self.state else { return false };
        if reply != Reply::Later {
            *lent = false;
            // The inner session may have swallowed the ZCOMPL; a repeat draws another.
            cx.note_progress();
            cx.arm_exactly(LOST_ZCOMPL_WAIT);
        }
        true
    }
}
