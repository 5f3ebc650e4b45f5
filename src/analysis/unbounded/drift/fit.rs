//! Guesses a Lyapunov function by a linear program on sample markings. Nothing here is trusted:
//! [`super::proof`] checks the guess in all markings.

use microlp::{ComparisonOp, OptimizationDirection, Problem};

use super::generator::{DriftOperator, Potential};
use super::proof::Probe;
use crate::model::{Expr, Op, VarId};

/// No finite part reaches a greater mean. It is far below the tokens of the farthest samples.
const GREATEST_CONSTANT: f64 = (1 << 22) as f64;

/// The kinds of function that are tried, in this order.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum LyapunovForm {
    /// For populations, whose members all die.
    Linear,
    /// For queues, whose servers work at a bounded rate.
    Quadratic,
    /// Also in how far each place is short of a few tokens: for networks in which a place drains
    /// only with the help of one that is nearly empty.
    Piecewise,
    /// For rates that fall as a place fills.
    Cubic,
}

impl LyapunovForm {
    pub const ALL: [Self; 4] = [Self::Linear, Self::Quadratic, Self::Piecewise, Self::Cubic];

    pub fn degree(self) -> u32 {
        match self {
            Self::Linear => 1,
            Self::Quadratic | Self::Piecewise => 2,
            Self::Cubic => 3,
        }
    }
}

/// Functions that are never negative, of which the guess is a sum with weights that are not.
pub(super) struct Basis<'a> {
    generator: &'a DriftOperator,
    /// The first ones are the tokens of each open place, to the power of the degree.
    terms: Vec<Potential>,
    drifts: Vec<Expr>,
}

/// What the drift of the guess must not exceed: `constant + slope * size - descent`, with the
/// first two as small as they can be.
pub(super) struct DriftBound {
    pub descent: Expr,
    /// Where the constant and the slope are allowed.
    pub may_rise: Expr,
    /// The time over which the function may grow, if there is a slope.
    pub horizon: Option<f64>,
}

impl DriftBound {
    pub fn descending(descent: Expr) -> Self {
        Self {
            descent,
            may_rise: Expr::ONE,
            horizon: None,
        }
    }
}

pub(super) struct Guess {
    /// Its weights are whole, so that what a firing conserves cancels exactly.
    pub function: Potential,
    /// The least weight of an open place, to the power of the degree. It is also the constant term.
    pub least_weight: f64,
    /// Its unit in that of the aim.
    pub scale: f64,
    /// The constant of the aim.
    pub constant: f64,
}

/// `coefficients · unknowns <= bound`. The unknowns are the weights, the constant and the slope.
struct Inequality {
    coefficients: Vec<f64>,
    bound: f64,
}

impl Inequality {
    /// By how much it is violated, as a share of its terms.
    fn violation(&self, unknowns: &[f64]) -> f64 {
        let terms = self.coefficients.iter().zip(unknowns).map(|(a, x)| a * x);
        let size = terms.clone().map(f64::abs).sum::<f64>() + self.bound.abs();
        (terms.sum::<f64>() - self.bound) / size.max(f64::MIN_POSITIVE)
    }
}

