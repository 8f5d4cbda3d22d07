//! The vector kernels on aarch64.

#![allow(unsafe_code)]

use core::arch::aarch64::*;

use super::vector::{self, Vector};
use crate::wire::{Escaper, ZDLE};

pub(crate) fn escape(escaper: &mut Escaper, data: &[u8], output: &mut [u8]) -> (usize, usize) {
    // SAFETY: every aarch64 target with `std` has NEON.
    unsafe { vector::escape::<Neon>(escaper, data, output) }
}

pub(crate) fn unescape(input: &[u8], output: &mut [u8], keep_flow_control: bool) -> (usize, usize) {
    // SAFETY: every aarch64 target with `std` has NEON.
    unsafe { vector::unescape::<Neon>(input, output, keep_flow_control) }
}

#[cfg(test)]
pub(super) fn kernels() -> [vector::Kernels; 1] {
    [(escape, unescape)]
}

#[derive(Clone, Copy)]
struct Neon(uint8x16_t);

impl Vector for Neon {
    const WIDTH: usize = 16;

    vector::lanewise!(vdupq_n_u8, vld1q_u8, vst1q_u8; equals: vceqq_u8, and: vandq_u8, or: vorrq_u8, xor: veorq_u8);

    #[inline(always)]
    unsafe fn shuffle(group: *const u8, order: &[u8; 16], to: *mut u8) {
        // SAFETY: the caller vouches for the instructions and both pointers.
        unsafe {
            vst1q_u8(
                to,
                vqtbl1q_u8(vcombine_u8(vld1_u8(group), vdup_n_u8(ZDLE)), vld1q_u8(order.as_ptr())),
            )
        }
    }

    #[inline(always)]
    fn mask(self) -> u32 {
        // SAFETY: `self` exists, so the instructions do.
        unsafe {
            let bits = vandq_u8(self.0, vreinterpretq_u8_u64(vdupq_n_u64(0x8040_2010_0804_0201)));
            u32::from(vaddv_u8(vget_low_u8(bits))) | u32::from(vaddv_u8(vget_high_u8(bits))) << 8
        }
    }
}
