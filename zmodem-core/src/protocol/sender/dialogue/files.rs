//! A sender's offers, and how each file ends (8.2).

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
    fn new(terms: Terms) -> Self {
        Self { terms, unwanted: false, checksum: None, checksums: 0 }
    }

    pub fn on_zcrc(&mut self, length: u64) -> Step {
        match &mut self.checksum {
            Some(known) if known.length == length => known.answered = false,
            _ if self.checksums == MAX_FAILURES => {
                return Err(ErrorKind::Protocol.because("it asks for CRCs without end"));
            }
            _ => {
                (self.checksum, self.checksums) = (
                    Some(Checksum { length, read: 0, crc: 0, answered: false }),
                    self.checksums + 1,
                )
            }
        }
        Ok(())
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
        Ok(Some(extension::about(self.terms.tag, FrameType::ZCRC, checksum.crc.into(), 0)))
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
            (self.crc, self.answered) = (u32::MAX, true);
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
                    (self.crc, self.read) = (crc32(self.crc, data), self.read + data.len() as u64);
                    cx.watchdog.progress();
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
                cx.ledger.complete = true;
                self.enter(cx, State::Closing);
                return true;
            }
        };
        let offer = Offer::outgoing(info, lzw, &cx.common.options);
        let reply = cx.common.begin_file(cx.observer, &offer);
        match self.pack(cx.common, &offer) {
            _ if reply == Reply::Skip => cx.conclude(Outcome::Skipped(SkipReason::Caller)),
            Ok(terms) => self.enter(cx, State::Offering(Offering::new(terms))),
            Err(error) => cx.conclude(Outcome::Failed(error)),
        }
        true
    }

    fn pack(&mut self, common: &Common, offer: &Offer<'_>) -> Result<Terms, Error> {
        self.parcel.header = offer.header(self.peer.framing.encoding);
        offer.info.encode_into(&mut self.parcel.data)?;
        let flags = if common.options.escape == Escape::Minimal { RAW_FLOW_CONTROL } else { 0 };
        let proposal = Proposal { tag: self.peer.next_tag(), flags };
        let tag =
            (self.peer.extends && proposal.append(&mut self.parcel.data)).then_some(proposal.tag);
        let terms = Terms::proposed(offer, tag, crc32(0, &self.parcel.data));
        if terms.is_too_large() { Err(ErrorKind::TooLarge.into()) } else { Ok(terms) }
    }

    pub(super) fn on_accepted(&mut self, cx: &mut SendCx<'_>, zrpos: &Header) {
        let State::Offering(Offering { terms, unwanted, .. }) = &self.state else { return };
        let (terms, unwanted) = (terms.granted(zrpos), *unwanted);
        self.peer.pacer.exchanged(self.asked, cx.mark());
        if unwanted || terms.is_too_large() {
            let too_large = Outcome::Failed(ErrorKind::TooLarge.into());
            cx.conclude(if unwanted { Outcome::Skipped(SkipReason::Caller) } else { too_large });
            return self.enter(cx, State::Leaving { tag: terms.tag });
        }
        // Each repeat of the offer may draw a ZRPOS of its own.
        let echoes_until = cx.now.after(if self.repeats > 0 {
            cx.now.since(self.asked.at).min(RESPONSE_TIME)
        } else {
            0
        });
        let stream = Stream::new(cx, &self.peer, terms, zrpos.offset(), echoes_until);
        self.enter(cx, State::Streaming(stream));
    }

    pub(super) fn on_skipped(&mut self, cx: &mut SendCx<'_>, zskip: &Header, may_repeat: bool) {
        let failed = zskip.extension().is_some_and(|extension| extension.extra == SKIP_FAILED);
        cx.conclude(if failed {
            Outcome::Failed(ErrorKind::PeerFile.into())
        } else {
            Outcome::Skipped(SkipReason::Peer)
        });
        self.enter(
            cx,
            if may_repeat && zskip.extension().is_none() { State::Settling } else { State::Idle },
        );
    }

    pub(super) fn on_header_in_file(&mut self, cx: &mut SendCx<'_>, header: &Header) -> Step {
        let State::Streaming(stream) = &mut self.state else { return Ok(()) };
        if extension::is_stale(header, stream.terms.tag) {
            return Ok(());
        }
        // With the extension, the end of a file is always answered in the long form.
        let is_about_file = header.extension().is_some() == stream.terms.tag.is_some();
        match header.kind {
            FrameType::ZACK => stream.on_ack(cx, &mut self.peer, header.offset()),
            FrameType::ZRPOS => stream.on_rewind(cx, &mut self.peer, header.offset())?,
            FrameType::ZNAK => stream.on_nak(cx, &mut self.peer)?,
            FrameType::ZSKIP if is_about_file => {
                stream.abandon(cx, &mut self.peer);
                self.on_skipped(cx, header, true);
            }
            FrameType::ZRINIT if is_about_file => match stream.announced_end() {
                Some(len) => {
                    stream.abandon(cx, &mut self.peer);
                    self.peer.pacer.emptied(cx.mark());
                    cx.conclude_done(len);
                    self.enter(cx, State::Idle);
                }
                // The receiver has lost the file, or never had it. Either way the offer is safe.
                None => {
                    stream.abandon(cx, &mut self.peer);
                    let terms = stream.terms.restarted()?;
                    self.enter(cx, State::Offering(Offering::new(terms)));
                }
            },
            _ => {}
        }
        Ok(())
    }

    pub fn skip(&mut self, cx: &mut SendCx<'_>) {
        match &mut self.state {
            State::Offering(offering) => offering.unwanted = true,
            State::Streaming(stream) if stream.announced_end().is_none() => {
                stream.abandon(cx, &mut self.peer);
                let tag = stream.terms.tag;
                cx.conclude(Outcome::Skipped(SkipReason::Caller));
                self.enter(cx, State::Leaving { tag });
            }
            _ => {}
        }
    }
}
