//! Converts line ends to the local convention (ZCNL, 11.5.1).

use std::vec::Vec;

const END_OF_TEXT: u8 = 0x1a;

/// Changes only what is certainly a line end, and drops only the Ctrl-Z padding at the very end.
/// A lone CR stays. From a NUL or a UTF-16 byte-order mark on, nothing is changed.
pub struct LineEnds {
    ending: &'static [u8],
    held_cr: bool,
    held_padding: u64,
    /// The first two bytes, as far as they have come.
    first: Vec<u8>,
    verbatim: bool,
}

impl LineEnds {
    pub fn new(windows: bool) -> Self {
        Self {
            ending: if windows { b"\r\n" } else { b"\n" },
            held_cr: false,
            held_padding: 0,
            first: Vec::new(),
            verbatim: false,
        }
    }

    pub fn convert(&mut self, data: &[u8], output: &mut Vec<u8>) {
        for &byte in data {
            if self.first.len() < 2 {
                self.first.push(byte);
                self.verbatim |= matches!(*self.first, [0xff, 0xfe] | [0xfe, 0xff]);
            }
            self.verbatim |= byte == 0;
            if core::mem::take(&mut self.held_cr) && (byte != b'\n' || self.verbatim) {
                output.push(b'\r');
            }
            // More than a long block of it is not padding.
            if byte != END_OF_TEXT || self.held_padding == 1024 {
                output.extend((0..core::mem::take(&mut self.held_padding)).map(|_| END_OF_TEXT));
            }
            match byte {
                _ if self.verbatim => output.push(byte),
                b'\r' => self.held_cr = true,
                b'\n' => output.extend_from_slice(self.ending),
                END_OF_TEXT => self.held_padding += 1,
                _ => output.push(byte),
            }
        }
    }

    pub fn finish(&mut self, output: &mut Vec<u8>) {
        if core::mem::take(&mut self.held_cr) {
            output.push(b'\r');
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_line_ends_and_final_padding_change_however_the_text_is_split() {
        let cases: [(&[u8], &[u8], &[u8]); 5] = [
            (b"a\r\nb\nc\r", b"a\nb\nc\r", b"a\r\nb\r\nc\r"),
            (b"over\rprint\r\r\n", b"over\rprint\r\n", b"over\rprint\r\r\n"),
            (b"a\x1ab\r\n\x1a\x1a", b"a\x1ab\n", b"a\x1ab\r\n"),
            (b"\xff\xfe\r\n\x1a", b"\xff\xfe\r\n\x1a", b"\xff\xfe\r\n\x1a"),
            (b"a\0\r\0\n\0", b"a\0\r\0\n\0", b"a\0\r\0\n\0"),
        ];
        for (text, unix, windows) in cases {
            for (split, (is_windows, expected)) in
                (0..=text.len()).flat_map(|at| [(at, (false, unix)), (at, (true, windows))])
            {
                let (mut ends, mut output) = (LineEnds::new(is_windows), Vec::new());
                ends.convert(&text[..split], &mut output);
                ends.convert(&text[split..], &mut output);
                ends.finish(&mut output);
                assert_eq!(output, expected);
            }
        }
    }
}
