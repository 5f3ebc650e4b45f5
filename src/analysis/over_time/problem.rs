//! Prepares a chain and its rewards for being followed over time.

use kronmark_kronecker::{Function, Operator, Ranks, RewardSums};
use kronmark_mdd::Node;

use crate::analysis::ctmc::{Ctmc, Footprint, InitialVector, RewardRate, Subchain};
use crate::analysis::log::Log;
use crate::analysis::perturbation::Perturbation;
use crate::analysis::rewards::{ExpectedRewards, Occupancy};
use crate::analysis::value_vector::ValueVector;
use crate::chain::{Generator, Sign};
use crate::checkpoint::Numbering;
use crate::error::Result;
use crate::options::{Options, Solver};
use crate::solve::Equations;
use crate::solve::transient::{
    Evolution, Evolved, Reading, ShiftedChain, TangibleChain, Wanted, evolve,
};

pub(super) struct TransientProblem {
    chain: TangibleChain,
    derivatives: Vec<Operator>,
    numbering: Numbering,
    start: InitialVector,
    /// The expected rewards, and then their functions' derivatives by one parameter after another.
    /// Then the sizes of those derivatives, which are wanted so that their sums are accurate too.
    rewards: RewardSums,
    pub wanted: Vec<Wanted>,
    shifted: ShiftedSubchain,
}

struct ShiftedSubchain {
    subchain: Subchain,
    time_passes: Function,
    is_storable: bool,
    /// That of this rank's share, and that of the whole chain.
    memory: [Footprint; 2],
}

/// The chain within `subchain`, ready to be followed.
pub(in crate::analysis) fn tangible_chain(
    ctmc: &mut Ctmc,
    subchain: &Subchain,
) -> Result<TangibleChain> {
    prepare(ctmc, subchain).map(|(chain, _)| chain)
}

/// Also whether its rates may be stored.
fn prepare(ctmc: &mut Ctmc, subchain: &Subchain) -> Result<(TangibleChain, bool)> {
    let (generator, kind) = subchain.generator(false, &Function::default())?;
    let tangible = ctmc.tangible_in(&subchain.layout)?;
    let chain = TangibleChain::new(generator, kind.roundings, tangible, &ctmc.watch)?;
    Ok((chain, kind.storable))
}

impl TransientProblem {
    pub fn new(
        ctmc: &mut Ctmc,
        set: Node,
        ranks: &Ranks,
        rewards: &ExpectedRewards,
        perturbations: &[Perturbation],
        options: &Options,
    ) -> Result<Self> {
        ctmc.forget_solutions();
        let for_derivatives = perturbations.len() + if perturbations.is_empty() { 0 } else { 2 };
        let for_vanishing = if ctmc.has_immediate_events() { 5 } else { 0 };
        let vectors = 2 + for_derivatives + for_vanishing;
        ctmc.afford_shares(set, vectors)?;
        let for_systems = Options {
            solver: Solver::Auto,
            max_iterations: None,
            ..options.clone()
        };
        let subchain = ctmc.shared_subchain(set, ranks, &for_systems)?;
        let layout = &subchain.layout;
        let memory = [ctmc.footprint_of(set, layout), ctmc.footprint(set)];
        memory[0].afford(vectors)?;

        let mut functions: Vec<_> = rewards.list.iter().map(|it| it.function.clone()).collect();
        for by in perturbations {
            for reward in &rewards.list {
                functions.push(by.of_reward(ctmc, &reward.rate)?);
            }
        }
        let first_size = functions.len();
        for by in perturbations {
            for reward in &rewards.list {
                functions.push(match &reward.rate {
                    RewardRate::State(expr) => {
                        let size = by.variation.of(expr).uncancelled();
                        ctmc.function(&size, Sign::NonNegative)?.unwrap_or_default()
                    }
                    // It changes with the rates alone, and so no faster than they do.
                    _ => Function::default(),
                });
            }
        }
        let sums = RewardSums::new(layout, &functions);
        let count = rewards.list.len();
        let earning = (0..count).chain(first_size..functions.len());
        let wanted = earning
            .filter(|&at| !sums.is_zero(at))
            .map(|function| Wanted {
                function,
                accumulated: rewards.list[function % count].occupancy == Occupancy::Cumulative,
                ceiling: functions[function].ceiling(),
            });
        let derivative = |by: &Perturbation| Operator::new(layout, &by.rates, &Function::default());
        let (chain, is_storable) = prepare(ctmc, &subchain)?;
        Ok(Self {
            chain,
            derivatives: perturbations.iter().map(derivative).collect(),
            numbering: ctmc.numbering(layout)?,
            start: ctmc.initial_vector(layout)?,
            wanted: wanted.collect(),
            rewards: sums,
            shifted: ShiftedSubchain {
                time_passes: ctmc.signed_function(&ctmc.time_passes())?,
                is_storable,
                memory,
                subchain,
            },
        })
    }

