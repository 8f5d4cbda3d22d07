//! A receiver of a numbered stream: it finds the records, and tells the sender how things stand.
//!
//! It has no timer and asks for nothing. The sender sees each gap in the reports, and polls if it
//! hears none.

mod files;
mod inflow;

use super::ReceiveCx;
use super::intake::{FLUSH_INTERVAL, Terms};
use crate::bytes::{head, tail};
use crate::error::ErrorKind;
use crate::options::{Escape, Options};
use crate::protocol::Step;
use crate::protocol::extension::Grant;
use crate::protocol::numbered::deflate::Inflater;
use crate::protocol::numbered::format::{
    LONGEST_OFFER, POSITION_LEN, RECORD_HEAD, Record, Stored, widen,
};
use crate::protocol::numbered::room::Room;
use crate::protocol::numbered::{DEFLATE, OFFERS_AHEAD};
use crate::time::Moment;
use crate::wire::{Damage, Encoding, Escaper, FrameEnd, Header, Token};
pub use files::Files;
use inflow::Inflow;

/// Adds to `grant` what a receiver with this room can do.
pub fn grant_numbered(grant: &mut Grant, options: &Options, room: &Room) {
    let Some(size) = room.size().filter(|_| options.allows_numbered()) else { return };
    grant.room = inflow::kib_in(size);
    grant.flags |= if options.deflate && room.may_allocate() { DEFLATE } else { 0 };
    grant.flags |= if options.allows_offers_ahead() { OFFERS_AHEAD } else { 0 };
}

/// Where the stream stands among its records.
#[derive(Clone, Copy)]
enum Place {
    Head,
    /// So many bytes of the record are left.
    Data(usize),
    Deflated(usize),
}

pub struct Numbered {
    pub tag: u8,
    grant: Grant,
    inflow: Inflow,
    place: Place,
    /// Made when it is first used.
    inflater: Option<Inflater>,
    pub files: Files,
    /// The last ZSTORED and its time, unless a poll has asked for it again.
    told: Option<(Stored, Moment)>,
}

impl Numbered {
    pub fn new(tag: u8, grant: Grant, files: Files) -> Self {
        let told = Some((files.stored, Moment::default()));
        Self {
            tag,
            grant,
            inflow: Inflow::default(),
            place: Place::Head,
            inflater: None,
            files,
            told,
        }
    }

    pub fn on_token(
        &mut self,
        cx: &mut ReceiveCx<'_>,
        room: &mut Room,
        token: Token,
        buffer: &[u8],
    ) {
        match token {
            Token::Subpacket { len, .. } => self.on_subpacket(cx, room, head(buffer, len)),
            // The next subpacket follows this one's CRC, unless it ended the frame.
            Token::Damaged(Damage::Crc) => {
                cx.ledger.count_retry();
                cx.decoder.expect_subpacket(Encoding::Bin32);
                cx.decoder.header_may_follow = true;
            }
            Token::Stray(end @ FrameEnd::ZCRCG) => cx.decoder.expect_crc(Encoding::Bin32, end),
            _ => {}
        }
    }

    fn on_subpacket(&mut self, cx: &mut ReceiveCx<'_>, room: &mut Room, subpacket: &[u8]) {
        match subpacket.split_first_chunk::<POSITION_LEN>() {
            Some((&[poll, ..], [])) => {
                self.files.stored.poll = poll;
                self.told = None;
                self.inflow.report_again();
            }
            Some((&position, data)) => {
                self.inflow.put(room.bytes(), widen(position, self.inflow.taken()), data)
            }
            None => {}
        }
        cx.note_idling();
    }

