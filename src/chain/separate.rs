//! Turns an expression over the whole marking into a short sum of products, with one factor for
//! each part.

use std::collections::BTreeMap;

use hashbrown::HashMap;
use kronmark_kronecker::{Function, Product, Weights};
use kronmark_mdd::{Forest, Node};
use rayon::prelude::*;

use super::space::Space;
use crate::error::Result;
use crate::model::{Expr, Op};
use crate::watch::Watch;

/// The weights that are allowed.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Sign {
    /// Sums of such terms never cancel, so tiny values keep their digits.
    NonNegative,
    Any,
}

#[derive(Clone)]
pub(crate) struct Separated {
    pub function: Function,
    /// No weight had to be replaced by zero. Otherwise the function is right only if the expression
    /// has an allowed value in every reachable marking: the parts' states also combine to markings
    /// that are never reached.
    pub exact: bool,
}

impl Separated {
    fn zero() -> Self {
        Self {
            function: Function::default(),
            exact: true,
        }
    }

    fn of(product: Product, exact: bool) -> Self {
        let products = Vec::from_iter((!product.is_zero()).then_some(product));
        Self {
            function: Function { products },
            exact,
        }
    }

    fn add(&mut self, other: Self) {
        self.function.products.extend(other.function.products);
        self.exact &= other.exact;
    }

    fn times(&self, other: &Self) -> Self {
        let mut products = Vec::new();
        for a in &self.function.products {
            products.extend(other.function.products.iter().map(|b| a.times(b)));
        }
        products.retain(|product| !product.is_zero());
        Self {
            function: Function { products },
            exact: self.exact && other.exact,
        }
    }
}

/// The states of a part that leave the same `rest` of an expression.
struct Case {
    rest: Expr,
    states: Vec<u32>,
}

/// Separates expressions whose leaves are variables and sets of markings.
pub(crate) struct Separator<'a> {
    space: &'a Space,
    forest: &'a Forest,
    sign: Sign,
    watch: &'a Watch,
    /// The results for expressions that read several parts. Priorities put the same one into many
    /// rates.
    known: HashMap<Expr, Separated>,
    /// With two parts: the states of the second below each node at the cut, as far as they were
    /// asked for.
    columns: HashMap<Node, Vec<u32>>,
}

impl<'a> Separator<'a> {
    /// The most products that multiplying out sums may give. Beyond it, cases are cheaper for the
    /// kernel.
    const MOST_EXPANDED: usize = 16;
    /// What the descriptor and the kernel's plans come to hold for one weight of a case.
    const BYTES_PER_WEIGHT: f64 = 100.0;

    pub fn new(space: &'a Space, forest: &'a Forest, sign: Sign, watch: &'a Watch) -> Self {
        Self {
            space,
            forest,
            sign,
            watch,
            known: HashMap::new(),
            columns: HashMap::new(),
        }
    }

    pub fn separate(&mut self, expr: &Expr) -> Result<Separated> {
        self.watch.check()?;
        self.split(expr, 0)
    }

    /// The first and last part that `expr` reads. Its sets start at the top of part `top`.
    fn extent(&self, expr: &Expr, top: usize) -> Option<(usize, usize)> {
        let mut extent = None;
        expr.any_leaf(&mut |leaf| {
            let (first, last) = match leaf {
                Expr::Var(variable) => {
                    (self.space.part_of(*variable), self.space.part_of(*variable))
                }
                Expr::Member(_) => (top, self.space.parts.len() - 1),
                _ => return false,
            };
            extent = Some(extent.map_or((first, last), |(a, b): (usize, usize)| {
                (a.min(first), b.max(last))
            }));
            false
        });
        extent
    }

    fn split(&mut self, expr: &Expr, top: usize) -> Result<Separated> {
        let first = match self.extent(expr, top) {
            Some((first, last)) if first < last => first,
            extent => return Ok(self.tabulate(expr, extent.map(|(part, _)| part))),
        };
        if let Some(known) = self.known.get(expr) {
            return Ok(known.clone());
        }
        let by_shape = match expr {
            Expr::Apply(Op::Sum, terms) => Some(self.split_sum(terms, top)?),
            Expr::Apply(Op::If, parts) => {
                let test = parts[0].clone().truth();
                Some(self.split_sum(
                    &[test.clone() * parts[1].clone(), !test * parts[2].clone()],
                    top,
                )?)
            }
            _ => self.split_product(expr, top)?,
        };
        let separated = match by_shape {
            Some(separated) if separated.exact => separated,
            _ => self.split_by_cases(expr, first, top)?,
        };
        self.known.insert(expr.clone(), separated.clone());
        Ok(separated)
    }

