//! Paths from far-flung markings, which show what ordinary paths are too short to reach (the
//! overdispersed starts of Gelman and Rubin, 1992).
//!
//! A walk that ignores the rates drives some places up or down. From where it ends, the path goes
//! on at the true rates. Most such walks begin at the end of an ordinary path, and so stay in its
//! closed class. The others begin in the initial marking, and may find another class.

use rand::RngExt;

use super::estimate::BATCHES;
use super::net::{Code, SimulatedNet};
use super::rounds::Simulator;
use super::walk::{Dice, TimingOverride, Walk};
use crate::error::{ErrorKind, Result};
use crate::model::{VarId, Variable};

/// The firings of the longest walk, unless the net's size or its capacities call for more.
const LEAST_REACH: u64 = 2048;
/// The paths must be long enough to come back, so a walk takes no more than this share of the
/// budget.
const BUDGETS_PER_WALK: u64 = 32_768;
/// Walks that drive the same places have this many lengths, each half the last.
const LENGTHS: usize = 6;
/// A transition that drives a place the wanted way is this many times faster than the others.
const PUSH: f64 = 16.0;
/// One batch in so many also has a walk from the initial marking.
const FROM_THE_START: usize = 4;
/// A path that takes this many times the expected firings has run away, and is cut off.
const RUNAWAY: f64 = 64.0;

/// Each reward on one path from a far-flung marking.
pub(super) struct FarPath {
    /// The batch whose last path it has branched off, unless it began in the initial marking.
    pub continues: Option<usize>,
    /// Its average on the walk that ignores the rates.
    pub on_the_way: Vec<f64>,
    /// Its average in the window.
    pub settled: Vec<f64>,
}

pub(super) struct FarStarts<'a> {
    /// The places to drive, each with the slot that counts its tokens.
    pub places: &'a [(VarId, usize)],
    /// When the averages begin and end, counted from the far-flung marking.
    pub window: [f64; 2],
    /// The firings per time unit of an ordinary path.
    pub firing_rate: f64,
}

impl FarStarts<'_> {
    /// `ends` has the last path of each batch.
    pub fn follow(&self, ends: &[Walk], simulator: &mut Simulator) -> Result<Vec<FarPath>> {
        let net = simulator.net;
        let reach = self.reach(net).min(simulator.budget / BUDGETS_PER_WALK);
        // Batches drive a place up and down in pairs. Where places are few, each has several turns.
        let pairs = self.places.len().clamp(1, BATCHES / 2);
        let of_batch = |batch: usize, dice: &mut Dice| {
            let (pair, turn) = (batch / 2 % pairs, batch / 2 / pairs % LENGTHS);
            let driven: Vec<_> = self.places.iter().skip(pair).step_by(pairs).collect();
            let direction = if batch.is_multiple_of(2) { 1.0 } else { -1.0 };
            let paces = self.paces(net, &driven, direction, turn, dice);
            let mut starts = vec![(Some(batch), ends[batch].clone(), paces)];
            if batch.is_multiple_of(FROM_THE_START) {
                let paces = self.paces(net, &[], direction, turn, dice);
                starts.push((None, Walk::start(net, dice)?, paces));
            }
            let mut paths = Vec::new();
            for (continues, walk, paces) in starts {
                match self.path(continues, walk, paces, reach >> turn, dice) {
                    // Far enough out, a sound model's rates overflow.
                    Err(error) if error.kind() == ErrorKind::Input => {}
                    path => paths.push(path?),
                }
            }
            Ok(paths)
        };
        Ok(simulator
            .in_batches(of_batch)?
            .into_iter()
            .flatten()
            .collect())
    }

    /// Enough firings to fill or to empty any place that has a bound.
    fn reach(&self, net: &SimulatedNet) -> u64 {
        let extent = |(id, _): &(VarId, usize)| match &net.model.variables[id.index()] {
            Variable {
                initial,
                range: (_, Variable::UNLIMITED),
                ..
            } => initial.unsigned_abs(),
            Variable {
                range: (least, most),
                ..
            } => most.abs_diff(*least),
        };
        let widest = self.places.iter().map(extent).max().unwrap_or(0);
        LEAST_REACH
            .max(2 * widest)
            .max(16 * net.transitions.len() as u64)
    }

    fn paces(
        &self,
        net: &SimulatedNet,
        driven: &[&(VarId, usize)],
        direction: f64,
        turn: usize,
        dice: &mut Dice,
    ) -> Vec<TimingOverride> {
        // Delays keep their lengths. Later turns slow all else down, to give long ones a chance.
        let unit = self.firing_rate / 4f64.powi(turn as i32);
        let is_driven = |variable: usize| driven.iter().any(|(id, _)| id.index() == variable);
        let pace = |updates: &[(usize, Code)]| {
            let shifts = updates.iter().filter(|(variable, _)| is_driven(*variable));
            let shift: f64 = shifts
                .filter_map(|(variable, to)| to.shift_of(*variable))
                .sum();
            let factor = match direction * shift {
                0.0 => PUSH.powf(dice.random.random::<f64>() - 0.5),
                gain => PUSH.powf(gain.signum()),
            };
            TimingOverride {
                intensity: unit * factor,
                haste: factor.sqrt(),
            }
        };
        net.transitions
            .iter()
            .map(|it| &it.updates[..])
            .map(pace)
            .collect()
    }

    /// Takes `walk` some `firings` away at these `paces`, and lets it go.
    fn path(
        &self,
        continues: Option<usize>,
        mut walk: Walk,
        paces: Vec<TimingOverride>,
        firings: u64,
        dice: &mut Dice,
    ) -> Result<FarPath> {
        let (left, arrival) = (walk.now(), dice.firings + firings);
        walk.set_paces(paces, dice)?;
        while dice.firings < arrival && walk.step(f64::MAX, dice)? {}
        walk.set_paces(Vec::new(), dice)?;
        let released = walk.now();
        let on_the_way = walk.take_averages(left);

        let expected = self.firing_rate * self.window[1] + firings as f64;
        let cut_off = arrival + (RUNAWAY * expected) as u64;
        let mut settled = Vec::new();
        for end in self.window.map(|end| released + end) {
            let start = walk.now();
            while dice.firings < cut_off && walk.step(end, dice)? {}
            if dice.firings >= cut_off {
                settled = match walk.now() > start {
                    true => walk.take_averages(start),
                    false => walk.levels(),
                };
                break;
            }
            walk.rest_until(end);
            settled = walk.take_averages(start);
        }
        Ok(FarPath {
            continues,
            on_the_way,
            settled,
        })
    }
}
