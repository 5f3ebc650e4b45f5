//! Over time, vanishing markings hold no probability: what enters them is passed on at once.

use std::sync::atomic::{AtomicUsize, Ordering};

use kronmark_kronecker::{Coefficients, Direction, Ranks, RightHandSide, Vector};

use super::reduction::Reduction;
use crate::chain::Generator;
use crate::error::{Error, Result};
use crate::solve::backend::{ROUNDING, add_scaled};
use crate::watch::Watch;

/// A generator, and the means to follow it among its tangible states alone.
pub(crate) struct TangibleChain {
    pub(in crate::solve) generator: Box<dyn Generator>,
    /// The greatest exit rate of a tangible state.
    pub(in crate::solve) fastest: f64,
    /// The most roundings in one inflow or exit rate.
    roundings: usize,
    vanishing: Option<Vanishing>,
    /// The most that [`Self::pass_on`] gives as visits, in all, for one unit of probability.
    longest_visit: f64,
    watch: Watch,
}

struct Vanishing {
    /// One over the total weight in a vanishing state, and zero in a tangible one.
    inverse: Vector,
    /// Without it, immediate transitions are fired by products until nothing is left.
    reduction: Option<Reduction>,
    /// The most products that one pass has taken, or what a pass of the reduction rounds like.
    depth: AtomicUsize,
}

impl TangibleChain {
    const MOST_FIRINGS: usize = 1_000_000;

    /// With immediate transitions, `tangible` is 1 in tangible states and 0 in vanishing ones.
    pub fn new(
        generator: Box<dyn Generator>,
        roundings: usize,
        tangible: Option<Vector>,
        watch: &Watch,
    ) -> Result<Self> {
        let mut exits = Vector::zeros(generator.states());
        generator.exit_rates(&mut exits);
        let vanishing = tangible.map(|mut inverse| {
            for (entry, exit) in inverse.iter_mut().zip(&mut *exits) {
                *entry = if *entry == 0.0 {
                    std::mem::take(exit).recip()
                } else {
                    0.0
                };
            }
            let reduction = generator
                .entrywise()
                .filter(|chain| !chain.ranks().are_several())
                .and_then(|chain| Reduction::new(chain, &inverse, watch));
            Vanishing {
                depth: AtomicUsize::new(reduction.as_ref().map_or(0, Reduction::depth)),
                inverse,
                reduction,
            }
        });
        let mut chain = Self {
            fastest: generator.ranks().greatest(largest(&exits)),
            generator,
            roundings,
            vanishing,
            longest_visit: 0.0,
            watch: watch.clone(),
        };
        if chain.has_vanishing() {
            let ones = Vector::filled(chain.states(), 1.0);
            exits.fill(0.0);
            chain.look_ahead(RightHandSide::Dense(&ones), &mut exits)?;
            chain.longest_visit = chain.ranks().greatest(largest(&exits));
        }
        Ok(chain)
    }

    pub fn states(&self) -> usize {
        self.generator.states()
    }

    pub(super) fn ranks(&self) -> &Ranks {
        self.generator.ranks()
    }

    /// The most products that one pass has taken.
    pub(super) fn depth(&self) -> usize {
        self.vanishing
            .as_ref()
            .map_or(0, |it| it.depth.load(Ordering::Relaxed))
    }

    /// Takes note of a pass of so many products.
    pub(super) fn deepen(&self, products: usize) {
        if let Some(vanishing) = &self.vanishing {
            vanishing.depth.fetch_max(products, Ordering::Relaxed);
        }
    }

    pub(in crate::solve) fn has_vanishing(&self) -> bool {
        self.vanishing.is_some()
    }

    pub(in crate::solve) fn is_tangible(&self, state: usize) -> bool {
        let vanishing = self.vanishing.as_ref();
        vanishing.is_none_or(|vanishing| vanishing.inverse[state] == 0.0)
    }

    /// The most that one unit of probability weighs, together with the rate of its visits to
    /// vanishing states.
    pub(super) fn weight(&self) -> f64 {
        1.0 + self.longest_visit * self.fastest
    }

    /// A bound on the relative error of the flows in one step.
    pub(super) fn rounding_of_a_step(&self) -> f64 {
        ROUNDING * self.roundings as f64 * (1.0 + self.depth() as f64)
    }

