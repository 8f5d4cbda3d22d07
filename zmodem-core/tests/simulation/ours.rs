//! Our own ends. Each claim that they make is checked at the moment they make it.

use std::cell::RefCell;
use std::fmt;
use std::rc::Rc;

use crate::originals::Originals;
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
    /// The length of the transcript at that moment.
    pub moment: usize,
}

impl Claim {
    pub fn is_false_success(&self) -> bool {
        self.outcome == Some(Outcome::Done) && !self.was_stored
    }
}

pub fn start(role: Role, options: &Options, world: &Rc<World>) -> Box<dyn Session> {
    let witness = Witness { role, world: world.clone(), open: None };
    match role {
        Role::Sender => Box::new(Sender::new(options, world.originals.source(), witness)),
        Role::Receiver => {
            Box::new(Receiver::new(options, Converting::new(world.shelf.clone(), options), witness))
        }
    }
}

struct Witness {
    role: Role,
    world: Rc<World>,
    /// The open file's place among the claims.
    open: Option<usize>,
}

impl Witness {
    fn note(&self, text: fmt::Arguments<'_>) {
        self.world.recorder.record(self.role, || Deed::Note(text.to_string()));
    }

    fn begin(&mut self, name: &[u8]) {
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
            moment: 0,
        });
    }

    fn finish(&mut self, outcome: Outcome, verified: bool, resumed_at: u64) {
        let World { originals, shelf, recorder, claims } = &*self.world;
        let claim = &mut claims.borrow_mut()[self.open.take().expect("an outcome with no offer")];
        let is_right = |data: &[u8]| originals.is(&claim.name, data);
        claim.was_stored = shelf.has_whole(&claim.name, is_right);
        claim.was_in_part = shelf.has_part(&claim.name, is_right);
        claim.outcome = Some(outcome);
        claim.verified = verified;
        claim.resumed_at = resumed_at;
        claim.moment = recorder.len();
        match outcome {
            Outcome::Failed(error) => self.note(format_args!("FAILED: {error}")),
            Outcome::Skipped(reason) => self.note(format_args!("SKIPPED: {reason:?}")),
            Outcome::Done if claim.was_stored => self.note(format_args!("DONE")),
            Outcome::Done => match shelf.first_wrong_byte(&claim.name, &originals.now(&claim.name))
            {
                Some(offset) => self.note(format_args!("DONE, BUT WRONG FROM {offset}")),
                None => self.note(format_args!("DONE, BUT NOT STORED")),
            },
        }
    }
}

impl Observer for Witness {
    fn event(&mut self, event: Event<'_>) -> Reply {
        match event {
            Event::Offer(offer) => self.begin(offer.info.name),
            Event::Finished { outcome, verified, resumed_at, .. } => {
                self.finish(*outcome, verified, resumed_at);
            }
            _ => {}
        }
        Reply::Continue
    }

    fn decision(&mut self, what_and_why: fmt::Arguments<'_>) {
        self.note(what_and_why);
    }
}
