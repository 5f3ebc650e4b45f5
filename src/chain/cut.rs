//! Chooses the level at which the diagram is cut into the two halves, from path counts alone.

use hashbrown::HashMap;
use kronmark_mdd::Node;

use crate::explore::Reachable;
use crate::model::{Enabling, EventId, Expr, Model, Op, VarId};

/// A cut, and the sizes that follow from it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Cut {
    /// The first level of the second half.
    pub level: usize,
    /// The rows, and the columns of all bands: what everything but the vectors grows with.
    pub margin: f64,
    /// The estimated work of a sweep and its share of aggregation, in states.
    pub cost: f64,
}

impl Cut {
    /// A state of an aggregated chain is scalar work, many times over.
    const MARGIN_COST: f64 = 120.0;
    /// Past this width a panel leaves a typical second-level cache.
    const CACHED_WIDTH: f64 = 6000.0;
    /// About as many cases as the rows of a rate that does not separate fall into. Each has its own
    /// weight for every column, and a sweep reads one at about the cost of [`Self::WEIGHT_COST`].
    const CASES: f64 = 64.0;
    const WEIGHT_COST: f64 = 4.0;
    /// Unless another cut costs far less, the columns should begin with a level of many local
    /// states. An extent can be as tight as one of those, which pays from so many on.
    const EXTENT_COST: f64 = 0.4;
    const FEWEST_EXTENTS: f64 = 64.0;

    /// For the markings in `scope`.
    pub fn choose(model: &Model, enabling: &Enabling, reachable: &Reachable, scope: Node) -> Self {
        let forest = reachable.forest();
        let mut layers = forest.layers(scope);
        layers.resize(forest.levels() + 1, vec![Node::TERMINAL]);
        let mut above: HashMap<_, _> = HashMap::from([(scope, 1.0)]);
        for node in layers
            .iter()
            .flatten()
            .filter(|&&node| node != Node::TERMINAL)
        {
            let paths = above[node];
            forest
                .edges(*node)
                .for_each(|(_, child)| *above.entry(child).or_insert(0.0) += paths);
        }
        let mut below: HashMap<_, _> = HashMap::from([(Node::TERMINAL, 1.0)]);
        for node in layers
            .iter()
            .rev()
            .flatten()
            .filter(|&&node| node != Node::TERMINAL)
        {
            below.insert(
                *node,
                forest
                    .edges(*node)
                    .map(|(_, child)| below[&child])
                    .sum::<f64>(),
            );
        }
        let shares = Shares::new(model, enabling, reachable);
        let cuts = layers.iter().enumerate().map(|(level, nodes)| {
            let (mut padded, mut margin, mut weights) = (0.0, 0.0, 0.0);
            for node in nodes {
                let (rows, width): (f64, f64) = (above[node], below[node]);
                let spill = 1.0 + 0.2 * (width / Self::CACHED_WIDTH).log2().max(0.0);
                padded += (rows / 8.0).ceil() * 8.0 * (width + 24.0) * spill;
                margin += rows + width;
                weights += rows.min(Self::CASES) * width;
            }
            let cost = padded * (1.0 + 2.0 * shares.crossing[level])
                + Self::MARGIN_COST * margin
                + Self::WEIGHT_COST * shares.entangled[level] * weights;
            let values = reachable.levels().get(level).map_or(1, |it| it.len());
            let cost =
                cost * (1.0 + Self::EXTENT_COST * (Self::FEWEST_EXTENTS / values as f64).min(1.0));
            Self {
                level,
                margin,
                cost,
            }
        });
        cuts.min_by(|a, b| a.cost.total_cmp(&b.cost))
            .expect("there is a cut above the first level")
    }

    /// The part of the cost that does not grow with the states.
    pub fn cost_of_halves(&self) -> f64 {
        Self::MARGIN_COST * self.margin
    }

    /// About the bytes that the descriptor, the kernel's plans and the aggregated chains take.
    pub fn overhead(&self) -> f64 {
        2000.0 * self.margin
    }
}

/// For each cut, a share of the events.
struct Shares {
    /// Those that touch both sides.
    crossing: Vec<f64>,
    /// Those whose rate is no sum of products of one factor for each side.
    entangled: Vec<f64>,
}

impl Shares {
    fn new(model: &Model, enabling: &Enabling, reachable: &Reachable) -> Self {
        let mut level_of = vec![0; model.variables.len()];
        for (index, level) in reachable.levels().iter().enumerate() {
            for variable in level.variables() {
                level_of[variable.index()] = index;
            }
        }
        let share_across = |of_event: &dyn Fn(EventId) -> Vec<VarId>| {
            let mut changes = vec![0i64; reachable.levels().len() + 2];
            for variables in model.event_ids().map(of_event) {
                let levels = || variables.iter().map(|variable| level_of[variable.index()]);
                if let (Some(top), Some(bottom)) = (levels().min(), levels().max()) {
                    changes[top + 1] += 1;
                    changes[bottom + 1] -= 1;
                }
            }
            let running = changes.into_iter().scan(0, |open, change| {
                *open += change;
                Some(*open as f64 / model.events.len().max(1) as f64)
            });
            running.collect()
        };
        let touched = |id: EventId| {
            let event = &model.events[id.index()];
            let read = [enabling.concession(id)]
                .into_iter()
                .chain(event.intensity());
            let written = event.updates.iter().map(|update| update.variable);
            read.flat_map(Expr::variables).chain(written).collect()
        };
        let entangled = |id: EventId| {
            let intensity = model.events[id.index()].intensity();
            intensity.map_or(Vec::new(), entangled_variables)
        };
        Self {
            crossing: share_across(&touched),
            entangled: share_across(&entangled),
        }
    }
}

/// The variables of the largest part of `expr` that is neither a sum nor a product.
fn entangled_variables(expr: &Expr) -> Vec<VarId> {
    match expr {
        Expr::Apply(Op::Sum | Op::Product | Op::And | Op::Neg | Op::If, operands) => {
            let parts = operands.iter().map(entangled_variables);
            parts.max_by_key(Vec::len).unwrap_or_default()
        }
        _ => expr.variables(),
    }
}
