//! Drift conditions: what the model's expressions prove about all its markings, however far.
//!
//! A function is [`fit`]ted to sample markings, and its drift is then checked everywhere by
//! branch and bound over the [`region`]. A marking at which the check fails joins the samples.

mod fit;
mod generator;
mod proof;
mod region;

pub(super) use generator::DriftOperator;

use self::fit::{Basis, DriftBound, Guess, LyapunovForm};
use self::generator::power;
use self::proof::{DriftVerdict, Probe};
use crate::error::Result;
use crate::model::{Cell, EventId, Expr, VarId};

/// How often a guess is fitted again to a marking that has refuted it.
const ATTEMPTS: usize = 16;
/// With more open places, the piecewise shape has too many terms.
const MOST_FOR_PIECES: usize = 3;
/// No reward that grows faster than this power of the tokens is bounded.
const GREATEST_DEGREE: u32 = 8;

/// Foster's criterion: outside the `exceptions`, the drift of `function` is at most `-descent`.
/// So from any marking, the integral of `descent` until an exception or the goal is met has a mean
/// of at most `function` there.
pub(super) struct Stability {
    pub function: Expr,
    /// A power of the size.
    pub descent: Expr,
    pub exceptions: Vec<Vec<i64>>,
}

/// From any marking, the mean of `function` within the horizon is at most `growth` times its value
/// there. In vanishing markings its drift is at most `-descent`.
pub(super) struct MomentBound {
    pub function: Expr,
    pub descent: Expr,
    pub growth: f64,
}

impl DriftOperator {
    /// The least power of the size of which some multiple exceeds `|expr|` everywhere.
    pub fn degree_of(&self, expr: &Expr) -> Result<Option<u32>> {
        for degree in 0..=GREATEST_DEGREE {
            if self
                .region
                .greatest_ratio(expr, &power(&self.size, degree))?
                .is_some()
            {
                return Ok(Some(degree));
            }
        }
        Ok(None)
    }

    /// A number that `|expr| / weight` never exceeds, for a weight of at least its degree.
    pub fn share_of(&self, expr: &Expr, weight: &Expr) -> Result<f64> {
        Ok(self
            .region
            .greatest_ratio(expr, weight)?
            .unwrap_or(f64::INFINITY))
    }

    /// One whose descent has at least this `degree`, or else the places at fault.
    pub fn stability(&self, degree: u32) -> Result<std::result::Result<Stability, Vec<VarId>>> {
        let open = self.region.open();
        let mut probes = self.probes();
        let mut at_fault = Vec::new();
        for shape in LyapunovForm::ALL {
            if shape == LyapunovForm::Piecewise && open.len() > MOST_FOR_PIECES {
                continue;
            }
            self.region.watch.check()?;
            // A term of one shape's drift may be harmless in another's.
            probes.retain(|it| matches!(it, Probe::Marking(_)));
            let basis = Basis::new(self, shape);
            let mean_of = |&id: &VarId| {
                basis.least_constant(&DriftBound::descending(self.tokens(id).value), &probes)
            };
            if at_fault.iter().any(|id| mean_of(id).is_none()) {
                continue;
            }
            let Some(means) = open.iter().map(mean_of).collect::<Option<Vec<_>>>() else {
                if shape == LyapunovForm::Quadratic {
                    at_fault = open
                        .iter()
                        .copied()
                        .filter(|id| mean_of(id).is_none())
                        .collect();
                }
                continue;
            };
            // With each place weighed against its mean, the exceptions lie where the net mostly is.
            let greatest = means.iter().copied().fold(1.0, f64::max);
            let weighed = |(&id, mean): (&VarId, f64)| {
                self.tokens(id).value * Expr::number(greatest / mean.max(1.0))
            };
            let aim =
                DriftBound::descending(Expr::sum(open.iter().zip(means).map(weighed)) + Expr::ONE);
            let exponent = 1 + degree.saturating_sub(1).div_ceil(shape.degree());
            for _ in 0..ATTEMPTS {
                self.region.watch.check()?;
                let Some(guess) = basis.fit(&aim, &probes) else {
                    break;
                };
                match self.prove_stable(&guess, shape.degree(), exponent)? {
                    Ok(stability) => return Ok(Ok(stability)),
                    Err(probe) if probes.contains(&probe) => break,
                    Err(probe) => probes.extend(self.on_the_way_to(probe)),
                }
            }
        }
        Ok(Err(if at_fault.is_empty() { open } else { at_fault }))
    }

    fn probes(&self) -> Vec<Probe> {
        self.samples.iter().cloned().map(Probe::Marking).collect()
    }

    /// `probe`, and markings with ever fewer tokens in one place. The proof meets the far end of a
    /// fault first, and it is worse further in.
    fn on_the_way_to(&self, probe: Probe) -> Vec<Probe> {
        let mut probes = Vec::new();
        for id in self.region.open() {
            let mut marking = probe.marking();
            while marking[id.index()] != 0 {
                marking[id.index()] /= 2;
                if self.region.holds(&marking) && self.goal.value(&marking) == 0.0 {
                    probes.push(Probe::Marking(marking.clone()));
                }
            }
        }
        probes.push(probe);
        probes
    }

