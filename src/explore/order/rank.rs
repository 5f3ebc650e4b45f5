//! Orders under which few invariants reach across each level.
//!
//! A node must remember the partial sum of every invariant that has places both above and below it.
//! The number of independent ones is the *rank* of that cut, and the nodes there grow as a power of
//! it: this is the i-Rank of Amparore, Ciardo, Donatelli and Miner (2019). Here each cut is
//! weighted by that power and by the events that cross it, and ranks are taken modulo 2, on the
//! pattern of the arcs.

use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

use super::graph::{Order, UnitGraph, positions};
use crate::model::{Model, VarId};

/// The invariants of a basis that hold one unit, as bits. Those beyond its width are left out.
type InvariantBits = u128;

/// An iterated local search: it shakes the order, and moves one unit at a time to its best place.
pub(in crate::explore) struct RankSearch<'a> {
    events: &'a UnitGraph,
    columns: Vec<InvariantBits>,
    /// By rank: the nodes that a cut is taken to have.
    widths: Vec<f64>,
    current: Option<(Order, f64)>,
    best: Option<(Order, f64)>,
    /// The cost of the last order that was proposed.
    proposed: f64,
    random: Xoshiro256PlusPlus,
    work: u64,
}

impl<'a> RankSearch<'a> {
    /// Beyond this, one pass over the units takes longer than most races.
    pub(super) const MOST_UNITS: usize = 1000;
    /// A shaken order is kept if it costs at most this much more, so that the search can leave a
    /// hollow.
    const TOLERANCE: f64 = 1.05;
    /// An order is proposed only if it is this much cheaper than the last.
    const LEAST_GAIN: f64 = 1.1;

    pub(super) fn new(model: &Model, units: &[Vec<VarId>], events: &'a UnitGraph) -> Self {
        let has_many_tokens = model.variables.iter().any(|place| place.initial > 2);
        let base: f64 = if has_many_tokens { 4.0 } else { 1.5 };
        Self {
            events,
            columns: invariant_columns(model, units),
            widths: (0..=InvariantBits::BITS as i32)
                .map(|rank| base.powi(rank))
                .collect(),
            current: None,
            best: None,
            proposed: f64::INFINITY,
            random: Xoshiro256PlusPlus::seed_from_u64(0),
            work: 0,
        }
    }

    /// Searches for about `work` or until it `is_moot`, first from `leader` and then from where it
    /// was. Returns an order if it is clearly better than the last.
    pub fn improve(
        &mut self,
        leader: &Order,
        work: u64,
        is_moot: &impl Fn() -> bool,
    ) -> Option<Order> {
        let limit = self.work + work;
        let mut order = leader.clone();
        while self.work < limit && !is_moot() {
            let cost = self.descend(&mut order, limit);
            if self.best.as_ref().is_none_or(|best| cost < best.1) {
                self.best = Some((order.clone(), cost));
            }
            let kept = self
                .current
                .take()
                .filter(|kept| kept.1 * Self::TOLERANCE < cost);
            order = self.current.insert(kept.unwrap_or((order, cost))).0.clone();
            shake(&mut order, &mut self.random);
        }
        let (order, cost) = self
            .best
            .as_ref()
            .filter(|best| best.1 * Self::LEAST_GAIN < self.proposed)?;
        self.proposed = *cost;
        Some(self.events.upright(order.clone()))
    }

    /// Places each unit again and again, until that gains little or the work is at `limit`. Returns
    /// the cost.
    fn descend(&mut self, order: &mut Order, limit: u64) -> f64 {
        let mut units = order.clone();
        let mut cost = f64::INFINITY;
        loop {
            let before = cost;
            units.shuffle(&mut self.random);
            for &unit in &units {
                cost = self.place(unit, order);
                if self.work >= limit {
                    return cost;
                }
            }
            if cost > 0.99 * before {
                return cost;
            }
        }
    }

    /// Moves `unit` to its best place in `order`, and returns the cost.
    fn place(&mut self, unit: usize, order: &mut Order) -> f64 {
        let mut position = positions(order);
        let home = position[unit];
        order.remove(home);
        for &other in &order[home..] {
            position[other] -= 1;
        }
        // Each gap between the other units is a cut with the unit below it, a cut with the unit
        // above it, or both.
        let crossing = self.crossing(unit, &position);
        let above = self.ranks(unit, order.iter());
        let below = self.ranks(unit, order.iter().rev());
        let total = above[order.len()][1];
        let cost = |gap: usize, is_above: bool| {
            let side = usize::from(is_above);
            let rank = above[gap][side] + below[order.len() - gap][1 - side] - total;
            self.widths[rank] * (1 + crossing[gap][side]) as f64
        };
        let mut costs = vec![0.0; order.len() + 1];
        let mut sum = 0.0;
        for gap in (0..costs.len()).rev() {
            sum += cost(gap, true);
            costs[gap] = sum;
        }
        let mut best = (f64::INFINITY, usize::MAX, home);
        sum = 0.0;
        for (gap, after) in costs.into_iter().enumerate() {
            sum += cost(gap, false);
            let candidate = (sum + after, gap.abs_diff(home), gap);
            if candidate < best {
                best = candidate;
            }
        }
        order.insert(best.2, unit);
        self.work += (order.len() * (8 + total / 4) + self.events.pins()) as u64 / 32 + 1;
        best.0
    }

