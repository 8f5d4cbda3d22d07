//! What can be said to a session, or about it, while it is inside a call.

use core::cell::Cell;
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

use zmodem_core::{Error, Instant, Session};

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
    #[cfg(feature = "std")]
    pub(crate) tracer: crate::trace::Tracer,
}

impl Control {
    /// A session that was cancelled for a bad return says so, not "cancelled".
    pub(crate) fn explain(&self, result: Result<(), Error>) -> Result<(), Error> {
        if self.misused.get() { Err(bad_return()) } else { result }
    }

    /// Feeds bytes that no link has read, and so has not traced.
    #[inline]
    pub(crate) fn feed(&self, session: &mut dyn Session, now: Instant, input: &[u8]) -> usize {
        // They are recorded first, so that a decision follows its cause.
        #[cfg(feature = "std")]
        {
            self.tracer.set_time(now);
            self.tracer.received(input);
        }
        session.feed(now, input)
    }

    /// Takes bytes that no link will write, and so will not trace.
    #[inline]
    pub(crate) fn take_output(
        &self,
        session: &mut dyn Session,
        now: Instant,
        output: &mut [u8],
    ) -> usize {
        #[cfg(feature = "std")]
        self.tracer.set_time(now);
        let count = session.take_output(now, output);
        #[cfg(feature = "std")]
        self.tracer.sent(&output[..count]);
        count
    }
}

// Loads and stores suffice: a race can only merge two cancels. The smallest processors have no more.

pub(crate) fn request_cancel(cancels: &AtomicU32) {
    cancels.store(cancels.load(Relaxed).min(1) + 1, Relaxed);
}

pub(crate) fn take_cancels(cancels: &AtomicU32) -> u32 {
    let count = cancels.load(Relaxed).min(2);
    if count != 0 {
        cancels.store(0, Relaxed);
    }
    count
}

pub(crate) fn deliver_cancels(cancels: &AtomicU32, session: &mut dyn Session) {
    (0..take_cancels(cancels)).for_each(|_| session.cancel());
}
