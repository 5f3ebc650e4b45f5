//! Where the chain starts: in the initial marking, or by a distribution.

use std::sync::Arc;

use kronmark_kronecker::{Layout, RightHandSide, Vector};
use kronmark_mdd::Node;

use super::{Ctmc, indices};
use crate::error::{Error, Result};

pub(in crate::analysis) struct InitialLaw {
    set: Node,
    layout: Arc<Layout>,
    chances: Vec<f64>,
}

impl InitialLaw {
    /// That over `set`, with this `layout`, in proportion to `weights` over the `whole` chain.
    pub fn new(set: Node, layout: Arc<Layout>, whole: &Layout, weights: &[f64]) -> Self {
        let own = || indices(&layout, whole).map(|index| weights[index]);
        let total: f64 = own().sum();
        Self {
            chances: own().map(|weight| weight / total).collect(),
            set,
            layout,
        }
    }
}

/// The start, in the states of one layout.
#[derive(Clone)]
pub(in crate::analysis) enum InitialVector {
    /// This rank may not hold it.
    State(Option<usize>),
    Spread(Arc<Vector>),
}

impl InitialVector {
    pub fn as_source(&self) -> RightHandSide<'_> {
        match self {
            Self::State(state) => RightHandSide::point(*state, 1.0),
            Self::Spread(chances) => RightHandSide::Dense(chances),
        }
    }
}

impl Ctmc {
    /// Does `work`, which must solve only over sets that hold all the markings of `law`.
    pub fn starting_from<T>(&mut self, law: InitialLaw, work: impl FnOnce(&mut Self) -> T) -> T {
        self.forget_solutions();
        self.initial_law = Some(law);
        let result = work(self);
        self.initial_law = None;
        self.forget_solutions();
        result
    }

    /// The markings of the distribution that it starts from, if there is one.
    pub fn spread_start(&self) -> Option<Node> {
        self.initial_law.as_ref().map(|law| law.set)
    }

    pub fn initial_vector(&mut self, layout: &Layout) -> Result<InitialVector> {
        let Some(law) = &self.initial_law else {
            return self.start_in_share(layout).map(InitialVector::State);
        };
        if layout.ranks().are_several() {
            return Err(Error::unspreadable("a passage with a start"));
        }
        let mut chances = Vector::zeros(layout.states());
        (indices(&law.layout, layout).zip(&law.chances)).for_each(|(at, &it)| chances[at] = it);
        Ok(InitialVector::Spread(Arc::new(chances)))
    }
}
