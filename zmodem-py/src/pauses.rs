//! Where input must pause for Python's answer.
//!
//! Python hears of an offer only after the call that fed it, and until it answers, the session
//! discards data. A live sender waits for that answer, but a recorded stream runs on. So a session
//! whose observer answers is fed a frame at a time.

use memchr::memmem;

/// How every ZMODEM header begins: ZPAD and ZDLE, and then the letter of its encoding.
const START: &[u8] = b"*\x18";
const ENCODINGS: &[u8] = b"ABCDabcd";

/// The length of `input` up to the next header that may begin after its first byte.
pub fn one_frame(input: &[u8]) -> usize {
    let begins_header = |&at: &usize| {
        at > 0 && input.get(at + START.len()).is_none_or(|next| ENCODINGS.contains(next))
    };
    let last_pad = (input.len() > 1 && input.ends_with(&START[..1])).then(|| input.len() - 1);
    memmem::find_iter(input, START).find(begins_header).or(last_pad).unwrap_or(input.len())
}
