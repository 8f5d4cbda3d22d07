//! Tells the remains of a failed transfer from the terminal's text that follows them.
//!
//! # The problem
//!
//! After a cancel the line still carries what was in flight, and then a prompt. The prompt is the
//! caller's. File data is not: on a screen it is garbage at best, and control codes at worst.
//! Nothing reliably marks the border. lrzsz flushes its terminal as it exits, which cuts its stream
//! anywhere and often takes its own cancel sequence too. When that sequence does come, data that
//! was still buffered may follow it, and rz sends it up to three times.
//!
//! So a [`Drain`] takes every byte until the line is quiet. It holds the latest run of text, drops
//! it whenever a later byte shows that it was not the last word, and judges what is left.
//!
//! # What always holds
//!
//! - What is held is one unbroken run of text, and no frame ended after its start.
//! - Where a prompt and file data cannot be told apart, the prompt is given up.
//! - The small build holds nothing: the text starts after the peer's cancel sequence, or is lost.
//!
//! # At a receiver
//!
//! File data may be in flight, so text is believed by where it began. Within a file it must be
//! UTF-8 with a CR before each LF, as a terminal driver writes it, and:
//!
//! | It began after | It must also |
//! |---|---|
//! | The peer's cancel sequence, or a pause | Differ from the file, if both have screen codes |
//! | The end of a long read | Differ from the file |
//! | A subpacket that another should follow | Differ from the file in its first byte |
//!
//! Text differs from a file that is binary, or that lacks one of its bytes. After the end of a
//! frame no data is due, and any text is believed.
//!
//! # At a sender
//!
//! The peer sends only headers. But if its program has gone, a shell gets the rest of our stream
//! and echoes it. The echo cannot be parted from the prompt, so at a sign of it all is dropped.

use super::dialect::BUILD;
use crate::bytes::{Bytes, head};
use crate::wire::{BACKSPACE, Decoder, Encoding, FrameEnd, Token, ZDLE, ZPAD, is_flow_control};

/// Bytes that may turn out to be the caller's. It is more than a subpacket of 1,024 with its CRC;
/// in the small build, enough for the start of a hex header.
pub type Held = Bytes<{ if BUILD.hands_back_text { 1100 } else { 6 } }>;

/// A stream that comes in pieces this long is rarely broken by chance just before its end.
const LONG_PIECE: usize = 256;
const BEL: u8 = 0x07;
const ESC: u8 = 0x1b;

/// What the held text is worth once the line is quiet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// It is all that the far end said after the transfer, which may be nothing.
    Text,
    /// It is text to judge by its looks, but may not be a prompt that can be used.
    Guess,
    /// It may be file data, and a prompt may have gone with it.
    Unusable,
}

#[derive(Clone, Copy)]
pub struct Drain {
    remains: Remains,
    /// The peer has cancelled, or is known to send no more data.
    peer_has_stopped: bool,
}

/// What may come before the text.
#[derive(Clone, Copy)]
enum Remains {
    /// Headers at most.
    Headers,
    /// Headers, and perhaps an echo of the file that we sent.
    HeadersOrEcho,
    /// That echo has begun.
    Echo,
    /// The file that we were receiving.
    Stream(Stream),
}

impl Drain {
    /// For a session in which no file data has moved.
    pub const fn of_headers() -> Self {
        Self { remains: Remains::Headers, peer_has_stopped: false }
    }

    /// For a sender that has begun a file.
    pub const fn of_echo() -> Self {
        Self { remains: Remains::HeadersOrEcho, peer_has_stopped: false }
    }

    /// For a receiver.
    pub const fn of_stream(in_file: bool) -> Self {
        let place = if in_file { Place::Data } else { Place::Text(Start::FrameEnd) };
        let stream = Stream { place, file: Sample::new(), telling_gap: Some(Gap::Pause), burst: 0 };
        Self { remains: Remains::Stream(stream), peer_has_stopped: false }
    }

