//! The expected rewards over time of a net whose delays are all fixed and never disabled.

use std::collections::BTreeSet;

use kronmark_kronecker::{Function, Operator, RewardSums, Vector};
use kronmark_mdd::Node;

use crate::analysis::accuracy::Estimate;
use crate::analysis::ctmc::{Ctmc, RewardRate};
use crate::analysis::derivatives::Slopes;
use crate::analysis::log::Log;
use crate::analysis::over_time::tangible_chain;
use crate::analysis::perturbation::Variation;
use crate::analysis::reward_solver::RewardSolver;
use crate::analysis::rewards::{ExpectedRewards, Occupancy};
use crate::chain::Sign;
use crate::error::{Error, Result};
use crate::model::Ticks;
use crate::options::{Options, Solver, check_time};
use crate::solve::regenerative::Timetabled;
use crate::solve::{ROUNDING, add_scaled};

pub(in crate::analysis) struct TimetableSolver(Vec<Vec<Estimate>>);

/// One delay: its moves, and what a firing earns in each state.
struct ScheduledFiring {
    moves: Operator,
    earnings: RewardSums,
}

/// A distribution, and what has been earned on the way to it.
type Fired = (Vector, Vec<f64>);

struct Schedule<'a> {
    course: Timetabled<'a>,
    firings: Vec<ScheduledFiring>,
    sums: RewardSums,
    has_tie_rules: bool,
}

impl TimetableSolver {
    pub fn new(
        ctmc: &mut Ctmc,
        set: Node,
        rewards: &ExpectedRewards,
        times: &[f64],
        options: &Options,
        log: &mut Log,
    ) -> Result<Self> {
        /// Each takes at least some products.
        const MOST_TICKS: f64 = 1e7;
        times.iter().try_for_each(|&it| check_time(it).map(drop))?;
        let (delays, mut slots) = (ctmc.timetable()?, vec![Vec::new(); times.len()]);
        let periods = Vec::from_iter(delays.iter().filter_map(|&it| ctmc.model.period(it)));
        let horizon = times.iter().copied().fold(0.0, f64::max);
        if periods.iter().any(|period| horizon / period > MOST_TICKS) {
            return Err(Error::limit(format!(
                "a period ends over {MOST_TICKS:e} times until time {horizon}"
            )));
        }
        if rewards.list.is_empty() {
            return Ok(Self(slots));
        }
        ctmc.afford(set, 12)?;
        let subchain = ctmc.subchain(set, options)?;
        let (layout, mut firings) = (subchain.layout.clone(), Vec::new());
        for &delay in &delays {
            let (moves, mut earnings) = (ctmc.rates_of(&[delay])?, Vec::new());
            for reward in &rewards.list {
                earnings.push(match &reward.rate {
                    RewardRate::OnEntry(value) => {
                        moves.before(&ctmc.function(value, Sign::NonNegative)?.unwrap_or_default())
                    }
                    RewardRate::Firings(event, _) if *event == delay => reward.function.clone(),
                    _ => Function::default(),
                });
            }
            firings.push(ScheduledFiring {
                moves: Operator::new(&layout, &moves, &Function::default()),
                earnings: RewardSums::new(&layout, &earnings),
            });
        }
        let of_time = rewards.list.iter().map(|it| match it.rate {
            RewardRate::Firings(..) => Function::default(),
            _ => it.function.clone(),
        });
        let sums = RewardSums::new(&layout, &Vec::from_iter(of_time));
        let (start, may_store) = (ctmc.start_in(&layout)?, ctmc.is_storable(set, options));
        let has_tie_rules = !ctmc.model.tie_rules.is_empty();
        let chains = Box::new(|| tangible_chain(ctmc, &subchain));
        let (course, visits) = Timetabled::new(chains, start, may_store, options)?;
        let mut earned = sums.read(&visits);
        let mut schedule = Schedule {
            course,
            firings,
            sums,
            has_tie_rules,
        };

        let (mut order, mut ticks, mut now) = (
            Vec::from_iter(0..times.len()),
            Ticks::new(&periods).peekable(),
            0.0,
        );
        order.sort_by(|&a, &b| times[a].total_cmp(&times[b]));
        let mut count = 0;
        for at in order {
            loop {
                let tick = ticks.next_if(|it| it.0 <= times[at] * (1.0 + Ticks::SAME_MOMENT));
                let moment = tick.as_ref().map_or(times[at], |it| it.0);
                if moment > now * (1.0 + Ticks::SAME_MOMENT) {
                    let spent = schedule
                        .course
                        .wait(moment - std::mem::replace(&mut now, moment))?;
                    add_scaled(&mut earned, 1.0, &schedule.sums.read(&spent));
                }
                let Some((_, due)) = tick else { break };
                let (after, more) = schedule.fire_together(&due)?;
                schedule.course.x = after;
                add_scaled(&mut earned, 1.0, &more);
                count += 1;
                options.watch.step("solving", count, Some(now / horizon))?;
            }
            let (present, error) = (
                schedule.sums.read(&schedule.course.with_visits()?),
                schedule.course.rounding + 1e5 * ROUNDING,
            );
            let estimate = |slot: usize| {
                let is_total = rewards.list[slot].occupancy == Occupancy::Cumulative;
                let value = if is_total {
                    earned[slot]
                } else {
                    present[slot]
                };
                // Nothing is subtracted, so only what cannot happen by then is 0.
                if value == 0.0 && times[at] < f64::MIN_POSITIVE {
                    Estimate::exact(0.0)
                } else {
                    Estimate::non_negative(value, error * value)
                }
            };
            slots[at] = (0..rewards.list.len()).map(estimate).collect();
        }
        log.record(
            options,
            Solver::Uniformization,
            count,
            schedule.course.rounding,
            &[],
        );
        Ok(Self(slots))
    }
}

