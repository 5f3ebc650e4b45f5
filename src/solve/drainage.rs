//! Confirms that no well hides among the entries that are too small to watch.

use rayon::prelude::*;

use super::convergence::Monitor;
use super::fingerprint::Fingerprint;
use super::progress::Progress;
use super::{NEGLIGIBLE, System, classical, count_negligible, policy};
use crate::chain::Generator;
use crate::error::Result;

pub(super) enum Drainage {
    NothingNegligible,
    Drained,
    Kept,
}

/// Whether the negligible entries of the forward solution `x` truly are. A well behind a barrier
/// that is deeper than the range of a double receives nothing, and could stay empty unseen. So
/// these entries are raised into view, and sweeps must drain them again, which it does not do to a
/// well.
pub(super) fn drains(
    chain: &dyn Generator,
    system: &System,
    x: &mut [f64],
    progress: &mut Progress,
) -> Result<Drainage> {
    const SWEEPS: u64 = 11;
    const RAISED: f64 = 1e3 * NEGLIGIBLE;
    if count_negligible(x, system.ranks) == 0 {
        return Ok(Drainage::NothingNegligible);
    }
    let mut print = Fingerprint::in_blocks(x, system.ranks);
    let before = print.clone();
    x.par_iter_mut()
        .filter(|value| **value < NEGLIGIBLE)
        .for_each(|value| *value = RAISED);
    let mut monitor = Monitor::new(Vec::new(), 0.0, policy::CAUTION);
    let relax = system.relax(policy::DAMPING);
    loop {
        classical::relax(chain, system.direction, relax, system.source, SWEEPS, x);
        progress.advance(SWEEPS, f64::INFINITY)?;
        // A well that has been raised would pass for a part of the solution, so nothing is saved.
        progress.pass()?;
        monitor.observe(Vec::new(), print.update(x));
        if print.distance(&before) <= policy::DRAINED {
            system.normalise(x);
            return Ok(Drainage::Drained);
        }
        if monitor.has_stalled(policy::DRAINING) {
            return Ok(Drainage::Kept);
        }
    }
}
