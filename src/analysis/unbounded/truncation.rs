//! A finite part of an unbounded net.
//!
//! A firing that would take a place beyond its limit *overflows*: it leads to a marking that is the
//! initial one, with a further variable that names the place. Until then the part moves just as the
//! net does.

use crate::error::{Error, Result};
use crate::model::{
    Cell, Event, EventId, Expr, Interval, Model, Op, Query, Reward, Timing, Update, VarId, Variable,
};

/// The name of what a part adds to the net. No model can have it.
pub(super) const OVERFLOW: &str = "(overflow)";

/// How far each place without a capacity may move from its initial tokens.
#[derive(Clone)]
pub(super) struct Truncation<'a> {
    model: &'a Model,
    /// Holds every reachable marking.
    hull: &'a Cell,
    pub margins: Vec<(VarId, i64)>,
    /// The most that the shares of their margins which the places use may add up to. Markings in
    /// which all are near their limits are the most numerous and the least likely. It overflows like
    /// one more margin.
    pub reach: Option<f64>,
}

/// The model of a [`Truncation`].
pub(super) struct FinitePart {
    pub model: Model,
    /// One more than the number of the margin that has overflowed, or 0.
    flag: VarId,
    /// Each event that overflows, after the one that it stands for and before its margin's number.
    copies: Vec<(EventId, EventId, usize)>,
}

/// Stops counting in places that neither a transition nor `asked` reads. Returns whether there
/// were any.
pub(super) fn drop_unread_counters(model: &mut Model, asked: &[Expr]) -> bool {
    let mut is_read: Vec<_> = (model.variables.iter())
        .map(|it| it.range.1 != Variable::UNLIMITED)
        .collect();
    let mut read = |expr: &Expr| {
        expr.substitute(&mut |leaf| {
            if let Expr::Var(id) = leaf {
                is_read[id.index()] = true;
            }
            None
        });
    };
    asked.iter().for_each(&mut read);
    for event in &model.events {
        let computed = event
            .updates
            .iter()
            .filter(|it| it.increment().is_none_or(|by| by < 0.0));
        (computed.map(|it| &it.value).chain(event.timing.exprs()))
            .chain(event.varying_weights.iter().chain([&event.guard]))
            .for_each(&mut read);
    }
    let mut has_dropped = false;
    for Event { updates, .. } in &mut model.events {
        has_dropped |= updates.iter().any(|it| !is_read[it.variable.index()]);
        updates.retain(|it| is_read[it.variable.index()]);
    }
    has_dropped
}

/// The condition of being in `marking`.
pub(super) fn being_in(marking: &[i64]) -> Expr {
    let holds = |(id, &tokens): (u32, &i64)| equals(VarId(id), tokens);
    Expr::all((0..).zip(marking).map(holds))
}

fn equals(id: VarId, value: i64) -> Expr {
    Expr::apply(Op::Eq, [Expr::Var(id), Expr::number(value as f64)])
}

fn assignment(variable: VarId, value: i64) -> Update {
    Update {
        variable,
        value: Expr::number(value as f64),
    }
}

impl<'a> Truncation<'a> {
    const FIRST_MARGIN: i64 = 8;
    /// No place is given more room, as exploration gives up there too.
    const WIDEST_MARGIN: i64 = 1 << 22;

    pub fn first(model: &'a Model, hull: &'a Cell) -> Self {
        let variables = (0..).map(VarId).zip(&model.variables);
        let open = variables.filter(|(_, it)| {
            it.range.1 == Variable::UNLIMITED || it.range.0 == -Variable::UNLIMITED
        });
        let mut first = Self {
            margins: open.map(|(id, _)| (id, Self::FIRST_MARGIN)).collect(),
            reach: None,
            model,
            hull,
        };
        let limits = first.limits();
        first
            .margins
            .retain(|&(id, _)| limits.side(id) != hull.side(id));
        first
    }