    /// Sorts `operands` by the one part that they read, with constants in the first group. The rest
    /// read several.
    fn by_part(&self, operands: Vec<Expr>, top: usize) -> (Vec<Vec<Expr>>, Vec<Expr>) {
        let (mut local, mut constants, mut wide) =
            (BTreeMap::<_, Vec<_>>::new(), Vec::new(), Vec::new());
        for operand in operands {
            match self.extent(&operand, top) {
                None => constants.push(operand),
                Some((first, last)) if first == last => {
                    local.entry(first).or_default().push(operand)
                }
                Some(_) => wide.push(operand),
            }
        }
        let mut local: Vec<_> = local.into_values().collect();
        match local.first_mut() {
            Some(first) => first.append(&mut constants),
            None if constants.is_empty() => {}
            None => local.push(constants),
        }
        (local, wide)
    }

    fn split_sum(&mut self, terms: &[Expr], top: usize) -> Result<Separated> {
        let (local, wide) = self.by_part(terms.to_vec(), top);
        let mut sum = Separated::zero();
        for term in local.into_iter().map(Expr::sum).chain(wide) {
            sum.add(self.split(&term, top)?);
        }
        Ok(sum)
    }

    /// `None` if no factor reads just one part, and they cannot be multiplied out.
    fn split_product(&mut self, expr: &Expr, top: usize) -> Result<Option<Separated>> {
        let mut factors = Vec::new();
        self.collect_factors(expr, top, &mut factors);
        let (local, wide) = self.by_part(factors, top);
        if local.is_empty() {
            return self.multiply_out(&wide, top);
        }
        let mut product = self.split(&Expr::apply(Op::Product, wide), top)?;
        for factors in local {
            product = self
                .split(&Expr::apply(Op::Product, factors), top)?
                .times(&product);
        }
        Ok(Some(product))
    }

    /// The product of a few short sums, such as `(a + b) * (a + c)`. Terms of both signs would
    /// cancel.
    fn multiply_out(&mut self, factors: &[Expr], top: usize) -> Result<Option<Separated>> {
        let is_sum = |factor: &Expr| matches!(factor, Expr::Apply(Op::Sum, _));
        if self.sign == Sign::Any || !factors.iter().all(is_sum) {
            return Ok(None);
        }
        let mut product = self.tabulate(&Expr::ONE, None);
        for factor in factors {
            let factor = self.split(factor, top)?;
            if product.function.products.len() * factor.function.products.len()
                > Self::MOST_EXPANDED
            {
                return Ok(None);
            }
            product = product.times(&factor);
        }
        Ok(Some(product))
    }

    /// Appends expressions whose product is `expr`, as many as it has.
    fn collect_factors(&self, expr: &Expr, top: usize, factors: &mut Vec<Expr>) {
        let Expr::Apply(op, operands) = expr else {
            return factors.push(expr.clone());
        };
        match (op, &operands[..]) {
            (Op::Product, _) => {
                for operand in operands.iter() {
                    self.collect_factors(operand, top, factors);
                }
            }
            (Op::And, _) => {
                for operand in operands.iter() {
                    self.collect_factors(&operand.clone().truth(), top, factors);
                }
            }
            (Op::Neg, [operand]) => {
                self.collect_factors(operand, top, factors);
                factors.push(-Expr::ONE);
            }
            (Op::Pow, [base, exponent]) if exponent.constant() == Some(2.0) => {
                for _ in 0..2 {
                    self.collect_factors(base, top, factors);
                }
            }
            // A divisor that may be zero stays with its dividend, whose own zero would hide the
            // fault.
            (Op::Div, [dividend, divisor]) if self.is_local_and_invertible(divisor, top) => {
                self.collect_factors(dividend, top, factors);
                factors.push(Expr::ONE / divisor.clone());
            }
            _ => factors.push(expr.clone()),
        }
    }