    /// The same, when the peer's cancel sequence has just been read.
    pub fn after_cancel(mut self) -> Self {
        self.peer_has_stopped = true;
        if let (true, Remains::Stream(stream)) = (BUILD.hands_back_text, &mut self.remains) {
            stream.note_cancel();
        }
        self
    }

    /// Whether a ZRQINIT must be from the next program, as in `sz a; sz b`.
    pub fn has_outlived_sender(&self) -> bool {
        BUILD.hands_back_text && self.peer_has_stopped && matches!(self.remains, Remains::Stream(_))
    }

    /// Notes that `input` comes as one piece.
    pub fn begin_read(&mut self, input: &[u8], after_pause: bool, held: &mut Held) {
        if let (true, Remains::Stream(stream)) = (BUILD.hands_back_text, &mut self.remains) {
            stream.begin_read(input, if after_pause { Gap::Pause } else { Gap::Read }, held);
        }
    }

    /// Whether `byte` is surely text, as is all that is held and all that follows.
    pub fn ends_before(&self, byte: u8, held: &Held) -> bool {
        if !BUILD.hands_back_text {
            return self.peer_has_stopped && !matches!(byte, ZDLE | BACKSPACE);
        }
        held.room() == 0
            && match self.remains {
                Remains::Headers => true,
                Remains::HeadersOrEcho | Remains::Echo => false,
                Remains::Stream(stream) => {
                    self.peer_has_stopped && stream.place == Place::Text(Start::FrameEnd)
                }
            }
    }

    /// Takes one byte of a read that is `read_len` long, and returns the token that it completes.
    pub fn take(
        &mut self,
        byte: u8,
        read_len: usize,
        decoder: &mut Decoder,
        buffer: &mut [u8],
        held: &mut Held,
    ) -> Option<Token> {
        if BUILD.hands_back_text && decoder.take_trailer(byte) {
            return None;
        }
        let token = decoder.decode(&[byte], buffer).1;
        match &mut self.remains {
            _ if !BUILD.hands_back_text => {}
            Remains::Stream(stream) => {
                stream.note_framing(token, read_len, buffer);
                stream.take(byte, token, decoder, held);
            }
            _ => self.take_reply(byte, token, decoder, held),
        }
        self.peer_has_stopped |= token == Some(Token::Cancel);
        debug_assert!(held.iter().copied().all(is_text));
        token
    }

    fn take_reply(&mut self, byte: u8, token: Option<Token>, decoder: &Decoder, held: &mut Held) {
        // A line editor shows no ZDLE, but obeys the backspaces of our cancel sequence.
        let is_echo = matches!(token, Some(Token::Subpacket { .. } | Token::Stray(_)))
            || (byte == BACKSPACE && !held.is_empty())
            || (held.ends_with(b"^") && byte == b'X')
            || held.room() == 0;
        // The LF of a hex header has its top bit set, and a shell echoes it after the prompt.
        let is_trailer = byte == b'\n' | 0x80 && held.last().is_none_or(u8::is_ascii);
        match (self.remains, token) {
            (Remains::Echo, _) => {}
            (Remains::HeadersOrEcho, _) if is_echo => {
                self.remains = Remains::Echo;
                held.clear();
            }
            // The receiver was there to read our cancel, and so all the data before it.
            (_, Some(Token::Cancel)) if !self.peer_has_stopped => {
                self.remains = Remains::Headers;
                held.clear();
            }
            (_, Some(Token::Cancel | Token::Header(_) | Token::Subpacket { .. })) => held.clear(),
            _ if decoder.in_frame() => {
                held.truncate(held.iter().rposition(|&byte| byte != ZPAD).map_or(0, |at| at + 1));
            }
            _ if is_text(byte) && !is_trailer => held.push(byte),
            _ => {}
        }
    }

