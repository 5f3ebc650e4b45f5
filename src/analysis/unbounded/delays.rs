//! Delays in an unbounded net. Their drift is taken to be that of exponential
//! ones with the same mean, which is an estimate and no proof.

use super::drift::DriftOperator;
use crate::error::{Error, Result};
use crate::model::{Enabling, Expr, Model, Timing};
use crate::solve::regenerative::Delay;

pub(super) const ESTIMATED: &str =
    "what lies beyond the limits is estimated, from exponential delays of the same means";

pub(super) fn with_exponential_delays(model: &Model) -> Model {
    let mut markovian = model.clone();
    for event in &mut markovian.events {
        let value = |it: &Expr| model.bind(it).constant().unwrap_or(1.0);
        let mean = match &event.timing {
            Timing::Delayed { least, most } => (least.clone() + most.clone()) / Expr::number(2.0),
            Timing::General(laws) => {
                Expr::number(Delay(laws.iter().map(|it| it.law(value)).collect()).mean())
            }
            _ => continue,
        };
        event.timing = Timing::Exponential {
            rate: Expr::ONE / mean,
        };
    }
    markovian
}

/// Fails unless each delay, once begun, ends after a mean time that does not depend on the
/// marking. Otherwise its mean says little about how often it fires.
pub(super) fn require_steady_pace(model: &Model, generator: &DriftOperator) -> Result<()> {
    let enabling = Enabling::new(model);
    for (id, event) in model.event_ids().zip(&model.events) {
        if !event.is_delayed() {
            continue;
        }
        let varies = event.timing.exprs().any(|it| !it.variables().is_empty());
        if varies || generator.may_disable(id, enabling.concession(id))? {
            let open = generator.region.open();
            let place = open
                .first()
                .map_or("", |id| &model.variables[id.index()].name);
            return Err(Error::unbounded(format!(
                "the place `{place}` is unbounded, and the delay of `{}` may vary or be cut short, so nothing bounds how it grows",
                event.name
            ))
            .with_help("give the place a `capacity`, or use `simulate`"));
        }
    }
    Ok(())
}
