//! Faults of a model that count only in a reachable marking.

use super::reachable::Reachable;
use crate::error::{Error, Result};
use crate::model::{EventId, Expr, Interval, Model, Op};

impl Reachable {
    /// Fails if an event gives a variable a value that it cannot hold.
    pub(super) fn check_updates(&mut self) -> Result<()> {
        for event in self.net.model.event_ids() {
            let misfiring = self.satisfying(&self.net.misfires(event))?;
            if let Some(mut marking) = self.pick(misfiring) {
                self.net.fire(event, &mut marking)?;
            }
        }
        Ok(())
    }

    /// Fails if a rate or weight of `model` is negative or not finite, or an arc's weight is
    /// negative, where its event could fire.
    pub fn validate(&mut self, model: &Model) -> Result<()> {
        for id in model.event_ids() {
            self.check_arcs(model, id)?;
            self.check_intensity(model, id)?;
        }
        Ok(())
    }

    fn check_arcs(&mut self, model: &Model, id: EventId) -> Result<()> {
        for weight in &model.events[id.index()].varying_weights {
            let negative = Expr::apply(Op::Lt, [weight.clone(), Expr::ZERO]);
            let bad = self.satisfying(&Expr::all([negative, self.net.enabling.of(id)]))?;
            if let Some(marking) = self.pick(bad) {
                return Err(model.negative_arc(id, weight, &marking));
            }
        }
        Ok(())
    }

    fn check_intensity(&mut self, model: &Model, id: EventId) -> Result<()> {
        let event = &model.events[id.index()];
        let Some(intensity) = event.intensity().map(|intensity| model.bind(intensity)) else {
            return Ok(());
        };
        let at_least_zero = Expr::apply(Op::Le, [Expr::ZERO, intensity.clone()]);
        let finite = Expr::apply(Op::Lt, [intensity.clone(), Expr::number(f64::INFINITY)]);
        let valid = Expr::all([at_least_zero, finite]);
        // A rate that reads several levels would be evaluated for every marking of them.
        if Interval::proves(&valid, |id| model.variables[id.index()].range) {
            return Ok(());
        }
        let bad = self.satisfying(&Expr::all([
            !valid,
            event.guard.clone(),
            self.net.enabling.unopposed(id).clone(),
        ]))?;
        let Some(marking) = self.pick(bad) else {
            return Ok(());
        };
        let what = if event.priority() > 0 {
            "weight"
        } else {
            "rate"
        };
        let value = intensity.value(&marking);
        let marking = model.describe(&marking);
        Err(Error::input(format!(
            "the {what} of `{}` is {value} in the marking {marking}",
            event.name
        ))
        .with_help(format!("a {what} must be finite and not negative")))
    }
}