    /// Whether `expr` reads at most one part, and has a finite inverse in all its states.
    fn is_local_and_invertible(&self, expr: &Expr, top: usize) -> bool {
        match self.extent(expr, top) {
            None => expr.constant().is_some_and(|value| value != 0.0),
            Some((first, last)) if first == last => {
                let values = self.values(expr, first);
                values.iter().all(|value| value.recip().is_finite())
            }
            Some(_) => false,
        }
    }

    /// One product for each expression that is left once the state of `part` is known, and one for
    /// all the constants that are left.
    fn split_by_cases(&mut self, expr: &Expr, part: usize, top: usize) -> Result<Separated> {
        let (constants, cases): (Vec<_>, Vec<_>) = self
            .cases(expr, part, top)?
            .into_iter()
            .partition(|case| case.rest.constant().is_some());
        let values = constants.iter().flat_map(|case| {
            let value = case.rest.value(&[]);
            case.states.iter().map(move |&state| (state, value))
        });
        let mut sum = self.listed(part, values.collect());

        let only_reachable = self.are_costly(cases.len());
        let mut weights = 0;
        for Case { rest, states } in cases {
            let case = if only_reachable {
                let columns = self.columns_beside(&states);
                weights += columns.len();
                let value = |column| (column, self.value(&rest, 1, column));
                let values = columns.into_par_iter().with_min_len(256).map(value);
                self.listed(1, values.collect())
            } else {
                weights += self.space.parts[part + 1].states();
                self.split(&rest, part + 1)?
            };
            self.watch.check()?;
            self.watch
                .afford(Self::BYTES_PER_WEIGHT * weights as f64, || {
                    "an expression that reads both halves".into()
                })?;
            let indicator =
                self.listed(part, states.into_iter().map(|state| (state, 1.0)).collect());
            sum.add(indicator.times(&case));
        }
        Ok(sum)
    }

    /// Whether weights for the whole second half in each of `cases` would rival a vector. Otherwise
    /// they are the better choice: events then share factors, which the descriptor joins.
    fn are_costly(&self, cases: usize) -> bool {
        let [_, columns] = &self.space.parts[..] else {
            return false;
        };
        let bytes = Self::BYTES_PER_WEIGHT * cases as f64 * columns.states() as f64;
        cases > 1 && bytes > self.space.markings * size_of::<f64>() as f64
    }

    /// The states of the second half that are reachable together with one of `rows`, in order.
    fn columns_beside(&mut self, rows: &[u32]) -> Vec<u32> {
        let mut nodes: Vec<_> = rows
            .iter()
            .map(|&row| self.below(self.space.all, 0, row))
            .collect();
        nodes.sort_unstable();
        nodes.dedup();
        let mut columns = Vec::new();
        for node in nodes {
            let list = || self.space.parts[1].states_from(self.forest, node);
            columns.extend_from_slice(self.columns.entry(node).or_insert_with(list));
        }
        columns.sort_unstable();
        columns.dedup();
        columns
    }

    /// The states of `part`, by what they leave of `expr`.
    fn cases(&self, expr: &Expr, part: usize, top: usize) -> Result<Vec<Case>> {
        let mut leaves = Vec::new();
        expr.any_leaf(&mut |leaf| {
            let starts_here = self
                .extent(leaf, top)
                .is_some_and(|(first, _)| first == part);
            if starts_here && !leaves.contains(leaf) {
                leaves.push(leaf.clone());
            }
            false
        });
        let mut case_of_values: HashMap<Vec<Expr>, usize> = HashMap::new();
        let mut case_of_rest: HashMap<Expr, usize> = HashMap::new();
        let (mut cases, mut values) = (Vec::new(), Vec::new());
        for state in 0..self.space.parts[part].states() as u32 {
            if state.is_multiple_of(1 << 12) {
                self.watch.check()?;
            }
            let known = |leaf: &Expr| self.leaf_in(leaf, part, state);
            values.clear();
            values.extend(leaves.iter().map(known));
            let case = *case_of_values.entry_ref(&values[..]).or_insert_with(|| {
                let rest = expr.substitute(&mut |leaf| leaves.contains(leaf).then(|| known(leaf)));
                *case_of_rest.entry(rest.clone()).or_insert_with(|| {
                    cases.push(Case {
                        rest,
                        states: Vec::new(),
                    });
                    cases.len() - 1
                })
            });
            cases[case].states.push(state);
        }
        Ok(cases)
    }

