//! Which bytes travel behind a ZDLE (7.2).

use super::{ZDLE, ZRUB0, ZRUB1};
use crate::options::Escape;

/// The bytes for which `byte & mask == value`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Class {
    pub mask: u8,
    pub value: u8,
}

pub(super) const CLASS_COUNT: usize = 10;

const CLASSES: [Class; CLASS_COUNT] = [
    Class { mask: 0xff, value: ZDLE },
    Class { mask: 0x7d, value: 0x11 },
    Class { mask: 0x7f, value: 0x10 },
    Class { mask: 0xff, value: b'\r' },
    Class { mask: 0xff, value: b'\n' },
    Class { mask: 0xff, value: 0x80 | b'\r' },
    Class { mask: 0xff, value: 0x80 | b'\n' },
    Class { mask: 0xff, value: 0x1d },
    Class { mask: 0xe0, value: 0x00 },
    Class { mask: 0xe0, value: 0x80 },
];

// Sets of the classes above, one bit each.
const ONLY_ZDLE: u16 = 0x001;
const FLOW_CONTROL: u16 = 0x003;
const STANDARD: u16 = 0x007;
const LINE_ENDS: u16 = 0x018;
const HOPS: u16 = 0x0ff;
const HIGH_CONTROLS: u16 = 0x200;
const CONTROLS: u16 = 0x300;

/// Escapes bytes, remembering the last one for the rule on CR after `@`.
#[derive(Clone, Copy, Debug)]
pub struct Escaper {
    classes: u16,
    /// Bit `c` stands for control code `c`, and bit `32 + c` for the same with its top bit set.
    controls: u64,
    pub(super) rubouts: bool,
    pub(super) guards_telenet: bool,
    pub(super) last: u8,
}

impl Escaper {
    /// An escaper of a preset's bytes.
    pub fn new(escape: Escape) -> Self {
        let classes = match escape {
            Escape::Minimal => FLOW_CONTROL,
            Escape::Standard => STANDARD,
            Escape::Ssh => HOPS,
            Escape::Controls | Escape::All => CONTROLS,
        };
        let rubouts = matches!(escape, Escape::Ssh | Escape::All);
        let guards_telenet = escape == Escape::Standard;
        let mut escaper = Self { classes: 0, controls: 0, rubouts, guards_telenet, last: 0 };
        escaper.set_classes(classes);
        escaper
    }

    fn set_classes(&mut self, classes: u16) {
        self.classes = if classes & CONTROLS == CONTROLS { CONTROLS } else { classes };
        self.controls = (0..64).rev().fold(0, |controls, bit| {
            let byte = (bit & 0x1f) | (bit & 0x20) << 2;
            controls << 1 | u64::from(self.classes().any(|class| byte & class.mask == class.value))
        });
    }

    pub(super) fn classes(&self) -> impl Iterator<Item = &'static Class> {
        let chosen = self.classes;
        CLASSES
            .iter()
            .enumerate()
            .filter(move |(bit, _)| chosen >> bit & 1 != 0)
            .map(|(_, class)| class)
    }

    /// Also escapes CR and LF, which end a command at a shell and start ssh's escape keys.
    pub(crate) fn add_line_ends(&mut self) {
        self.set_classes(self.classes | LINE_ENDS);
    }

    /// Also escapes every control character, and perhaps 0x7F and 0xFF.
    pub(crate) fn add_controls(&mut self, rubouts: bool) {
        self.set_classes(CONTROLS);
        self.rubouts |= rubouts;
    }

    /// Whether data can come out as ZPAD, ZDLE and a header's letter.
    pub(crate) fn mimics_headers(&self) -> bool {
        self.classes == CONTROLS
    }

    /// ESC8 has no agreed encoding, so this escapes the high bytes that the standard form can.
    pub(crate) fn add_high_bytes(&mut self) {
        self.set_classes(self.classes | HIGH_CONTROLS);
        self.rubouts = true;
    }

    /// Lets XON and XOFF through, or no longer, if no more than they were escaped (9.4).
    pub(crate) fn pass_flow_control(&mut self, pass: bool) {
        if matches!(self.classes, ONLY_ZDLE | FLOW_CONTROL) {
            self.set_classes(if pass { ONLY_ZDLE } else { FLOW_CONTROL });
        }
    }

    /// The one or two bytes that stand for `byte`, and how many.
    #[inline]
    pub(super) fn pair(&mut self, byte: u8) -> ([u8; 2], usize) {
        let after_at = core::mem::replace(&mut self.last, byte) & 0x7f == b'@';
        if self.rubouts && byte & 0x7f == 0x7f {
            return ([ZDLE, if byte == 0x7f { ZRUB0 } else { ZRUB1 }], 2);
        }
        // No branch depends on the data, which is often random.
        let listed =
            (byte & 0x60 == 0) & (self.controls >> (byte & 0x1f | byte >> 7 << 5) & 1 != 0);
        let escaped = listed | (self.guards_telenet & after_at & (byte & 0x7f == b'\r'));
        ([if escaped { ZDLE } else { byte }, byte ^ 0x40], 1 + usize::from(escaped))
    }
}
