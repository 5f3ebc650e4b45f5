//! The mean of a function of independent parts, as a decision diagram with a level for each part.
//!
//! A part is read only through some *observables*, so its markings fall into few classes. A node is
//! what is left of the function once the classes of the earlier parts are known.

use std::collections::BTreeMap;

use hashbrown::HashMap;

use super::dual::Dual;
use crate::error::Result;
use crate::explore::Terms;
use crate::model::{Expr, Interval, Op, VarId, Variable};
use crate::reduce::IndependentParts;
use crate::watch::Watch;

/// Beyond these, the parts are better solved together.
const MOST_NODES_IN_A_LAYER: usize = 20_000;
const MOST_BYTES: usize = 400 << 20;
/// Up to this many conditions, all their combinations are classes, and nothing is explored.
const MOST_CONDITIONS: usize = 3;

/// The values that some expressions take together in a part, if they are few.
pub(super) type ValuesIn<'a> = dyn FnMut(usize, &[Expr]) -> Result<Option<Vec<Vec<f64>>>> + 'a;

pub(super) struct Circuit {
    pub layers: Vec<Layer>,
    /// The value at each node after the last layer.
    values: Vec<f64>,
}

pub(super) struct Layer {
    pub part: usize,
    /// Conditions in the terms of the part, of which exactly one holds.
    pub classes: Vec<Expr>,
    /// For each node and then each class, the node of the next layer.
    edges: Vec<usize>,
}

/// The observables of each part, each with the number of the variable that stands for it.
#[derive(Default)]
struct Observables {
    by_part: BTreeMap<usize, Vec<(Expr, usize)>>,
    count: usize,
}

impl Observables {
    /// `expr` with a variable for each largest piece that reads one part and does not round.
    fn take_from(&mut self, expr: &Expr, parts: &IndependentParts) -> Expr {
        let home = |it: &Expr| {
            parts
                .home_of(it)
                .filter(|_| it.is_exact() && it.constant().is_none())
        };
        if let Some(part) = home(expr) {
            let (own, observable) = (self.by_part.entry(part).or_default(), parts.translate(expr));
            let known = own.iter().find(|it| it.0 == observable).map(|it| it.1);
            return Expr::Var(VarId(known.unwrap_or_else(|| {
                own.push((observable, self.count));
                self.count += 1;
                self.count - 1
            }) as u32));
        }
        let Expr::Apply(op, operands) = expr else {
            return expr.clone();
        };
        let (mut local, mut others) = (BTreeMap::<usize, Vec<Expr>>::new(), Vec::new());
        for operand in operands.iter().cloned() {
            match home(&operand).filter(|_| op.is_associative()) {
                Some(part) => local.entry(part).or_default().push(operand),
                None => others.push(operand),
            }
        }
        let together = local
            .into_values()
            .map(|operands| Expr::apply(*op, operands));
        Expr::apply(
            *op,
            Vec::from_iter(together.chain(others).map(|it| self.take_from(&it, parts))),
        )
    }
}

/// An observable as a variable with whole values, on the level of its part.
struct Coding {
    level: u32,
    of_class: Vec<i64>,
    /// The observable, in that variable.
    value: Expr,
}

impl Coding {
    /// For observable number `id`, which has one of the `values` in each class.
    fn new(id: usize, level: u32, values: impl Iterator<Item = f64> + Clone) -> Self {
        let variable = Expr::Var(VarId(id as u32));
        let is_whole = |it: f64| it.fract() == 0.0 && it.abs() <= Variable::UNLIMITED as f64;
        let (of_class, value) = if values.clone().all(is_whole) {
            (values.map(|it| it as i64).collect(), variable)
        } else {
            let term = |(class, value)| variable.clone().equals(class) * Expr::number(value);
            let classes = (0..).zip(values);
            (
                classes.clone().map(|it| it.0).collect(),
                Expr::sum(classes.map(term)),
            )
        };
        Self {
            level,
            of_class,
            value,
        }
    }

    fn variable(&self) -> Variable {
        let ends = [self.of_class.iter().min(), self.of_class.iter().max()];
        let [least, most] = ends.map(|it| it.copied().unwrap_or(0));
        Variable {
            name: String::new(),
            initial: least,
            range: (least, most),
        }
    }
}

