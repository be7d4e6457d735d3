//! The count in AVX-512 registers, for the blocks that it suits. AVX2 counts the others.
//!
//! Each sample sets one bit of a 32-bit lane, so a window has twice the bins that it has in AVX2.
//! Full adders then sum the 15 vectors of two blocks, bit by bit.

use std::arch::x86_64::*;

use super::Grid;
use super::block::{BLOCK, WIDE_WINDOW};
use super::locate_avx2::{AHEAD, BIN_ZERO, Locator, MARGIN, estimate_offset, fetch};

const VECTORS: usize = 2 * BLOCK / 16;
/// Two blocks that span more bins than this are left to AVX2.
const WIDEST: u32 = 256;
/// Samples on the edges are a property of the grid, so this many pairs of blocks are then left to it.
const RETRY_AFTER: usize = 32;

/// Whether this CPU runs [`count`].
pub fn is_available() -> bool {
    is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512bw")
}

/// As [`super::count_avx2::count`], but `counts` must have a wide window of spare bins.
#[target_feature(enable = "avx512f,avx512bw")]
pub fn count(
    mut blocks: &[[f64; BLOCK]],
    grid: Grid,
    counts: &mut [u32],
    otherwise: &mut impl FnMut(&[f64; BLOCK]),
) {
    let per_step = _mm512_set1_pd(grid.step().recip());
    let offset = _mm512_set1_pd(estimate_offset(grid));
    let suits = Locator::suits(grid);
    while let Some(pair) = blocks.first_chunk::<2>().filter(|_| suits) {
        let (bins, fraction, [low, high]) = locate(pair.as_flattened(), per_step, offset);
        let is_sure = fraction >= 2 * MARGIN;
        let taken = if is_sure {
            2
        } else {
            blocks.len().min(2 * RETRY_AFTER)
        };
        if is_sure && low <= high && (high as usize) < grid.bins() && high - low < WIDEST {
            for first in (low..high + 1).step_by(WIDE_WINDOW) {
                let window = counts[first as usize..][..WIDE_WINDOW]
                    .as_chunks_mut::<16>()
                    .0;
                for (sixteen, counted) in window.iter_mut().zip(count_window(&bins, first)) {
                    // SAFETY: both access the 16 integers of `sixteen`, at any alignment.
                    unsafe {
                        let sum =
                            _mm512_add_epi32(_mm512_loadu_si512(sixteen.as_ptr().cast()), counted);
                        _mm512_storeu_si512(sixteen.as_mut_ptr().cast(), sum);
                    }
                }
            }
        } else {
            super::count_avx2::count(&blocks[..taken], grid, counts, otherwise);
        }
        blocks = &blocks[taken..];
    }
    super::count_avx2::count(blocks, grid, counts, otherwise);
}

/// The upper half of each sample's estimated place, the least fraction, and the lowest and highest bin.
#[inline]
#[target_feature(enable = "avx512f")]
fn locate(
    values: &[f64],
    per_step: __m512d,
    offset: __m512d,
) -> ([__m512i; VECTORS], u32, [u32; 2]) {
    let mut bins = [_mm512_setzero_si512(); VECTORS];
    let (mut least, mut most) = (_mm512_set1_epi32(-1), _mm512_setzero_si512());
    for (bins, values) in bins.iter_mut().zip(values.as_chunks::<16>().0) {
        let place = |eight: &[f64]| {
            fetch(eight.as_ptr().wrapping_add(AHEAD));
            // SAFETY: this reads the eight values, at any alignment.
            let eight = unsafe { _mm512_loadu_pd(eight.as_ptr()) };
            _mm512_castpd_si512(_mm512_fmadd_pd(eight, per_step, offset))
        };
        let (left, right) = (place(&values[..8]), place(&values[8..]));
        *bins = _mm512_mask_shuffle_epi32::<0b11_11_01_01>(left, 0x5555, right);
        // By halves, so that this finds the least fraction as well as the lowest bin.
        least = _mm512_min_epu32(least, _mm512_min_epu32(left, right));
        most = _mm512_max_epu32(most, *bins);
    }
    let ends = [
        _mm512_mask_reduce_min_epu32(0xAAAA, least),
        _mm512_reduce_max_epu32(most),
    ];
    let fraction = _mm512_mask_reduce_min_epu32(0x5555, least);
    (bins, fraction, ends.map(|end| end.wrapping_sub(BIN_ZERO)))
}

