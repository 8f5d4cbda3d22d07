//! Byte strings: one of fixed capacity, and a safe way to show a peer's.

use core::fmt::{self, Write};
use core::ops::Deref;

/// Up to `N` bytes, held inline. What does not fit is dropped.
#[derive(Clone, Copy)]
pub(crate) struct Bytes<const N: usize> {
    data: [u8; N],
    len: u16,
}

impl<const N: usize> Bytes<N> {
    pub const fn new() -> Self {
        Self { data: [0; N], len: 0 }
    }

    pub fn push(&mut self, byte: u8) {
        if let Some(slot) = self.data.get_mut(usize::from(self.len)) {
            *slot = byte;
            self.len += 1;
        }
    }

    pub fn extend(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.push(byte));
    }

    pub fn clear(&mut self) {
        self.len = 0;
    }

    pub fn truncate(&mut self, len: usize) {
        self.len = usize::from(self.len).min(len) as u16;
    }

    /// The first `len` bytes that it held before it was cleared.
    pub fn former(&self, len: usize) -> &[u8] {
        head(&self.data, len)
    }

    pub fn room(&self) -> usize {
        N - usize::from(self.len)
    }
}

impl<const N: usize> Deref for Bytes<N> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        head(&self.data, self.len.into())
    }
}

impl<const N: usize> PartialEq for Bytes<N> {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl<const N: usize> Eq for Bytes<N> {}

impl<const N: usize> fmt::Debug for Bytes<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\"{}\"", Printable(self))
    }
}

/// The first `count` bytes, or all of them.
pub(crate) fn head(bytes: &[u8], count: usize) -> &[u8] {
    bytes.get(..count).unwrap_or(bytes)
}

/// What follows the first `count` bytes, or nothing.
pub(crate) fn tail(bytes: &[u8], count: usize) -> &[u8] {
    bytes.get(count..).unwrap_or_default()
}

/// What comes before the first NUL, and what after it.
pub(crate) fn until_nul(bytes: &[u8]) -> (&[u8], &[u8]) {
    let len = bytes.iter().take_while(|&&byte| byte != 0).count();
    (head(bytes, len), tail(bytes, len + 1))
}

/// Smaller than `contains`, which brings a word-at-a-time search.
pub(crate) fn has_nul(bytes: &[u8]) -> bool {
    until_nul(bytes).0.len() != bytes.len()
}

/// As [`tail`], to write to.
pub(crate) fn tail_mut(bytes: &mut [u8], count: usize) -> &mut [u8] {
    bytes.get_mut(count..).unwrap_or_default()
}

/// Buffers that the kernel copies start on a cache line. At the 16 bytes past one that `malloc`
/// gives, AMD's processors copy them several times as slowly.
#[cfg(feature = "std")]
pub(crate) const CACHE_LINE: usize = 64;

/// How far into `bytes` the first cache line starts.
#[cfg(feature = "std")]
pub(crate) fn cache_line_gap(bytes: &[u8]) -> usize {
    bytes.as_ptr().addr().wrapping_neg() % CACHE_LINE
}

/// Shows a peer's bytes as UTF-8, with control characters and invalid bytes as `\xNN`.
#[derive(Clone, Copy, Debug)]
pub struct Printable<'a>(pub &'a [u8]);

impl fmt::Display for Printable<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let escape = |f: &mut fmt::Formatter<'_>, bytes: &[u8]| {
            bytes.iter().try_for_each(|byte| write!(f, "\\x{byte:02x}"))
        };
        for chunk in self.0.utf8_chunks() {
            for character in chunk.valid().chars() {
                if steers_display(character) {
                    escape(f, character.encode_utf8(&mut [0; 4]).as_bytes())?;
                } else {
                    f.write_char(character)?;
                }
            }
            escape(f, chunk.invalid())?;
        }
        Ok(())
    }
}

/// Control codes, and the marks that reorder the text around them.
pub(crate) fn steers_display(character: char) -> bool {
    character.is_control() || matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}