    /// Judges `held`, now that the line is quiet.
    pub fn verdict(&self, held: &[u8]) -> Verdict {
        let verdict = match self.remains {
            _ if !BUILD.hands_back_text => Verdict::Unusable,
            Remains::Echo => Verdict::Unusable,
            Remains::Stream(stream) => stream.verdict(held),
            Remains::Headers | Remains::HeadersOrEcho => Verdict::Text,
        };
        // With no sign of the peer's program, its shell may have drawn the prompt long before.
        let lacks_prompt = || echoes_cancel(held) || !(self.peer_has_stopped || is_legible(held));
        if verdict == Verdict::Text && lacks_prompt() { Verdict::Guess } else { verdict }
    }

    /// Whether a shell may yet echo the file that we sent.
    pub fn may_hear_echo(&self) -> bool {
        BUILD.hands_back_text && matches!(self.remains, Remains::HeadersOrEcho)
    }

    /// Whether a shell is echoing the file that we sent.
    pub fn hears_echo(&self) -> bool {
        BUILD.hands_back_text && matches!(self.remains, Remains::Echo)
    }
}

/// Whether a shell got our cancel sequence, whose ZDLEs a terminal driver shows as `^X`.
fn echoes_cancel(text: &[u8]) -> bool {
    text.windows(2).any(|pair| pair == b"^X")
}

/// Whether `text` has more than the bells and screen codes with which a line editor answers keys.
fn is_legible(text: &[u8]) -> bool {
    let mut in_code = false;
    text.iter().any(|&byte| {
        let shows = !in_code && byte > b' ';
        in_code = byte == ESC || (in_code && !byte.is_ascii_alphabetic());
        shows
    })
}

/// Whether a prompt can hold `byte`. SO and SI are part of some terminals' screen codes.
fn is_text(byte: u8) -> bool {
    matches!(byte, b' '..=b'~' | 0x80.. | b'\r' | b'\n' | b'\t' | BEL | ESC | 0x0e | 0x0f)
}

/// Follows a sender's stream to its end.
#[derive(Clone, Copy)]
struct Stream {
    place: Place,
    file: Sample,
    /// The least gap that is unusual in this stream, and so may be its end.
    telling_gap: Option<Gap>,
    /// Bytes since the last pause, up to [`LONG_PIECE`].
    burst: u16,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Place {
    /// In a frame, as far as is known. Nothing is held.
    Data,
    /// In the CRC of a subpacket whose start the decoder missed. Nothing is held.
    Crc { left: u8, end: FrameEnd },
    /// In what may be text.
    Text(Start),
}

/// What came just before the held text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Start {
    /// The end of a frame, after which no data is due.
    FrameEnd,
    /// The peer's cancel sequence, within a file.
    Cancel,
    Gap(Gap),
    /// A subpacket that another should follow.
    Subpacket,
}

impl Start {
    fn after(end: FrameEnd) -> Self {
        if end.ends_frame() { Self::FrameEnd } else { Self::Subpacket }
    }
}

/// What lies between two pieces of input.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Gap {
    /// Only that they were read apart.
    Read,
    Pause,
}

impl Stream {
    fn begin_read(&mut self, input: &[u8], gap: Gap, held: &mut Held) {
        let may_start_anew = match self.place {
            Place::Text(Start::FrameEnd | Start::Cancel) => false,
            // A prompt may well come in several reads.
            Place::Text(Start::Gap(_)) => {
                gap == Gap::Pause || self.verdict(held) == Verdict::Unusable
            }
            Place::Crc { .. } => gap == Gap::Pause,
            Place::Text(Start::Subpacket) | Place::Data => true,
        };
        if may_start_anew && self.telling_gap.is_some_and(|telling| gap >= telling) {
            self.go_to(Place::Text(Start::Gap(gap)), held);
        }
        let before = if gap == Gap::Pause { 0 } else { usize::from(self.burst) };
        self.burst = (before + input.len()).min(LONG_PIECE) as u16;
    }

