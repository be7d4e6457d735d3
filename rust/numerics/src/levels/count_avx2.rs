//! The count in AVX2 registers, for blocks of a signal that moves slowly.
//!
//! Such a block spans few bins. A 32-bit lane holds a 4-bit counter for each of eight bins, so one
//! shift and one addition count eight samples, and memory is touched once for eight bins.

use std::arch::x86_64::*;

use super::Grid;
use super::count::BLOCK;

/// Adding this rounds to a whole number and leaves that number in the low bits of the sum.
const ROUNDER: f64 = (1u64 << 52) as f64;
/// A block that spans more bins than this is quicker to count one sample at a time.
const WIDEST: u32 = 128;
const VECTORS: usize = BLOCK / 8;
/// The estimate holds a bin in 15 bits, and its error grows with the distance of the grid from zero.
const MOST_ESTIMATED_BINS: usize = 1 << 15;
const MOST_ESTIMATED_START: f64 = 1e8;
/// Blocks that are counted exactly after an estimate has failed.
const RETRY_AFTER: usize = 16;

/// Four times the bin of each sample, in no order; then the lowest bin and the highest.
type Bins = ([__m256i; VECTORS], u32, u32);

/// Adds `blocks` to `counts`, which has eight spare bins. Hands `otherwise` each block that spans
/// too many bins, or has a sample off the grid.
#[target_feature(enable = "avx2,fma")]
pub fn count(
    blocks: &[[f64; BLOCK]],
    grid: Grid,
    counts: &mut [u32],
    otherwise: &mut impl FnMut(&[f64; BLOCK]),
) {
    let edges_are_finite = (ROUNDER * grid.step()).is_finite();
    // Samples on the edges are a property of the grid, so one such block predicts the next.
    let too_fine = grid.bins() > MOST_ESTIMATED_BINS
        || (grid.start() / grid.step()).abs() > MOST_ESTIMATED_START;
    let mut exact_for = if too_fine { usize::MAX } else { 0 };
    for block in blocks {
        let estimated = if exact_for == 0 {
            estimated_bins(block, grid)
        } else {
            None
        };
        exact_for = match (exact_for, &estimated) {
            (0, None) => RETRY_AFTER,
            _ => exact_for.saturating_sub(1),
        };
        let (shifts, low, high) = estimated.unwrap_or_else(|| exact_bins(block, grid));
        if !edges_are_finite || high as usize >= grid.bins() || high - low >= WIDEST {
            otherwise(block);
            continue;
        }
        for first in (low..high + 1).step_by(8) {
            let window = &mut counts[first as usize..][..8];
            let counted = count_eight_bins(&shifts, first);
            let pointer = window.as_mut_ptr().cast::<__m256i>();
            // SAFETY: `window` is eight `u32`, the size of a vector, and neither call needs alignment.
            unsafe {
                _mm256_storeu_si256(
                    pointer,
                    _mm256_add_epi32(_mm256_loadu_si256(pointer), counted),
                )
            };
        }
    }
}

/// The bins from one multiplication in fixed point; `None` if a sample is so near an edge that
/// rounding could matter, or is off the grid's scale.
#[inline]
#[target_feature(enable = "avx2,fma")]
fn estimated_bins(block: &[f64; BLOCK], grid: Grid) -> Option<Bins> {
    // The low 32 bits of the sum hold the bin, over 16 bits of its fraction. That is off by under
    // `MARGIN` units, which are added so that a doubtful fraction is a small one.
    const MARGIN: f64 = 2.0;
    let per_unit = 65536.0 / grid.step();
    let (scale, offset) = (
        _mm256_set1_pd(per_unit),
        _mm256_set1_pd(ROUNDER + (MARGIN - grid.start() * per_unit)),
    );
    let fixed = |v: &[f64]| {
        _mm256_castpd_ps(_mm256_fmadd_pd(
            _mm256_setr_pd(v[0], v[1], v[2], v[3]),
            scale,
            offset,
        ))
    };
    let usual_top = _mm256_set1_epi32((ROUNDER.to_bits() >> 32) as i32);
    let mut shifts = [_mm256_setzero_si256(); VECTORS];
    let (mut low, mut high, mut unusual) = (_mm256_set1_epi32(-1), shifts[0], shifts[0]);
    for (shifts, values) in shifts.iter_mut().zip(block.as_chunks::<8>().0) {
        let (left, right) = (fixed(&values[..4]), fixed(&values[4..]));
        let places = _mm256_castps_si256(_mm256_shuffle_ps::<0b10_00_10_00>(left, right));
        let tops = _mm256_castps_si256(_mm256_shuffle_ps::<0b11_01_11_01>(left, right));
        unusual = _mm256_or_si256(unusual, _mm256_xor_si256(tops, usual_top));
        // By halves, so that this finds the least fraction as well as the lowest bin.
        (low, high) = (
            _mm256_min_epu16(low, places),
            _mm256_max_epu16(high, places),
        );
        *shifts = _mm256_madd_epi16(places, _mm256_set1_epi32(4 << 16));
    }
    let near_edge = _mm256_subs_epu16(_mm256_set1_epi32(2 * MARGIN as i32), low);
    let doubt = _mm256_or_si256(unusual, near_edge);
    (_mm256_testz_si256(doubt, doubt) == 1)
        .then(|| (shifts, least(low) >> 16, greatest(high) >> 16))
}

