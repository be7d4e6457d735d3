//! The exact count of samples at each level (Feng et al., 2020).

use super::Grid;
use super::block::{BLOCK, WIDE_WINDOW};
use crate::simd::Path;
use crate::vector::TO_WHOLE;
use crate::{Result, check, vectorised};

/// Separate tallies, so that a run of equal levels does not wait on its own last store.
const TALLIES: usize = 4;
const CACHE_LINE: usize = 64;

/// Counts the samples in each bin of `grid`; samples off the grid are skipped.
///
/// A sample is compared with the edges as `Grid::edge` computes them, so one that lies on an edge
/// is always in the bin above it. O(samples + bins).
///
/// # Errors
/// [`crate::Error::NotFinite`] with the index of the first NaN or infinite sample.
pub fn count_levels(values: &[f64], grid: Grid) -> Result<Vec<u32>> {
    count_on(Path::best(), true, values, grid)
}

/// If `widest`, a CPU that has AVX-512 uses it where `path` is AVX2.
#[cfg_attr(not(target_arch = "x86_64"), allow(unused_variables))]
fn count_on(path: Path, widest: bool, values: &[f64], grid: Grid) -> Result<Vec<u32>> {
    check::at_most(
        "samples",
        values.len(),
        u32::MAX as usize,
        "count them in parts",
    )?;
    // Spare bins let a window of counts be stored at any bin.
    let mut counts = vec![0; grid.bins() + WIDE_WINDOW];
    let mut tallies = Tallies {
        grid,
        tallies: Vec::new(),
    };
    // A load that straddles two cache lines takes twice as long.
    let (head, aligned) =
        values.split_at(values.as_ptr().align_offset(CACHE_LINE).min(values.len()));
    let (blocks, rest) = aligned.as_chunks::<BLOCK>();
    let mut anywhere = |block: &[f64; BLOCK]| vectorised!(path, tallies.count(block));
    match path {
        // SAFETY: the CPU was asked for AVX-512, which includes AVX2 and FMA.
        #[cfg(target_arch = "x86_64")]
        path if widest && path.is_avx2() && super::count_avx512::is_available() => unsafe {
            super::count_avx512::count(blocks, grid, &mut counts, &mut anywhere)
        },
        // SAFETY: this path is only ever chosen on a CPU with AVX2 and FMA.
        #[cfg(target_arch = "x86_64")]
        path if path.is_avx2() => unsafe {
            super::count_avx2::count(blocks, grid, &mut counts, &mut anywhere)
        },
        _ => blocks.iter().for_each(&mut anywhere),
    }
    counts.truncate(grid.bins());
    let mut skipped = tallies
        .tallies
        .get(grid.bins())
        .is_some_and(|spare| *spare != [0; TALLIES]);
    for &value in head.iter().chain(rest) {
        match usize::try_from(bin_of(value, grid))
            .ok()
            .and_then(|bin| counts.get_mut(bin))
        {
            Some(count) => *count += 1,
            None => skipped = true,
        }
    }
    if skipped {
        check::finite("values", values)?;
    }
    for (count, tally) in counts.iter_mut().zip(&tallies.tallies) {
        *count += tally.iter().sum::<u32>();
    }
    Ok(counts)
}

/// The bin of `value`; anything off the grid, NaN included, gives `grid.bins()` or more.
#[inline(always)]
fn bin_of(value: f64, grid: Grid) -> u64 {
    // The product may be off by rounding, so it only names the nearest edge.
    let nearest = (value - grid.start()) * grid.step().recip() + TO_WHOLE;
    let edge = grid.start() + (nearest - TO_WHOLE) * grid.step();
    nearest
        .to_bits()
        .wrapping_sub(TO_WHOLE.to_bits())
        .wrapping_sub(u64::from(value < edge))
}

/// The count of samples that may lie anywhere.
struct Tallies {
    grid: Grid,
    /// Empty until needed. One spare bin takes all that is off the grid, which saves a branch.
    tallies: Vec<[u32; TALLIES]>,
}

impl Tallies {
    #[inline(always)]
    fn count(&mut self, block: &[f64; BLOCK]) {
        let (grid, spare) = (self.grid, self.grid.bins());
        self.tallies.resize(spare + 1, [0; TALLIES]);
        let bins = block.map(|value| bin_of(value, grid).min(spare as u64) as usize);
        let tallies = &mut self.tallies[..=spare];
        for group in bins.as_chunks::<TALLIES>().0 {
            for (tally, &bin) in group.iter().enumerate() {
                tallies[bin][tally] += 1;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Error;
    use proptest::prelude::*;

    fn naive(values: &[f64], grid: Grid) -> Vec<u32> {
        let mut sorted = values.to_vec();
        sorted.sort_by(f64::total_cmp);
        let below = |k| sorted.partition_point(|&value| value < grid.edge(k)) as u32;
        (0..grid.bins()).map(|k| below(k + 1) - below(k)).collect()
    }

    fn paths() -> impl Iterator<Item = (Path, bool)> {
        let narrow = Path::available().into_iter().map(|path| (path, false));
        narrow.chain([(Path::best(), true)])
    }

    #[test]
    fn counts_figure_5a_of_the_paper() {
        let levels = [(3.359, 6), (3.360, 10), (3.361, 7), (3.362, 2)];
        let values: Vec<f64> = levels.iter().flat_map(|&(v, n)| vec![v; n]).collect();
        let grid = Grid::new(3.3585, 0.001, 4).unwrap();
        assert_eq!(count_levels(&values, grid).unwrap(), [6, 10, 7, 2]);
    }

    proptest! {
        #[test]
        fn every_path_equals_the_naive_count(
            start in prop_oneof![-5.0..5.0f64, -2e4..2e4f64],
            step in 1e-4..0.5f64,
            bins in 1..1500usize,
            // Whole moves put samples exactly on edges; small ones stay within a window.
            stride in prop::sample::select(vec![0.0, 0.05, 0.25, 0.5, 1.0, 3.0, 7.0]),
            // Off the edges by nothing, by a hair either way, or by half a bin.
            offset in prop::sample::select(vec![0.0, 1e-13, -1e-13, 4e-7, -4e-7, 6e-7, -6e-7, 0.5, 0.37]),
            moves in prop::collection::vec(-1..=2i32, 0..2200),
            wild in prop::collection::vec((any::<prop::sample::Index>(), any::<f64>()), 0..3),
        ) {
            let grid = Grid::new(start, step, bins).unwrap();
            let mut position = -2;
            let mut values: Vec<f64> = moves.iter().map(|&by| {
                position += by;
                start + (f64::from(position) * stride + offset) * step
            }).collect();
            for (index, value) in wild.into_iter().filter(|_| !moves.is_empty()) {
                *index.get_mut(&mut values) = value;
            }
            for (path, widest) in paths() {
                prop_assert_eq!(count_on(path, widest, &values, grid).unwrap(), naive(&values, grid));
            }
        }

        #[test]
        fn every_path_names_the_first_bad_sample(
            index in 0..300usize,
            bad in prop::sample::select(vec![f64::NAN, -f64::NAN, f64::INFINITY, f64::NEG_INFINITY]),
        ) {
            let mut values = vec![3.5; 300];
            values[index] = bad;
            for (path, widest) in paths() {
                let result = count_on(path, widest, &values, Grid::new(3.0, 0.01, 100).unwrap());
                prop_assert_eq!(result, Err(Error::NotFinite { name: "values", index }));
            }
        }
    }
}
