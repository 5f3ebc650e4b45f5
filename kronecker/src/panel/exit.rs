//! The exit rates of a band as a few outer products, so that no diagonal is stored.

use hashbrown::HashMap;
use rayon::prelude::*;

use super::layout::{Band, Half, Layout};
use super::links::Link;
use super::lists::Lists;
use crate::geometry::LANES;
use crate::index::{BandIndex, IndexVec, RowIndex};
use crate::real::{Real, magnitude};
use crate::weights::consolidate;

/// The non-zeros along the rows or the columns of a band, in order.
type Profile = Vec<(u32, f64)>;

/// `D[row][column] = rows[row] + columns[column] + Σ u[row] · v[column]`.
///
/// All are padded to whole panels and tiles, in a way that keeps the padding's exit rates above
/// zero.
pub(crate) struct ExitRates<T = f64> {
    pub rows: Vec<T>,
    pub columns: Vec<T>,
    /// For each panel, every `u` that is not zero on it, with the number of its `v`.
    panels: Lists<([T; LANES], usize)>,
    profiles: Vec<Vec<T>>,
    /// No exit rate is above this.
    ceiling: f64,
}

impl<T: Real> ExitRates<T> {
    /// The `u` and `v` of each outer product that is not zero on a panel.
    #[inline(always)]
    pub fn products(&self, panel: usize) -> impl Iterator<Item = (&[T; LANES], &[T])> {
        let own = self.panels.of(panel).iter();
        own.map(|(lanes, profile)| (lanes, &self.profiles[*profile][..]))
    }
}

impl ExitRates {
    /// One for each band.
    pub fn of_bands(layout: &Layout, links: &[Link]) -> IndexVec<BandIndex, Self> {
        let mut leaving = layout.bands.map(|_| Vec::new());
        for link in links {
            leaving[link.from].push(link);
        }
        let of_band = |(band, links): (&Band, &Vec<&Link>)| {
            let profiles =
                |link: &&Link| [Half::Rows, Half::Columns].map(|half| link.profile(layout, half));
            Self::new(band, links.iter().map(profiles))
        };
        let bands = layout.bands.par_iter().zip(&*leaving);
        bands.map(of_band).collect::<Vec<_>>().into()
    }

    /// The sum of the outer `products`.
    fn new(band: &Band, products: impl Iterator<Item = [Profile; 2]>) -> Self {
        let mut rows = vec![0.0; band.rows.len()];
        let mut columns = vec![0.0; band.width()];
        let mut mixed = Vec::new();
        for [u, v] in products {
            if let Some(scale) = uniform(&v, columns.len()) {
                add_scaled(&mut rows, scale, &u);
            } else if let Some(scale) = uniform(&u, rows.len()) {
                add_scaled(&mut columns, scale, &v);
            } else {
                mixed.push([u, v]);
            }
        }
        let mut ceiling = greatest(rows.iter().copied()) + greatest(columns.iter().copied());
        for rates in [&mut rows, &mut columns] {
            rates.resize(rates.len().next_multiple_of(LANES), 1.0);
        }

        let mut panels = Vec::new();
        let mut profiles = Vec::new();
        for [u, v] in join(join(mixed, 1), 0) {
            let [most_u, most_v] = [&u, &v].map(|it| greatest(it.iter().map(|entry| entry.1)));
            ceiling += most_u * most_v;
            panels.extend(by_panel(&u).map(|(panel, lanes)| (panel, (lanes, profiles.len()))));
            let mut profile = vec![0.0; columns.len()];
            add_scaled(&mut profile, 1.0, &v);
            profiles.push(profile);
        }
        Self {
            panels: Lists::new(rows.len() / LANES, panels),
            rows,
            columns,
            profiles,
            ceiling,
        }
    }

    pub fn ceiling(&self) -> f64 {
        self.ceiling
    }

    /// The rates times `scale`, in single precision.
    pub fn narrowed(&self, scale: f64) -> ExitRates<f32> {
        let narrow = |rates: &[f64], by: f64| rates.iter().map(|it| f32::of(by * it)).collect();
        let sizes = Vec::from_iter(self.profiles.iter().map(|v| magnitude(v.iter().copied())));
        let profiles = self.profiles.iter().zip(&sizes);
        ExitRates {
            rows: narrow(&self.rows, scale),
            columns: narrow(&self.columns, scale),
            panels: (self.panels).map(|(u, v)| (u.map(|it| f32::of(scale * sizes[v] * it)), v)),
            profiles: profiles.map(|(v, size)| narrow(v, size.recip())).collect(),
            ceiling: scale * self.ceiling,
        }
    }

    /// Overwrites `rates` with the exit rates of one row.
    pub fn of_row(&self, row: RowIndex, rates: &mut [f64]) {
        let row = usize::from(row);
        for (rate, own) in rates.iter_mut().zip(&self.columns) {
            *rate = self.rows[row] + own;
        }
        for (u, v) in self.products(row / LANES) {
            let scale = u[row % LANES];
            if scale != 0.0 {
                for (rate, weight) in rates.iter_mut().zip(v) {
                    *rate += scale * weight;
                }
            }
        }
    }
}

fn greatest(rates: impl Iterator<Item = f64>) -> f64 {
    rates.fold(0.0, f64::max)
}

/// The one weight that all of `count` rows or columns have.
fn uniform(profile: &Profile, count: usize) -> Option<f64> {
    let Some(&(_, weight)) = profile.first() else {
        return Some(0.0);
    };
    (profile.len() == count && profile.iter().all(|entry| entry.1 == weight)).then_some(weight)
}

fn add_scaled(sums: &mut [f64], scale: f64, profile: &Profile) {
    for &(at, weight) in profile {
        sums[at as usize] += scale * weight;
    }
}

/// Joins the outer products that agree in the side `shared`.
fn join(products: Vec<[Profile; 2]>, shared: usize) -> Vec<[Profile; 2]> {
    let other = 1 - shared;
    let mut numbers = HashMap::new();
    let mut joined: Vec<[Profile; 2]> = Vec::new();
    for product in products {
        let bits = product[shared]
            .iter()
            .map(|&(at, weight)| (at, weight.to_bits()));
        let number = *numbers.entry(Vec::from_iter(bits)).or_insert(joined.len());
        match joined.get_mut(number) {
            Some(known) => known[other].extend(&product[other]),
            None => joined.push(product),
        }
    }
    for product in &mut joined {
        product[other] = consolidate(std::mem::take(&mut product[other]));
    }
    joined
}

/// The number and the lanes of each panel in which `rows` has an entry.
fn by_panel(rows: &Profile) -> impl Iterator<Item = (u32, [f64; LANES])> {
    let panel_of = |entry: &(u32, f64)| entry.0 / LANES as u32;
    let panels = rows.chunk_by(move |a, b| panel_of(a) == panel_of(b));
    panels.map(move |entries| {
        let mut lanes = [0.0; LANES];
        for &(row, weight) in entries {
            lanes[row as usize % LANES] = weight;
        }
        (panel_of(&entries[0]), lanes)
    })
}
