//! The chain that moves while one delay runs, followed for the length of that delay.
//!
//! A delay that is uniform between `a` and `b` is taken as a fixed one of `a`, and then one that is
//! uniform between 0 and `b − a`. That way no weight is a difference.

mod doubling;
mod mixture;

use kronmark_kronecker::{Coefficients, Direction, RightHandSide, Vector};
use rayon::prelude::*;

use self::doubling::SquaredPhase;
use self::mixture::MixedDelay;
use crate::error::Result;
use crate::laws::Law;
use crate::options::Options;
use crate::solve::backend::{CHUNK, FLOOR, ROUNDING};
use crate::solve::transient::{Poisson, TangibleChain};
use crate::watch::Watch;

/// One of the first law, given that it is less than one of each other law.
pub(crate) struct Delay(pub Vec<Law>);

impl Delay {
    pub fn mean(&self) -> f64 {
        let rule = self.0[0].rule(&self.0[1..], |_| 1.0);
        rule.iter().map(|(time, weight)| time * weight).sum::<f64>()
            / rule.iter().map(|it| it.1).sum::<f64>()
    }

    /// Those of a delay that is fixed or uniform.
    fn phases(&self) -> Option<Vec<DelayPhase>> {
        let mut phases = match self.0[..] {
            [Law::Uniform { least, most }] => {
                vec![DelayPhase::Fixed(least), DelayPhase::Uniform(most - least)]
            }
            [Law::Uniform { least, most }, ..] if least == most => vec![DelayPhase::Fixed(least)],
            _ => return None,
        };
        phases.retain(|phase| phase.length() > 0.0);
        Some(phases)
    }
}

/// A part of a delay.
#[derive(Clone, Copy)]
pub(super) enum DelayPhase {
    Fixed(f64),
    /// Between 0 and this.
    Uniform(f64),
}

impl DelayPhase {
    pub fn length(self) -> f64 {
        let (Self::Fixed(length) | Self::Uniform(length)) = self;
        length
    }
}

pub(super) struct Subordinated {
    /// A move that disables the delayed transition leaves it.
    pub chain: TangibleChain,
    pub delay: Delay,
    /// That of uniformization.
    pub rate: f64,
    pub watch: Watch,
    /// One for each phase, once it is prepared.
    ways: Vec<Way>,
}

enum Way {
    Steps(Series),
    Table(SquaredPhase),
    Mixed(MixedDelay),
}

impl Subordinated {
    /// A little above the fastest exit rate, so that rounding cannot make a chance negative.
    const HEADROOM: f64 = 1.001;
    /// The steps through one delay, unless the user sets a limit. A solve takes tens of delays.
    const MOST_STEPS: u64 = 10_000_000;

    pub fn new(chain: TangibleChain, delay: Delay, watch: &Watch) -> Self {
        Self {
            rate: (Self::HEADROOM * chain.fastest).max((2.0 * delay.mean()).recip()),
            chain,
            delay,
            watch: watch.clone(),
            ways: Vec::new(),
        }
    }

    /// Chooses the cheaper way to follow the delay `uses` times.
    pub fn prepare(&mut self, uses: usize, may_store: bool, options: &Options) -> Result<()> {
        let limit = options.max_iterations.unwrap_or(Self::MOST_STEPS) as f64;
        let way = |phase: DelayPhase| {
            let steps = self.rate * phase.length();
            let is_too_long = steps > limit.min(Poisson::LARGEST_MEAN);
            let table = SquaredPhase::cost_in_steps(self, phase).filter(|_| may_store);
            if table.is_some_and(|cost| is_too_long || cost < steps * uses as f64) {
                return Ok(Way::Table(SquaredPhase::new(self, phase)?));
            }
            if is_too_long {
                return Err(self.too_long(steps));
            }
            Ok(Way::Steps(Series::new(phase, self.rate)))
        };
        self.ways = match self.delay.phases() {
            Some(phases) => phases.into_iter().map(way).collect::<Result<_>>()?,
            None => vec![Way::Mixed(MixedDelay::new(
                self.delay.0.clone(),
                self.rate,
                limit as u64,
            ))],
        };
        Ok(())
    }

    /// The estimated relative error of what [`Self::follow`] gives.
    pub fn rounding(&self) -> f64 {
        let of_way = |way: &Way| match way {
            Way::Steps(series) => series.rounding(),
            Way::Table(table) => table.rounding,
            Way::Mixed(mixture) => mixture.rounding(),
        };
        self.ways.iter().map(of_way).sum()
    }

