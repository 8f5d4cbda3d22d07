//! How a file ends at a ZMODEM sender. This is the one place that calls it done.
//!
//! *Done* needs two things: the source ended of its own accord, or no ZEOF would have gone out; and
//! the receiver accepted the end of this very file. Its ZRINIT says so, but a receiver that has
//! died and been started again says the same. So the ZRINIT counts only with more:
//!
//! | The receiver | What else is needed |
//! |---|---|
//! | Has the extension | The ZRINIT carries the file's tag, and follows a right checksum |
//! | Answers ZCRCW, as the specification demands, or at least ZCRCQ | It acknowledged the last byte before ZEOF |
//! | Never does, as HyperTerminal's document has it | It ignores the ZCRCW of a ZSINIT too, so it is not a new receiver that missed the data |
//! | Follows the physio profile | Nothing: its document has no more |

use super::*;
use crate::protocol::extension::{PART_COMPARED, SKIP_FAILED};
use crate::protocol::sender::stream::Evidence;

/// Times that a file is offered again to a receiver that has started anew.
const MOST_RESTARTS: u8 = 3;

/// The test is repeated, since a lost answer would pass it.
pub(super) const TEST_REPEATS: u8 = 2;

// HyperTerminal's own frame types.
const ZMDM_VIRUS: FrameType = FrameType(0x16);
const ZMDM_REFUSE: FrameType = FrameType(0x17);
const ZMDM_OLDER: FrameType = FrameType(0x18);
const ZMDM_INUSE: FrameType = FrameType(0x19);

/// The outcome, if `header` turns down the file that has these terms.
pub(super) fn refusal(header: &Header, terms: &Terms) -> Option<Outcome> {
    let failed = |error| Some(Outcome::Failed(error));
    match header.kind {
        // It skips what is probably the part that its forerunner left.
        FrameType::ZSKIP if terms.restarts != 0 => {
            failed(ErrorKind::Abandoned.because("the receiver started again, and skipped it"))
        }
        FrameType::ZSKIP if header.extension().is_some_and(|long| long.extra == SKIP_FAILED) => {
            failed(ErrorKind::PeerFile.into())
        }
        FrameType::ZSKIP | ZMDM_REFUSE | ZMDM_OLDER => Some(Outcome::Skipped(SkipReason::Peer)),
        ZMDM_VIRUS => failed(ErrorKind::PeerFile.because("it reports a virus")),
        ZMDM_INUSE => failed(ErrorKind::PeerFile.because("its file is in use")),
        _ => None,
    }
}

impl Dialogue {
    pub(super) fn on_zrinit_in_file(&mut self, cx: &mut SendCx<'_>, zrinit: &Header) -> Step {
        let State::Streaming(stream) = &mut self.state else { return Ok(()) };
        stream.close_frame(cx, &mut self.peer);
        let evidence = stream.evidence();
        if evidence == Evidence::None {
            let terms = stream.terms;
            return self.offer_again(cx, terms);
        }
        self.peer.pacer.note_empty_line(cx.mark());
        match evidence {
            Evidence::None | Evidence::Declined => cx.conclude(Outcome::Skipped(SkipReason::Peer)),
            Evidence::AfterZeof { len }
                if cx.dialect().confirms_end && self.peer.zcrcw != Zcrcw::Ignored =>
            {
                cx.decide(format_args!("test the receiver with ZSINIT: it acknowledged no data"));
                self.pack_zsinit(&cx.options);
                self.enter(cx, State::Testing { len });
                return Ok(());
            }
            Evidence::AfterZeof { len } | Evidence::Acknowledged { len } => cx.conclude_done(len),
            Evidence::Checksum { len } => {
                let compared = zrinit.extension().is_some_and(|long| long.extra == PART_COMPARED);
                cx.ledger.facts.verified = stream.is_from_the_start() || compared;
                cx.conclude_done(len);
            }
        }
        self.enter(cx, State::Idle);
        Ok(())
    }

    /// The receiver has lost the file, or never had it. Either way the offer is safe.
    fn offer_again(&mut self, cx: &mut SendCx<'_>, terms: Terms) -> Step {
        if terms.restarts == MOST_RESTARTS {
            return Err(ErrorKind::Abandoned.into());
        }
        cx.decide(format_args!("offer the file again: the receiver has started anew"));
        let terms = Terms { restarts: terms.restarts + 1, ..terms };
        self.enter(cx, State::Offering(Offering::new(terms)));
        Ok(())
    }

    /// The test's ZSINIT has had an answer or, with `None`, none.
    pub(super) fn on_tested(&mut self, cx: &mut SendCx<'_>, len: u64, answer: Option<&Header>) {
        if answer.is_none() && !cx.symptoms.noisy {
            self.peer.zcrcw = Zcrcw::Ignored;
            cx.conclude_done(len);
        } else {
            let why = "the receiver acknowledged none of it, and may have started again";
            cx.conclude(Outcome::Failed(ErrorKind::Unconfirmed.because(why)));
        }
        self.enter(cx, State::Idle);
    }
}
