//! From terms to the model's expressions: names are looked up, and sums and definitions written
//! out.

mod definitions;
mod functions;
mod property;
mod queries;

use std::fmt::Write;
use std::ops::RangeInclusive;

use hashbrown::{HashMap, HashSet};

use super::SourceFile;
use super::limits::{NESTING, TermBudget, too_deep};
use super::names::Names;
use super::syntax::{Head, Term};
use crate::error::{Error, Result};
use crate::model::{Expr, Model, Op, ParamId, VarId, Variable};

/// What lasts from one expression of a file to the next.
#[derive(Default)]
pub struct Context {
    pub budget: TermBudget,
    /// The indices of the enclosing loops and sums, innermost last.
    pub indices: Vec<(String, i64)>,
    /// The renaming of the PRISM module that is being read.
    pub renaming: HashMap<String, String>,
    /// The parameters whose values were folded into the structure.
    pub structural: HashSet<ParamId>,
}

pub struct Lowering<'a> {
    source: &'a SourceFile,
    model: &'a Model,
    names: &'a Names,
    context: &'a mut Context,
    /// The formulas that are being written out, to catch one that reads itself.
    open: Vec<&'a Term>,
    depth: usize,
}

impl<'a> Lowering<'a> {
    pub fn new(
        source: &'a SourceFile,
        model: &'a Model,
        names: &'a Names,
        context: &'a mut Context,
    ) -> Self {
        Self {
            source,
            model,
            names,
            context,
            open: Vec::new(),
            depth: 0,
        }
    }

    /// Any expression. Parameters stay parameters.
    pub fn measure(&mut self, term: &Term) -> Result<Expr> {
        self.depth += 1;
        let result = match self.context.budget.spend(1) {
            Ok(()) if self.depth > NESTING => Err(too_deep()),
            Ok(()) => self.lower(term),
            Err(error) => Err(error),
        };
        self.depth -= 1;
        result.map_err(|error| self.source.locate(error, &term.span))
    }

    /// A function of the marking and the parameters: a rate, a weight or a delay.
    pub fn rate(&mut self, term: &Term) -> Result<Expr> {
        let expr = self.measure(term)?;
        if expr.any_leaf(&mut |leaf| matches!(leaf, Expr::Query(_))) {
            return Err(self.source.fault(
                "only measures and properties can look beyond the marking",
                &term.span,
            ));
        }
        Ok(expr)
    }

    /// A function of the marking alone, with the parameters folded in.
    pub fn structure(&mut self, term: &Term) -> Result<Expr> {
        let expr = self.rate(term)?;
        Ok(self.fold_parameters(expr))
    }

    /// A condition on the marking alone, with the parameters folded in.
    pub fn guard(&mut self, term: &Term) -> Result<Expr> {
        let expr = self.structure(term)?;
        self.refuse_number_as_condition(term, &expr)?;
        Ok(expr.truth())
    }

    /// Replaces the parameters in `expr` by their values, and records that they shaped the
    /// structure.
    pub fn fold_parameters(&mut self, expr: Expr) -> Expr {
        let mut reads_parameters = false;
        expr.any_leaf(&mut |leaf| {
            if let Expr::Param(id) = leaf {
                self.context.structural.insert(*id);
                reads_parameters = true;
            }
            false
        });
        if reads_parameters {
            self.model.bind(&expr)
        } else {
            expr
        }
    }

    pub fn constant(&mut self, term: &Term, what: &str) -> Result<f64> {
        let value = self.structure(term)?.constant();
        value.ok_or_else(|| {
            self.source
                .fault(format!("{what} cannot depend on the marking"), &term.span)
        })
    }

    /// A whole number that is not below `least`, and is exact in an `f64`.
    pub fn integer(&mut self, term: &Term, what: &str, least: i64) -> Result<i64> {
        let value = self.constant(term, what)?;
        whole(value, what, least).map_err(|error| self.source.locate(error, &term.span))
    }

    /// The values of an index. All its turns are charged at once, so that an absurd loop fails at
    /// once.
    pub fn range(&mut self, from: &Term, to: &Term) -> Result<RangeInclusive<i64>> {
        let first = self.integer(from, "the start of a range", -Variable::UNLIMITED)?;
        let last = self.integer(to, "the end of a range", -Variable::UNLIMITED)?;
        let charged = self.context.budget.spend((last - first + 1).max(0) as u64);
        charged.map_err(|error| self.source.locate(error, &(from.span.start..to.span.end)))?;
        Ok(first..=last)
    }

    /// A name with the values of its indices, as in `fork[3]`.
    pub fn spelling(&mut self, term: &Term) -> Result<String> {
        let name = term
            .name()
            .ok_or_else(|| self.source.fault("expected a name", &term.span))?;
        let stem = self.context.renaming.get(name).map_or(name, String::as_str);
        let mut name = String::with_capacity(stem.len() + "[1000]".len() * term.operands.len());
        name += stem;
        for index in &term.operands {
            let _ = match index
                .name()
                .filter(|name| self.names.colours.contains(*name))
            {
                Some(colour) => write!(name, "[{colour}]"),
                None => write!(
                    name,
                    "[{}]",
                    self.integer(index, "an index", -Variable::UNLIMITED)?
                ),
            };
        }
        self.context
            .budget
            .spend(1 + name.len() as u64 / 16)
            .map_err(|error| self.source.locate(error, &term.span))?;
        Ok(name)
    }