/// The samples in each bin of the window from bin `first`.
#[inline]
#[target_feature(enable = "avx512f,avx512bw")]
fn count_window(bins: &[__m512i; VECTORS], first: u32) -> [__m512i; 2] {
    let first = _mm512_set1_epi32(first.wrapping_add(BIN_ZERO) as i32);
    // A shift that is negative or over 31 gives zero, so other bins drop out.
    let tick = |k: usize| _mm512_sllv_epi32(_mm512_set1_epi32(1), _mm512_sub_epi32(bins[k], first));
    let add = |a, b, c| {
        (
            _mm512_ternarylogic_epi32::<0x96>(a, b, c),
            _mm512_ternarylogic_epi32::<0xE8>(a, b, c),
        )
    };
    let seven = |k: usize| {
        let (ones, twos_a) = add(tick(k), tick(k + 1), tick(k + 2));
        let (more, twos_b) = add(tick(k + 3), tick(k + 4), tick(k + 5));
        let (ones, twos_c) = add(ones, more, tick(k + 6));
        let (twos, fours) = add(twos_a, twos_b, twos_c);
        [ones, twos, fours]
    };
    let (a, b) = (seven(0), seven(7));
    let (ones, carry) = add(a[0], b[0], tick(14));
    let (twos, carry) = add(a[1], b[1], carry);
    let (fours, eights) = add(a[2], b[2], carry);

    // The four bits of each count are brought together: first in pairs, then in nibbles.
    let select = |mask: i8, a, b| _mm512_ternarylogic_epi32::<0xCA>(_mm512_set1_epi8(mask), a, b);
    let pairs = |low, high| {
        [
            select(0x55, low, _mm512_slli_epi32::<1>(high)),
            select(0x55, _mm512_srli_epi32::<1>(low), high),
        ]
    };
    let nibbles = |low, high| {
        [
            select(0x33, low, _mm512_slli_epi32::<2>(high)),
            select(0x33, _mm512_srli_epi32::<2>(low), high),
        ]
    };
    let (low, high) = (pairs(ones, twos), pairs(fours, eights));
    let ([n0, n2], [n1, n3]) = (nibbles(low[0], high[0]), nibbles(low[1], high[1]));

    // Widen to bytes and add up the lanes, interleaving so that the bins end in order.
    let two = |a, b| {
        let nibble = _mm512_set1_epi8(0x0F);
        let (a, b) = (_mm512_and_si512(a, nibble), _mm512_and_si512(b, nibble));
        _mm512_add_epi8(_mm512_unpacklo_epi8(a, b), _mm512_unpackhi_epi8(a, b))
    };
    let four = |a, b| _mm512_add_epi8(_mm512_unpacklo_epi16(a, b), _mm512_unpackhi_epi16(a, b));
    let upper = |nibbles| _mm512_srli_epi32::<4>(nibbles);
    let a = four(two(n0, n1), two(n2, n3));
    let b = four(two(upper(n0), upper(n1)), two(upper(n2), upper(n3)));
    let (a, b) = (_mm512_unpacklo_epi32(a, b), _mm512_unpackhi_epi32(a, b));
    let halves = _mm512_add_epi8(
        _mm512_shuffle_i32x4::<0x44>(a, b),
        _mm512_shuffle_i32x4::<0xEE>(a, b),
    );
    let bytes = _mm512_add_epi8(halves, _mm512_shuffle_i32x4::<0xB1>(halves, halves));
    [
        _mm512_cvtepu8_epi32(_mm512_castsi512_si128(bytes)),
        _mm512_cvtepu8_epi32(_mm512_extracti32x4_epi32::<2>(bytes)),
    ]
}
