//! Expressions of the replicas as expressions of their counters.

use std::cell::OnceCell;

use hashbrown::HashMap;

use crate::model::{Expr, Op, VarId};
use crate::reduce::graph::{Label, ModelGraph};
use crate::reduce::replicas::Replicas;

/// The most replicas that an event, or nested sums and conjunctions, can single out.
pub(super) const MOST_BOUND: usize = 4;
/// The most expressions that are written.
const MOST_WORK: usize = 2_000_000;

/// The first replicas, each by the number of its local state.
pub(super) type BoundStates<'a> = &'a [usize];

pub(super) struct Counting<'a> {
    pub graph: &'a ModelGraph,
    pub replicas: &'a Replicas,
    pub states: &'a [Vec<i64>],
    /// For each variable of a replica, the number of that and its position there.
    pub homes: HashMap<u32, (usize, usize)>,
    /// For each vertex, the last replica that it reads.
    last_read: Vec<Option<usize>>,
    /// For so many bound replicas, whether each vertex stays as it is when the others are permuted.
    invariants: [OnceCell<Vec<bool>>; MOST_BOUND + 1],
    known: HashMap<(u32, Vec<usize>), Expr>,
    work: usize,
}

impl<'a> Counting<'a> {
    pub fn new(graph: &'a ModelGraph, replicas: &'a Replicas, states: &'a [Vec<i64>]) -> Self {
        let mut homes = HashMap::new();
        for (replica, variables) in replicas.iter().enumerate() {
            homes.extend((0..).zip(variables).map(|(at, &id)| (id, (replica, at))));
        }
        let mut last_read: Vec<Option<usize>> = Vec::new();
        for (id, vertex) in (0..).zip(&graph.vertices) {
            let below = vertex
                .children
                .iter()
                .filter_map(|&it| last_read[it as usize])
                .max();
            last_read.push(below.or_else(|| homes.get(&id).map(|home| home.0)));
        }
        Self {
            graph,
            replicas,
            states,
            homes,
            last_read,
            invariants: Default::default(),
            known: HashMap::new(),
            work: 0,
        }
    }

    pub fn is_about_replicas(&self, vertex: u32) -> bool {
        self.last_read[vertex as usize].is_some()
    }

    /// Whether `vertex` tells apart none but the first `bound` replicas.
    pub fn is_invariant(&self, vertex: u32, bound: usize) -> bool {
        let of_all = || {
            let [swapped, cycled] = self.graph.generators(&self.replicas[bound..]);
            let stays =
                |at: u32| swapped[at as usize] == Some(at) && cycled[at as usize] == Some(at);
            (0..swapped.len() as u32).map(stays).collect()
        };
        self.last_read[vertex as usize].is_none_or(|last| last < bound)
            || (self.invariants.get(bound))
                .is_some_and(|it| it.get_or_init(of_all)[vertex as usize])
    }

    pub fn counter(&self, state: usize) -> VarId {
        VarId((self.graph.variables + state) as u32)
    }

    /// How many of the replicas that are not `bound` are in `state`.
    pub fn others_in(&self, state: usize, bound: BoundStates) -> Expr {
        Expr::Var(self.counter(state)) - bound_in(state, bound)
    }

    /// The condition that there is one.
    pub fn has_other_in(&self, state: usize, bound: BoundStates) -> Expr {
        Expr::apply(
            Op::Le,
            [
                bound_in(state, bound) + Expr::ONE,
                Expr::Var(self.counter(state)),
            ],
        )
    }

    /// `None` if that would be too much work.
    pub fn spend(&mut self) -> Option<()> {
        self.work += 1;
        (self.work <= MOST_WORK).then_some(())
    }

    /// The expression at `vertex`, which must be invariant beyond the `bound` replicas.
    pub fn convert(&mut self, vertex: u32, bound: BoundStates) -> Option<Expr> {
        if !self.is_about_replicas(vertex) {
            return Some(self.graph.vertices[vertex as usize].expr.clone());
        }
        if let Some(&(replica, at)) = self.homes.get(&vertex)
            && let Some(&state) = bound.get(replica)
        {
            return Some(Expr::number(self.states[state][at] as f64));
        }
        // With one replica left, anything is invariant, and nothing is gained by unbinding it.
        let fewer =
            (0..bound.len().min(self.replicas.len() - 1)).find(|&it| self.is_invariant(vertex, it));
        let key = (vertex, bound[..fewer.unwrap_or(bound.len())].to_vec());
        if let Some(known) = self.known.get(&key) {
            return Some(known.clone());
        }
        self.spend()?;
        let converted = self.convert_anew(vertex, &key.1)?;
        Some(self.known.entry(key).or_insert(converted).clone())
    }

