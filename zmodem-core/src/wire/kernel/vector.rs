//! Escaping and unescaping, written once over a small vector trait.
//!
//! A block's bytes are classified at once. Then each group of eight is spread out or closed up by
//! one shuffle, looked up by the group's mask, so no branch depends on where the escapes are.

#![allow(unsafe_code)]

use super::{escape_scalar, unescape_scalar};
use crate::wire::escape::CLASS_COUNT;
use crate::wire::{Escaper, XON, ZDLE};

const WIDEST: usize = 32;
/// So many classes, those of a session's default, are tested without a loop.
const USUAL_CLASSES: usize = 5;

/// A value exists only on a processor that has the instructions, which makes the methods safe.
pub(super) trait Vector: Copy {
    const WIDTH: usize;

    /// # Safety
    /// The processor must have the instructions.
    unsafe fn splat(byte: u8) -> Self;
    /// # Safety
    /// As `splat`, and `WIDTH` bytes must be readable.
    unsafe fn load(from: *const u8) -> Self;
    /// # Safety
    /// `WIDTH` bytes must be writable.
    unsafe fn store(self, to: *mut u8);
    /// Writes 16 bytes picked by `order`: 0 to 7 from `group`, and 8 for ZDLE.
    ///
    /// # Safety
    /// As `splat`; 8 bytes must be readable and 16 writable.
    unsafe fn shuffle(group: *const u8, order: &[u8; 16], to: *mut u8);
    fn equals(self, other: Self) -> Self;
    fn and(self, other: Self) -> Self;
    fn or(self, other: Self) -> Self;
    fn xor(self, other: Self) -> Self;
    /// One bit for each lane of a comparison.
    fn mask(self) -> u32;
}

/// Implements the methods of [`Vector`] that are one instruction each.
macro_rules! lanewise {
    ($splat:ident, $load:ident, $store:ident; $($method:ident: $instruction:ident),*) => {
        #[inline(always)]
        unsafe fn splat(byte: u8) -> Self {
            // SAFETY: the caller vouches for the instruction.
            Self(unsafe { $splat(byte as _) })
        }
        #[inline(always)]
        unsafe fn load(from: *const u8) -> Self {
            // SAFETY: the caller vouches for the instruction and the pointer.
            Self(unsafe { $load(from.cast()) })
        }
        #[inline(always)]
        unsafe fn store(self, to: *mut u8) {
            // SAFETY: the caller vouches for the pointer.
            unsafe { $store(to.cast(), self.0) }
        }
        $(#[inline(always)]
        fn $method(self, other: Self) -> Self {
            // SAFETY: `self` exists, so the instruction does.
            Self(unsafe { $instruction(self.0, other.0) })
        })*
    };
}
pub(super) use lanewise;

/// For each mask: the order that puts a ZDLE before (`spread`), or drops, the marked bytes.
const fn orders(spread: bool) -> [[u8; 16]; 256] {
    let mut table = [[8; 16]; 256];
    let mut mask = 0;
    while mask < 256 {
        let (mut lane, mut at) = (0, 0);
        while lane < 8 {
            let marked = mask >> lane & 1;
            if spread || marked == 0 {
                table[mask][at + marked] = lane as u8;
                at += 1 + marked;
            }
            lane += 1;
        }
        mask += 1;
    }
    table
}

static SPREAD: [[u8; 16]; 256] = orders(true);
static CLOSE_UP: [[u8; 16]; 256] = orders(false);

/// Writes `block` with its marked bytes spread out or dropped, and returns how many are marked.
///
/// # Safety
/// `to` needs room for the result and 16 bytes more.
#[inline(always)]
unsafe fn rearrange<V: Vector, const SPREADS: bool>(block: V, marks: u32, to: *mut u8) -> usize {
    let mut bytes = [0; WIDEST];
    // SAFETY: `bytes` holds any vector. Each shuffle reads a group within it, and writes 16 bytes
    // from a place within the result.
    unsafe {
        block.store(bytes.as_mut_ptr());
        for lane in (0..V::WIDTH).step_by(8) {
            let before = (marks & ((1 << lane) - 1)).count_ones() as usize;
            let (table, at) =
                if SPREADS { (&SPREAD, lane + before) } else { (&CLOSE_UP, lane - before) };
            V::shuffle(
                bytes.as_ptr().add(lane),
                &table[usize::from((marks >> lane) as u8)],
                to.add(at),
            );
        }
    }
    marks.count_ones() as usize
}

