//! Recipes, judged without a kernel: by their counts, and by their error on the worst kernels of a class.

use super::path::Reaction;
use super::recipe::{Recipe, checked_scheme};
use super::sampling::Sampling;
use super::settings::{History, Settings};
use super::survey::{Purpose, Survey};
use crate::algebra::view;
use crate::kernel::{Field, Outline, Properties};
use crate::scheme::Method;
use num_complex::Complex64;
use std::f64::consts::PI;

fn settings(method: Method, steps: usize, tol: f64, sampling: Sampling) -> Settings {
    Settings { tol, sampling, ..Settings::new(method, 1.0, steps) }
}

fn recipe(settings: &Settings, properties: Properties) -> Recipe {
    let outline = Outline::declared(properties.dense(300, 300), Field::Real).unwrap();
    let scheme = checked_scheme(settings, &properties).unwrap();
    let survey = Survey::declared(settings, &properties, Purpose::March);
    Recipe::new(settings, &scheme, Purpose::March, outline, survey).unwrap()
}

/// The most that the table's error does to a sinusoid during the run, in units of the tolerance. The
/// kernels are the delays up to three times the run, or on a sector the like under its conformal map.
fn worst_error(recipe: &Recipe) -> f64 {
    let (power, m) = (PI / (PI + 2.0 * recipe.outline.properties.sector), recipe.contour.stages);
    let delays = (0..12).map(|k| 0.4 * 0.5f64.powi(k)).chain((16..48).map(|k| 0.025 * f64::from(k)));
    let delays: Vec<f64> = delays.chain((6..15).map(|k| 0.2 * f64::from(k))).collect();
    let values = |frequencies: &[Complex64]| -> Vec<Complex64> {
        delays
            .iter()
            .flat_map(|delay| frequencies.iter().map(move |s| (-s.powf(power) * delay).exp()))
            .collect()
    };
    let (at_nodes, exact) = (values(&recipe.rule.nodes), values(&recipe.contour.frequencies));
    let found =
        recipe.rule.interpolate(view(bytemuck::cast_slice(&at_nodes), recipe.table_size(), delays.len()));
    let errors: Vec<Complex64> = found.iter().zip(exact).map(|(found, exact)| found - exact).collect();
    let fft = rustfft::FftPlanner::new().plan_fft_forward((2 * recipe.lags).next_power_of_two());
    let response = |errors: &[Complex64]| {
        let mut weights = vec![0.0; recipe.weight_count()];
        recipe.contour.weights(&recipe.contour.circle, errors, &mut weights);
        let mut sums: Vec<Complex64> =
            weights.chunks(m * m).map(|block| block[m * (m - 1)..].iter().sum::<f64>().into()).collect();
        sums.resize(fft.len(), Complex64::ZERO);
        fft.process(&mut sums);
        sums.iter().map(|sum| sum.norm()).fold(0.0, f64::max)
    };
    errors.chunks(recipe.rule.frequencies()).map(response).fold(0.0, f64::max) / recipe.budget.weights
}

/// `PARCQ_CASES` draws more cases.
#[test]
fn every_table_spends_its_share_and_little_more() {
    let cases = std::env::var("PARCQ_CASES").map_or(120, |count| count.parse().unwrap());
    let mut rng = fastrand::Rng::with_seed(12);
    let mut errors = Vec::new();
    for _ in 0..cases {
        let stages = 2 + rng.usize(..4).pow(2) / 2 + rng.usize(..2);
        let (bdf, staged) = ([Method::Bdf1, Method::Bdf2], [Method::Radau(stages), Method::Lobatto(stages)]);
        let sectorial =
            [Method::Bdf3, Method::Bdf4, Method::Bdf6, Method::Trapezoidal, Method::Gauss(stages)];
        let sector = if rng.bool() { 0.0 } else { 1.57 * rng.f64() };
        let methods = [&bdf[..], &bdf, &staged, &sectorial[..if sector > 1.27 { 5 } else { 0 }]].concat();
        let method = methods[rng.usize(..methods.len())].clone();
        let most: f64 = if staged.contains(&method) { 1500.0 / stages as f64 } else { 5000.0 };
        let (steps, tol) = (most.powf(0.4 + 0.6 * rng.f64()) as usize, 10f64.powf(-3.0 - 8.0 * rng.f64()));
        let sampling = if rng.usize(..3) == 0 { Sampling::Chebyshev } else { Sampling::Hardy };
        let recipe =
            recipe(&settings(method.clone(), steps, tol, sampling), Properties::new().sector(sector));
        if recipe.rule.interpolates() {
            let error = worst_error(&recipe);
            assert!(
                error < 2.5,
                "{error:.1}: {method}, {steps} steps, tol {tol:.1e}, {sampling}, sector {sector:.2}"
            );
            errors.push(error);
        }
    }
    errors.sort_by(f64::total_cmp);
    let (median, worst) = (errors[errors.len() / 2], errors[errors.len() - 1]);
    println!("{} tables; error/tol has the median {median:.2} and is at worst {worst:.2}", errors.len());
    assert!(median > 0.2);
}

