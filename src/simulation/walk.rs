//! One random path through the markings, and the rewards earned on it.

use std::collections::BTreeSet;

use rand::RngExt;
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::IndexedRandom;
use rand_distr::{Gamma, StandardNormal};
use smallvec::SmallVec;

use super::net::{SimulatedDelay, SimulatedNet};
use super::sum_tree::SumTree;
use crate::error::{Error, Result};
use crate::laws::Law;
use crate::model::EventId;

/// This many firings in a row, with no time between them, are taken for a timeless trap.
const TRAP_FIRINGS: u64 = 10_000_000;
/// The last of those firings give the trap's transitions.
const TRAP_WITNESSES: u64 = 10_000;
const FIRINGS_BETWEEN_CHECKS: u64 = 1 << 16;
/// Ends of delays that are this many doubles apart are the same moment, as 0.1 + 0.2 and 0.3 are.
const SAME_MOMENT: u64 = 4;

/// What the paths of one batch share: their random numbers, and their count of firings.
pub(super) struct Dice<'a> {
    pub random: Xoshiro256PlusPlus,
    pub firings: u64,
    /// Is told the count now and then, and may call the work off.
    pub check: &'a (dyn Fn(u64) -> Result<()> + Sync),
}

/// The order of the fields is the order of firing.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Timer {
    /// The bits of a time, which sort as it does because it is not negative.
    due: u64,
    tie_break: u32,
    transition: usize,
    /// The bits of what rounding has left out of `due`, so that it cannot add up over many delays.
    residue: u64,
}

impl Timer {
    /// It sorts before every other that is due then.
    fn first_at(due: u64) -> Self {
        Self {
            due,
            tie_break: 0,
            transition: 0,
            residue: 0,
        }
    }
}

/// The present value of a reward term, and since when it has not been added to the earnings.
#[derive(Clone, Copy, Default)]
struct Meter {
    value: f64,
    since: f64,
}

/// What stands in for the timing of a transition. It makes no path possible that was not.
#[derive(Clone, Copy)]
pub(super) struct TimingOverride {
    /// For a rate or weight that is not 0.
    pub intensity: f64,
    /// A delay is drawn from this power of a uniform number, and so nearer to one end.
    pub haste: f64,
}

#[derive(Clone)]
pub(super) struct Walk<'a> {
    net: &'a SimulatedNet<'a>,
    marking: Vec<i64>,
    now: f64,
    /// What rounding has left out of the time of the last firing.
    residue: f64,
    /// One for each tier. A rate or weight that makes no sense is entered as NaN, so that it is an
    /// error only if priorities let its tier fire.
    sum_trees: Vec<SumTree>,
    timers: Vec<Option<Timer>>,
    /// When the last delay of each transition began, and its law.
    begun: Vec<Option<(f64, Law)>>,
    agenda: BTreeSet<Timer>,
    meters: Vec<Meter>,
    earned: Vec<f64>,
    /// Empty, unless the path goes at another pace than the net's own.
    paces: Vec<TimingOverride>,
    timeless_firings: u64,
    trapped: BTreeSet<&'a str>,
}

impl<'a> Walk<'a> {
    pub fn start(net: &'a SimulatedNet<'a>, dice: &mut Dice) -> Result<Self> {
        let mut walk = Self {
            net,
            marking: net.model.initial_marking(),
            now: 0.0,
            residue: 0.0,
            sum_trees: net
                .tiers
                .iter()
                .map(|tier| SumTree::new(tier.len()))
                .collect(),
            timers: vec![None; net.transitions.len()],
            begun: vec![None; net.transitions.len()],
            agenda: BTreeSet::new(),
            meters: vec![Meter::default(); net.terms.len()],
            earned: vec![0.0; net.rewards],
            paces: Vec::new(),
            timeless_firings: 0,
            trapped: BTreeSet::new(),
        };
        (0..net.transitions.len()).try_for_each(|transition| walk.reconsider(transition, dice))?;
        (0..net.terms.len()).for_each(|term| walk.read_meter(term));
        Ok(walk)
    }

