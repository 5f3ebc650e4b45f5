//! Proves a net unbounded, by finding firings that can repeat for ever and leave more tokens each
//! time.

use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

use super::level::Level;
use super::net::{Net, increments, too_many_tokens};
use crate::error::{Error, Result};
use crate::model::{Cell, EventId, Expr, Interval, VarId, Variable};
use crate::watch::Watch;

/// For growth that no [`GrowthSearch`] can prove: fails once a place without a capacity has taken
/// millions of values, far beyond the tokens that the net began with.
pub(super) fn check_local_states(net: &Net, levels: &[Level]) -> Result<()> {
    const MOST_LOCAL_STATES: usize = 1 << 22;
    let variables = &net.model.variables;
    let tokens: f64 = variables
        .iter()
        .map(|variable| variable.initial as f64)
        .sum();
    for level in levels
        .iter()
        .filter(|level| level.len() > MOST_LOCAL_STATES)
    {
        for (id, &value) in level
            .variables()
            .iter()
            .zip(level.values(level.len() as u32 - 1))
        {
            let Variable { name, range, .. } = &variables[id.index()];
            if range.1 == Variable::UNLIMITED
                && value > MOST_LOCAL_STATES as i64
                && value as f64 > 4.0 * tokens
            {
                return Err(too_many_tokens(
                    name,
                    format!("seems unbounded: it reaches {value} tokens and still grows"),
                ));
            }
        }
    }
    Ok(())
}

/// A search that goes on a little whenever exploration has taken a while.
///
/// It walks through the net, each time under another random ranking of the events. Always firing
/// the first enabled event soon settles into a cycle, even where much is concurrent, and Brent's
/// method finds the cycle.
pub(super) struct GrowthSearch<'a> {
    net: &'a Net,
    ranking: Vec<EventId>,
    marking: Vec<i64>,
    random: Xoshiro256PlusPlus,
    /// Conditions evaluated and variables compared.
    work: u64,
}

impl<'a> GrowthSearch<'a> {
    pub fn new(net: &'a Net) -> Self {
        let (ranking, marking) = (net.model.event_ids().collect(), net.model.initial_marking());
        Self {
            net,
            ranking,
            marking,
            random: Xoshiro256PlusPlus::seed_from_u64(0),
            work: 0,
        }
    }

    /// Searches until `work` has been done in all. Fails if the net is unbounded, or a firing does.
    pub fn advance(&mut self, work: u64, watch: &Watch) -> Result<()> {
        while self.work < work {
            watch.check()?;
            self.work += (self.ranking.len() + self.marking.len()) as u64 + 1;
            self.ranking.shuffle(&mut self.random);
            if self.random.random_ratio(1, 16) {
                self.marking = self.net.model.initial_marking();
            }
            // Mostly short walks, and now and then one long enough to empty a large place.
            let laps = 5 + self.random.random::<u32>().trailing_zeros().min(16);
            self.walk(laps, work)?;
        }
        Ok(())
    }

    /// Walks on for `laps` that each double in length, or until `work` has been done in all.
    fn walk(&mut self, laps: u32, work: u64) -> Result<()> {
        for lap in 0..laps {
            let start = self.marking.clone();
            let mut fired = Vec::new();
            while fired.len() < 1 << lap && self.work < work {
                let Some(event) = self.first_enabled() else {
                    self.marking = self.net.model.initial_marking();
                    return Ok(());
                };
                self.net.fire(event, &mut self.marking)?;
                fired.push(event);

                let mut changes = start.iter().zip(&self.marking);
                if changes.clone().any(|(before, after)| after < before) {
                    continue;
                }
                let Some(grown) = changes.position(|(before, after)| before < after) else {
                    return Ok(());
                };
                if self.repeats(&start, &fired) {
                    return Err(self.report(grown, &fired));
                }
            }
        }
        Ok(())
    }

    fn first_enabled(&mut self) -> Option<EventId> {
        let is_enabled = |&event: &EventId| self.net.enables(event, &self.marking);
        let first = self.ranking.iter().position(is_enabled);
        let tried = first.unwrap_or(self.ranking.len());
        self.work += (tried + self.marking.len() / 16) as u64 + 1;
        first.map(|at| self.ranking[at])
    }

    /// Whether `fired`, which led from `start` to the present marking, does the same however often it
    /// is repeated.
    fn repeats(&mut self, start: &[i64], fired: &[EventId]) -> bool {
        let Net {
            model, conditions, ..
        } = self.net;
        let grew = |id: VarId| start[id.index()] < self.marking[id.index()];
        let mut marking = start.to_vec();
        fired.iter().all(|&event| {
            self.work += 4;
            let bounds = |id: VarId| {
                let value = marking[id.index()] as f64;
                Interval::new(value, if grew(id) { f64::INFINITY } else { value })
            };
            let is_fixed = |expr| Interval::of(expr, &bounds).only().is_some();
            let acts_alike = model.events[event.index()].updates.iter().all(|update| {
                if !grew(update.variable) {
                    return is_fixed(&update.value);
                }
                model.variables[update.variable.index()].range.1 == Variable::UNLIMITED
                    && increments(update).is_some_and(|mut terms| terms.all(is_fixed))
            });
            let condition = &conditions[event.index()];
            let holds_in_every_lap = |work: &mut u64| {
                *work += 64;
                let laps = Cell(vec![Interval::new(0.0, f64::INFINITY)]);
                let in_lap = condition.substitute(&mut |leaf| {
                    let &Expr::Var(id) = leaf else { return None };
                    let gain = (self.marking[id.index()] - start[id.index()]) as f64;
                    Some(
                        Expr::Var(VarId(0)) * Expr::number(gain)
                            + Expr::number(marking[id.index()] as f64),
                    )
                });
                laps.range(&in_lap).is_true()
            };
            acts_alike
                && (Interval::of(condition, &bounds).is_true()
                    || holds_in_every_lap(&mut self.work))
                && self.net.fire(event, &mut marking).is_ok()
        })
    }

    fn report(&self, place: usize, fired: &[EventId]) -> Error {
        const SHOWN: usize = 8;
        let model = &self.net.model;
        let names = fired
            .iter()
            .take(SHOWN)
            .map(|id| format!("`{}`", model.events[id.index()].name));
        let more = if fired.len() > SHOWN {
            format!(" and {} more", fired.len() - SHOWN)
        } else {
            String::new()
        };
        let symptom = format!(
            "is unbounded: firing {}{more} adds to it, and can repeat for ever",
            Vec::from_iter(names).join(", ")
        );
        too_many_tokens(&model.variables[place].name, symptom)
    }
}
