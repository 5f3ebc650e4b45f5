//! Shows that a closed chain has no hidden slow mode, where plain sweeps mix it well. It costs less
//! than a disturbance.
//!
//! All probability is put into a typical state, and swept. A set of states that hardly
//! communicates with that one then receives next to nothing. So if every state soon has a fair
//! share of its final probability, there is no such set (a minorisation condition, as in Doeblin's
//! theorem). The swept vector is the start of the solve proper.

use std::ops::Range;

use super::iterate::Iterate;
use super::mixed::{Mixed, in_either};
use super::outline::{self, LogRatios};
use super::policy;
use super::progress::Progress;
use super::resumption::Phase;
use crate::chain::Generator;
use crate::error::Result;

/// Where the probability of the one state got to.
pub(super) struct Probe {
    reached: Outline,
    /// The share of `reached` that it is known to have brought: all, unless it was resumed.
    share: f64,
    sweeps: u64,
}

/// A probe on its way.
pub(super) struct Spreading {
    /// That of the rough solution, and the sweeps that this took.
    outline: Outline,
    rough: u64,
    sweeps: u64,
}

impl Spreading {
    /// Replaces `x`, a solution that took `rough` sweeps, by the start of a probe.
    pub fn new(x: &mut Mixed, rough: u64, progress: &Progress) -> Self {
        let outline = Outline::of(x, !progress.may_save());
        x.put_at(typical_state(x));
        let sweeps = 0;
        Self {
            outline,
            rough,
            sweeps,
        }
    }

    /// From what [`Phase::Probing`] holds.
    pub fn resume(record: &[u8], rough: u64, sweeps: u64) -> Self {
        let outline = Outline::Own(bytemuck::pod_collect_to_vec(record));
        Self {
            outline,
            rough,
            sweeps,
        }
    }
}

impl Probe {
    /// Sweeps `x` on from `spreading`. `None` if it stays far below the rough solution somewhere.
    pub fn spread(
        x: &mut Mixed,
        spreading: Spreading,
        progress: &mut Progress,
    ) -> Result<Option<Self>> {
        let Spreading {
            outline,
            rough,
            mut sweeps,
        } = spreading;
        let most = policy::longest_probe(rough);
        let (mut unreached, mut lacks) = (x.chain.all_states(), Vec::new());
        while sweeps < most && may_end_in_time(&lacks, most - sweeps) {
            for _ in 0..policy::PROBE_SWEEPS {
                x.sweep(policy::DAMPING);
                progress.advance(1, f64::INFINITY)?;
            }
            sweeps += policy::PROBE_SWEEPS;
            x.normalise();
            let lack = outline.log_ratios(x).greatest + policy::FAIR_SHARE.ln();
            if lack <= 0.0 {
                drop(outline);
                return Ok(Some(Self {
                    reached: Outline::of(x, !progress.may_save()),
                    share: 1.0,
                    sweeps,
                }));
            }
            // While the front still advances, what the states beyond it lack shows no pace.
            let earlier = std::mem::replace(&mut unreached, x.count_negligible());
            if unreached < earlier {
                lacks.clear();
            }
            lacks.push(lack);
            let record = outline.record();
            progress.offer(x, |_| (Phase::Probing { rough, sweeps }, record))?;
        }
        // Where the probe is slow, what it has reached is the worst of starts.
        x.spread_evenly();
        Ok(None)
    }

    /// From what [`Self::phase`] gave for `x`.
    pub fn resume(x: &mut Mixed, share: f64, sweeps: u64) -> Self {
        let reached = Outline::of(x, false);
        Self {
            reached,
            share,
            sweeps,
        }
    }

    pub fn phase(&self, x: &Mixed) -> Phase {
        let (share, sweeps) = (self.share_of(x), self.sweeps);
        Phase::Probed { share, sweeps }
    }

    /// The least share of `x` that a state got.
    fn share_of(&self, x: &Mixed) -> f64 {
        self.share * self.reached.log_ratios(x).least.exp()
    }

    /// The least that a set of states would grow by in a sweep, relative to `x`, if it still had
    /// far too little. `None` if the probe did not bring every state a fair share of `x`.
    pub fn least_growth(&self, x: &Mixed) -> Option<f64> {
        let share = self.share_of(x);
        (share >= policy::LEAST_SHARE).then_some(share / self.sweeps as f64)
    }
}

/// The state that one of the moves under `x` starts from, if this rank holds it.
///
/// A start on the pass between two wells would fill them both. Few of all moves cross a pass, so a
/// draw among the moves avoids it. The likeliest state may be just that, if it is seldom left.
fn typical_state(x: &Mixed) -> Option<usize> {
    let (outflow, ranks) = (x.outflow(), x.system.ranks);
    let of_ranks = ranks.of_each(outflow(0..x.states()));
    let mut before = policy::TYPICAL_MOVE * of_ranks.iter().sum::<f64>();
    let rank = locate(of_ranks.len(), &mut before, |it| of_ranks[it].iter().sum());
    (rank == ranks.rank()).then(|| locate(x.states(), &mut before, outflow))
}

/// The first of `count` items at which their `sum` passes `before`, which is left as the rest.
fn locate(count: usize, before: &mut f64, sum: impl Fn(Range<usize>) -> f64) -> usize {
    let (mut first, mut end) = (0, count);
    while end - first > 1 {
        let middle = first.midpoint(end);
        match sum(first..middle) {
            part if part <= *before => (first, *before) = (middle, *before - part),
            _ => end = middle,
        }
    }
    first
}

/// The share of the moves under `x` that start from `state`, which one rank holds.
pub(super) fn share_of_moves(chain: &dyn Generator, x: &[f64], state: Option<usize>) -> f64 {
    let outflow = chain.outflow(x);
    let own = state.map_or(0..0, |state| state..state + 1);
    let mut flows = [own, 0..x.len()].map(outflow);
    chain.ranks().add_up(&mut flows);
    flows[0] / flows[1]
}

/// Whether the logarithm of what the poorest state lacks would reach zero within `sweeps` more.
/// Once that state is reached, it falls ever more slowly.
fn may_end_in_time(lacks: &[f64], sweeps: u64) -> bool {
    let [.., first, second, last] = lacks[..] else {
        return true;
    };
    let pace = (first - last) / (2 * policy::PROBE_SWEEPS) as f64;
    let is_slowing = 0.0 < first - second && second - last <= first - second;
    !is_slowing || last <= pace * sweeps as f64
}

/// The [`outline`] of an earlier iterate.
enum Outline {
    Own(Vec<u16>),
    /// In the memory that single precision leaves spare. A checkpoint would overwrite that.
    Lodged,
}

impl Outline {
    fn of(x: &mut Mixed, may_lodge: bool) -> Self {
        if may_lodge && x.lodge_outline() {
            return Self::Lodged;
        }
        let mut sizes = vec![0; outline::len(x.states())];
        in_either!(x, |x| outline::record(&mut sizes, x));
        Self::Own(sizes)
    }

    /// What a checkpoint holds of it.
    fn record(&self) -> &[u8] {
        match self {
            Self::Own(sizes) => bytemuck::cast_slice(sizes),
            Self::Lodged => &[],
        }
    }

    /// Those of the earlier iterate over `x`, on all ranks.
    fn log_ratios(&self, x: &Mixed) -> LogRatios {
        let own = match self {
            Self::Own(sizes) => in_either!(x, |x| outline::log_ratios(sizes, x)),
            Self::Lodged => x.lodged_log_ratios(),
        };
        LogRatios {
            least: -x.system.ranks.greatest(-own.least),
            greatest: x.system.ranks.greatest(own.greatest),
        }
    }
}
