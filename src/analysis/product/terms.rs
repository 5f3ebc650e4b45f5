//! A reward of the whole model as a sum of terms that are never negative, less another such sum.

use std::collections::BTreeMap;

use crate::analysis::rewards::gains_and_losses;
use crate::model::{Expr, Interval, Model, Op, Query, Reward};
use crate::reduce::IndependentParts;

#[derive(Clone)]
pub(super) enum Summand {
    /// A reward of one part, in the terms of that.
    Local(usize, Expr),
    /// A function of the markings of several parts.
    Joint(Expr),
}

/// The gains and the losses. `None` if a firing earns by the marking of another part, or by an
/// amount of unknown sign.
///
/// A sum with both signs keeps its digits only if it is formed in each marking. That is given up
/// where `prefers_local`.
pub(super) fn summands(
    model: &Model,
    parts: &IndependentParts,
    reward: &Reward,
    prefers_local: bool,
) -> Option<[Vec<Summand>; 2]> {
    let side_of = |amount: &Expr| match model.range_of(amount) {
        Interval { low: 0.0.., .. } => Some(0),
        Interval { high: ..=0.0, .. } => Some(1),
        _ => None,
    };
    let (mut local, mut sides) = (BTreeMap::<_, Vec<Expr>>::new(), [Vec::new(), Vec::new()]);
    let mut add = |side: usize, term: Expr| {
        let size = if side == 0 { term } else { -term };
        match parts.home_of(&size) {
            _ if size == Expr::ZERO => {}
            Some(part) => local
                .entry((side, part))
                .or_default()
                .push(parts.translate(&size)),
            None => sides[side].push(Summand::Joint(size)),
        }
    };
    for (event, impulse) in &reward.impulses {
        let earned = impulse.clone() * Expr::query(Query::Throughput(*event));
        parts.home_of(&earned)?;
        add(side_of(impulse)?, earned);
    }
    let terms = reward.rate.operands_of(Op::Sum);
    let signs: Option<Vec<_>> = terms.iter().map(side_of).collect();
    match signs.filter(|signs| prefers_local || signs.iter().all(|&it| it == signs[0])) {
        Some(signs) => signs
            .into_iter()
            .zip(terms)
            .for_each(|(side, term)| add(side, term.clone())),
        None => {
            let (gains, losses) = gains_and_losses(&reward.rate.without_residues());
            add(0, gains);
            add(1, -losses);
        }
    }
    for ((side, part), terms) in local {
        sides[side].push(Summand::Local(part, Expr::sum(terms)));
    }
    Some(sides)
}
