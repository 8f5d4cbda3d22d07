//! A sender of a numbered stream: which files go into it, and when it ends.
//!
//! The stream begins with a file that was offered and accepted as usual. Small files then follow
//! at once, without an answer to their offers. Anything else ends it, and is left to the dialogue
//! as a [`Sequel`] once every file in the stream has its verdict.

mod batch;
mod flight;
mod outflow;
mod packing;

use super::SendCx;
use super::peer::Peer;
use super::stream::{IDLE_INTERVAL, Terms};
use crate::bytes::{Bytes, head};
use crate::error::{Error, ErrorKind};
use crate::event::{Outcome, Reply};
use crate::protocol::Step;
use crate::protocol::extension::Grant;
use crate::protocol::numbered::format::{LONGEST_OFFER, RECORD_HEAD, Record, Stored, end_record};
use crate::protocol::numbered::{DEFLATE, OFFERS_AHEAD};
use crate::protocol::timing::{POLL_INTERVAL, RESPONSE_TIME};
use crate::store::{Chunk, Next, Offer, SkipReason};
use crate::time::{Moment, SECOND, Span};
use crate::wire::{Encoding, FileInfo, FrameType, Header, MAX_INFO, crc32};
use batch::{Batch, Entry, Extent};
use outflow::Outflow;
use packing::Packer;

/// A larger file waits for the answer to its offer, which costs it little, and may save it all.
const SMALL_FILE: u64 = 64 << 10;
/// Bytes a second from which it is processors, and not the line, that set the speed.
const PIPE_RATE: u64 = 32 << 20;
/// On a line that has lost nothing, a late answer is more likely a slow disk.
const SLOW_DISK: Span = SECOND;

/// What is to follow the stream.
#[allow(clippy::large_enum_variant, reason = "there is no heap")]
pub enum Sequel {
    /// Whatever the caller has next.
    Idle,
    /// The source has no more files.
    Close,
    /// The file that the source has open, with this information.
    Offer(Bytes<MAX_INFO>),
    /// The file with this name, which cannot be offered.
    Reject(Bytes<MAX_INFO>, Error),
    /// The rest of the first file, in ZDATA frames: they cost less processor time, and need no room.
    Frames { offset: u64, checksum: u32 },
}

/// What the source is to do next.
#[allow(clippy::large_enum_variant, reason = "there is no heap")]
enum Feed {
    /// Give more of the batch's last file. It `is_first` if it was offered as usual.
    Data {
        size: Option<u64>,
        checksum: u32,
        is_first: bool,
    },
    /// The caller has skipped that file, which the stream has yet to say.
    Skip,
    /// That file cannot be read. The session fails once the files before it have their verdicts.
    Broken(Error),
    NextFile,
    Nothing(Sequel),
}

pub struct Numbered {
    /// The first file's terms, and where it started.
    pub terms: Terms,
    pub start: u64,
    takes_offers: bool,
    feed: Feed,
    /// The source had nothing at the last try.
    is_starved: bool,
    batch: Batch,
    packer: Packer,
    outflow: Outflow,
}

impl Peer {
    /// Whether `left` more bytes of a file go better in ZDATA frames.
    pub(super) fn prefers_frames(&self, left: Option<u64>) -> bool {
        self.flow.exceeds(PIPE_RATE) && self.suits_frames(left)
    }

    fn suits_frames(&self, left: Option<u64>) -> bool {
        self.flow.is_clean() && self.pacer.is_clean() && left.is_none_or(|left| left > SMALL_FILE)
    }
}

/// Filling the stream.
impl Numbered {
    pub fn new(
        cx: &SendCx<'_>,
        peer: &Peer,
        tag: u8,
        terms: Terms,
        grant: Grant,
        start: u64,
    ) -> Self {
        let may_deflate = cx.options.deflate && peer.room.may_allocate();
        Self {
            terms,
            start,
            takes_offers: grant.flags & OFFERS_AHEAD != 0 && cx.options.allows_offers_ahead(),
            feed: Feed::Data { size: terms.size, checksum: terms.fingerprint, is_first: true },
            is_starved: false,
            batch: Batch::new(tag, start),
            packer: Packer::new(may_deflate && grant.flags & DEFLATE != 0),
            outflow: Outflow::new(tag, grant, terms.raw_flow_control),
        }
    }

