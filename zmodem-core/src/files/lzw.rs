//! The LZW stream of Unix `compress` (ZTLZW, 11.5.3).
//!
//! Three header bytes, then codes, low bit first, that start 9 bits wide and grow. Codes travel in
//! groups of eight, and a group is padded out whenever the width changes. That padding is why no
//! library for GIF's or TIFF's LZW can read it.

use std::vec::Vec;

use crate::error::{Error, ErrorKind};

const MAGIC: [u8; 2] = [0x1f, 0x9d];
/// In the third byte, beside the widest code: the stream may clear its table.
const BLOCK_MODE: u8 = 0x80;
const FIRST_WIDTH: u32 = 9;
const WIDEST_SENT: u32 = 12;
const CLEAR: u16 = 256;
/// With a full table, the ratio is checked this often, and the table cleared if it has fallen.
const CHECK_GAP: u64 = 10_000;
const SLOTS: usize = 1 << 13;

/// The bits that are not yet whole bytes or codes, and the place in the group.
struct Packing {
    bits: u32,
    count: u32,
    width: u32,
    in_group: u32,
}

impl Packing {
    const fn new() -> Self {
        Self { bits: 0, count: 0, width: FIRST_WIDTH, in_group: 0 }
    }
}

pub struct Compressor {
    /// An open hash table from a code and a byte to their own code; 0 marks a free slot.
    slots: Vec<(u32, u16)>,
    next_code: u32,
    current: Option<u16>,
    packing: Packing,
    read: u64,
    written: u64,
    checkpoint: u64,
    ratio: u64,
}

impl Compressor {
    pub fn new() -> Self {
        let slots = std::vec![(0, 0); SLOTS];
        Self {
            slots,
            next_code: 257,
            current: None,
            packing: Packing::new(),
            read: 0,
            written: 0,
            checkpoint: CHECK_GAP,
            ratio: 0,
        }
    }

    /// The bytes taken and given so far.
    pub fn totals(&self) -> (u64, u64) {
        (self.read, self.written)
    }

    fn start(&mut self, output: &mut Vec<u8>) {
        if self.written == 0 {
            output.extend([MAGIC[0], MAGIC[1], BLOCK_MODE | WIDEST_SENT as u8]);
            self.written = 3;
        }
    }

    pub fn compress(&mut self, data: &[u8], output: &mut Vec<u8>) {
        self.start(output);
        for &byte in data {
            self.read += 1;
            let Some(prefix) = self.current.replace(byte.into()) else { continue };
            let key = u32::from(prefix) << 8 | u32::from(byte);
            let mut slot = (key.wrapping_mul(0x9e37_79b1) >> 19) as usize;
            while self.slots[slot].1 != 0 && self.slots[slot].0 != key {
                slot = (slot + 1) % SLOTS;
            }
            if self.slots[slot].1 != 0 {
                self.current = Some(self.slots[slot].1);
                continue;
            }
            self.put(prefix, output);
            if self.next_code < 1 << WIDEST_SENT {
                if self.next_code == 1 << self.packing.width {
                    self.change_width(self.packing.width + 1, output);
                }
                self.slots[slot] = (key, self.next_code as u16);
                self.next_code += 1;
            } else if self.read >= self.checkpoint {
                self.clear_if_stale(output);
            }
        }
    }

    fn clear_if_stale(&mut self, output: &mut Vec<u8>) {
        self.checkpoint = self.read + CHECK_GAP;
        let ratio = (self.read << 8) / self.written;
        if ratio > core::mem::replace(&mut self.ratio, ratio) {
            return;
        }
        self.put(CLEAR, output);
        self.change_width(FIRST_WIDTH, output);
        self.slots.fill((0, 0));
        (self.next_code, self.ratio) = (257, 0);
    }

    fn change_width(&mut self, width: u32, output: &mut Vec<u8>) {
        while self.packing.in_group != 0 {
            self.put(0, output);
        }
        self.packing.width = width;
    }

    fn put(&mut self, code: u16, output: &mut Vec<u8>) {
        let packing = &mut self.packing;
        packing.bits |= u32::from(code) << packing.count;
        packing.count += packing.width;
        packing.in_group = (packing.in_group + 1) % 8;
        while packing.count >= 8 {
            output.push(packing.bits as u8);
            (packing.bits, packing.count, self.written) =
                (packing.bits >> 8, packing.count - 8, self.written + 1);
        }
    }

