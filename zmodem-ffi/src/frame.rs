//! Headers and subpackets, for a caller with its own protocol logic and its own I/O.

use core::ffi::{c_int, c_void};
use core::mem::MaybeUninit;
use core::ptr::NonNull;

use zmodem_core::Error;
use zmodem_core::wire::{
    self, Damage, Decoder, Encoding, Escaper, FrameEnd, FrameType, Header, SubpacketWriter, Token,
};

use crate::boundary::{Opaque, bytes, bytes_mut, choose, guard, invalid, required};
use crate::choices::ESCAPES;
use crate::growth::{self, Growable, end_of};

/// A sender asks for ZRINIT.
pub const ZMODEM_FRAME_ZRQINIT: c_int = 0;
/// A receiver is ready, and can do this.
pub const ZMODEM_FRAME_ZRINIT: c_int = 1;
/// A sender's escaping and attention sequence.
pub const ZMODEM_FRAME_ZSINIT: c_int = 2;
/// An acknowledgement.
pub const ZMODEM_FRAME_ZACK: c_int = 3;
/// The offer of a file.
pub const ZMODEM_FRAME_ZFILE: c_int = 4;
/// Skip this file.
pub const ZMODEM_FRAME_ZSKIP: c_int = 5;
/// The last header was damaged.
pub const ZMODEM_FRAME_ZNAK: c_int = 6;
/// The receiver's user ends the batch.
pub const ZMODEM_FRAME_ZABORT: c_int = 7;
/// The session ends.
pub const ZMODEM_FRAME_ZFIN: c_int = 8;
/// Send from this offset.
pub const ZMODEM_FRAME_ZRPOS: c_int = 9;
/// Data from this offset follows.
pub const ZMODEM_FRAME_ZDATA: c_int = 10;
/// The file ends at this offset.
pub const ZMODEM_FRAME_ZEOF: c_int = 11;
/// A file error ends the batch.
pub const ZMODEM_FRAME_ZFERR: c_int = 12;
/// The request for a file's CRC, or the answer.
pub const ZMODEM_FRAME_ZCRC: c_int = 13;
/// Echo this number.
pub const ZMODEM_FRAME_ZCHALLENGE: c_int = 14;
/// A command's status.
pub const ZMODEM_FRAME_ZCOMPL: c_int = 15;
/// Stands for the cancel sequence.
pub const ZMODEM_FRAME_ZCAN: c_int = 16;
/// The request for the free space.
pub const ZMODEM_FRAME_ZFREECNT: c_int = 17;
/// A command follows.
pub const ZMODEM_FRAME_ZCOMMAND: c_int = 18;
/// Text for the user follows.
pub const ZMODEM_FRAME_ZSTDERR: c_int = 19;

/// Binary with CRC-16. An encoding's number is its letter on the line.
pub const ZMODEM_ENCODING_BIN16: c_int = 0x41;
/// Hex digits with CRC-16.
pub const ZMODEM_ENCODING_HEX: c_int = 0x42;
/// Binary with CRC-32.
pub const ZMODEM_ENCODING_BIN32: c_int = 0x43;
/// Binary with CRC-32, and run-length coded subpackets.
pub const ZMODEM_ENCODING_RLE32: c_int = 0x44;

/// ZCRCE: the frame ends, with no answer. A frame end's number is its letter on the line.
pub const ZMODEM_FRAME_END_ZCRCE: c_int = 0x68;
/// ZCRCG: the frame goes on, with no answer.
pub const ZMODEM_FRAME_END_ZCRCG: c_int = 0x69;
/// ZCRCQ: the frame goes on, and wants a ZACK.
pub const ZMODEM_FRAME_END_ZCRCQ: c_int = 0x6a;
/// ZCRCW: the frame ends, and the sender waits for a ZACK.
pub const ZMODEM_FRAME_END_ZCRCW: c_int = 0x6b;

/// The input ended before a token did.
pub const ZMODEM_TOKEN_NONE: c_int = 0;
/// A `header` with a good CRC.
pub const ZMODEM_TOKEN_HEADER: c_int = 1;
/// A subpacket with a good CRC: `size` bytes at the start of the buffer, and its `end`.
pub const ZMODEM_TOKEN_SUBPACKET: c_int = 2;
/// A frame went wrong: see `damage`. The decoder looks for a header next.
pub const ZMODEM_TOKEN_DAMAGED: c_int = 3;
/// Five CANs in a row.
pub const ZMODEM_TOKEN_CANCEL: c_int = 4;
/// An `end` outside any frame that the decoder is following.
pub const ZMODEM_TOKEN_STRAY: c_int = 5;
/// The last `size` bytes used belong to no frame.
pub const ZMODEM_TOKEN_NOISE: c_int = 6;