    pub fn is_starved(&self) -> bool {
        self.is_starved
    }

    /// Writes one more record, and returns whether anything changed. If the caller `has_request`, a
    /// command or a message, no more files are opened.
    fn fill(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer, has_request: bool) -> Step<bool> {
        self.outflow.release(self.batch.oldest_offer());
        match self.feed {
            Feed::NextFile if has_request || !self.takes_offers || !self.batch.is_all_wanted => {
                self.feed = Feed::Nothing(Sequel::Idle);
            }
            _ if self.outflow.free(peer) < LONGEST_OFFER => return Ok(false),
            Feed::Data { .. } => match self.read(cx, peer) {
                Ok(acted) => return Ok(acted),
                Err(error) => self.feed = Feed::Broken(error),
            },
            Feed::Skip => {
                self.outflow.append(peer, Record::Skip, &[]);
                self.feed = Feed::NextFile;
            }
            Feed::NextFile => return Ok(self.open_next(cx, peer)),
            Feed::Broken(_) | Feed::Nothing(_) => return Ok(false),
        }
        Ok(true)
    }

    fn read(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer) -> Step<bool> {
        let (Feed::Data { size, checksum, is_first }, Some(file)) =
            (&mut self.feed, self.batch.last())
        else {
            return Ok(false);
        };
        let left = size.map(|size| size.saturating_sub(file.offset));
        let lacks_room = self.outflow.lacks_room(peer) && !self.packer.is_deflating();
        if *is_first && (peer.flow.exceeds(PIPE_RATE) || lacks_room) && peer.suits_frames(left) {
            cx.decide(format_args!("go on in ZDATA frames: the line is fast and clean"));
            self.feed = Feed::Nothing(Sequel::Frames { offset: file.offset, checksum: *checksum });
            self.is_starved = false;
            return Ok(true);
        }
        let chunk = cx.files.read(file.offset);
        self.is_starved = matches!(chunk, Ok(Chunk::Data([]) | Chunk::Later));
        match chunk? {
            Chunk::Data([]) | Chunk::Later => return Ok(false),
            Chunk::Data(data) => {
                let (len, objection) =
                    self.packer.pack(&mut self.outflow, peer, data, cx.common.now);
                *checksum = crc32(*checksum, head(data, len));
                file.offset += len as u64;
                self.packer.explain(cx, objection);
            }
            Chunk::End => {
                cx.check_source_end(*size, file.offset)?;
                if *is_first && size.is_none() && file.offset == self.start && self.start != 0 {
                    // Only a byte before the offset shows that the file reaches it.
                    let reaches = cx.files.read(self.start - 1)? != Chunk::End;
                    cx.check_source_end(Some(self.start), if reaches { self.start } else { 0 })?;
                }
                self.outflow.append(peer, Record::End, &end_record(file.offset, *checksum));
                file.extent = Extent::Whole;
                self.feed = Feed::NextFile;
            }
        }
        Ok(true)
    }

    /// Returns whether anything changed.
    fn open_next(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer) -> bool {
        // A caller who may skip a file must hear of it before it is sent, and so after the last.
        if self.batch.is_full() || (!self.batch.is_empty() && cx.observer.may_skip_offers()) {
            return false;
        }
        self.batch.close_source(cx);
        let mut info = Bytes::new();
        let sequel = match cx.files.next(false) {
            Next::File(file) | Next::Lzw(file) => match file.encode_into(&mut info) {
                Ok(()) if file.size.is_some_and(|size| size <= SMALL_FILE) => {
                    self.offer(cx, peer, &info);
                    return true;
                }
                Ok(()) => Sequel::Offer(info),
                Err(error) => {
                    info.clear();
                    info.extend(file.name);
                    cx.files.close();
                    Sequel::Reject(info, error)
                }
            },
            Next::Failed(name, error) => {
                info.extend(name);
                Sequel::Reject(info, error)
            }
            Next::Later if !self.batch.is_empty() => return false,
            Next::Later => Sequel::Idle,
            Next::End => Sequel::Close,
        };
        self.feed = Feed::Nothing(sequel);
        true
    }