    /// Fails with where the drift is not seen to be negative.
    fn prove_stable(
        &self,
        guess: &Guess,
        degree: u32,
        exponent: u32,
    ) -> Result<std::result::Result<Stability, Probe>> {
        let unit = (guess.scale / 8.0).log2().floor().exp2();
        // The guess is at least this times its degree's power of the size, by Cauchy and Schwarz.
        let least =
            guess.least_weight / (self.region.open().len() as f64 + 1.0).powi(degree as i32 - 1);
        let prove = |exponent: u32, from: f64| {
            let function = guess.function.power(exponent);
            let descent = self.size.clone() * power(&guess.function.value, exponent - 1);
            let mut terms = self.drift_terms(&function);
            terms.push(descent * Expr::number(unit));
            Ok(match self.prove_not_positive(&terms, from)? {
                DriftVerdict::Fails(probe) if exponent == 1 => Err(probe),
                DriftVerdict::Fails(probe) => Err(Probe::Marking(probe.marking())),
                DriftVerdict::Holds(exceptions) => Ok(Stability {
                    function: function.value
                        * Expr::number(1.0 / (unit * least.powi(exponent as i32 - 1))),
                    descent: power(&self.size, 1 + degree * (exponent - 1)),
                    exceptions,
                }),
            })
        };
        // An exception far beyond where the samples have any is news to the guess.
        match prove(1, 4.0 * guess.constant + 4.0)? {
            Ok(_) if exponent > 1 => prove(exponent, f64::INFINITY),
            verdict => Ok(verdict),
        }
    }

    /// One up to `time`, for a function of this `degree`.
    pub fn moment_bound(&self, degree: u32, time: f64) -> Result<Option<MomentBound>> {
        let vanishing = !self.tangible.clone();
        let aim = DriftBound {
            descent: vanishing.clone() * self.size.clone(),
            may_rise: self.tangible.clone(),
            horizon: Some(time),
        };
        let basis = Basis::new(self, LyapunovForm::Linear);
        let mut probes = self.probes();
        for _ in 0..ATTEMPTS {
            let Some(guess) = basis.fit(&aim, &probes) else {
                break;
            };
            // A greater offset makes the function greater, and its relative growth less.
            let with_offset = |doublings: i32| {
                let offset = 2f64.powi(doublings);
                let base = self.combination(offset, &[(1.0, &guess.function)]);
                let function = base.power(degree);
                let descent = self.size.clone()
                    * power(&base.value, degree - 1)
                    * Expr::number(guess.scale / 8.0);
                let mut terms = self.drift_terms(&function);
                terms.push(vanishing.clone() * descent.clone());
                let rate =
                    self.growth_rate(&terms, &function.value, &probes) * 1.125 + 0.125 / time;
                let cost = rate * time + f64::from(degree) * offset.ln();
                (cost, rate, terms, function.value, descent)
            };
            let best = (0..44)
                .step_by(2)
                .map(with_offset)
                .min_by(|a, b| a.0.total_cmp(&b.0));
            let Some((_, rate, mut terms, function, descent)) = best.filter(|it| it.0.is_finite())
            else {
                break;
            };
            terms.push(self.tangible.clone() * function.clone() * Expr::number(-rate));
            match self.prove_not_positive(&terms, 0.0)? {
                DriftVerdict::Fails(probe) if probes.contains(&Probe::Marking(probe.marking())) => {
                    break;
                }
                DriftVerdict::Fails(probe) => {
                    probes.extend(self.on_the_way_to(Probe::Marking(probe.marking())))
                }
                DriftVerdict::Holds(_) => {
                    let growth = (rate * time).exp();
                    return Ok(Some(MomentBound {
                        function,
                        descent,
                        growth,
                    }));
                }
            }
        }
        Ok(None)
    }

    /// The greatest sum of `terms` over `function` in the samples. It is infinite if one is positive
    /// where no time passes.
    fn growth_rate(&self, terms: &[Expr], function: &Expr, probes: &[Probe]) -> f64 {
        let rate = |probe: &Probe| {
            let drift: f64 = terms.iter().map(|it| probe.of(it)).sum();
            drift / (probe.of(function) * probe.of(&self.tangible))
        };
        probes.iter().map(rate).fold(0.0, f64::max)
    }

    /// The rate of the timed firings, each times `expr` after it.
    pub fn after_timed_firings(&self, expr: &Expr) -> Expr {
        let timed = self.moves.iter().filter(|it| !it.is_immediate);
        Expr::sum(timed.map(|it| it.rate.clone() * it.after(expr)))
    }

    /// Whether another event than `own` may end `condition` before the goal.
    pub fn may_disable(&self, own: EventId, condition: &Expr) -> Result<bool> {
        for (_, other) in self
            .moves
            .iter()
            .enumerate()
            .filter(|it| it.0 != own.index())
        {
            let goes_on = Expr::any([other.after(condition), other.after(&self.goal)]);
            let ends = Expr::all([condition.clone(), other.rate.clone().truth(), !goes_on]);
            if other.after(condition) != *condition && !self.region.excludes(&ends)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Holds `cell`, and every marking that one firing leads to from it.
    pub fn one_firing_beyond(&self, cell: &Cell) -> Cell {
        let mut beyond = cell.clone();
        for update in self.moves.iter().flat_map(|it| &it.updates) {
            let (after, known) = (
                cell.range(&update.value),
                self.region.hull.side(update.variable),
            );
            let side = &mut beyond.0[update.variable.index()];
            side.low = side.low.min(after.low.max(known.low));
            side.high = side.high.max(after.high.min(known.high));
        }
        beyond
    }
}