/// The bins by comparison with their edges. The highest is huge if a sample is below the grid,
/// far above it, or NaN.
#[inline]
#[target_feature(enable = "avx2,fma")]
fn exact_bins(block: &[f64; BLOCK], grid: Grid) -> Bins {
    let [start, step, per_step, rounder] =
        [grid.start(), grid.step(), grid.step().recip(), ROUNDER]
            .map(|value| _mm256_set1_pd(value));
    // Exact, as the rounder is a power of two; so the edge below is rounded just as `Grid::edge` is.
    let rounder_steps = _mm256_mul_pd(rounder, step);
    let bin = |values: &[f64]| {
        let values = _mm256_setr_pd(values[0], values[1], values[2], values[3]);
        let nearest = _mm256_fmadd_pd(_mm256_sub_pd(values, start), per_step, rounder);
        let edge = _mm256_add_pd(start, _mm256_fmsub_pd(nearest, step, rounder_steps));
        let below = _mm256_castpd_si256(_mm256_cmp_pd::<_CMP_LT_OQ>(values, edge));
        _mm256_castsi256_ps(_mm256_add_epi64(_mm256_castpd_si256(nearest), below))
    };
    let usual_top = _mm256_set1_epi32((ROUNDER.to_bits() >> 32) as i32);
    let mut bins = [_mm256_setzero_si256(); VECTORS];
    let (mut low, mut high, mut unusual) = (_mm256_set1_epi32(-1), bins[0], bins[0]);
    for (bins, values) in bins.iter_mut().zip(block.as_chunks::<8>().0) {
        let (left, right) = (bin(&values[..4]), bin(&values[4..]));
        *bins = _mm256_castps_si256(_mm256_shuffle_ps::<0b10_00_10_00>(left, right));
        let tops = _mm256_castps_si256(_mm256_shuffle_ps::<0b11_01_11_01>(left, right));
        unusual = _mm256_or_si256(unusual, _mm256_xor_si256(tops, usual_top));
        (low, high) = (_mm256_min_epu32(low, *bins), _mm256_max_epu32(high, *bins));
    }
    let high = if _mm256_testz_si256(unusual, unusual) == 1 {
        greatest(high)
    } else {
        u32::MAX
    };
    (
        bins.map(|bins| _mm256_slli_epi32::<2>(bins)),
        least(low),
        high,
    )
}

#[inline]
#[target_feature(enable = "avx2")]
fn least(lanes: __m256i) -> u32 {
    !greatest(_mm256_xor_si256(lanes, _mm256_set1_epi32(-1)))
}

#[inline]
#[target_feature(enable = "avx2")]
fn greatest(lanes: __m256i) -> u32 {
    let four = _mm_max_epu32(
        _mm256_castsi256_si128(lanes),
        _mm256_extracti128_si256::<1>(lanes),
    );
    let two = _mm_max_epu32(four, _mm_shuffle_epi32::<0b11_10_11_10>(four));
    _mm_cvtsi128_si32(_mm_max_epu32(two, _mm_shuffle_epi32::<1>(two))) as u32
}

/// The samples in the eight bins from `first`. `shifts` is four times the bin of each sample.
#[inline]
#[target_feature(enable = "avx2")]
fn count_eight_bins(shifts: &[__m256i; VECTORS], first: u32) -> __m256i {
    let (first, one) = (_mm256_set1_epi32(4 * first as i32), _mm256_set1_epi32(1));
    // A shift that is negative or over 31 gives zero, so other bins drop out.
    let nibbles = shifts.iter().fold(_mm256_setzero_si256(), |sum, &shift| {
        _mm256_add_epi32(sum, _mm256_sllv_epi32(one, _mm256_sub_epi32(shift, first)))
    });
    let mask = _mm256_set1_epi8(0x0F);
    let (even, odd) = (
        _mm256_and_si256(nibbles, mask),
        _mm256_and_si256(_mm256_srli_epi32::<4>(nibbles), mask),
    );
    // Now eight bytes hold the eight counts of a lane; what is left is to add up the lanes.
    let four = _mm256_add_epi8(
        _mm256_unpacklo_epi8(even, odd),
        _mm256_unpackhi_epi8(even, odd),
    );
    let two = _mm_add_epi8(
        _mm256_castsi256_si128(four),
        _mm256_extracti128_si256::<1>(four),
    );
    _mm256_cvtepu8_epi32(_mm_add_epi8(two, _mm_unpackhi_epi64(two, two)))
}
