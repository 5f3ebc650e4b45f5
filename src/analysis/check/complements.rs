//! A difference of a constant and CSL values is computed as one value, so that it loses no digits:
//! `1 − p` as the chance of the opposite, and a sum of expected rewards as that of one reward.

use crate::model::{Csl, Expr, LinearForm, MOST_FACTORS, Op, Query};

/// `expr`, with each such sum in its arithmetic written as one value.
pub(in crate::analysis) fn without_complements(expr: &Expr) -> Expr {
    let Expr::Apply(op, operands) = expr else {
        return expr.clone();
    };
    let rebuilt = Expr::apply(*op, operands.iter().map(without_complements));
    match op {
        Op::Sum => as_one_value(&rebuilt).unwrap_or(rebuilt),
        _ => rebuilt,
    }
}

/// The formula that `leaf` is the value of.
pub(in crate::analysis) fn csl_of(leaf: &Expr) -> Option<&Csl> {
    match leaf {
        Expr::Query(query) if let Query::Value(csl) = &**query => Some(csl),
        _ => None,
    }
}

fn as_one_value(sum: &Expr) -> Option<Expr> {
    let LinearForm { rest, terms } = LinearForm::of(sum, &|leaf| csl_of(leaf).is_some())?;
    let is_number =
        |expr: &Expr| !expr.any_leaf(&mut |leaf| matches!(leaf, Expr::Var(_) | Expr::Query(_)));
    if terms.len() > MOST_FACTORS || !is_number(&rest) || !terms.iter().all(|it| is_number(&it.1)) {
        return None;
    }
    let value = |csl| Expr::query(Query::Value(csl));
    let first = csl_of(&terms.first()?.0)?;
    let constant_reward = match first {
        Csl::Probability(path) => {
            let is_complement = terms.len() == 1 && terms[0].1 == -rest.clone();
            let opposite = path.clone().negated().ok().filter(|_| is_complement)?;
            return Some(value(Csl::Probability(opposite)) * rest);
        }
        Csl::LongRun(_) | Csl::Instant(..) => rest,
        Csl::Cumulative(_, time) if time.constant()?.is_normal() => rest / time.clone(),
        Csl::Cumulative(..) | Csl::UntilReached(..) => return None,
    };
    let mut rewards = vec![constant_reward];
    for (unknown, factor) in &terms {
        match csl_of(unknown)? {
            own @ (Csl::LongRun(reward) | Csl::Instant(reward, _) | Csl::Cumulative(reward, _))
                if own.with_reward(Expr::ZERO) == first.with_reward(Expr::ZERO) =>
            {
                rewards.push(reward.clone() * factor.clone());
            }
            _ => return None,
        }
    }
    Some(value(first.with_reward(Expr::sum(rewards))))
}