    pub fn now(&self) -> f64 {
        self.now
    }

    /// Goes on with a pace for each transition, or with none at the net's own.
    pub fn set_paces(&mut self, paces: Vec<TimingOverride>, dice: &mut Dice) -> Result<()> {
        self.paces = paces;
        (0..self.net.transitions.len()).try_for_each(|transition| self.reconsider(transition, dice))
    }

    /// Goes on to `time`, and fires all that is due at that very moment too.
    pub fn advance(&mut self, time: f64, dice: &mut Dice) -> Result<()> {
        while self.step(time, dice)? {}
        self.rest_until(time);
        Ok(())
    }

    /// Lets time pass up to a limit before which [`Self::step`] has found nothing to fire.
    pub fn rest_until(&mut self, time: f64) {
        self.now = time;
    }

    /// Makes the next firing, unless it would come after `limit`.
    pub fn step(&mut self, limit: f64, dice: &mut Dice) -> Result<bool> {
        if self.settle_tie(dice)? || self.fire_immediate(dice)? {
            return Ok(true);
        }
        // Exponential delays have no memory, so one that is not used can be thrown away.
        let rate = self.total(0)?;
        let wait = if rate > 0.0 {
            -(1.0 - dice.random.random::<f64>()).ln() / rate
        } else {
            f64::INFINITY
        };
        let timer = self
            .agenda
            .first()
            .copied()
            .filter(|timer| f64::from_bits(timer.due) <= self.now + wait);
        let time = timer.map_or(self.now + wait, |timer| f64::from_bits(timer.due));
        // Times sort as their bits do, once -0 is 0.
        let limit = limit + 0.0;
        let slack = timer.map_or(0, |_| SAME_MOMENT);
        if time.to_bits() > limit.to_bits() + slack {
            return Ok(false);
        }
        self.residue =
            timer.map_or(0.0, |timer| f64::from_bits(timer.residue)) + (time - limit).max(0.0);
        let time = time.min(limit);
        if timer.is_none() || time > self.now {
            self.timeless_firings = 0;
        }
        self.now = time;
        match timer {
            Some(_) if self.settle_tie(dice)? => {}
            Some(Timer { transition, .. }) => self.fire_and_restart(transition, dice)?,
            None => self.fire(self.draw(0, dice), dice)?,
        }
        Ok(true)
    }

    fn fire_and_restart(&mut self, transition: usize, dice: &mut Dice) -> Result<()> {
        self.cancel_timer(transition);
        self.fire(transition, dice)?;
        self.reconsider(transition, dice)
    }

    /// If a delay with a tie rule has ended, fires one of those or an immediate transition: by
    /// priority, and then by weight.
    fn settle_tie(&mut self, dice: &mut Dice) -> Result<bool> {
        /// Delays of 0.1 and 0.2 in a row end together with one of 0.3.
        const ROUNDING: f64 = 16.0 * f64::EPSILON;
        let model = self.net.model;
        if model.tie_rules.is_empty() {
            return Ok(false);
        }
        let has_ended = |timer: &&Timer| f64::from_bits(timer.due) <= self.now * (1.0 + ROUNDING);
        let ended = self.agenda.iter().take_while(has_ended);
        let mut rivals = Vec::from_iter(ended.filter_map(|&Timer { transition, .. }| {
            let rule = model.tie_rules.get(&EventId(transition as u32))?;
            Some((transition, rule.priority, rule.weight.value(&self.marking)))
        }));
        if rivals.is_empty() {
            return Ok(false);
        }
        let immediate = (1..self.sum_trees.len()).flat_map(|tier| self.leaves(tier));
        let enabled = immediate.filter(|&(_, weight)| weight != 0.0);
        rivals.extend(enabled.map(|(at, weight)| (at, model.events[at].priority(), weight)));
        let highest = rivals.iter().map(|&(_, priority, _)| priority).max();
        rivals.retain(|&(_, priority, _)| Some(priority) == highest);
        let fired = match rivals[..] {
            [(only, ..)] => only,
            _ => {
                let drawn = rivals.choose_weighted(&mut dice.random, |&(.., weight)| weight);
                let fault = |_| self.fault(rivals[0].0, "is in a tie with impossible weights");
                drawn.map_err(fault)?.0
            }
        };
        self.fire_and_restart(fired, dice).map(|()| true)
    }