    /// What is left of `set`, which starts at `part`, in one of its states.
    fn below(&self, set: Node, part: usize, state: u32) -> Node {
        let path = self.space.parts[part].path(state).iter();
        path.fold(set, |node, &local| self.forest.child(node, local))
    }

    /// What is left of a variable of `part`, or of a set that starts there, in one of its states.
    fn leaf_in(&self, leaf: &Expr, part: usize, state: u32) -> Expr {
        match leaf {
            Expr::Var(variable) => Expr::number(self.space.value(*variable, state)),
            Expr::Member(set) => match self.below(Node::from_raw(*set), part, state) {
                Node::EMPTY => Expr::ZERO,
                Node::TERMINAL => Expr::ONE,
                node => Expr::Member(node.raw()),
            },
            _ => leaf.clone(),
        }
    }

    /// The value in one state of `part` of an expression that reads no other part.
    fn value(&self, expr: &Expr, part: usize, state: u32) -> f64 {
        expr.evaluate(&|leaf| match leaf {
            Expr::Var(variable) => self.space.value(*variable, state),
            _ => self
                .leaf_in(leaf, part, state)
                .constant()
                .unwrap_or(f64::NAN),
        })
    }

    /// [`Self::value`] in each state. Most expressions read few levels, and are evaluated once for
    /// each combination of those.
    fn values(&self, expr: &Expr, part: usize) -> Vec<f64> {
        let states = 0..self.space.parts[part].states() as u32;
        let value = |state| self.value(expr, part, state);
        let reads_sets = expr.any_leaf(&mut |leaf| matches!(leaf, Expr::Member(_)));
        let variables = expr.variables();
        let Some((count, case_of)) = self
            .space
            .cases_of(part, &variables)
            .filter(|_| !reads_sets)
        else {
            return states
                .into_par_iter()
                .with_min_len(256)
                .map(value)
                .collect();
        };
        let mut known = vec![None; count];
        let of_state = |state| *known[case_of(state)].get_or_insert_with(|| value(state));
        states.map(of_state).collect()
    }

    /// An expression that reads one part, or none.
    fn tabulate(&self, expr: &Expr, part: Option<usize>) -> Separated {
        let mut values: Vec<f64> = match part {
            None => vec![expr.evaluate(&|_| f64::NAN)],
            Some(part) => self.values(expr, part),
        };
        let exact = self.admit(values.iter_mut());
        let product = match part {
            Some(part) if values.iter().any(|&value| value != values[0]) => {
                self.of_part(part, values.into())
            }
            _ => self.constant(values[0]),
        };
        Separated::of(product, exact)
    }

    /// The function of `part` that has `values` in some states, and is zero in the others.
    fn listed(&self, part: usize, mut values: Vec<(u32, f64)>) -> Separated {
        let exact = self.admit(values.iter_mut().map(|(_, value)| value));
        let states = self.space.parts[part].states();
        let product = if values.len() == states && values.iter().all(|entry| entry.1 == values[0].1)
        {
            self.constant(values[0].1)
        } else {
            self.of_part(part, Weights::from_entries(states, values))
        };
        Separated::of(product, exact)
    }

    /// Replaces the `values` that are not allowed by zero, and tells whether all were allowed.
    fn admit<'v>(&self, values: impl Iterator<Item = &'v mut f64>) -> bool {
        let mut exact = true;
        for value in values {
            if !value.is_finite() || (self.sign == Sign::NonNegative && *value < 0.0) {
                *value = 0.0;
                exact = false;
            }
        }
        exact
    }

    fn constant(&self, scale: f64) -> Product {
        Product {
            scale,
            weights: vec![None; self.space.parts.len()],
        }
    }

    fn of_part(&self, part: usize, weights: Weights) -> Product {
        let mut product = self.constant(1.0);
        product.weights[part] = Some(weights);
        product
    }
}