    /// Each subpacket shows what the file looks like, and in what pieces it comes.
    fn note_framing(&mut self, token: Option<Token>, read_len: usize, buffer: &[u8]) {
        match token {
            Some(Token::Subpacket { len, .. }) => self.file.add(head(buffer, len)),
            Some(Token::Stray(_)) => {}
            _ => return,
        }
        self.telling_gap = match (read_len, usize::from(self.burst)) {
            (LONG_PIECE.., _) => Some(Gap::Read),
            (_, LONG_PIECE..) => Some(Gap::Pause),
            _ => None,
        };
    }

    fn note_cancel(&mut self) {
        if self.place != Place::Text(Start::FrameEnd) {
            self.place = Place::Text(Start::Cancel);
        }
    }

    fn take(&mut self, byte: u8, token: Option<Token>, decoder: &Decoder, held: &mut Held) {
        let next = match (token, self.place) {
            (Some(Token::Cancel), _) => {
                self.note_cancel();
                self.place
            }
            (Some(Token::Header(header)), _) if header.kind.has_data() => Place::Data,
            (Some(Token::Header(_)), _) => Place::Text(Start::FrameEnd),
            (Some(Token::Subpacket { end, .. }), _) => Place::Text(Start::after(end)),
            (Some(Token::Stray(end)), _) => {
                let is_16 = matches!(decoder.encoding(), Encoding::Bin16 | Encoding::Hex);
                Place::Crc { left: if is_16 { 2 } else { 4 }, end }
            }
            (_, Place::Crc { .. }) if byte == ZDLE => return,
            (_, Place::Crc { left: 1, end }) => Place::Text(Start::after(end)),
            (_, Place::Crc { left, end }) => Place::Crc { left: left - 1, end },
            (_, Place::Data) => return,
            (_, Place::Text(Start::FrameEnd)) if decoder.in_frame() => Place::Data,
            (_, Place::Text(start)) if is_padding(byte, start, held) => return,
            (_, Place::Text(start)) if continues_text(byte, start, held) => return held.push(byte),
            (_, Place::Text(_)) => Place::Data,
        };
        self.go_to(next, held);
    }

    fn go_to(&mut self, place: Place, held: &mut Held) {
        self.place = place;
        held.clear();
    }

    fn verdict(&self, held: &[u8]) -> Verdict {
        let Place::Text(start) = self.place else {
            debug_assert!(held.is_empty());
            return Verdict::Unusable;
        };
        let differs = |text: &[u8]| self.file.differs_from(text);
        let shares_screen_codes = held.contains(&ESC) && self.file.has(ESC);
        match start {
            Start::FrameEnd => Verdict::Text,
            _ if str::from_utf8(held).is_err() => Verdict::Unusable,
            Start::Cancel if !shares_screen_codes || differs(held) => Verdict::Text,
            Start::Gap(Gap::Pause) if !shares_screen_codes => Verdict::Guess,
            Start::Gap(_) if differs(held) => Verdict::Guess,
            Start::Subpacket if differs(head(held, 1)) => Verdict::Guess,
            _ => Verdict::Unusable,
        }
    }
}

/// Whether `byte` is flow control, or part of a cancel sequence.
fn is_padding(byte: u8, start: Start, held: &Held) -> bool {
    match start {
        Start::FrameEnd | Start::Cancel if byte == ZDLE => {
            start == Start::FrameEnd || held.is_empty()
        }
        Start::FrameEnd | Start::Cancel if matches!(byte, BACKSPACE | 0) => held.is_empty(),
        _ => is_flow_control(byte) && (byte.is_ascii() || held.is_empty()),
    }
}

fn continues_text(byte: u8, start: Start, held: &Held) -> bool {
    // lrzsz does not escape LF, so this is the mark of most text files.
    let is_bare_lf = byte == b'\n' && !held.ends_with(b"\r");
    is_text(byte) && held.room() != 0 && (start == Start::FrameEnd || !is_bare_lf)
}

