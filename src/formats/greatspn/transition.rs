//! A transition with colour variables, and the plain transition that each binding makes of it.

use std::ops::Range;

use super::binding::Binding;
use super::colours::{Colours, Place};
use super::types::Division;
use crate::error::Result;
use crate::formats::net::{Arc, ArcKind, Transition};
use crate::formats::syntax::Term;
use crate::model::{Expr, Op, Timing};

/// A transition as it is written, before its variables are bound.
pub struct ColouredTransition {
    pub name: String,
    pub arcs: Vec<ColouredArc>,
    pub guard: Option<Term>,
    pub delay: DelayField,
    pub span: Range<usize>,
}

pub struct ColouredArc {
    pub kind: ArcKind,
    pub place: Place,
    /// A multiset, or a number if the place is plain.
    pub weight: Term,
}

pub enum DelayField {
    Exponential { rate: Term, servers: Servers },
    Immediate { weight: Term, priority: Term },
    Uniform { least: Term, most: Term },
    Erlang { rate: Term, stages: Term },
}

pub enum Servers {
    Single,
    Multiple(Term),
    Infinite,
}

/// The tokens of each tuple in a marking or an arc's weight. A plain place has one tuple, the empty
/// one.
pub fn counts(
    binding: &mut Binding,
    term: &Term,
    place: &Place,
) -> Result<Vec<(Vec<usize>, Term)>> {
    match place.domain[..] {
        [] => Ok(vec![(Vec::new(), binding.scalar(term)?)]),
        _ => binding.multiset(term, &place.domain),
    }
}

impl ColouredTransition {
    /// Every expression, and what `/` means in it.
    pub(super) fn terms(&mut self) -> Vec<(&mut Term, Division)> {
        let mut terms = match &mut self.delay {
            DelayField::Exponential {
                rate,
                servers: Servers::Multiple(count),
            } => {
                vec![(rate, Division::Exact), (count, Division::Rounded)]
            }
            DelayField::Exponential { rate, .. } => vec![(rate, Division::Exact)],
            DelayField::Immediate { weight, priority } => {
                vec![(weight, Division::Exact), (priority, Division::Rounded)]
            }
            DelayField::Erlang { rate, stages } => {
                vec![(rate, Division::Exact), (stages, Division::Rounded)]
            }
            DelayField::Uniform { least, most } => {
                vec![(least, Division::Exact), (most, Division::Exact)]
            }
        };
        let structure = self
            .arcs
            .iter_mut()
            .map(|arc| &mut arc.weight)
            .chain(&mut self.guard);
        terms.extend(structure.map(|term| (term, Division::Rounded)));
        terms
    }

    pub(super) fn guard(&self, binding: &mut Binding) -> Result<Expr> {
        let guard = self
            .guard
            .as_ref()
            .map(|guard| binding.scalar(guard))
            .transpose()?;
        binding.builder.guard(guard.as_ref())
    }

    /// The plain transition of one binding.
    pub(super) fn instance(
        &self,
        binding: &mut Binding,
        colours: &Colours,
        name: String,
        guard: Expr,
    ) -> Result<Transition> {
        let mut arcs = Vec::new();
        let mut conditions = vec![guard];
        for ColouredArc {
            kind,
            place,
            weight,
        } in &self.arcs
        {
            let is_coloured_inhibitor = *kind == ArcKind::Inhibitor && !place.domain.is_empty();
            for (tuple, count) in counts(binding, weight, place)? {
                if binding.is_out_of_range {
                    break;
                }
                let place = colours.variable_of(place, &tuple);
                let weight = binding.builder.arc_weight(&count)?;
                if is_coloured_inhibitor {
                    // A tuple that the multiset does not hold inhibits nothing.
                    let is_absent = Expr::apply(Op::Eq, [weight.clone(), Expr::ZERO]);
                    conditions.push(Expr::any([
                        is_absent,
                        Expr::apply(Op::Lt, [Expr::Var(place), weight]),
                    ]));
                } else {
                    arcs.push(Arc {
                        kind: *kind,
                        place,
                        weight,
                    });
                }
            }
        }
        Ok(Transition {
            guard: Expr::all(conditions),
            servers: self.servers(binding)?,
            ..Transition::new(name, arcs, self.timing(binding)?)
        })
    }

    fn timing(&self, binding: &mut Binding) -> Result<Timing> {
        let mut real = |term| {
            let term = binding.scalar(term)?;
            binding.builder.lower().rate(&term)
        };
        Ok(match &self.delay {
            DelayField::Exponential { rate, .. } => Timing::Exponential { rate: real(rate)? },
            DelayField::Uniform { least, most } => Timing::Delayed {
                least: real(least)?,
                most: real(most)?,
            },
            DelayField::Erlang { rate, stages } => {
                let stages = real(stages)?;
                Timing::general(
                    crate::model::DelayFamily::Erlang,
                    [stages.clone(), stages / real(rate)?],
                )
            }
            DelayField::Immediate { weight, priority } => {
                let weight = real(weight)?;
                let priority = binding.scalar(priority)?;
                Timing::Immediate {
                    weight,
                    priority: binding.builder.priority(&priority)?,
                }
            }
        })
    }

    fn servers(&self, binding: &mut Binding) -> Result<f64> {
        match &self.delay {
            DelayField::Exponential {
                servers: Servers::Infinite,
                ..
            } => Ok(f64::INFINITY),
            DelayField::Exponential {
                servers: Servers::Multiple(count),
                ..
            } => {
                let count = binding.scalar(count)?;
                Ok(binding
                    .builder
                    .lower()
                    .integer(&count, "the number of servers", 1)? as f64)
            }
            _ => Ok(1.0),
        }
    }
}
