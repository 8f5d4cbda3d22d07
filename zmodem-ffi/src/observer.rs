//! Passes a session's events to the caller's observer, and takes its replies.

use core::ffi::{c_int, c_void};
use core::ptr::NonNull;

#[cfg(feature = "std")]
use zmodem_core::Offer;
use zmodem_core::{Error, Event, Observer, Outcome, Reply};

use crate::boundary::UNKNOWN;
use crate::control::Control;
#[cfg(feature = "std")]
use crate::counts::Tally;
use crate::event::*;
use crate::options::zmodem_options;

/// Passes events to `observer`.
pub(crate) struct Events {
    observer: Option<unsafe extern "C" fn(*mut c_void, *mut zmodem_event) -> c_int>,
    user: *mut c_void,
    control: NonNull<Control>,
    #[cfg(feature = "full")]
    never_skips: bool,
    #[cfg(feature = "std")]
    file: Option<KeptOffer>,
    #[cfg(feature = "std")]
    tally: Tally,
}

/// A copy of the open file's offer. Its pointers are set each time that it is shown.
#[cfg(feature = "std")]
struct KeptOffer {
    offer: zmodem_offer,
    info: zmodem_file_info,
    name: [u8; 1024],
}

#[cfg(feature = "std")]
impl KeptOffer {
    fn of(offer: &Offer<'_>) -> Self {
        let mut info = zmodem_file_info::from(&offer.info);
        let mut name = [0; _];
        info.name_size =
            name.iter_mut().zip(offer.info.name).map(|(slot, &byte)| *slot = byte).count();
        Self { offer: show_offer(offer, |shown| zmodem_offer { ..*shown }), info, name }
    }

    fn show(&mut self) -> *const zmodem_offer {
        self.info.name = self.name.as_ptr().cast();
        self.offer.info = &self.info;
        &self.offer
    }
}

impl Events {
    /// `control` must outlive the session.
    pub(crate) unsafe fn new(given: &zmodem_options, control: &Control) -> Result<Self, Error> {
        // SAFETY: the caller's callback, with its own `user`.
        #[cfg(feature = "std")]
        unsafe {
            control.tracer.connect(given.trace, given.user);
        }
        Ok(Self {
            observer: given.observer,
            user: given.user,
            control: control.into(),
            #[cfg(feature = "full")]
            never_skips: given.never_skips != 0,
            #[cfg(feature = "std")]
            file: None,
            // SAFETY: the header's contract.
            #[cfg(feature = "std")]
            tally: unsafe { Tally::new(given.counts) }?,
        })
    }

    fn control(&self) -> &Control {
        // SAFETY: the promise made to `new`.
        unsafe { self.control.as_ref() }
    }

    fn tell(&self, told: &mut zmodem_event, kind: c_int) -> Reply {
        let control = self.control();
        told.kind = kind;
        control.lends_link.set(matches!(kind, ZMODEM_EVENT_COMMAND | ZMODEM_EVENT_TRANSFER_BACK));
        // SAFETY: the caller's callback, with its own `user`.
        let number = self.observer.map_or(0, |observer| unsafe { observer(self.user, told) });
        control.lends_link.set(false);
        let allowed = !(number == ZMODEM_REPLY_LATER && control.blocks.get());
        match reply(number, told.status) {
            Ok(reply) if allowed && !control.misused.get() => reply,
            _ => {
                control.misused.set(true);
                Reply::Cancel
            }
        }
    }

    fn tell_outcome(&mut self, told: &mut zmodem_event, outcome: &Outcome) -> Reply {
        #[cfg(feature = "std")]
        if self.tally.add(outcome).is_err() {
            self.control().misused.set(true);
        }
        #[cfg(feature = "std")]
        let mut message = [0; 512];
        match outcome {
            Outcome::Done => told.outcome = ZMODEM_OUTCOME_DONE,
            Outcome::Skipped(reason) => {
                told.outcome = ZMODEM_OUTCOME_SKIPPED;
                told.skip_reason = *reason as c_int;
            }
            Outcome::Failed(error) => {
                told.outcome = ZMODEM_OUTCOME_FAILED;
                told.error = error.kind().code();
                told.os_error = error.os_error().unwrap_or(0);
                #[cfg(feature = "std")]
                {
                    crate::error::write_line(&mut message, error);
                    told.message = message.as_ptr();
                }
            }
        }
        self.tell(told, ZMODEM_EVENT_FINISHED)
    }
}

impl Observer for Events {
    fn event(&mut self, event: Event<'_>) -> Reply {
        let told = &mut zmodem_event::default();
        if let Event::Message(data) | Event::Command(data) | Event::ZtermMessage(data) = event {
            told.data = data.as_ptr().cast();
            told.size = data.len();
        }
        #[cfg(feature = "std")]
        match (event, &mut self.file) {
            (Event::Offer(offer), file) => *file = Some(KeptOffer::of(offer)),
            (Event::Progress(_) | Event::Finished { .. }, Some(file)) => told.offer = file.show(),
            _ => {}
        }
        let kind = match event {
            Event::Offer(offer) => {
                return show_offer(offer, |offer| {
                    told.offer = offer;
                    self.tell(told, ZMODEM_EVENT_OFFER)
                });
            }
            Event::Progress(progress) => {
                let progress = zmodem_progress::from(progress);
                told.progress = &progress;
                return self.tell(told, ZMODEM_EVENT_PROGRESS);
            }
            Event::Finished {
                outcome,
                bytes,
                stored_as,
                resumed_at,
                not_resumed,
                verified,
                converted,
                ..
            } => {
                told.bytes = bytes;
                told.resumed_at = resumed_at;
                told.not_resumed = not_resumed_number(not_resumed);
                told.verified = verified.into();
                told.converted = converted.into();
                if let Some(path) = stored_as {
                    told.stored_as = path.as_ptr().cast();
                    told.stored_as_size = path.len();
                }
                return self.tell_outcome(told, outcome);
            }
            Event::Message(_) => ZMODEM_EVENT_MESSAGE,
            // Only the full protocol has the rest.
            _ if !cfg!(feature = "full") => return Reply::Continue,
            Event::FreeSpace(bytes) => {
                told.bytes = bytes.unwrap_or(UNKNOWN);
                ZMODEM_EVENT_FREE_SPACE
            }
            Event::CommandDone(status) => {
                told.status = status;
                ZMODEM_EVENT_COMMAND_DONE
            }
            Event::Command(_) => ZMODEM_EVENT_COMMAND,
            Event::TransferBack => ZMODEM_EVENT_TRANSFER_BACK,
            Event::ZtermEntered => ZMODEM_EVENT_ZTERM_ENTERED,
            Event::ZtermMessage(_) => ZMODEM_EVENT_ZTERM_MESSAGE,
            Event::ZtermDelivered => ZMODEM_EVENT_ZTERM_DELIVERED,
            _ => return Reply::Continue,
        };
        self.tell(told, kind)
    }

    #[cfg(feature = "full")]
    fn may_skip_offers(&self) -> bool {
        self.observer.is_some() && !self.never_skips
    }

    #[cfg(feature = "std")]
    fn decision(&mut self, what_and_why: core::fmt::Arguments<'_>) {
        self.control().tracer.decided(what_and_why);
    }
}