    fn convert_anew(&mut self, vertex: u32, bound: BoundStates) -> Option<Expr> {
        let graph = self.graph;
        let (fixed, moving): (Vec<u32>, Vec<u32>) = (graph.children(vertex).iter())
            .partition(|&&child| self.is_invariant(child, bound.len()));
        match graph.label(vertex) {
            Label::Operator(op) if moving.is_empty() => {
                Some(Expr::apply(*op, self.convert_all(&fixed, bound)?))
            }
            Label::Operator(op)
                if op.is_associative()
                    && let Some(templates) = self.templates(&moving, bound.len()) =>
            {
                let mut operands = self.convert_all(&fixed, bound)?;
                for template in templates {
                    operands.extend(self.over_the_others(*op, template, bound)?);
                }
                Some(Expr::apply(*op, operands))
            }
            Label::Operator(_) => self.by_cases(vertex, bound),
            // Only the last replica's variables are invariant without being bound.
            Label::Variable { .. } => self.over_the_others(Op::Sum, vertex, bound).map(Expr::sum),
            // A path formula about one replica would have to follow it.
            Label::Query(blank) if bound.is_empty() => {
                let mut operands = self.convert_all(&fixed, bound)?.into_iter();
                Some(Expr::query(
                    blank.map(&mut |zero| operands.next().unwrap_or(zero.clone())),
                ))
            }
            _ => None,
        }
    }

    fn convert_all(&mut self, vertices: &[u32], bound: BoundStates) -> Option<Vec<Expr>> {
        vertices.iter().map(|&it| self.convert(it, bound)).collect()
    }

    /// The operands about the first replica that is not bound, if all `moving` ones are those and
    /// their copies for the other replicas.
    fn templates(&self, moving: &[u32], bound: usize) -> Option<Vec<u32>> {
        let others = self.replicas.len() - bound;
        let is_template = |&&operand: &&u32| match others {
            2 => self.last_read[operand as usize] == Some(bound),
            _ => self.is_invariant(operand, bound + 1),
        };
        let templates: Vec<_> = moving.iter().filter(is_template).copied().collect();
        (templates.len() * others == moving.len()).then_some(templates)
    }

    /// Operands of `op` that stand for `template` of each replica that is not bound.
    fn over_the_others(&mut self, op: Op, template: u32, bound: BoundStates) -> Option<Vec<Expr>> {
        let neutral = Expr::apply(op, []);
        let mut operands = Vec::new();
        for state in 0..self.states.len() {
            let value = self.convert(template, &[bound, &[state]].concat())?;
            let (count, is_there) = (
                self.others_in(state, bound),
                self.has_other_in(state, bound),
            );
            operands.push(match op {
                _ if value == neutral => continue,
                Op::Sum => count * value,
                Op::Product => Expr::apply(Op::Pow, [value, count]),
                Op::And => Expr::any([!is_there, value]),
                Op::Or => Expr::all([is_there, value]),
                _ => is_there.choose(value, neutral.clone()),
            });
        }
        Some(operands)
    }

    /// Binds one more replica. As `vertex` is invariant, any that is there will do.
    fn by_cases(&mut self, vertex: u32, bound: BoundStates) -> Option<Expr> {
        if bound.len() >= MOST_BOUND {
            return None;
        }
        let mut cases = None;
        for state in 0..self.states.len() {
            self.spend()?;
            let value = self.convert_anew(vertex, &[bound, &[state]].concat())?;
            cases = Some(match cases {
                Some(others) => self.has_other_in(state, bound).choose(value, others),
                None => value,
            });
        }
        cases
    }
}

fn bound_in(state: usize, bound: BoundStates) -> Expr {
    Expr::number(bound.iter().filter(|&&it| it == state).count() as f64)
}
