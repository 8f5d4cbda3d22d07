//! A receiver's side of a command (11.19).

use super::*;

/// ZCOMPL's status for a command that is not run; Physio-Control's "BAD" too (5.1/4).
const REFUSED: i32 = -1;

impl Dialogue {
    /// 11.19. A repeat of the last command gets its answer again, and is not run twice.
    pub(super) fn on_command(&mut self, cx: &mut ReceiveCx<'_>, command: &[u8]) {
        let fingerprint = Some(crc32(self.frame.value(), command));
        match self.state {
            State::Waiting if self.answered == fingerprint => self.say_again(cx),
            _ if !BUILD.commands => {
                self.say(cx, Header::new(FrameType::ZCOMPL, REFUSED as u32), None)
            }
            State::Waiting | State::Unstarted if !cx.options.commands => {
                self.say(cx, Header::new(FrameType::ZCOMPL, REFUSED as u32), fingerprint);
            }
            State::Waiting | State::Unstarted if self.frame.flags()[0] == ZCACK1 => {
                self.say(cx, Header::new(FrameType::ZCOMPL, 0), fingerprint);
                self.state = State::AboutToRun(command.len());
            }
            State::Waiting | State::Unstarted => {
                self.answered = fingerprint;
                self.run(cx, command, false);
            }
            _ => {}
        }
    }

    pub(super) fn run(&mut self, cx: &mut ReceiveCx<'_>, command: &[u8], answered: bool) {
        self.state = State::Running { answered };
        cx.note_answer();
        match cx.tell(Event::Command(command)) {
            Reply::Later => {}
            reply => self.complete(cx, reply, answered),
        }
    }

    pub(super) fn complete(&mut self, cx: &mut ReceiveCx<'_>, reply: Reply, answered: bool) {
        cx.note_progress();
        if answered {
            self.state = State::Waiting;
            return self.arm(cx);
        }
        let status = if let Reply::Status(status) = reply { status } else { REFUSED };
        self.say(cx, Header::new(FrameType::ZCOMPL, status as u32), self.answered);
    }
}