    /// How many margins there are, with the reach.
    pub fn ways_out(&self) -> usize {
        self.margins.len() + usize::from(self.reach.is_some())
    }

    pub fn name_of(&self, place: usize) -> &str {
        let place = place.min(self.margins.len() - 1);
        &self.model.variables[self.margins[place].0.index()].name
    }

    /// The place that has been given most room.
    pub fn widest(&self) -> Option<usize> {
        (0..self.margins.len()).max_by_key(|&place| self.margins[place].1)
    }

    pub fn widen(&mut self, place: usize, more: i64) -> Result<()> {
        let margin = self.margins[place].1;
        if margin == Self::WIDEST_MARGIN {
            return Err(Error::unbounded(format!(
                "the place `{}` still matters after it has grown by {margin} tokens",
                self.name_of(place),
            ))
            .with_help("give the place a `capacity`"));
        }
        self.margins[place].1 = (margin + more).min(Self::WIDEST_MARGIN);
        Ok(())
    }

    /// Makes room for `markings`, and a little beyond.
    pub fn include(&mut self, markings: &[Vec<i64>]) -> Result<()> {
        for place in 0..self.margins.len() {
            let id = self.margins[place].0.index();
            let Variable { initial, range, .. } = self.model.variables[id];
            let distance = |marking: &Vec<i64>| match marking[id] - initial {
                ..0 if range.0 > -Variable::UNLIMITED => 0,
                gap => gap.abs(),
            };
            let needed = markings.iter().map(distance).max().unwrap_or(0);
            while self.margins[place].1 <= needed + needed / 4 {
                self.widen(place, needed + needed / 4 + 1 - self.margins[place].1)?;
            }
        }
        Ok(())
    }

    /// Holds every marking of the part.
    pub fn limits(&self) -> Cell {
        let mut limits = self.hull.clone();
        for &(id, margin) in &self.margins {
            let Variable { initial, range, .. } = self.model.variables[id.index()];
            let side = &mut limits.0[id.index()];
            if range.1 == Variable::UNLIMITED {
                side.high = side.high.min((initial + margin) as f64);
            }
            if range.0 == -Variable::UNLIMITED {
                side.low = side.low.max((initial - margin) as f64);
            }
        }
        limits
    }

    /// The condition that `update` stays within `limits`.
    fn fits(&self, update: &Update, limits: &Cell) -> Expr {
        let (Interval { low, high }, known) = (
            limits.side(update.variable),
            self.hull.side(update.variable),
        );
        let (after, value) = (limits.range(&update.value), &update.value);
        let below =
            (after.high.min(known.high) > high).then(|| [value.clone(), Expr::number(high)]);
        let above = (after.low.max(known.low) < low).then(|| [Expr::number(low), value.clone()]);
        Expr::all(
            below
                .into_iter()
                .chain(above)
                .map(|it| Expr::apply(Op::Le, it)),
        )
    }

    /// The condition that `event` stays within the reach.
    fn stays_within_reach(&self, event: &Event, reach: f64) -> Expr {
        /// The weight of a token in the widest place. Finer weights would widen the diagram.
        const LEAST_WEIGHT: i64 = 3;
        let whole = (LEAST_WEIGHT * self.margins.iter().map(|it| it.1).max().unwrap_or(0)) as f64;
        let (mut terms, mut most, mut gain) = (Vec::new(), (reach * whole).floor(), 0.0);
        for &(id, margin) in &self.margins {
            let weight = (whole / margin as f64).round();
            let update = event.updates.iter().find(|it| it.variable == id);
            gain += weight
                * update
                    .map_or(Some(0.0), Update::increment)
                    .unwrap_or(f64::INFINITY);
            most += weight * self.model.variables[id.index()].initial as f64;
            terms.push(update.map_or(Expr::Var(id), |it| it.value.clone()) * Expr::number(weight));
        }
        match gain > 0.0 {
            true => Expr::apply(Op::Le, [Expr::sum(terms), Expr::number(most)]),
            false => Expr::ONE,
        }
    }

