//! A set that holds every reachable marking, and proofs about all of it by branch and bound.

use rand::RngExt;
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;

use crate::error::Result;
use crate::explore::minimal_invariants;
use crate::model::{Cell, Enabling, Event, Expr, Interval, Model, Update, VarId, Variable};
use crate::watch::Watch;

/// A proof that has to look at single markings beyond this count is given up.
const FARTHEST: f64 = (1u64 << 36) as f64;

pub(in crate::analysis::unbounded) struct Region {
    pub hull: Cell,
    sums: Vec<BoundedSum>,
    /// For each variable, its initial value and what all its changes are multiples of.
    strides: Vec<(i64, i64)>,
    pub(super) watch: Watch,
}

/// A sum of variables with positive weights, and the values that it can have.
struct BoundedSum {
    weights: Vec<(usize, f64)>,
    range: Interval,
}

impl Region {
    /// Of a model that stops at `goal`.
    pub fn of(model: &Model, goal: &Expr, watch: &Watch) -> Result<Self> {
        let end = |value: i64| match value.abs() {
            Variable::UNLIMITED.. => value as f64 * f64::INFINITY,
            _ => value as f64,
        };
        let side = |it: &Variable| Interval::new(end(it.range.0), end(it.range.1));
        let invariant = |weights: Vec<(usize, i64)>| {
            let weights: Vec<_> = weights.iter().map(|&(at, it)| (at, it as f64)).collect();
            let range = Interval::point(initial_sum(model, &weights));
            BoundedSum { weights, range }
        };
        let mut region = Self {
            hull: Cell(model.variables.iter().map(side).collect()),
            sums: Vec::from_iter(minimal_invariants(model).into_iter().map(invariant)),
            strides: strides(model),
            watch: watch.clone(),
        };
        for (side, &(start, stride)) in region.hull.0.iter_mut().zip(&region.strides) {
            if stride == 0 {
                *side = Interval::point(start as f64);
            }
        }
        region.add_falling_sums(model);
        let enabling = Enabling::new(model);
        let in_passing = region.tokens_in_passing(model, &enabling);
        region.sums.extend(in_passing);
        let enabled = |event| Expr::all([enabling.of(event), !goal.clone()]);
        let enabled: Vec<_> = model.event_ids().map(enabled).collect();
        // One bound may give another, as where a guard compares two places.
        for _ in 0..3 {
            region.narrow_hull();
            for id in region.open() {
                watch.check()?;
                region.hull.0[id.index()] = region.values_after_firings(model, &enabled, id);
            }
        }
        Ok(region)
    }

    /// The variables for which no bound is known.
    pub fn open(&self) -> Vec<VarId> {
        let all = (0..self.hull.0.len() as u32).map(VarId);
        all.filter(|&id| self.hull.extent(id).is_infinite())
            .collect()
    }

    /// Sums that no firing raises are invariants once each event has a place for what it loses.
    fn add_falling_sums(&mut self, model: &Model) {
        let mut lossless = model.clone();
        for event in &mut lossless.events {
            let variable = VarId(lossless.variables.len() as u32);
            event.updates.push(Update {
                variable,
                value: Expr::Var(variable) + Expr::ONE,
            });
            lossless.variables.push(Variable {
                name: String::new(),
                initial: 0,
                range: (0, Variable::UNLIMITED),
            });
        }
        self.narrow_hull();
        for weights in minimal_invariants(&lossless) {
            let own = weights
                .into_iter()
                .filter(|it| it.0 < model.variables.len());
            let weights: Vec<_> = own.map(|(at, weight)| (at, weight as f64)).collect();
            if weights
                .iter()
                .any(|it| self.hull.0[it.0].high.is_infinite())
            {
                let range = Interval::new(f64::NEG_INFINITY, initial_sum(model, &weights));
                self.sums.push(BoundedSum { weights, range });
                self.narrow_hull();
            }
        }
    }

    fn narrow_hull(&mut self) {
        if let Some(narrowed) = self.narrowed(self.hull.clone()) {
            self.hull = narrowed;
        }
    }

    /// Places that are empty whenever time passes hold no more than one timed firing gives them,
    /// unless an immediate one adds to their sum.
    fn tokens_in_passing(&self, model: &Model, enabling: &Enabling) -> Option<BoundedSum> {
        let stops_time = |&id: &VarId| {
            let filled = self.hull.with(id, Interval::new(1.0, f64::INFINITY));
            self.hull.side(id).low == 0.0 && filled.excludes(enabling.tangible())
        };
        let places: Vec<_> = self.open().into_iter().filter(stops_time).collect();
        let weights: Vec<_> = places.iter().map(|id| (id.index(), 1.0)).collect();
        let mut most = initial_sum(model, &weights);
        for event in &model.events {
            let updates = (event.updates.iter()).filter(|it| places.contains(&it.variable));
            let gain: f64 = updates.map(Update::increment).sum::<Option<_>>()?;
            if gain > 0.0 && event.priority() > 0 {
                return None;
            }
            most = most.max(gain);
        }
        let range = Interval::new(0.0, most);
        Some(BoundedSum { weights, range })
    }

