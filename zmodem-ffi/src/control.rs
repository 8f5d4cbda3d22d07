//! What can be said to a session, or about it, while it is inside a call.

use core::cell::Cell;
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

use zmodem_core::{Error, Session};

use crate::boundary::bad_return;

#[derive(Default)]
pub(crate) struct Control {
    pub(crate) cancels: AtomicU32,
    /// A callback that cannot fail returned a value that it may not.
    pub(crate) misused: Cell<bool>,
    /// A blocking call is running it, so nobody could answer later.
    pub(crate) blocks: Cell<bool>,
    /// The event being heard leaves the link free for another session.
    pub(crate) lends_link: Cell<bool>,
}

impl Control {
    /// A session that was cancelled for a bad return says so, not "cancelled".
    pub(crate) fn explain(&self, result: Result<(), Error>) -> Result<(), Error> {
        if self.misused.get() { Err(bad_return()) } else { result }
    }
}

// Loads and stores suffice: a race can only merge two cancels. The smallest processors have no more.

pub(crate) fn request_cancel(cancels: &AtomicU32) {
    cancels.store(cancels.load(Relaxed).min(1) + 1, Relaxed);
}

pub(crate) fn deliver_cancels(cancels: &AtomicU32, session: &mut dyn Session) {
    let count = cancels.load(Relaxed).min(2);
    if count != 0 {
        cancels.store(0, Relaxed);
        (0..count).for_each(|_| session.cancel());
    }
}