impl Circuit {
    /// `None` if it would be too large, or `expr` is not finite in some combination of classes.
    pub fn new(
        expr: &Expr,
        parts: &IndependentParts,
        values_in: &mut ValuesIn,
        watch: &Watch,
    ) -> Result<Option<Self>> {
        let mut observables = Observables::default();
        let expr = observables.take_from(expr, parts);
        let (mut tables, mut codes) = (Vec::new(), BTreeMap::new());
        for (level, (&part, own)) in (0..).zip(&observables.by_part) {
            let exprs = Vec::from_iter(own.iter().map(|it| it.0.clone()));
            let rows = match exprs.len() <= MOST_CONDITIONS && exprs.iter().all(Expr::is_condition)
            {
                true => Some(combinations(exprs.len())),
                false => values_in(part, &exprs)?,
            };
            let Some(rows) = rows else { return Ok(None) };
            for (column, &(_, id)) in own.iter().enumerate() {
                codes.insert(
                    id,
                    Coding::new(id, level, rows.iter().map(|row| row[column])),
                );
            }
            tables.push(rows);
        }
        let codes = Vec::from_iter(codes.into_values());
        let variables = Vec::from_iter(codes.iter().map(Coding::variable));
        let mut terms = Terms::new(&variables, &Vec::from_iter(codes.iter().map(|it| it.level)));
        let mut nodes = vec![terms.compile(&expr.substitute(&mut |leaf| match leaf {
            Expr::Var(id) => Some(codes[id.index()].value.clone()),
            _ => None,
        }))];

        let (mut layers, mut marking) = (Vec::new(), vec![0; codes.len()]);
        for ((level, (&part, own)), rows) in (0..).zip(&observables.by_part).zip(tables) {
            let (mut next, mut numbers, mut edges) = (Vec::new(), HashMap::new(), Vec::new());
            for &node in &nodes {
                for (class, _) in rows.iter().enumerate() {
                    own.iter()
                        .for_each(|&(_, id)| marking[id] = codes[id].of_class[class]);
                    let rest = terms.restrict(node, level, &marking);
                    edges.push(*numbers.entry(rest).or_insert_with(|| {
                        next.push(rest);
                        next.len() - 1
                    }));
                }
                if next.len() > MOST_NODES_IN_A_LAYER || terms.bytes() > MOST_BYTES {
                    return Ok(None);
                }
                watch.check()?;
            }
            let classes = rows.iter().map(|row| class_of(own, row)).collect();
            layers.push(Layer {
                part,
                classes,
                edges,
            });
            nodes = next;
        }
        let finite = |&node| terms.value(node).filter(|it| it.is_finite());
        let values: Option<_> = nodes.iter().map(finite).collect();
        Ok(values.map(|values| Self { layers, values }))
    }

    /// The mean, given the chances of the classes of each layer.
    pub fn mean(&self, chances: &[Vec<Dual>]) -> Dual {
        let mut means = Vec::from_iter(self.values.iter().map(|&it| Dual::constant(it)));
        for (layer, chances) in self.layers.iter().zip(chances).rev() {
            let of_node = |edges: &[usize]| {
                mixture(chances, &Vec::from_iter(edges.iter().map(|&it| &means[it])))
            };
            means = layer.edges.chunks(chances.len()).map(of_node).collect();
        }
        means.swap_remove(0)
    }
}

/// The sum of `values` with these `chances`, which add up to 1.
fn mixture(chances: &[Dual], values: &[&Dual]) -> Dual {
    let is_possible = |it: &(&Dual, &&Dual)| it.0.estimate.bounds != Interval::point(0.0);
    let possible = || chances.iter().zip(values).filter(is_possible);
    let Some((_, &usual)) =
        possible().max_by(|a, b| a.0.estimate.value.total_cmp(&b.0.estimate.value))
    else {
        return Dual::constant(f64::NAN);
    };
    if possible().all(|it| std::ptr::eq(*it.1, usual)) {
        return usual.clone();
    }
    let (mut sum, mut by_chances) = (Dual::constant(0.0), Dual::constant(0.0));
    for (chance, &value) in possible() {
        let still = Dual {
            slopes: Vec::new(),
            ..*chance
        };
        sum.add_product(&still, value);
        // The derivatives of the chances add up to 0, so that of the likeliest need not be known.
        if !std::ptr::eq(value, usual) && !chance.slopes.is_empty() {
            let mut gain = Dual {
                slopes: Vec::new(),
                ..*value
            };
            gain.add(
                -1.0,
                &Dual {
                    slopes: Vec::new(),
                    ..*usual
                },
            );
            by_chances.add_product(chance, &gain);
        }
    }
    sum.add(
        1.0,
        &Dual {
            slopes: by_chances.slopes,
            ..Dual::constant(0.0)
        },
    );
    sum
}

fn combinations(conditions: usize) -> Vec<Vec<f64>> {
    let row = |bits: u32| {
        (0..conditions)
            .map(|at| f64::from(bits >> at & 1))
            .collect()
    };
    (0..1 << conditions).map(row).collect()
}

fn class_of(observables: &[(Expr, usize)], values: &[f64]) -> Expr {
    let has_value =
        |((observable, _), &value): (&(Expr, usize), &f64)| match observable.is_condition() {
            true if value == 0.0 => !observable.clone(),
            true => observable.clone(),
            false => Expr::apply(Op::Eq, [observable.clone(), Expr::number(value)]),
        };
    Expr::all(observables.iter().zip(values).map(has_value))
}
