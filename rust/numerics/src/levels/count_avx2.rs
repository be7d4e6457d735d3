//! The count in AVX2 registers, for blocks of a signal that moves slowly.
//!
//! Such a block spans few bins. A 32-bit lane holds a 2-bit counter for each bin of a window, so
//! one shift and one addition count eight samples, and memory is touched once for the window.

use std::arch::x86_64::*;

use super::Grid;
use super::block::{BLOCK, WINDOW};
use super::locate_avx2::{GROUP, Located, Locator, Shifts, lanes};

/// A block that spans more bins than this is quicker to count one sample at a time.
const WIDEST: u32 = 128;

/// Adds `blocks` to `counts`, which has a window of spare bins. Hands `otherwise` each block that spans
/// too many bins, or has a sample off the grid.
#[target_feature(enable = "avx2,fma")]
pub fn count(
    blocks: &[[f64; BLOCK]],
    grid: Grid,
    counts: &mut [u32],
    otherwise: &mut impl FnMut(&[f64; BLOCK]),
) {
    if !Locator::suits(grid) {
        return blocks.iter().for_each(otherwise);
    }
    let mut locator = Locator::new(grid);
    for group in blocks.chunks(GROUP) {
        let Located {
            shifts,
            lows,
            highs,
        } = locator.locate(group);
        for (((block, shifts), &low), &high) in group.iter().zip(shifts).zip(lows).zip(highs) {
            if low > high || high as usize >= grid.bins() || high - low >= WIDEST {
                otherwise(block);
                continue;
            }
            for first in (low..high + 1).step_by(WINDOW) {
                let window = counts[first as usize..][..WINDOW].as_chunks_mut().0;
                for (eight, counted) in window.iter_mut().zip(count_window(shifts, first)) {
                    *eight = lanes(_mm256_add_epi32(vector(*eight), counted));
                }
            }
        }
    }
}

/// The samples in each bin of the window from bin `first`.
#[inline]
#[target_feature(enable = "avx2")]
fn count_window(shifts: &Shifts, first: u32) -> [__m256i; 2] {
    let first = _mm256_set1_epi32(Shifts::of(first) as i32);
    // A shift that is negative or over 31 gives zero, so other bins drop out.
    let tick = |shift| _mm256_sllv_epi32(_mm256_set1_epi32(1), _mm256_sub_epi32(shift, first));
    // Three samples fill a counter of two bits. Those of the odd bins then move to counters of
    // four bits, and the even bins are what is left of the total.
    let (mut total, mut odd) = (_mm256_setzero_si256(), _mm256_setzero_si256());
    for &[a, b, c] in shifts.0.as_chunks().0 {
        let three = _mm256_add_epi32(_mm256_add_epi32(tick(a), tick(b)), tick(c));
        total = _mm256_add_epi32(total, three);
        odd = _mm256_add_epi32(
            odd,
            _mm256_and_si256(_mm256_srli_epi32::<2>(three), _mm256_set1_epi8(0x33)),
        );
    }
    let even = _mm256_sub_epi32(total, _mm256_slli_epi32::<2>(odd));
    // Widen to bytes and add up the lanes, interleaving so that the bins end in order.
    let pairs = |even, odd| {
        let [even, odd] =
            [even, odd].map(|nibbles| _mm256_and_si256(nibbles, _mm256_set1_epi8(0x0F)));
        _mm256_add_epi8(
            _mm256_unpacklo_epi8(even, odd),
            _mm256_unpackhi_epi8(even, odd),
        )
    };
    let (lower, upper) = (
        pairs(even, odd),
        pairs(_mm256_srli_epi32::<4>(even), _mm256_srli_epi32::<4>(odd)),
    );
    let halves = _mm256_add_epi8(
        _mm256_unpacklo_epi16(lower, upper),
        _mm256_unpackhi_epi16(lower, upper),
    );
    let bytes = _mm_add_epi8(
        _mm256_castsi256_si128(halves),
        _mm256_extracti128_si256::<1>(halves),
    );
    [
        _mm256_cvtepu8_epi32(bytes),
        _mm256_cvtepu8_epi32(_mm_unpackhi_epi64(bytes, bytes)),
    ]
}

#[inline]
fn vector(lanes: [u32; 8]) -> __m256i {
    // SAFETY: both types are 32 bytes of plain integers.
    unsafe { std::mem::transmute(lanes) }
}
