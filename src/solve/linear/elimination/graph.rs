//! Which states are neighbours, whichever way the moves between them go.

use kronmark_kronecker::OUTSIDE;

use crate::solve::linear::balance::Moves;

/// A part of a chain. Its vertices are its own states, and then those that border on it.
pub(super) struct Subgraph {
    /// The state of each vertex.
    pub states: Vec<u32>,
    /// Where the neighbours of each inner vertex begin, and where the last ones end.
    starts: Vec<u32>,
    neighbours: Vec<u32>,
}

/// The inner vertices by their distance from one of them.
pub(super) struct Levels {
    pub vertices: Vec<u32>,
    /// Where each level begins, and where the last one ends.
    pub starts: Vec<usize>,
}

impl Subgraph {
    /// Each move is listed at both its ends.
    pub const BYTES_PER_MOVE: usize = 2 * size_of::<u32>();

    pub fn of(chain: &dyn Moves<f64>) -> Self {
        let each_end = |visit: &mut dyn FnMut(usize, u32)| {
            chain.each_move(&mut |from, to, _| {
                if to != OUTSIDE {
                    visit(from as usize, to);
                    visit(to as usize, from);
                }
            });
        };
        let count = chain.states();
        let mut starts = vec![0u32; count + 1];
        each_end(&mut |state, _| starts[state] += 1);
        (0..count).for_each(|state| starts[state + 1] += starts[state]);
        let mut neighbours = vec![0; starts[count] as usize];
        each_end(&mut |state, other| {
            starts[state] -= 1;
            neighbours[starts[state] as usize] = other;
        });
        let mut graph = Self {
            states: (0..count as u32).collect(),
            starts,
            neighbours,
        };
        graph.merge_parallel();
        graph
    }

    fn merge_parallel(&mut self) {
        let mut listed_by = vec![OUTSIDE; self.inner()];
        let mut kept = 0;
        for vertex in 0..self.inner() {
            let begin = std::mem::replace(&mut self.starts[vertex], kept as u32);
            for edge in begin..self.starts[vertex + 1] {
                let other = self.neighbours[edge as usize];
                if listed_by[other as usize] != vertex as u32 {
                    listed_by[other as usize] = vertex as u32;
                    self.neighbours[kept] = other;
                    kept += 1;
                }
            }
        }
        self.starts[listed_by.len()] = kept as u32;
        self.neighbours.truncate(kept);
        self.neighbours.shrink_to_fit();
    }

    /// How many of the vertices are its own.
    pub fn inner(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline]
    fn around(&self, vertex: u32) -> &[u32] {
        let vertex = vertex as usize;
        &self.neighbours[self.starts[vertex] as usize..self.starts[vertex + 1] as usize]
    }

    /// Marks for a search, which never enters the border.
    fn unseen(&self) -> Vec<bool> {
        let mut seen = vec![false; self.states.len()];
        seen[self.inner()..].fill(true);
        seen
    }

    pub fn levels_from(&self, root: u32) -> Levels {
        self.search(root, &mut self.unseen(), self.inner())
    }

    /// Breadth first, through about `expected` vertices that are not yet `seen`.
    fn search(&self, root: u32, seen: &mut [bool], expected: usize) -> Levels {
        let (mut vertices, mut starts) = (Vec::with_capacity(expected), vec![0]);
        vertices.push(root);
        seen[root as usize] = true;
        let mut begin = 0;
        while begin < vertices.len() {
            let end = vertices.len();
            for at in begin..end {
                for &other in self.around(vertices[at]) {
                    if !std::mem::replace(&mut seen[other as usize], true) {
                        vertices.push(other);
                    }
                }
            }
            starts.push(end);
            begin = end;
        }
        Levels { vertices, starts }
    }

    /// The connected parts that are left without `separator`. The inner vertices of each are in the
    /// order of a search, so its last one lies at a far end.
    pub fn parts_without(&self, separator: &[u32]) -> Vec<Self> {
        let mut seen = self.unseen();
        separator.iter().for_each(|&at| seen[at as usize] = true);
        let mut numbers = vec![OUTSIDE; self.states.len()];
        let mut parts = Vec::new();
        for root in 0..self.inner() {
            if !seen[root] {
                let members = self.search(root as u32, &mut seen, 0).vertices;
                parts.push(self.part(members, &mut numbers));
            }
        }
        parts
    }

    /// `numbers` is scratch, and all `OUTSIDE` before and after.
    fn part(&self, mut vertices: Vec<u32>, numbers: &mut [u32]) -> Self {
        let inner = vertices.len();
        let mut edges = 0;
        for (number, &vertex) in (0..).zip(&vertices) {
            numbers[vertex as usize] = number;
            edges += self.around(vertex).len();
        }
        let (mut starts, mut neighbours) = (vec![0; inner + 1], Vec::with_capacity(edges));
        for at in 0..inner {
            for &other in self.around(vertices[at]) {
                let number = &mut numbers[other as usize];
                if *number == OUTSIDE {
                    *number = vertices.len() as u32;
                    vertices.push(other);
                }
                neighbours.push(*number);
            }
            starts[at + 1] = neighbours.len() as u32;
        }
        for vertex in &mut vertices {
            numbers[*vertex as usize] = OUTSIDE;
            *vertex = self.states[*vertex as usize];
        }
        Self {
            states: vertices,
            starts,
            neighbours,
        }
    }
}
