//! Turns an expression over the whole marking into a short sum of products, with one factor for
//! each part.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use hashbrown::HashMap;
use kronmark_kronecker::{Function, Product, Weights};
use kronmark_mdd::{Forest, Node};

use super::leaves::PartLeaves;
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
    states: Vec<Range<u32>>,
}

impl Case {
    fn with_value(&self, value: f64) -> impl Iterator<Item = (Range<u32>, f64)> {
        self.states
            .iter()
            .map(move |states| (states.clone(), value))
    }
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
    /// With two parts, as far as they were asked for: the node at the cut below each state of the
    /// first, and the states of the second below each of those.
    below_rows: Vec<Node>,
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
            below_rows: Vec::new(),
            columns: HashMap::new(),
        }
    }

    pub fn separate(&mut self, expr: &Expr) -> Result<Separated> {
        self.watch.check()?;
        self.split(expr, 0)
    }

    /// `function` without the columns that are never reached beside the rows in which it is not zero,
    /// if that leaves few. Each of very many events then need not move every column.
    pub fn narrow(&mut self, function: &mut Function) {
        let [_, columns] = &self.space.parts[..] else {
            return;
        };
        for product in &mut function.products {
            let Some(rows) = &product.weights[0] else {
                continue;
            };
            let rows = Vec::from_iter(rows.non_zeros().map(|(row, _)| row..row + 1));
            if let Some(beside) = self.columns_beside(&rows, columns.states() / 64) {
                let runs = beside
                    .into_iter()
                    .map(|it| (it.clone(), product.weight(1, it.start)));
                product.weights[1] =
                    Some(Weights::from_runs(columns.states(), &Vec::from_iter(runs)));
            }
        }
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
            _ => self.split_by_cases(expr, first)?,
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
                let runs = self.leaves(expr, first).non_zeros();
                let invertible = runs.iter().filter(|run| run.1.recip().is_finite());
                invertible.map(|run| run.0.len()).sum::<usize>() == self.space.parts[first].states()
            }
            Some(_) => false,
        }
    }

    /// One product for each expression that is left once the state of `part` is known, and one for
    /// all the constants that are left.
    fn split_by_cases(&mut self, expr: &Expr, part: usize) -> Result<Separated> {
        let (constants, cases): (Vec<_>, Vec<_>) = self
            .cases(expr, part)?
            .into_iter()
            .partition(|case| case.rest.constant().is_some());
        let values = constants.iter().flat_map(|case| {
            let value = case.rest.value(&[]);
            case.with_value(value)
        });
        let mut sum = self.of_runs(part, values.collect());

        let only_reachable = self.are_costly(cases.len());
        let mut weights = 0;
        for case in cases {
            let rest = if only_reachable {
                let columns = self
                    .columns_beside(&case.states, usize::MAX)
                    .unwrap_or_default();
                weights += columns.len();
                self.of_runs(1, self.leaves(&case.rest, 1).non_zeros_within(&columns))
            } else {
                weights += self.space.parts[part + 1].states();
                self.split(&case.rest, part + 1)?
            };
            self.watch.check()?;
            self.watch
                .afford(Self::BYTES_PER_WEIGHT * weights as f64, || {
                    "an expression that reads both halves".into()
                })?;
            let indicator = self.of_runs(part, case.with_value(1.0).collect());
            sum.add(indicator.times(&rest));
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
    /// `None` if there may be more than `most`.
    fn columns_beside(&mut self, rows: &[Range<u32>], most: usize) -> Option<Vec<Range<u32>>> {
        let (parts, forest) = (&self.space.parts, self.forest);
        if self.below_rows.is_empty() {
            self.below_rows = vec![Node::EMPTY; parts[0].states()];
            let note = |_, row: u32, node| self.below_rows[row as usize] = node;
            parts[0].traverse(forest, &[self.space.all], note);
        }
        let rows = rows.iter().cloned().flatten();
        let nodes = BTreeSet::from_iter(rows.map(|row| self.below_rows[row as usize]));
        let mut columns = Vec::new();
        for node in nodes {
            let own = self.columns.entry(node).or_insert_with(|| {
                let mut own = Vec::new();
                parts[1].traverse(forest, &[node], |_, column, _| own.push(column));
                own
            });
            (columns.len() + own.len() <= most).then(|| columns.extend_from_slice(own))?;
        }
        columns.sort_unstable();
        columns.dedup();
        Some(columns.into_iter().map(|it| it..it + 1).collect())
    }

    fn leaves(&self, expr: &Expr, part: usize) -> PartLeaves<'a> {
        PartLeaves::new(self.space, self.forest, expr, part)
    }

    /// The states of `part`, by what they leave of `expr`, unless that is zero.
    fn cases(&self, expr: &Expr, part: usize) -> Result<Vec<Case>> {
        let leaves = self.leaves(expr, part);
        let mut case_of_codes: HashMap<Vec<u32>, usize> = HashMap::new();
        let mut case_of_rest: HashMap<Expr, usize> = HashMap::new();
        let (mut cases, mut progress) = (Vec::new(), Ok(()));
        leaves.each_run(|states, codes| {
            if progress.is_err() {
                return;
            }
            let case = *case_of_codes.entry_ref(codes).or_insert_with(|| {
                progress = self.watch.check();
                let rest = leaves.numbered.substitute(&mut |leaf| match *leaf {
                    Expr::Slot(slot) => Some(leaves.known(slot as usize, codes[slot as usize])),
                    _ => None,
                });
                *case_of_rest.entry(rest.clone()).or_insert_with(|| {
                    let states = Vec::new();
                    cases.push(Case { rest, states });
                    cases.len() - 1
                })
            });
            cases[case].states.push(states);
        });
        cases.retain(|case| case.rest != Expr::ZERO);
        progress.map(|()| cases)
    }

    /// An expression that reads one part, or none.
    fn tabulate(&self, expr: &Expr, part: Option<usize>) -> Separated {
        let Some(part) = part else {
            let mut value = expr.evaluate(&|_| f64::NAN);
            let exact = self.admit([&mut value].into_iter());
            return Separated::of(self.constant(value), exact);
        };
        self.of_runs(part, self.leaves(expr, part).non_zeros())
    }

    /// The function of `part` that has a value on each of some `runs`, and is zero elsewhere.
    fn of_runs(&self, part: usize, mut runs: Vec<(Range<u32>, f64)>) -> Separated {
        let exact = self.admit(runs.iter_mut().map(|(_, value)| value));
        let states = self.space.parts[part].states();
        let covered: usize = runs.iter().map(|run| run.0.len()).sum();
        let mut product = self.constant(1.0);
        match covered == states && runs.iter().all(|run| run.1 == runs[0].1) {
            true => product.scale = runs[0].1,
            false => product.weights[part] = Some(Weights::from_runs(states, &runs)),
        }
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
}
