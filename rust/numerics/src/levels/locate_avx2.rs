//! The bin of each sample and the span of each block, in AVX2 registers.
//!
//! A sample's *place* is its position on the grid plus `SPLITTER`. The upper half of the bits of
//! that number holds the bin, and the lower half the fraction of a bin.

use std::arch::x86_64::*;

use super::Grid;
use super::block::BLOCK;

/// Blocks that are located together. One vector then holds the lowest bin of each.
pub const GROUP: usize = 8;
/// Samples between the one in hand and the one that is fetched.
pub const AHEAD: usize = 256;
const SPLITTER: f64 = (1u32 << 20) as f64;
/// The upper half of a place in bin 0.
pub const BIN_ZERO: u32 = (SPLITTER.to_bits() >> 32) as u32;
/// An estimated place is off by less than this many units of its last bit.
pub const MARGIN: u32 = 1 << 11;
/// Groups that are located exactly after an estimate has failed.
const RETRY_AFTER: usize = 4;

/// What to add to a sample over the step to estimate its place.
pub fn estimate_offset(grid: Grid) -> f64 {
    // The margin is added, so that a fraction near an edge is a small one.
    let margin = f64::from(MARGIN) / (1u64 << 32) as f64;
    SPLITTER + (margin - grid.start() / grid.step())
}

/// For each sample of a block, in no order, a number that grows by two with each bin.
#[derive(Clone, Copy)]
pub struct Shifts(pub [__m256i; BLOCK / 8]);

impl Shifts {
    /// The shift of a sample in `bin`.
    pub fn of(bin: u32) -> u32 {
        bin.wrapping_add(BIN_ZERO).wrapping_mul(2)
    }
}

/// Where the samples of each block of a group lie. A block with a sample that is below the grid,
/// far above it or NaN has a huge bin at one of its ends.
pub struct Located {
    pub shifts: [Shifts; GROUP],
    pub lows: [u32; GROUP],
    pub highs: [u32; GROUP],
}

/// Locates one group after another.
pub struct Locator {
    grid: Grid,
    exact_for: usize,
    located: Located,
}

