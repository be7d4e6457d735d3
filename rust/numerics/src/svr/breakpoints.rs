//! The kinks of the objective along a line, nearest first.

/// Entries that fraction a minimum are this far apart, so that finding the minima vectorises.
const GROUPS: usize = 32;

/// A queue of distances. A step passes few of them, so they are never sorted.
pub struct Breakpoints {
    distances: Vec<[f64; GROUPS]>,
    minima: [f64; GROUPS],
}

impl Breakpoints {
    pub fn new() -> Self {
        Self {
            distances: Vec::new(),
            minima: [f64::INFINITY; GROUPS],
        }
    }

    /// Returns `count` distances to fill in before [`Self::index`]. Infinity means never.
    #[inline(always)]
    pub fn reset(&mut self, count: usize) -> &mut [f64] {
        self.distances.resize(count.div_ceil(GROUPS), [0.0; GROUPS]);
        let (used, spare) = self.distances.as_flattened_mut().split_at_mut(count);
        spare.fill(f64::INFINITY);
        used
    }

    /// Finds the minimum of each group.
    #[inline(always)]
    pub fn index(&mut self) {
        let mut minima = [f64::INFINITY; GROUPS];
        for distances in &self.distances {
            for group in 0..GROUPS {
                minima[group] = lesser(distances[group], minima[group]);
            }
        }
        self.minima = minima;
    }

    /// The index and the distance of the nearest breakpoint.
    #[inline(always)]
    pub fn nearest(&self) -> Option<(usize, f64)> {
        let mut least = [f64::INFINITY; 4];
        for minima in self.minima.as_chunks::<4>().0 {
            for lane in 0..4 {
                least[lane] = lesser(minima[lane], least[lane]);
            }
        }
        let least = lesser(lesser(least[0], least[2]), lesser(least[1], least[3]));
        let group = self.minima.iter().position(|&d| d == least)?;
        let place = self.distances.iter().position(|d| d[group] == least)?;
        (least < f64::INFINITY).then_some((place * GROUPS + group, least))
    }

    #[inline(always)]
    pub fn replace(&mut self, index: usize, distance: f64) {
        let group = index % GROUPS;
        self.distances[index / GROUPS][group] = distance;
        let distances = self.distances.iter().map(|distances| distances[group]);
        self.minima[group] = distances.fold(f64::INFINITY, |least, d| lesser(d, least));
    }
}

/// One instruction, unlike `f64::min`. A NaN `candidate` is passed over.
#[inline(always)]
fn lesser(candidate: f64, least: f64) -> f64 {
    if candidate < least { candidate } else { least }
}
