//! The methods in the order of their cost, and how each is prepared for a chain.
//!
//! Nothing here depends on the kind of model, and no choice can make a value wrong: whatever a method
//! gives goes to the certifier.

use kronmark_kronecker::Direction;

use super::balance::Prefix;
use super::classical::{self, Classical};
use super::elimination::{DISSECTION, Factors, can_dissect, sample_of};
use super::halves::Halves;
use super::method::LinearMethod;
use super::multilevel::Multilevel;
use crate::chain::{Entrywise, Generator};
use crate::error::{Error, Result};
use crate::options::{Options, Solver, Storage};
use crate::solve::backend::ExtendedFloat;
use crate::solve::driver::Patience;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Stage {
    /// Elimination, if it takes no more than this many steps.
    Elimination(f64),
    /// Sweeps with corrections from the halves, in one vector.
    Halves(Patience),
    /// One of the textbook iterations.
    Classical(Solver, Patience),
    /// Elimination by nested dissection, if that costs less than multilevel aggregation would.
    Dissection,
    /// Aggregation over clusters of states.
    Multilevel,
    /// The same on a stored copy, in numbers that do not underflow.
    Extended,
}

pub(super) enum Prepared {
    Double(Box<dyn LinearMethod<f64>>),
    Extended,
}

/// A solve takes some 30 halvings, and multilevel aggregation costs about as much as 3,000 sweeps.
/// So the methods before it may take the time of about 100 sweeps for one.
const HALVES: usize = 12;

impl Stage {
    /// Halves that can find the sizes of the entries gain most in their first cycles.
    pub const FIRST_HALVES: Self = Self::Halves(Patience::Trial {
        steps: HALVES,
        at_first: 3,
    });
    pub const PATIENT_HALVES: Self = Self::Halves(Patience::Steps(HALVES));
    pub const SWEEPS: Self = Self::Classical(Solver::GaussSeidel, Patience::QuietSteps(5));

    /// Those to try in turn when `asked` is the solver. `storable` says that a copy of the chain's
    /// `moves` costs little.
    pub fn all(asked: Solver, moves: usize, storable: bool, closed: bool) -> Vec<Self> {
        // No user would notice the first, which also serves a thin chain such as a long queue. The
        // last takes some minutes, which are better than a refusal.
        let [cheap, dear] = [4e6 + 20.0 * moves as f64, 2e10].map(Self::Elimination);
        let is_auto = asked == Solver::Auto;
        let mut stages = Vec::new();
        match asked {
            Solver::Lu => return vec![Self::Elimination(f64::INFINITY)],
            Solver::Auto | Solver::Aggregation => {
                stages.extend((storable && is_auto).then_some(cheap));
                // Corrections can harm, as in a chain whose halves move in step, so sweeps get a
                // turn without them.
                let first = match closed {
                    true => Self::FIRST_HALVES,
                    false => Self::PATIENT_HALVES,
                };
                stages.extend([first, Self::SWEEPS, Self::PATIENT_HALVES]);
                stages.extend(is_auto.then_some(Self::Dissection));
                stages.extend([Self::Multilevel, Self::Extended]);
                // The default never fails where a plain method would not.
                stages.push(Self::Halves(Patience::Unlimited));
                let plain = [Solver::GaussSeidel, Solver::Bicgstab];
                stages.extend(plain.map(|solver| Self::Classical(solver, Patience::Unlimited)));
            }
            plain => {
                let plain = Self::Classical(plain, Patience::Unlimited);
                stages.extend([plain, Self::Multilevel, Self::Extended]);
            }
        }
        stages.push(dear);
        stages
    }

    pub fn solver(self) -> Solver {
        match self {
            Self::Elimination(_) | Self::Dissection => Solver::Lu,
            Self::Classical(solver, _) => solver,
            Self::Halves(_) | Self::Multilevel | Self::Extended => Solver::Aggregation,
        }
    }

    pub fn patience(self) -> Patience {
        match self {
            Self::Halves(patience) | Self::Classical(_, patience) => patience,
            // A working hierarchy halves its changes in a cycle or two, once the wells have their
            // weights.
            _ => Patience::Steps(30),
        }
    }

    /// Whether it holds a copy of the rates.
    pub fn stores_rates(self) -> bool {
        !matches!(self, Self::Halves(_) | Self::Classical(..))
    }

