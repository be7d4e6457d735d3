//! Following each peak through a cell's life.
//!
//! The tracks of a direction are kept in a fixed order, and the peaks of each curve are aligned
//! with that list as two sequences are. So two tracks can never swap.

use serde::{Deserialize, Serialize};

use crate::{Direction, Peak};

/// Tracks that are remembered for each direction.
const MEMORY: usize = 48;
/// A track that was seen in this many curves in a row is forgotten only after all that were not.
const ESTABLISHED_RUN: u32 = 5;
/// A peak may move by its width plus this fraction of the voltage range, as on a cold day.
const MAX_SHIFT_IN_RANGE: f64 = 0.06;
/// A shift by this fraction of the range costs half of [`SHIFT_COST`].
const USUAL_SHIFT_IN_RANGE: f64 = 0.02;
/// The typical peak of a track is the mean of about this many of its last sightings...
const TYPICAL_SIGHTINGS: u32 = 10;
/// ...but only of those whose height and width are no more [`unlike`] it than this. So disturbed
/// cycles do not change it.
const MAX_TYPICAL_UNLIKE: f64 = 0.15;

/// The most that each kind of difference adds to the cost of a match. Twin peaks trade prominences
/// when the lower outgrows the higher, so that counts for little.
const SHIFT_COST: f64 = 1.5;
const HEIGHT_COST: f64 = 2.0;
const PROMINENCE_COST: f64 = 0.2;
/// A track that is absent or rarely seen costs more, so that a stray peak does not take over.
const ABSENCE_COST: f64 = 0.4;
const RARITY_COST: f64 = 0.8;
/// A match that costs more than this is worse than starting a new track.
const NEW_TRACK_COST: f64 = 2.8;
/// Only this many of the possible matches of a peak are followed up.
const MAX_MATCHES_OF_PEAK: usize = 8;

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Track {
    id: u32,
    last: Peak,
    typical: Peak,
    sightings: u32,
    /// Curves since it was last seen.
    absent: u32,
    /// Curves in a row in which it was seen. It stays once it reaches [`ESTABLISHED_RUN`].
    run: u32,
}

/// Numbers the peaks of one cell so that the same peak keeps its number. Its size is bounded.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Tracker {
    tracks: [Vec<Track>; 2],
    issued: u32,
}

/// A peak and a track that may belong together, as the end of the best chain of such matches.
struct Match {
    peak: usize,
    track: usize,
    /// How far the peak has moved, in volts.
    shift: f64,
    /// The cost of the chain, less that of starting a new track for each of its peaks.
    cost: f64,
    previous: Option<usize>,
}

impl Tracker {
    /// The track of each of the next curve's `peaks`, which ascend; `range` is the curve's, in volts.
    pub fn assign(&mut self, direction: Direction, peaks: &[Peak], range: f64) -> Vec<u32> {
        let tracks = &mut self.tracks[direction as usize];
        let matched = align(tracks, peaks, range);
        for track in tracks.iter_mut() {
            if track.absent > 0 && track.run < ESTABLISHED_RUN {
                track.run = 0;
            }
            track.absent = track.absent.saturating_add(1);
        }
        let mut ids = Vec::with_capacity(peaks.len());
        // The tracks before `free` lie below the peak in hand, and `added` of them are new.
        let (mut free, mut added) = (0, 0);
        for (p, &peak) in peaks.iter().enumerate() {
            let index = matched[p].map(|index| index + added).unwrap_or_else(|| {
                let next = matched[p..].iter().flatten().next();
                let between = &tracks[free..next.map_or(tracks.len(), |index| index + added)];
                let below = between
                    .iter()
                    .take_while(|track| track.typical.voltage < peak.voltage);
                let index = free + below.count();
                tracks.insert(index, Track::new(self.issued, peak));
                self.issued = self.issued.wrapping_add(1);
                added += 1;
                index
            });
            tracks[index].see(peak);
            ids.push(tracks[index].id);
            free = index + 1;
        }
        forget_excess(tracks);
        ids
    }
}

impl Track {
    fn new(id: u32, peak: Peak) -> Self {
        Self {
            id,
            last: peak,
            typical: peak,
            sightings: 0,
            absent: 0,
            run: 0,
        }
    }

    fn see(&mut self, peak: Peak) {
        self.sightings = self.sightings.saturating_add(1);
        (self.last, self.absent, self.run) = (peak, 0, ESTABLISHED_RUN.min(self.run + 1));
        let typical = &mut self.typical;
        let difference = unlike(peak.height, typical.height).max(unlike(peak.width, typical.width));
        if self.sightings < ESTABLISHED_RUN || difference <= MAX_TYPICAL_UNLIKE {
            let weight = f64::from(self.sightings.min(TYPICAL_SIGHTINGS)).recip();
            typical.voltage += weight * (peak.voltage - typical.voltage);
            typical.height += weight * (peak.height - typical.height);
            typical.prominence += weight * (peak.prominence - typical.prominence);
            typical.width += weight * (peak.width - typical.width);
        }
    }

    /// The cost of matching any peak with this track.
    fn cost(&self) -> f64 {
        ABSENCE_COST * unlike(f64::from(self.absent) + 1.0, 1.0)
            + RARITY_COST / f64::from(self.sightings).sqrt()
    }
}

