//! Path formulas as questions about a model with more places.
//!
//! Each co-safe part of a formula gets a place that holds what the rest of the path still owes it
//! (Bacchus and Kabanza, 2000). Within a closed class those places tell which parts are met, and `G F`
//! and `F G` are settled by the class. So a formula holds on almost every path that ends in a good class.

use std::collections::BTreeSet;

use super::{Csl, Enabling, Expr, Model, Op, Path, Query, Span, Temporal, Update};
use crate::error::{Error, Result};

/// The most cases in the transition function of one automaton.
const MOST_CASES: usize = 20_000;

fn temporal(expr: &Expr) -> Option<&Temporal> {
    match expr {
        Expr::Query(query) if let Query::Path(shape) = &**query => Some(shape),
        _ => None,
    }
}

fn is_path(expr: &Expr) -> bool {
    expr.any_leaf(&mut |leaf| temporal(leaf).is_some())
}

pub(crate) fn has_path_formula(expr: &Expr) -> bool {
    expr.has_query(&|query| matches!(query, Query::Path(_)))
}

impl Model {
    /// The model on which `formula`, once it is rewritten here, needs no path formulas.
    pub fn observe_paths(&self, formula: &mut Expr) -> Result<Self> {
        let mut observer = PathObserver {
            model: self,
            enabling: Enabling::new(self),
            observed: self.clone(),
        };
        let local = formula.substitute(&mut |leaf| {
            (*leaf == Expr::query(Query::Initial)).then(|| self.localise(&observer.enabling, leaf))
        });
        *formula = local.try_substitute(|leaf| {
            let query = match leaf {
                Expr::Query(query) if has_path_formula(leaf) => &**query,
                _ => return Ok(Some(leaf.clone())),
            };
            Ok(Some(Expr::query(match query {
                Query::Value(csl) => Query::Value(observer.csl(csl)?),
                Query::Threshold(csl, relation, bound) => {
                    Query::Threshold(observer.csl(csl)?, *relation, bound.clone())
                }
                _ => return Err(nested()),
            })))
        })?;
        match has_path_formula(formula) {
            true => Err(nested()),
            false => Ok(observer.observed),
        }
    }
}

fn nested() -> Error {
    Error::input(
        "a path formula (LTL) has a value only from one initial marking, and not inside another operator or a filter",
    )
}

fn unsupported() -> Error {
    Error::input("this path formula (LTL) is not supported").with_help(
        "`P` takes Boolean combinations of co-safe formulas, which are made of `X`, `F` and `U`, \
         and of `G F` and `F G` over conditions; `R` takes one co-safe formula",
    )
}

struct PathObserver<'a> {
    model: &'a Model,
    enabling: Enabling,
    observed: Model,
}