    /// Whether it solves for the weights of wells, and does not wait for sweeps to find them. The
    /// halves do that for the wells that a half can see, so they count only as the last resort.
    pub fn resolves_slow_modes(self) -> bool {
        self.stores_rates() || self == Self::Halves(Patience::Unlimited)
    }

    /// How a checkpoint knows it. That does not change with the constants here.
    pub fn name(self) -> String {
        match self {
            Self::Elimination(budget) => format!("elimination, 1e{:.0} steps", budget.log10()),
            Self::Halves(Patience::Unlimited) => "halves, unhurried".into(),
            Self::Halves(Patience::Steps(_)) => "halves, patient".into(),
            Self::Halves(_) => "halves".into(),
            Self::Classical(solver, Patience::Unlimited) => format!("{solver}, unhurried"),
            Self::Classical(solver, _) => solver.to_string(),
            Self::Dissection => "dissection".into(),
            Self::Multilevel => "multilevel".into(),
            Self::Extended => "extended multilevel".into(),
        }
    }

    /// `None` if the chain, its storage or the memory does not allow it. A sample may mislead, so
    /// the stage that `is_last` takes none.
    pub fn prepare(
        self,
        chain: &dyn Generator,
        (direction, closed): (Direction, bool),
        is_last: bool,
        options: &Options,
    ) -> Result<Option<Prepared>> {
        let watch = &options.watch;
        let vector = (size_of::<f64>() * chain.all_states()) as f64;
        let fits = |bytes: f64| bytes <= watch.memory_limit() as f64;
        let double = |method: Box<dyn LinearMethod<f64>>| Prepared::Double(method);
        if let Self::Classical(solver, _) = self {
            let can_run = chain.entrywise().is_some() || classical::only_multiplies(solver);
            let vectors = 1 + classical::extra_vectors(solver);
            let shares = vector * vectors as f64 / chain.ranks().count() as f64;
            let is_affordable = solver == options.solver || vectors == 1 || fits(shares);
            return Ok((can_run && is_affordable).then(|| double(Box::new(Classical(solver)))));
        }
        let Some(chain) = chain.entrywise() else {
            return Ok(None);
        };
        let hierarchy = vector + Multilevel::<f64>::bytes(&chain);
        if chain.ranks().are_several() && self.stores_rates() {
            return match matches!(self, Self::Multilevel | Self::Extended) && fits(hierarchy) {
                true => Err(Error::unspreadable("multilevel aggregation")),
                false => Ok(None),
            };
        }
        let factors = match self {
            Self::Elimination(budget) => {
                let is_thin = |sample: &Prefix, share| {
                    Factors::new(sample, false, None, share, watch).is_ok_and(|it| it.is_some())
                };
                if !is_last && is_hopeless(chain, budget, is_thin) {
                    return Ok(None);
                }
                match Factors::new(&chain, closed, None, budget, watch) {
                    // Only an elimination that was asked for is worth an error about its memory.
                    Err(_) if budget.is_finite() => watch.check().map(|()| None)?,
                    factors => factors?,
                }
            }
            // Whoever names this storage does not want the factors stored.
            Self::Dissection if options.storage != Storage::BlockKronecker => {
                let budget = DISSECTION * chain.moves() as f64;
                if is_hopeless(chain, budget, |sample, share| {
                    can_dissect(sample, share, watch)
                }) {
                    return Ok(None);
                }
                Factors::dissected(&chain, closed, None, budget, options)?
            }
            Self::Multilevel if fits(hierarchy) => {
                return Ok(Some(double(Box::<Multilevel<f64>>::default())));
            }
            // The rest sum or copy a forward iterate only.
            _ if direction == Direction::Backward => None,
            Self::Halves(_) => return Ok(Halves::new(chain).map(|it| double(Box::new(it)))),
            Self::Extended if fits(vector + 2.0 * Multilevel::<ExtendedFloat>::bytes(&chain)) => {
                return Ok(Some(Prepared::Extended));
            }
            _ => None,
        };
        Ok(factors.map(|factors| double(Box::new(factors))))
    }
}

/// Whether a sample of `chain` already costs too much of `budget`. `fits` tries a sample, within its
/// share.
fn is_hopeless(chain: &dyn Entrywise, budget: f64, fits: impl Fn(&Prefix, f64) -> bool) -> bool {
    sample_of(chain.states(), budget)
        .is_some_and(|(states, share)| !fits(&Prefix::of(&chain, states), share))
}