    /// The part of `model`, which has the same moves as this one's. After an overflow it starts
    /// again at the rate `restart`, or else never.
    pub fn apply(&self, model: &Model, restart: Option<f64>) -> FinitePart {
        let (limits, initial) = (self.limits(), model.initial_marking());
        let flag = VarId(model.variables.len() as u32);
        let mut finite = model.clone();
        finite.variables.push(Variable {
            name: OVERFLOW.into(),
            initial: 0,
            range: (0, self.ways_out() as i64),
        });
        // So many markings overflow from a large part that rounding in one sum of them all would defeat
        // the proof. One place then keeps its tokens until the restart.
        let kept = self
            .widest()
            .filter(|_| self.reach.is_some() && restart.is_some());
        let kept = kept.map(|place| self.margins[place].0);
        let all = (0..)
            .zip(&initial)
            .map(|(id, &it)| assignment(VarId(id), it));
        let (at_restart, back): (Vec<_>, Vec<_>) = all.partition(|it| Some(it.variable) == kept);
        let mut copies = Vec::new();
        for (id, event) in model.event_ids().zip(&model.events) {
            let mut guard = event.guard.clone();
            let after_overflow = guard.substitute(&mut |leaf| match leaf {
                Expr::Var(id) if Some(*id) != kept => {
                    Some(Expr::number(initial[id.index()] as f64))
                }
                _ => None,
            });
            if after_overflow != Expr::ZERO {
                guard = Expr::all([guard, equals(flag, 0)]);
            }
            let of_margins = self.margins.iter().map(|&(variable, _)| {
                let update = event.updates.iter().find(|it| it.variable == variable);
                update.map_or(Expr::ONE, |it| self.fits(it, &limits))
            });
            let of_reach = self
                .reach
                .map(|reach| self.stays_within_reach(event, reach));
            for (place, fits) in of_margins.chain(of_reach).enumerate() {
                if fits == Expr::ONE {
                    continue;
                }
                copies.push((id, EventId(finite.events.len() as u32), place));
                finite.events.push(Event {
                    guard: Expr::all([guard.clone(), !fits.clone()]),
                    updates: [&back[..], &[assignment(flag, place as i64 + 1)]].concat(),
                    ..event.clone()
                });
                guard = Expr::all([guard, fits]);
            }
            finite.events[id.index()].guard = guard;
        }
        finite.events.extend(restart.map(|rate| Event {
            name: OVERFLOW.into(),
            guard: !equals(flag, 0),
            updates: [at_restart, vec![assignment(flag, 0)]].concat(),
            varying_weights: Vec::new(),
            timing: Timing::Exponential {
                rate: Expr::number(rate),
            },
        }));
        FinitePart {
            model: finite,
            flag,
            copies,
        }
    }
}

impl FinitePart {
    pub fn has_overflowed(&self) -> Expr {
        !equals(self.flag, 0)
    }

    /// The condition that margin number `place` has overflowed.
    pub fn overflow_of(&self, place: usize) -> Expr {
        equals(self.flag, place as i64 + 1)
    }

    /// How often it does.
    pub fn overflows_of(&self, place: usize) -> Expr {
        let own = self.copies.iter().filter(|it| it.2 == place);
        Expr::sum(own.map(|it| Expr::query(Query::Throughput(it.1))))
    }

    /// Makes `reward` count the firings that overflow too, and nothing after them.
    pub fn adapt(&self, Reward { rate, impulses }: &mut Reward) {
        *rate = rate.clone() * !self.has_overflowed();
        for (event, impulse) in impulses.clone() {
            let own = self.copies.iter().filter(|it| it.0 == event);
            impulses.extend(own.map(|it| (it.1, impulse.clone())));
        }
    }
}