    /// Also wants the mean, at the time, of `terminal`. It must have been made for `rewards`, and
    /// without derivatives.
    pub fn add_terminal(
        &mut self,
        ctmc: &mut Ctmc,
        rewards: &ExpectedRewards,
        terminal: &ValueVector,
    ) -> Result<()> {
        let layout = &self.shifted.subchain.layout;
        let mut table = terminal.restrict(&terminal.values, layout);
        if let Some(tangible) = ctmc.tangible_in(layout)? {
            for (value, is_tangible) in table.iter_mut().zip(&*tangible) {
                *value *= is_tangible;
            }
        }
        let functions: Vec<_> = rewards.list.iter().map(|it| it.function.clone()).collect();
        self.rewards = RewardSums::with_tables(layout, &functions, &[&table]);
        if !self.rewards.is_zero(functions.len()) {
            self.wanted.push(Wanted {
                function: functions.len(),
                accumulated: false,
                ceiling: table.iter().copied().fold(0.0, f64::max),
            });
        }
        Ok(())
    }

    /// A reading for each of `times`, which ascend, with the rewards within `tolerance`.
    pub fn solve(
        &self,
        times: &[f64],
        tolerance: f64,
        options: &Options,
        log: &mut Log,
    ) -> Result<Vec<Reading>> {
        let derivatives = self.derivatives.iter().map(|it| it as &dyn Generator);
        // The other half is left for rounding.
        let tolerance = tolerance / 2.0;
        let task = Evolution {
            chain: &self.chain,
            derivatives: &derivatives.collect::<Vec<_>>(),
            numbering: &self.numbering,
            start: self.start.as_source(),
            rewards: &self.rewards,
            wanted: &self.wanted,
            times,
            tolerance,
            absolute: options.absolute.unwrap_or(0.0) * tolerance / options.tolerance,
            options,
        };
        let Evolved {
            readings,
            solver,
            steps,
        } = evolve(&task, &self.shifted)?;
        let mut worst: f64 = 0.0;
        for reading in &readings {
            for (wanted, &error) in self.wanted.iter().zip(&reading.errors) {
                if reading.value(wanted) > error {
                    worst = worst.max(error / reading.value(wanted));
                }
            }
        }
        log.record(options, solver, steps, worst, &[]);
        Ok(readings)
    }
}

impl ShiftedSubchain {
    fn drain(&self, rate: f64) -> Function {
        let mut drain = Function::default();
        drain.add(rate, &self.time_passes);
        drain
    }
}

impl ShiftedChain for ShiftedSubchain {
    fn generator(&self, rate: f64) -> Result<Box<dyn Generator>> {
        Ok(self.subchain.generator(false, &self.drain(rate))?.0)
    }

    fn equations(&self, rate: f64) -> Result<Equations> {
        self.subchain.equations(false, &self.drain(rate))
    }

    fn is_eliminated(&self, rate: f64) -> Result<bool> {
        Ok(self.is_storable && self.equations(rate)?.solver() == Solver::Lu)
    }

    fn afford(&self, vectors: usize) -> Result<()> {
        self.memory[0].afford(vectors)
    }

    fn afford_whole(&self, vectors: usize) -> Result<()> {
        self.memory[1].afford(vectors)
    }
}