    /// The initial value of a variable, and those that it can be given.
    fn values_after_firings(&self, model: &Model, enabled: &[Expr], id: VarId) -> Interval {
        let mut values = Interval::point(model.variables[id.index()].initial as f64);
        for (enabled, Event { updates, .. }) in enabled.iter().zip(&model.events) {
            let Some(update) = updates.iter().find(|it| it.variable == id) else {
                continue;
            };
            let enabled = self.side_where(enabled, id);
            let after = self.hull.with(id, enabled).range(&update.value);
            let change = self.hull.range(&(update.value.clone() - Expr::Var(id)));
            if change.high > 0.0 {
                values.high = values.high.max(after.high.floor());
            }
            if change.low < 0.0 {
                values.low = values.low.min(after.low.ceil());
            }
        }
        let known = self.hull.side(id);
        Interval::new(values.low.max(known.low), values.high.min(known.high))
    }

    /// The values of a variable, less those at either infinite end at which `condition` fails.
    fn side_where(&self, condition: &Expr, id: VarId) -> Interval {
        let side = self.hull.side(id);
        let end = |own: f64, other: f64| {
            let fails_from = |at: f64| {
                let beyond = Interval::point(at).including(Interval::point(own));
                self.hull.with(id, beyond).excludes(condition)
            };
            let (mut holds, mut fails) = (other.clamp(-FARTHEST, FARTHEST), FARTHEST.copysign(own));
            if own.is_finite() || !fails_from(fails) {
                return own;
            }
            while (fails - holds).abs() > 1.0 {
                let middle = ((fails + holds) / 2.0).floor();
                *if fails_from(middle) {
                    &mut fails
                } else {
                    &mut holds
                } = middle;
            }
            holds
        };
        let high = end(side.high, side.low);
        Interval::new(end(side.low, high).min(high), high)
    }

    /// `cell` less what the sums rule out, or `None` if nothing is left.
    pub fn narrowed(&self, mut cell: Cell) -> Option<Cell> {
        for BoundedSum { weights, range } in &self.sums {
            let term =
                |cell: &Cell, &(at, weight): &(usize, f64)| cell.0[at] * Interval::point(weight);
            let total = weights
                .iter()
                .fold(Interval::point(0.0), |sum, it| sum + term(&cell, it));
            if total.low > range.high || total.high < range.low {
                return None;
            }
            for &(at, weight) in weights {
                let Interval { low, high } = cell.0[at];
                if total.low.is_finite() {
                    cell.0[at].high = high.min(low + ((range.high - total.low) / weight).floor());
                }
                if total.high.is_finite() {
                    cell.0[at].low = low.max(high - ((total.high - range.low) / weight).floor());
                }
                if cell.0[at].low > cell.0[at].high {
                    return None;
                }
            }
        }
        Some(cell)
    }

    pub fn holds(&self, marking: &[i64]) -> bool {
        let cell = Cell(
            marking
                .iter()
                .map(|&it| Interval::point(it as f64))
                .collect(),
        );
        let is_within = |(own, side): (&Interval, &Interval)| side.including(*own) == *side;
        cell.0.iter().zip(&self.hull.0).all(is_within) && self.narrowed(cell).is_some()
    }

    /// Splits the region along `variables` until `settles` accepts every cell. Gives a cell that it
    /// would not accept, if there is one or the cells become too many.
    pub fn find_unsettled(
        &self,
        variables: &[VarId],
        most_cells: usize,
        mut settles: impl FnMut(&Cell) -> bool,
    ) -> Result<Option<Cell>> {
        let mut open = vec![(self.hull.clone(), vec![0u8; variables.len()])];
        let mut visited = 0;
        while let Some((cell, mut splits)) = open.pop() {
            self.watch.check()?;
            visited += 1;
            if settles(&cell) {
                continue;
            }
            // The variables take turns, so that none is split for ever in place of the one at fault.
            let wide = (0..variables.len()).filter(|&at| cell.extent(variables[at]) > 0.0);
            let is_far = |&tokens: &i64| tokens.abs() as f64 > FARTHEST;
            let next = wide.min_by_key(|&at| splits[at]);
            let is_hopeless = visited > most_cells || cell.corner().iter().any(is_far);
            let Some(at) = next.filter(|_| !is_hopeless) else {
                return Ok(Some(cell));
            };
            splits[at] += 1;
            for half in halves(cell.side(variables[at])) {
                let part = self.narrowed(cell.with(variables[at], half));
                open.extend(part.map(|part| (part, splits.clone())));
            }
        }
        Ok(None)
    }

