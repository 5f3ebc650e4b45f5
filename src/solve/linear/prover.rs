//! Asks a method for the two vectors that the certifier needs, one after the other and in place.
//!
//! The strict subsolution is the solution of the *discounted* chain, in which each jump ends the
//! walk with a small chance and the reference makes up for the loss. Every other state then gains
//! that share of its outflow. A rough solve is enough for that, and its result is a good start for
//! the true solution.
//!
//! The subsolution falls off in states that are many jumps from the reference, and the certificate
//! loses that factor. A smaller discount mends it along a long queue. In a well nothing does but a
//! reference there.

use kronmark_kronecker::{Direction, RightHandSide};
use serde::{Deserialize, Serialize};

use super::method::LinearMethod;
use super::stage::Stage;
use crate::error::Error;
use crate::options::Solver;
use crate::solve::backend::{Number, Precision, SINGLE_NOISE, System};
use crate::solve::certify::{
    Bound, Certificate, Enclosure, Reference, heaviest, normalise, rounding_of_flows,
};
use crate::solve::driver::{Convergence, Driver, Ending, Step, Work};

/// The first discount. Single precision resolves it, and sweeps would stall on a chain that needs
/// many more jumps than its inverse to forget where it was. The other methods get a tenth of it.
const DISCOUNT: f64 = 1e-3;
/// An iterate has its rough sizes once a step changes no entry by more than this.
const ROUGH: f64 = 0.1;
/// The share of an allowed error that rounding may take.
const FOR_ROUNDING: f64 = 0.7;

/// An enclosure of this spread is near enough to condense the certificate.
const CONDENSABLE: f64 = 0.4;

/// Why a method gave no solution.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum MethodFailure {
    Stalled,
    /// It has stalled before it found even the sizes of the entries.
    Lost,
    /// It converges, but to nothing that can be proved or that a second solve confirms.
    Unproved,
    /// A well may lie below the range of its numbers.
    Underflow,
}

pub(super) enum Stop {
    Failure(MethodFailure),
    Error(Error),
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Error(error)
    }
}

impl From<MethodFailure> for Stop {
    fn from(failure: MethodFailure) -> Self {
        Self::Failure(failure)
    }
}

pub(super) type Attempt<T> = Result<T, Stop>;

/// The relative errors that a proof aims at.
#[derive(Clone, Copy)]
pub(super) struct Aim {
    pub tolerance: f64,
    /// At least as much: what is worth further references. Below it, rounding is what stands in
    /// the way.
    pub provable: f64,
}

/// How far the proof for one system is. It holds whichever method goes on.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Proof {
    pub phase: ProofPhase,
    /// One that a long way to the reference has called for.
    discount: Option<f64>,
    /// Those that wells have called for, if there are any.
    pub references: Vec<usize>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) enum ProofPhase {
    #[default]
    Guessing,
    /// The iterate is that of the discounted chain. A state that is the reference has a source of
    /// this `amount`.
    Discounted {
        reference: Reference,
        amount: f64,
        discount: f64,
    },
    Certified(Certificate),
}

/// What one reference gives.
pub(super) enum Verdict {
    /// It may be above the tolerance, but is what was called provable.
    Bounded(Bound),
    /// This state is too many jumps from the reference. On several ranks only one is told which.
    Remote(Option<usize>),
}

/// Saves the proof so far with the iterate.
pub(super) type SaveProof<'a> = dyn Fn(&Proof, &Work, &[f64]) -> Result<(), Error> + 'a;

pub(super) struct Prover<'a, 'd, T> {
    pub method: &'a mut dyn LinearMethod<T>,
    pub stage: Stage,
    pub proof: &'a mut Proof,
    pub driver: &'a mut Driver<'d>,
    pub save: Option<&'a SaveProof<'a>>,
}

