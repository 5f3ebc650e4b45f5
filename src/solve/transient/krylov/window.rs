//! One stretch of time, covered by one Krylov space.

use kronmark_kronecker::{Coefficients, Direction, RightHandSide, Vector};

use super::norm::{Norm, combine};
use super::projection::{ArnoldiColumn, Projection, Times};
use super::resolvent::{Resolvent, SolveError};
use super::small::FlowPoint;
use crate::error::Result;
use crate::solve::backend::{ROUNDING, add_scaled};
use crate::solve::transient::{Evolution, Wanted};

/// The length, in shifts, that a window is built for. It goes on for as long as its error allows.
pub(super) const AIM: f64 = 10.0;

/// What a window is to achieve.
#[derive(Clone, Copy)]
pub(super) struct Goal {
    pub times: Times,
    /// The norm of its error.
    pub error: f64,
    /// The least value that matters, relative to its ceiling.
    pub rarity: f64,
    pub most_vectors: usize,
}

/// Each vector of its basis is a distribution and its derivatives, end to end.
pub(super) struct Window {
    basis: Vec<Vector>,
    /// For each of those, the rewards of the resolvent of its distribution.
    rewards_ahead: Vec<Vec<f64>>,
    /// Its samples end with the window.
    pub projection: Projection,
}

impl Window {
    /// `None` if no space of the size allowed gets anywhere from `start` with this resolvent.
    pub fn new(
        task: &Evolution,
        resolvent: &mut Resolvent,
        start: &[f64],
        goal: Goal,
    ) -> Result<Option<Self>> {
        let states = task.chain.states();
        let ahead = look_ahead(task, resolvent, start, goal.rarity)?;
        let norm = Norm::new(task.chain, start, &ahead, goal.rarity);
        let mut next = Vector::zeros(start.len());
        next[..states].copy_from_slice(&ahead);
        let mut arnoldi = Arnoldi {
            task,
            resolvent,
            norm,
            source: ahead,
        };
        let length = arnoldi.norm.of(start);
        let mut basis = vec![Vector::copied(start)];
        combine(length.recip(), &mut basis[0], &[], &[]);
        combine(length.recip(), &mut next, &[], &[]);

        let aim = goal.times.span.min(AIM);
        let mut columns = Vec::new();
        let mut rewards_ahead = Vec::new();
        let mut best = None;
        // How much the next vector will weigh in the solution, summed over time. It falls with the
        // truncation error, so later solves may be rough (Simoncini and Szyld, 2003).
        let heaviest = length * (1.0 + goal.times.span.min(10.0 * AIM));
        let mut weight = heaviest;
        loop {
            let wanted = (goal.error / 10.0 / weight).min(1e-2);
            let bearable = wanted.max(task.tolerance / 4.0 / (length * (1.0 + goal.times.span)));
            let error = arnoldi.apply(&basis[basis.len() - 1], &mut next, (wanted, bearable))?;
            rewards_ahead.push(task.rewards.read(&next[..states]));
            let coordinates = arnoldi.norm.orthonormalise(&basis, &mut next);
            let is_exhausted = coordinates[basis.len()] <= ROUNDING;
            columns.push(ArnoldiColumn { coordinates, error });

            if let Some(mut projection) = Projection::new(&columns, length, goal.times) {
                weight = heaviest.min(projection.weight_of_the_next(aim));
                let is_noisy = projection.is_noisy(aim);
                projection.shorten(|_| goal.error);
                let reach = projection.reach();
                if reach > best.as_ref().map_or(0.0, Projection::reach) {
                    best = Some(projection);
                }
                if reach >= aim || is_noisy {
                    break;
                }
            }
            if is_exhausted || basis.len() == goal.most_vectors {
                break;
            }
            basis.push(std::mem::replace(&mut next, Vector::zeros(start.len())));
        }
        Ok(best.map(|projection| Self {
            basis,
            rewards_ahead,
            projection,
        }))
    }

    /// For each vector of the basis, the rewards of each of its parts.
    pub fn rewards(&self, task: &Evolution) -> Vec<Vec<Vec<f64>>> {
        let parts = |vector: &Vector| {
            let parts = vector.chunks(task.chain.states());
            parts.map(|part| task.rewards.read(part)).collect()
        };
        self.basis.iter().map(parts).collect()
    }

