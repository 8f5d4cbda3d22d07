//! When a subpacket may start, how long it is and how it ends: the methods of chapter 9.

use super::*;
use crate::protocol::pacing::shortened;
use crate::protocol::sender::throttle::SUBPACKETS_PER_SECOND;

/// Subpackets, and so probes, in a window that the caller sets.
const SUBPACKETS_PER_WINDOW: u32 = 4;
/// The same in a source's reach, of which half may be unconfirmed.
const SUBPACKETS_PER_REACH: u32 = 8;
/// No limit makes a subpacket shorter than this.
const LEAST_LIMIT: usize = 8;
/// Subpackets in a frame, on a line with errors where ZCRCQ cannot be used.
const SUBPACKETS_PER_WAIT: u64 = 4;
/// Lengths vary by up to this much, in a cycle.
const LENGTH_CYCLE: usize = 8;
/// The bytes of a binary header with CRC-32.
pub const HEADER_LEN: usize = 12;

/// What the source has after a subpacket.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Next {
    More,
    Pause,
    End,
}

/// The longest subpacket that the receiver, the caller and the source allow.
pub fn longest_subpacket(cx: &SendCx<'_>, peer: &Peer, terms: &Terms) -> usize {
    let options = &cx.options;
    let longest = match options.subpacket as usize {
        0 if options.adapts() => terms.longest_subpacket,
        0 => terms.longest_subpacket.min(STANDARD_SUBPACKET),
        asked if terms.agreement.is_with_our_own() => asked.min(terms.longest_subpacket),
        asked => asked,
    };
    let limits = [
        peer.segment as u32,
        options.window / SUBPACKETS_PER_WINDOW,
        cx.files.reach().unwrap_or(0) / SUBPACKETS_PER_REACH,
        options.pace / SUBPACKETS_PER_SECOND,
    ];
    let set = limits.into_iter().filter(|&limit| limit != 0);
    set.fold(longest, |longest, limit| longest.min((limit as usize).max(LEAST_LIMIT)))
}

/// The most bytes a second, by the caller's wish or the path's; 0 for any number.
pub fn pace(cx: &SendCx<'_>, peer: &Peer) -> u32 {
    let found = peer.pacer.pace().map(|pace| pace.min(u32::MAX.into()) as u32);
    match cx.options.pace {
        0 => found.unwrap_or(0),
        asked => found.map_or(asked, |found| found.min(asked)),
    }
}

/// Shortens a subpacket of `len` bytes if one of its last `within` starts what looks like a header.
///
/// While rz looks for a header it ignores parity, so data can seem to start one. That costs one of
/// its 20 errors, and if a frame end comes within it, the session. A subpacket that ends just
/// after the ZPAD starts nothing.
fn cut_at_false_header(data: &[u8], len: usize, within: usize) -> usize {
    // Escaped, the codes up to 4 come out as ZDLE and a header's letter.
    let follows_zpad = |next: u8| next == ZDLE | 0x80 || next & 0x7f <= 4;
    let pairs = head(data, len).windows(2).enumerate().skip(len.saturating_sub(within));
    // The CRC before the subpacket may have started one too, and so may what is not cut.
    let mut earliest = HEADER_LEN;
    for (at, pair) in pairs {
        match *pair {
            [pad, next] if pad & 0x7f != ZPAD || !follows_zpad(next) => {}
            _ if at < earliest => earliest = at + HEADER_LEN,
            _ => return at + 1,
        }
    }
    len
}

impl Stream {
    /// Whether ZCRCQ is in use.
    fn can_query(cx: &SendCx<'_>, peer: &Peer) -> bool {
        (cx.options.adapts() || cx.options.window != 0) && peer.takes_zcrcq()
    }

    /// How much of `data` a subpacket of up to `len` bytes can take without upsetting `rz`.
    pub(super) fn clear_of_false_header(&self, peer: &Peer, data: &[u8], len: usize) -> usize {
        match self.terms.agreement.is_with_our_own() {
            // One comes in 3,000 bytes, so what is in flight at the first error holds too many.
            false if peer.framing.escaper.mimics_headers() => cut_at_false_header(data, len, len),
            false if !peer.pacer.is_clean() => cut_at_false_header(data, len, HEADER_LEN),
            _ => len,
        }
    }