impl PathObserver<'_> {
    fn csl(&mut self, csl: &Csl) -> Result<Csl> {
        match csl {
            Csl::Probability(Path {
                shape: Temporal::Until(safe, formula),
                ..
            }) if *safe == Expr::ZERO && is_path(formula) => {
                let stays_good = Query::Forall(Temporal::Globally(self.in_the_end(formula)?));
                let path = Path::until(Expr::ONE, Expr::query(stays_good), Span::FOREVER);
                Ok(Csl::Probability(path))
            }
            Csl::UntilReached(reward, formula) if is_path(formula) => {
                let formula = co_safe(formula, false).ok_or_else(unsupported)?;
                Ok(Csl::UntilReached(reward.clone(), self.is_met(&formula)?))
            }
            _ => Err(nested()),
        }
    }

    /// The condition that a closed class has, if the paths that end there satisfy `formula`.
    fn in_the_end(&mut self, formula: &Expr) -> Result<Expr> {
        if let Some(formula) = co_safe(formula, false) {
            return self.is_met(&formula);
        }
        if let Some(opposite) = co_safe(formula, true) {
            return Ok(!self.is_met(&opposite)?);
        }
        match (temporal(formula), formula) {
            (Some(Temporal::Globally(often)), _)
                if let Some(shape @ Temporal::Until(safe, goal)) = temporal(often)
                    && *safe == Expr::ONE
                    && !is_path(goal) =>
            {
                Ok(Expr::query(Query::Exists(shape.clone())))
            }
            (Some(Temporal::Until(before, always)), _)
                if let Some(shape @ Temporal::Globally(safe)) = temporal(always)
                    && *before == Expr::ONE
                    && !is_path(safe) =>
            {
                Ok(Expr::query(Query::Forall(shape.clone())))
            }
            (_, Expr::Apply(op @ (Op::And | Op::Or | Op::Not | Op::Eq | Op::Ne), parts)) => {
                let parts = parts.iter().map(|it| self.in_the_end(it));
                Ok(Expr::apply(*op, parts.collect::<Result<Vec<_>>>()?))
            }
            _ => Err(unsupported()),
        }
    }

    /// Adds the automaton of `formula`. Returns the condition that the path so far has met it.
    fn is_met(&mut self, formula: &Expr) -> Result<Expr> {
        let mut automaton = Progression::new(formula);
        let mut moves = Vec::new();
        while let Some(state) = automaton.states.get(moves.len()).cloned() {
            let next = automaton.next(&state, &mut Vec::new())?;
            self.model
                .as_guard(&self.enabling, &next.clone().equals(0), "a path formula")?;
            moves.push(self.model.localise(&self.enabling, &self.model.bind(&next)));
        }
        let name = format!("(automaton {})", self.observed.variables.len());
        let variable = self.observed.add_variable(name, 1, moves.len() as i64 - 1);
        let by_state = |cases: &mut dyn Iterator<Item = Expr>| {
            let case = |(at, value)| Expr::Var(variable).equals(at).choose(value, Expr::ZERO);
            Expr::sum((0..).zip(cases).map(case))
        };
        let value = by_state(&mut moves.into_iter());
        for event in &mut self.observed.events {
            let value = value.clone();
            event.updates.push(Update { variable, value });
        }
        let at_rest = by_state(&mut automaton.states.iter().map(|it| automaton.at_rest(it)));
        Ok(Expr::any([
            value.equals(0),
            Expr::all([Expr::query(Query::Deadlock), at_rest]),
        ]))
    }
}

/// `formula` or its negation with only `&`, `|`, `X` and `U` around its conditions, if it can be.
fn co_safe(formula: &Expr, is_negated: bool) -> Option<Expr> {
    if !is_path(formula) {
        return Some(if is_negated {
            !formula.clone()
        } else {
            formula.clone().truth()
        });
    }
    let inner = |it: &Expr| co_safe(it, is_negated);
    let shape = match (temporal(formula), formula) {
        (Some(Temporal::Next(goal)), _) => Temporal::Next(inner(goal)?),
        (Some(Temporal::Until(safe, goal)), _) if !is_negated => {
            Temporal::Until(inner(safe)?, inner(goal)?)
        }
        (Some(Temporal::Globally(safe)), _) if is_negated => {
            Temporal::Until(Expr::ONE, inner(safe)?)
        }
        (_, Expr::Apply(Op::Not, only)) => return co_safe(&only[0], !is_negated),
        (_, Expr::Apply(op @ (Op::And | Op::Or), parts)) => {
            let op = if (*op == Op::And) != is_negated {
                Op::And
            } else {
                Op::Or
            };
            return Some(Expr::apply(
                op,
                parts.iter().map(inner).collect::<Option<Vec<_>>>()?,
            ));
        }
        _ => return None,
    };
    Some(Expr::query(Query::Path(shape)))
}

/// Alternatives, each a set of formulas that must all hold. None includes another.
type Obligations = BTreeSet<BTreeSet<usize>>;

struct Progression {
    formulas: Vec<Expr>,
    /// State 0 owes nothing, and state 1 is the first.
    states: Vec<Obligations>,
    cases: usize,
}

/// Or else the condition that must be known first.
type Progressed = std::result::Result<Obligations, Expr>;

fn fulfilled() -> Obligations {
    [BTreeSet::new()].into()
}