impl Locator {
    /// Whether every place on `grid` fits its bits, and is estimated within the `MARGIN`.
    pub fn suits(grid: Grid) -> bool {
        (grid.bins() as f64) < SPLITTER / 2.0
            && (grid.start() / grid.step()).abs() < 1e8
            && (SPLITTER * grid.step()).is_finite()
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    pub fn new(grid: Grid) -> Self {
        let shifts = [Shifts([_mm256_setzero_si256(); BLOCK / 8]); GROUP];
        Self {
            grid,
            exact_for: 0,
            located: Located {
                shifts,
                lows: [0; GROUP],
                highs: [0; GROUP],
            },
        }
    }

    #[inline]
    #[target_feature(enable = "avx2,fma")]
    pub fn locate(&mut self, group: &[[f64; BLOCK]]) -> &Located {
        let (start, step) = (self.grid.start(), self.grid.step());
        let per_step = _mm256_set1_pd(step.recip());
        // Samples on the edges are a property of the grid, so one such group predicts the next.
        if self.exact_for == 0 {
            let offset = _mm256_set1_pd(estimate_offset(self.grid));
            let estimate = |values| _mm256_castpd_si256(_mm256_fmadd_pd(values, per_step, offset));
            if self.located.fill(group, estimate) >= 2 * MARGIN {
                return &self.located;
            }
            self.exact_for = RETRY_AFTER;
        }
        self.exact_for -= 1;
        let offset = _mm256_set1_pd(SPLITTER + (0.5 - start / step));
        // The product is exact, so that an edge is rounded just as in `Grid::edge`.
        let [start, step, splitter_steps] =
            [start, step, SPLITTER * step].map(|value| _mm256_set1_pd(value));
        let whole = _mm256_castsi256_pd(_mm256_set1_epi64x(-1 << 32));
        self.located.fill(group, |values| {
            let nearest = _mm256_and_pd(_mm256_fmadd_pd(values, per_step, offset), whole);
            let edge = _mm256_add_pd(start, _mm256_fmsub_pd(nearest, step, splitter_steps));
            let below = _mm256_castpd_si256(_mm256_cmp_pd::<_CMP_LT_OQ>(values, edge));
            _mm256_add_epi64(_mm256_castpd_si256(nearest), below)
        });
        &self.located
    }
}

impl Located {
    /// Locates `group` by the `place` of its samples, and returns their least fraction.
    #[inline]
    #[target_feature(enable = "avx2,fma")]
    fn fill(&mut self, group: &[[f64; BLOCK]], place: impl Fn(__m256d) -> __m256i) -> u32 {
        let place = |v: &[f64]| place(_mm256_setr_pd(v[0], v[1], v[2], v[3]));
        let mut leasts = [_mm256_set1_epi32(-1); GROUP];
        let mut mosts = [_mm256_setzero_si256(); GROUP];
        for (k, block) in group.iter().enumerate().take(GROUP) {
            let (mut least, mut most) = (_mm256_set1_epi32(-1), _mm256_setzero_si256());
            for (shift, values) in self.shifts[k].0.iter_mut().zip(block.as_chunks::<8>().0) {
                fetch(values.as_ptr().wrapping_add(AHEAD));
                let (left, right) = (place(&values[..4]), place(&values[4..]));
                let bins = _mm256_castps_si256(_mm256_shuffle_ps::<0b11_01_11_01>(
                    _mm256_castsi256_ps(left),
                    _mm256_castsi256_ps(right),
                ));
                // By halves, so that this finds the least fraction as well as the lowest bin.
                least = _mm256_min_epu32(least, _mm256_min_epu32(left, right));
                most = _mm256_max_epu32(most, bins);
                *shift = _mm256_add_epi32(bins, bins);
            }
            (leasts[k], mosts[k]) = (least, most);
        }
        let (min, max) = (|a, b| _mm256_min_epu32(a, b), |a, b| _mm256_max_epu32(a, b));
        let [fractions, lows] = fold_by_parity(leasts, min);
        let [even, odd] = fold_by_parity(mosts, max);
        let bins = |halves| lanes(_mm256_sub_epi32(halves, _mm256_set1_epi32(BIN_ZERO as i32)));
        (self.lows, self.highs) = (bins(lows), bins(max(even, odd)));
        lanes(fractions).into_iter().fold(u32::MAX, u32::min)
    }
}

/// Asks for the cache line at `address`, which need not be valid.
#[inline(always)]
#[allow(unused_unsafe, reason = "the oldest supported Rust needs the block")]
pub fn fetch(address: *const f64) {
    // SAFETY: a prefetch neither reads nor faults, and every x86-64 has it.
    unsafe { _mm_prefetch::<_MM_HINT_T0>(address.cast()) }
}

/// Lane `k` of the first result is the fold of the even lanes of `rows[k]`; the second has the odd.
#[inline]
#[target_feature(enable = "avx2")]
fn fold_by_parity(rows: [__m256i; 8], fold: impl Fn(__m256i, __m256i) -> __m256i) -> [__m256i; 2] {
    let pair = |a: usize, b: usize| {
        fold(
            _mm256_unpacklo_epi32(rows[a], rows[b]),
            _mm256_unpackhi_epi32(rows[a], rows[b]),
        )
    };
    let halves = |a, b| {
        fold(
            _mm256_permute2x128_si256::<0x20>(a, b),
            _mm256_permute2x128_si256::<0x31>(a, b),
        )
    };
    let (first, second) = (
        halves(pair(0, 1), pair(4, 5)),
        halves(pair(2, 3), pair(6, 7)),
    );
    [
        _mm256_unpacklo_epi64(first, second),
        _mm256_unpackhi_epi64(first, second),
    ]
}

#[inline]
pub fn lanes(vector: __m256i) -> [u32; 8] {
    // SAFETY: both types are 32 bytes of plain integers.
    unsafe { std::mem::transmute(vector) }
}
