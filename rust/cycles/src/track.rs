//! Following each peak through a cell's life.

use serde::{Deserialize, Serialize};

use crate::{Direction, Peak};

/// Tracks that are remembered for each direction; the longest unseen are forgotten first.
const MEMORY: usize = 48;
/// A peak may move this many of its widths from one sighting to the next...
const REACH_IN_WIDTHS: f64 = 1.0;
/// ...plus this fraction of the curve's voltage range, for narrow peaks on a rising resistance.
const REACH_IN_RANGE: f64 = 0.02;

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Track {
    id: u32,
    last: Peak,
    /// The sighting before the last, so that one odd cycle cannot lead the track astray.
    previous: Peak,
    /// Curves since it was last seen.
    absent: u32,
    sightings: u32,
}

/// Numbers the peaks of one cell so that the same peak keeps its number.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Tracker {
    tracks: [Vec<Track>; 2],
    issued: u32,
}

impl Tracker {
    /// The track of each of the next curve's `peaks`; `range` is the curve's, in volts.
    pub fn assign(&mut self, direction: Direction, peaks: &[Peak], range: f64) -> Vec<u32> {
        let tracks = &mut self.tracks[direction as usize];
        let mut pairs = Vec::new();
        for (p, peak) in peaks.iter().enumerate() {
            let costs = tracks
                .iter()
                .enumerate()
                .filter_map(|(t, track)| Some((cost(track, peak, range)?, p, t)));
            pairs.extend(costs);
        }
        pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
        // Best pairs first. Peaks of one curve do not overtake each other, so pairs may not cross.
        let mut matched: Vec<(usize, usize)> = Vec::with_capacity(peaks.len());
        for (_, p, t) in pairs {
            let fits = |&(q, u): &(usize, usize)| {
                let seen_together = tracks[t].absent == tracks[u].absent;
                let crosses =
                    seen_together && (p < q) != (tracks[t].last.voltage < tracks[u].last.voltage);
                p != q && t != u && !crosses
            };
            if matched.iter().all(fits) {
                matched.push((p, t));
            }
        }
        tracks
            .iter_mut()
            .for_each(|track| track.absent = track.absent.saturating_add(1));
        let mut ids = Vec::with_capacity(peaks.len());
        for (p, &last) in peaks.iter().enumerate() {
            let t = matched
                .iter()
                .find(|pair| pair.0 == p)
                .map_or(tracks.len(), |pair| pair.1);
            if t == tracks.len() {
                tracks.push(Track {
                    id: self.issued,
                    last,
                    previous: last,
                    absent: 0,
                    sightings: 0,
                });
                self.issued = self.issued.wrapping_add(1);
            }
            tracks[t] = Track {
                last,
                previous: tracks[t].last,
                absent: 0,
                sightings: tracks[t].sightings.saturating_add(1),
                ..tracks[t]
            };
            ids.push(tracks[t].id);
        }
        if tracks.len() > MEMORY {
            tracks.sort_by_key(|track| track.absent);
            tracks.truncate(MEMORY);
        }
        ids
    }
}

/// How unlikely `peak` is to be the next sighting of `track`; `None` if it cannot be.
fn cost(track: &Track, peak: &Peak, range: f64) -> Option<f64> {
    let unlike = |a: f64, b: f64| (a - b).abs() / (a + b);
    let from = |seen: &Peak| {
        let distance = (peak.voltage - seen.voltage).abs();
        let reach = REACH_IN_WIDTHS * peak.width.max(seen.width) + REACH_IN_RANGE * range;
        // Twin peaks trade widths and prominences when the lower outgrows the higher, so those
        // count for little against position and height.
        (distance <= reach).then(|| {
            unlike(distance + REACH_IN_RANGE * range, REACH_IN_RANGE * range) * 1.5
                + 2.0 * unlike(peak.height, seen.height)
                + 0.2 * unlike(peak.prominence, seen.prominence)
        })
    };
    let nearest = [
        from(&track.last),
        from(&track.previous).map(|cost| cost + 0.2),
    ];
    // Seniority keeps the stray twin of one odd cycle from taking a track over.
    let standing =
        0.3 * unlike(f64::from(track.absent) + 1.0, 1.0) + 0.6 / f64::from(track.sightings).sqrt();
    Some(nearest.into_iter().flatten().reduce(f64::min)? + standing)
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
