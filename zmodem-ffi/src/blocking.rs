//! The loop that every blocking call runs over its link.

use core::cell::Cell;
use core::ptr;

use zmodem_core::link::{Link, Pump};
use zmodem_core::{Instant, Session};

use crate::boundary::{bytes, catch};
use crate::codes::{Failure, Fallible, ZMODEM_ERROR_REENTRY};
use crate::control::{Control, deliver_cancels};
use crate::link::{Line, field, zmodem_link};

/// A blocking call, as one nested within it finds it.
struct Call<'a> {
    control: &'a Control,
    /// What a nested call read past its session's end. That is one header, which the peer repeats
    /// if it is lost.
    returned: [Cell<u8>; if cfg!(feature = "full") { 48 } else { 0 }],
    returned_len: Cell<usize>,
}

impl Call<'_> {
    fn give_back(&self, data: &[u8]) {
        for (slot, &byte) in self.returned.iter().skip(self.returned_len.get()).zip(data) {
            slot.set(byte);
            self.returned_len.update(|len| len + 1);
        }
    }

    fn feed_returned(&self, now: Instant, session: &mut dyn Session) {
        for byte in self.returned.iter().take(self.returned_len.take()) {
            session.feed(now, &[byte.get()]);
        }
    }
}

/// Runs `session` to its end.
pub(crate) unsafe fn run(
    link: *mut zmodem_link,
    control: &Control,
    session: &mut dyn Session,
) -> Fallible {
    // SAFETY: the header's contract.
    let link = unsafe { Line::new(link) }?;
    let running = field!(link, private_call);
    // SAFETY: it is set only while that call is on the stack.
    let outer = unsafe { running.get().cast::<Call<'_>>().as_ref() };
    // Only the full protocol has commands, and so nested calls.
    if outer.is_some_and(|outer| !(cfg!(feature = "full") && outer.control.lends_link.get())) {
        return Err(Failure::Code(ZMODEM_ERROR_REENTRY));
    }
    let call = Call { control, returned: [const { Cell::new(0) }; _], returned_len: Cell::new(0) };
    let previous = running.replace(ptr::from_ref(&call).cast());
    let result = catch(|| link.with_stream(|stream| pump(link, stream, &call, outer, session)));
    running.set(previous);
    result
}

fn pump(
    link: Line,
    stream: &mut dyn Link,
    call: &Call<'_>,
    outer: Option<&Call<'_>>,
    session: &mut dyn Session,
) -> Fallible {
    #[cfg(feature = "std")]
    let mut traced;
    #[cfg(feature = "std")]
    let mut pump = Pump::new(if call.control.tracer.is_on() {
        traced = crate::trace::TracedLink::new(stream, &call.control.tracer);
        &mut traced as &mut dyn Link
    } else {
        stream
    });
    #[cfg(not(feature = "std"))]
    let mut pump = Pump::with_buffer(stream, [0; 32]);

    let pending_size = field!(link, pending_size).take();
    let pending = *field!(link, pending);
    // SAFETY: the header's contract.
    let pending = unsafe { bytes(pending, pending_size) }?;
    call.control.blocks.set(true);
    let used = call.control.feed(session, pump.now(), pending);
    let result = loop {
        deliver_cancels(field!(link, private_cancels), session);
        deliver_cancels(&call.control.cancels, session);
        call.feed_returned(pump.now(), session);
        if let Some(result) = pump.step(session) {
            break result;
        }
    };
    for data in [session.leftover(), pending.get(used..).unwrap_or_default(), pump.leftover()] {
        match (outer, field!(link, leftover)) {
            (Some(outer), _) => outer.give_back(data),
            // SAFETY: the caller's callback, with its own `user`.
            (None, Some(leftover)) if !data.is_empty() => unsafe {
                leftover(link.user(), data.as_ptr().cast(), data.len());
            },
            _ => {}
        }
    }
    Ok(call.control.explain(result)?)
}
