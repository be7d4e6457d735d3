use super::*;

/// Residuals as a function of the parameters and the row, each with its gradient.
struct Rows<F>(usize, F);

impl<F: Fn(&[f64], usize) -> (f64, Vec<f64>)> Problem for Rows<F> {
    fn residual_count(&self) -> usize {
        self.0
    }

    fn residuals(&mut self, parameters: &[f64], residuals: &mut [f64]) {
        for (i, residual) in residuals.iter_mut().enumerate() {
            *residual = self.1(parameters, i).0;
        }
    }

    fn jacobian(&mut self, parameters: &[f64], jacobian: &mut [f64]) {
        for i in 0..self.0 {
            for (j, derivative) in self.1(parameters, i).1.into_iter().enumerate() {
                jacobian[j * self.0 + i] = derivative;
            }
        }
    }
}

fn rosenbrock() -> impl Problem {
    Rows(2, |p: &[f64], i| match i {
        0 => (10.0 * (p[1] - p[0] * p[0]), vec![-20.0 * p[0], 10.0]),
        _ => (1.0 - p[0], vec![-1.0, 0.0]),
    })
}

fn fit(mut problem: impl Problem, start: &[f64], bounds: &[Bounds]) -> Solution {
    let solution = solve(&mut problem, start, bounds, Options::default()).unwrap();
    assert_eq!(solution.status, Status::Converged);
    solution
}

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64]) {
    assert_eq!(found.len(), expected.len());
    for (a, b) in found.iter().zip(expected) {
        assert!((a - b).abs() <= 1e-5 * b.abs(), "{found:?} {expected:?}");
    }
}

#[test]
fn follows_rosenbrocks_valley() {
    let solution = fit(rosenbrock(), &[-1.2, 1.0], &[UNBOUNDED; 2]);
    assert_close(&solution.parameters, &[1.0, 1.0]);
}

#[test]
fn stops_on_a_bound_and_leaves_one_that_it_starts_beyond() {
    let solution = fit(rosenbrock(), &[-9.0, 9.0], &[[-2.0, 0.5], [-1.0, 3.0]]);
    assert_close(&solution.parameters, &[0.5, 0.25]);
    assert_close(&[solution.cost], &[0.25]);
}

#[test]
fn says_when_it_runs_out_of_iterations() {
    let options = Options {
        max_iterations: 3,
        ..Options::default()
    };
    let solution = solve(&mut rosenbrock(), &[-1.2, 1.0], &[UNBOUNDED; 2], options).unwrap();
    assert_eq!(solution.status, Status::IterationLimit);
    assert_eq!(solution.iterations, 3);
}

#[test]
fn backs_away_from_where_the_model_is_undefined() {
    let logarithm = Rows(1, |p: &[f64], _| (p[0].ln(), vec![p[0].recip()]));
    assert_close(&fit(logarithm, &[50.0], &[UNBOUNDED]).parameters, &[1.0]);
}

#[test]
fn recovers_parameters_of_very_different_sizes() {
    let decay = Rows(1500, |p: &[f64], i| {
        let t = 1e4 * i as f64;
        let shape = (-p[1] * t).exp();
        let residual = p[0] * shape - 3e9 * (-2e-7 * t).exp();
        (residual, vec![shape, -t * p[0] * shape])
    });
    let solution = fit(decay, &[1e9, 1e-6], &[UNBOUNDED; 2]);
    assert_close(&solution.parameters, &[3e9, 2e-7]);
}

fn standard_errors(covariance: &Covariance) -> [f64; 4] {
    let unit = |j| [0, 1, 2, 3].map(|i| f64::from(i == j));
    [0, 1, 2, 3].map(|j| covariance.standard_error(&unit(j)))
}

/// A line whose intercept is the sum of two parameters; a fourth parameter has no effect.
fn redundant_line() -> impl Problem {
    Rows(5, |p: &[f64], i| {
        let (x, y) = (i as f64 - 2.0, [1.0, 3.0, 2.0, 5.0, 4.0][i]);
        (p[0] * x + p[1] + p[2] - y, vec![x, 1.0, 1.0, 0.0])
    })
}

#[test]
fn standard_errors_of_a_line_are_the_textbook_ones() {
    let bounds = [UNBOUNDED, UNBOUNDED, [1.0, 1.0], [0.0, 0.0]];
    let solution = fit(redundant_line(), &[0.0; 4], &bounds);
    assert_close(&solution.parameters, &[0.8, 2.0, 1.0, 0.0]);
    // s² = 3.6 / 3, Σx² = 10 and n = 5.
    let expected = [0.12f64.sqrt(), 0.24f64.sqrt(), 0.0, 0.0];
    assert_close(&standard_errors(&solution.covariance()), &expected);
}

#[test]
fn only_undetermined_directions_have_infinite_errors() {
    let covariance = fit(redundant_line(), &[0.0; 4], &[UNBOUNDED; 4]).covariance();
    let errors = standard_errors(&covariance);
    assert_eq!(errors[1..], [f64::INFINITY; 3]);
    let intercept = covariance.standard_error(&[0.0, 1.0, 1.0, 0.0]);
    assert_close(&[errors[0], intercept], &[0.12f64.sqrt(), 0.24f64.sqrt()]);
}

#[test]
fn refuses_bad_starts_and_bounds() {
    let refusal = |start: &[f64], bounds: &[Bounds]| {
        let error = solve(&mut rosenbrock(), start, bounds, Options::default()).unwrap_err();
        error.to_string()
    };
    assert!(refusal(&[0.0, f64::NAN], &[UNBOUNDED; 2]).contains("start[1]"));
    assert!(refusal(&[1e200, 0.0], &[UNBOUNDED; 2]).contains("residuals"));
    assert!(refusal(&[0.0; 2], &[[1.0, 0.0]; 2]).contains("ascending"));
    assert!(refusal(&[0.0; 2], &[[f64::NAN, 0.0]; 2]).contains("ascending"));
}