    /// Starts the delay `starts` times in each tangible state. Returns the time that is spent in
    /// each tangible state while it runs, and how often it fires there.
    pub fn follow(&self, starts: Vector) -> Result<(Vector, Vector)> {
        let mut times = Vector::zeros(starts.len());
        let mut running = starts;
        for way in &self.ways {
            running = match way {
                Way::Steps(series) => series.follow(self, running, &mut times)?,
                Way::Mixed(mixture) => mixture.follow(self, running, &mut times)?,
                Way::Table(table) => table.follow(&running, &mut times),
            };
        }
        Ok((times, running))
    }

    /// Gives the vanishing states of `times` the visits that follow from the tangible ones.
    pub fn add_visits(&self, times: &mut [f64]) -> Result<()> {
        if !self.chain.has_vanishing() {
            return Ok(());
        }
        self.chain.clear_vanishing(times);
        let mut arriving = Vector::zeros(times.len());
        self.chain.inflow(
            Direction::Forward,
            RightHandSide::None,
            times,
            &mut arriving,
        );
        self.chain.pass_on(&mut arriving, times)
    }
}

/// One phase by uniformization.
pub(super) struct Series {
    phase: DelayPhase,
    rate: f64,
    poisson: Poisson,
}

impl Series {
    pub fn new(phase: DelayPhase, rate: f64) -> Self {
        Self {
            phase,
            rate,
            poisson: Poisson::new(rate * phase.length()),
        }
    }

    fn mean(&self) -> f64 {
        self.rate * self.phase.length()
    }

    pub fn rounding(&self) -> f64 {
        /// Even a short phase takes about this many steps.
        const TAIL: f64 = 30.0;
        2.0 * ROUNDING * (self.mean() + TAIL)
    }

    /// The chance that the phase ends after exactly `steps` steps, and the time between that step
    /// and the next that lies within the phase.
    fn weights(&self, steps: u64) -> (f64, f64) {
        let (tail, later_tails) = self.poisson.tails(steps);
        match self.phase {
            DelayPhase::Fixed(_) => (self.poisson.weight(steps), tail / self.rate),
            DelayPhase::Uniform(_) => (tail / self.mean(), later_tails / self.mean() / self.rate),
        }
    }

    /// Adds the time in each state to `times`, and returns where the phase ends.
    ///
    /// It stops at a term that is lost in rounding in every state, so that rare states keep their
    /// digits. The weights are log-concave, which keeps each later term as small a share.
    pub fn follow(&self, of: &Subordinated, mut x: Vector, times: &mut [f64]) -> Result<Vector> {
        let chain = &of.chain;
        let [mut ends, mut next] = [(); 2].map(|()| Vector::zeros(x.len()));
        let mut visits = Vector::zeros(if chain.has_vanishing() { x.len() } else { 0 });
        let step = Coefficients::uniformized(self.rate);
        for steps in 0..=self.poisson.last() {
            let term = add_term(&x, self.weights(steps), &mut ends, times);
            if term.is_zero || term.is_lost && steps as f64 >= self.mean() {
                break;
            }
            of.watch.check()?;
            let generator = &chain.generator;
            generator.multiply(Direction::Forward, step, RightHandSide::None, &x, &mut next);
            chain.pass_on(&mut next, &mut visits)?;
            std::mem::swap(&mut x, &mut next);
        }
        Ok(ends)
    }
}

/// What holds of a term in every state.
#[derive(Clone, Copy)]
struct TermSize {
    is_zero: bool,
    is_lost: bool,
}

fn add_term(
    x: &[f64],
    (ending, staying): (f64, f64),
    ends: &mut [f64],
    times: &mut [f64],
) -> TermSize {
    /// What a product rounds to zero anyway.
    const FLUSHED: f64 = 1e-36 * FLOOR;
    const EMPTY: TermSize = TermSize {
        is_zero: true,
        is_lost: true,
    };
    let of_chunk = |(x, (ends, times)): (&[f64], (&mut [f64], &mut [f64]))| {
        let mut term = EMPTY;
        for ((&x, end), time) in x.iter().zip(ends).zip(times) {
            *end += ending * x;
            *time += staying * x;
            term.is_zero &= x == 0.0;
            term.is_lost &= ending * x <= ROUNDING * *end + FLUSHED;
        }
        term
    };
    if x.len() <= CHUNK {
        return of_chunk((x, (ends, times)));
    }
    let sums = ends.par_chunks_mut(CHUNK).zip(times.par_chunks_mut(CHUNK));
    let both = |a: TermSize, b: TermSize| TermSize {
        is_zero: a.is_zero && b.is_zero,
        is_lost: a.is_lost && b.is_lost,
    };
    let terms = x.par_chunks(CHUNK).zip(sums).map(of_chunk);
    terms.reduce(|| EMPTY, both)
}
