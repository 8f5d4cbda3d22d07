//! XMODEM and YMODEM: numbered blocks, each acknowledged by one byte.
//!
//! A block is SOH or STX, its number and that number's complement, 128 or 1,024 bytes, and a sum or
//! CRC-16. YMODEM puts the file information in block 0, and ends the batch with an empty one.

mod receiver;
mod sender;

pub(super) use receiver::BlockReceiver;
pub(super) use sender::BlockSender;

use crate::bytes::Bytes;
use crate::wire::crc16;

/// Exists only in a build with X/YMODEM. A machine holds one, so in any other build its state is
/// impossible and its code is left out.
#[cfg(feature = "xmodem")]
type Built = ();
#[cfg(not(feature = "xmodem"))]
type Built = core::convert::Infallible;
#[cfg(feature = "xmodem")]
const BUILT: Option<Built> = Some(());
#[cfg(not(feature = "xmodem"))]
const BUILT: Option<Built> = None;

const SOH: u8 = 0x01;
const STX: u8 = 0x02;
const EOT: u8 = 0x04;
const ACK: u8 = 0x06;
const NAK: u8 = 0x15;
const CAN: u8 = 0x18;
const PADDING: u8 = 0x1a;
/// A receiver's request for CRC-16 instead of the sum, and for that with no acknowledgements.
const WANT_CRC: u8 = b'C';
const WANT_STREAM: u8 = b'G';

const SHORT: usize = 128;
const LONG: usize = 1024;

/// Whether a receiver starts a transfer with `byte`.
pub(super) fn is_request(byte: u8) -> bool {
    matches!(byte, NAK | WANT_CRC | WANT_STREAM)
}

/// The check that ends a block, for a receiver that asked with `request`.
fn block_check(request: u8, data: &[u8]) -> Bytes<2> {
    let mut check = Bytes::new();
    match request {
        NAK => check.push(data.iter().fold(0, |sum, &byte| sum.wrapping_add(byte))),
        _ => check.extend(&crc16(0, data).to_be_bytes()),
    }
    check
}
