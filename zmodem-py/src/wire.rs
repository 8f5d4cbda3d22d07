//! The frame codec and the detector.

use std::borrow::Cow;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use zmodem_core::wire::{
    self, Damage, Encoding, Escaper, FrameEnd, FrameType, Header, SubpacketWriter, Token,
};
use zmodem_core::{Detection, FileInfo, Printable};

use crate::options::{ESCAPES, name_of, named};

const ZDLE: u8 = 0x18;
const ENCODINGS: &[(&str, Encoding)] = &[
    ("bin16", Encoding::Bin16),
    ("hex", Encoding::Hex),
    ("bin32", Encoding::Bin32),
    ("rle32", Encoding::Rle32),
];
const DAMAGES: &[(&str, Damage)] = &[
    ("header", Damage::Header),
    ("crc", Damage::Crc),
    ("escape", Damage::Escape),
    ("too_long", Damage::TooLong),
    ("rle", Damage::Rle),
];

/// A [`FileInfo`] that owns its name: a dictionary in Python.
#[derive(FromPyObject, IntoPyObject)]
#[pyo3(from_item_all)]
pub struct Info {
    name: Vec<u8>,
    size: Option<u64>,
    modified: Option<u64>,
    mode: Option<u32>,
    serial: Option<u32>,
    files_left: Option<u32>,
    bytes_left: Option<u64>,
    file_type: Option<u32>,
}

macro_rules! convert_info {
    ($($field:ident)*) => {
        impl From<&FileInfo<'_>> for Info {
            fn from(info: &FileInfo<'_>) -> Self {
                Self { name: info.name.to_vec(), $($field: info.$field),* }
            }
        }

        impl Info {
            pub fn borrow(&self) -> FileInfo<'_> {
                let mut info = FileInfo::new(&self.name);
                $(info.$field = self.$field;)*
                info
            }
        }
    };
}

convert_info!(size modified mode serial files_left bytes_left file_type);

#[pyfunction]
pub fn parse_file_info(data: &[u8]) -> Info {
    Info::from(&FileInfo::parse(data))
}

#[pyfunction]
pub fn encode_file_info(info: Info) -> PyResult<Vec<u8>> {
    let mut output = [0; 1024];
    let encoded = info.borrow().encode(&mut output);
    Ok(output[..encoded.map_err(|error| PyValueError::new_err(error.to_string()))?].to_vec())
}

#[pyfunction]
pub fn encode_header(
    kind: u8,
    payload: &[u8],
    encoding: &str,
    variable: bool,
    escape: &str,
) -> PyResult<Vec<u8>> {
    let mut header = Header::with_payload(FrameType(kind), payload)
        .ok_or_else(|| PyValueError::new_err("a header's payload has at most 16 bytes"))?
        .encoded_as(named(ENCODINGS, encoding)?);
    header.variable |= variable;
    Ok(header.encode(&mut Escaper::new(named(ESCAPES, escape)?)).to_vec())
}

#[pyfunction]
pub fn encode_subpacket(data: &[u8], end: u8, encoding: &str, escape: &str) -> PyResult<Vec<u8>> {
    let end = FrameEnd::from_letter(end).ok_or_else(|| PyValueError::new_err("no such end"))?;
    let mut escaper = Escaper::new(named(ESCAPES, escape)?);
    let mut writer = SubpacketWriter::new(named(ENCODINGS, encoding)?);
    let (mut output, mut piece, mut rest) = (Vec::new(), [0; 4096], data);
    while !rest.is_empty() {
        let (read, written) = writer.write(&mut escaper, rest, &mut piece);
        output.extend(&piece[..written]);
        rest = &rest[read..];
    }
    output.extend(&*writer.finish(&mut escaper, end));
    Ok(output)
}

#[pyfunction]
pub fn printable(text: Cow<'_, [u8]>) -> String {
    Printable(&text).to_string()
}

