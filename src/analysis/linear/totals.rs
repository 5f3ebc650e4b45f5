//! Expected total rewards from every marking, by a backward solve.

use kronmark_kronecker::Function;
use kronmark_mdd::Node;

use super::system::record;
use crate::analysis::ctmc::Ctmc;
use crate::analysis::log::Log;
use crate::analysis::value_vector::ValueVector;
use crate::error::Result;
use crate::options::Options;
use crate::solve::ROUNDING;

/// Gives each marking of `set` in `values` the expected total of `reward_rates` until the set is
/// left, within the tolerance. The rates have the relative error `given`, and none is negative.
pub(in crate::analysis) fn total_until_exit(
    ctmc: &mut Ctmc,
    set: Node,
    (reward_rates, given): (&[f64], f64),
    values: &mut ValueVector,
    options: &Options,
    log: &mut Log,
) -> Result<()> {
    if set == Node::EMPTY {
        return Ok(());
    }
    options.require_method(false)?;
    log.solves(ctmc.size(set));
    let subchain = ctmc.subchain(set, options)?;
    let mut equations = subchain.equations(false, &Function::default())?;
    let reward = values.restrict(reward_rates, &subchain.layout);
    let (totals, accuracy) = equations.totals(&reward, options.tolerance)?;
    // The rates are sums over the moves, as an inflow is.
    let given = given + ROUNDING * equations.kind.roundings as f64;
    let relative = (1.0 + accuracy.error) * (1.0 + given) - 1.0 + 2.0 * ROUNDING;
    values.assign(&subchain.layout, &totals, relative, accuracy.absolute);
    values.is_proved &= accuracy.bound == accuracy.error;
    record(&equations, accuracy.error, options, log);
    Ok(())
}
