//! Finds an order for a net with many tokens by exploring the same net with few.
//!
//! With N tokens, orders that look alike differ by whole powers of N. Ten tokens are enough to show
//! which is which, and take so little time that hundreds of orders can be tried.

use std::ops::RangeInclusive;

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;

use crate::explore::diagram::Diagram;
use crate::explore::net::{Net, increments};
use crate::explore::order::{Order, Structure, shake};
use crate::model::{Expr, Variable};
use crate::watch::Watch;

/// The most tokens in a place, and the fewest to which that is cut down where no order finishes.
const FEW_TOKENS: RangeInclusive<i64> = 2..=10;
/// The net itself must have this many times the tokens, or it could as well be explored at once.
const LEAST_SCALE: i64 = 3;
/// A new favourite starts its exploration afresh, so it must save this much.
const LEAST_GAIN: f64 = 1.02;
/// The work of setting up an order, for each place and arc.
const SETUP_PER_ARC: u64 = 32;

pub(super) struct ScaleModel<'a> {
    net: &'a Net,
    structure: &'a Structure<'a>,
    /// The most tokens in a place of the net, and of the model.
    most: i64,
    tokens: i64,
    /// The most tokens that an arc takes.
    heaviest: i64,
    /// The order that took the least work, and that work.
    best: Option<(Order, u64)>,
    /// What `best` was when it last gained enough.
    favourite: Option<(Order, u64)>,
    random: Xoshiro256PlusPlus,
}

impl<'a> ScaleModel<'a> {
    /// `None` if the net has few tokens as it is.
    pub fn new(net: &'a Net, structure: &'a Structure) -> Option<Self> {
        let places = net.model.variables.iter();
        let most = places
            .map(|place| place.initial.saturating_sub(place.range.0))
            .max()?;
        let tokens = (most / LEAST_SCALE).min(*FEW_TOKENS.end());
        // An arc that is heavier than the tokens that are left would stop the net.
        let updates = net.model.events.iter().flat_map(|event| &event.updates);
        let weights = updates
            .filter_map(increments)
            .flatten()
            .filter_map(Expr::constant);
        let heaviest = weights.map(|weight| -weight as i64).max().unwrap_or(0);
        (FEW_TOKENS.contains(&tokens) && heaviest <= tokens && !structure.fixed).then_some(Self {
            net,
            structure,
            most,
            tokens,
            heaviest,
            best: None,
            favourite: None,
            random: Xoshiro256PlusPlus::seed_from_u64(0),
        })
    }

    pub fn favourite(&self) -> Option<&Order> {
        self.favourite.as_ref().map(|favourite| &favourite.0)
    }

    /// Tries `orders` until one has finished, and then `newcomers` and changes to the best, for
    /// about `work` or until it `is_moot`. Tells whether there is more to hope for.
    pub fn improve(
        &mut self,
        orders: &[Order],
        newcomers: &[Order],
        work: u64,
        watch: &Watch,
        is_moot: &impl Fn() -> bool,
    ) -> bool {
        let orders = if self.best.is_none() { orders } else { &[] };
        let share = work / (newcomers.len() + orders.len()).max(1) as u64;
        let mut spent = 0;
        for order in newcomers.iter().chain(orders).take_while(|_| !is_moot()) {
            spent += self.try_order(order.clone(), share, watch);
        }
        while spent < work
            && let Some((mut order, least)) = self.best.clone()
            && !is_moot()
        {
            shake(&mut order, &mut self.random);
            spent += self.try_order(order, least, watch);
        }
        let Some((_, least)) = self.best else {
            self.tokens = (self.tokens * 2 / 3).max(*FEW_TOKENS.start());
            return self.tokens > *FEW_TOKENS.start();
        };
        let gains = |favourite: &(Order, u64)| LEAST_GAIN * (least as f64) < favourite.1 as f64;
        let gained = self.favourite.as_ref().is_none_or(gains);
        if gained {
            self.favourite.clone_from(&self.best);
        }
        gained
    }

    /// The tokens of `place` in the model. Their proportions decide which places hold the others
    /// back, so they are kept.
    fn scaled(&self, place: &Variable) -> i64 {
        let tokens = place.initial.saturating_sub(place.range.0);
        let share = (tokens as f64 / self.most as f64 * self.tokens as f64).ceil() as i64;
        place.range.0
            + share
                .max(*FEW_TOKENS.start())
                .max(self.heaviest)
                .min(tokens)
    }

    /// Returns the work spent.
    fn try_order(&mut self, order: Order, most_work: u64, watch: &Watch) -> u64 {
        let marking = self
            .net
            .model
            .variables
            .iter()
            .map(|place| self.scaled(place));
        let limit = self.best.as_ref().map_or(most_work, |best| best.1);
        let mut diagram = Diagram::new(self.net, self.structure.levels(&order), watch);
        let finished = diagram.saturate(&[marking.collect()], limit).is_ok();
        let work = diagram.forest.work();
        if finished {
            self.best = Some((order, work));
        }
        work + SETUP_PER_ARC * self.structure.size() as u64
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::explore::tests::{place, transition};
    use crate::model::Model;

    /// The model's tokens for a net that takes `weight` from the first of its places.
    fn scaled(tokens: [i64; 4], weight: usize) -> Option<[i64; 4]> {
        let places = tokens.map(|tokens| place("p", tokens));
        let net = Net::new(
            &Model {
                variables: places.to_vec(),
                events: vec![transition("t", &vec![0; weight], &[1])],
                ..Model::default()
            }
            .into(),
        );
        let structure = Structure::new(&net, None);
        let model = ScaleModel::new(&net, &structure)?;
        Some(places.map(|place| model.scaled(&place)))
    }

    #[test]
    fn the_tokens_keep_their_proportions_and_enable_every_arc() {
        assert_eq!(scaled([100, 50, 5, 1], 1), Some([10, 5, 2, 1]));
        assert_eq!(scaled([5, 50, 100, 0], 4), Some([4, 5, 10, 0]));
        assert_eq!(scaled([100, 50, 5, 1], 64), None);
    }
}
