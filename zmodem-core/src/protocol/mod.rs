//! The state machines, and the parts that they share.
//!
//! A [`Machine`] knows one role of one protocol. The [`Engine`] around it does what is the same
//! for all: it keeps the time, hands out queued bytes, watches for a peer that has stopped, and
//! ends the session cleanly. A machine fails by returning an error; the engine then has it close
//! its file and tell the peer.
//!
//! Numbers in comments are sections of the 1988 specification, or Physio-Control's requirements
//! when they have a slash or four parts.
//!
//! # Words
//!
//! Frames, headers, subpackets and the names that start with Z are the specification's. These are
//! our own:
//!
//! | Word | Meaning |
//! |---|---|
//! | offer | A ZFILE frame |
//! | probe | A subpacket that asks for a ZACK: it ends in ZCRCQ or ZCRCW |
//! | rewind | A sender goes back to an earlier offset; or a sink forgets stored data |
//! | stale | Sent before the other end's last word arrived, and so no answer to it |
//! | confirmed | An offset that both ends are known to agree on |
//! | count | The receiver's sum of subpacket lengths, which is all that tells it the offset |
//! | silence | A wait for the peer that ran out |
//! | progress | A new state, or a new byte stored or confirmed |
//! | clean | A line that has had no error, or none for a long time |
//! | poll | In a numbered stream, an empty subpacket whose number the receiver echoes |
//! | verdict | In a numbered stream, the receiver's word on what became of a file |
//! | window | The most bytes that a sender has on the line |

mod dialect;
mod drain;
mod ending;
mod engine;
mod extension;
mod ledger;
#[cfg(feature = "full")]
mod numbered;
mod offer;
mod outbox;
mod pacing;
mod reading;
mod receiver;
mod sender;
mod short_frame;
mod storing;
mod symptoms;
mod timing;
mod xmodem;
mod zterm;

use core::ops::{Deref, DerefMut};

pub(crate) use engine::Engine;
pub(crate) use receiver::Receiving;
pub(crate) use sender::Sending;
pub(crate) use zterm::Terminal;

use crate::bytes::head;
use crate::error::{Error, ErrorKind};
use crate::event::{Event, Observer, Reply, Signal};
use crate::options::Options;
use crate::time::{Instant, Moment, SECOND, Span};
use crate::wire::{Decoder, Token};
use dialect::{BUILD, Dialect};
use ending::Ending;
use ledger::Ledger;
use outbox::Outbox;
use symptoms::Symptoms;
use timing::{Timer, Watchdog};

/// The result of a step that only a failure of the whole session can stop.
type Step<T = ()> = Result<T, Error>;

/// The wait before a second try, when the answer to the first came without its ZDLE.
const BARE_HEADER_WAIT: Span = SECOND / 2;

/// An end of the line, whichever protocol it speaks.
pub(crate) trait Side {
    /// The source or sink.
    type Files<'a>: ?Sized + 'a;

    /// What to call the other end in an error.
    const PEER: &'static str;

    /// Whether what it reads may be a long, stale stream, which takes time without progress.
    const READS_STREAMS: bool = false;
}

/// One role of one protocol.
pub(crate) trait Machine: Sized {
    type Side: Side;