impl Schedule<'_> {
    fn fire(&self, delay: usize, (x, earned): &Fired) -> Result<Fired> {
        let ScheduledFiring { moves, earnings } = &self.firings[delay];
        let ([after, visits], mut earned) = (self.course.fired(moves, x)?, earned.clone());
        add_scaled(&mut earned, 1.0, &earnings.read(x));
        add_scaled(&mut earned, 1.0, &self.sums.read(&visits));
        Ok((after, earned))
    }

    /// Delays that end together fire in random order, which seldom matters.
    fn fire_together(&self, due: &[usize]) -> Result<Fired> {
        const MOST_SHUFFLED: usize = 6;
        let before = || {
            (
                Vector::copied(&self.course.x),
                vec![0.0; self.sums.functions()],
            )
        };
        let forward = due
            .iter()
            .try_fold(before(), |it, &delay| self.fire(delay, &it))?;
        if due.len() == 1 {
            return Ok(forward);
        }
        if due.len() <= 3 && !self.has_tie_rules {
            return self.in_random_order(due, before());
        }
        let backward = due
            .iter()
            .rev()
            .try_fold(before(), |it, &delay| self.fire(delay, &it))?;
        let entries = |it: &Fired| [&*it.0, &it.1].concat();
        if entries(&forward)
            .iter()
            .zip(entries(&backward))
            .all(|(a, b)| (a - b).abs() <= 1e-12 * b)
        {
            return Ok(forward);
        }
        if due.len() <= MOST_SHUFFLED && !self.has_tie_rules {
            return self.in_random_order(due, before());
        }
        let message = format!(
            "{} delays end together, and their order matters, so they cannot be solved over time",
            due.len()
        );
        Err(Error::input(message).with_help("`simulate --time` handles them"))
    }

    fn in_random_order(&self, due: &[usize], before: Fired) -> Result<Fired> {
        let mut mean = (Vector::zeros(before.0.len()), vec![0.0; before.1.len()]);
        for at in 0..due.len() {
            let rest = [&due[..at], &due[at + 1..]].concat();
            let (x, earned) = self.in_random_order(&rest, self.fire(due[at], &before)?)?;
            add_scaled(&mut mean.0, (due.len() as f64).recip(), &x);
            add_scaled(&mut mean.1, (due.len() as f64).recip(), &earned);
        }
        Ok(if due.is_empty() { before } else { mean })
    }
}

impl RewardSolver for TimetableSolver {
    fn estimate(&mut self, _: f64, _: &mut Log) -> Result<Vec<Vec<Estimate>>> {
        Ok(self.0.clone())
    }

    fn variations(&mut self, log: &mut Log) -> Result<Vec<Variation>> {
        log.note("a net with fixed delays has no derivatives over time".into());
        Ok(Vec::new())
    }

    fn slopes(&mut self, _: f64, _: &BTreeSet<usize>, _: &mut Log) -> Result<Vec<Slopes>> {
        let none = |slots: &Vec<Estimate>| Slopes {
            derivatives: vec![Vec::new(); slots.len()],
            slots: slots.clone(),
        };
        Ok(self.0.iter().map(none).collect())
    }
}