/// # Safety
/// The processor must have `V`'s instructions.
#[inline(always)]
pub(super) unsafe fn escape<V: Vector>(
    escaper: &mut Escaper,
    data: &[u8],
    output: &mut [u8],
) -> (usize, usize) {
    // SAFETY: the caller vouches for the instructions.
    let splat = |byte| unsafe { V::splat(byte) };
    let mut classes = [(splat(0), splat(0xff)); CLASS_COUNT];
    let count = classes
        .iter_mut()
        .zip(escaper.classes())
        .map(|(slot, class)| *slot = (splat(class.mask), splat(class.value)))
        .count();
    let (first, more) = classes[..count.max(USUAL_CLASSES)].split_at(USUAL_CLASSES);
    // A byte never has its top bit after masking, so 0xFF matches nothing.
    let rubout = splat(if escaper.rubouts { 0x7f } else { 0xff });
    let at_sign = splat(if escaper.guards_telenet { b'@' } else { 0xff });

    // The first block has no byte before it in memory, so a copy stands in.
    let mut before_first = [escaper.last; 1 + WIDEST];
    if let Some(first) = data.get(..V::WIDTH) {
        before_first[1..=V::WIDTH].copy_from_slice(first);
    }
    let (mut read, mut written) = (0, 0);
    while read + V::WIDTH <= data.len() && written + 2 * V::WIDTH + 16 <= output.len() {
        let before =
            if read == 0 { before_first.as_ptr() } else { data.as_ptr().wrapping_add(read - 1) };
        // SAFETY: the loop's test covers the block, and so the one that starts a byte earlier.
        let (block, before) = unsafe { (V::load(data.as_ptr().add(read)), V::load(before)) };
        let low = block.and(splat(0x7f));
        if low.equals(rubout).mask() != 0 {
            escaper.last = if read == 0 { before_first[0] } else { data[read - 1] };
            written +=
                escape_scalar(escaper, &data[read..read + V::WIDTH], &mut output[written..]).1;
        } else {
            let mut marks = low.equals(splat(b'\r')).and(before.and(splat(0x7f)).equals(at_sign));
            for &(mask, value) in first {
                marks = marks.or(block.and(mask).equals(value));
            }
            for &(mask, value) in more {
                marks = marks.or(block.and(mask).equals(value));
            }
            let flipped = block.xor(marks.and(splat(0x40)));
            // SAFETY: the loop's test leaves room for twice the block and 16 bytes.
            written += V::WIDTH
                + unsafe {
                    rearrange::<V, true>(flipped, marks.mask(), output.as_mut_ptr().add(written))
                };
        }
        read += V::WIDTH;
    }
    if read > 0 {
        escaper.last = data[read - 1];
    }
    let rest = escape_scalar(escaper, &data[read..], &mut output[written..]);
    (read + rest.0, written + rest.1)
}

