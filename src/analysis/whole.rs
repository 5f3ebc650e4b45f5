//! The state space that is all reachable markings.

use kronmark_mdd::Node;

use super::accuracy::Finding;
use super::check::Checker;
use super::ctmc::Ctmc;
use super::inquiry::{Inquiry, Start};
use super::log::Log;
use super::state_space::StateSpace;
use super::{entries, passage, steady, totals, transient};
use crate::error::Result;
use crate::model::{Expr, Op};
use crate::options::Options;

impl StateSpace for Ctmc {
    fn ask(&mut self, inquiry: &Inquiry, options: &Options, log: &mut Log) -> Result<Vec<Finding>> {
        if !matches!(inquiry, Inquiry::LongRun(_) | Inquiry::Check(_)) {
            self.model.require_one_initial_marking()?;
        }
        if let Inquiry::MeanPassage(passage) | Inquiry::PassageBy(passage, _) = inquiry
            && let (Start::Among(start), None) = (&passage.start, self.spread_start())
        {
            return entries::from_entries(self, start, options, log, |ctmc, options, log| {
                ctmc.ask(inquiry, options, log)
            });
        }
        let mut checker = Checker::new(self, options, log);
        match inquiry {
            Inquiry::LongRun(measures) => {
                let measures = checker.resolve_measures(measures);
                steady::long_run(self, &measures, options, log)
            }
            Inquiry::AtTimes(measures, times) => {
                let measures = checker.resolve_measures(measures);
                transient::at_times(self, &measures, times, options, log)
            }
            Inquiry::MeanPassage(passage) => passage::means(self, passage, options, log),
            Inquiry::PassageBy(passage, times) => {
                passage::by_times(self, passage, times, options, log)
            }
            Inquiry::Total(total) => totals::answer(self, total, options, log),
            Inquiry::PassageQuantiles(..) => unreachable!("the router asks for the chances"),
            Inquiry::Check(properties) => Ok(checker.check(properties)),
        }
    }

    fn values(&mut self, exprs: &[Expr], _: &Options) -> Result<Option<Vec<Vec<f64>>>> {
        const MOST_VALUES: usize = 2000;
        let (mut all, mut rest) = (Vec::new(), self.all());
        while all.len() < MOST_VALUES
            && let Some(marking) = self.reachable.pick(rest)
        {
            let values = Vec::from_iter(exprs.iter().map(|it| it.value(&marking)));
            let equal = |(expr, &value): (&Expr, &f64)| {
                Expr::apply(Op::Eq, [expr.clone(), Expr::number(value)])
            };
            let alike = self.satisfying(&Expr::all(exprs.iter().zip(&values).map(equal)))?;
            rest = self.reachable.difference(rest, alike)?;
            all.push(values);
        }
        Ok((rest == Node::EMPTY).then_some(all))
    }
}