    /// Uses at least one byte of `input`, and returns how many, even if it fails.
    fn feed(&mut self, cx: &mut Cx<'_, Self::Side>, input: &[u8]) -> (usize, Step);

    /// The timer ran out.
    fn expire(&mut self, cx: &mut Cx<'_, Self::Side>) -> Step;

    /// With the outbox empty: does the next thing, and returns the bytes that it wrote straight to
    /// `output`, or `None` if there is nothing to do.
    fn produce(&mut self, cx: &mut Cx<'_, Self::Side>, output: &mut [u8]) -> Step<Option<usize>>;

    /// Whether it is the caller, not the peer, who is being waited for.
    fn waits_for_caller(&self) -> bool;

    fn skip(&mut self, cx: &mut Cx<'_, Self::Side>) -> Step;

    /// Takes a late answer, or returns `None` if none is awaited.
    fn reply(&mut self, cx: &mut Cx<'_, Self::Side>, reply: Reply) -> Option<Step>;

    /// The session is about to fail with `error`. The machine may know a better cause, or that
    /// this is one of its protocol's proper endings.
    fn reconsider(&mut self, _: &mut Cx<'_, Self::Side>, error: Error) -> Step {
        Err(error)
    }

    /// The session fails: closes the open file, and queues the last words.
    fn abort(&mut self, cx: &mut Cx<'_, Self::Side>, error: &Error);

    /// Room for a subpacket that arrives while the session ends.
    fn buffer(&mut self) -> &mut [u8];
}

/// The state that every machine has.
pub(crate) struct Common {
    options: Options,
    /// The caller's time at its first call.
    origin: Option<Instant>,
    now: Moment,
    decoder: Decoder,
    outbox: Outbox,
    timer: Timer,
    /// When `produce` will have something to do that it has not now.
    wake: Moment,
    watchdog: Watchdog,
    symptoms: Symptoms,
    ledger: Ledger,
    signal: Option<Signal>,
    /// A skip or cancel that the observer asked for, to be carried out between steps.
    wish: Reply,
    ending: Option<Ending>,
    /// A `Terminal` runs the session, which changes its ending.
    at_terminal: bool,
}

/// All that a machine can reach during one call.
pub(crate) struct Cx<'a, S: Side> {
    common: &'a mut Common,
    files: &'a mut S::Files<'a>,
    observer: &'a mut dyn Observer,
}

impl<S: Side> Deref for Cx<'_, S> {
    type Target = Common;

    fn deref(&self) -> &Common {
        self.common
    }
}

impl<S: Side> DerefMut for Cx<'_, S> {
    fn deref_mut(&mut self) -> &mut Common {
        self.common
    }
}

impl<S: Side> Cx<'_, S> {
    fn tell(&mut self, event: Event<'_>) -> Reply {
        self.common.tell(self.observer, event)
    }

    /// Says what was decided and why, for a trace or a log.
    #[inline(always)]
    fn decide(&mut self, what_and_why: core::fmt::Arguments<'_>) {
        if BUILD.explains {
            self.observer.decision(what_and_why);
        }
    }
}

impl Common {
    fn tell(&mut self, observer: &mut dyn Observer, event: Event<'_>) -> Reply {
        self.note_wish(observer.event(event))
    }

    fn note_wish(&mut self, reply: Reply) -> Reply {
        if matches!(reply, Reply::Skip | Reply::Cancel) && self.wish != Reply::Cancel {
            self.wish = reply;
        }
        reply
    }

    /// Reads the next ZMODEM token, and keeps the books on what the line is like.
    fn decode(&mut self, input: &[u8], buffer: &mut [u8]) -> (usize, Step<Option<Token>>) {
        let (used, token) = self.decoder.decode(input, buffer);
        self.symptoms.note(head(input, used), token.as_ref(), self.has_heard_peer());
        if BUILD.explains && self.has_heard_peer() && self.ledger.files() == 0 {
            self.symptoms.quote(head(input, used));
        }
        match self.symptoms.bare_headers() {
            _ if self.has_heard_peer() => {}
            0 if self.symptoms.lacks_program() => self.hasten_failure(),
            0 => {}
            // Noise can take one ZDLE, so it is tried again.
            1 => self.arm_exactly(BARE_HEADER_WAIT),
            _ => self.hasten_failure(),
        }
        match token {
            Some(Token::Header(header)) if !header.kind.has_data() => {}
            Some(Token::Header(_) | Token::Subpacket { .. } | Token::Stray(_)) => {
                self.note_framing()
            }
            _ => {}
        }
        let step = match token {
            Some(Token::Cancel) => Err(ErrorKind::PeerCancelled.into()),
            Some(Token::Header(header)) => {
                // Omen's programs take only variable headers once they have sent one.
                self.outbox.variable |=
                    header.variable && header.payload().len() >= 4 && !header.is_ours();
                self.count_header()
            }
            _ => Ok(()),
        };
        (used, step.map(|()| token))
    }

    #[inline(always)]
    fn dialect(&self) -> &'static Dialect {
        self.options.dialect()
    }

    /// The session has run its course.
    fn end(&mut self, ending: Ending) {
        self.ending = Some(ending);
    }
}