    /// Does the next thing, and returns whether there was one.
    pub fn produce(&mut self, cx: &mut ReceiveCx<'_>, room: &mut Room) -> Step<bool> {
        if self.use_stream(cx, room.bytes())? {
            return Ok(true);
        }
        // A poll's echo must follow every report of what came before the poll.
        if let Some(got) = self.inflow.report(self.tag) {
            say(cx, got.header());
            return Ok(true);
        }
        let stored = self.files.stored;
        let due = match self.told {
            Some((told, _)) if told == stored => Moment::NEVER,
            Some((told, at)) if told.finished == stored.finished => at.after(FLUSH_INTERVAL),
            _ => cx.now,
        };
        if cx.now < due {
            cx.wake = due;
            return Ok(false);
        }
        if self.files.open().is_some() {
            cx.files.flush()?;
        }
        say(cx, stored.header());
        self.told = Some((stored, cx.now));
        Ok(true)
    }

    /// The session fails. The files that are done still get their verdicts.
    pub fn say_last_verdicts(&self, cx: &mut ReceiveCx<'_>) {
        let mut stored = self.files.stored;
        // What was written since the last flush may not be stored.
        stored.offset = 0;
        say(cx, stored.header());
    }

    /// Uses the next piece of the stream, and returns whether there was one.
    fn use_stream(&mut self, cx: &mut ReceiveCx<'_>, room: &mut [u8]) -> Step<bool> {
        match self.place {
            Place::Head if self.files.is_deciding() => Ok(false),
            Place::Head => self.use_record(cx, room),
            Place::Data(left) => {
                let data = self.inflow.piece(room, left);
                self.inflow.take(data.len());
                self.place =
                    if data.len() == left { Place::Head } else { Place::Data(left - data.len()) };
                self.files.on_data(cx, data)?;
                Ok(left == 0 || !data.is_empty())
            }
            Place::Deflated(left) => {
                let input = self.inflow.piece(room, left);
                let (read, data) =
                    (self.inflater.as_mut().and_then(|inflater| inflater.expand(input)))
                        .ok_or(ErrorKind::Corrupt.because("it cannot be inflated"))?;
                self.inflow.take(read);
                // The last bytes of a record may stand for more than one step gives.
                let is_over = left == 0 && data.is_empty();
                self.place = if is_over { Place::Head } else { Place::Deflated(left - read) };
                self.files.on_data(cx, data)?;
                Ok(is_over || read != 0 || !data.is_empty())
            }
        }
    }

    /// Begins a record of data, or uses all of another kind.
    fn use_record(&mut self, cx: &mut ReceiveCx<'_>, room: &mut [u8]) -> Step<bool> {
        let mut record_head = [0; RECORD_HEAD];
        if !self.inflow.peek(room, &mut record_head) {
            return Ok(false);
        }
        let is_granted = |&(record, _): &(Record, usize)| match record {
            Record::Deflated => self.grant.flags & DEFLATE != 0,
            Record::Offer => self.grant.flags & OFFERS_AHEAD != 0,
            _ => true,
        };
        let (record, len) = (Record::parse(record_head).filter(is_granted))
            .ok_or(ErrorKind::Protocol.because("its stream has a record that was not agreed"))?;
        let mut bytes = [0; RECORD_HEAD + LONGEST_OFFER];
        let is_data = matches!(record, Record::Data | Record::Deflated);
        let bytes = &mut bytes[..RECORD_HEAD + if is_data { 0 } else { len }];
        if !self.inflow.peek(room, bytes) {
            return Ok(false);
        }
        self.inflow.take(bytes.len());
        let body = tail(bytes, RECORD_HEAD);
        match record {
            Record::Data => self.place = Place::Data(len),
            Record::Deflated => {
                self.inflater = self.inflater.take().or_else(Inflater::new);
                self.place = Place::Deflated(len);
            }
            Record::End => self.files.on_end(cx, body)?,
            Record::Skip => self.files.on_skip(cx)?,
            Record::Offer => self.files.on_offer(cx, body)?,
        }
        Ok(true)
    }
}

/// A verdict needs CRC-32, which hex headers lack. All controls are escaped, since the sender may
/// know that the path eats one.
fn say(cx: &mut ReceiveCx<'_>, header: Option<Header>) {
    if let Some(header) = header {
        cx.outbox.push(&header.encoded_as(Encoding::Bin32).encode(&mut Escaper::new(Escape::All)));
    }
}
