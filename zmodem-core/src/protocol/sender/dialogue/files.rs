//! A sender's offers, and the receiver's answers to them (8.2).

use super::*;

/// Bytes checksummed for ZCRC in one call, so that a huge file does not freeze the caller.
const CHECKSUM_SLICE: u64 = 4 << 20;

pub(super) struct Offering {
    pub terms: Terms,
    /// The caller has skipped it, which the receiver can only be told once it has answered.
    pub unwanted: bool,
    checksum: Option<Checksum>,
    checksums: u8,
}

impl Offering {
    pub fn new(terms: Terms) -> Self {
        Self { terms, unwanted: false, checksum: None, checksums: 0 }
    }

    pub fn on_zcrc(&mut self, length: u64) -> Step {
        match &mut self.checksum {
            Some(known) if known.length == length => known.answered = false,
            _ if self.checksums == MAX_FAILURES => {
                return Err(ErrorKind::Protocol.because("it asks for CRCs without end"));
            }
            _ => {
                self.checksum = Some(Checksum { length, read: 0, crc: 0, answered: false });
                self.checksums += 1;
            }
        }
        Ok(())
    }

    /// What becomes of a file that the receiver has accepted on these terms, if it is not to be sent.
    fn reason_to_leave(&self, terms: &Terms) -> Option<Outcome> {
        // To check a resume, lrzsz's `rz` asks for the CRC of all that it has. It then writes over
        // the start of a longer file, and keeps the end.
        let compared = self.checksum.map_or(0, |checksum| checksum.length);
        let has_longer = terms.size.is_some_and(|size| compared > size);
        if self.unwanted {
            Some(Outcome::Skipped(SkipReason::Caller))
        } else if terms.is_too_large() {
            Some(Outcome::Failed(ErrorKind::TooLarge.into()))
        } else if has_longer && !terms.agreement.is_with_our_own() {
            Some(Outcome::Failed(ErrorKind::PeerFile.because("it would resume a longer file")))
        } else {
            None
        }
    }

    /// Works on a ZCRC that is asked for, and returns it once it is ready.
    pub fn answer_zcrc(&mut self, cx: &mut SendCx<'_>) -> Step<Option<Header>> {
        let Some(checksum) = self.checksum.as_mut().filter(|checksum| !checksum.answered) else {
            return Ok(None);
        };
        checksum.advance(cx)?;
        if !checksum.answered {
            return Ok(None);
        }
        cx.arm(RESPONSE_TIME);
        Ok(Some(self.terms.agreement.header(FrameType::ZCRC, checksum.crc.into(), 0)))
    }
}

/// A ZCRC that is being worked out, or has been.
#[derive(Clone, Copy)]
struct Checksum {
    length: u64,
    read: u64,
    crc: u32,
    answered: bool,
}

impl Checksum {
    /// Reads on towards the CRC of the first `length` bytes, or of all if that is 0 (8.2).
    fn advance(&mut self, cx: &mut SendCx<'_>) -> Step {
        if cx.files.reach().is_some() {
            // What cannot be read twice cannot be compared. lsz answers the same for a pipe.
            self.crc = u32::MAX;
            self.answered = true;
            return Ok(());
        }
        let end = if self.length == 0 { u64::MAX } else { self.length };
        let pause_at = self.read.saturating_add(CHECKSUM_SLICE);
        cx.wake = cx.now;
        while self.read < end {
            match cx.files.read(self.read)? {
                _ if self.read >= pause_at => return Ok(()),
                Chunk::Data([]) | Chunk::Later => {
                    cx.wake = cx.now.after(POLL_INTERVAL);
                    return Ok(());
                }
                Chunk::Data(data) => {
                    let data = head(data, usize::try_from(end - self.read).unwrap_or(usize::MAX));
                    self.crc = crc32(self.crc, data);
                    self.read += data.len() as u64;
                    cx.note_progress();
                }
                Chunk::End => break,
            }
        }
        self.answered = true;
        Ok(())
    }
}

impl Dialogue {
    /// Offers the next file, or starts the close.
    pub(super) fn offer_next(&mut self, cx: &mut SendCx<'_>) -> bool {
        let may_compress = cx.options.compress == Compress::Lzw && self.peer.expands_lzw;
        let (info, lzw) = match cx.files.next(may_compress) {
            Next::File(info) => (info, false),
            Next::Lzw(info) => (info, true),
            Next::Failed(name, error) => {
                cx.common.reject_file(cx.observer, name, error);
                return true;
            }
            Next::Later => {
                cx.wake = cx.now.after(POLL_INTERVAL);
                return false;
            }
            Next::End => {
                self.close(cx);
                return true;
            }
        };
        let packed = self.pack(cx.common, cx.observer, info, lzw);
        self.offer(cx, packed);
        true
    }

    pub(super) fn close(&mut self, cx: &mut SendCx<'_>) {
        cx.ledger.complete = true;
        self.enter(cx, State::Closing);
    }

    pub(super) fn offer(&mut self, cx: &mut SendCx<'_>, packed: Result<Terms, Outcome>) {
        match packed {
            Ok(terms) => self.enter(cx, State::Offering(Offering::new(terms))),
            Err(outcome) => cx.conclude(outcome),
        }
    }

