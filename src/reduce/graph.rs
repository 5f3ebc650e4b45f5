//! A model as one graph of variables, expressions and events, in which equal things are one vertex.
//! A permutation of the variables is a symmetry if it maps the graph to itself.

use std::sync::Arc;

use hashbrown::HashMap;
use smallvec::SmallVec;

use crate::model::{Event, Expr, Model, Op, Query, Reward, Timing, VarId};

/// A model in which the rewards for firings are parts of the events, so that a symmetry must keep
/// them too.
pub(super) struct RewardedModel {
    pub model: Model,
    /// What is asked. It reads the impulses of reward number `i` as slot `i`.
    pub asked: Vec<Expr>,
    /// For each event, the number of each reward that its firing earns, and how much.
    pub impulses: Vec<Vec<(u32, Expr)>>,
}

impl RewardedModel {
    /// `None` if a throughput is used in a way that no analysis takes.
    pub fn new(model: &Model, asked: &[Expr]) -> Option<Self> {
        let mut this = Self {
            model: model.clone(),
            asked: Vec::new(),
            impulses: vec![Vec::new(); model.events.len()],
        };
        let mut rewards = 0;
        let asked = asked.iter().map(|it| this.take_impulses(it, &mut rewards));
        this.asked = asked.collect::<Option<_>>()?;
        Some(this)
    }

    fn take_impulses(&mut self, expr: &Expr, rewards: &mut u32) -> Option<Expr> {
        let Reward { rate, impulses } = Reward::new(expr).ok()?;
        let mut is_whole = true;
        let rate = rate.substitute(&mut |leaf| {
            let Expr::Query(query) = leaf else {
                return None;
            };
            Some(Expr::query(query.map(&mut |operand| {
                let taken = self.take_impulses(operand, rewards);
                is_whole &= taken.is_some();
                taken.unwrap_or(Expr::ZERO)
            })))
        });
        if impulses.is_empty() {
            return is_whole.then_some(rate);
        }
        for (event, impulse) in impulses {
            is_whole &= !impulse.has_query(&|_| true);
            self.impulses[event.index()].push((*rewards, impulse));
        }
        *rewards += 1;
        is_whole.then(|| rate + Expr::Slot(*rewards - 1))
    }

    /// What is asked, with throughputs again.
    pub fn asked_in_full(&self) -> Vec<Expr> {
        let mut earned = HashMap::<u32, Vec<Expr>>::new();
        for (id, impulses) in self.model.event_ids().zip(&self.impulses) {
            for (reward, impulse) in impulses {
                let term = impulse.clone() * Expr::query(Query::Throughput(id));
                earned.entry(*reward).or_default().push(term);
            }
        }
        let in_full = &mut |leaf: &Expr| match leaf {
            Expr::Slot(reward) => Some(Expr::sum(earned.get(reward).cloned().unwrap_or_default())),
            _ => None,
        };
        self.asked.iter().map(|it| it.substitute(in_full)).collect()
    }
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Label {
    Variable {
        initial: i64,
        range: (i64, i64),
    },
    /// A constant, a parameter or a slot.
    Leaf(Expr),
    Operator(Op),
    /// With zeros for its operands.
    Query(Query),
    /// Of a variable to a value.
    Update,
    Impulse(u32),
    ArcWeight,
    /// The updates, impulses and arc weights of an event.
    Effects,
    /// With zeros for the expressions of its timing. Events that are alike in all else are numbered.
    Event(Timing, usize),
    Asked(usize),
}

impl Label {
    pub fn has_unordered_children(&self) -> bool {
        match self {
            Self::Operator(op) => op.is_associative() || matches!(op, Op::Eq | Op::Ne),
            label => *label == Self::Effects,
        }
    }
}

pub(super) type Children = SmallVec<[u32; 4]>;

pub(super) struct Vertex {
    /// A position in [`ModelGraph::labels`].
    pub label: u32,
    /// They come before it.
    pub children: Children,
    /// What it stands for, if it is an expression.
    pub expr: Expr,
}

/// The variables are the first vertices.
#[derive(Default)]
pub(super) struct ModelGraph {
    pub labels: Vec<Label>,
    pub vertices: Vec<Vertex>,
    pub variables: usize,
    /// The children of each are its effects, its guard, and the expressions of its timing.
    pub events: Vec<u32>,
    pub asked: Vec<u32>,
    label_numbers: HashMap<Label, u32>,
    known: HashMap<(u32, Children), u32>,
    /// The vertices of long lists of operands that are shared, by their address.
    shared: HashMap<usize, u32>,
}

impl ModelGraph {
    /// The variable and the value of each update of the event at `vertex`.
    pub fn updates(&self, vertex: u32) -> Vec<[u32; 2]> {
        let effects = self.children(self.children(vertex)[0]).iter();
        let updates = effects.filter(|&&it| *self.label(it) == Label::Update);
        updates
            .map(|&it| [0, 1].map(|at| self.children(it)[at]))
            .collect()
    }