    /// Only a count can be misled, and the bytes must not pass any limit but the pacer's.
    pub(super) fn may_lead_in(&self, cx: &SendCx<'_>, peer: &Peer) -> bool {
        cx.options.adapts()
            && self.terms.agreement.relies_on_counting()
            && matches!(self.frame, Frame::Open)
            && peer.segment == 0
            && !self.terms.sparse
            && self.offset - self.confirmed + (LEAD_IN + HEADER_LEN) as u64
                <= Self::window(cx, peer)
    }

    fn bytes_left(&self) -> u64 {
        self.terms.size.map_or(u64::MAX, |size| size.saturating_sub(self.offset))
    }

    /// An empty probe's ZACK is the soonest sign of whether there will be any.
    pub(super) fn opens_with_probe(&self, cx: &SendCx<'_>, peer: &Peer) -> bool {
        Self::can_query(cx, peer)
            && peer.pacer.acks == Acks::Untested
            && self.bytes_left() > STANDARD_SUBPACKET as u64
    }

    pub(super) fn subpacket_len(&self, cx: &SendCx<'_>, peer: &Peer) -> usize {
        let longest = self.terms.longest_subpacket;
        let failures = self.recovery.failures();
        if !cx.options.adapts() || (cx.options.subpacket != 0 && peer.pacer.is_clean()) {
            return shortened(longest, failures).min(longest);
        }
        let len = peer.pacer.subpacket_len(longest, failures);
        // Unequal lengths put the count after a lost subpacket where none ended.
        let varies = self.terms.agreement.relies_on_counting() && !peer.pacer.is_clean();
        let cycle = (len / 2).clamp(1, LENGTH_CYCLE);
        if varies { len - self.serial as usize % cycle } else { len }
    }

    /// The most bytes that may be unconfirmed, by the caller's wish or the source's memory.
    fn window(cx: &SendCx<'_>, peer: &Peer) -> u64 {
        let asked = Some(cx.options.window).filter(|&window| window != 0);
        let reach = cx.files.reach().filter(|_| peer.pacer.acks != Acks::Withheld);
        [asked, reach.map(|reach| reach / 2)]
            .into_iter()
            .flatten()
            .min()
            .map_or(u64::MAX, u64::from)
    }

    fn fills_window(&self, cx: &SendCx<'_>, peer: &Peer) -> bool {
        let unconfirmed = self.offset.saturating_sub(self.confirmed);
        unconfirmed != 0
            && unconfirmed + self.terms.longest_subpacket as u64 > Self::window(cx, peer)
    }

    /// Whether the sender must wait for a ZACK after `more` subpackets, so as not to forget where one
    /// ended. It cannot wait for a receiver that may never speak.
    fn fills_memory(&self, peer: &Peer, more: usize) -> bool {
        self.terms.agreement.relies_on_counting()
            && (peer.pacer.acks == Acks::Given || !peer.pacer.is_clean())
            && self.recovery.boundaries.is_filled_by(more, self.confirmed)
    }

    pub(super) fn has_room(&self, cx: &SendCx<'_>, peer: &Peer) -> bool {
        let failures = self.recovery.failures();
        // Whatever the window, the end of the data is followed at once by its ZCRCW.
        let is_at_end = self.bytes_left() == 0 && matches!(self.frame, Frame::Open);
        is_at_end
            || !self.fills_window(cx, peer)
                && !self.fills_memory(peer, 0)
                && (!cx.options.adapts() || peer.pacer.has_room(cx.outbox.total(), failures))
    }

    pub(super) fn end_data_subpacket(&mut self, cx: &mut SendCx<'_>, peer: &mut Peer, next: Next) {
        let end = self.choose_end(cx, peer, next);
        if end == FrameEnd::ZCRCW && peer.pacer.acks == Acks::NameStarts {
            // Only for an empty subpacket does such a receiver name the end.
            self.end_subpacket(cx, peer, FrameEnd::ZCRCG);
        }
        self.end_subpacket(cx, peer, end);
    }