    /// Tells the caller of a file and makes its ZFILE frame, or says why it is not to be offered.
    pub(super) fn pack(
        &mut self,
        common: &mut Common,
        observer: &mut dyn Observer,
        info: FileInfo<'_>,
        lzw: bool,
    ) -> Result<Terms, Outcome> {
        let offer = Offer::outgoing(info, lzw, &common.options);
        if common.begin_file(observer, &offer) == Reply::Skip {
            return Err(Outcome::Skipped(SkipReason::Caller));
        }
        common.ledger.facts.converted = offer.text;
        self.short_frame.header = offer.header(self.peer.framing.encoding);
        offer.info.encode_into(&mut self.short_frame.data).map_err(Outcome::Failed)?;
        let flags = if common.options.escape == Escape::Minimal { RAW_FLOW_CONTROL } else { 0 };
        let proposal = Proposal {
            tag: self.peer.next_tag(),
            flags,
            numbered: self.proposes_numbered(&common.options),
        };
        let agreement = match self.peer.extends && proposal.append(&mut self.short_frame.data) {
            true => Agreement::Extended { tag: proposal.tag },
            false => Agreement::Standard,
        };
        if !agreement.reaches(offer.info.size.unwrap_or(0)) {
            return Err(Outcome::Failed(ErrorKind::TooLarge.into()));
        }
        Ok(Terms::proposed(&offer, agreement, crc32(0, &self.short_frame.data)))
    }

    pub(super) fn on_answer_to_offer(&mut self, cx: &mut SendCx<'_>, header: &Header) -> Step {
        let State::Offering(offering) = &mut self.state else { return Ok(()) };
        if offering.terms.agreement.disowns(header) {
            return Ok(());
        }
        if let Some(outcome) = outcomes::refusal(header, &offering.terms) {
            self.peer.pacer.note_exchange(self.asked, cx.mark());
            // Each repeat of the offer may draw an answer of its own.
            self.on_refused(cx, outcome, self.repeats > 0 && header.extension().is_none());
            return Ok(());
        }
        match header.kind {
            FrameType::ZRPOS => self.on_accepted(cx, header),
            FrameType::ZCRC => {
                offering.on_zcrc(header.offset())?;
                cx.note_answer();
            }
            FrameType::ZRINIT => return self.on_extra_zrinit(cx),
            FrameType::ZNAK | FrameType::ZCOMPL => return self.refused(cx),
            _ => {}
        }
        Ok(())
    }

    fn on_accepted(&mut self, cx: &mut SendCx<'_>, zrpos: &Header) {
        let State::Offering(offering) = &self.state else { return };
        let (terms, grant) = offering.terms.granted(zrpos);
        self.peer.pacer.note_exchange(self.asked, cx.mark());
        if let Some(outcome) = offering.reason_to_leave(&terms) {
            cx.conclude(outcome);
            return self.enter(cx, State::Leaving(terms.agreement));
        }
        // HyperTerminal skips a file by asking for its end, and mbzm may ask for more than there is.
        let may_have_it =
            cx.options.resume || offering.checksum.is_some() || terms.agreement.is_with_our_own();
        let asked = zrpos.offset();
        let start = terms.size.map_or(asked, |size| asked.min(size));
        let is_declined =
            asked > start || (asked != 0 && Some(asked) == terms.size && !may_have_it);
        if is_declined {
            cx.decide(format_args!("skip the file: the receiver asks for it from {asked}"));
        } else {
            cx.ledger.facts.not_resumed =
                (cx.options.resume && start == 0).then_some(NotResumed::Declined);
            cx.common.start_progress(cx.observer, start);
            if self.try_numbered(cx, terms, grant, start) {
                return;
            }
        }
        // Each repeat of the offer may draw a ZRPOS of its own.
        let repeating = if self.repeats > 0 { cx.now.since(self.asked.at) } else { 0 };
        let duplicates_until = cx.now.after(repeating.min(RESPONSE_TIME));
        let mut stream = Stream::new(cx, &self.peer, terms, start, duplicates_until);
        if is_declined {
            stream.decline();
        }
        self.enter(cx, State::Streaming(stream));
    }

    /// If the refusal `may_repeat`, the next offer waits, so as not to be struck by it.
    fn on_refused(&mut self, cx: &mut SendCx<'_>, outcome: Outcome, may_repeat: bool) {
        cx.conclude(outcome);
        self.enter(cx, if may_repeat { State::Settling } else { State::Idle });
    }

    pub(super) fn on_header_in_file(&mut self, cx: &mut SendCx<'_>, header: &Header) -> Step {
        let State::Streaming(stream) = &mut self.state else { return Ok(()) };
        let agreement = stream.terms.agreement;
        match header.kind {
            _ if agreement.disowns(header) => {}
            FrameType::ZACK => stream.on_ack(cx, &mut self.peer, header.offset()),
            FrameType::ZRPOS => stream.on_zrpos(cx, &mut self.peer, header.offset())?,
            FrameType::ZNAK => stream.on_nak(cx, &mut self.peer)?,
            // With the extension, the end of a file is always answered in the long form.
            _ if !agreement.owns(header) => {}
            FrameType::ZRINIT => self.on_zrinit_in_file(cx, header)?,
            _ => {
                if let Some(outcome) = outcomes::refusal(header, &stream.terms) {
                    stream.close_frame(cx, &mut self.peer);
                    self.on_refused(cx, outcome, !agreement.tags_answers());
                }
            }
        }
        Ok(())
    }

    pub fn skip(&mut self, cx: &mut SendCx<'_>) {
        match &mut self.state {
            State::Offering(offering) => offering.unwanted = true,
            #[cfg(feature = "full")]
            State::Numbered(numbered) => numbered.skip(),
            State::Streaming(stream) if !stream.has_sent_zeof() => {
                stream.close_frame(cx, &mut self.peer);
                let agreement = stream.terms.agreement;
                cx.conclude(Outcome::Skipped(SkipReason::Caller));
                self.enter(cx, State::Leaving(agreement));
            }
            _ => {}
        }
    }
}