/// A header has a bad CRC, or a byte that cannot be in it.
pub const ZMODEM_DAMAGE_HEADER: c_int = 1;
/// A subpacket has a bad CRC.
pub const ZMODEM_DAMAGE_CRC: c_int = 2;
/// A subpacket has a ZDLE that starts no escape.
pub const ZMODEM_DAMAGE_ESCAPE: c_int = 3;
/// A subpacket is longer than the buffer.
pub const ZMODEM_DAMAGE_TOO_LONG: c_int = 4;
/// A subpacket has an invalid or unfinished run-length token.
pub const ZMODEM_DAMAGE_RLE: c_int = 5;

/// The least `room` that an encoder takes.
pub const ZMODEM_ENCODER_ROOM: usize = 48;

/// The start of every frame.
#[repr(C)]
#[derive(Default)]
pub struct zmodem_header {
    /// A `ZMODEM_FRAME_*`, or any other byte.
    pub kind: c_int,
    /// A `ZMODEM_ENCODING_*`.
    pub encoding: c_int,
    /// Whether its length is sent. It always is when `size` is not 4.
    pub variable: c_int,
    /// The payload's length, up to 16.
    pub size: c_int,
    /// In wire order: an offset's low byte first, ZF0 at index 3.
    pub payload: [u8; 16],
}

/// The details of a `ZMODEM_TOKEN_*`. It needs no initialising.
#[repr(C)]
#[derive(Default)]
pub struct zmodem_token {
    /// The header.
    pub header: zmodem_header,
    /// A `ZMODEM_FRAME_END_*`.
    pub end: c_int,
    /// A `ZMODEM_DAMAGE_*`.
    pub damage: c_int,
    /// A count of bytes.
    pub size: usize,
}

// SAFETY: it holds only numbers.
unsafe impl Growable for zmodem_token {
    const FIRST_SIZE: usize = end_of!(zmodem_token, size);
}

/// Turns headers and data into bytes for the line. It needs no freeing.
#[repr(C)]
pub struct zmodem_encoder {
    /// Private.
    pub private_state: [u64; 8],
}

/// Turns bytes from the line, split anywhere, into tokens. It needs no freeing.
#[repr(C)]
pub struct zmodem_decoder {
    /// Private.
    pub private_state: [u64; 16],
}

pub(crate) struct Encoder {
    escaper: Escaper,
    encoding: Encoding,
    writer: SubpacketWriter,
}

impl Encoder {
    fn begin(&mut self, encoding: Encoding) {
        (self.encoding, self.writer) = (encoding, SubpacketWriter::new(encoding));
    }
}

impl Opaque for zmodem_encoder {
    type Value = Encoder;
    const TAG: u32 = u32::from_le_bytes(*b"zEnc");
}

impl Opaque for zmodem_decoder {
    type Value = Decoder;
    const TAG: u32 = u32::from_le_bytes(*b"zDec");
}

fn to_encoding(number: c_int) -> Result<Encoding, Error> {
    let letter = u8::try_from(number).ok().filter(u8::is_ascii_uppercase);
    letter.and_then(Encoding::from_letter).ok_or_else(|| invalid("unknown value of encoding"))
}

unsafe fn encoder_output<'a>(output: *mut c_void, room: usize) -> Result<&'a mut [u8], Error> {
    if room < ZMODEM_ENCODER_ROOM {
        return Err(invalid("the output has too little room"));
    }
    // SAFETY: the header's contract.
    unsafe { bytes_mut(output.cast(), room.min(c_int::MAX as usize)) }
}

fn put(encoded: &[u8], output: &mut [u8]) -> c_int {
    output.iter_mut().zip(encoded).for_each(|(slot, &byte)| *slot = byte);
    encoded.len() as c_int
}

impl zmodem_header {
    fn to_core(&self) -> Result<Header, Error> {
        let fields = u8::try_from(self.kind).ok().zip(self.payload.get(..self.size as usize));
        let header =
            fields.and_then(|(kind, payload)| Header::with_payload(FrameType(kind), payload));
        let mut header =
            header.ok_or_else(|| invalid("a header's kind or size is out of range"))?;
        header.encoding = to_encoding(self.encoding)?;
        header.variable |= self.variable != 0;
        Ok(header)
    }
}

impl zmodem_token {
    fn describe(&mut self, token: Option<Token>) -> c_int {
        match token {
            Some(Token::Header(header)) => {
                self.header.kind = header.kind.0.into();
                self.header.encoding = header.encoding.letter().into();
                self.header.variable = header.variable.into();
                self.header.size = put(header.payload(), &mut self.header.payload);
                ZMODEM_TOKEN_HEADER
            }
            Some(Token::Subpacket { len, end }) => {
                (self.size, self.end) = (len, end as c_int);
                ZMODEM_TOKEN_SUBPACKET
            }
            Some(Token::Damaged(damage)) => {
                self.damage = match damage {
                    Damage::Header => ZMODEM_DAMAGE_HEADER,
                    Damage::Escape => ZMODEM_DAMAGE_ESCAPE,
                    Damage::TooLong => ZMODEM_DAMAGE_TOO_LONG,
                    Damage::Rle => ZMODEM_DAMAGE_RLE,
                    _ => ZMODEM_DAMAGE_CRC,
                };
                ZMODEM_TOKEN_DAMAGED
            }
            Some(Token::Cancel) => ZMODEM_TOKEN_CANCEL,
            Some(Token::Stray(end)) => {
                self.end = end as c_int;
                ZMODEM_TOKEN_STRAY
            }
            Some(Token::Noise(len)) => {
                self.size = len;
                ZMODEM_TOKEN_NOISE
            }
            _ => ZMODEM_TOKEN_NONE,
        }
    }
}

