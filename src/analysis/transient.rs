//! Values at a time, and accumulated up to it.

use super::accuracy::Finding;
use super::ctmc::Ctmc;
use super::log::Log;
use super::over_time;
use super::rewards::{ExpectedRewards, Occupancy, ResolvedMeasure, RewardRate};
use crate::error::Result;
use crate::model::Expectation;
use crate::options::Options;

/// Each measure at each of `times`, times first.
pub(super) fn at_times(
    ctmc: &mut Ctmc,
    measures: &[ResolvedMeasure],
    times: &[f64],
    options: &Options,
    log: &mut Log,
) -> Result<Vec<Finding>> {
    ctmc.require_markovian()?;
    let all = ctmc.all();
    ctmc.afford_shares(all, 2)?;
    let mut rewards = ExpectedRewards::default();
    let mut expected = |expectation: &Expectation| {
        let occupancy = if expectation.accumulated {
            Occupancy::Cumulative
        } else {
            Occupancy::Instant
        };
        let rate = RewardRate::State(ctmc.reward_rate(&expectation.reward));
        rewards.add(ctmc, occupancy, rate)
    };
    let targets: Vec<_> = measures
        .iter()
        .map(|measure| measure.target(&mut expected))
        .collect();
    over_time::evaluate(ctmc, all, &rewards, &targets, times, options, log)
}
