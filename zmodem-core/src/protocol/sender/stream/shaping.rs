//! When a subpacket may start, how long it is and how it ends: the methods of chapter 9.

use super::*;

/// Shortens a subpacket of `len` bytes whose end would fall within what looks like a header.
///
/// While rz looks for a header it ignores parity, so data can seem to start one; if a frame end
/// then comes, it gives up the session. A subpacket that ends just after the ZPAD starts nothing.
pub fn clear_of_false_header(data: &[u8], len: usize) -> usize {
    let from = len.saturating_sub(12);
    let looks_like_a_start = |pair: &[u8]| matches!(*pair, [pad, next] if pad & 0x7f == ZPAD && (next == ZDLE | 0x80 || next & 0x7f <= 3));
    tail(head(data, len), from)
        .windows(2)
        .position(looks_like_a_start)
        .map_or(len, |at| from + at + 1)
}

impl Stream {
    /// Whether ZCRCQ is in use.
    pub fn probes(cx: &SendCx<'_>, peer: &Peer) -> bool {
        (cx.options.adapts() || cx.options.window != 0) && peer.duplex && !peer.deaf_while_storing
    }

    pub fn subpacket_len(&self, cx: &SendCx<'_>, peer: &Peer) -> usize {
        let longest = self.terms.longest_subpacket;
        if !cx.options.adapts() || (cx.options.subpacket != 0 && peer.pacer.is_calm()) {
            return (longest >> self.recovery.failures().saturating_sub(1).min(8))
                .max(longest.min(32));
        }
        let len = peer.pacer.subpacket_len(longest, self.recovery.failures());
        // Unequal lengths put the ZACK after a lost subpacket on no known boundary.
        let varies = self.terms.tag.is_none() && !peer.pacer.is_calm() && len >= 32;
        if varies { len - self.serial as usize % 8 } else { len }
    }

    /// The most bytes that may be unconfirmed, by the caller's wish or the source's memory.
    pub(super) fn window(&self, cx: &SendCx<'_>, peer: &Peer) -> u64 {
        let reach =
            cx.files.reach().filter(|_| peer.pacer.acks != Acks::Withheld).map(|reach| reach / 2);
        [Some(cx.options.window).filter(|&window| window != 0), reach]
            .into_iter()
            .flatten()
            .min()
            .map_or(u64::MAX, u64::from)
    }

    pub(super) fn fills_window(&self, cx: &SendCx<'_>, peer: &Peer) -> bool {
        let unconfirmed = self.offset.saturating_sub(self.confirmed);
        unconfirmed != 0
            && unconfirmed + self.terms.longest_subpacket as u64 > self.window(cx, peer)
    }

    pub(super) fn has_room(&self, cx: &SendCx<'_>, peer: &Peer) -> bool {
        !self.fills_window(cx, peer)
            && (!cx.options.adapts()
                || peer.pacer.has_room(cx.outbox.total(), self.recovery.failures()))
    }

    pub(super) fn keep_pace(&mut self, cx: &SendCx<'_>, written: usize) {
        if cx.options.pace != 0 {
            // A late caller may catch up by a few milliseconds, no more.
            let earliest = cx.now.before(2 * MILLISECOND);
            self.paused_until = self
                .paused_until
                .max(earliest)
                .after((written as Span * SECOND).div_ceil(cx.options.pace as Span));
        }
    }

    pub(super) fn choose_end(
        &self,
        cx: &SendCx<'_>,
        peer: &Peer,
        is_last: bool,
        pauses: bool,
    ) -> FrameEnd {
        let in_frame = self.offset - self.frame_start;
        let can_query = Self::probes(cx, peer);
        let extended = self.terms.tag.is_some();
        // A small buffer is stored subpacket by subpacket, and nothing may arrive meanwhile.
        let must_wait = peer.deaf_while_storing
            && (is_last || extended || peer.segment <= STANDARD_SUBPACKET as u64);
        // Without ZCRCQ, only a wait bounds what an error costs.
        let blind = !can_query || peer.pacer.acks == Acks::Withheld;
        let bounded = !can_query
            && cx.options.adapts()
            && !peer.pacer.is_calm()
            && in_frame >= 4 * self.subpacket_len(cx, peer) as u64;
        if must_wait
            || (!is_last
                && (bounded
                    || (blind && self.fills_window(cx, peer))
                    || (peer.segment != 0 && in_frame >= peer.segment)))
        {
            return FrameEnd::ZCRCW;
        }
        if is_last {
            // Only the last ZACK can show that another receiver has missed a whole subpacket.
            return if can_query && !extended && self.serial > 0 {
                FrameEnd::ZCRCQ
            } else {
                FrameEnd::ZCRCE
            };
        }
        if can_query && (pauses || self.probe_is_due(cx, peer)) {
            FrameEnd::ZCRCQ
        } else {
            FrameEnd::ZCRCG
        }
    }

    fn probe_is_due(&self, cx: &SendCx<'_>, peer: &Peer) -> bool {
        if self.offset.saturating_sub(self.last_probe) >= self.window(cx, peer) / 4
            || self.fills_window(cx, peer)
        {
            return true;
        }
        let may_be_next = self.terms.tag.is_some() || !peer.pacer.is_calm() || self.is_spaced(peer);
        cx.options.adapts() && may_be_next && peer.pacer.probe_is_due(cx.outbox.total())
    }

    /// Among equal subpackets, a loss shows only if probes are two or more apart, and unevenly.
    /// The first comes at once, to measure the rate, and the last subpacket is always one.
    fn is_spaced(&self, peer: &Peer) -> bool {
        let is_first = peer.pacer.acks != Acks::Given && self.serial == 0;
        let left = self.terms.size.map_or(u64::MAX, |size| size.saturating_sub(self.offset));
        (is_first || u32::from(self.unprobed) > self.serial.count_ones() % 2)
            && left > self.terms.longest_subpacket as u64
    }
}
