//! Banded smoothing filters and their inverse.
