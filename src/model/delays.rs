//! Delays that are not exponential, and the hidden places by which several at once can be solved.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::{Event, EventId, Expr, Model, Op, Timing, Update, VarId};
use crate::laws::{Expolynomial, Law};

/// The most moments at which the delays of a timetable end, within their common period.
const MOST_TICKS: usize = 5000;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum DelayFamily {
    /// The least and the greatest time.
    Uniform,
    /// The stages, and their mean in all.
    Erlang,
    /// The shape and the scale.
    Weibull,
    Gamma,
    /// The mean and the standard deviation of the logarithm.
    Lognormal,
    /// The least and the greatest time, which follow from the density.
    Expolynomial(Arc<Expolynomial>),
}

impl DelayFamily {
    /// Those that two numbers define.
    pub const ALL: [Self; 5] = [
        Self::Uniform,
        Self::Erlang,
        Self::Weibull,
        Self::Gamma,
        Self::Lognormal,
    ];

    pub fn name(&self) -> &'static str {
        match self {
            Self::Uniform => "uniform",
            Self::Erlang => "erlang",
            Self::Weibull => "weibull",
            Self::Gamma => "gamma",
            Self::Lognormal => "lognormal",
            Self::Expolynomial(_) => "expolynomial",
        }
    }

    pub fn law(&self, [a, b]: [f64; 2]) -> Law {
        match self {
            Self::Uniform => Law::Uniform { least: a, most: b },
            Self::Erlang => Law::Gamma {
                shape: a,
                scale: b / a,
            },
            Self::Weibull => Law::Weibull { shape: a, scale: b },
            Self::Gamma => Law::Gamma { shape: a, scale: b },
            Self::Lognormal => Law::Lognormal { mu: a, sigma: b },
            Self::Expolynomial(density) => Law::Expolynomial(Arc::clone(density)),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct DelayLaw {
    pub family: DelayFamily,
    pub parameters: [Expr; 2],
}

impl DelayLaw {
    /// With the `value` of each parameter.
    pub fn law(&self, value: impl Fn(&Expr) -> f64) -> Law {
        self.family.law(self.parameters.each_ref().map(value))
    }

    pub fn map(&self, change: impl FnMut(&Expr) -> Expr) -> Self {
        Self {
            family: self.family.clone(),
            parameters: self.parameters.each_ref().map(change),
        }
    }
}

impl Timing {
    pub fn general(family: DelayFamily, [least, most]: [Expr; 2]) -> Self {
        match family {
            DelayFamily::Uniform => Self::Delayed { least, most },
            _ => Self::General(vec![DelayLaw {
                family,
                parameters: [least, most],
            }]),
        }
    }

    /// Its delay, and then those that it is known to beat. It is empty unless there is a delay.
    pub fn laws(&self) -> Vec<DelayLaw> {
        match self {
            Self::Delayed { least, most } => vec![DelayLaw {
                family: DelayFamily::Uniform,
                parameters: [least.clone(), most.clone()],
            }],
            Self::General(laws) => laws.clone(),
            _ => Vec::new(),
        }
    }
}

impl Expr {
    /// Its value after `updates`, as a function of the marking before them.
    pub fn after(&self, updates: &[Update]) -> Self {
        self.substitute(&mut |leaf| {
            let update = updates.iter().find(|it| *leaf == Self::Var(it.variable))?;
            Some(update.value.clone())
        })
    }
}

impl Event {
    /// `expr` after a firing, as a function of the marking before it.
    pub fn after(&self, expr: &Expr) -> Expr {
        expr.after(&self.updates)
    }

    fn also(&mut self, guard: Expr, updates: impl IntoIterator<Item = (VarId, Expr)>) {
        self.guard = Expr::all([self.guard.clone(), guard]);
        for (variable, value) in updates {
            self.updates.retain(|it| it.variable != variable);
            self.updates.push(Update { variable, value });
        }
    }
}

impl Model {
    /// The length of a fixed delay that reads no marking.
    pub fn period(&self, event: EventId) -> Option<f64> {
        match &self.events[event.index()].timing {
            Timing::Delayed { least, most } if least == most => self
                .bind(least)
                .constant()
                .filter(|&it| it.is_normal() && it > 0.0),
            _ => None,
        }
    }

    /// A place for the delay of `event`, which is emptied whenever that is disabled.
    fn add_clock_place(&mut self, event: EventId, what: &str, most: i64) -> VarId {
        let Event { name, guard, .. } = self.events[event.index()].clone();
        let place = self.add_variable(format!("({what} of {name})"), 0, most);
        for other in &mut self.events {
            let runs_on = other.after(&guard);
            if runs_on != guard {
                other.also(
                    Expr::ONE,
                    [(place, runs_on.choose(Expr::Var(place), Expr::ZERO))],
                );
            }
        }
        place
    }

    /// Turns each Erlang delay into a counter of exponential stages, and says whether there was one.
    pub fn count_stages(&mut self) -> bool {
        let before = self.variables.len();
        for id in self.event_ids() {
            let laws = self.events[id.index()].timing.laws();
            let [
                DelayLaw {
                    family: DelayFamily::Erlang,
                    parameters: [stages, mean],
                },
            ] = &laws[..]
            else {
                continue;
            };
            let Some(last) = stages
                .constant()
                .filter(|_| mean.variables().is_empty())
                .map(|it| it as i64 - 1)
            else {
                continue;
            };
            let (place, rate) = (
                self.add_clock_place(id, "stage", last),
                stages.clone() / mean.clone(),
            );
            let (event, stage) = (&mut self.events[id.index()], Expr::Var(place));
            event.timing = Timing::Exponential { rate };
            let is_early = Expr::apply(Op::Lt, [stage.clone(), Expr::number(last as f64)]);
            let (name, guard) = (
                format!("(stage of {})", event.name),
                Expr::all([event.guard.clone(), is_early]),
            );
            let advances = Event::new(
                name,
                guard,
                [(place, stage.clone() + Expr::ONE)],
                event.timing.clone(),
            );
            event.also(stage.equals(last), [(place, Expr::ZERO)]);
            self.events.push(advances);
        }
        self.variables.len() > before
    }

    /// For delays that start together, and of which the first to end cancels the others. The winner is
    /// drawn at the start, and only its delay runs, given that it is the least.
    pub fn draw_winner(&mut self, rivals: &[EventId]) {
        let laws = Vec::from_iter(
            rivals
                .iter()
                .flat_map(|it| self.events[it.index()].timing.laws()),
        );
        let place = self.add_clock_place(rivals[0], "winner", rivals.len() as i64);
        for (at, &id) in rivals.iter().enumerate() {
            let mut race = laws.clone();
            race.swap(0, at);
            let (weight, number) = (self.chance_to_win(&race), at as i64 + 1);
            let (event, winner) = (&mut self.events[id.index()], Expr::Var(place));
            let (name, is_open) = (
                format!("({} will win)", event.name),
                Expr::all([event.guard.clone(), winner.clone().equals(0)]),
            );
            let draw = Event::new(
                name,
                is_open,
                [(place, Expr::number(number as f64))],
                Timing::Immediate {
                    weight,
                    priority: 1,
                },
            );
            event.timing = Timing::General(race);
            event.also(winner.equals(number), [(place, Expr::ZERO)]);
            self.events.push(draw);
        }
    }

    /// That of the first of `race`, to first order in the parameters, which is all that a derivative reads.
    fn chance_to_win(&self, race: &[DelayLaw]) -> Expr {
        let chance = |moved: &dyn Fn(&Expr) -> Option<Expr>| {
            let value = |it: &Expr| {
                self.bind(&it.substitute(&mut |leaf| moved(leaf)))
                    .value(&[])
            };
            let laws = Vec::from_iter(race.iter().map(|it| it.law(value)));
            laws[0].chance_to_win(&laws[1..])
        };
        let mut read = BTreeSet::new();
        (race.iter().flat_map(|it| &it.parameters)).for_each(|it| it.find_parameters(&mut read));
        let own = chance(&|_| None);
        let change = |id| {
            let (parameter, value) = (Expr::Param(id), self.bind(&Expr::Param(id)).value(&[]));
            let step = 1e-4 * if value == 0.0 { 1.0 } else { value };
            let at = |steps: f64| {
                chance(&|leaf| (*leaf == parameter).then(|| Expr::number(value + steps * step)))
            };
            let slope = (at(-2.0) - at(2.0) + 8.0 * (at(1.0) - at(-1.0))) / (12.0 * step * own);
            Expr::number(slope) * Expr::apply(Op::SumAsWritten, [parameter, Expr::number(-value)])
        };
        Expr::number(own) * Expr::apply(Op::Exp, [Expr::sum(read.into_iter().map(change))])
    }

    /// For fixed delays that are never disabled: one delay at a time leads from each moment at which
    /// some of them end to the next. Says whether their periods have a common multiple that allows it.
    pub fn merge_timetable(&mut self, delays: &[EventId]) -> bool {
        let periods = Vec::from_iter(delays.iter().filter_map(|&it| self.period(it)));
        let mut moments = Vec::new();
        for tick in Ticks::new(&periods).take(MOST_TICKS) {
            let is_last = tick.1.len() == periods.len();
            moments.push(tick);
            if is_last {
                self.add_ticks(delays, &moments);
                return true;
            }
        }
        false
    }

    fn add_ticks(&mut self, delays: &[EventId], moments: &[(f64, Vec<usize>)]) {
        self.make_room_below_priorities();
        let count = moments.len() as i64;
        let tick = self.add_variable("(tick)".into(), 0, count - 1);
        let among = |ticks: &mut dyn Iterator<Item = usize>| {
            Expr::any(ticks.map(|at| Expr::Var(tick).equals(at as i64)))
        };
        let mut updates = vec![(
            tick,
            Expr::Var(tick)
                .equals(count - 1)
                .choose(Expr::ZERO, Expr::Var(tick) + Expr::ONE),
        )];
        for (own, id) in delays.iter().enumerate() {
            let due = self.add_variable(format!("({} is due)", self.events[id.index()].name), 0, 1);
            updates.push((
                due,
                among(&mut (0..moments.len()).filter(|&at| moments[at].1.contains(&own))),
            ));
            let (event, mut read) = (&mut self.events[id.index()], BTreeSet::new());
            event
                .timing
                .exprs()
                .for_each(|it| it.find_parameters(&mut read));
            event.timing = match self.tie_rules.remove(id) {
                Some(rule) => Timing::Immediate {
                    weight: rule.weight,
                    priority: rule.priority,
                },
                None => Timing::Immediate {
                    weight: Expr::ONE,
                    priority: 1,
                },
            };
            event.also(Expr::Var(due).equals(1), [(due, Expr::ZERO)]);
            // The least change of one period would undo the common multiple.
            read.into_iter()
                .for_each(|it| self.parameters[it.index()].structural = true);
        }
        let mut by_gap = BTreeMap::<String, Vec<usize>>::new();
        for at in 0..moments.len() {
            let gap = moments[at].0 - at.checked_sub(1).map_or(0.0, |before| moments[before].0);
            by_gap.entry(format!("{gap:.10e}")).or_default().push(at);
        }
        for (gap, ticks) in by_gap {
            let timing = Timing::fixed(Expr::number(gap.parse().unwrap_or(f64::NAN)));
            (self.events).push(Event::new(
                format!("(tick after {gap})"),
                among(&mut ticks.into_iter()),
                updates.clone(),
                timing,
            ));
        }
    }
}

/// The moments at which some of several periods end, each with the positions of those.
pub(crate) struct Ticks<'a> {
    periods: &'a [f64],
    ended: Vec<f64>,
}

impl<'a> Ticks<'a> {
    /// Times that differ by this share are one moment, as three periods of 0.1 and one of 0.3 are.
    pub const SAME_MOMENT: f64 = 1e-14;

    pub fn new(periods: &'a [f64]) -> Self {
        let ended = vec![0.0; periods.len()];
        Self { periods, ended }
    }
}

impl Iterator for Ticks<'_> {
    type Item = (f64, Vec<usize>);

    fn next(&mut self) -> Option<Self::Item> {
        let end = |at: usize| (self.ended[at] + 1.0) * self.periods[at];
        let moment = (0..self.periods.len()).map(end).reduce(f64::min)?;
        let due = Vec::from_iter(
            (0..self.periods.len()).filter(|&at| end(at) <= moment * (1.0 + Self::SAME_MOMENT)),
        );
        due.iter().for_each(|&at| self.ended[at] += 1.0);
        Some((moment, due))
    }
}