#[test]
fn the_nodes_of_gauss_methods_reach_their_pole() {
    for (stages, steps, tol, sector) in [(5, 217, 9e-4, 1.26), (3, 95, 2e-6, 1.43), (7, 81, 4e-6, 0.58)] {
        let settings = settings(Method::Gauss(stages), steps, tol, Sampling::Hardy);
        assert!(worst_error(&recipe(&settings, Properties::new().sector(sector))) < 2.5, "{stages} stages");
    }
}

/// Two implicit Euler steps of very unequal lengths, whose stability function has two distant poles.
#[test]
fn frequencies_on_an_island_are_served_too() {
    let (a, b) = (vec![vec![0.999, 0.0], vec![0.999, 0.001]], vec![0.999, 0.001]);
    let method = Method::tableau(a, b, vec![0.999, 1.0]);
    let recipe = recipe(&settings(method, 2000, 1e-6, Sampling::Hardy), Properties::new());
    let (nodes, error) = (recipe.rule.nodes.len(), worst_error(&recipe));
    assert!(recipe.sampling == Sampling::Chebyshev && nodes < 600 && error < 1.0, "{nodes} {error}");
}

#[test]
fn hardy_tables_meet_their_counts_with_no_delay_past_the_tolerance() {
    for (method, steps, tol, most) in [
        (Method::Bdf1, 4096, 1e-4, 110),
        (Method::Bdf1, 4096, 1e-8, 155),
        (Method::Bdf2, 4096, 1e-8, 400),
        (Method::Radau(2), 1024, 1e-8, 290),
    ] {
        let recipe = recipe(&settings(method, steps, tol, Sampling::Auto), Properties::new());
        let error = worst_error(&recipe);
        assert!(recipe.evaluations <= most && (0.5..1.0).contains(&error), "{} {error}", recipe.evaluations);
    }
}

#[test]
fn the_contour_keeps_to_its_shares() {
    for (tol, noise, sampling) in
        [(1e-8, 0.0, Sampling::Standard), (1e-4, 0.0, Sampling::Hardy), (1e-6, 1e-9, Sampling::Auto)]
    {
        let recipe = recipe(&settings(Method::Bdf2, 3000, tol, sampling), Properties::new().noise(noise));
        let aliasing = (-recipe.contour.rate * 2.0 * recipe.contour.points as f64).exp();
        assert!(aliasing <= 1.001 * recipe.budget.aliasing && aliasing > 0.3 * recipe.budget.aliasing);
        assert!(recipe.noise > noise && recipe.noise <= 1.001 * recipe.on_contour(recipe.budget.noise));
    }
}

#[test]
fn what_the_survey_finds_costs_evaluations() {
    let settings = settings(Method::Bdf2, 2000, 1e-8, Sampling::Hardy);
    let (plain, scheme) =
        (recipe(&settings, Properties::new()), checked_scheme(&settings, &Properties::new()).unwrap());
    let nodes = |survey| {
        Recipe::new(&settings, &scheme, Purpose::March, plain.outline, survey).unwrap().rule.nodes.len()
    };
    assert_eq!(nodes(Survey { noise: 1e-15, magnification: 1.9, ..plain.survey }), plain.rule.nodes.len());
    assert!(nodes(Survey { noise: 1e-13, ..plain.survey }) > plain.rule.nodes.len());
    assert!(nodes(Survey { magnification: 100.0, ..plain.survey }) > plain.rule.nodes.len());
}

#[test]
fn a_large_kernel_is_levelled_alike_with_and_without_a_reaction() {
    let recipe = recipe(&settings(Method::Bdf1, 500, 1e-6, Sampling::Auto), Properties::new());
    assert_eq!(recipe.history, History::Thin);
    let [absent, present] =
        [Reaction::Absent, Reaction::Present].map(|reaction| recipe.decay_gains(reaction, 1e-6).unwrap());
    assert!(absent.start == present.start && present.end >= 1e8);
}
