//! Looks for two subpackets that have merged, which CRC-16 always passes.

use crate::wire::hides_a_frame_end;

#[derive(Clone, Copy, Default)]
pub struct MergeGuard {
    last_len: u16,
    /// Where a subpacket last seemed to hide a frame end. Twice at one place means that it is data.
    suspect: Option<u32>,
}

impl MergeGuard {
    /// Whether the subpacket at `offset` seems to be two. The search is slow, so unless the line
    /// `is_noisy` it is kept to subpackets that have grown.
    pub fn objects(&mut self, offset: u64, data: &[u8], is_noisy: bool) -> bool {
        let last_len = core::mem::replace(&mut self.last_len, data.len() as u16);
        if data.len() <= last_len.into() && !is_noisy {
            return false;
        }
        let Some(at) = hides_a_frame_end(data) else { return false };
        let place = Some((offset + at as u64) as u32);
        core::mem::replace(&mut self.suspect, place) != place
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::crc16;

    #[test]
    fn what_looks_merged_is_refused_once_and_then_taken_for_data() {
        let [high, low] = crc16(0, b"abi").to_be_bytes();
        let merged = [b'a', b'b', b'i', high, low, b'c'];
        let mut guard = MergeGuard::default();
        assert_eq!(
            [0, 0, 6].map(|offset| guard.objects(offset, &merged, true)),
            [true, false, true]
        );
        assert!(!guard.objects(12, &merged, false));
    }
}
