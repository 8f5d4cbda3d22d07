//! The two hot loops: escaping and unescaping. The scalar ones define the result.

#[cfg(all(feature = "std", target_arch = "aarch64", target_endian = "little"))]
#[path = "neon.rs"]
mod native;
#[cfg(all(feature = "std", target_arch = "x86_64"))]
#[path = "x86.rs"]
mod native;
#[cfg(all(
    feature = "std",
    any(target_arch = "x86_64", all(target_arch = "aarch64", target_endian = "little"))
))]
mod vector;

#[cfg(not(all(
    feature = "std",
    any(target_arch = "x86_64", all(target_arch = "aarch64", target_endian = "little"))
)))]
mod native {
    pub(crate) use super::{escape_scalar as escape, unescape_scalar as unescape};
}

pub(super) use native::unescape;

use super::{Escaper, ZDLE, is_flow_control};

impl Escaper {
    /// Escapes as much of `data` as fits in `output`, which needs room for two bytes to take one.
    /// Returns the bytes read and written.
    pub fn escape(&mut self, data: &[u8], output: &mut [u8]) -> (usize, usize) {
        native::escape(self, data, output)
    }
}

/// Escapes until `data` ends or `output` has less than two bytes of room.
pub(crate) fn escape_scalar(
    escaper: &mut Escaper,
    data: &[u8],
    output: &mut [u8],
) -> (usize, usize) {
    let (mut read, mut written) = (0, 0);
    let mut local = *escaper;
    while let (Some(&byte), Some(room)) = (data.get(read), output.get_mut(written..written + 2)) {
        let (pair, len) = local.pair(byte);
        room.copy_from_slice(&pair);
        read += 1;
        written += len;
    }
    *escaper = local;
    (read, written)
}

/// Unescapes until `output` is full, or up to anything but plain bytes and whole, ordinary
/// escapes. XON and XOFF are plain only with `keep_flow_control`.
pub(crate) fn unescape_scalar(
    input: &[u8],
    output: &mut [u8],
    keep_flow_control: bool,
) -> (usize, usize) {
    let mut read = 0;
    for (written, slot) in output.iter_mut().enumerate() {
        match input.get(read..) {
            Some([ZDLE, code, ..]) if code & 0x60 == 0x40 => {
                (*slot, read) = (code ^ 0x40, read + 2)
            }
            Some(&[byte, ..]) if byte != ZDLE && (keep_flow_control || !is_flow_control(byte)) => {
                (*slot, read) = (byte, read + 1);
            }
            _ => return (read, written),
        }
    }
    (read, output.len())
}