    pub fn finish(&mut self, output: &mut Vec<u8>) {
        self.start(output);
        if let Some(code) = self.current.take() {
            self.put(code, output);
        }
        if core::mem::take(&mut self.packing.count) != 0 {
            output.push(self.packing.bits as u8);
            self.written += 1;
        }
    }
}

pub struct Expander {
    header: Vec<u8>,
    /// From code 256 on: the code that each extends, and by which byte.
    table: Vec<(u16, u8)>,
    /// The last code, and the first byte of its string.
    previous: Option<(u16, u8)>,
    packing: Packing,
    /// Bits of padding still to pass over.
    padding: u32,
}

fn invalid() -> Error {
    ErrorKind::Corrupt.because("it is not a valid LZW stream")
}

impl Expander {
    pub fn new() -> Self {
        Self {
            header: Vec::new(),
            table: Vec::new(),
            previous: None,
            packing: Packing::new(),
            padding: 0,
        }
    }

    /// Takes one byte, which adds at most 64 KiB to `output`.
    pub fn expand(&mut self, byte: u8, output: &mut Vec<u8>) -> Result<(), Error> {
        let &[_, _, mode] = &*self.header else { return self.read_header(byte) };
        let packing = &mut self.packing;
        let skipped = self.padding.min(8);
        self.padding -= skipped;
        packing.bits |= u32::from(byte) >> skipped << packing.count;
        packing.count += 8 - skipped;
        if packing.count < packing.width {
            return Ok(());
        }
        let code = (packing.bits & ((1 << packing.width) - 1)) as u16;
        (packing.bits, packing.count, packing.in_group) = (
            packing.bits >> packing.width,
            packing.count - packing.width,
            (packing.in_group + 1) % 8,
        );
        if code == CLEAR && mode & BLOCK_MODE != 0 {
            self.table.truncate(1);
            self.previous = None;
            self.change_width(FIRST_WIDTH);
            return Ok(());
        }
        let widest = u32::from(mode & 0x1f);
        self.emit(code, widest, output)?;
        if self.next_code() == 1 << self.packing.width && self.packing.width < widest {
            self.change_width(self.packing.width + 1);
        }
        Ok(())
    }

    fn read_header(&mut self, byte: u8) -> Result<(), Error> {
        let is_valid = MAGIC
            .get(self.header.len())
            .map_or((9..=16).contains(&(byte & 0x1f)), |&magic| byte == magic);
        self.header.push(byte);
        if self.header.len() == 3 && byte & BLOCK_MODE != 0 {
            self.table.push((0, 0));
        }
        if is_valid { Ok(()) } else { Err(invalid()) }
    }

    fn next_code(&self) -> u32 {
        256 + self.table.len() as u32
    }

    fn change_width(&mut self, width: u32) {
        let Packing { count, in_group, width: old, .. } = self.packing;
        self.padding = ((8 - in_group) % 8 * old).saturating_sub(count);
        self.packing = Packing { width, ..Packing::new() };
    }

    fn emit(&mut self, code: u16, widest: u32, output: &mut Vec<u8>) -> Result<(), Error> {
        let start = output.len();
        let mut link = match self.previous {
            _ if u32::from(code) < self.next_code() => code,
            // The code that is about to be defined: the last string and its own first byte.
            Some((previous, first)) if u32::from(code) == self.next_code() => {
                output.push(first);
                previous
            }
            _ => return Err(invalid()),
        };
        while let Some(index) = link.checked_sub(256) {
            let &(prefix, byte) = self.table.get(usize::from(index)).ok_or_else(invalid)?;
            output.push(byte);
            link = prefix;
        }
        output.push(link as u8);
        output[start..].reverse();
        if let Some((previous, _)) =
            self.previous.replace((code, link as u8)).filter(|_| self.next_code() < 1 << widest)
        {
            self.table.push((previous, link as u8));
        }
        Ok(())
    }

    /// An empty stream is an empty file, but a header that is cut short is nothing.
    pub fn finish(&self) -> Result<(), Error> {
        if matches!(self.header.len(), 0 | 3) { Ok(()) } else { Err(invalid()) }
    }
}