    fn choose_end(&self, cx: &SendCx<'_>, peer: &Peer, next: Next) -> FrameEnd {
        let agreement = self.terms.agreement;
        let can_query = Self::can_query(cx, peer);
        // A small buffer is stored subpacket by subpacket, and nothing may arrive meanwhile.
        let stores_each = agreement.is_with_our_own() || peer.segment <= STANDARD_SUBPACKET as u64;
        match next {
            _ if self.hold == Hold::Asking => FrameEnd::ZCRCW,
            _ if peer.deaf_while_storing && (stores_each || next == Next::End) => FrameEnd::ZCRCW,
            Next::End if self.confirms_end(cx, peer) => FrameEnd::ZCRCG,
            // Only the last ZACK can show that another receiver has missed a whole subpacket.
            Next::End if can_query && agreement.relies_on_counting() && self.serial > 0 => {
                FrameEnd::ZCRCQ
            }
            Next::End => FrameEnd::ZCRCE,
            _ if self.must_wait(cx, peer) => FrameEnd::ZCRCW,
            Next::Pause if can_query => FrameEnd::ZCRCQ,
            _ if can_query && self.probe_is_due(cx, peer) => FrameEnd::ZCRCQ,
            _ => FrameEnd::ZCRCG,
        }
    }

    fn must_wait(&self, cx: &SendCx<'_>, peer: &Peer) -> bool {
        let in_frame = self.offset - self.frame_start;
        let can_query = Self::can_query(cx, peer);
        // Without ZCRCQ, only a wait moves the window on, or bounds what an error costs.
        let moves_window = (!can_query || peer.pacer.acks == Acks::Withheld)
            && (self.fills_window(cx, peer) || self.fills_memory(peer, 1));
        let bounds_loss = !can_query
            && cx.options.adapts()
            && !peer.pacer.is_clean()
            && in_frame >= SUBPACKETS_PER_WAIT * self.subpacket_len(cx, peer) as u64;
        moves_window || bounds_loss || (peer.segment != 0 && in_frame >= peer.segment)
    }

    fn probe_is_due(&self, cx: &SendCx<'_>, peer: &Peer) -> bool {
        let spacing = Self::window(cx, peer) / u64::from(SUBPACKETS_PER_WINDOW);
        let is_last = self.fills_window(cx, peer) || self.fills_memory(peer, 1);
        if is_last || self.offset.saturating_sub(self.last_probe) >= spacing {
            return true;
        }
        let has_equal_lengths = self.terms.agreement.relies_on_counting() && peer.pacer.is_clean();
        cx.options.adapts()
            && (!has_equal_lengths || self.is_spaced(peer))
            && peer.pacer.probe_is_due(cx.outbox.total())
    }

    /// Among equal subpackets, a loss shows only if probes are two or more apart, and unevenly.
    /// The first comes at once, to measure the rate, and the last subpacket is always one.
    fn is_spaced(&self, peer: &Peer) -> bool {
        let is_first = peer.pacer.acks != Acks::Given && self.serial == 0;
        (is_first || u32::from(self.unprobed) > self.serial.count_ones() % 2)
            && self.bytes_left() > self.terms.longest_subpacket as u64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_subpacket_is_cut_just_after_a_zpad_that_could_start_a_header_near_its_end() {
        let cut = |at: usize, pair: [u8; 2]| {
            let mut data = [b'a'; 64];
            data[at..at + 2].copy_from_slice(&pair);
            cut_at_false_header(&data, 40, HEADER_LEN)
        };
        assert_eq!(
            [cut(30, [ZPAD, 1]), cut(28, [0xaa, 0x98]), cut(38, [ZPAD, 0x83])],
            [31, 29, 39]
        );
        let mut data = [b'a'; 64];
        for at in [5, 16, 28, 45] {
            data[at..at + 2].copy_from_slice(&[ZPAD, 1]);
        }
        assert_eq!(cut_at_false_header(&data, 64, 64), 29);
        assert_eq!([cut(27, [ZPAD, 1]), cut(30, [ZPAD, 5]), cut(39, [ZPAD, 1])], [40; 3]);
    }
}