impl<T: Precision> Prover<'_, '_, T> {
    /// Improves `x` until it meets `goal`, or rounding keeps it from that.
    pub fn run(
        &mut self,
        system: &System,
        x: &mut [T],
        is_guess: bool,
        goal: &dyn Fn(&Convergence) -> bool,
    ) -> Attempt<(Ending, Convergence)> {
        /// A stall below this residual is the noise of a method, and no slow mode.
        const NOISY: f64 = 1e-11;
        let proof = &*self.proof;
        let save = self
            .save
            .map(|save| move |work: &Work, x: &[f64]| save(proof, work, x));
        self.method.recall(self.driver.work.tuning);
        let mut steps = self.method.begin(system, x, is_guess, self.driver.options);
        let save = save.as_ref().map(|save| save as _);
        let (ending, progress) =
            (self.driver).run(&mut *steps, self.stage.patience(), goal, save)?;
        match ending {
            Ending::Stalled if progress.last.change <= NOISY => Ok((Ending::Settled, progress)),
            Ending::Stalled => Err(MethodFailure::Stalled.into()),
            Ending::Lost => Err(MethodFailure::Lost.into()),
            Ending::Reached | Ending::Settled => Ok((ending, progress)),
        }
    }

    /// Solves `system` and proves the result from one reference, if that is near enough to all
    /// states.
    pub fn prove(&mut self, system: &System, x: &mut [T], aim: Aim) -> Attempt<Verdict> {
        let (mut last_rounding, mut may_move) = (f64::INFINITY, true);
        loop {
            let is_guess = !matches!(self.proof.phase, ProofPhase::Certified(_));
            self.certify(system, x, aim.tolerance)?;
            let enclosure = self.tighten(system, x, is_guess, aim)?;
            let is_lossy = enclosure.rounding > FOR_ROUNDING * aim.provable;
            let is_proved = enclosure.spread() <= aim.tolerance;
            let has_helped =
                last_rounding.is_infinite() || enclosure.rounding <= last_rounding / 2.0;
            // What follows needs the entries. This certificate was condensed for a lower aim.
            if !is_proved && is_lossy && self.certificate().is_condensed() {
                self.proof.phase = ProofPhase::Guessing;
                continue;
            }
            if !is_proved && is_lossy && may_move && self.has_light_reference(system, x) {
                (may_move, self.proof.phase) = (false, ProofPhase::Guessing);
                continue;
            }
            let remote = (!is_proved && is_lossy).then(|| self.remote(system, x, &enclosure));
            let is_well = remote.is_some_and(|(_, is_well)| is_well);
            let smaller = self.smaller_discount(system, &enclosure, aim);
            if !is_proved && has_helped && !is_well && smaller.is_some() {
                (self.proof.discount, self.proof.phase) = (smaller, ProofPhase::Guessing);
                last_rounding = enclosure.rounding.min(f64::MAX);
                continue;
            }
            return match remote {
                Some((state, _)) => Ok(Verdict::Remote(state)),
                None if enclosure.spread() > aim.provable => {
                    let enclosure = self.settle(system, x)?;
                    match enclosure.spread() <= aim.provable {
                        true => self.conclude(system, x, &enclosure).map(Verdict::Bounded),
                        false => Err(MethodFailure::Stalled.into()),
                    }
                }
                None => self.conclude(system, x, &enclosure).map(Verdict::Bounded),
            };
        }
    }

    /// Finds a strict subsolution, unless there is one. `x` is then that.
    pub fn certify(&mut self, system: &System, x: &mut [T], tolerance: f64) -> Attempt<()> {
        let discount = self.discount(system, tolerance);
        let (reference, amount) = match self.proof.phase {
            ProofPhase::Certified(_) => return Ok(()),
            ProofPhase::Discounted {
                reference,
                amount,
                discount: own,
            } if own == discount => (reference, amount),
            _ => self.choose_reference(system, x, discount)?,
        };
        self.driver.loss = None;
        self.proof.phase = ProofPhase::Discounted {
            reference,
            amount,
            discount,
        };
        let source = match reference {
            Reference::State(state) => RightHandSide::point(state, amount),
            Reference::Source => system.source,
        };
        let discounted = &System {
            source,
            discount,
            closed: false,
            ..*system
        };
        let (mut residual, mut is_guess) = (discount / 2.0, true);
        loop {
            let goal = |it: &Convergence| it.last.residual <= residual && it.last.change <= ROUGH;
            let (ending, progress) = self.run(discounted, x, is_guess, &goal)?;
            if let Some(certificate) = Certificate::check(system, reference, x, discount / 4.0) {
                self.proof.phase = ProofPhase::Certified(certificate);
                // Where leaving is rare, the solution has a far greater scale.
                if let Reference::State(_) = reference
                    && T::leakage(system.chain, x).0.get() > f64::RESOLUTION
                {
                    normalise(system, x);
                }
                return Ok(());
            }
            if ending == Ending::Settled || progress.last.residual == 0.0 {
                return Err(MethodFailure::Unproved.into());
            }
            (residual, is_guess) = (progress.last.residual / 4.0, false);
        }
    }