    pub fn place(&mut self, term: &Term) -> Result<VarId> {
        let name = self.spelling(term)?;
        self.names
            .places
            .get("place", &name)
            .copied()
            .map_err(|error| self.source.locate(error, &term.span))
    }

    fn lower(&mut self, term: &Term) -> Result<Expr> {
        let operands = &term.operands[..];
        match &term.head {
            Head::Number(value) => Ok(Expr::number(*value)),
            Head::Tokens | Head::Name(_) | Head::Quoted(_)
                if let Some(total) = self.total(term)? =>
            {
                Ok(total)
            }
            Head::Name(_) | Head::Quoted(_) => self.name(term),
            Head::Tokens => self.place(&operands[0]).map(Expr::Var),
            Head::TokensOf(id) => self.names.places.by_id("place", id).copied().map(Expr::Var),
            Head::CapacityOf(id) => self.capacity(id),
            Head::Apply(op) => self.apply(*op, operands),
            Head::Call(function) => {
                let renamed = self.context.renaming.get(function).cloned();
                self.call(renamed.as_ref().unwrap_or(function), operands)
            }
            Head::Fold(op, index) => self.fold(*op, index, operands),
            Head::Reward => self.reward(&operands[0]),
            _ => self.question(term),
        }
    }

    /// PIPE gives 0 for a place that has none.
    fn capacity(&self, id: &str) -> Result<Expr> {
        let place = self.names.places.by_id("place", id)?;
        Ok(match self.model.variables[place.index()].range {
            (_, Variable::UNLIMITED) => Expr::ZERO,
            (_, most) => Expr::number(most as f64),
        })
    }

    fn apply(&mut self, op: Op, operands: &[Term]) -> Result<Expr> {
        let mut lowered = Vec::with_capacity(operands.len());
        for operand in operands {
            // A branch that an index rules out may name what does not exist, as in
            // `i > 1 ? queue[i - 1] : 0`.
            let is_dead = !self.context.indices.is_empty() && is_next_unread(op, &lowered);
            lowered.push(if is_dead {
                Expr::ZERO
            } else {
                self.measure(operand)?
            });
        }
        let conditions = match op {
            Op::And | Op::Or | Op::Not => operands.len(),
            Op::If => 1,
            _ => 0,
        };
        for (term, expr) in operands.iter().zip(&lowered).take(conditions) {
            self.refuse_number_as_condition(term, expr)?;
        }
        Ok(Expr::apply(op.as_written(), lowered))
    }

    fn fold(&mut self, op: Op, index: &str, operands: &[Term]) -> Result<Expr> {
        let mut terms = Vec::new();
        for value in self.range(&operands[0], &operands[1])? {
            self.context.indices.push((index.to_owned(), value));
            let term = self.measure(&operands[2]);
            self.context.indices.pop();
            terms.push(term?);
        }
        Ok(Expr::apply(op.as_written(), terms))
    }

    /// Charges for a shared expression as if it were copied, since every later stage walks it so.
    pub fn charge_for(&mut self, expr: &Expr, depth: usize) -> Result<()> {
        if depth > NESTING {
            return Err(too_deep());
        }
        let mut charged = self.context.budget.spend(1);
        let mut charge = |inner: &Expr| {
            if charged.is_ok() {
                charged = self.charge_for(inner, depth + 1);
            }
        };
        match expr {
            Expr::Apply(_, operands) => operands.iter().for_each(charge),
            Expr::Query(query) => drop(query.map(&mut |inner| {
                charge(inner);
                Expr::ZERO
            })),
            _ => {}
        }
        charged
    }
}

/// Whether the first of the `earlier` operands of `op` keeps the next one from being read.
fn is_next_unread(op: Op, earlier: &[Expr]) -> bool {
    let Some(first) = earlier.first().and_then(Expr::constant) else {
        return false;
    };
    matches!(
        (op, first != 0.0, earlier.len()),
        (Op::If, false, 1) | (Op::If, true, 2) | (Op::And, false, _) | (Op::Or, true, _)
    )
}

pub fn whole(value: f64, what: &str, least: i64) -> Result<i64> {
    // The bound itself is refused, as the number after it is read as the same `f64`.
    let fault = if value.abs() >= Variable::UNLIMITED as f64 {
        "must be below 2^53".to_owned()
    } else if value.fract() != 0.0 {
        format!("must be a whole number, and is {value}")
    } else if value < least as f64 {
        format!("must be at least {least}, and is {value}")
    } else {
        return Ok(value as i64);
    };
    Err(Error::input(format!("{what} {fault}")))
}