    fn offer(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer, info: &[u8]) {
        let is_ahead = !self.batch.is_empty();
        if !is_ahead {
            if batch::announce(cx, info) == Reply::Skip {
                return cx.conclude(Outcome::Skipped(SkipReason::Caller));
            }
            cx.common.start_progress(cx.observer, 0);
        }
        let offer = Offer::outgoing(FileInfo::parse(info), false, &cx.options);
        let mut record = Bytes::<LONGEST_OFFER>::new();
        record.extend(&offer.header(Encoding::Bin32).flags());
        // The offer's own information, which for text has less in its mode.
        let mut info = Bytes::new();
        let encoded = offer.info.encode_into(&mut info);
        debug_assert!(encoded.is_ok());
        record.extend(&info);
        let place = (self.outflow.end() + RECORD_HEAD as u64, record.len() as u16);
        self.outflow.append(peer, Record::Offer, &record);
        self.batch.push(Entry {
            offer: is_ahead.then_some(place),
            offset: 0,
            extent: Extent::Part,
        });
        self.feed =
            Feed::Data { size: offer.info.size, checksum: crc32(0, &record), is_first: false };
        peer.next_tag();
    }

    pub fn skip(&mut self) {
        let is_being_read =
            matches!(self.feed, Feed::Data { .. } | Feed::Nothing(Sequel::Frames { .. }));
        if let (true, 1, Some(file)) = (is_being_read, self.batch.len(), self.batch.last()) {
            file.extent = Extent::Cut;
            self.feed = Feed::Skip;
            self.is_starved = false;
        }
    }
}

/// Running it.
impl Numbered {
    /// As [`Machine::produce`](crate::protocol::Machine::produce).
    pub fn produce(
        &mut self,
        cx: &mut SendCx<'_>,
        peer: &mut Peer,
        has_request: bool,
        output: &mut [u8],
    ) -> Step<Option<usize>> {
        let mut wake = self.packer.note_call(cx.now);
        let before = cx.outbox.total();
        let written = match self.outflow.write(cx, peer, output) {
            Some(written) => written,
            None if cx.now < peer.throttle.held_until() => {
                cx.wake = wake.min(peer.throttle.held_until());
                return Ok(None);
            }
            None if self.act(cx, peer, has_request)? => 0,
            None => {
                if self.is_starved || matches!(self.feed, Feed::NextFile) {
                    wake = wake.min(cx.now.after(POLL_INTERVAL));
                }
                cx.wake = wake;
                self.await_answer(cx, peer);
                return Ok(None);
            }
        };
        let queued = (cx.outbox.total() - before) as usize;
        peer.throttle.keep_pace(cx.now, cx.options.pace, written + queued);
        Ok(Some(written))
    }

    /// Returns whether there was anything to do.
    fn act(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer, has_request: bool) -> Step<bool> {
        if let (Feed::Broken(error), ..=1) = (&self.feed, self.batch.len()) {
            return Err(*error);
        }
        if self.outflow.needs_poll {
            self.outflow.poll_afresh(cx, peer);
            return Ok(true);
        }
        let is_running_low = self.outflow.unsent() < self.outflow.subpacket_len(cx, peer) as u64;
        if (is_running_low || self.batch.is_empty()) && self.fill(cx, peer, has_request)? {
            return Ok(true);
        }
        if self.batch.is_empty() || !self.outflow.has_data() {
            return Ok(self.outflow.close_frame(cx, peer));
        }
        let sends = self.outflow.is_window_open(peer);
        if sends {
            self.outflow.begin_subpacket(cx, peer);
            let wait = self.outflow.answer_time(cx, peer);
            cx.allow(wait);
            self.report(cx);
        }
        Ok(sends)
    }

