//! Frames, written and read from the specification alone.

pub const ZRQINIT: u8 = 0;
pub const ZRINIT: u8 = 1;
pub const ZSINIT: u8 = 2;
pub const ZACK: u8 = 3;
pub const ZFILE: u8 = 4;
pub const ZSKIP: u8 = 5;
pub const ZNAK: u8 = 6;
pub const ZABORT: u8 = 7;
pub const ZFIN: u8 = 8;
pub const ZRPOS: u8 = 9;
pub const ZDATA: u8 = 10;
pub const ZEOF: u8 = 11;
pub const ZCRC: u8 = 13;
pub const ZCHALLENGE: u8 = 14;
pub const ZCOMPL: u8 = 15;
pub const ZFREECNT: u8 = 17;
pub const ZCOMMAND: u8 = 18;
pub const ZSTDERR: u8 = 19;

pub const ZCRCE: u8 = b'h';
pub const ZCRCG: u8 = b'i';
pub const ZCRCQ: u8 = b'j';
pub const ZCRCW: u8 = b'k';

// The flags of ZRINIT, as bits of a header's value.
pub const CANFDX: u32 = 0x01 << 24;
pub const CANOVIO: u32 = 0x02 << 24;
pub const CANRLE: u32 = 0x08 << 24;
pub const CANFC32: u32 = 0x20 << 24;
pub const ESCCTL: u32 = 0x40 << 24;
pub const CANVHDR: u32 = 0x01 << 16;
/// In ZF0 of ZFILE.
pub const ZCRESUM: u32 = 3;

pub const ZDLE: u8 = 0x18;
pub const XON: u8 = 0x11;
pub const CANCEL: &[u8] =
    b"\x18\x18\x18\x18\x18\x18\x18\x18\x18\x18\x08\x08\x08\x08\x08\x08\x08\x08\x08\x08";

static CRC16: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_XMODEM);

/// A header's letter, which also says how its subpackets are checked.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Form {
    Crc16 = b'A' as isize,
    Hex,
    Crc32,
    Rle,
}

impl Form {
    fn check_len(self) -> usize {
        if matches!(self, Self::Crc16 | Self::Hex) { 2 } else { 4 }
    }