    /// The rate of each wanted reward about one shift after `point`.
    pub fn rates_ahead(&self, task: &Evolution, point: &FlowPoint) -> Vec<f64> {
        let rate = |wanted: &Wanted| {
            let parts = self.rewards_ahead.iter().zip(&point.y);
            parts.map(|(rewards, y)| rewards[wanted.function] * y).sum()
        };
        task.wanted.iter().map(rate).collect()
    }

    /// Its errors are relative to the values at its start. So it must end before a value has fallen
    /// so far that they swamp it. `rewards` are those of its basis.
    pub fn end_before_a_fall(&mut self, task: &Evolution, rewards: &[Vec<Vec<f64>>], goal: Goal) {
        /// A fall by this factor is borne, as most windows have none.
        const HARMLESS: f64 = 5.0;
        let size = |wanted: &Wanted, point: &FlowPoint| {
            let parts = rewards.iter().zip(&point.y);
            let rate: f64 = parts
                .map(|(rewards, y)| rewards[0][wanted.function] * y)
                .sum();
            rate.abs() + goal.rarity * task.worth(wanted, 1.0)
        };
        let start = self.projection.at(0.0);
        self.projection.shorten(|point| {
            let at_a_time = task.wanted.iter().filter(|wanted| !wanted.accumulated);
            let shares =
                at_a_time.map(|wanted| HARMLESS * size(wanted, point) / size(wanted, &start));
            goal.error * shares.fold(1.0, f64::min)
        });
    }

    /// Overwrites `x` with the vector at its end.
    pub fn end(&self, x: &mut [f64]) {
        let last = self.projection.at(self.projection.reach());
        combine(0.0, x, &last.y, &self.basis);
    }
}

/// Roughly the resolvent of the distribution in `start`: where its probability goes in about one
/// shift. A norm rests on that, and is needed to find it, so the two are improved in turn.
pub(super) fn look_ahead(
    task: &Evolution,
    resolvent: &mut Resolvent,
    start: &[f64],
    rarity: f64,
) -> Result<Vector> {
    const ROUGH: f64 = 0.1;
    const MOST_ROUNDS: usize = 20;
    let chain = task.chain;
    let start = &start[..chain.states()];
    let mut source = Vector::zeros(chain.states());
    add_scaled(&mut source, 1.0 / resolvent.shift, start);
    chain.clear_vanishing(&mut source);
    let mut ahead = Vector::copied(start);
    for _ in 0..MOST_ROUNDS {
        let norm = Norm::new(chain, start, &ahead, rarity);
        if resolvent.improve(&source, &mut ahead, &norm, ROUGH)? <= ROUGH {
            break;
        }
    }
    Ok(ahead)
}

/// The resolvent of the distribution and its derivatives together, and the norm of the window.
struct Arnoldi<'a, 'b> {
    task: &'a Evolution<'a>,
    resolvent: &'a mut Resolvent<'b>,
    norm: Norm,
    source: Vector,
}

impl Arnoldi<'_, '_> {
    /// Improves `x` towards the resolvent of `vector`.
    fn apply(&mut self, vector: &[f64], x: &mut [f64], accuracy: (f64, f64)) -> Result<SolveError> {
        let chain = self.task.chain;
        let shift = self.resolvent.shift;
        let (distribution, derivatives) = x.split_at_mut(chain.states());
        let mut parts = vector.chunks(chain.states());
        let mut set_source = |source: &mut [f64]| {
            for (amount, entry) in source.iter_mut().zip(parts.next().unwrap_or_default()) {
                *amount = entry / shift;
            }
            chain.clear_vanishing(source);
        };
        set_source(&mut self.source);
        let mut error = (self.resolvent).solve(&self.source, distribution, &self.norm, accuracy)?;

        for (parameter, x) in derivatives.chunks_mut(chain.states()).enumerate() {
            set_source(&mut self.source);
            self.task.drift(parameter, distribution, x);
            add_scaled(&mut self.source, 1.0, x);
            // The drift is a difference of flows, and keeps their rounding.
            let (forward, none) = (Direction::Forward, RightHandSide::None);
            self.task.derivatives[parameter].multiply(
                forward,
                Coefficients::INFLOW,
                none,
                distribution,
                x,
            );
            error.residual += 2.0 * ROUNDING * shift * self.norm.of(x);
            x.fill(0.0);
            let own = self
                .resolvent
                .solve(&self.source, x, &self.norm, accuracy)?;
            error.residual += own.residual;
            error.defect += own.defect;
        }
        Ok(error)
    }
}
