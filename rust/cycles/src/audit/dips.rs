//! The peaks that a [dip](crate::segment::Dip) of the voltage makes or hides.

use super::Caveat;
use crate::segment::{Dip, DipKind};
use crate::{Analysed, Peak, Trace};

/// A peak is made by the line across a dip if it is at most this many times as high as the line,
/// and lies on it or within this fraction of its length from an end.
const MAX_HEIGHT_OF_LINE: f64 = 1.6;
const LINE_MARGIN: f64 = 0.75;
/// It is only a corner of the line if its prominence is below this fraction of its height.
/// Otherwise the dip hides the top of a real peak.
const MAX_CORNER_PROMINENCE: f64 = 0.3;
/// A peak adjoins the line if it lies within this many of its widths.
const SHOULDER_WIDTHS: f64 = 1.0;
/// A hidden top does not matter if the line spans less than this fraction of the voltage range.
const MIN_HIDDEN_RANGE: f64 = 0.02;

const KIND: &str = "voltage_setback";

/// Removes the peaks that are artefacts of dips, and returns a caveat if a dip hides real ones.
pub fn audit(trace: &Trace, analysed: &mut Analysed) -> Option<Caveat> {
    let mut hidden = None;
    for dip in trace.dips {
        let [low, high] = dip.voltages;
        let hides_peaks = remove_peaks_of(dip, &mut analysed.peaks);
        if hides_peaks && high - low > MIN_HIDDEN_RANGE * trace.extent.range() {
            hidden = hidden.or(Some(dip.voltages));
        }
    }
    let is_known = analysed.curve.caveats.iter().any(|caveat| caveat.0 == KIND);
    let [low, high] = hidden.filter(|_| !is_known)?;
    let message = format!(
        "the voltage moves against the current between {low:.4} and {high:.4} V, as in metal plating or a cell that warms up; the curve and its peaks are not reliable there"
    );
    Some((KIND, message))
}

/// Returns whether the dip may hide a real peak.
fn remove_peaks_of(dip: &Dip, peaks: &mut Vec<Peak>) -> bool {
    let [low, high] = dip.voltages;
    let is_within =
        |peak: &Peak, margin: f64| (low - margin..=high + margin).contains(&peak.voltage);
    match dip.kind {
        DipKind::Bridged(height) => {
            let is_of_line = |peak: &Peak| {
                peak.height < MAX_HEIGHT_OF_LINE * height
                    && is_within(peak, LINE_MARGIN * (high - low))
            };
            // Beside a much higher peak, the line is only that peak's shoulder.
            let is_shoulder = peaks.iter().any(|peak| {
                peak.height >= MAX_HEIGHT_OF_LINE * height
                    && is_within(peak, SHOULDER_WIDTHS * peak.width)
            });
            let is_hidden =
                |peak: &Peak| !is_shoulder && peak.prominence > MAX_CORNER_PROMINENCE * peak.height;
            peaks.retain(|peak| !is_of_line(peak) || is_hidden(peak));
            peaks
                .iter()
                .any(|peak| is_of_line(peak) && is_within(peak, 0.5 * peak.width))
        }
        // The voltage stands still at both turning points, and each would be a peak.
        DipKind::Shallow => {
            peaks.dedup_by(|later, earlier| {
                let is_one_plateau =
                    is_within(earlier, earlier.width) && is_within(later, later.width);
                if is_one_plateau {
                    let higher = if later.height > earlier.height {
                        *later
                    } else {
                        *earlier
                    };
                    *earlier = Peak {
                        area: earlier.area + later.area,
                        ..higher
                    };
                }
                is_one_plateau
            });
            false
        }
        DipKind::Deep => {
            peaks.retain(|peak| !is_within(peak, peak.width));
            true
        }
    }
}
