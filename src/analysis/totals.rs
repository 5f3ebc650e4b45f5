//! The law of an accumulated reward: its tails and its moments.

use std::sync::Arc;

use super::accuracy::{Estimate, Finding, for_operands};
use super::check::Checker;
use super::ctmc::Ctmc;
use super::inquiry::{OfTotal, TotalInquiry};
use super::log::Log;
use super::over_time::tangible_chain;
use super::transient;
use crate::error::{Error, Result};
use crate::model::{Event, Expr, Interval, Measure, Op, Query, Relation, Timing};
use crate::options::{Options, check_time};
use crate::solve::ROUNDING;
use crate::solve::transient::{Exceedance, TailChance};

pub(super) fn answer(
    ctmc: &mut Ctmc,
    inquiry: &TotalInquiry,
    options: &Options,
    log: &mut Log,
) -> Result<Vec<Finding>> {
    ctmc.require_markovian()?;
    inquiry
        .times
        .iter()
        .try_for_each(|&it| check_time(it).map(drop))?;
    if inquiry
        .reward
        .expr
        .has_query(&|it| matches!(it, Query::Throughput(_)))
    {
        let message = "of a count of firings, only the mean can be solved";
        return Err(Error::input(message).with_help("`simulate` gives its spread too"));
    }
    log.solves(ctmc.size(ctmc.all()));
    let estimates = match &inquiry.wanted {
        OfTotal::Tails(relation, bounds) => tails(ctmc, inquiry, *relation, bounds, options, log),
        OfTotal::Moment(power) => moment(ctmc, inquiry, *power, options, log),
    }?;
    let finding = |((name, time), estimate): ((&str, _), _)| {
        Finding::of_estimate(name, estimate, &ctmc.model, options).at(time)
    };
    Ok(inquiry.results().zip(estimates).map(finding).collect())
}

fn tails(
    ctmc: &mut Ctmc,
    TotalInquiry { reward, times, .. }: &TotalInquiry,
    relation: Relation,
    bounds: &[f64],
    options: &Options,
    log: &mut Log,
) -> Result<Vec<Estimate>> {
    let reward = Checker::new(ctmc, options, log).resolve(&reward.expr)?;
    ctmc.forget_solutions();
    ctmc.afford(ctmc.all(), 5)?;
    let subchain = ctmc.subchain(ctmc.all(), options)?;
    let with_bounds = |&time: &f64| bounds.iter().map(move |&bound| (time, bound));
    let (chances, solver, products) = Exceedance {
        chain: tangible_chain(ctmc, &subchain)?.into(),
        start: ctmc.start_in(&subchain.layout)?,
        rates: ctmc.tabulate(&subchain.layout, &reward)?,
        bounds: times.iter().flat_map(with_bounds).collect(),
        is_above: matches!(relation, Relation::Above | Relation::AtLeast),
        bound_is_above: matches!(relation, Relation::AtLeast | Relation::Below),
        options,
    }
    .chances()?;
    log.record(options, solver, products, options.tolerance, &[]);
    let estimate = |TailChance {
                        value,
                        cut_off,
                        rounding,
                    }| {
        let Some(rounding) = rounding else {
            return Estimate::non_negative(value, cut_off);
        };
        // Rounding errors of both signs add up to far less than their bound.
        let believed = if rounding > options.tolerance / 2.0 {
            rounding / 100.0
        } else {
            rounding
        };
        match rounding {
            0.0 => Estimate::exact(value),
            _ => Estimate::bounded(
                value,
                cut_off + believed * value,
                cut_off + rounding * value,
            ),
        }
    };
    Ok(chances.into_iter().map(estimate).collect())
}

/// The generator with the reward above its diagonal, as a model. Marks arrive at a constant pace,
/// and count with a chance in proportion to the reward. So the chance that exactly `power` marks have
/// arrived, and all have counted, is a known multiple of the moment.
fn moment(
    ctmc: &mut Ctmc,
    TotalInquiry { reward, times, .. }: &TotalInquiry,
    power: u32,
    options: &Options,
    log: &mut Log,
) -> Result<Vec<Estimate>> {
    let mut model = crate::model::Model::clone(&ctmc.model);
    let rate = model.bind(&reward.expr);
    model.as_guard(&ctmc.enabling, &rate, "the spread of an `accumulated`")?;
    let (rate, ranges) = (
        model.localise(&ctmc.enabling, &rate),
        ctmc.reachable.ranges(),
    );
    let range = Interval::of(&rate, &|id| {
        Interval::new(ranges[id.index()].0 as f64, ranges[id.index()].1 as f64)
    });
    let ceiling = match 2.0 * range.reach(0.0) {
        ceiling if ceiling.is_finite() => ceiling,
        _ => {
            2.0 * ctmc
                .signed_function(&Expr::apply(Op::Abs, [rate.clone()]))?
                .ceiling()
        }
    };
    let horizon = times.iter().copied().fold(0.0, f64::max);
    if ceiling == 0.0 || horizon == 0.0 {
        return Ok(vec![Estimate::exact(0.0); times.len()]);
    }
    let (pace, last) = (f64::from(power) / horizon, i64::from(power));
    let marks = model.add_variable("(marks)".into(), 0, last + 1);
    let sign = model.add_variable("(sign)".into(), 0, 1);
    let [count, is_negative] = [marks, sign].map(Expr::Var);
    let below = |most: i64| Expr::apply(Op::Lt, [count.clone(), Expr::number(most as f64)]);
    let positive_part = |it: Expr| Expr::apply(Op::Max, [it, Expr::ZERO]);
    let size = below(last).choose(Expr::apply(Op::Abs, [rate.clone()]), Expr::ZERO);
    let counts = (marks, count.clone() + Expr::ONE);
    let is_lost = vec![(marks, Expr::number((last + 1) as f64)), (sign, Expr::ZERO)];
    let flips = vec![counts.clone(), (sign, Expr::ONE - is_negative.clone())];
    for (guard, updates, share) in [
        (below(last), vec![counts], positive_part(rate.clone())),
        (below(last), flips, positive_part(-rate)),
        (below(last + 1), is_lost, Expr::number(ceiling) - size),
    ] {
        let rate = share * Expr::number(pace / ceiling);
        let name = format!("(mark {})", model.events.len());
        (model.events).push(Event::new(
            name,
            guard,
            updates,
            Timing::Exponential { rate },
        ));
    }

    let signed = [Measure {
        name: reward.name.clone(),
        expr: count.equals(last) * is_negative.choose(-Expr::ONE, Expr::ONE),
    }];
    let options = &Options {
        absolute: None,
        ..for_operands(options, 0.9 * options.tolerance)
    };
    let marked = &mut Ctmc::explore(Arc::new(model), None, options)?;
    let measures = Checker::new(marked, options, log).resolve_measures(&signed);
    let findings = transient::at_times(marked, &measures, times, options, log)?;
    let factorial: f64 = (1..=power).map(f64::from).product();
    let scaled = |(finding, time): (&Finding, &f64)| {
        let factor = factorial * (pace * time).exp() * (ceiling / pace).powi(power as i32);
        Ok(finding.estimate()?.scaled(factor, 64.0 * ROUNDING, true))
    };
    findings.iter().zip(times).map(scaled).collect()
}
