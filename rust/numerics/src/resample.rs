//! Linear resampling.
