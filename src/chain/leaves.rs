//! The variables and sets of an expression along the states of one part. They are read in runs of
//! states that agree in all of them.

use std::ops::Range;

use kronmark_kronecker::LevelCursor;
use kronmark_mdd::{Forest, Node};
use rayon::prelude::*;

use super::space::Space;
use crate::model::Expr;

/// The states that one thread takes at a time.
const STRETCH: u32 = 4096;

pub(super) struct PartLeaves<'a> {
    space: &'a Space,
    part: usize,
    leaves: Vec<Expr>,
    /// For each leaf that is a set: runs of states, each with its end and what is left of the set.
    remainders: Vec<Vec<(u32, Node)>>,
    /// The expression, in which leaf number `i` is slot `i`.
    pub numbered: Expr,
    /// Outside these the expression is zero.
    support: Vec<Range<u32>>,
}

enum LeafCursor<'a> {
    Variable(LevelCursor<'a>),
    Set(&'a [(u32, Node)]),
}

impl<'a> PartLeaves<'a> {
    /// Those of `expr` that are variables of `part`, or sets, which must start there.
    pub fn new(space: &'a Space, forest: &Forest, expr: &Expr, part: usize) -> Self {
        let mut leaves = Vec::new();
        let mut numbers = hashbrown::HashMap::new();
        let numbered = expr.substitute(&mut |leaf| {
            match leaf {
                Expr::Var(id) if space.part_of(*id) == part => {}
                Expr::Member(_) => {}
                _ => return None,
            }
            Some(Expr::Slot(*numbers.entry(leaf.clone()).or_insert_with(
                || {
                    leaves.push(leaf.clone());
                    leaves.len() as u32 - 1
                },
            )))
        });
        let remainders = leaves.iter().map(|leaf| match leaf {
            Expr::Member(set) => remainders(space, forest, part, Node::from_raw(*set)),
            _ => Vec::new(),
        });
        Self {
            remainders: remainders.collect(),
            support: space.support(expr, part),
            space,
            part,
            leaves,
            numbered,
        }
    }

    /// Visits the runs within its support, each with a code for what every leaf is in it.
    pub fn each_run(&self, mut visit: impl FnMut(Range<u32>, &[u32])) {
        self.runs_within(&self.support, &mut visit);
    }

    fn runs_within(&self, stretches: &[Range<u32>], visit: &mut impl FnMut(Range<u32>, &[u32])) {
        let cursors = self.leaves.iter().zip(&self.remainders);
        let mut cursors = Vec::from_iter(cursors.map(|(leaf, remainders)| match leaf {
            Expr::Var(id) => {
                LeafCursor::Variable(self.space.parts[self.part].cursor(self.space.level_of(*id)))
            }
            _ => LeafCursor::Set(remainders),
        }));
        let (mut codes, mut ends) = (vec![0; cursors.len()], vec![0; cursors.len()]);
        for stretch in stretches {
            let mut start = stretch.start;
            while start < stretch.end {
                let mut end = stretch.end;
                for ((cursor, code), own) in cursors.iter_mut().zip(&mut codes).zip(&mut ends) {
                    if *own <= start {
                        (*code, *own) = cursor.seek(start);
                    }
                    end = end.min(*own);
                }
                visit(start..end, &codes);
                start = end;
            }
        }
    }

    /// What is left of leaf number `slot` where it has this `code`.
    pub fn known(&self, slot: usize, code: u32) -> Expr {
        match (&self.leaves[slot], Node::from_raw(code)) {
            (Expr::Var(id), _) => Expr::number(self.space.values(*id)[code as usize]),
            (_, Node::EMPTY) => Expr::ZERO,
            (_, Node::TERMINAL) => Expr::ONE,
            _ => Expr::Member(code),
        }
    }

    /// The runs on which an expression that reads no other part is not zero, with its value.
    pub fn non_zeros(&self) -> Vec<(Range<u32>, f64)> {
        let pieces = |it: &Range<u32>| {
            let Range { start, end } = *it;
            let starts = (start..end).step_by(STRETCH as usize);
            starts.map(move |start| start..end.min(start + STRETCH))
        };
        let runs_of = |leaf: &Expr| match leaf {
            Expr::Var(id) => self.space.parts[self.part]
                .runs(self.space.level_of(*id))
                .len(),
            _ => 0,
        };
        if self.leaves.iter().map(runs_of).sum::<usize>() < STRETCH as usize {
            return self.non_zeros_within(&self.support);
        }
        let stretches = Vec::from_iter(self.support.iter().flat_map(pieces));
        let shares = stretches.par_chunks(stretches.len() / 16 + 1);
        shares
            .flat_map_iter(|it| self.non_zeros_within(it))
            .collect()
    }

    /// The same within `stretches`, which ascend.
    pub fn non_zeros_within(&self, stretches: &[Range<u32>]) -> Vec<(Range<u32>, f64)> {
        let tables = Vec::from_iter(self.leaves.iter().map(|leaf| match leaf {
            Expr::Var(id) => self.space.values(*id),
            _ => &[],
        }));
        let value = |codes: &[u32]| {
            self.numbered.evaluate(&|leaf| {
                let &Expr::Slot(slot) = leaf else {
                    return f64::NAN;
                };
                let code = codes[slot as usize];
                let of_variable = tables[slot as usize].get(code as usize).copied();
                of_variable.unwrap_or_else(|| f64::from(Node::from_raw(code) != Node::EMPTY))
            })
        };
        // Most expressions read few levels, and are evaluated once for each combination of those.
        let cases = (tables.iter()).fold(1usize, |cases, it| cases.saturating_mul(it.len()));
        let states: usize = stretches.iter().map(ExactSizeIterator::len).sum();
        let is_worth_it = cases <= states.min(STRETCH as usize) / 2;
        let mut known = vec![None; if is_worth_it { cases } else { 0 }];
        let mut runs = Vec::<(Range<u32>, f64)>::new();
        self.runs_within(stretches, &mut |states, codes| {
            let digits = tables.iter().zip(codes);
            let case = || digits.fold(0, |case, (table, &code)| case * table.len() + code as usize);
            let value = match known.is_empty() {
                true => value(codes),
                false => *known[case()].get_or_insert_with(|| value(codes)),
            };
            match runs.last_mut() {
                _ if value == 0.0 => {}
                Some(last) if (last.0.end, last.1) == (states.start, value) => {
                    last.0.end = states.end;
                }
                _ => runs.push((states, value)),
            }
        });
        runs
    }
}

impl LeafCursor<'_> {
    /// The code in `state`, which is no earlier than the last, and a state before which it holds.
    fn seek(&mut self, state: u32) -> (u32, u32) {
        match self {
            Self::Variable(cursor) => cursor.seek(state),
            Self::Set(runs) => {
                *runs = &runs[runs.partition_point(|run| run.0 <= state)..];
                (runs[0].1.raw(), runs[0].0)
            }
        }
    }
}

fn remainders(space: &Space, forest: &Forest, part: usize, set: Node) -> Vec<(u32, Node)> {
    let mut found = Vec::new();
    space.parts[part].traverse(forest, &[set], |_, state, below| found.push((state, below)));
    found.sort_unstable();
    let mut runs = Vec::<(u32, Node)>::new();
    for (state, below) in found {
        if runs.last().map_or(0, |run| run.0) < state {
            runs.push((state, Node::EMPTY));
        }
        runs.pop_if(|run| run.1 == below);
        runs.push((state + 1, below));
    }
    runs.push((u32::MAX, Node::EMPTY));
    runs
}