impl<'a> Basis<'a> {
    /// Those of this `shape`, in what the open places depend on.
    pub fn new(generator: &'a DriftOperator, shape: LyapunovForm) -> Self {
        const MOST_BOUNDED: usize = 24;
        const FEW_TOKENS: [f64; 6] = [1.0, 2.0, 4.0, 8.0, 16.0, 32.0];
        let hull = &generator.region.hull;
        let is_open = |id: &VarId| hull.extent(*id).is_infinite();
        let (open, bounded): (Vec<_>, Vec<_>) =
            generator.influences().into_iter().partition(is_open);
        let open: Vec<_> = open.into_iter().map(|id| generator.tokens(id)).collect();
        let from_both_ends = |&id: &VarId| {
            [
                generator.tokens(id),
                generator.linear(id, -1.0, hull.side(id).high),
            ]
        };
        let bounded = bounded.iter().take(MOST_BOUNDED).flat_map(from_both_ends);
        let mut linear: Vec<_> = open.iter().cloned().chain(bounded).collect();
        if shape == LyapunovForm::Piecewise {
            for tokens in &open {
                let shortfall = |few| {
                    Expr::apply(
                        Op::Max,
                        [Expr::number(few) - tokens.value.clone(), Expr::ZERO],
                    )
                };
                linear.extend(FEW_TOKENS.map(|few| generator.potential(shortfall(few))));
            }
        }
        let mut terms = Vec::new();
        if shape == LyapunovForm::Cubic {
            terms.extend(open.iter().map(|it| it.power(3)));
        }
        if shape != LyapunovForm::Linear {
            terms.extend(open.iter().map(|it| it.times(it)));
            for (at, tokens) in open.iter().enumerate() {
                terms.extend(linear[at + 1..].iter().map(|other| tokens.times(other)));
            }
        }
        terms.extend(linear);
        Self {
            generator,
            drifts: terms
                .iter()
                .map(|it| Expr::sum(generator.drift_terms(it)))
                .collect(),
            terms,
        }
    }

    /// Time is counted in units of the pace, which keeps the program well scaled.
    fn row(&self, aim: &DriftBound, probe: &Probe) -> Option<Inequality> {
        let DriftOperator { size, pace, .. } = self.generator;
        let drifts = self.drifts.iter().map(|it| probe.of(it) / pace);
        let slope = aim
            .horizon
            .map_or(0.0, |_| -probe.of(&aim.may_rise) * probe.of(size));
        let coefficients: Vec<_> = drifts.chain([-probe.of(&aim.may_rise), slope]).collect();
        let bound = -probe.of(&aim.descent);
        (coefficients.iter().all(|it| it.is_finite())).then_some(Inequality {
            coefficients,
            bound,
        })
    }

    pub fn fit(&self, aim: &DriftBound, samples: &[Probe]) -> Option<Guess> {
        let rows: Vec<_> = samples.iter().filter_map(|it| self.row(aim, it)).collect();
        let count = self.terms.len();
        let open = self.generator.region.open().len();
        let mut unknowns = vec![(1e-6, 0.0); count];
        match aim.horizon {
            None => {
                // The function must grow with every place.
                unknowns[..open].fill((1e-6, 1.0 / 64.0));
                unknowns.extend([(1.0, 0.0), (0.0, 0.0)]);
            }
            Some(time) => {
                // The bound grows with the exponential of the slope, and only a power of the rest.
                let steps = (time * self.generator.pace).clamp(1.0, 1e6);
                unknowns[..open].fill((1e-4, 1.0));
                unknowns.extend([(1e-4, 0.0), (steps, 0.0)]);
            }
        }
        let solution = minimize(&unknowns, &rows)?;
        let (weights, scale) = whole_weights(&solution, open, &rows)?;
        let least_weight = weights[..open]
            .iter()
            .copied()
            .reduce(f64::min)
            .unwrap_or(1.0);
        let terms: Vec<_> = weights
            .into_iter()
            .zip(&self.terms)
            .filter(|it| it.0 > 0.0)
            .collect();
        Some(Guess {
            function: self.generator.combination(least_weight, &terms),
            least_weight,
            scale: scale * self.generator.pace,
            constant: solution[count],
        })
    }

    /// What the samples give as a bound on the long-run mean of the aim's descent.
    pub fn least_constant(&self, aim: &DriftBound, samples: &[Probe]) -> Option<f64> {
        let rows: Vec<_> = samples.iter().filter_map(|it| self.row(aim, it)).collect();
        let mut unknowns = vec![(1e-6, 0.0); self.terms.len()];
        unknowns.extend([(1.0, 0.0), (0.0, 0.0)]);
        Some(minimize(&unknowns, &rows)?[self.terms.len()])
    }
}

