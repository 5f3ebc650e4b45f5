//! The process within one set of markings, and the expected rewards that are read off it.

use std::sync::Arc;

use kronmark_kronecker::{Descriptor, Function, Layout, OUTSIDE, RewardSums, Vector};
use kronmark_mdd::Node;

use super::clocks::{Running, running_in};
use crate::analysis::accuracy::Estimate;
use crate::analysis::ctmc::{Ctmc, RewardRate, Subchain};
use crate::analysis::log::Log;
use crate::analysis::rewards::ExpectedRewards;
use crate::chain::Sign;
use crate::error::{Error, Result};
use crate::laws::Law;
use crate::model::{DelayLaw, Expr};
use crate::options::{Options, Storage};
use crate::solve::regenerative::{
    Clock, Delay, Description, ProcessMoves, Regenerative, out_of_range,
};
use crate::solve::{NEGLIGIBLE, sum};

pub(super) struct DelaySystem {
    /// The slots of its rewards.
    pub members: Vec<usize>,
    pub region: DelayRegion,
    pub process: Regenerative,
    sums: DelaySums,
    /// The estimated relative error of the last solve.
    error: f64,
}

/// A set of markings, with all that does not depend on the rates and the lengths of the delays.
pub(super) struct DelayRegion {
    pub set: Node,
    is_closed: bool,
    layout: Arc<Layout>,
    pub running: Vec<Running>,
    firings: Arc<Descriptor>,
    pattern: Arc<Descriptor>,
}

/// Some rewards, each as what it earns for the time in a marking and for a delay's firing there.
pub(super) struct DelaySums {
    of_times: RewardSums,
    of_firings: RewardSums,
    /// For each, a number that neither of the two exceeds.
    ceilings: Vec<f64>,
}

impl DelaySums {
    pub fn read(&self, times: &[f64], firings: &[f64]) -> Vec<f64> {
        let both = self.of_times.read(times).into_iter();
        let both = both.zip(self.of_firings.read(firings));
        both.map(|(a, b)| a + b).collect()
    }

    fn is_zero(&self, reward: usize) -> bool {
        self.of_times.is_zero(reward) && self.of_firings.is_zero(reward)
    }

    /// Solves `process` to `tolerance`, and returns each reward with its absolute error, and the
    /// relative error of the solve.
    pub fn solve(
        &self,
        process: &mut Regenerative,
        tolerance: f64,
        options: &Options,
    ) -> Result<(Vec<(f64, f64)>, f64)> {
        let read = |times: &[f64], firings: &[f64]| self.read(times, firings);
        let accuracy = process.solve(tolerance, options)?;
        let whole = process.read(|times, firings| sum(times) + sum(firings));
        let with_error = |(value, ceiling): (f64, &f64)| {
            let misplaced = accuracy.underflow * whole * ceiling;
            (value, accuracy.relative * value + misplaced)
        };
        let values = process.read(read).into_iter().zip(&self.ceilings);
        Ok((values.map(with_error).collect(), accuracy.relative))
    }
}

impl DelayRegion {
    fn new(ctmc: &mut Ctmc, set: Node, is_closed: bool, options: &Options) -> Result<Self> {
        if !matches!(options.storage, Storage::Auto | Storage::BlockKronecker) {
            return Err(Error::usage(format!(
                "a net with delays is solved on `block-kronecker` storage, not on `{}`",
                options.storage
            )));
        }
        options.require_method(false)?;
        // Derivatives hold a second process beside the first.
        let second = if options.sensitivity { 6 } else { 0 };
        ctmc.afford(set, Regenerative::VECTORS + second)?;
        if ctmc.size(set) >= f64::from(OUTSIDE) {
            let message = format!("a net with delays can have at most {OUTSIDE} states");
            return Err(Error::limit(message));
        }
        let running = running_in(ctmc, set)?;
        let delayed: Vec<_> = running.iter().map(|it| it.event).collect();
        let all: Vec<_> = ctmc.model.event_ids().collect();
        Ok(Self {
            set,
            is_closed,
            layout: ctmc.layout(set)?,
            running,
            firings: Arc::new(ctmc.rates_of(&delayed)?),
            pattern: Arc::new(ctmc.rates_of(&all)?),
        })
    }

