//! Whole properties: their type, and what is shown of them.

use super::Lowering;
use super::definitions::Meaning;
use crate::error::Result;
use crate::formats::SourceFile;
use crate::formats::names::Definition;
use crate::formats::syntax::{Head, Showing, Term};
use crate::model::{Expr, Filter, Op, Printout, Property, Report};

impl<'a> Lowering<'a> {
    pub fn property(&mut self, name: String, term: Result<Term>) -> Property {
        let read = term.and_then(|term| {
            let formula = self.measure(&term)?.regrouped_measure();
            Ok((formula, self.is_boolean(&term), self.report(&name, &term)?))
        });
        match read {
            Ok((formula, is_condition, report)) => Property {
                report,
                ..Property::new(name, Ok(formula), is_condition)
            },
            Err(error) => Property::new(name, Err(error), false),
        }
    }

    /// The term that a name stands for, and its file.
    fn formula(&self, term: &Term) -> Option<(&'a SourceFile, &'a Term)> {
        match self.meaning(term.name()?, matches!(term.head, Head::Quoted(_))) {
            Ok(Meaning::Defined(Definition::Formula(source, term))) => Some((source, term)),
            _ => None,
        }
    }

    /// PRISM has types, so a number is not true where it is other than 0. `expr` is the lowered
    /// `term`.
    pub(super) fn refuse_number_as_condition(&mut self, term: &Term, expr: &Expr) -> Result<()> {
        if !self.names.is_prism || expr.is_condition() || self.is_boolean(term) {
            return Ok(());
        }
        let error = self
            .source
            .fault("expected a condition, found a number", &term.span);
        Err(error.with_help("compare it, as in `x > 0`; a reward or a measure gives its mean"))
    }

    /// Whether a term that has been lowered is true or false, and not a number.
    fn is_boolean(&mut self, term: &Term) -> bool {
        let operands = &term.operands[..];
        match &term.head {
            Head::Apply(Op::If) => self.is_boolean(&operands[1]) && self.is_boolean(&operands[2]),
            Head::Apply(op) | Head::Fold(op, _) => op.is_condition(),
            Head::Filter(Filter::State | Filter::First) | Head::Shown(_) => {
                self.is_boolean(&operands[0])
            }
            Head::Filter(filter) => filter.is_condition(),
            Head::Exists(_) | Head::Forall(_) | Head::Path(_) | Head::Threshold(_) => true,
            Head::Call(function) => function == "enabled",
            Head::Name(_) | Head::Quoted(_) if let Some((_, formula)) = self.formula(term) => {
                self.is_boolean(formula)
            }
            Head::Name(name) | Head::Quoted(name) if self.names.booleans.contains(name) => true,
            // What has no declared type is judged by its value.
            Head::Name(_) | Head::Quoted(_) | Head::Reward => (self.measure(term))
                .is_ok_and(|expr| expr.is_condition() && expr.constant().is_none()),
            _ => false,
        }
    }

    fn report(&mut self, name: &str, term: &Term) -> Result<Report> {
        if let Some((source, formula)) = self.formula(term) {
            let outer = std::mem::replace(&mut self.source, source);
            let report = self.report(name, formula);
            self.source = outer;
            return report;
        }
        let Head::Shown(showing) = term.head else {
            return Ok(Report::Initial);
        };
        let among = self.condition(&term.operands[1])?;
        Ok(match showing {
            Showing::Store => Report::Initial,
            Showing::Range => Report::Range { among },
            Showing::Print | Showing::PrintAll => Report::Printout(Printout {
                name: name.to_owned(),
                values: self.measure(&term.operands[0])?,
                among,
                has_zeros: showing == Showing::PrintAll,
            }),
        })
    }
}