    /// The first `check_len` bytes are the CRC of `data` and `end`, as it is sent.
    fn check(self, data: &[u8], end: &[u8]) -> [u8; 4] {
        if self.check_len() == 2 {
            let mut crc = CRC16.digest();
            crc.update(data);
            crc.update(end);
            return (u32::from(crc.finalize()) << 16).to_be_bytes();
        }
        let mut crc = crc32fast::Hasher::new();
        crc.update(data);
        crc.update(end);
        crc.finalize().to_le_bytes()
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Header {
    pub kind: u8,
    /// The first four bytes of the payload: an offset, or ZF0 in the top byte.
    pub value: u32,
    pub form: Form,
    /// It has Omen's length byte.
    pub variable: bool,
}

impl Header {
    pub fn has_subpackets(self) -> bool {
        matches!(self.kind, ZSINIT | ZFILE | ZDATA | ZCOMMAND | ZSTDERR)
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Writer {
    pub escapes_controls: bool,
    pub variable: bool,
}

impl Writer {
    fn escape(self, data: &[u8], output: &mut Vec<u8>) {
        output.reserve(data.len() * 2);
        for &byte in data {
            let is_special = matches!(byte & 0x7f, 0x10 | 0x11 | 0x13) || byte == ZDLE;
            if byte & 0x60 == 0 && (is_special || self.escapes_controls) {
                output.extend([ZDLE, byte ^ 0x40]);
            } else {
                output.push(byte);
            }
        }
    }

    pub fn header(self, form: Form, kind: u8, value: u32, output: &mut Vec<u8>) {
        let mut body = [4, kind, 0, 0, 0, 0, 0, 0, 0, 0];
        body[2..6].copy_from_slice(&value.to_le_bytes());
        let check = form.check(&body[1..6], &[]);
        body[6..].copy_from_slice(&check);
        let body = &body[usize::from(!self.variable)..6 + form.check_len()];
        let letter = if self.variable { (form as u8).to_ascii_lowercase() } else { form as u8 };
        if form != Form::Hex {
            output.extend([b'*', ZDLE, letter]);
            return self.escape(body, output);
        }
        output.extend([b'*', b'*', ZDLE, letter]);
        let digits = body.iter().flat_map(|byte| [byte >> 4, byte & 15]);
        output.extend(digits.map(|digit| b"0123456789abcdef"[usize::from(digit)]));
        output.extend(b"\r\x8a");
        output.extend((!matches!(kind, ZACK | ZFIN)).then_some(XON));
    }

    pub fn subpacket(self, form: Form, data: &[u8], end: u8, output: &mut Vec<u8>) {
        self.escape(data, output);
        output.extend([ZDLE, end]);
        self.escape(&form.check(data, &[end])[..form.check_len()], output);
        output.extend((end == ZCRCW).then_some(XON));
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Token {
    Header(Header),
    /// Its content is `Parser::data`.
    Subpacket {
        end: u8,
        is_intact: bool,
    },
    /// A header with a wrong CRC, a bad escape, or a subpacket that is too long.
    Garbled,
    /// A frame end where a header was looked for.
    StrayEnd(u8),
    /// A frame end within what began as a binary header.
    EndInHeader,
    Cancel,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Hunting,
    AfterPad,
    BeforeLetter,
    Header { form: Form, variable: bool },
    Data(Form),
    Check { form: Form, end: u8, from: usize },
}

/// Looks for a header, and goes back to that after each token unless it is told otherwise.
pub struct Parser {
    state: State,
    /// ZDLEs in a row.
    escapes: u8,
    /// Bytes of a hex header's CR LF that may still come.
    trailer: u8,
    pub data: Vec<u8>,
    /// Bytes passed over since this was last cleared.
    pub garbage: usize,
    pub longest: usize,
    /// Control characters that are not escaped count as noise.
    pub drops_controls: bool,
    /// It knows the letters of RLE and of variable headers.
    pub knows_omens_letters: bool,
    /// Omen before 3.02 does not expect an escape in a variable header's length.
    pub reads_length_raw: bool,
    /// Two ZDLEs in a row are damage. lrzsz and Omen read them as one.
    pub minds_doubled_zdle: bool,
}

impl Parser {
    pub fn new() -> Self {
        Self {
            state: State::Hunting,
            escapes: 0,
            trailer: 0,
            data: Vec::new(),
            garbage: 0,
            longest: 8192,
            drops_controls: false,
            knows_omens_letters: true,
            reads_length_raw: false,
            minds_doubled_zdle: false,
        }
    }

    pub fn expect_header(&mut self) {
        self.state = State::Hunting;
    }

    pub fn expect_subpacket(&mut self, form: Form) {
        self.state = State::Data(form);
        self.data.clear();
    }

    /// Takes bytes from the front of `input`, up to the end of a token.
    pub fn parse(&mut self, input: &mut &[u8]) -> Option<Token> {
        loop {
            if matches!(self.state, State::Data(_)) && self.escapes == 0 && self.trailer == 0 {
                let plain = input.iter().take_while(|&&byte| byte & 0x60 != 0).count();
                self.data.extend_from_slice(input.split_off(..plain)?);
            }
            let byte = *input.split_off_first()?;
            if let Some(token) = self.take(byte) {
                self.state = State::Hunting;
                return Some(token);
            }
        }
    }

    fn take(&mut self, byte: u8) -> Option<Token> {
        if self.trailer != 0 && matches!(byte & 0x7f, b'\r' | b'\n') {
            self.trailer -= 1;
            return None;
        }
        self.trailer = 0;
        if matches!(byte & 0x7f, 0x11 | 0x13) {
            return None;
        }
        if byte == ZDLE {
            return self.take_zdle();
        }
        let escapes = std::mem::take(&mut self.escapes);
        let is_escaped = escapes != 0;
        let is_end = is_escaped && (ZCRCE..=ZCRCW).contains(&byte);
        match self.state {
            State::BeforeLetter if escapes > 1 && self.minds_doubled_zdle => self.hunt(0, is_end),
            State::Hunting | State::AfterPad | State::BeforeLetter => self.hunt(byte, is_end),
            State::Header { form: Form::Hex, variable } => self.take_digit(byte, variable),
            _ if escapes > 1 && self.minds_doubled_zdle => Some(Token::Garbled),
            State::Header { .. } if is_end => Some(Token::EndInHeader),
            State::Header { variable: true, .. }
                if is_escaped && self.reads_length_raw && self.data.is_empty() =>
            {
                self.hunt(byte, false)
            }
            State::Data(form) if is_end => {
                self.state = State::Check { form, end: byte, from: self.data.len() };
                None
            }
            _ if !is_escaped && self.drops_controls && byte & 0x60 == 0 => None,
            _ if !is_escaped => self.take_content(byte),
            _ => match byte {
                b'l' => self.take_content(0x7f),
                b'm' => self.take_content(0xff),
                _ if byte & 0x60 == 0x40 => self.take_content(byte ^ 0x40),
                _ => Some(Token::Garbled),
            },
        }
    }

    fn take_zdle(&mut self) -> Option<Token> {
        self.escapes = (self.escapes + 1) % 5;
        if self.state == State::AfterPad {
            self.state = State::BeforeLetter;
        }
        (self.escapes == 0).then_some(Token::Cancel)
    }

    fn hunt(&mut self, byte: u8, is_end: bool) -> Option<Token> {
        const FORMS: [Form; 4] = [Form::Crc16, Form::Hex, Form::Crc32, Form::Rle];
        self.garbage += 1;
        self.state = match (self.state, byte & 0x7f) {
            (State::BeforeLetter, letter @ (b'A'..=b'D' | b'a'..=b'd'))
                if letter <= b'C' || self.knows_omens_letters =>
            {
                self.data.clear();
                let form = FORMS[usize::from(letter.to_ascii_uppercase() - b'A')];
                State::Header { form, variable: letter.is_ascii_lowercase() }
            }
            (_, b'*') => State::AfterPad,
            _ => State::Hunting,
        };
        is_end.then_some(Token::StrayEnd(byte))
    }

    /// The digits are gathered as they are, and paired once there are enough.
    fn take_digit(&mut self, byte: u8, variable: bool) -> Option<Token> {
        let Some(digit) = b"0123456789abcdef".iter().position(|&digit| digit == byte & 0x7f) else {
            return Some(Token::Garbled);
        };
        self.data.push(digit as u8);
        let pair = |pair: &[u8]| pair[0] << 4 | pair[1];
        let payload = if variable { usize::from(pair(self.data.get(..2)?)) + 1 } else { 4 };
        if payload <= 17 && self.data.len() < 2 * (payload + 3) {
            return None;
        }
        self.data = self.data.chunks_exact(2).map(pair).collect();
        self.trailer = 2;
        self.header(Form::Hex, variable)
    }

    fn take_content(&mut self, byte: u8) -> Option<Token> {
        self.data.push(byte);
        match self.state {
            State::Header { form, variable } => self.header(form, variable),
            State::Check { form, end, from } if self.data.len() == from + form.check_len() => {
                let (data, check) = self.data.split_at(from);
                let mut is_intact = form.check(data, &[end]).starts_with(check);
                self.data.truncate(from);
                if is_intact && form == Form::Rle {
                    is_intact = expand(&self.data).map(|data| self.data = data).is_some();
                }
                Some(Token::Subpacket {
                    end,
                    is_intact: is_intact && self.data.len() <= self.longest,
                })
            }
            // RLE's tokens can be half as long again as their data.
            _ => (self.data.len() > 2 * self.longest).then_some(Token::Garbled),
        }
    }

    /// The header in `data`, once that is complete.
    fn header(&self, form: Form, variable: bool) -> Option<Token> {
        let (payload, body) = match variable {
            true => (usize::from(self.data[0]), &self.data[1..]),
            false => (4, &self.data[..]),
        };
        if payload > 16 {
            return Some(Token::Garbled);
        }
        let check = body.get(1 + payload..1 + payload + form.check_len())?;
        if !form.check(&body[..=payload], &[]).starts_with(check) {
            return Some(Token::Garbled);
        }
        let low_bytes = body[1..=payload].iter().take(4);
        let value = low_bytes.rev().fold(0, |value, &byte| value << 8 | u32::from(byte));
        Some(Token::Header(Header { kind: body[0], value, form, variable }))
    }
}

/// Undoes Omen's run-length coding.
fn expand(tokens: &[u8]) -> Option<Vec<u8>> {
    let mut tokens = tokens.iter().copied();
    let mut data = Vec::new();
    while let Some(token) = tokens.next() {
        let (count, byte) = match token {
            0x7e => match tokens.next()? {
                0..0x20 => return None,
                count @ 0x20..0x40 => (count - 0x1d, b' '),
                0x40 => (1, 0x7e),
                count => (count - 0x40, tokens.next()?),
            },
            _ => (1, token),
        };
        data.extend(std::iter::repeat_n(byte, count.into()));
    }
    Some(data)
}