    /// The process with the rates of `subchain`, in which each end of a delay is `moved`.
    pub fn process(
        &self,
        ctmc: &mut Ctmc,
        subchain: &Subchain,
        moved: impl Fn(&Expr) -> Expr,
        options: &Options,
    ) -> Result<Regenerative> {
        let mut clocks = Vec::new();
        for Running { event, laws } in &self.running {
            let law = |it: &DelayLaw| match it.law(|it| ctmc.model.bind(&moved(it)).value(&[])) {
                // Ends that are close may have been moved past each other.
                Law::Uniform { least, most } if least > most => Law::Uniform {
                    least: most,
                    most: least,
                },
                law => law,
            };
            let delay = Delay(laws.iter().map(law).collect());
            // A delay outlasts the vanishing markings in which its transition would be enabled.
            let kept = ctmc.satisfying(&ctmc.enabling.concession(*event).clone())?;
            let kept = ctmc.reachable.intersection(kept, self.set)?;
            let layout = ctmc.layout(kept)?;
            clocks.push(Clock {
                delay,
                tangible: ctmc.tangible_in(&layout)?,
                layout,
            });
        }
        let halves = ctmc.halves()?;
        let description = Description {
            moves: ProcessMoves {
                layout: Arc::clone(&self.layout),
                halves: [0, 1].map(|half| halves.parts[half].states()),
                rates: Arc::clone(&subchain.rates),
                firings: Arc::clone(&self.firings),
                pattern: Arc::clone(&self.pattern),
            },
            tangible: ctmc.tangible_in(&self.layout)?,
            clocks,
            start: (!self.is_closed)
                .then(|| ctmc.start_in(&self.layout))
                .transpose()?,
            kind: subchain.generator(self.is_closed, &Function::default())?.1,
        };
        Regenerative::new(description, options)
    }

    /// Prepares `rewards`, where the exponential and immediate moves have these `rates`.
    pub fn sums(
        &self,
        ctmc: &mut Ctmc,
        rates: &Descriptor,
        rewards: impl Iterator<Item = RewardRate>,
        sign: Sign,
    ) -> Result<DelaySums> {
        let (mut of_times, mut of_firings) = (Vec::new(), Vec::new());
        for reward in rewards {
            let function = ctmc.function(reward.expr(), sign)?.unwrap_or_default();
            let (of_time, of_firing) = match reward {
                RewardRate::OnEntry(_) => (rates.before(&function), self.firings.before(&function)),
                RewardRate::Firings(event, _) if ctmc.model.events[event.index()].is_delayed() => {
                    (Function::default(), function)
                }
                _ => (function, Function::default()),
            };
            of_times.push(of_time);
            of_firings.push(of_firing);
        }
        let both = of_times.iter().zip(&of_firings);
        Ok(DelaySums {
            ceilings: both.map(|(a, b)| a.ceiling().max(b.ceiling())).collect(),
            of_times: RewardSums::new(&self.layout, &of_times),
            of_firings: RewardSums::new(&self.layout, &of_firings),
        })
    }
}

impl DelaySystem {
    /// `None` if nothing is asked of it but rewards that are zero.
    pub fn new(
        ctmc: &mut Ctmc,
        set: Node,
        is_closed: bool,
        rewards: &ExpectedRewards,
        members: &[usize],
        options: &Options,
    ) -> Result<Option<Self>> {
        let region = DelayRegion::new(ctmc, set, is_closed, options)?;
        let subchain = ctmc.subchain(set, options)?;
        let rates = members.iter().map(|&slot| rewards.list[slot].rate.clone());
        let sums = region.sums(ctmc, &subchain.rates, rates, Sign::NonNegative)?;
        if !options.sensitivity && (0..members.len()).all(|at| sums.is_zero(at)) {
            return Ok(None);
        }
        Ok(Some(Self {
            members: members.to_vec(),
            process: region.process(ctmc, &subchain, Expr::clone, options)?,
            region,
            sums,
            error: 0.0,
        }))
    }

    /// Solves to `tolerance`, and returns the members.
    pub fn estimate(&mut self, tolerance: f64, options: &Options) -> Result<Vec<Estimate>> {
        let (values, error) = self.sums.solve(&mut self.process, tolerance, options)?;
        self.error = error;
        let estimate = |(at, (value, error))| match self.sums.is_zero(at) {
            true => Estimate::exact(0.0),
            false => Estimate::non_negative(value, error),
        };
        Ok(values.into_iter().enumerate().map(estimate).collect())
    }

    pub fn record(&self, options: &Options, log: &mut Log) {
        let process = &self.process;
        let (solver, history) = (process.solver(options.solver), &process.work.history);
        log.record(
            options,
            solver,
            process.work.iterations,
            self.error,
            history,
        );
    }
}

/// The time in each marking of a set, and how often a delay fires there. Every entry of
/// either is within `tolerance`.
pub(in crate::analysis) fn occupancy(
    ctmc: &mut Ctmc,
    (set, is_closed): (Node, bool),
    tolerance: f64,
    options: &Options,
) -> Result<(Arc<Layout>, Vector, Vector)> {
    let region = DelayRegion::new(ctmc, set, is_closed, options)?;
    let subchain = ctmc.subchain(set, options)?;
    let mut process = region.process(ctmc, &subchain, Expr::clone, options)?;
    let accuracy = process.solve(tolerance, options)?;
    if accuracy.relative > tolerance {
        let message = "the tolerance was not reached: following the delays rounds too much";
        return Err(Error::accuracy(message).with_help("try a larger tolerance"));
    }
    let [times, firings] = process.read(|times, firings| [times, firings].map(Vector::copied));
    if accuracy.underflow * (sum(&times) + sum(&firings)) > NEGLIGIBLE {
        return Err(out_of_range());
    }
    Ok((region.layout, times, firings))
}
