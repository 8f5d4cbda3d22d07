//! A session's events, kept until Python collects them.

use std::fmt;

use pyo3::prelude::*;
use zmodem_core::{Event, NotResumed, Observer, Outcome, Reply, SkipReason};

use crate::errors::{Cause, cause, hold};
use crate::files::Handover;
use crate::gate::Gate;
use crate::options::{EXISTING, name_of};
use crate::wire::Info;

/// An event's fields, which become a dictionary.
#[derive(IntoPyObject)]
pub enum Fields {
    Offer {
        info: Info,
        text: bool,
        resume: bool,
        existing: Option<&'static str>,
        only_existing: bool,
        lzw: bool,
        sparse: bool,
    },
    Progress {
        sent: u64,
        confirmed: u64,
        size: Option<u64>,
        start: u64,
        file_number: u32,
        batch_files: Option<u32>,
        batch_confirmed: u64,
        batch_size: Option<u64>,
        retries: u32,
    },
    Finished {
        skip_reason: Option<&'static str>,
        error: Option<Cause>,
        bytes: u64,
        stored_as: Option<Vec<u8>>,
        data: Option<Vec<u8>>,
        retries: u32,
        verified: bool,
        resumed_at: u64,
        not_resumed: Option<&'static str>,
        converted: bool,
    },
    Text {
        text: Vec<u8>,
    },
    Bytes {
        bytes: Option<u64>,
    },
    Status {
        status: i32,
    },
}

const SKIP_REASONS: &[(&str, SkipReason)] = &[
    ("caller", SkipReason::Caller),
    ("peer", SkipReason::Peer),
    ("exists", SkipReason::Exists),
    ("identical", SkipReason::Identical),
    ("absent", SkipReason::Absent),
];
const NOT_RESUMED: &[(&str, NotResumed)] = &[
    ("no_part", NotResumed::NoPart),
    ("differs", NotResumed::Differs),
    ("unchecked", NotResumed::Unchecked),
    ("converted", NotResumed::Converted),
    ("declined", NotResumed::Declined),
];

/// An event's name and fields.
pub type Queued = (&'static str, Option<Fields>);

#[derive(Default)]
pub struct Queue {
    pub events: Vec<Queued>,
    /// Python has a callback: it wants progress, and every event at once.
    pub watched: bool,
    /// Python answers the events that take an answer.
    pub answered: bool,
    /// Python may skip a file when it hears of it.
    pub may_skip: bool,
    pub gate: Gate,
    /// The number of the latest file.
    pub files: u32,
    pub retries: u32,
    pub content: Handover,
    /// Called with each decision at once, so that a trace has it in its place among the bytes.
    pub listener: Option<Py<PyAny>>,
}

impl Queue {
    pub fn take(&mut self) -> Vec<Queued> {
        self.gate.set_shut(false);
        std::mem::take(&mut self.events)
    }

    fn describe(&mut self, event: Event<'_>) -> Option<Queued> {
        let text = |text: &[u8]| Some(Fields::Text { text: text.to_vec() });
        Some(match event {
            Event::Offer(offer) => {
                self.files = self.files.wrapping_add(1);
                self.retries = 0;
                self.gate.set_shut(self.may_skip);
                let fields = Fields::Offer {
                    info: Info::from(&offer.info),
                    text: offer.text,
                    resume: offer.resume,
                    existing: offer.existing.and_then(|existing| name_of(EXISTING, &existing)),
                    only_existing: offer.only_existing,
                    lzw: offer.lzw,
                    sparse: offer.sparse,
                };
                ("Offer", Some(fields))
            }
            Event::Progress(progress) => {
                self.retries = progress.retries;
                let fields = self.watched.then_some(Fields::Progress {
                    sent: progress.sent,
                    confirmed: progress.confirmed,
                    size: progress.size,
                    start: progress.start,
                    file_number: progress.file_number,
                    batch_files: progress.batch_files,
                    batch_confirmed: progress.batch_confirmed,
                    batch_size: progress.batch_size,
                    retries: progress.retries,
                })?;
                ("Progress", Some(fields))
            }
            Event::Finished {
                outcome,
                bytes,
                stored_as,
                verified,
                resumed_at,
                not_resumed,
                converted,
                ..
            } => {
                let (skip_reason, error) = match outcome {
                    Outcome::Done => (None, None),
                    Outcome::Skipped(reason) => {
                        (name_of(SKIP_REASONS, reason).or(Some("peer")), None)
                    }
                    Outcome::Failed(error) => (None, Some(cause(error))),
                };
                let fields = Fields::Finished {
                    skip_reason,
                    error,
                    bytes,
                    stored_as: stored_as.map(<[u8]>::to_vec),
                    data: self.content.take(),
                    retries: self.retries,
                    verified,
                    resumed_at,
                    not_resumed: not_resumed.and_then(|why| name_of(NOT_RESUMED, &why)),
                    converted,
                };
                ("Finished", Some(fields))
            }
            Event::Message(message) => ("Message", text(message)),
            Event::FreeSpace(bytes) => ("FreeSpace", Some(Fields::Bytes { bytes })),
            Event::Command(command) => ("Command", text(command)),
            Event::CommandDone(status) => ("CommandDone", Some(Fields::Status { status })),
            Event::TransferBack => ("TransferBack", None),
            Event::ZtermEntered => ("ZtermEntered", None),
            Event::ZtermMessage(message) => ("ZtermMessage", text(message)),
            Event::ZtermDelivered => ("ZtermDelivered", None),
            _ => return None,
        })
    }
}

impl Observer for Queue {
    fn event(&mut self, event: Event<'_>) -> Reply {
        let described = self.describe(event);
        self.events.extend(described);
        if self.answered { Reply::Later } else { Reply::Continue }
    }

    fn may_skip_offers(&self) -> bool {
        self.may_skip
    }

    fn decision(&mut self, what_and_why: fmt::Arguments<'_>) {
        if let Some(listener) = &self.listener {
            let text = what_and_why.to_string();
            Python::attach(|py| listener.call1(py, (text,)).map_or_else(hold, drop));
        }
    }
}
