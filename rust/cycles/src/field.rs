//! Correction of the voltage for a current that varies.
