//! A header with one subpacket, kept so that it can be sent again.

use super::outbox::{Framing, Outbox};
use crate::bytes::{Bytes, tail};
use crate::wire::{Encoding, FrameEnd, FrameType, Header, MAX_INFO, SubpacketWriter};

enum Stage {
    Idle,
    Due,
    Writing { writer: SubpacketWriter, read: usize },
}

pub struct ShortFrame {
    pub header: Header,
    pub data: Bytes<MAX_INFO>,
    stage: Stage,
    /// A hex header to send, which must not land in the middle of the subpacket.
    aside: Option<Header>,
}

impl ShortFrame {
    pub fn new() -> Self {
        Self {
            header: Header::new(FrameType::ZFILE, 0),
            data: Bytes::new(),
            stage: Stage::Idle,
            aside: None,
        }
    }

    /// Sends the frame, unless it is still going out.
    pub fn send(&mut self) {
        if matches!(self.stage, Stage::Idle) {
            self.stage = Stage::Due;
        }
    }

    /// The frame was answered, so a repeat that has not begun is dropped.
    pub fn withdraw(&mut self) {
        if matches!(self.stage, Stage::Due) {
            self.stage = Stage::Idle;
        }
    }

    pub fn is_idle(&self) -> bool {
        matches!(self.stage, Stage::Idle)
    }

    /// Sends a hex header as soon as no subpacket is open.
    pub fn say(&mut self, header: Header) {
        self.aside = Some(header);
    }

    /// As [`Machine::produce`](super::Machine::produce).
    pub fn produce(
        &mut self,
        framing: &mut Framing,
        outbox: &mut Outbox,
        output: &mut [u8],
    ) -> Option<usize> {
        match &mut self.stage {
            Stage::Writing { writer, read } if *read < self.data.len() => {
                let (taken, written) =
                    writer.write(&mut framing.escaper, tail(&self.data, *read), output);
                *read += taken;
                return Some(written);
            }
            Stage::Writing { writer, .. } => {
                let end = if self.header.kind == FrameType::ZSTDERR {
                    FrameEnd::ZCRCE
                } else {
                    FrameEnd::ZCRCW
                };
                framing.end_subpacket(outbox, *writer, end, None);
                self.stage = Stage::Idle;
            }
            Stage::Due if self.aside.is_none() => {
                // ZSINIT goes in hex, since the escaping that it announces is not yet agreed (8.1).
                let encoding = if self.header.kind == FrameType::ZSINIT {
                    outbox.hex(self.header);
                    Encoding::Hex
                } else {
                    framing.binary(outbox, self.header);
                    framing.encoding
                };
                self.stage = Stage::Writing { writer: SubpacketWriter::new(encoding), read: 0 };
            }
            Stage::Due | Stage::Idle => outbox.hex(self.aside.take()?),
        }
        Some(0)
    }
}