/// What the subpackets that were drained show of the file.
#[derive(Clone, Copy)]
struct Sample {
    /// One bit for each byte value that it has.
    values: [u8; if BUILD.hands_back_text { 32 } else { 0 }],
    /// The last subpacket is not text.
    is_binary: bool,
}

impl Sample {
    const fn new() -> Self {
        Self { values: [0; _], is_binary: false }
    }

    fn add(&mut self, data: &[u8]) {
        for &byte in data {
            if let Some(bits) = self.values.get_mut(usize::from(byte / 8)) {
                *bits |= 1 << (byte % 8);
            }
        }
        if !data.is_empty() {
            self.is_binary = !data.iter().copied().all(is_text);
        }
    }

    fn has(&self, byte: u8) -> bool {
        self.values.get(usize::from(byte / 8)).is_some_and(|bits| bits >> (byte % 8) & 1 != 0)
    }

    /// With no subpacket to go by, nothing differs.
    fn differs_from(&self, text: &[u8]) -> bool {
        let is_known = self.values.iter().any(|&bits| bits != 0);
        is_known && (self.is_binary || text.iter().any(|&byte| !self.has(byte)))
    }
}

#[cfg(all(test, feature = "full"))]
mod tests {
    use std::vec::Vec;

    use super::*;
    use crate::options::Escape;
    use crate::wire::{Escaper, SubpacketWriter};

    const CANCEL: &[u8] = b"\x18\x18\x18\x18\x18\x18\x18\x18\x18\x18\x08\x08\x08\x08\x08";
    const PROMPT: &[u8] = b"ready> ";
    const LINE: &[u8] = b"a line of a plain log\n";
    /// Stands for a pause among the reads.
    const PAUSE: &[u8] = b"";

    /// Three subpackets of `unit` over and over, with LF as it is, as lrzsz sends it.
    fn stream(unit: &[u8], last: FrameEnd) -> Vec<u8> {
        let data: Vec<u8> = unit.iter().copied().cycle().take(3 * 1024).collect();
        let mut wire = Vec::new();
        for (data, end) in data.chunks(1024).zip([FrameEnd::ZCRCG, FrameEnd::ZCRCG, last]) {
            let mut writer = SubpacketWriter::new(Encoding::Bin32);
            let mut escaper = Escaper::new(Escape::Minimal);
            let mut output = [0; 4096];
            let written = writer.write(&mut escaper, data, &mut output).1;
            wire.extend(output[..written].iter().chain(&*writer.finish(&mut escaper, end)));
        }
        wire
    }

    /// What `drain` hands back after `reads`, or `None` if it is unusable.
    fn text_after(mut drain: Drain, reads: &[&[u8]]) -> Option<Vec<u8>> {
        let mut decoder = Decoder::new();
        if matches!(drain.remains, Remains::Stream(_)) {
            decoder.expect_subpacket(Encoding::Bin32);
        }
        let mut held = Held::new();
        let mut buffer = [0; 1024];
        for (index, read) in reads.iter().enumerate().filter(|(_, read)| **read != PAUSE) {
            drain.begin_read(read, reads[..index].last() == Some(&PAUSE), &mut held);
            for &byte in *read {
                drain.take(byte, read.len(), &mut decoder, &mut buffer, &mut held);
            }
        }
        (drain.verdict(&held) != Verdict::Unusable).then(|| held.to_vec())
    }

    fn received(reads: &[&[u8]]) -> Option<Vec<u8>> {
        text_after(Drain::of_stream(true), reads)
    }

    fn text_files() -> [Vec<u8>; 4] {
        [LINE, b"a line from DOS\r\n", b"\x1b[2Jno line ends ", b"\x1b[?1049ha line\n"]
            .map(|unit| stream(unit, FrameEnd::ZCRCG))
    }

