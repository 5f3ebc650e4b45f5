//! A descriptor cut along the bands of a layout.

use std::collections::BTreeMap;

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

/// A bound on the moves of `links` that have their `end` in one state. It adds up the moves of one
/// row or column, each with the most that the other half can pair with it.
pub(crate) fn most_moves(links: &[&Link], end: impl Fn(Entry) -> u32) -> usize {
    let (mut everywhere, mut by_state) = ([0; 2], [BTreeMap::new(), BTreeMap::new()]);
    for link in links {
        let degrees = [Half::Rows, Half::Columns].map(|half| {
            let Factor::Entries(entries) = link.factor(half) else {
                return None;
            };
            let mut ends = Vec::from_iter(entries.iter().copied().map(&end));
            ends.sort_unstable();
            Some(Vec::from_iter(
                ends.chunk_by(|a, b| a == b).map(|run| (run[0], run.len())),
            ))
        });
        for half in 0..2 {
            let greatest =
                |degrees: &Vec<(u32, usize)>| degrees.iter().map(|it| it.1).max().unwrap_or(0);
            let paired = degrees[1 - half].as_ref().map_or(1, greatest);
            everywhere[half] += if degrees[half].is_none() { paired } else { 0 };
            for &(state, degree) in degrees[half].iter().flatten() {
                *by_state[half].entry(state).or_insert(0) += degree * paired;
            }
        }
    }
    let bound = |half: usize| everywhere[half] + by_state[half].values().max().unwrap_or(&0);
    bound(0).min(bound(1))
}

/// The links of `descriptor`, which has no loops, and those out of the set at the rates `drain`.
pub(crate) fn links(layout: &Layout, descriptor: &Descriptor, drain: &Function) -> Vec<Link> {
    let terms = descriptor.terms.par_iter();
    let mut links: Vec<_> = terms
        .flat_map_iter(|term| links_of_term(layout, term))
        .collect();
    for product in &drain.products {
        links.extend(drain_links(layout, product));
    }
    links
}

fn links_of_term(layout: &Layout, term: &[Factor]) -> Vec<Link> {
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
        for (to, mut entries) in column_moves(layout, from, to, &term[1], scale) {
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
    source: BandIndex,
    target: Option<BandIndex>,
    moves: &Factor,
    scale: f64,
) -> [(Option<BandIndex>, Vec<Entry>); 2] {
    let mut inside = Vec::new();
    let mut outside = Vec::new();
    let mut place = |(from, entry): (u32, Entry)| {
        let (weight, to) = (
            scale * entry.weight,
            target.and_then(|it| layout.column_in(it, entry.to)),
        );
        let entries = if to.is_some() {
            &mut inside
        } else {
            &mut outside
        };
        let to = to.map_or(from, |ColumnIndex(column)| column);
        entries.push(Entry { from, to, weight });
    };
    let columns = &layout.bands[source].columns;
    match moves {
        Factor::Entries(few) if 16 * few.len() < columns.len() => {
            let placed = |&it: &Entry| Some((layout.column_in(source, it.from)?.0, it));
            let mut own = Vec::from_iter(few.iter().filter_map(placed));
            own.sort_by_key(|it| it.0);
            own.into_iter().for_each(&mut place);
        }
        _ => moves.leaving(columns.iter().copied()).for_each(place),
    }
    [(target, inside), (None, outside)]
}

fn rows_by_bands(
    layout: &Layout,
    factor: &Factor,
) -> BTreeMap<(BandIndex, Option<BandIndex>), Vec<Entry>> {
    let mut groups: HashMap<_, Vec<_>> = HashMap::new();
    let mut place = |entry: Entry| {
        if let Some((source, RowIndex(from))) = layout.row_of(entry.from) {
            let target = layout.row_of(entry.to);
            let to = target.map_or(from, |(_, RowIndex(row))| row);
            let bands = (source, target.map(|(band, _)| band));
            groups
                .entry(bands)
                .or_default()
                .push(Entry { from, to, ..entry });
        }
    };
    match layout.few_rows() {
        Some(rows) => factor.leaving(rows).for_each(|(_, entry)| place(entry)),
        None => factor.entries(layout.size(Half::Rows)).for_each(place),
    }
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
