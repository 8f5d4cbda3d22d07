//! Where the dialogue enters a numbered stream, and takes over again after it.

use super::*;
use crate::protocol::extension::RAW_FLOW_CONTROL;
use crate::protocol::numbered::format::Verdict;
use crate::protocol::receiver::numbered::{Files, Numbered, grant_numbered};

impl Dialogue {
    /// Adds a numbered stream to the terms, if both ends can have one.
    pub(super) fn with_numbered(&mut self, options: &Options, mut terms: Terms) -> Terms {
        if terms.numbered {
            grant_numbered(&mut terms.grant, options, &self.peer.room);
        }
        self.peer.grant = terms.grant;
        terms
    }

    /// Returns whether `header` has been dealt with. If not, the state is no longer `Numbered`.
    pub(super) fn on_header_of_stream(&mut self, cx: &mut ReceiveCx<'_>, header: &Header) -> bool {
        if header.kind == FrameType::ZSEQ {
            self.on_zseq(cx, header.value() as u8);
            return true;
        }
        let State::Numbered(numbered) = &self.state else { return false };
        match (header.kind, numbered.files.open().copied()) {
            // The first file goes on in frames.
            (FrameType::ZDATA | FrameType::ZEOF | FrameType::ZSKIP, Some(open))
                if open.terms.agreement == Agreement::Extended { tag: numbered.tag } =>
            {
                let mut intake = Intake::new(open.terms, open.start, cx.now);
                intake.take_over(open.offset, open.checksum);
                self.state = State::Receiving(intake);
            }
            (
                FrameType::ZDATA
                | FrameType::ZEOF
                | FrameType::ZSKIP
                | FrameType::ZRQINIT
                | FrameType::ZSINIT
                | FrameType::ZFILE
                | FrameType::ZFIN
                | FrameType::ZCOMMAND
                | FrameType::ZSTDERR
                | FrameType::ZFREECNT,
                _,
            ) => self.leave_stream(cx),
            (FrameType::ZABORT | FrameType::ZCAN | FrameType::ZFERR, _) => return false,
            // Our own echo, or one that noise has made.
            _ => return true,
        }
        false
    }

    fn on_zseq(&mut self, cx: &mut ReceiveCx<'_>, tag: u8) {
        let agreement = Agreement::Extended { tag };
        let is_skipped = self.answer.kind == FrameType::ZSKIP && agreement.owns(&self.answer);
        let grant = self.peer.grant;
        let entered = match &self.state {
            _ if grant.room == 0 => None,
            State::Receiving(intake) if intake.terms.agreement == agreement => {
                intake.unused_start().map(|start| Files::storing(tag, intake.terms, start))
            }
            // The files that follow it in the stream are still wanted.
            State::Waiting if is_skipped => Some(Files::skipping(tag)),
            _ => None,
        };
        if let Some(files) = entered {
            self.state = State::Numbered(Numbered::new(tag, grant, files));
            cx.note_answer();
        }
        match &self.state {
            State::Numbered(numbered) if numbered.tag == tag => {
                cx.decoder.keep_flow_control = grant.flags & RAW_FLOW_CONTROL != 0;
            }
            _ => cx.decoder.expect_header(),
        }
    }

    /// The last word becomes what it would be after the stream's last file.
    fn leave_stream(&mut self, cx: &mut ReceiveCx<'_>) {
        let State::Numbered(numbered) = &self.state else { return };
        let stored = numbered.files.stored;
        let is_first = stored.finished == numbered.tag;
        self.answer = match stored.verdict(stored.finished) {
            // The sender may have gone on in frames before it heard.
            Some(Verdict::Skipped) if is_first => {
                Agreement::Extended { tag: stored.finished }.header(FrameType::ZSKIP, 0, 0)
            }
            _ => zrinit(&cx.options, cx.files.converts()),
        };
        self.answered = None;
        self.abandon_file(cx);
    }
}
