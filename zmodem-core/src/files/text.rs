//! Converts line ends to the local convention (ZCNL, 11.5.1).
//!
//! A sender asks for this for a whole batch, whatever the files hold, and converting binary data
//! destroys it. So the start of a file is held back until it has been seen to be text, and a file
//! that is not is stored as it came. If that shows only after a change was stored, the file fails.

use std::vec::Vec;

use crate::error::{Error, ErrorKind};

/// How much of a file is seen before any of it is converted.
const LOOKAHEAD: usize = 1 << 20;
const END_OF_TEXT: u8 = 0x1a;
/// More Ctrl-Z than a long block holds is not padding.
const MOST_PADDING: usize = 1024;
/// Starts of files that can look like text: UTF-16's byte-order marks, and PDF, which holds offsets.
const BINARY_MARKS: [&[u8]; 3] = [b"\xff\xfe", b"\xfe\xff", b"%PDF-"];

/// The control characters that neither text nor a terminal's log has.
fn is_binary(byte: u8) -> bool {
    matches!(byte, 0..=2 | 4..=6 | 0x10 | 0x12 | 0x14..=0x19 | 0x1c..=0x1f)
}

/// Converts a file if it is text, and passes it through if not.
pub struct Text {
    state: State,
    line_ends: LineEnds,
}

enum State {
    /// The start of the file, with no sign of binary data so far.
    Undecided(Vec<u8>),
    Text,
    Binary,
}

impl Text {
    pub fn new(windows: bool) -> Self {
        let line_ends = LineEnds { windows, held_cr: false, held_padding: 0, has_changed: false };
        Self { state: State::Undecided(Vec::new()), line_ends }
    }

    /// Whether what it has given differs from what it was given.
    pub fn has_changed(&self) -> bool {
        self.line_ends.has_changed
    }

    pub fn convert(&mut self, data: &[u8], output: &mut Vec<u8>) -> Result<(), Error> {
        let looks_binary = || data.iter().copied().any(is_binary);
        match &mut self.state {
            State::Undecided(start) => {
                start.extend_from_slice(data);
                if looks_binary() || BINARY_MARKS.iter().any(|mark| start.starts_with(mark)) {
                    output.append(start);
                    self.state = State::Binary;
                } else if start.len() >= LOOKAHEAD {
                    self.take_as_text(output);
                }
            }
            State::Text if !looks_binary() => self.line_ends.convert(data, output),
            State::Text if self.line_ends.has_changed => {
                return Err(ErrorKind::Corrupt.because(
                    "binary data follows text whose line ends were converted; send it as binary",
                ));
            }
            State::Text | State::Binary => {
                self.line_ends.release(output);
                output.extend_from_slice(data);
                self.state = State::Binary;
            }
        }
        Ok(())
    }

    /// Gives what was held back, but for the Ctrl-Z padding at the very end.
    pub fn finish(&mut self, output: &mut Vec<u8>) {
        self.take_as_text(output);
        self.line_ends.has_changed |= core::mem::take(&mut self.line_ends.held_padding) != 0;
        self.line_ends.release(output);
    }

    /// Gives the start of the file, if that is still held back.
    pub fn take_as_text(&mut self, output: &mut Vec<u8>) {
        if let State::Undecided(start) = &self.state {
            self.line_ends.convert(start, output);
            self.state = State::Text;
        }
    }
}

/// Changes only what is certainly a line end. A lone CR stays.
struct LineEnds {
    windows: bool,
    held_cr: bool,
    held_padding: usize,
    has_changed: bool,
}

impl LineEnds {
    fn convert(&mut self, data: &[u8], output: &mut Vec<u8>) {
        for &byte in data {
            if byte == b'\n' {
                self.has_changed |= core::mem::take(&mut self.held_cr) != self.windows;
            }
            if byte != END_OF_TEXT || self.held_cr || self.held_padding == MOST_PADDING {
                self.release(output);
            }
            match byte {
                b'\r' => self.held_cr = true,
                b'\n' if self.windows => output.extend_from_slice(b"\r\n"),
                END_OF_TEXT => self.held_padding += 1,
                _ => output.push(byte),
            }
        }
    }

    /// Gives what was held back, as it was.
    fn release(&mut self, output: &mut Vec<u8>) {
        if core::mem::take(&mut self.held_cr) {
            output.push(b'\r');
        }
        output.extend((0..core::mem::take(&mut self.held_padding)).map(|_| END_OF_TEXT));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn converted(pieces: &[&[u8]], windows: bool) -> Result<(Vec<u8>, bool), Error> {
        let mut text = Text::new(windows);
        let mut output = Vec::new();
        for piece in pieces {
            text.convert(piece, &mut output)?;
        }
        text.finish(&mut output);
        Ok((output, text.has_changed()))
    }

    #[test]
    fn only_line_ends_and_final_padding_change_however_the_text_is_split() {
        let cases: [(&[u8], &[u8], &[u8]); 5] = [
            (b"a\r\nb\nc\r", b"a\nb\nc\r", b"a\r\nb\r\nc\r"),
            (b"over\rprint\r\r\n", b"over\rprint\r\n", b"over\rprint\r\r\n"),
            (b"a\x1ab\r\n\x1a\x1a", b"a\x1ab\n", b"a\x1ab\r\n"),
            (
                b"\xef\xbb\xbf\x1b[1m\xe9\t\n",
                b"\xef\xbb\xbf\x1b[1m\xe9\t\n",
                b"\xef\xbb\xbf\x1b[1m\xe9\t\r\n",
            ),
            (b"a\r\x1a", b"a\r", b"a\r"),
        ];
        for (text, unix, windows) in cases {
            for (start, rest) in (0..=text.len()).map(|at| text.split_at(at)) {
                assert_eq!(converted(&[start, rest], false), Ok((unix.to_vec(), unix != text)));
                assert_eq!(
                    converted(&[start, rest], true),
                    Ok((windows.to_vec(), windows != text))
                );
            }
        }
    }

    #[test]
    fn binary_data_is_left_as_it_is_from_its_first_byte() {
        let cases: [&[u8]; 6] = [
            b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR",
            b"\xff\xfe\r\n\x1a",
            b"a\0\r\0\n\0",
            b"#!/bin/sh\r\nexit\n\x1f\x8b\x08\r\n",
            b"%PDF-1.4\r\nxref\n",
            b"no NUL\r\n\n\x05\x1a",
        ];
        for data in cases {
            for (start, rest) in (0..=data.len()).map(|at| data.split_at(at)) {
                for windows in [false, true] {
                    assert_eq!(converted(&[start, rest], windows), Ok((data.to_vec(), false)));
                }
            }
        }
    }

    #[test]
    fn binary_data_after_the_lookahead_fails_only_a_file_that_was_changed() {
        let dos = b"a line\r\n".repeat(LOOKAHEAD / 8);
        assert_eq!(converted(&[&dos, b"\0"], false).unwrap_err().kind(), ErrorKind::Corrupt);
        let pieces: [&[u8]; 3] = [&dos, b"\r", b"\n\0\n\x1a"];
        assert!(converted(&pieces, true) == Ok((pieces.concat(), false)));
    }
}
