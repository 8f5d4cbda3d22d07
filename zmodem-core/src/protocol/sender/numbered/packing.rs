//! Turns file data into records, deflated while that is quicker than the line and the data shrinks.

use super::outflow::Outflow;
use super::{Peer, SendCx};
use crate::bytes::head;
use crate::protocol::numbered::deflate::Deflater;
use crate::protocol::numbered::format::Record;
use crate::protocol::pacing::{bytes_in, rate_of};
use crate::time::{MILLISECOND, Moment, SECOND, Span};

/// What is deflated at once: longer shrinks better, but a skip must wait for all of it.
const BLOCK_TIME: Span = 2 * SECOND;
const BLOCK_LENS: (u64, u64) = (8 << 10, 32 << 10);
/// The same for plain data, whose only cost is the record's head.
const PLAIN_TIME: Span = SECOND / 4;
const PLAIN_LENS: (u64, u64) = (4 << 10, 32 << 10);
/// After a block that does not shrink, this much more of the line's time goes plain.
const RETRY_TIME: Span = 100 * MILLISECOND;
/// Deflate must be this many times as quick as the line. A line that it cannot fill looks slower
/// than it is, by about as much as the data shrinks.
const SPEED_MARGIN: u64 = 4;
/// Bytes a second. On a faster line, deflate is not even tried.
const FASTEST_LINE: u64 = 2 << 20;
/// Timings until the best one is believed, and the fewest bytes that make one.
const TIMINGS: u8 = 8;
const LEAST_TIMED: u64 = 4 << 10;

/// How quick deflate is. A session has no clock of its own, so the time that a call spent on it is
/// at most the time until the next call.
#[derive(Default)]
struct Speed {
    /// The call's time, and the bytes deflated in it.
    open: Option<(Moment, u64)>,
    timings: u8,
    best: u64,
}

impl Speed {
    fn note_call(&mut self, now: Moment) {
        if let Some((then, bytes @ LEAST_TIMED..)) = self.open.take_if(|(then, _)| now > *then) {
            self.best = self.best.max(rate_of(bytes, now.since(then)));
            self.timings = self.timings.saturating_add(1);
        }
    }

    fn outruns(&self, rate: u64) -> bool {
        self.timings < TIMINGS || self.best / SPEED_MARGIN > rate
    }
}

pub struct Packer {
    is_allowed: bool,
    /// Made when it is first used.
    deflater: Option<Deflater>,
    speed: Speed,
    /// Bytes that go plain before the next try.
    plain_left: u64,
    /// The last record's bytes of the file, and of the stream.
    last: (u64, u64),
    was_deflated: bool,
}

impl Packer {
    pub fn new(may_deflate: bool) -> Self {
        Self {
            is_allowed: may_deflate,
            deflater: None,
            speed: Speed::default(),
            plain_left: 0,
            last: (0, 1),
            was_deflated: false,
        }
    }

    /// Times the last call, and returns when the next should come for this one to be timed.
    pub fn note_call(&mut self, now: Moment) -> Moment {
        self.speed.note_call(now);
        if self.speed.open.is_some() { now.after(MILLISECOND) } else { Moment::NEVER }
    }

    pub fn is_deflating(&self) -> bool {
        self.was_deflated
    }

    /// About how much of the file the stream's last `unsent` bytes stand for.
    pub fn file_bytes_in(&self, unsent: u64) -> u64 {
        let (file, stream) = self.last;
        unsent.min(stream) * file / stream
    }

    /// Appends the start of `data` as one record. Returns how much that was, and why not deflated.
    pub fn pack(
        &mut self,
        outflow: &mut Outflow,
        peer: &mut Peer,
        data: &[u8],
        now: Moment,
    ) -> (usize, Option<&'static str>) {
        let rate = peer.flow.rate();
        let data = head(data, outflow.free(peer));
        let sized =
            |time, (least, most)| head(data, bytes_in(rate, time).clamp(least, most) as usize);
        let mut objection = self.objection(peer);
        if objection.is_none() {
            let block = sized(BLOCK_TIME, BLOCK_LENS);
            self.speed.open.get_or_insert((now, 0)).1 += block.len() as u64;
            self.deflater = self.deflater.take().or_else(Deflater::new);
            if let Some(blocks) = self.deflater.as_mut().and_then(|deflater| deflater.shrink(block))
            {
                outflow.append(peer, Record::Deflated, blocks);
                self.last = (block.len() as u64, blocks.len() as u64);
                return (block.len(), None);
            }
            self.plain_left = block.len() as u64 + bytes_in(rate, RETRY_TIME);
            objection = self.objection(peer);
        }
        let plain = sized(PLAIN_TIME, PLAIN_LENS);
        outflow.append(peer, Record::Data, plain);
        self.plain_left = self.plain_left.saturating_sub(plain.len() as u64);
        self.last = (plain.len() as u64, plain.len() as u64);
        (plain.len(), objection)
    }

    fn objection(&self, peer: &Peer) -> Option<&'static str> {
        if !self.is_allowed {
            Some("it is turned off")
        } else if peer.flow.exceeds(FASTEST_LINE) || !self.speed.outruns(peer.flow.rate()) {
            Some("the line is quicker")
        } else if self.plain_left != 0 {
            Some("the data does not shrink")
        } else {
            None
        }
    }

    /// Says so when `pack` has changed its way.
    pub fn explain(&mut self, cx: &mut SendCx<'_>, objection: Option<&str>) {
        match (core::mem::replace(&mut self.was_deflated, objection.is_none()), objection) {
            (false, None) => {
                cx.decide(format_args!("deflate: the line is slow, and the data shrinks"))
            }
            (true, Some(why)) => cx.decide(format_args!("stop deflating: {why}")),
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn deflate_is_given_up_only_when_its_best_of_several_timings_is_too_slow() {
        let mut speed = Speed::default();
        let mut now = Moment::default();
        for milliseconds in [900, 100, 400, 400, 400, 400, 400, 400] {
            assert!(speed.outruns(u64::MAX));
            speed.open = Some((now, 40_000));
            now = now.after(milliseconds * MILLISECOND);
            speed.note_call(now);
        }
        assert_eq!([99_999, 100_000].map(|rate| speed.outruns(rate)), [true, false]);
    }
}