    /// What each reward has earned since time 0.
    pub fn earnings(&mut self) -> &[f64] {
        (0..self.meters.len()).for_each(|term| self.read_meter(term));
        &self.earned
    }

    /// What each reward has earned per time unit since `start`, when this was last called.
    pub fn take_averages(&mut self, start: f64) -> Vec<f64> {
        self.earnings();
        let duration = self.now - start;
        let average = |earned: &mut f64| std::mem::take(earned) / duration;
        self.earned.iter_mut().map(average).collect()
    }

    /// What each reward earns per time unit in this marking, without its firings.
    pub fn levels(&self) -> Vec<f64> {
        let mut levels = vec![0.0; self.net.rewards];
        for ((reward, _), meter) in self.net.terms.iter().zip(&self.meters) {
            levels[*reward] += meter.value;
        }
        levels
    }

    /// An unbiased estimate of what each reward earns per time unit at this moment.
    pub fn earning_rates(&self, dice: &mut Dice) -> Result<Vec<f64>> {
        let mut rates = self.levels();
        for (transition, rate) in self.leaves(0).filter(|&(_, rate)| rate > 0.0) {
            for (reward, impulse) in &self.net.transitions[transition].impulses {
                rates[*reward] += rate * impulse.value(&self.marking);
            }
        }
        // Immediate transitions fire in the wake of timed ones, so try one of those on a copy.
        let total = self.total(0)?;
        if self.net.counts_immediates && total > 0.0 {
            let mut trial = self.clone();
            trial.fire(self.draw(0, dice), dice)?;
            trial.earnings();
            trial.earned.fill(0.0);
            while trial.fire_immediate(dice)? {}
            rates
                .iter_mut()
                .zip(trial.earned)
                .for_each(|(rate, earned)| *rate += total * earned);
        }
        Ok(rates)
    }

    /// The enabled transition with the longest wait ahead, and that wait. A dead marking has none.
    pub fn slowest(&self) -> Option<(usize, f64)> {
        let exponential = self
            .leaves(0)
            .filter(|&(_, rate)| rate > 0.0)
            .map(|(at, rate)| (at, 1.0 / rate));
        let delayed = self
            .agenda
            .last()
            .map(|last| (last.transition, f64::from_bits(last.due) - self.now));
        exponential
            .chain(delayed)
            .max_by(|a, b| a.1.total_cmp(&b.1))
    }

    fn leaves(&self, tier: usize) -> impl Iterator<Item = (usize, f64)> {
        let transitions = self.net.tiers[tier].iter().enumerate();
        transitions.map(move |(leaf, &transition)| (transition, self.sum_trees[tier].weight(leaf)))
    }