    /// For each gap between the other units, the events that cross it with `unit` below it, and
    /// above it.
    fn crossing(&self, unit: usize, position: &[usize]) -> Vec<[i64; 2]> {
        let mut changes = vec![[0; 2]; position.len() + 1];
        for edge in &self.events.edges {
            let (mut first, mut last, mut has_unit) = (usize::MAX, 0, false);
            for &member in &edge.units {
                if member == unit {
                    has_unit = true;
                } else {
                    first = first.min(position[member]);
                    last = last.max(position[member]);
                }
            }
            changes[first + 1][0] += 1;
            changes[if has_unit { position.len() } else { last + 1 }][0] -= 1;
            changes[if has_unit { 0 } else { first + 1 }][1] += 1;
            changes[last + 1][1] -= 1;
        }
        let mut open = [0; 2];
        for change in &mut changes {
            open = [open[0] + change[0], open[1] + change[1]];
            *change = open;
        }
        changes
    }

    /// For each prefix of `others`, the rank of its columns without that of `unit`, and with it.
    fn ranks<'o>(
        &self,
        unit: usize,
        others: impl ExactSizeIterator<Item = &'o usize>,
    ) -> Vec<[usize; 2]> {
        let mut basis = ColumnBasis([0; _]);
        let mut own = self.columns[unit];
        let mut rank = 0;
        let mut ranks = Vec::with_capacity(others.len() + 1);
        ranks.push([0, usize::from(own != 0)]);
        for &other in others {
            if basis.add(self.columns[other]) {
                rank += 1;
                own = basis.reduce(own);
            }
            ranks.push([rank, rank + usize::from(own != 0)]);
        }
        ranks
    }
}

/// Reverses or turns a random stretch of `order`.
pub(in crate::explore) fn shake(order: &mut [usize], random: &mut Xoshiro256PlusPlus) {
    let mut ends = [(); 2].map(|()| random.random_range(0..order.len()));
    ends.sort_unstable();
    let stretch = &mut order[ends[0]..=ends[1]];
    match random.random_range(0..4) {
        0 => stretch.reverse(),
        1 => stretch.rotate_left(1),
        2 => stretch.rotate_right(1),
        _ => stretch.rotate_left(random.random_range(0..stretch.len())),
    }
}

/// Independent columns, each at the number of its lowest bit.
struct ColumnBasis([InvariantBits; InvariantBits::BITS as usize]);

impl ColumnBasis {
    /// Zero if `column` is a sum of the basis.
    fn reduce(&self, mut column: InvariantBits) -> InvariantBits {
        while let Some(&pivot) = self
            .0
            .get(column.trailing_zeros() as usize)
            .filter(|&&pivot| pivot != 0)
        {
            column ^= pivot;
        }
        column
    }

    /// Tells whether `column` was independent.
    fn add(&mut self, column: InvariantBits) -> bool {
        let rest = self.reduce(column);
        if rest != 0 {
            self.0[rest.trailing_zeros() as usize] = rest;
        }
        rest != 0
    }
}

/// A basis of the sets of units of which every event changes an even number, by Gaussian
/// elimination.
fn invariant_columns(model: &Model, units: &[Vec<VarId>]) -> Vec<InvariantBits> {
    let home = super::units::homes(units);
    let words = model.events.len().div_ceil(64);
    // A row has a bit for each event, and then one for each unit that it is the sum of.
    let mut rows = vec![vec![0u64; words + units.len().div_ceil(64)]; units.len()];
    let has = |bits: &[u64], bit: usize| bits[bit / 64] >> (bit % 64) & 1 == 1;
    for (at, event) in model.events.iter().enumerate() {
        for update in &event.updates {
            rows[home[update.variable.index()]][at / 64] |= 1 << (at % 64);
        }
    }
    let mut pivots: Vec<(usize, Vec<u64>)> = Vec::new();
    let mut columns = vec![0; units.len()];
    let mut free_bits = 0..InvariantBits::BITS;
    for (unit, mut row) in rows.into_iter().enumerate() {
        row[words + unit / 64] |= 1 << (unit % 64);
        for (event, pivot) in &pivots {
            if has(&row, *event) {
                row.iter_mut()
                    .zip(pivot)
                    .for_each(|(word, other)| *word ^= other);
            }
        }
        if let Some(word) = row[..words].iter().position(|&word| word != 0) {
            pivots.push((64 * word + row[word].trailing_zeros() as usize, row));
            continue;
        }
        let members: Vec<_> = (0..=unit)
            .filter(|&member| has(&row[words..], member))
            .collect();
        if members.len() > 1
            && let Some(bit) = free_bits.next()
        {
            for member in members {
                columns[member] |= 1 << bit;
            }
        }
    }
    columns
}
