//! Our own ends. Each claim that they make is checked at the moment they make it.

use std::cell::{Cell, RefCell};
use std::fmt;
use std::rc::Rc;

use crate::originals::Originals;
use crate::scenario::Caller;
use crate::shelf::Shelf;
use crate::support::*;
use crate::transcript::{Deed, Recorder};

/// Starts the note in the transcript that names a new file.
pub const OFFER: &str = "offer of ";

/// What is true in a session, and what our ends have said of it.
pub struct World {
    pub originals: Originals,
    pub shelf: Shelf,
    pub recorder: Recorder,
    pub claims: RefCell<Vec<Claim>>,
    /// Our receiver's caller has just said "later" to an offer.
    pub is_answer_owed: Cell<bool>,
}

/// What one of our ends said of a file.
pub struct Claim {
    pub by: Role,
    pub name: Vec<u8>,
    /// `None` until it ends.
    pub outcome: Option<Outcome>,
    pub verified: bool,
    pub resumed_at: u64,
    /// At that moment, the file was whole on the shelf with its source's bytes.
    pub was_stored: bool,
    /// At that moment, all of its bytes were in its part.
    pub was_in_part: bool,
    /// If it was called done and is whole but wrong: the first write that made it so.
    pub wrong_write: Option<(u32, Vec<u8>)>,
    /// The length of the transcript at that moment.
    pub moment: usize,
}

impl Claim {
    pub fn is_false_success(&self) -> bool {
        self.outcome == Some(Outcome::Done) && !self.was_stored
    }
}

/// A session, and the memory that was lent to it.
pub struct Ours {
    pub session: Box<dyn Session>,
    /// It is dropped after the session.
    _room: Room,
}

/// Memory that is lent for ever but given back all the same, since millions of sessions need some.
struct Room(*mut [u8]);

impl Drop for Room {
    fn drop(&mut self) {
        // SAFETY: it came from a box, and the session that borrowed it is gone.
        drop(unsafe { Box::from_raw(self.0) });
    }
}

pub fn start(role: Role, options: &Options, caller: Caller, world: &Rc<World>) -> Ours {
    let witness = Witness { role, caller, world: world.clone(), open: None, offers: 0 };
    let room = Room(Box::into_raw(vec![0; caller.room.unwrap_or(0)].into_boxed_slice()));
    macro_rules! with_room {
        ($session:expr) => {{
            #[allow(unused_mut, reason = "the small build takes no room")]
            let mut session = Box::new($session);
            #[cfg(feature = "full")]
            if caller.room.is_some() {
                // SAFETY: only this session gets it, and `Ours` keeps it for as long.
                session.use_room(unsafe { &mut *room.0 }).unwrap();
            }
            session
        }};
    }
    let session: Box<dyn Session> = match role {
        Role::Sender => with_room!(Sender::new(options, world.originals.source(), witness)),
        Role::Receiver => {
            let sink = Converting::new(world.shelf.clone(), options);
            with_room!(Receiver::new(options, sink, witness))
        }
    };
    Ours { session, _room: room }
}

struct Witness {
    role: Role,
    caller: Caller,
    world: Rc<World>,
    offers: u32,
    /// The open file's place among the claims.
    open: Option<usize>,
}

impl Witness {
    fn note(&self, text: fmt::Arguments<'_>) {
        self.world.recorder.record(self.role, || Deed::Note(text.to_string()));
    }

    fn begin(&mut self, name: &[u8]) -> Reply {
        self.note(format_args!("{OFFER}{}", Printable(name)));
        let mut claims = self.world.claims.borrow_mut();
        assert!(self.open.replace(claims.len()).is_none(), "an offer while a file is open");
        claims.push(Claim {
            by: self.role,
            name: name.into(),
            outcome: None,
            verified: false,
            resumed_at: 0,
            was_stored: false,
            was_in_part: false,
            wrong_write: None,
            moment: 0,
        });
        self.offers += 1;
        if self.role == Role::Sender
            || self.caller.hesitates.is_none()
            || self.offers.is_multiple_of(2)
        {
            return Reply::Continue;
        }
        self.world.is_answer_owed.set(true);
        Reply::Later
    }

    fn finish(&mut self, outcome: Outcome, verified: bool, resumed_at: u64) {
        let World { originals, shelf, recorder, claims, .. } = &*self.world;
        let claim = &mut claims.borrow_mut()[self.open.take().expect("an outcome with no offer")];
        let is_right = |data: &[u8]| originals.is(&claim.name, data);
        claim.was_stored = shelf.has_whole(&claim.name, is_right);
        claim.was_in_part = shelf.has_part(&claim.name, is_right);
        claim.outcome = Some(outcome);
        claim.verified = verified;
        claim.resumed_at = resumed_at;
        claim.moment = recorder.len();
        if claim.is_false_success() {
            claim.wrong_write = shelf.first_wrong_write(&claim.name, &originals.now(&claim.name));
        }
        match outcome {
            Outcome::Failed(error) => self.note(format_args!("FAILED: {error}")),
            Outcome::Skipped(reason) => self.note(format_args!("SKIPPED: {reason:?}")),
            Outcome::Done if claim.was_stored => self.note(format_args!("DONE")),
            Outcome::Done => match &claim.wrong_write {
                Some((offset, data)) => {
                    let end = *offset as usize + data.len();
                    self.note(format_args!("DONE, BUT THE WRITE OF {offset}..{end} IS WRONG"));
                }
                None => self.note(format_args!("DONE, BUT NOT STORED")),
            },
        }
    }
}

impl Observer for Witness {
    fn event(&mut self, event: Event<'_>) -> Reply {
        match event {
            Event::Offer(offer) => return self.begin(offer.info.name),
            Event::Finished { outcome, verified, resumed_at, .. } => {
                self.finish(*outcome, verified, resumed_at);
            }
            _ => {}
        }
        Reply::Continue
    }

    fn may_skip_offers(&self) -> bool {
        self.caller.may_skip
    }

    fn decision(&mut self, what_and_why: fmt::Arguments<'_>) {
        self.note(what_and_why);
    }
}