    /// The reference, and a source there that keeps the discounted solution at the scale of `x`. The
    /// chain returns soonest to the state with the greatest flow. If there is a point source, it is
    /// as if all that leaves came back there.
    fn choose_reference(
        &mut self,
        system: &System,
        x: &mut [T],
        discount: f64,
    ) -> Attempt<(Reference, f64)> {
        if system.direction == Direction::Backward || system.has_dense_source() {
            return Ok((Reference::Source, 0.0));
        }
        let state = if system.closed {
            // Rare states may go on to converge with the discount, but a well may yet prove heavy.
            let sees_wells = self.stage.stores_rates();
            let size = |it: Step| {
                if sees_wells {
                    it.change
                } else {
                    2.0 * it.typical_change
                }
            };
            self.driver.loss = None;
            self.run(system, x, true, &|it| size(it.last) <= ROUGH)?;
            heaviest(system, x, |_| true)
        } else {
            // A subsolution far above the solution would count its floor too heavily.
            let (state, amount) = system.point();
            if T::leakage(system.chain, x).0.get() > amount {
                normalise(system, x);
            }
            state
        };
        let lost = T::of(discount) * T::outflow(system.chain, x) + T::leakage(system.chain, x).0;
        Ok((Reference::State(state), lost.get().clamp(1e-280, 1e280)))
    }

    /// Whether the reference of a closed chain has turned out to be far from the heaviest state.
    fn has_light_reference(&self, system: &System, x: &[T]) -> bool {
        let weight = |state: Option<usize>| system.ranks().sum(state.map_or(0.0, |it| x[it].get()));
        let reference = self.certificate().reference.state();
        system.closed && 100.0 * weight(reference) < weight(heaviest(system, x, |_| true))
    }

    fn discount(&self, system: &System, tolerance: f64) -> f64 {
        /// With a greater one, the subsolution would fall off within a few jumps.
        const GREATEST: f64 = 0.05;
        let needed = Some(least_discount(system, tolerance)).filter(|&it| it <= GREATEST);
        let usual = DISCOUNT * if self.stage.stores_rates() { 0.1 } else { 1.0 };
        (self.proof.discount).unwrap_or(needed.unwrap_or(0.0).max(usual))
    }

    /// One with which the subsolution would fall off by a small factor only, if that is because its
    /// walks are long, and if rounding keeps `enclosure` from the aim.
    fn smaller_discount(&self, system: &System, enclosure: &Enclosure, aim: Aim) -> Option<f64> {
        let (now, decay) = (self.discount(system, aim.tolerance), enclosure.decay().ln());
        let for_error = |error: f64| {
            let smaller = (now / (decay * decay)).max(least_discount(system, error));
            let helps = enclosure.rounding > FOR_ROUNDING * error && smaller < now / 2.0;
            (decay > 2.0 && helps).then_some(smaller)
        };
        for_error(aim.tolerance).or(for_error(aim.provable))
    }

    fn certificate(&self) -> &Certificate {
        match &self.proof.phase {
            ProofPhase::Certified(certificate) => certificate,
            _ => unreachable!("a candidate is enclosed only with a certificate"),
        }
    }

