//! Which solves the ranks share. Each does the others whole, for itself.

use kronmark_kronecker::Ranks;

use super::ctmc::Ctmc;
use super::log::Log;
use crate::error::{ErrorKind, Result};
use crate::options::Options;

/// What `solve` gives on all ranks together or, if it takes a method that cannot be spread, on each
/// alone.
pub(super) fn where_possible<T>(
    ctmc: &mut Ctmc,
    options: &Options,
    log: &mut Log,
    mut solve: impl FnMut(&mut Ctmc, &Ranks, &mut Log) -> Result<T>,
) -> Result<T> {
    let ranks = options.watch.ranks();
    if !ranks.are_several() || ctmc.is_storable(ctmc.all(), options) {
        return solve(ctmc, Ranks::alone(), log);
    }
    let obstacle = match options.obstacle_to_spreading() {
        Some(obstacle) => obstacle,
        None if ctmc.has_delays() => "the method for delays".to_owned(),
        None => match solve(ctmc, ranks, log) {
            Err(error) if error.is_unspreadable() => error.message().to_owned(),
            result => return result,
        },
    };
    let reason = format!("{obstacle} cannot be spread over ranks, so each solves the whole chain");
    log.note(reason.clone());
    solve(ctmc, Ranks::alone(), log).map_err(|error| match error.kind() {
        ErrorKind::Limit => error.with_help(reason),
        _ => error,
    })
}
