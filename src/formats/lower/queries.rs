//! CTL, CSL and filters.

use super::Lowering;
use crate::error::{Error, Result};
use crate::formats::suggestions::unknown;
use crate::formats::syntax::{EXCLUDED_END, Head, PathOperator, Term};
use crate::model::{Csl, Expr, Path, Query, Span, Temporal};

impl Lowering<'_> {
    /// The stored measure that `R{...}` names or numbers.
    pub(super) fn reward(&mut self, which: &Term) -> Result<Expr> {
        let names = self.names;
        let name = match &which.head {
            Head::Quoted(_) => self.spelling(which)?,
            _ => {
                let position = self.integer(which, "the position of a reward", 1)?;
                let Some(measure) = self.model.measures.get(position as usize - 1) else {
                    let message = format!("the model has no reward number {position}");
                    return Err(Error::input(message));
                };
                measure.name.clone()
            }
        };
        match names.measures.get(&name) {
            Some(definition) => self.inline(&name, definition),
            None => Err(unknown(
                "reward",
                &name,
                names.measures.keys().map(String::as_str),
            )),
        }
    }

    pub(super) fn condition(&mut self, term: &Term) -> Result<Expr> {
        let expr = self.measure(term)?;
        self.refuse_number_as_condition(term, &expr)?;
        Ok(expr.truth())
    }

    /// A temporal operator or a filter.
    pub(super) fn question(&mut self, term: &Term) -> Result<Expr> {
        let operands = &term.operands[..];
        let query = match term.head {
            Head::Exists(shape) => return self.ctl(shape, operands, Path::on_some_path),
            Head::Forall(shape) => return self.ctl(shape, operands, Path::on_every_path),
            Head::Path(shape) => {
                let path = self.path(shape, operands, Span::FOREVER)?;
                let operator = Expr::query(Query::Path(path.shape));
                return Ok(if path.is_negated { !operator } else { operator });
            }
            Head::Shown(_) => return self.measure(&operands[0]),
            Head::Filter(filter) => {
                let property = self.measure(&operands[0])?;
                Query::Filter(filter, property, self.condition(&operands[1])?)
            }
            Head::Threshold(relation) => {
                let csl = self.csl(&operands[0])?;
                let bound = self.threshold(&csl, &operands[1])?;
                Query::Threshold(csl, relation, bound)
            }
            _ => Query::Value(self.csl(term)?),
        };
        Ok(Expr::query(query))
    }

    fn ctl(
        &mut self,
        shape: PathOperator,
        operands: &[Term],
        quantify: fn(Path) -> Result<Expr>,
    ) -> Result<Expr> {
        let path = self.path(shape, operands, Span::FOREVER)?;
        match path.shape.clone() {
            // PRISM gives a dead marking a step to itself.
            Temporal::Next(goal) if self.names.is_prism => {
                self.charge_for(&goal, self.depth)?;
                let dead = Expr::query(Query::Deadlock);
                let moves = Expr::all([!dead.clone(), quantify(path)?]);
                Ok(Expr::any([Expr::all([dead, goal]), moves]))
            }
            _ => quantify(path),
        }
    }

    fn path(&mut self, shape: PathOperator, operands: &[Term], span: Span) -> Result<Path> {
        let safe = self.condition(&operands[0])?;
        let goal = self.condition(&operands[1])?;
        Ok(match shape {
            PathOperator::Next => Path::new(Temporal::Next(goal), span),
            PathOperator::Until => Path::until(safe, goal, span),
            PathOperator::Globally => Path::new(Temporal::Globally(goal), span),
            PathOperator::Release => Path::release(safe, goal, span),
            PathOperator::WeakUntil => {
                // Each operand is read twice.
                self.charge_for(&safe, self.depth)?;
                self.charge_for(&goal, self.depth)?;
                Path::weak_until(safe, goal, span)
            }
        })
    }

    fn threshold(&mut self, csl: &Csl, term: &Term) -> Result<Expr> {
        let bound = self.constant(term, "a threshold")?;
        let is_probability = matches!(csl, Csl::Probability(_));
        if bound.is_nan() || is_probability && !(0.0..=1.0).contains(&bound) {
            let message = format!("{bound} cannot be the threshold of a probability");
            return Err(Error::input(message));
        }
        Ok(Expr::number(bound))
    }

    fn csl(&mut self, term: &Term) -> Result<Csl> {
        let operands = &term.operands[..];
        if let Head::Probability { shape, is_negated } = term.head {
            let span = Span::new(self.time(&operands[2])?, self.time(&operands[3])?)?;
            let path = self.path(shape, operands, span)?;
            return Ok(Csl::Probability(if is_negated {
                path.negated()?
            } else {
                path
            }));
        }
        let reward = self.measure(&operands[0])?;
        Ok(match term.head {
            Head::Instant => Csl::Instant(reward, Expr::number(self.time(&operands[1])?)),
            Head::Cumulative => Csl::Cumulative(reward, Expr::number(self.time(&operands[1])?)),
            Head::UntilReached => Csl::UntilReached(reward, self.condition(&operands[1])?),
            _ => Csl::LongRun(reward),
        })
    }

    /// Only the bound that is left out may be infinite.
    fn time(&mut self, term: &Term) -> Result<f64> {
        if matches!(&term.head, Head::Call(name) if name == EXCLUDED_END) {
            return match self.time(&term.operands[0])? {
                0.0 => Err(self
                    .source
                    .fault("no time is within the bound `<0`", &term.span)),
                time => Ok(time),
            };
        }
        let time = self.constant(term, "a time bound")?;
        if time >= 0.0 && (time.is_finite() || term.head == Head::Number(time)) {
            return Ok(time);
        }
        let message = format!("a time bound cannot be {time}");
        Err(self.source.fault(message, &term.span))
    }
}