    /// Improves `x` until its enclosure is within the tolerance, or cannot come to that.
    fn tighten(
        &mut self,
        system: &System,
        x: &mut [T],
        is_guess: bool,
        aim: Aim,
    ) -> Attempt<Enclosure> {
        let least = rounding_of_flows(system) / 2.0;
        // A look costs a product in double precision. Where a step costs much more, an early one
        // spares the steps for a proof that is going to fail.
        let mut residual = match self.stage.stores_rates() {
            true => DISCOUNT,
            false => (DISCOUNT / 2.0 * aim.tolerance).max(least),
        };
        let mut condenses =
            self.is_short_of_memory(system) && self.certificate().can_condense::<T>(system);
        if condenses {
            residual = residual.max(SINGLE_NOISE);
        }
        for is_guess in [is_guess].into_iter().chain(std::iter::repeat(false)) {
            let goal = |it: &Convergence| it.last.residual <= residual && it.last.change <= ROUGH;
            let has_spare_bytes = !condenses;
            let (ending, progress) = self.run(
                &System {
                    has_spare_bytes,
                    ..*system
                },
                x,
                is_guess,
                &goal,
            )?;
            let (enclosure, reached) = (
                self.certificate().enclose(system, x),
                progress.last.residual,
            );
            let is_over = enclosure.spread() <= aim.tolerance
                || enclosure.rounding > FOR_ROUNDING * aim.provable
                || self.smaller_discount(system, &enclosure, aim).is_some()
                || ending == Ending::Settled
                || reached <= least;
            if is_over {
                return Ok(enclosure);
            }
            let loss = (enclosure.width() - enclosure.rounding) / reached;
            self.driver.loss = Some(loss);
            if condenses && enclosure.spread() <= CONDENSABLE {
                condenses = false;
                if let ProofPhase::Certified(certificate) = &mut self.proof.phase
                    && 4.0 * enclosure.rounding <= FOR_ROUNDING * aim.provable
                {
                    certificate.condense(&enclosure);
                }
            }
            let next = if condenses {
                aim.tolerance.max(CONDENSABLE / 2.0)
            } else {
                aim.tolerance
            };
            let room = next / (1.0 + next) - enclosure.rounding;
            residual = (0.8 * room / loss).min(0.8 * reached).max(least);
        }
        unreachable!("the looks go on until one ends them")
    }

    /// Whether the byte a state of the certificate is worth a further look, which frees it.
    fn is_short_of_memory(&self, system: &System) -> bool {
        const LARGE: f64 = (1 << 24) as f64;
        let states = system.chain.all_states() as f64;
        let spare = self.driver.options.watch.memory_limit() as f64 / 16.0;
        let held = states / system.ranks().count() as f64;
        !self.stage.stores_rates() && system.ranks().any(held >= LARGE.min(spare))
    }

    /// Improves `x` as far as rounding allows.
    fn settle(&mut self, system: &System, x: &mut [T]) -> Attempt<Enclosure> {
        let least = rounding_of_flows(system) / 2.0;
        self.run(system, x, false, &|it| it.last.residual <= least)?;
        Ok(self.certificate().enclose(system, x))
    }

    /// The heaviest of the states in which the subsolution has fallen off most, and whether it lies
    /// in a well. There the fall is the same all over. On a slope, the heaviest has the least.
    fn remote(&self, system: &System, x: &[T], enclosure: &Enclosure) -> (Option<usize>, bool) {
        let sizes = &self.certificate().entries;
        let ratio = |state: usize| (x[state] / sizes.at(state)).get();
        let least = enclosure.worst_ratio / enclosure.decay().sqrt().min(100.0);
        let state = heaviest(system, x, |state| ratio(state) >= least);
        let is_flat = state.is_some_and(|state| ratio(state) >= 10.0 * least);
        // The far end of a long queue is flat too, but the fall there is seldom so great.
        let is_deep = enclosure.decay() > 1e5 && self.stage.solver() != Solver::Lu;
        (state, is_deep && system.ranks().any(is_flat))
    }

    /// The error of `x`, as far as the certificate proves it.
    pub fn bound(&mut self, system: &System, x: &mut [T]) -> Attempt<Bound> {
        let enclosure = self.certificate().enclose(system, x);
        self.conclude(system, x, &enclosure)
    }

    fn conclude(&mut self, system: &System, x: &mut [T], enclosure: &Enclosure) -> Attempt<Bound> {
        let ProofPhase::Certified(certificate) = &mut self.proof.phase else {
            unreachable!("an enclosure comes from a certificate")
        };
        let bound = certificate.conclude(system, x, enclosure, self.driver)?;
        Ok(bound.ok_or(MethodFailure::Underflow)?)
    }
}

/// The least with which rounding alone leaves room for a proof of this `error`.
fn least_discount(system: &System, error: f64) -> f64 {
    40.0 * rounding_of_flows(system) / error
}