/// # Safety
/// The processor must have `V`'s instructions.
#[inline(always)]
pub(super) unsafe fn unescape<V: Vector>(
    input: &[u8],
    output: &mut [u8],
    keep_flow_control: bool,
) -> (usize, usize) {
    // SAFETY: the caller vouches for the instructions.
    let splat = |byte| unsafe { V::splat(byte) };
    let flow_control = splat(if keep_flow_control { 0xff } else { XON });

    // The first byte goes alone, so that every block has one before it.
    let room = output.len().min(1);
    let (mut read, mut written) = unescape_scalar(input, &mut output[..room], keep_flow_control);
    if read == 0 {
        return (0, 0);
    }
    while read + V::WIDTH <= input.len() && written + V::WIDTH + 16 <= output.len() {
        // SAFETY: `read` is at least 1, and the loop's test covers the block.
        let (block, before) =
            unsafe { (V::load(input.as_ptr().add(read)), V::load(input.as_ptr().add(read - 1))) };
        let escaped = before.equals(splat(ZDLE));
        let ordinary = escaped.and(block.and(splat(0x60)).equals(splat(0x40)));
        let trouble = escaped.xor(ordinary).or(block.and(splat(0x7d)).equals(flow_control)).mask();
        let (plain, marks) =
            (block.xor(escaped.and(splat(0x40))), block.equals(splat(ZDLE)).mask());
        // SAFETY: the loop's test leaves room for the block and 16 bytes.
        let dropped =
            unsafe { rearrange::<V, false>(plain, marks, output.as_mut_ptr().add(written)) };
        if trouble != 0 {
            let good = trouble.trailing_zeros();
            read += good as usize;
            written += (good - (marks & ((1 << good) - 1)).count_ones()) as usize;
            break;
        }
        read += V::WIDTH;
        written += V::WIDTH - dropped;
    }
    // A ZDLE whose partner was not taken is not taken either.
    read -= usize::from(input[read - 1] == ZDLE);
    let rest = unescape_scalar(&input[read..], &mut output[written..], keep_flow_control);
    (read + rest.0, written + rest.1)
}

/// An escaping kernel and its unescaping twin.
#[cfg(test)]
pub(super) type Kernels = (
    fn(&mut Escaper, &[u8], &mut [u8]) -> (usize, usize),
    fn(&[u8], &mut [u8], bool) -> (usize, usize),
);

#[cfg(test)]
mod tests {
    use super::super::native::kernels;
    use super::*;
    use crate::options::Escape;
    use std::vec::Vec;

    /// Random bytes, thin or thick with the ones that matter, at every length and alignment.
    fn each_sample(mut check: impl FnMut(&[u8], usize)) {
        let special =
            [ZDLE, 0x11, 0x93, 0x10, b'@', 0xc0, b'\r', 0x8d, b'\n', 0x7f, 0xff, 0x1d, b'X', b'i'];
        let mut random = fastrand::Rng::with_seed(1);
        for thickness in [0, 4, 60, 255] {
            for len in 0..=200 {
                for alignment in 0..WIDEST {
                    let mut pick = || match random.u8(..) < thickness {
                        true => special[random.usize(..special.len())],
                        false => random.u8(..),
                    };
                    let data: Vec<u8> = (0..alignment + len).map(|_| pick()).collect();
                    let room = if random.bool() { 2 * len + 80 } else { random.usize(..=2 * len) };
                    check(&data[alignment..], room);
                }
            }
        }
    }

    fn run(room: usize, kernel: impl FnOnce(&mut [u8]) -> (usize, usize)) -> (usize, Vec<u8>) {
        let mut output = std::vec![0; room];
        let (read, written) = kernel(&mut output);
        (read, output[..written].to_vec())
    }

    #[test]
    fn every_vector_kernel_escapes_as_the_scalar_one_does() {
        let mut escapers =
            [Escape::Minimal, Escape::Standard, Escape::Ssh, Escape::Controls, Escape::All]
                .map(Escaper::new)
                .to_vec();
        escapers.extend([escapers[0], escapers[1]]);
        escapers[5].pass_flow_control(true);
        escapers[6].add_high_bytes();
        each_sample(|data, room| {
            for escaper in &escapers {
                let mut scalar = *escaper;
                let expected = run(room, |output| escape_scalar(&mut scalar, data, output));
                for (escape, _) in kernels() {
                    let mut vector = *escaper;
                    assert_eq!(run(room, |output| escape(&mut vector, data, output)), expected);
                    assert_eq!(vector.last, scalar.last);
                }
            }
        });
    }

    #[test]
    fn every_vector_kernel_unescapes_as_the_scalar_one_does() {
        each_sample(|data, room| {
            let escaped =
                run(500, |output| escape_scalar(&mut Escaper::new(Escape::Standard), data, output))
                    .1;
            let then_raw = [&escaped, data].concat();
            for (input, keep) in
                [(data, false), (data, true), (&escaped, false), (&then_raw, false)]
            {
                let expected = run(room, |output| unescape_scalar(input, output, keep));
                for (_, unescape) in kernels() {
                    assert_eq!(run(room, |output| unescape(input, output, keep)), expected);
                }
            }
        });
    }
}
