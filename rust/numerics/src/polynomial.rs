//! Least-squares polynomials in an orthogonal basis.
