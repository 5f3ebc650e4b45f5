//! Colour refinement: the coarsest partition of a graph's vertices in which those of one cell have
//! alike neighbours. No symmetry moves a vertex out of its cell.
//!
//! All but the largest piece of a split cell are used to split others (Hopcroft, 1971), so the time
//! is nearly linear. The numbers of the cells depend on the graph's shape alone.

use std::collections::VecDeque;
use std::ops::Range;

use xxhash_rust::xxh3::xxh3_64;

use super::graph::ModelGraph;

pub(super) struct Colouring {
    /// For each vertex, its neighbours, each with a digest of how the two are joined.
    edges: Vec<Vec<(u32, u64)>>,
    /// The vertices, cell after cell, and where each stands.
    vertices: Vec<u32>,
    positions: Vec<usize>,
    cell_of: Vec<u32>,
    cells: Vec<ColourCell>,
    splitters: VecDeque<u32>,
}

struct ColourCell {
    span: Range<usize>,
    /// The cell that it was cut from.
    parent: u32,
    is_splitter: bool,
}

impl Colouring {
    pub fn new(graph: &ModelGraph) -> Self {
        let count = graph.vertices.len();
        let mut edges = vec![Vec::new(); count];
        for parent in 0..count as u32 {
            let is_ordered = !graph.label(parent).has_unordered_children();
            for (position, &child) in (0u64..).zip(graph.children(parent)) {
                let role = 2 * position * u64::from(is_ordered);
                edges[parent as usize].push((child, xxh3_64(&role.to_le_bytes())));
                edges[child as usize].push((parent, xxh3_64(&(role + 1).to_le_bytes())));
            }
        }
        let mut colouring = Self {
            edges,
            vertices: (0..count as u32).collect(),
            positions: (0..count).collect(),
            cell_of: vec![0; count],
            cells: vec![ColourCell {
                span: 0..count,
                parent: 0,
                is_splitter: true,
            }],
            splitters: [0].into(),
        };
        let by_label = (0..)
            .zip(&graph.vertices)
            .map(|(at, it)| (u64::from(it.label), at));
        colouring.split(0, &mut Vec::from_iter(by_label));
        colouring.refine();
        colouring
    }

    pub fn cell_of(&self, vertex: u32) -> u32 {
        self.cell_of[vertex as usize]
    }

    pub fn members(&self, cell: u32) -> &[u32] {
        &self.vertices[self.cells[cell as usize].span.clone()]
    }

    /// What `look` sees while `vertex` has a colour of its own. It is given the cells that this has
    /// changed, the new ones first.
    pub fn with_singled_out<T>(
        &mut self,
        vertex: u32,
        look: impl FnOnce(&Self, Vec<u32>) -> T,
    ) -> T {
        let before = self.cells.len();
        self.split(self.cell_of(vertex), &mut [(0, vertex)]);
        self.refine();
        let mut parents = Vec::from_iter(self.cells[before..].iter().map(|it| it.parent));
        parents.retain(|&parent| (parent as usize) < before);
        parents.sort_unstable();
        parents.dedup();
        let seen = look(
            self,
            (before as u32..self.cells.len() as u32)
                .chain(parents)
                .collect(),
        );
        while self.cells.len() > before
            && let Some(ColourCell { span, parent, .. }) = self.cells.pop()
        {
            self.cells[parent as usize].span.end = span.end;
            (self.vertices[span].iter()).for_each(|&it| self.cell_of[it as usize] = parent);
        }
        seen
    }

    fn refine(&mut self) {
        while let Some(splitter) = self.splitters.pop_front() {
            self.cells[splitter as usize].is_splitter = false;
            let edges = self
                .members(splitter)
                .iter()
                .flat_map(|&it| &self.edges[it as usize]);
            let can_split = |edge: &&(u32, u64)| self.members(self.cell_of(edge.0)).len() > 1;
            let mut touched: Vec<_> = (edges.filter(can_split))
                .map(|&(to, role)| (self.cell_of(to), to, role))
                .collect();
            touched.sort_unstable();
            for of_cell in touched.chunk_by(|a, b| a.0 == b.0) {
                let signature = |edges: &[(u32, u32, u64)]| {
                    (
                        edges.iter().fold(0u64, |sum, it| sum.wrapping_add(it.2)),
                        edges[0].1,
                    )
                };
                let mut signed = Vec::from_iter(of_cell.chunk_by(|a, b| a.1 == b.1).map(signature));
                self.split(of_cell[0].0, &mut signed);
            }
        }
    }

    /// Gives the `signed` members of `cell` a new cell for each signature.
    fn split(&mut self, cell: u32, signed: &mut [(u64, u32)]) {
        signed.sort_unstable();
        let first_new = self.cells.len() as u32;
        for piece in signed.chunk_by(|a, b| a.0 == b.0) {
            let Range { start, end } = self.cells[cell as usize].span;
            if piece.len() == end - start {
                break;
            }
            let span = end - piece.len()..end;
            for (&(_, vertex), to) in piece.iter().zip(span.clone()) {
                let (from, displaced) = (self.positions[vertex as usize], self.vertices[to]);
                self.vertices.swap(from, to);
                self.positions.swap(vertex as usize, displaced as usize);
                self.cell_of[vertex as usize] = self.cells.len() as u32;
            }
            self.cells[cell as usize].span.end = span.start;
            self.cells.push(ColourCell {
                span,
                parent: cell,
                is_splitter: false,
            });
        }
        let pieces = (first_new..self.cells.len() as u32).chain([cell]);
        let spared = match self.cells[cell as usize].is_splitter {
            true => Some(cell),
            false => pieces.clone().max_by_key(|&it| self.members(it).len()),
        };
        for piece in pieces.filter(|&it| Some(it) != spared) {
            self.cells[piece as usize].is_splitter = true;
            self.splitters.push_back(piece);
        }
    }
}