/// Makes `encoder` one that uses a `ZMODEM_ESCAPE_*`, ready for a CRC-16 subpacket.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_encoder_init(encoder: *mut zmodem_encoder, escape: c_int) -> c_int {
    guard(|| {
        let (escaper, encoding) =
            (Escaper::new(choose(escape, &ESCAPES, "escape")?), Encoding::Bin16);
        let writer = SubpacketWriter::new(encoding);
        // SAFETY: the header's contract.
        unsafe { Opaque::init(encoder, Encoder { escaper, encoding, writer }) }
    })
}

/// Writes a header to `output` and returns its length. A hex header has its CR, LF and, unless it is
/// ZACK or ZFIN, XON. The subpackets that follow take the header's encoding.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_encoder_header(
    encoder: *mut zmodem_encoder,
    header: Option<&zmodem_header>,
    output: *mut c_void,
    room: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        Opaque::with(encoder, |encoder| {
            let (header, output) = (required(header)?.to_core()?, encoder_output(output, room)?);
            encoder.begin(header.encoding);
            Ok(put(&header.encode(&mut encoder.escaper), output))
        })
    }
}

/// Starts a subpacket in a `ZMODEM_ENCODING_*`, whatever came before.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_encoder_begin(
    encoder: *mut zmodem_encoder,
    encoding: c_int,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { Opaque::with(encoder, |encoder| Ok(encoder.begin(to_encoding(encoding)?))) }
}

/// Adds as much of `data` to the subpacket as fits in `output`, at least one byte, and returns the
/// length written.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_encoder_write(
    encoder: *mut zmodem_encoder,
    data: *const c_void,
    size: usize,
    used: Option<&mut MaybeUninit<usize>>,
    output: *mut c_void,
    room: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        Opaque::with(encoder, |Encoder { escaper, writer, .. }| {
            let (data, used) = (bytes(data, size)?, required(used)?);
            let (read, written) = writer.write(escaper, data, encoder_output(output, room)?);
            used.write(read);
            Ok(written as c_int)
        })
    }
}

/// Writes a `ZMODEM_FRAME_END_*` and the CRC, returns their length, and starts the next subpacket.
/// The XON that usually follows ZCRCW is the caller's to add.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_encoder_finish(
    encoder: *mut zmodem_encoder,
    end: c_int,
    output: *mut c_void,
    room: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        Opaque::with(encoder, |encoder| {
            let end = u8::try_from(end).ok().and_then(FrameEnd::from_letter);
            let end = end.ok_or_else(|| invalid("unknown value of end"))?;
            let output = encoder_output(output, room)?;
            let encoded = encoder.writer.finish(&mut encoder.escaper, end);
            encoder.begin(encoder.encoding);
            Ok(put(&encoded, output))
        })
    }
}

/// Makes `decoder` one that looks for a header. It expects subpackets after the types that have
/// them, until their frame ends.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_decoder_init(decoder: *mut zmodem_decoder) -> c_int {
    // SAFETY: the header's contract.
    guard(|| unsafe { Opaque::init(decoder, Decoder::new()) })
}

/// Reads what comes next as a subpacket in a `ZMODEM_ENCODING_*`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_decoder_expect_subpacket(
    decoder: *mut zmodem_decoder,
    encoding: c_int,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { Opaque::with(decoder, |decoder| Ok(decoder.expect_subpacket(to_encoding(encoding)?))) }
}

/// Reads `input` up to the end of the next token, and returns its `ZMODEM_TOKEN_*`. A subpacket's
/// data collects in `buffer`, which must be the same until the subpacket ends.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_decoder_decode(
    decoder: *mut zmodem_decoder,
    input: *const c_void,
    size: usize,
    used: Option<&mut MaybeUninit<usize>>,
    buffer: *mut c_void,
    room: usize,
    token: Option<NonNull<zmodem_token>>,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        Opaque::with(decoder, |decoder| {
            let (used, token) = (required(used)?, required(token)?);
            let (count, found) =
                decoder.decode(bytes(input, size)?, bytes_mut(buffer.cast(), room)?);
            used.write(count);
            let mut details = zmodem_token::default();
            let kind = details.describe(found);
            growth::write_first(token, &details);
            Ok(kind)
        })
    }
}

/// Continues the CRC-32 in `*crc` over `data`, as zlib's crc32 does: it starts at 0.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn zmodem_crc32(
    crc: Option<&mut u32>,
    data: *const c_void,
    size: usize,
) -> c_int {
    guard(|| {
        let crc = required(crc)?;
        // SAFETY: the header's contract.
        *crc = wire::crc32(*crc, unsafe { bytes(data, size) }?);
        Ok(())
    })
}