    /// Whether `condition` is seen to hold nowhere.
    pub fn excludes(&self, condition: &Expr) -> Result<bool> {
        let unsettled =
            self.find_unsettled(&condition.variables(), 512, |it| it.excludes(condition));
        Ok(unsettled?.is_none())
    }

    /// A number that `|expr| / weight` never exceeds, where `weight` is positive.
    pub fn greatest_ratio(&self, expr: &Expr, weight: &Expr) -> Result<Option<f64>> {
        let mut greatest: f64 = 0.0;
        let unsettled = self.find_unsettled(&expr.variables(), 2048, |cell| {
            let ratio = cell.greatest_ratio(expr, weight);
            ratio.inspect(|&it| greatest = greatest.max(it)).is_some()
        })?;
        Ok(unsettled.is_none().then_some(greatest))
    }

    /// Fixes `variables`, which are finite in `cell`, in every way that the sums and the strides
    /// allow. Visits what is left of the cell each time, for as long as `goes_on` says so, and returns
    /// whether it always did.
    pub fn all_values(
        &self,
        cell: &Cell,
        variables: &[VarId],
        mut goes_on: impl FnMut(&Cell) -> bool,
    ) -> bool {
        let is_in_step = |cell: &Cell| {
            let sides = cell.0.iter().zip(&self.strides);
            sides.into_iter().all(|(side, &(start, stride))| {
                stride == 0
                    || side
                        .only()
                        .is_none_or(|it| (it as i64 - start) % stride == 0)
            })
        };
        let mut open = vec![cell.clone()];
        while let Some(cell) = open.pop() {
            if !is_in_step(&cell) {
                continue;
            }
            match variables.iter().find(|&&id| cell.extent(id) > 0.0) {
                Some(&id) => {
                    let parts =
                        halves(cell.side(id)).map(|half| self.narrowed(cell.with(id, half)));
                    open.extend(parts.into_iter().flatten());
                }
                None if self.narrowed(cell.clone()).is_none() || goes_on(&cell) => {}
                None => return false,
            }
        }
        true
    }

    /// Some marking with up to `radius` tokens in each open place, most often near the edges.
    pub fn sample(&self, radius: f64, random: &mut Xoshiro256PlusPlus) -> Option<Vec<i64>> {
        let mut order: Vec<_> = (0..self.hull.0.len() as u32).map(VarId).collect();
        order.shuffle(random);
        let mut cell = self.hull.clone();
        for id in order {
            let Interval { low, high } = cell.side(id);
            if low == high {
                continue;
            }
            let reach = if cell.extent(id).is_finite() {
                high - low
            } else {
                radius
            };
            let distance = match random.random_range(0..10) {
                0..3 => 0.0,
                3..5 => f64::from(random.random_range(1..4)).min(reach),
                5..7 => reach.powf(random.random()).round(),
                _ => (reach * random.random::<f64>()).round(),
            };
            let value = match (low.is_finite(), high.is_finite(), random.random()) {
                (true, false, _) | (true, true, true) => low + distance,
                (_, true, _) => high - distance,
                (false, false, is_above) => {
                    if is_above {
                        distance
                    } else {
                        -distance
                    }
                }
            };
            cell = self.narrowed(cell.with(id, Interval::point(value)))?;
        }
        Some(cell.corner())
    }
}

/// Two parts of `side`, the one nearer to zero first. That one ends at twice its start at most.
fn halves(Interval { low, high }: Interval) -> [Interval; 2] {
    if high <= 0.0 {
        return halves(Interval::new(-high, -low)).map(|it| Interval::new(-it.high, -it.low));
    }
    let middle = if low < 0.0 {
        -1.0
    } else {
        (2.0 * low).min(((low + high) / 2.0).floor())
    };
    [
        Interval::new(low, middle),
        Interval::new(middle + 1.0, high),
    ]
}

fn initial_sum(model: &Model, weights: &[(usize, f64)]) -> f64 {
    let term = |&(at, weight): &(usize, f64)| weight * model.variables[at].initial as f64;
    weights.iter().map(term).sum()
}

fn strides(model: &Model) -> Vec<(i64, i64)> {
    let mut strides: Vec<_> = model.variables.iter().map(|it| (it.initial, 0)).collect();
    for update in model.events.iter().flat_map(|event| &event.updates) {
        let (_, stride) = &mut strides[update.variable.index()];
        let mut change = update.increment().map_or(1, |it| it.abs() as i64);
        while change != 0 {
            (*stride, change) = (change, *stride % change);
        }
    }
    strides
}
