//! The flag bits and option numbers of the headers (chapter 11).

// ZRINIT ZF0. The last two also serve in ZSINIT.
pub const CANFDX: u8 = 0x01;
pub const CANOVIO: u8 = 0x02;
pub const CANBRK: u8 = 0x04;
pub const CANRLE: u8 = 0x08;
pub const CANLZW: u8 = 0x10;
pub const CANFC32: u8 = 0x20;
pub const ESCCTL: u8 = 0x40;
pub const ESC8: u8 = 0x80;

// ZRINIT ZF1.
/// Omen's rz wants certain control codes escaped.
pub const HAS_ESCAPE_MASK: u8 = 0x10;
/// Ours: docs/extension.md.
pub const CAN_EXTEND: u8 = 0x40;

// ZFILE ZF0.
pub const ZCBIN: u8 = 1;
pub const ZCNL: u8 = 2;
pub const ZCRESUM: u8 = 3;

// ZFILE ZF1.
pub const ZMMASK: u8 = 0x1f;
pub const ZMSKNOLOC: u8 = 0x80;

// ZFILE ZF2.
pub const ZTLZW: u8 = 1;
pub const ZTCRYPT: u8 = 2;
pub const ZTRLE: u8 = 3;

// ZFILE ZF3.
pub const ZXSPARS: u8 = 0x40;

// ZCOMMAND ZF0.
pub const ZCACK1: u8 = 1;
