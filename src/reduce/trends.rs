//! The variables and conditions that move in one direction only.

use crate::model::{Expr, Interval, Model, Op};

/// The ways in which a value can change along a path.
#[derive(Clone, Copy, Default)]
pub(super) struct Trend {
    pub rises: bool,
    pub falls: bool,
}

impl Trend {
    const ANY: Self = Self {
        rises: true,
        falls: true,
    };

    fn and(self, other: Self) -> Self {
        Self {
            rises: self.rises || other.rises,
            falls: self.falls || other.falls,
        }
    }

    fn reversed(self) -> Self {
        Self {
            rises: self.falls,
            falls: self.rises,
        }
    }
}

/// That of each variable.
pub(super) fn trends(model: &Model) -> Vec<Trend> {
    let mut trends = vec![Trend::default(); model.variables.len()];
    for update in model.events.iter().flat_map(|event| &event.updates) {
        let (least, most) = model.variables[update.variable.index()].range;
        let own = match (update.increment(), update.value.constant()) {
            (Some(by), _) => Trend {
                rises: by > 0.0,
                falls: by < 0.0,
            },
            (_, Some(to)) => Trend {
                rises: to > least as f64,
                falls: to < most as f64,
            },
            _ if update
                .value
                .operands_of(Op::Max)
                .contains(&Expr::Var(update.variable)) =>
            {
                Trend {
                    rises: true,
                    falls: false,
                }
            }
            _ => Trend::ANY,
        };
        trends[update.variable.index()] = own.and(trends[update.variable.index()]);
    }
    trends
}

/// Gives a test of whether a condition is seen to hold for ever once it holds.
pub(crate) fn never_reverts(model: &Model) -> impl Fn(&Expr) -> bool {
    let trends = trends(model);
    move |condition| !trend(&model.bind(condition), model, &trends).falls
}

fn trend(expr: &Expr, model: &Model, of_variables: &[Trend]) -> Trend {
    let (op, operands) = match expr {
        Expr::Const(_) => return Trend::default(),
        Expr::Var(id) => return of_variables[id.index()],
        Expr::Apply(op, operands) => (op.regrouped(), &operands[..]),
        _ => return Trend::ANY,
    };
    let of = |operand: &Expr| trend(operand, model, of_variables);
    let together = || operands.iter().map(of).fold(Trend::default(), Trend::and);
    let range = |operand: &Expr| model.range_of(operand);
    let are_counts = || operands.iter().all(|it| range(it).low >= 0.0);
    match (op, operands) {
        (Op::Sum | Op::Min | Op::Max, _) => together(),
        (Op::And | Op::Or | Op::Product, _) if are_counts() => together(),
        (Op::Not, _) if are_counts() => together().reversed(),
        (Op::Neg, _) => together().reversed(),
        (Op::Lt | Op::Le, [small, large]) => of(small).reversed().and(of(large)),
        (Op::Eq | Op::Ne, [value, Expr::Const(end)] | [Expr::Const(end), value]) => {
            let Interval { low, high } = range(value);
            let of_equality = match end.0 {
                end if end >= high => of(value),
                end if end <= low => of(value).reversed(),
                _ => Trend::ANY,
            };
            if op == Op::Eq {
                of_equality
            } else {
                of_equality.reversed()
            }
        }
        _ => Trend::ANY,
    }
}
