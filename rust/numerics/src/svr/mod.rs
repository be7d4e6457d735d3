//! Support vector regression as a linear programme.