/// A token's fields, which become a tuple.
#[derive(IntoPyObject)]
pub enum Fields {
    Header(u8, Vec<u8>, Option<&'static str>, bool),
    Subpacket(Vec<u8>, u8),
    Damaged((Option<&'static str>,)),
    Nothing(()),
}

#[pyclass(module = "zmodem._native")]
pub struct Decoder {
    decoder: wire::Decoder,
    buffer: Vec<u8>,
    stream: Stream,
}

/// A numbered stream goes on after damage without a new header, and so must its onlooker.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Stream {
    None,
    Open,
    /// A damaged subpacket has just ended. Another follows, or else a header.
    AfterDamage,
}

impl Decoder {
    fn next_token(&mut self, input: &[u8]) -> (usize, Option<Token>) {
        if self.stream == Stream::AfterDamage {
            self.stream = Stream::Open;
            if !input.starts_with(b"*") {
                self.decoder.expect_subpacket(Encoding::Bin32);
            }
        }
        let (count, token) = self.decoder.decode(input, &mut self.buffer);
        match (token, self.stream) {
            (Some(Token::Header(header)), _) if header.kind == FrameType::ZSEQ => {
                self.stream = Stream::Open;
            }
            (Some(Token::Header(_) | Token::Cancel), _) => self.stream = Stream::None,
            (Some(Token::Damaged(Damage::Crc)), Stream::Open) => self.stream = Stream::AfterDamage,
            // Its CRC follows, which fails as that of an empty subpacket.
            (Some(Token::Stray(end)), Stream::Open) => {
                self.decoder.expect_subpacket(Encoding::Bin32);
                self.decoder.decode(&[ZDLE, end as u8], &mut self.buffer);
            }
            _ => {}
        }
        (count, token)
    }
}

#[pymethods]
impl Decoder {
    #[new]
    fn new() -> Self {
        Self {
            decoder: wire::Decoder::new(),
            buffer: vec![0; wire::MAX_SUBPACKET],
            stream: Stream::None,
        }
    }

    /// Each token's name and fields, and where in `data` it ends.
    fn feed(&mut self, data: &[u8]) -> Vec<(&'static str, Fields, usize)> {
        let (mut found, mut used) = (Vec::new(), 0);
        while used < data.len() {
            let (count, token) = self.next_token(&data[used..]);
            used += count;
            let (name, fields) = match token {
                None => continue,
                Some(Token::Header(header)) => {
                    let (payload, form) = (header.payload(), name_of(ENCODINGS, &header.encoding));
                    ("Header", Fields::Header(header.kind.0, payload.into(), form, header.variable))
                }
                Some(Token::Subpacket { len, end }) => {
                    ("Subpacket", Fields::Subpacket(self.buffer[..len].into(), end as u8))
                }
                Some(Token::Damaged(damage)) => {
                    ("Damaged", Fields::Damaged((name_of(DAMAGES, &damage),)))
                }
                Some(Token::Cancel) => ("Cancel", Fields::Nothing(())),
                Some(_) => ("Noise", Fields::Nothing(())),
            };
            found.push((name, fields, used));
        }
        found
    }

    fn in_frame(&self) -> bool {
        self.decoder.in_frame()
    }
}

#[pyclass(module = "zmodem._native")]
pub struct Detector(zmodem_core::Detector);

#[pymethods]
impl Detector {
    #[new]
    fn new() -> Self {
        Self(zmodem_core::Detector::new())
    }

    /// The text, the bytes used and the detection.
    fn feed(&mut self, data: &[u8]) -> (Vec<u8>, usize, Option<&'static str>) {
        let mut text = Vec::new();
        let (used, detection) = self.0.feed(data, |shown| text.extend(shown));
        let name = |found| if found == Detection::Download { "download" } else { "upload" };
        (text, used, detection.map(name))
    }

    fn header(&self) -> &[u8] {
        self.0.header()
    }

    fn dismiss(&mut self) -> Vec<u8> {
        self.0.dismiss().into()
    }
}