/// The index of the track of each peak, if it has one: the cheapest matches that keep both orders.
///
/// Temperature and resistance move all peaks together. So a shift costs nothing as far as the peak
/// below has made it too.
fn align(tracks: &[Track], peaks: &[Peak], range: f64) -> Vec<Option<usize>> {
    let shift_cost =
        |shift: f64| SHIFT_COST * shift.abs() / (shift.abs() + USUAL_SHIFT_IN_RANGE * range);
    let mut matches: Vec<Match> = Vec::with_capacity(4 * peaks.len());
    for (p, peak) in peaks.iter().enumerate() {
        let lower_peaks = matches.len();
        for (t, track) in tracks.iter().enumerate() {
            for seen in [&track.last, &track.typical] {
                let shift = peak.voltage - seen.voltage;
                if shift.abs() > peak.width.max(seen.width) + MAX_SHIFT_IN_RANGE * range {
                    continue;
                }
                let (mut chain, mut previous) = (shift_cost(shift), None);
                for (m, lower) in matches[..lower_peaks]
                    .iter()
                    .enumerate()
                    .filter(|(_, lower)| lower.track < t)
                {
                    let cost =
                        lower.cost + shift_cost(shift.abs().min((shift - lower.shift).abs()));
                    if cost < chain {
                        (chain, previous) = (cost, Some(m));
                    }
                }
                let own = HEIGHT_COST * unlike(peak.height, seen.height)
                    + PROMINENCE_COST * unlike(peak.prominence, seen.prominence);
                let cost = chain + own + track.cost() - NEW_TRACK_COST;
                matches.push(Match {
                    peak: p,
                    track: t,
                    shift,
                    cost,
                    previous,
                });
            }
        }
        keep_cheapest(&mut matches, lower_peaks);
    }
    let mut matched = vec![None; peaks.len()];
    let gains = matches.iter().filter(|last| last.cost < 0.0);
    let mut next = gains.min_by(|a, b| a.cost.total_cmp(&b.cost));
    while let Some(one) = next {
        matched[one.peak] = Some(one.track);
        next = one.previous.map(|m| &matches[m]);
    }
    matched
}

/// Limits the matches of one peak, those `from` an index on, so that a comb of peaks stays cheap.
fn keep_cheapest(matches: &mut Vec<Match>, from: usize) {
    if matches.len() > from + MAX_MATCHES_OF_PEAK {
        matches[from..].sort_by(|a, b| a.cost.total_cmp(&b.cost));
        matches.truncate(from + MAX_MATCHES_OF_PEAK);
    }
}

/// Drops the tracks beyond [`MEMORY`]: first those never established, and the longest unseen first.
fn forget_excess(tracks: &mut Vec<Track>) {
    while tracks.len() > MEMORY {
        let staleness = |&t: &usize| {
            let Track { run, absent, .. } = tracks[t];
            (absent > 0 && run < ESTABLISHED_RUN, absent)
        };
        let stalest = (0..tracks.len()).max_by_key(staleness);
        tracks.remove(stalest.unwrap_or(0));
    }
}

/// The difference of two positive numbers, from 0 to 1.
fn unlike(a: f64, b: f64) -> f64 {
    (a - b).abs() / (a + b)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn peak(voltage: f64, height: f64) -> Peak {
        Peak {
            voltage,
            height,
            prominence: height / 2.0,
            width: 0.04,
            area: 0.1,
        }
    }

    #[test]
    fn a_track_survives_drift_newcomers_and_absence() {
        let mut tracker = Tracker::default();
        let mut next = |peaks: &[Peak]| tracker.assign(Direction::Charge, peaks, 1.2);
        assert_eq!(next(&[peak(3.50, 2.0), peak(3.80, 5.0)]), [0, 1]);
        assert_eq!(
            next(&[peak(3.30, 1.0), peak(3.53, 1.9), peak(3.81, 4.8)]),
            [2, 0, 1]
        );
        assert_eq!(next(&[peak(3.80, 0.5), peak(3.83, 4.6)]), [3, 1]);
        assert_eq!(next(&[peak(3.56, 1.7), peak(3.84, 4.5)]), [0, 1]);
    }

    #[test]
    fn an_established_track_outlasts_any_number_of_stray_peaks_in_bounded_memory() {
        let mut tracker = Tracker::default();
        let usual = [peak(3.50, 2.0), peak(3.80, 5.0)];
        (0..10).for_each(|_| drop(tracker.assign(Direction::Charge, &usual, 1.2)));
        for cycle in 0..500 {
            let strays = [0.0, 0.5].map(|offset| peak(5.0 + f64::from(cycle) + offset, 1.0));
            tracker.assign(Direction::Charge, &strays, 1.2);
        }
        assert_eq!(tracker.tracks[0].len(), MEMORY);
        assert_eq!(tracker.assign(Direction::Charge, &usual, 1.2), [0, 1]);
    }

    #[test]
    fn charge_and_discharge_never_share_a_track() {
        let mut tracker = Tracker::default();
        assert_eq!(
            tracker.assign(Direction::Charge, &[peak(3.5, 2.0)], 1.2),
            [0]
        );
        assert_eq!(
            tracker.assign(Direction::Discharge, &[peak(3.5, 2.0)], 1.2),
            [1]
        );
    }
}
