use proptest::prelude::*;

use super::*;

fn settings(sigmas: &[f64], epsilon: f64, target: Target) -> Settings<'_> {
    Settings {
        sigmas,
        epsilon,
        weight: 100.0,
        target,
    }
}

fn grid(points: usize) -> Vec<f64> {
    (0..points)
        .map(|i| i as f64 / (points - 1) as f64)
        .collect()
}

/// The paper's cost of a model, through its public face alone.
fn cost(model: &Model, x: &[f64], y: &[f64], settings: Settings) -> f64 {
    let fitted = match settings.target {
        Target::Value => model.values(x),
        Target::Slope => model.slopes(x),
    };
    let beyond = |(f, y): (&f64, &f64)| ((y - f).abs() - settings.epsilon).max(0.0);
    let norm: f64 = model.support.iter().map(|v| v.coefficient.abs()).sum();
    norm + settings.weight * fitted.iter().zip(y).map(beyond).sum::<f64>()
}

#[test]
fn recovers_one_gaussian_from_its_values_or_its_slopes() {
    let x = grid(101);
    let bump = |x: &f64| 2.0 * (-50.0 * (x - 0.4) * (x - 0.4)).exp();
    let values = x.iter().map(|x| 3.0 + bump(x)).collect::<Vec<_>>();
    let slopes = x.iter().map(|x| -100.0 * (x - 0.4) * bump(x)).collect();
    for (target, y, offset) in [(Target::Value, values, 3.0), (Target::Slope, slopes, 0.0)] {
        let fit = fit(&x, &y, settings(&[0.1], 0.0, target)).unwrap();
        assert_eq!(fit.status, Status::Optimal);
        assert!((fit.objective - 2.0).abs() < 1e-6, "{fit:?}");
        for (found, x) in fit.model.values(&x).iter().zip(&x) {
            assert!((found - offset - bump(x)).abs() < 1e-7);
        }
    }
}

#[test]
fn data_inside_the_tube_need_no_support() {
    for (y, epsilon) in [([3.3; 4], 0.0), ([3.3, 3.4, 3.2, 3.3], 0.2)] {
        let fit = fit(&grid(4), &y, settings(&[0.1], epsilon, Target::Value)).unwrap();
        assert_eq!((fit.status, fit.model.support.len()), (Status::Optimal, 0));
        assert!(fit.objective < 1e-12);
    }
}

#[test]
fn an_enormous_weight_is_not_called_optimal() {
    let x = grid(60);
    let y: Vec<f64> = x.iter().map(|x| (20.0 * x).floor()).collect();
    let mut settings = settings(&[0.2], 0.0, Target::Value);
    settings.weight = 1e18;
    assert_ne!(fit(&x, &y, settings).unwrap().status, Status::Optimal);
}

proptest! {
    #[test]
    fn stairs_with_ties_are_solved_and_the_objective_is_the_models(
        // Whole steps make repeated x and level stretches of y.
        steps in prop::collection::vec((0..3u8, prop_oneof![Just(0), -1..3i8]), 2..90),
        sigmas in prop::collection::vec(0.02..0.5f64, 1..=2),
        epsilon in prop::sample::select(vec![0.0, 0.005, 0.01]),
        target in prop::sample::select(vec![Target::Value, Target::Slope]),
        even: bool,
    ) {
        let (mut across, mut up) = (0.0, 0.0);
        let (x, y): (Vec<f64>, Vec<f64>) = steps.iter().map(|&(dx, dy)| {
            across += if even { 1.0 } else { f64::from(dx) };
            up += f64::from(dy);
            (across / steps.len() as f64, 0.01 * up)
        }).unzip();
        let settings = settings(&sigmas, epsilon, target);
        let fit = fit(&x, &y, settings).unwrap();
        prop_assert_eq!(fit.status, Status::Optimal);
        let cost = cost(&fit.model, &x, &y, settings);
        prop_assert!((cost - fit.objective).abs() <= 1e-8 * cost + 1e-10);
    }
}