/// Each unknown has a cost and a least value. Only the rows that are found violated are given to
/// the solver, as most are nearly the same.
fn minimize(unknowns: &[(f64, f64)], rows: &[Inequality]) -> Option<Vec<f64>> {
    const MOST_ROUNDS: usize = 100;
    let at_once = unknowns.len().max(16) / 4;
    let mut problem = Problem::new(OptimizationDirection::Minimize);
    let add = |&(cost, least): &(f64, f64)| problem.add_var(cost, (least, f64::INFINITY));
    let variables: Vec<_> = unknowns.iter().map(add).collect();
    problem.add_constraint(
        [(variables[unknowns.len() - 2], 1.0)],
        ComparisonOp::Le,
        GREATEST_CONSTANT,
    );
    let mut values: Vec<_> = unknowns.iter().map(|it| it.1).collect();
    let mut waiting: Vec<_> = rows.iter().collect();
    for _ in 0..MOST_ROUNDS {
        let mut ranked: Vec<_> = waiting
            .iter()
            .map(|&it| (it.violation(&values), it))
            .collect();
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        let violated = ranked.iter().take_while(|it| it.0 > 1e-7).count();
        if violated == 0 {
            return Some(values);
        }
        // The worst rows show soonest that there is no solution, but they tend to be alike.
        let stride = violated.div_ceil(at_once);
        let is_chosen = |at: usize| at < violated && (at < at_once || at.is_multiple_of(stride));
        let (chosen, others): (Vec<_>, Vec<_>) = ranked
            .into_iter()
            .enumerate()
            .partition(|it| is_chosen(it.0));
        for (
            _,
            (
                _,
                Inequality {
                    coefficients,
                    bound,
                },
            ),
        ) in chosen
        {
            let largest = coefficients.iter().fold(0.0, |most, it| it.abs().max(most));
            if largest == 0.0 {
                return None;
            }
            let scaled = variables
                .iter()
                .zip(coefficients)
                .map(|(&id, it)| (id, it / largest));
            let terms: Vec<_> = scaled.filter(|it| it.1.abs() > 1e-10).collect();
            problem.add_constraint(&terms[..], ComparisonOp::Le, bound / largest);
        }

        waiting = others.into_iter().map(|(_, (_, row))| row).collect();
        let solution = problem.solve().ok()?.into_solution().ok()?;
        values = variables
            .iter()
            .map(|&id| solution.var_value(id).max(0.0))
            .collect();
    }
    None
}

/// Whole weights that meet the rows with half the descent, and their multiple of `solution`. The
/// first `positive` are at least 1.
fn whole_weights(
    solution: &[f64],
    positive: usize,
    rows: &[Inequality],
) -> Option<(Vec<f64>, f64)> {
    let (weights, allowances) = solution.split_at(solution.len() - 2);
    let largest = weights.iter().copied().fold(0.0, f64::max);
    let notable = weights.iter().copied().filter(|&it| it > 1e-9 * largest);
    let unit = notable.reduce(f64::min).unwrap_or(1.0);
    let multiples = (1..=64)
        .map(f64::from)
        .chain((0..400).map(|at| 64.0 * 1.03f64.powi(at)));
    multiples.map(|it| it / unit).find_map(|scale| {
        let mut whole: Vec<_> = weights.iter().map(|it| (it * scale).round()).collect();
        whole[..positive]
            .iter_mut()
            .for_each(|it| *it = it.max(1.0));
        let lenient = allowances.iter().map(|it| 1.25 * it * scale);
        let unknowns: Vec<_> = whole.iter().copied().chain(lenient).collect();
        let holds = |row: &Inequality| {
            let terms = row.coefficients.iter().zip(&unknowns).map(|(a, x)| a * x);
            let rounding = 1e-14 * terms.clone().map(f64::abs).sum::<f64>();
            terms.sum::<f64>() <= 0.6 * scale * row.bound + rounding
        };
        rows.iter().all(holds).then_some((whole, scale))
    })
}
