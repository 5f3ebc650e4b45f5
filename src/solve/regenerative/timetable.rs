//! A chain over time, in which some moves happen at known moments.

use hashbrown::HashMap;
use kronmark_kronecker::{Coefficients, Direction, Operator, RightHandSide, Vector};

use super::subordinated::{Delay, Subordinated};
use crate::chain::Generator;
use crate::error::Result;
use crate::laws::Law;
use crate::options::Options;
use crate::solve::backend::add_scaled;
use crate::solve::transient::TangibleChain;

/// A distribution that is taken along.
pub(crate) struct Timetabled<'a> {
    /// Makes the chain between the moments.
    chains: Box<dyn FnMut() -> Result<TangibleChain> + 'a>,
    chain: TangibleChain,
    may_store: bool,
    /// The same few gaps come again and again.
    stretches: HashMap<String, Subordinated>,
    options: &'a Options,
    pub x: Vector,
    /// The estimated relative error of each entry.
    pub rounding: f64,
}

impl<'a> Timetabled<'a> {
    /// Returns also the visits to vanishing states on the way from `start`.
    pub fn new(
        mut chains: Box<dyn FnMut() -> Result<TangibleChain> + 'a>,
        start: usize,
        may_store: bool,
        options: &'a Options,
    ) -> Result<(Self, Vector)> {
        let chain = chains()?;
        let [mut x, mut visits] = [(); 2].map(|()| Vector::zeros(chain.states()));
        x[start] = 1.0;
        chain.pass_on(&mut x, &mut visits)?;
        let (stretches, rounding) = (HashMap::new(), 0.0);
        Ok((
            Self {
                chains,
                chain,
                may_store,
                stretches,
                options,
                x,
                rounding,
            },
            visits,
        ))
    }

    /// Lets `gap` pass, and returns the time in each state.
    pub fn wait(&mut self, gap: f64) -> Result<Vector> {
        const MOST_KEPT: usize = 8;
        let key = format!("{gap:.11e}");
        if !self.stretches.contains_key(&key) {
            if self.stretches.len() == MOST_KEPT {
                self.stretches.clear();
            }
            let delay = Delay(vec![Law::Uniform {
                least: gap,
                most: gap,
            }]);
            let mut stretch = Subordinated::new((self.chains)()?, delay, &self.options.watch);
            stretch.prepare(4, self.may_store, self.options)?;
            self.stretches.insert(key.clone(), stretch);
        }
        let stretch = &self.stretches[&key];
        let mut times;
        (times, self.x) = stretch.follow(Vector::copied(&self.x))?;
        stretch.add_visits(&mut times)?;
        self.rounding += stretch.rounding();
        Ok(times)
    }

    /// The distribution, with the rate of the visits to each vanishing state.
    pub fn with_visits(&self) -> Result<Vector> {
        let [mut all, mut arriving] = [Vector::copied(&self.x), Vector::zeros(self.x.len())];
        self.chain.inflow(
            Direction::Forward,
            RightHandSide::None,
            &self.x,
            &mut arriving,
        );
        self.chain.pass_on(&mut arriving, &mut all)?;
        Ok(all)
    }

    /// `x` after the `moves` of one delay, each with the rate 1, and the visits to vanishing states.
    pub fn fired(&self, moves: &Operator, x: &[f64]) -> Result<[Vector; 2]> {
        let [mut staying, mut after, mut visits] = [(); 3].map(|()| Vector::zeros(x.len()));
        Generator::exit_rates(moves, &mut staying);
        (staying.iter_mut().zip(x)).for_each(|(it, x)| *it = if *it == 0.0 { *x } else { 0.0 });
        moves.multiply(
            Direction::Forward,
            Coefficients::INFLOW,
            RightHandSide::None,
            x,
            &mut after,
        );
        add_scaled(&mut after, 1.0, &staying);
        self.chain.pass_on(&mut after, &mut visits)?;
        Ok([after, visits])
    }
}