    pub(in crate::solve) fn clear_vanishing(&self, x: &mut [f64]) {
        let Some(vanishing) = &self.vanishing else {
            return;
        };
        for (value, &inverse) in x.iter_mut().zip(&*vanishing.inverse) {
            *value = if inverse == 0.0 { *value } else { 0.0 };
        }
    }

    /// Passes on what `x` has in vanishing states, and overwrites those states in `visits` with
    /// the time that it would have spent in each if the weights were rates. Times a weight, that
    /// is a number of firings.
    pub(in crate::solve) fn pass_on(&self, x: &mut [f64], visits: &mut [f64]) -> Result<()> {
        match &self.vanishing {
            None => {}
            Some(Vanishing {
                reduction: Some(reduction),
                ..
            }) => reduction.pass_on(x, visits),
            Some(vanishing) => self.pass_on_by_products(vanishing, x, visits)?,
        }
        Ok(())
    }

    /// Gives each vanishing state the mean of `h` over the tangible states that it leads to, plus
    /// what it earns on the way at these `rates`.
    pub(in crate::solve) fn look_ahead(&self, rates: RightHandSide, h: &mut [f64]) -> Result<()> {
        match &self.vanishing {
            None => {}
            Some(Vanishing {
                reduction: Some(reduction),
                ..
            }) => reduction.look_ahead(rates, h),
            Some(vanishing) => self.look_ahead_by_products(vanishing, rates, h)?,
        }
        Ok(())
    }

    fn pass_on_by_products(
        &self,
        Vanishing { inverse, .. }: &Vanishing,
        x: &mut [f64],
        visits: &mut [f64],
    ) -> Result<()> {
        let [mut moving, mut arriving] = [(); 2].map(|()| Vector::zeros(x.len()));
        self.clear_vanishing(visits);
        for firings in 0..Self::MOST_FIRINGS {
            let mut has_ended = true;
            for state in (0..x.len()).filter(|&state| inverse[state] != 0.0) {
                moving[state] = std::mem::take(&mut x[state]) * inverse[state];
                has_ended &= moving[state].abs() <= 1e-18 * visits[state].abs();
                visits[state] += moving[state];
            }
            if !self.ranks().any(!has_ended) {
                self.deepen(firings);
                return Ok(());
            }
            self.watch.check()?;
            self.inflow(
                Direction::Forward,
                RightHandSide::None,
                &moving,
                &mut arriving,
            );
            add_scaled(x, 1.0, &arriving);
        }
        Err(Self::endless())
    }

    fn look_ahead_by_products(
        &self,
        Vanishing { inverse, .. }: &Vanishing,
        rates: RightHandSide,
        h: &mut [f64],
    ) -> Result<()> {
        let mut ahead = Vector::zeros(h.len());
        self.clear_vanishing(h);
        for _ in 0..Self::MOST_FIRINGS {
            self.watch.check()?;
            self.inflow(Direction::Backward, rates, h, &mut ahead);
            let mut has_ended = true;
            for state in (0..h.len()).filter(|&state| inverse[state] != 0.0) {
                let value = ahead[state] * inverse[state];
                has_ended &= std::mem::replace(&mut h[state], value) == value;
            }
            if !self.ranks().any(!has_ended) {
                return Ok(());
            }
        }
        Err(Self::endless())
    }

    /// Overwrites `y` with `x R`, or backward `R x`, plus `source`.
    pub(in crate::solve) fn inflow(
        &self,
        direction: Direction,
        source: RightHandSide,
        x: &[f64],
        y: &mut [f64],
    ) {
        self.generator
            .multiply(direction, Coefficients::INFLOW, source, x, y);
    }

    fn endless() -> Error {
        Error::accuracy(format!(
            "a loop of immediate transitions has not ended after {} firings",
            Self::MOST_FIRINGS
        ))
    }
}

/// The greatest of `values`, or 0.
pub(super) fn largest(values: &[f64]) -> f64 {
    // Unlike `f64::max`, a plain comparison is vectorised.
    let greater = |most: f64, &value: &f64| if value > most { value } else { most };
    values.iter().fold(0.0, greater)
}
