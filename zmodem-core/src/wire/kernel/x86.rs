//! The vector kernels on x86-64: AVX2 where the processor has it, otherwise SSE2.

#![allow(unsafe_code)]

use core::arch::x86_64::*;

use super::vector::{self, Vector};
use crate::wire::{Escaper, ZDLE};

fn has_avx2() -> bool {
    std::is_x86_feature_detected!("avx2") && std::is_x86_feature_detected!("popcnt")
}

pub(crate) fn escape(escaper: &mut Escaper, data: &[u8], output: &mut [u8]) -> (usize, usize) {
    #[target_feature(enable = "avx2,popcnt")]
    fn wide(escaper: &mut Escaper, data: &[u8], output: &mut [u8]) -> (usize, usize) {
        // SAFETY: this function has the features.
        unsafe { vector::escape::<Avx2>(escaper, data, output) }
    }
    if has_avx2() {
        // SAFETY: the features were just detected.
        unsafe { wide(escaper, data, output) }
    } else {
        escape_sse2(escaper, data, output)
    }
}

pub(crate) fn unescape(input: &[u8], output: &mut [u8], keep_flow_control: bool) -> (usize, usize) {
    #[target_feature(enable = "avx2,popcnt")]
    fn wide(input: &[u8], output: &mut [u8], keep_flow_control: bool) -> (usize, usize) {
        // SAFETY: this function has the features.
        unsafe { vector::unescape::<Avx2>(input, output, keep_flow_control) }
    }
    if has_avx2() {
        // SAFETY: the features were just detected.
        unsafe { wide(input, output, keep_flow_control) }
    } else {
        unescape_sse2(input, output, keep_flow_control)
    }
}

fn escape_sse2(escaper: &mut Escaper, data: &[u8], output: &mut [u8]) -> (usize, usize) {
    // SAFETY: every x86-64 processor has SSE2.
    unsafe { vector::escape::<Sse2>(escaper, data, output) }
}

fn unescape_sse2(input: &[u8], output: &mut [u8], keep_flow_control: bool) -> (usize, usize) {
    // SAFETY: every x86-64 processor has SSE2.
    unsafe { vector::unescape::<Sse2>(input, output, keep_flow_control) }
}

#[cfg(test)]
pub(super) fn kernels() -> [vector::Kernels; 2] {
    [(escape, unescape), (escape_sse2, unescape_sse2)]
}

#[derive(Clone, Copy)]
struct Avx2(__m256i);

impl Vector for Avx2 {
    const WIDTH: usize = 32;

    vector::lanewise!(_mm256_set1_epi8, _mm256_loadu_si256, _mm256_storeu_si256;
        equals: _mm256_cmpeq_epi8, and: _mm256_and_si256, or: _mm256_or_si256, xor: _mm256_xor_si256);

    #[inline(always)]
    unsafe fn shuffle(group: *const u8, order: &[u8; 16], to: *mut u8) {
        // SAFETY: the caller vouches for the instructions and both pointers.
        unsafe {
            let source =
                _mm_unpacklo_epi64(_mm_loadl_epi64(group.cast()), _mm_set1_epi8(ZDLE as i8));
            _mm_storeu_si128(
                to.cast(),
                _mm_shuffle_epi8(source, _mm_loadu_si128(order.as_ptr().cast())),
            );
        }
    }

    #[inline(always)]
    fn mask(self) -> u32 {
        // SAFETY: `self` exists, so the instruction does.
        unsafe { _mm256_movemask_epi8(self.0) as u32 }
    }
}

#[derive(Clone, Copy)]
struct Sse2(__m128i);

impl Vector for Sse2 {
    const WIDTH: usize = 16;

    vector::lanewise!(_mm_set1_epi8, _mm_loadu_si128, _mm_storeu_si128;
        equals: _mm_cmpeq_epi8, and: _mm_and_si128, or: _mm_or_si128, xor: _mm_xor_si128);

    /// SSE2 has no byte shuffle. Most groups need none, and the rest go a byte at a time.
    #[inline(always)]
    unsafe fn shuffle(group: *const u8, order: &[u8; 16], to: *mut u8) {
        let mut source = [ZDLE; 16];
        // SAFETY: the caller vouches for both pointers.
        unsafe {
            if order[..8] == [0, 1, 2, 3, 4, 5, 6, 7] {
                return group.copy_to_nonoverlapping(to, 8);
            }
            group.copy_to_nonoverlapping(source.as_mut_ptr(), 8);
            to.cast::<[u8; 16]>().write(order.map(|lane| source[usize::from(lane & 15)]));
        }
    }

    #[inline(always)]
    fn mask(self) -> u32 {
        // SAFETY: every x86-64 processor has SSE2.
        unsafe { _mm_movemask_epi8(self.0) as u32 }
    }
}
