//! A descriptor cut along the bands of a layout.

use std::collections::BTreeMap;
use std::ops::Range;

use hashbrown::HashMap;
use rayon::prelude::*;

use super::layout::{Band, Half, Layout};
use crate::descriptor::Descriptor;
use crate::factor::{Entry, Factor};
use crate::function::{Function, Product};
use crate::index::{BandIndex, ColumnIndex, RowIndex};

/// One Kronecker product from one band to another. Its entries are positions in those bands.
#[derive(Clone)]
pub(crate) struct Link {
    pub from: BandIndex,
    /// `None` if the moves leave the layout's set. Then only the sources of the entries mean
    /// anything.
    pub to: Option<BandIndex>,
    pub rows: Factor,
    pub columns: Factor,
}

impl Link {
    pub fn factor(&self, half: Half) -> &Factor {
        match half {
            Half::Rows => &self.rows,
            Half::Columns => &self.columns,
        }
    }

    /// The rows or columns of the source band that take part, in order and each with its weight.
    pub fn profile(&self, layout: &Layout, half: Half) -> Vec<(u32, f64)> {
        self.factor(half)
            .row_sums(layout.bands[self.from].states_of(half).len())
    }
}

/// The links of `descriptor`, which has no loops, and those out of the set at the rates `drain`.
pub(crate) fn links(layout: &Layout, descriptor: &Descriptor, drain: &Function) -> Vec<Link> {
    let of_term = |moves: &mut MovesBySource, term: &Vec<Factor>| {
        moves.load(&term[1]);
        links_of_term(layout, term, moves)
    };
    let scratch = || MovesBySource::new(layout.size(Half::Columns));
    let terms = descriptor.terms.par_iter().map_init(scratch, of_term);
    let mut links: Vec<_> = terms.flatten_iter().collect();
    for product in &drain.products {
        links.extend(drain_links(layout, product));
    }
    links
}

/// The entries of one factor at a time, by their sources. Loading one costs no more than it has
/// entries.
struct MovesBySource {
    /// `None` for the identity.
    entries: Option<Vec<Entry>>,
    ranges: Vec<Range<u32>>,
}

impl MovesBySource {
    fn new(states: usize) -> Self {
        Self {
            entries: None,
            ranges: vec![0..0; states],
        }
    }

    fn load(&mut self, factor: &Factor) {
        for entry in self.entries.take().iter().flatten() {
            self.ranges[entry.from as usize] = 0..0;
        }
        let Factor::Entries(entries) = factor else {
            return;
        };
        let entries = self.entries.insert(entries.clone());
        entries.sort_by_key(|entry| entry.from);
        let mut start = 0;
        for own in entries.chunk_by(|a, b| a.from == b.from) {
            let end = start + own.len() as u32;
            self.ranges[own[0].from as usize] = start..end;
            start = end;
        }
    }

    /// The target and the weight of each move out of `state`.
    fn leaving(&self, state: u32) -> impl Iterator<Item = (u32, f64)> {
        let Range { start, end } = self.ranges[state as usize];
        let listed = &self.entries.as_deref().unwrap_or_default()[start as usize..end as usize];
        let stays = self.entries.is_none().then_some((state, 1.0));
        listed
            .iter()
            .map(|entry| (entry.to, entry.weight))
            .chain(stays)
    }
}

/// `moves` are those of the term's second factor.
fn links_of_term(layout: &Layout, term: &[Factor], moves: &MovesBySource) -> Vec<Link> {
    let mut links = Vec::new();
    let keeps_column = term[1] == Factor::Identity;
    for ((from, to), entries) in rows_by_bands(layout, &term[0]) {
        let source = &layout.bands[from];
        if keeps_column && to.is_none_or(|to| layout.bands[to].columns == source.columns) {
            links.push(Link {
                from,
                to,
                rows: Factor::Entries(entries),
                columns: Factor::Identity,
            });
            continue;
        }

        // What is the same in every row of a band becomes a move within the row.
        let (rows, scale) = match uniform_weight(&entries, source) {
            Some(scale) if to == Some(from) => (Factor::Identity, scale),
            _ => (Factor::Entries(entries), 1.0),
        };
        for (to, mut entries) in column_moves(layout, source, to, moves, scale) {
            entries.shrink_to_fit();
            if !entries.is_empty() {
                links.push(Link {
                    from,
                    to,
                    rows: rows.clone(),
                    columns: Factor::Entries(entries),
                });
            }
        }
    }
    links
}

/// The `moves` from the columns of `source`, times `scale`: those into `target`, and those out of
/// the set.
fn column_moves(
    layout: &Layout,
    source: &Band,
    target: Option<BandIndex>,
    moves: &MovesBySource,
    scale: f64,
) -> [(Option<BandIndex>, Vec<Entry>); 2] {
    let mut inside = Vec::new();
    let mut outside = Vec::new();
    for (from, &state) in (0..).zip(&source.columns) {
        for (next, weight) in moves.leaving(state) {
            let weight = scale * weight;
            match target.and_then(|band| layout.column_in(band, next)) {
                Some(ColumnIndex(to)) => inside.push(Entry { from, to, weight }),
                None => outside.push(Entry {
                    from,
                    to: from,
                    weight,
                }),
            }
        }
    }
    [(target, inside), (None, outside)]
}

fn rows_by_bands(
    layout: &Layout,
    factor: &Factor,
) -> BTreeMap<(BandIndex, Option<BandIndex>), Vec<Entry>> {
    let placed = factor.entries(layout.size(Half::Rows)).filter_map(|entry| {
        let (source, RowIndex(from)) = layout.row_of(entry.from)?;
        let target = layout.row_of(entry.to);
        let to = target.map_or(from, |(_, RowIndex(row))| row);
        let bands = (source, target.map(|(band, _)| band));
        Some((bands, Entry { from, to, ..entry }))
    });
    let mut groups: HashMap<_, Vec<_>> = HashMap::new();
    placed.for_each(|(bands, entry)| groups.entry(bands).or_default().push(entry));
    groups.values_mut().for_each(Vec::shrink_to_fit);
    groups.into_iter().collect()
}

/// The weight, if `entries` are that multiple of the identity on the rows of `band`.
fn uniform_weight(entries: &[Entry], band: &Band) -> Option<f64> {
    let weight = entries[0].weight;
    let uniform = entries
        .iter()
        .all(|entry| entry.from == entry.to && entry.weight == weight);
    (uniform && entries.len() == band.rows.len()).then_some(weight)
}

fn drain_links(layout: &Layout, product: &Product) -> impl Iterator<Item = Link> {
    let diagonal = |weights: Vec<(u32, f64)>| {
        let entry = |(at, weight)| Entry {
            from: at,
            to: at,
            weight,
        };
        Factor::Entries(weights.into_iter().map(entry).collect())
    };
    let link = move |(band, rows)| Link {
        from: band,
        to: None,
        rows: diagonal(rows),
        columns: diagonal(layout.columns_of(product, band)),
    };
    let bands = (!product.is_zero()).then(|| layout.rows_of(product));
    let links = bands.into_iter().flatten().map(link);
    links.filter(|link| !link.columns.is_zero())
}
