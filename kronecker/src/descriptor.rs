//! Rates as a sum of Kronecker products, and the plain shuffle product with them.

use std::collections::BTreeMap;
use std::sync::OnceLock;

use hashbrown::HashMap;
use rayon::prelude::*;

use crate::blocks::Blocks;
use crate::factor::{Entry, Factor};

/// The rates between states, as a sum of Kronecker products with one factor for each part.
#[derive(Clone, Debug)]
pub struct Descriptor {
    pub(crate) sizes: Vec<usize>,
    /// The entries of each factor are sorted by their sources.
    pub(crate) terms: Vec<Vec<Factor>>,
    /// The same with each entry reversed, once they have been needed.
    reversed: OnceLock<Vec<Vec<Factor>>>,
}

impl Descriptor {
    /// The sum of `terms`, over parts with `sizes` states. Terms that differ in one factor alone
    /// are joined.
    pub fn new(sizes: Vec<usize>, mut terms: Vec<Vec<Factor>>) -> Self {
        terms.retain(|term| !term.iter().any(Factor::is_zero));
        // Local events go first, so that none is joined with an event that reaches further.
        let is_local = |term: &Vec<Factor>| {
            term.iter()
                .filter(|factor| **factor != Factor::Identity)
                .count()
                <= 1
        };
        let (local, wider): (Vec<_>, Vec<_>) = terms.into_iter().partition(is_local);
        let join = |terms| {
            (0..sizes.len()).fold(terms, |terms, part| join_along(terms, part, sizes[part]))
        };
        Self {
            terms: [join(local), join(wider)].concat(),
            sizes,
            reversed: OnceLock::new(),
        }
    }

    /// The same rates without those from a state to itself, which a generator does not have.
    pub fn without_loops(&self) -> Self {
        let mut terms = Vec::new();
        for mut unchanged in self.terms.iter().cloned() {
            // One term for each part that can be the first to change.
            for part in 0..unchanged.len() {
                let (diagonal, moves) =
                    std::mem::replace(&mut unchanged[part], Factor::Identity).split_diagonal();
                if !moves.is_zero() {
                    terms.push([&unchanged[..part], &[moves], &unchanged[part + 1..]].concat());
                }
                if diagonal.is_zero() {
                    break;
                }
                unchanged[part] = diagonal;
            }
        }
        Self::new(self.sizes.clone(), terms)
    }

    /// The same moves, each in the other direction.
    pub fn transposed(&self) -> Self {
        Self {
            sizes: self.sizes.clone(),
            terms: self.reversed_terms().to_vec(),
            reversed: OnceLock::new(),
        }
    }

    pub(crate) fn reversed_terms(&self) -> &[Vec<Factor>] {
        let reversed = |term: &Vec<Factor>| term.iter().map(Factor::transposed).collect();
        (self.reversed).get_or_init(|| self.terms.iter().map(reversed).collect())
    }

    /// Overwrites `y` with the flow into each state, `x · R`, by the shuffle algorithm between
    /// pairs of blocks.
    ///
    /// This is the textbook product, for any number of parts. [`crate::Operator`] is the fast one.
    pub fn inflow(&self, blocks: &Blocks, x: &[f64], y: &mut [f64]) {
        y.fill(0.0);
        for term in &self.terms {
            let pieces: Vec<_> = (0..term.len())
                .map(|part| self.pieces(blocks, part, &term[part]))
                .collect();
            for (source, &first) in &blocks.tuples {
                let size: usize = blocks.shape(source).product();
                let block = &x[first..first + size];
                for (target, flows) in shuffle(blocks, term, &pieces, source, block) {
                    let Some(&first) = blocks.tuples.get(&target) else {
                        continue;
                    };
                    for (sum, flow) in y[first..].iter_mut().zip(flows) {
                        *sum += flow;
                    }
                }
            }
        }
    }

    /// A factor cut into one matrix for each pair of macro states.
    fn pieces(&self, blocks: &Blocks, part: usize, factor: &Factor) -> FactorPieces {
        let memberships = &blocks.macro_states[part].memberships;
        let mut pieces = FactorPieces::new();
        for Entry { from, to, weight } in factor.entries(self.sizes[part]) {
            let (Some(source), Some(target)) = (memberships.get(from), memberships.get(to)) else {
                continue;
            };
            let piece = pieces
                .entry((source.macro_state, target.macro_state))
                .or_default();
            piece.push(Entry {
                from: source.position,
                to: target.position,
                weight,
            });
        }
        pieces
    }
}

/// The matrices of a factor, by their source and target macro states.
type FactorPieces = BTreeMap<(u32, u32), Vec<Entry>>;

/// What one term sends from the `block` with the tuple `source` to each other tuple.
fn shuffle(
    blocks: &Blocks,
    term: &[Factor],
    pieces: &[FactorPieces],
    source: &[u32],
    block: &[f64],
) -> Vec<(Vec<u32>, Vec<f64>)> {
    let shape: Vec<usize> = blocks.shape(source).collect();
    let mut partial = vec![(source.to_vec(), block.to_vec())];
    // Each factor turns one axis of a block into the same axis of the blocks that it leads to.
    for part in (0..term.len()).filter(|&part| term[part] != Factor::Identity) {
        let inner = shape[part + 1..].iter().product();
        let leaving = pieces[part].range((source[part], 0)..=(source[part], u32::MAX));
        let mut next = Vec::new();
        for (&(_, target), entries) in leaving {
            let height = blocks.macro_states[part].members[target as usize].len();
            for (tuple, values) in &partial {
                let mut tuple = tuple.clone();
                tuple[part] = target;
                let flows = along_axis(values, entries, shape[part], height, inner);
                next.push((tuple, flows));
            }
        }
        partial = next;
    }
    partial
}

/// Multiplies the axis of `values` that has `before` slices of `inner` numbers by a
/// `before × after` matrix.
fn along_axis(
    values: &[f64],
    matrix: &[Entry],
    before: usize,
    after: usize,
    inner: usize,
) -> Vec<f64> {
    let mut result = vec![0.0; values.len() / before * after];
    for (source, target) in values
        .chunks(before * inner)
        .zip(result.chunks_mut(after * inner))
    {
        for entry in matrix {
            let flows = &source[entry.from as usize * inner..][..inner];
            let sums = &mut target[entry.to as usize * inner..][..inner];
            for (sum, flow) in sums.iter_mut().zip(flows) {
                *sum += entry.weight * flow;
            }
        }
    }
    result
}

/// Joins the terms that agree in every factor but that of `part`.
fn join_along(terms: Vec<Vec<Factor>>, part: usize, states: usize) -> Vec<Vec<Factor>> {
    let mut groups: HashMap<Vec<Factor>, (usize, Vec<Factor>)> = HashMap::new();
    for (order, mut term) in terms.into_iter().enumerate() {
        let factor = term.remove(part);
        groups
            .entry(term)
            .or_insert((order, Vec::new()))
            .1
            .push(factor);
    }
    let mut groups: Vec<_> = groups.into_iter().collect();
    groups.sort_by_key(|(_, (order, _))| *order);
    let join = |(mut term, (_, factors)): (Vec<Factor>, (usize, Vec<Factor>))| {
        term.insert(part, Factor::sum(factors, states));
        term
    };
    groups.into_par_iter().map(join).collect()
}
