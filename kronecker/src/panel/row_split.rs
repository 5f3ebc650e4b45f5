//! Divides the rows of a macro state into bands on which an event that reads the row has one rate.
//! Such an event is then a move within the row, which is the kernel's fast kind.

use hashbrown::HashMap;

use crate::blocks::MacroStates;
use crate::descriptor::Descriptor;
use crate::factor::Factor;
use crate::geometry::LANES;

/// Splitting stops short of bands that hold fewer rows than this on average, whose panels would be
/// part empty.
const LEAST_MEAN_HEIGHT: usize = 2 * LANES;

/// For each macro state, the rows of each of its bands.
pub(super) fn split_rows(rows: &MacroStates, descriptor: &Descriptor) -> Vec<Vec<Vec<u32>>> {
    let mut partitions: Vec<_> = rows
        .members
        .iter()
        .map(|rows| Partition::new(rows.len()))
        .collect();
    let may_split = rows.members.iter().any(|it| it.len() >= LEAST_MEAN_HEIGHT);
    let reads_row = |it: &&Factor| may_split && **it != Factor::Identity && it.is_diagonal();
    for condition in descriptor
        .terms
        .iter()
        .map(|term| &term[0])
        .filter(reads_row)
    {
        let mut weights = Vec::new();
        for (state, weight) in condition.row_sums(descriptor.sizes[0]) {
            weights.extend(rows.memberships.get(state).map(|member| (member, weight)));
        }
        weights.sort_by_key(|(member, _)| member.macro_state);
        for own in weights.chunk_by(|a, b| a.0.macro_state == b.0.macro_state) {
            let positions = own
                .iter()
                .map(|(member, weight)| (member.position as usize, *weight));
            partitions[own[0].0.macro_state as usize].refine(positions);
        }
    }
    let pieces = partitions.iter().zip(&rows.members);
    pieces
        .map(|(partition, rows)| partition.pieces(rows))
        .collect()
}

/// A partition of the rows of one macro state.
struct Partition {
    piece_of: Vec<usize>,
    /// The rows in each piece that there has been.
    sizes: Vec<usize>,
    /// The pieces that are not empty.
    count: usize,
}

impl Partition {
    fn new(rows: usize) -> Self {
        Self {
            piece_of: vec![0; rows],
            sizes: vec![rows],
            count: 1,
        }
    }

    /// Splits the pieces until `weights`, which leave out the zeros, are uniform on each; or does
    /// nothing if that would make too many.
    fn refine(&mut self, weights: impl Iterator<Item = (usize, f64)>) {
        let mut marked: Vec<_> = weights
            .map(|(row, weight)| (self.piece_of[row], weight.to_bits(), row))
            .collect();
        marked.sort_unstable();
        let groups = marked.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1));
        let emptied = marked
            .chunk_by(|a, b| a.0 == b.0)
            .filter(|rows| rows.len() == self.sizes[rows[0].0]);
        let count = self.count + groups.clone().count() - emptied.count();
        if count * LEAST_MEAN_HEIGHT > self.piece_of.len() {
            return;
        }
        self.count = count;
        for group in groups {
            self.sizes[group[0].0] -= group.len();
            for &(.., row) in group {
                self.piece_of[row] = self.sizes.len();
            }
            self.sizes.push(group.len());
        }
    }

    /// The `rows` of each piece, in the order of their first rows.
    fn pieces(&self, rows: &[u32]) -> Vec<Vec<u32>> {
        let mut numbers = HashMap::new();
        let mut pieces = vec![Vec::new(); self.count];
        for (&row, piece) in rows.iter().zip(&self.piece_of) {
            let next = numbers.len();
            pieces[*numbers.entry(piece).or_insert(next)].push(row);
        }
        pieces
    }
}