    #[test]
    fn a_prompt_in_a_read_of_its_own_is_found_wherever_the_stream_is_cut() {
        let binary = stream(&(0..=255).collect::<Vec<u8>>(), FrameEnd::ZCRCG);
        for wire in text_files().iter().chain([&binary]) {
            for cut in (2000..2200).step_by(3) {
                assert_eq!(received(&[&wire[..cut], PROMPT]).as_deref(), Some(PROMPT), "{cut}");
            }
        }
    }

    #[test]
    fn a_cut_text_file_is_never_taken_for_the_prompt_that_it_runs_into() {
        for wire in text_files() {
            for cut in (2000..2200).step_by(3) {
                let joined = [&wire[..cut], PROMPT].concat();
                for piece in [1, 50, 4096] {
                    let text = received(&joined.chunks(piece).collect::<Vec<_>>());
                    assert!(text.is_none_or(|text| text == PROMPT), "cut at {cut}");
                }
            }
        }
    }

    #[test]
    fn the_last_short_read_of_a_file_is_not_a_prompt() {
        for wire in text_files() {
            let reads = [&wire[..2100], &wire[2100..2110], PROMPT];
            assert_eq!(received(&reads[..2]), None);
            assert_eq!(received(&reads).as_deref(), Some(PROMPT));
        }
    }

    #[test]
    fn a_pause_ends_a_stream_unless_the_stream_is_full_of_pauses() {
        let wire = stream(b"ready> ", FrameEnd::ZCRCG);
        let mut steady: Vec<&[u8]> = wire[..2500].chunks(50).collect();
        let halting: Vec<&[u8]> = steady.iter().flat_map(|&read| [PAUSE, read]).collect();
        steady.extend([PAUSE, PROMPT]);
        assert_eq!(received(&steady).as_deref(), Some(PROMPT));
        assert_eq!(received(&halting), None);
    }

    #[test]
    fn any_text_is_believed_after_the_end_of_a_frame() {
        let wire = [&stream(LINE, FrameEnd::ZCRCW), &b"\x11"[..], CANCEL, LINE, b"\xe9"].concat();
        assert_eq!(received(&[&wire]), Some([LINE, b"\xe9"].concat()));
    }

    #[test]
    fn data_that_follows_the_cancel_sequence_is_not_text() {
        let wire = stream(LINE, FrameEnd::ZCRCE);
        let late = |end| received(&[&[&wire[..2500], CANCEL, &wire[2500..end], PROMPT].concat()]);
        assert_eq!(late(2500).as_deref(), Some(PROMPT));
        assert_eq!(late(2600), None);
        assert_eq!(late(wire.len()).as_deref(), Some(PROMPT));
    }

    #[test]
    fn what_a_shell_makes_of_our_cancel_is_no_prompt() {
        for drain in [Drain::of_headers(), Drain::of_stream(false)] {
            assert_eq!(drain.verdict(b"\x1b]0;title\x07$ "), Verdict::Text);
            assert_eq!(drain.verdict(b"^X^X^H"), Verdict::Guess);
            assert_eq!(drain.verdict(b"\x07\x07\x1b[J"), Verdict::Guess);
            assert_eq!(drain.verdict(b""), Verdict::Guess);
            assert_eq!(drain.after_cancel().verdict(b""), Verdict::Text);
        }
    }

    #[test]
    fn a_shells_echo_of_the_file_that_was_sent_is_not_text() {
        let sent = |echo| text_after(Drain::of_echo().after_cancel(), &[CANCEL, PROMPT, echo]);
        assert_eq!(sent(b"\x11").as_deref(), Some(PROMPT));
        for echo in [&b"data^Xi1234more"[..], b"data\x18i1234more", b"data\x08 \x08", &[b'd'; 2000]]
        {
            assert_eq!(sent(echo), None);
        }
    }
}
