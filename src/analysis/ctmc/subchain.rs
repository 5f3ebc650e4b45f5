//! The chain within one set of markings, as solvers take it.

use std::sync::Arc;

use kronmark_kronecker::{Descriptor, Function, Layout, Operator, Ranks};
use kronmark_mdd::Node;

use super::Ctmc;
use crate::chain::{Dense, Generator, Shuffle, Sign, Space, Sparse};
use crate::error::{Error, Result};
use crate::model::Expr;
use crate::options::{Options, Solver, Storage};
use crate::solve::{ChainKind, Equations};

impl Ctmc {
    pub fn subchain(&mut self, set: Node, options: &Options) -> Result<Subchain> {
        self.shared_subchain(set, Ranks::alone(), options)
    }

    /// This rank's share of it.
    pub fn shared_subchain(
        &mut self,
        set: Node,
        ranks: &Ranks,
        options: &Options,
    ) -> Result<Subchain> {
        let rates = self.rates()?;
        Ok(Subchain {
            layout: self.share_of(set, ranks, options)?,
            ..self.subchain_of(set, rates, Expr::clone, options)?
        })
    }

    /// Whether storing the rates within `set` is allowed, and costs little more than the descriptor.
    pub fn is_storable(&mut self, set: Node, options: &Options) -> bool {
        /// Up to this many states, `auto` may store the rates.
        const STORABLE: f64 = 30_000.0;
        let states = self.reachable.forest().estimate(set);
        match options.storage {
            // A long thin chain has about as many rows and columns as states.
            Storage::Auto => states <= STORABLE.max(8.0 * self.cut().margin),
            Storage::Sparse | Storage::Dense => true,
            Storage::BlockKronecker | Storage::Kronecker => false,
        }
    }

    /// The same in which each event fires at `rate` of its intensity, which is zero where that is.
    pub fn subchain_with_rates(
        &mut self,
        set: Node,
        rate: impl Fn(&Expr) -> Expr,
        options: &Options,
    ) -> Result<Subchain> {
        let halves = self.halves()?;
        let rates = self.descriptor(&halves, Sign::NonNegative, &rate)?;
        self.subchain_of(set, Arc::new(rates.without_loops()), rate, options)
    }

    fn subchain_of(
        &mut self,
        set: Node,
        rates: Arc<Descriptor>,
        rate: impl Fn(&Expr) -> Expr,
        options: &Options,
    ) -> Result<Subchain> {
        Ok(Subchain {
            layout: self.layout(set)?,
            halves: self.halves()?,
            rates,
            components: (options.storage == Storage::Kronecker)
                .then(|| self.components(rate))
                .transpose()?,
            options: options.clone(),
            is_storable: self.is_storable(set, options),
        })
    }

    /// The parts of the plain Kronecker form, and the rates over them. They are the user's, if
    /// there is a partition.
    fn components(&mut self, rate: impl Fn(&Expr) -> Expr) -> Result<(Space, Descriptor)> {
        let cuts: Vec<_> = match self.partition {
            Some(_) => (1..self.reachable.levels().len()).collect(),
            None => vec![self.cut().level],
        };
        let space = Space::new(&self.model, &self.reachable, self.built.scope, &cuts);
        let size: f64 = space
            .parts
            .iter()
            .map(|part| part.states() as f64)
            .product();
        self.watch.afford(8.0 * Shuffle::VECTORS * size, || {
            format!("a product space of {size:.3e} states")
        })?;
        let rates = self.descriptor(&space, Sign::NonNegative, rate)?;
        Ok((space, rates.without_loops()))
    }
}

/// Makes generators over one set, in the storage that was asked for. Moves out of the set count in
/// the exit rates alone.
pub(in crate::analysis) struct Subchain {
    pub layout: Arc<Layout>,
    halves: Arc<Space>,
    pub rates: Arc<Descriptor>,
    /// For plain Kronecker storage: its parts, and the rates over them.
    components: Option<(Space, Descriptor)>,
    options: Options,
    is_storable: bool,
}

impl Subchain {
    /// The generator in which each state also leaves the set at the rate `drain`.
    pub fn generator(
        &self,
        closed: bool,
        drain: &Function,
    ) -> Result<(Box<dyn Generator>, ChainKind)> {
        let Options {
            storage,
            solver,
            watch,
            ..
        } = &self.options;
        let operator = Operator::new(&self.layout, &self.rates, drain);
        let states = self.layout.states() as f64;
        if *solver == Solver::Lu && matches!(storage, Storage::BlockKronecker | Storage::Kronecker)
        {
            return Err(Error::usage(format!(
                "`lu` stores the generator and its factors, which `{storage}` storage is there to avoid"
            ))
            .with_help("use `sparse` or `dense` storage, or an iterative solver"));
        }
        let kind = ChainKind {
            closed,
            storable: self.is_storable,
            roundings: operator.most_terms() + 16,
        };
        let afford = |bytes: f64| {
            let bytes = if states < f64::from(u32::MAX) {
                bytes
            } else {
                f64::INFINITY
            };
            watch.afford(bytes, || format!("`{storage}` storage of {states} states"))
        };
        let generator: Box<dyn Generator> = match (storage, &self.components) {
            (_, Some((space, moves))) => {
                Box::new(Shuffle::new(&operator, &self.halves, space, moves.clone()))
            }
            (Storage::Sparse, _) => {
                afford(Sparse::BYTES_PER_MOVE * operator.moves() as f64)?;
                Box::new(Sparse::copy_of(&operator))
            }
            (Storage::Dense, _) => {
                afford(8.0 * states * states)?;
                Box::new(Dense::copy_of(&operator))
            }
            _ => Box::new(operator),
        };
        Ok((generator, kind))
    }

    pub fn equations(&self, closed: bool, drain: &Function) -> Result<Equations> {
        let (generator, kind) = self.generator(closed, drain)?;
        Equations::new(generator, kind, &self.options)
    }
}
