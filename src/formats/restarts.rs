//! ORIS's rule for clocks: a delay runs on through another firing only if its transition stays
//! enabled once that firing has taken its inputs, and the firing does not reset it.
//!
//! In the model a firing is one step. So a firing that restarts `t` marks the place `t.restart`,
//! which disables `t` until an immediate transition has emptied it again.

use std::ops::Range;

use super::builder::Builder;
use super::net::{Arc, ArcKind, Transition};
use crate::error::Result;
use crate::model::{Event, Expr, Op, Timing, Update, VarId};

/// How one transition may restart the delays of others.
pub struct Interruption {
    /// A place for each token that it takes.
    pub inputs: Vec<VarId>,
    /// The names of those that it restarts in any case.
    pub resets: Vec<String>,
    pub span: Range<usize>,
}

/// There is one of the `interruptions` for each event.
pub fn restart_delays(builder: &mut Builder, interruptions: &[Interruption]) -> Result<()> {
    let events = builder.model.events.clone();
    for (own, delayed) in events.iter().enumerate().filter(|(_, it)| it.is_delayed()) {
        let span = &interruptions[own].span;
        let mut restarts = Vec::new();
        for (other, interruption) in interruptions.iter().enumerate().filter(|it| it.0 != own) {
            let charged = builder.lower().charge_for(&delayed.guard, 0);
            charged.map_err(|error| builder.source.locate(error, span))?;
            match interruption.restarts(&events[other], delayed) {
                never if never == Expr::ZERO => {}
                condition => restarts.push((other, condition)),
            }
        }
        if restarts.is_empty() {
            continue;
        }
        let place = add_restart(builder, &delayed.name, span)?;
        let guard = &mut builder.model.events[own].guard;
        *guard = Expr::all([
            guard.clone(),
            Expr::apply(Op::Lt, [Expr::Var(place), Expr::ONE]),
        ]);
        for (other, value) in restarts {
            let updates = &mut builder.model.events[other].updates;
            updates.push(Update {
                variable: place,
                value,
            });
        }
    }
    Ok(())
}

fn add_restart(builder: &mut Builder, delayed: &str, span: &Range<usize>) -> Result<VarId> {
    let name = format!("{delayed}.restart");
    let place = builder.place(name.clone(), 0, Some(1), span)?;
    let input = Arc {
        kind: ArcKind::Input,
        place,
        weight: Expr::ONE,
    };
    let before_all_others = Timing::Immediate {
        weight: Expr::ONE,
        priority: u32::MAX,
    };
    builder.transition(Transition::new(name, vec![input], before_all_others), span)?;
    Ok(place)
}

impl Interruption {
    /// The markings in which a firing of `fired` restarts a delay that would otherwise run on.
    fn restarts(&self, fired: &Event, delayed: &Event) -> Expr {
        let before = &delayed.guard;
        let after = fired.after(before);
        let between = before.substitute(&mut |leaf| {
            let taken = self.inputs.iter().filter(|&&it| *leaf == Expr::Var(it));
            Some(leaf.clone() - Expr::number(taken.count() as f64))
        });
        // Only a condition that the inputs change, and the rest of the firing changes again, can
        // fail in between and hold at both ends.
        let is_lasting = |it: &&Expr| {
            [before, &after]
                .iter()
                .any(|end| end.operands_of(Op::And).contains(it))
        };
        let passing = between
            .operands_of(Op::And)
            .iter()
            .filter(|it| !is_lasting(it));
        let is_interrupted = match self.resets.contains(&delayed.name) {
            true => Expr::ONE,
            false => !Expr::all(passing.cloned()),
        };
        Expr::all([before.clone(), after, is_interrupted])
    }
}