    fn report(&self, cx: &mut SendCx<'_>) {
        self.batch.report(cx, self.packer.file_bytes_in(self.outflow.unsent()));
    }

    fn await_answer(&self, cx: &mut SendCx<'_>, peer: &Peer) {
        if cx.is_armed() {
            return;
        }
        if self.is_starved && self.outflow.is_at_rest() {
            let interval = IDLE_INTERVAL.min(cx.longest_wait());
            return cx.arm_exactly(interval);
        }
        let wait = self.outflow.answer_time(cx, peer);
        if cx.silences() == 0 {
            cx.allow(wait);
        }
        let margin = if cx.symptoms.noisy { 0 } else { SLOW_DISK.min(cx.longest_wait()) };
        cx.arm(wait + margin);
    }

    pub fn on_silence(&mut self, cx: &mut SendCx<'_>) {
        if !self.is_starved {
            cx.decide(format_args!("poll: the receiver is silent"));
        }
        self.outflow.needs_poll = true;
    }

    /// When an XOFF that comes now stops holding the stream.
    pub fn xoff_ends(&self, cx: &SendCx<'_>, peer: &Peer) -> Moment {
        let wait =
            if cx.symptoms.noisy { self.outflow.answer_time(cx, peer) } else { RESPONSE_TIME };
        cx.now.after(wait.min(cx.longest_wait()))
    }

    /// How long the receiver's answers to what is on the line may go on.
    pub fn lag(&self, peer: &Peer) -> Span {
        self.outflow.drain_time(peer)
    }

    pub fn on_header(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer, header: &Header) -> Step {
        match header.kind {
            FrameType::ZGOT => self.outflow.on_got(cx, peer, header),
            FrameType::ZSTORED => {
                Stored::parse(header).map_or(Ok(()), |stored| self.on_stored(cx, peer, &stored))
            }
            // It has missed the stream's header.
            FrameType::ZRPOS | FrameType::ZSKIP if self.terms.agreement.owns(header) => {
                cx.symptoms.noisy |= header.kind == FrameType::ZRPOS;
                self.outflow.needs_poll = true;
                Ok(())
            }
            FrameType::ZRINIT if header.extension().is_none() && !self.batch.is_empty() => {
                Err(ErrorKind::Abandoned.because("the receiver started again"))
            }
            _ => Ok(()),
        }
    }

    fn on_stored(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer, stored: &Stored) -> Step {
        self.outflow.on_echo(cx, peer, stored.poll)?;
        while self.batch.on_stored(cx, peer, stored)? {
            if self.batch.is_empty() && !self.is_between_files() {
                // The receiver has turned down the file that was still being read.
                self.feed = Feed::Nothing(Sequel::Idle);
                self.is_starved = false;
            }
        }
        cx.ledger.complete =
            self.batch.is_empty() && matches!(self.feed, Feed::Nothing(Sequel::Close));
        self.report(cx);
        Ok(())
    }

    fn is_between_files(&self) -> bool {
        match &self.feed {
            Feed::Data { .. } | Feed::Skip | Feed::Broken(_) => false,
            Feed::Nothing(sequel) => !matches!(sequel, Sequel::Frames { .. }),
            Feed::NextFile => true,
        }
    }

    /// What follows, once the stream is over.
    pub fn take_sequel(&mut self) -> Option<Sequel> {
        let Feed::Nothing(sequel) = &mut self.feed else { return None };
        let is_over = match sequel {
            Sequel::Frames { .. } => self.outflow.is_all_taken(),
            _ => self.batch.is_empty(),
        };
        (is_over && self.outflow.is_at_rest()).then(|| core::mem::replace(sequel, Sequel::Idle))
    }

    /// The session fails.
    pub fn fail_files(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer, error: &Error) {
        self.batch.fail_all(cx, peer, error);
        if matches!(self.feed, Feed::Nothing(Sequel::Offer(_))) {
            cx.files.close();
        }
    }
}