    fn total(&self, tier: usize) -> Result<f64> {
        let total = self.sum_trees[tier].total();
        if total.is_finite() {
            return Ok(total);
        }
        // NaN is the greatest in this order.
        let (culprit, _) = self
            .leaves(tier)
            .max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()))
            .unwrap_or_default();
        let quantity = if tier == 0 { "rate" } else { "weight" };
        Err(self.fault(
            culprit,
            &format!("has a {quantity} that is negative or not finite"),
        ))
    }

    fn draw(&self, tier: usize, dice: &mut Dice) -> usize {
        self.net.tiers[tier][self.sum_trees[tier].draw(dice.random.random())]
    }

    fn fire_immediate(&mut self, dice: &mut Dice) -> Result<bool> {
        for tier in (1..self.sum_trees.len()).rev() {
            if self.total(tier)? > 0.0 {
                self.fire(self.draw(tier, dice), dice)?;
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn fire(&mut self, fired: usize, dice: &mut Dice) -> Result<()> {
        self.count_firing(fired, dice)?;
        let net = self.net;
        let transition = &net.transitions[fired];
        let mut weights = net.model.events[fired].varying_weights.iter();
        if let Some(weight) = weights.find(|weight| weight.value(&self.marking) < 0.0) {
            return Err(net
                .model
                .negative_arc(EventId(fired as u32), weight, &self.marking));
        }
        for (reward, impulse) in &transition.impulses {
            self.earned[*reward] += impulse.value(&self.marking);
        }
        let mut changes = SmallVec::<[(usize, i64); 8]>::new();
        for (variable, update) in &transition.updates {
            let value = update.value(&self.marking);
            let (whole, declared) = (value as i64, &net.model.variables[*variable]);
            if whole as f64 != value || whole < declared.range.0 || whole > declared.range.1 {
                let name = &declared.name;
                return Err(self.fault(
                    fired,
                    &format!("would set `{name}` to {value}, outside its range,"),
                ));
            }
            changes.push((*variable, whole));
        }
        for &(variable, value) in &changes {
            self.marking[variable] = value;
        }
        for &(variable, _) in &changes {
            let readers = &net.readers[variable];
            readers
                .transitions
                .iter()
                .try_for_each(|&reader| self.reconsider(reader, dice))?;
            readers.terms.iter().for_each(|&term| self.read_meter(term));
        }
        Ok(())
    }

    fn count_firing(&mut self, fired: usize, dice: &mut Dice) -> Result<()> {
        dice.firings += 1;
        if dice.firings.is_multiple_of(FIRINGS_BETWEEN_CHECKS) {
            (dice.check)(dice.firings)?;
        }
        self.timeless_firings += 1;
        if self.timeless_firings > TRAP_FIRINGS - TRAP_WITNESSES {
            self.trapped.insert(&self.net.model.events[fired].name);
        }
        if self.timeless_firings < TRAP_FIRINGS {
            return Ok(());
        }
        let names = Vec::from_iter(self.trapped.iter().copied()).join("`, `");
        Err(Error::input(format!(
            "a timeless trap: no time has passed in {TRAP_FIRINGS} immediate firings, lately of `{names}`"
        )))
    }

    /// Brings a transition's leaf or timer up to date with the marking.
    fn reconsider(&mut self, at: usize, dice: &mut Dice) -> Result<()> {
        let transition = &self.net.transitions[at];
        let enabled = transition.guard.holds(&self.marking);
        match &transition.clock {
            SimulatedDelay::Drawn {
                tier,
                leaf,
                intensity,
            } => {
                let weight = if enabled {
                    intensity.value(&self.marking)
                } else {
                    0.0
                };
                let weight = match self.paces.get(at) {
                    Some(pace) if weight > 0.0 => pace.intensity,
                    _ if weight >= 0.0 => weight,
                    _ => f64::NAN,
                };
                self.sum_trees[*tier].set(*leaf, weight);
            }
            SimulatedDelay::Delayed { .. } if !enabled => self.cancel_timer(at),
            SimulatedDelay::Delayed(family, parameters) if self.timers[at].is_none() => {
                let [a, b] = parameters.each_ref().map(|it| it.value(&self.marking));
                let law = family.law([a, b]);
                if law.fault().is_some() {
                    return Err(self.fault(at, &format!("has the impossible delay {a} to {b}")));
                }
                let delay = match self.paces.get(at) {
                    Some(pace) => {
                        law.exceeded_with(1.0 - dice.random.random::<f64>().powf(pace.haste))
                    }
                    None => draw_delay(&law, dice),
                };
                self.begun[at] = Some((self.now, law));
                self.set_timer(at, delay, dice);
            }
            SimulatedDelay::Delayed { .. } => {}
        }
        Ok(())
    }

    fn set_timer(&mut self, transition: usize, delay: f64, dice: &mut Dice) {
        let timer = Timer {
            tie_break: dice.random.random(),
            transition,
            ..self.moment_after(delay.min(f64::MAX / 4.0))
        };
        self.agenda.insert(timer);
        self.timers[transition] = Some(timer);
    }

    /// Draws anew what is left of each running delay, given its age, so that copies of a path part.
    pub fn redraw_delays(&mut self, dice: &mut Dice) {
        for Timer { transition, .. } in Vec::from_iter(self.agenda.iter().copied()) {
            let Some((begun, law)) = self.begun[transition].clone() else {
                continue;
            };
            let (age, share) = (self.now - begun, 1.0 - dice.random.random::<f64>());
            match law {
                // Only its place in a tie is left to chance.
                Law::Uniform { least, most } if least == most => {
                    let old = self.timers[transition].expect("it is on the agenda");
                    let timer = Timer {
                        tie_break: dice.random.random(),
                        ..old
                    };
                    if f64::from_bits(old.due) > self.now {
                        self.agenda.remove(&old);
                        self.agenda.insert(timer);
                        self.timers[transition] = Some(timer);
                    }
                }
                _ => {
                    let delay = match age {
                        0.0 => draw_delay(&law, dice),
                        _ => law.exceeded_with(share * law.survival(age)),
                    };
                    self.cancel_timer(transition);
                    self.set_timer(transition, delay - age, dice);
                }
            }
        }
    }

    pub fn has_running_delay(&self) -> bool {
        !self.agenda.is_empty()
    }

    pub fn marking(&self) -> &[i64] {
        &self.marking
    }

    /// A timer for the end of `delay`, at the very moment of another that is all but due then.
    fn moment_after(&self, delay: f64) -> Timer {
        let delay = (delay + self.residue).max(0.0);
        let due = self.now + delay;
        let (greater, less) = (self.now.max(delay), self.now.min(delay));
        let own = Timer {
            residue: (less - (due - greater)).to_bits(),
            ..Timer::first_at(due.to_bits())
        };
        let earliest = Timer::first_at(own.due.saturating_sub(SAME_MOMENT));
        let next = self.agenda.range(earliest..).next();
        *next
            .filter(|it| it.due <= own.due + SAME_MOMENT)
            .unwrap_or(&own)
    }

    fn cancel_timer(&mut self, transition: usize) {
        if let Some(timer) = self.timers[transition].take() {
            self.agenda.remove(&timer);
        }
    }

    fn read_meter(&mut self, term: usize) {
        let (reward, code) = &self.net.terms[term];
        let Meter { value, since } = self.meters[term];
        // A reward need not be finite in a marking where no time is spent.
        if self.now > since {
            self.earned[*reward] += value * (self.now - since);
        }
        self.meters[term] = Meter {
            value: code.value(&self.marking),
            since: self.now,
        };
    }

    fn fault(&self, transition: usize, fault: &str) -> Error {
        let model = self.net.model;
        let (name, marking) = (
            &model.events[transition].name,
            model.describe(&self.marking),
        );
        Error::input(format!("`{name}` {fault} in the marking {marking}"))
    }
}

fn draw_delay(law: &Law, dice: &mut Dice) -> f64 {
    match *law {
        Law::Uniform { least, most } => least + (most - least) * dice.random.random::<f64>(),
        Law::Weibull { .. } | Law::Expolynomial(_) => {
            law.exceeded_with(1.0 - dice.random.random::<f64>())
        }
        Law::Gamma { shape, scale } => dice
            .random
            .sample(Gamma::new(shape, scale).expect("it has no fault")),
        Law::Lognormal { mu, sigma } => {
            (mu + sigma * dice.random.sample::<f64, _>(StandardNormal)).exp()
        }
    }
}