fn minimal(all: Obligations) -> Obligations {
    let is_minimal =
        |it: &&BTreeSet<usize>| !all.iter().any(|other| other != *it && other.is_subset(it));
    all.iter().filter(is_minimal).cloned().collect()
}

fn both(a: &Obligations, b: &Obligations) -> Obligations {
    minimal(
        a.iter()
            .flat_map(|a| b.iter().map(move |b| a | b))
            .collect(),
    )
}

impl Progression {
    fn new(formula: &Expr) -> Self {
        Self {
            formulas: vec![formula.clone()],
            states: vec![fulfilled(), [[0].into()].into()],
            cases: 0,
        }
    }

    /// The number of the state after `state`, as a function of the marking.
    fn next(&mut self, state: &Obligations, known: &mut Vec<(Expr, bool)>) -> Result<Expr> {
        self.cases += 1;
        if self.cases > MOST_CASES {
            return Err(Error::limit(format!(
                "the automaton of this path formula has more than {MOST_CASES} cases"
            )));
        }
        let condition = match self.progress(&self.as_formula(state), known) {
            Ok(next) => return Ok(Expr::number(position(&mut self.states, next) as f64)),
            Err(condition) => condition,
        };
        let mut case = |holds| {
            known.push((condition.clone(), holds));
            let next = self.next(state, known);
            known.pop();
            next
        };
        let (yes, no) = (case(true)?, case(false)?);
        Ok(condition.choose(yes, no))
    }

    fn as_formula(&self, state: &Obligations) -> Expr {
        let all =
            |set: &BTreeSet<usize>| Expr::all(set.iter().map(|&at| self.formulas[at].clone()));
        Expr::any(state.iter().map(all))
    }

    fn owing(&mut self, formula: &Expr) -> Obligations {
        [[position(&mut self.formulas, formula.clone())].into()].into()
    }

    /// What the rest of a path owes to `formula`, if its first marking is as `known`.
    fn progress(&mut self, formula: &Expr, known: &[(Expr, bool)]) -> Progressed {
        let holds = match (temporal(formula), formula) {
            (Some(Temporal::Next(goal)), _) => return Ok(self.owing(goal)),
            (Some(Temporal::Until(safe, goal)), _) => {
                let now = self.progress(goal, known)?;
                if now == fulfilled() {
                    return Ok(now);
                }
                let later = both(&self.progress(safe, known)?, &self.owing(formula));
                return Ok(minimal(&now | &later));
            }
            (_, Expr::Apply(op, parts)) if is_path(formula) => {
                let [mut all, mut decided] = [fulfilled(), Obligations::new()];
                if *op == Op::Or {
                    std::mem::swap(&mut all, &mut decided);
                }
                for part in parts.iter() {
                    let own = self.progress(part, known)?;
                    all = if *op == Op::Or {
                        minimal(&all | &own)
                    } else {
                        both(&all, &own)
                    };
                    if all == decided {
                        break;
                    }
                }
                return Ok(all);
            }
            (_, Expr::Const(_)) => *formula != Expr::ZERO,
            _ => {
                known
                    .iter()
                    .find(|it| it.0 == *formula)
                    .ok_or(formula.clone())?
                    .1
            }
        };
        Ok(if holds {
            fulfilled()
        } else {
            Obligations::new()
        })
    }

    /// The condition that a marking which repeats for ever meets `state`.
    fn at_rest(&self, state: &Obligations) -> Expr {
        fn timeless(formula: &Expr) -> Expr {
            formula.substitute(&mut |leaf| match temporal(leaf) {
                Some(Temporal::Next(goal) | Temporal::Until(_, goal)) => Some(timeless(goal)),
                _ => Some(leaf.clone()),
            })
        }
        timeless(&self.as_formula(state))
    }
}

/// That of `item` in `list`, to which it is added if it is new.
fn position<T: PartialEq>(list: &mut Vec<T>, item: T) -> usize {
    list.iter().position(|it| *it == item).unwrap_or_else(|| {
        list.push(item);
        list.len() - 1
    })
}