    pub fn new(
        RewardedModel {
            model,
            asked,
            impulses,
        }: &RewardedModel,
    ) -> Self {
        let mut graph = Self {
            variables: model.variables.len(),
            ..Self::default()
        };
        for (id, variable) in (0..).zip(&model.variables) {
            let (initial, range) = (variable.initial, variable.range);
            let label = graph.number_of(Label::Variable { initial, range });
            let (children, expr) = (Children::new(), Expr::Var(VarId(id)));
            graph.vertices.push(Vertex {
                label,
                children,
                expr,
            });
        }
        let mut copies = HashMap::new();
        for (event, impulses) in model.events.iter().zip(impulses) {
            let mut children = Children::from_elem(graph.add_effects(event, impulses), 1);
            children.extend(
                [&event.guard]
                    .into_iter()
                    .chain(event.timing.exprs())
                    .map(|it| graph.add_expr(it)),
            );
            let kind = event.timing.map(|_| Expr::ZERO);
            let copy = copies
                .entry((kind.clone(), children.clone()))
                .and_modify(|it| *it += 1)
                .or_insert(0);
            let vertex = graph.add(Label::Event(kind, *copy), children, &Expr::ZERO);
            graph.events.push(vertex);
        }
        for (at, expr) in asked.iter().enumerate() {
            let vertex = graph.add_expr(expr);
            graph.add(
                Label::Asked(at),
                Children::from_elem(vertex, 1),
                &Expr::ZERO,
            );
            graph.asked.push(vertex);
        }
        graph.shared.clear();
        graph
    }

    pub fn label(&self, vertex: u32) -> &Label {
        &self.labels[self.vertices[vertex as usize].label as usize]
    }

    pub fn children(&self, vertex: u32) -> &[u32] {
        &self.vertices[vertex as usize].children
    }

    fn number_of(&mut self, label: Label) -> u32 {
        *self.label_numbers.entry(label).or_insert_with_key(|label| {
            self.labels.push(label.clone());
            self.labels.len() as u32 - 1
        })
    }

    fn add(&mut self, label: Label, mut children: Children, expr: &Expr) -> u32 {
        if label.has_unordered_children() {
            children.sort_unstable();
        }
        let key = (self.number_of(label), children);
        *self
            .known
            .entry(key)
            .or_insert_with_key(|(label, children)| {
                let (label, children, expr) = (*label, children.clone(), expr.clone());
                self.vertices.push(Vertex {
                    label,
                    children,
                    expr,
                });
                self.vertices.len() as u32 - 1
            })
    }

    fn add_expr(&mut self, expr: &Expr) -> u32 {
        match expr {
            Expr::Var(id) => id.0,
            Expr::Apply(op, operands) => {
                let address = (operands.len() > 4).then(|| Arc::as_ptr(operands).addr());
                if let Some(&vertex) = address.and_then(|it| self.shared.get(&it)) {
                    return vertex;
                }
                let children = operands.iter().map(|it| self.add_expr(it)).collect();
                let vertex = self.add(Label::Operator(*op), children, expr);
                self.shared.extend(address.map(|it| (it, vertex)));
                vertex
            }
            Expr::Query(query) => {
                let mut children = Children::new();
                let blank = query.map(&mut |operand| {
                    children.push(self.add_expr(operand));
                    Expr::ZERO
                });
                self.add(Label::Query(blank), children, expr)
            }
            _ => self.add(Label::Leaf(expr.clone()), Children::new(), expr),
        }
    }

    fn add_effects(&mut self, event: &Event, impulses: &[(u32, Expr)]) -> u32 {
        let updates =
            (event.updates.iter()).map(|it| (Label::Update, Some(it.variable.0), &it.value));
        let impulses =
            (impulses.iter()).map(|(reward, impulse)| (Label::Impulse(*reward), None, impulse));
        let weights = (event.varying_weights.iter()).map(|weight| (Label::ArcWeight, None, weight));
        let mut effects = Children::new();
        for (label, variable, value) in updates.chain(impulses).chain(weights) {
            let children = variable.into_iter().chain([self.add_expr(value)]).collect();
            effects.push(self.add(label, children, &Expr::ZERO));
        }
        self.add(Label::Effects, effects, &Expr::ZERO)
    }

    /// What each vertex becomes if the variables of each of `replicas` become those of the next, and
    /// those of the last the first's. `None` for one that becomes nothing in the graph.
    pub fn rotated(&self, replicas: &[Vec<u32>]) -> Vec<Option<u32>> {
        let mut images: Vec<_> = (0..self.variables as u32).map(Some).collect();
        for (own, next) in replicas.iter().zip(replicas.iter().cycle().skip(1)) {
            for (&from, &to) in own.iter().zip(next) {
                images[from as usize] = Some(to).filter(|&to| self.label(to) == self.label(from));
            }
        }
        for (
            own,
            Vertex {
                label, children, ..
            },
        ) in (0..).zip(&self.vertices).skip(self.variables)
        {
            if children
                .iter()
                .all(|&child| images[child as usize] == Some(child))
            {
                images.push(Some(own));
                continue;
            }
            let moved: Option<Children> = children.iter().map(|&it| images[it as usize]).collect();
            images.push(moved.and_then(|mut children| {
                if self.label(own).has_unordered_children() {
                    children.sort_unstable();
                }
                self.known.get(&(*label, children)).copied()
            }));
        }
        images
    }

    /// The images under a swap and a cycle, which generate every permutation of `replicas`.
    pub fn generators(&self, replicas: &[Vec<u32>]) -> [Vec<Option<u32>>; 2] {
        [&replicas[..replicas.len().min(2)], replicas].map(|it| self.rotated(it))
    }

    /// Whether `images` keep the events and what is asked.
    pub fn is_symmetry(&self, images: &[Option<u32>]) -> bool {
        (images[..self.variables].iter()).all(Option::is_some)
            && self.events.iter().all(|&it| images[it as usize].is_some())
            && self.asked.iter().all(|&it| images[it as usize] == Some(it))
    }
}
