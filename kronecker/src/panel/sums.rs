//! Many weighted sums of a vector in one pass over it: what measures and aggregated chains are made
//! of.

use std::ops::Range;

use hashbrown::HashMap;

use super::layout::{Half, Layout, within};
use super::lists::Lists;
use super::totals::{SumTerm, Totals};
use crate::geometry::LANES;
use crate::index::{BandIndex, IndexVec, RowIndex, TaskIndex};
use crate::kernel::{Kernel, RowTerm};
use crate::real::Real;

/// Collects the sums that are wanted. Each is over one row or one column of a band.
pub(crate) struct SumsBuilder {
    half: Half,
    numbers: HashMap<Profile, u32>,
    wanted: Vec<SumRequest>,
}

/// The non-zero weights along the other half of one band, as bits.
#[derive(PartialEq, Eq, Hash)]
struct Profile {
    band: BandIndex,
    weights: Vec<(u32, u64)>,
}

impl Profile {
    fn weights(&self) -> impl Iterator<Item = (u32, f64)> {
        self.weights
            .iter()
            .map(|&(at, bits)| (at, f64::from_bits(bits)))
    }
}

struct SumRequest {
    profile: u32,
    position: u32,
    total: u32,
    scale: f64,
}

impl SumRequest {
    fn at(&self, sum: usize) -> SumTerm {
        SumTerm {
            sum: sum as u32,
            total: self.total,
            scale: self.scale,
        }
    }
}

pub(crate) struct Sums {
    rows: RowDots,
    /// Only if the sums are by columns, and then `rows` has no work.
    columns: Option<ColumnSums>,
    totals: Totals,
}

/// Raw sums by rows: dot products.
struct RowDots {
    profiles: Vec<Vec<f64>>,
    /// For each task, the rows and profiles to multiply.
    work: IndexVec<TaskIndex, Vec<(u32, u32)>>,
}

/// Raw sums by columns: for each profile, the sum of the band's rows times its weights.
struct ColumnSums {
    /// Where each profile's sums begin, and where the last end.
    firsts: Vec<usize>,
    work: IndexVec<TaskIndex, ColumnWork>,
}

#[derive(Default)]
struct ColumnWork {
    /// The profiles that weigh any of the task's rows.
    profiles: Vec<usize>,
    /// By panel, which stays in the cache, and then by sum. Their sums are positions in `profiles`.
    terms: Vec<RowTerm>,
}

impl SumsBuilder {
    pub fn new(half: Half) -> Self {
        Self {
            half,
            numbers: HashMap::new(),
            wanted: Vec::new(),
        }
    }

    /// A number for these weights. Equal ones share it, and so share their work.
    pub fn profile(&mut self, band: BandIndex, weights: &[(u32, f64)]) -> u32 {
        let weights = weights
            .iter()
            .map(|&(at, weight)| (at, weight.to_bits()))
            .collect();
        let next = self.numbers.len() as u32;
        *self
            .numbers
            .entry(Profile { band, weights })
            .or_insert(next)
    }

    /// Adds to `total`, times `scale`, the row or column at `position` weighted by `profile`.
    pub fn want(&mut self, profile: u32, position: u32, scale: f64, total: u32) {
        self.wanted.push(SumRequest {
            profile,
            position,
            total,
            scale,
        });
    }

    /// Adds each row or column as it is to the `total` of its state.
    pub fn want_masses(&mut self, layout: &Layout, total: impl Fn(u32) -> u32) {
        for (index, band) in layout.bands.enumerated() {
            let others = 0..band.states_of(self.half.other()).len() as u32;
            let ones = self.profile(index, &Vec::from_iter(others.map(|at| (at, 1.0))));
            for (position, &state) in (0..).zip(band.states_of(self.half)) {
                self.want(ones, position, 1.0, total(state));
            }
        }
    }

    pub fn finish(self, layout: &Layout, totals: usize) -> Sums {
        let mut numbered: Vec<_> = self.numbers.into_iter().collect();
        numbered.sort_unstable_by_key(|(_, number)| *number);
        let profiles: Vec<_> = numbered.into_iter().map(|(profile, _)| profile).collect();
        let mut rows = RowDots {
            profiles: Vec::new(),
            work: layout.tasks.map(|_| Vec::new()),
        };
        let columns = (self.half == Half::Columns).then(|| ColumnSums::new(layout, &profiles));
        let terms = match &columns {
            Some(columns) => (self.wanted.into_iter())
                .map(|request| columns.term(&request))
                .collect(),
            None => rows.share(layout, &profiles, self.wanted),
        };
        Sums {
            rows,
            columns,
            totals: Totals::new(terms, totals),
        }
    }
}

impl Layout {
    /// For each state of one half, the sum of `x` over the states that have it.
    pub fn marginal(&self, half: Half, x: &[f64]) -> Vec<f64> {
        let mut sums = SumsBuilder::new(half);
        sums.want_masses(self, |state| state);
        sums.finish(self, self.size(half))
            .of(self, Kernel::best(), x)
    }
}

impl RowDots {
    /// Gives each task the distinct dot products with its rows.
    fn share(
        &mut self,
        layout: &Layout,
        profiles: &[Profile],
        mut wanted: Vec<SumRequest>,
    ) -> Vec<SumTerm> {
        for profile in profiles {
            let mut weights = vec![0.0; layout.bands[profile.band].width()];
            for (column, weight) in profile.weights() {
                weights[column as usize] = weight;
            }
            self.profiles.push(weights);
        }
        let band_of = |request: &SumRequest| profiles[request.profile as usize].band;
        wanted.retain(|request| layout.bands[band_of(request)].holds(RowIndex(request.position)));
        let numbered = (0..).zip(&wanted).map(|(number, request)| {
            let row = layout.bands[band_of(request)].first_row as u32 + request.position;
            (row, (request.profile, number))
        });
        let mut by_row = Lists::<(u32, u32)>::sorted(layout.rows(), numbered);
        let (mut sums, mut count) = (vec![0; wanted.len()], 0);
        for (task, work) in layout.tasks.indices().zip(self.work.iter_mut()) {
            for (within, row) in (0..).zip(layout.row_numbers(task)) {
                let requests = by_row.of_mut(row);
                requests.sort_unstable();
                for alike in requests.chunk_by(|a, b| a.0 == b.0) {
                    work.push((within, alike[0].0));
                    alike
                        .iter()
                        .for_each(|&(_, number)| sums[number as usize] = count);
                    count += 1;
                }
            }
            work.shrink_to_fit();
        }
        drop(by_row);
        let term = |(request, sum): (&SumRequest, u32)| request.at(sum as usize);
        wanted.iter().zip(sums).map(term).collect()
    }
}

impl ColumnSums {
    /// How many tasks' sums are held at once. All of them could rival the vector in size.
    const BATCH: usize = 16;

    fn new(layout: &Layout, profiles: &[Profile]) -> Self {
        let mut firsts = vec![0];
        let mut work = layout.tasks.map(|_| ColumnWork::default());
        for (number, profile) in profiles.iter().enumerate() {
            firsts.push(firsts[number] + layout.bands[profile.band].width());
            let weights: Vec<_> = profile.weights().collect();
            let first = layout
                .tasks
                .partition_point(|task| task.band < profile.band);
            let end = layout
                .tasks
                .partition_point(|task| task.band <= profile.band);
            for task in (first..end).map(TaskIndex::from) {
                let rows = &layout.tasks[task].rows;
                work[task].add(number, within(&weights, rows), rows.start as u32);
            }
        }
        for work in work.iter_mut() {
            work.terms.sort_by_key(|term| term.row / LANES as u32);
            work.terms.shrink_to_fit();
        }
        Self { firsts, work }
    }

    fn term(&self, request: &SumRequest) -> SumTerm {
        request.at(self.firsts[request.profile as usize] + request.position as usize)
    }

    fn of<T: Real>(&self, layout: &Layout, kernel: Kernel, x: &[T]) -> Vec<f64> {
        let mut raw = vec![0.0; self.firsts[self.firsts.len() - 1]];
        for first in (0..layout.tasks.len()).step_by(Self::BATCH) {
            let batch = first..layout.tasks.len().min(first + Self::BATCH);
            let partial = layout.read_tasks(batch.clone(), x, |task, rows| {
                let ColumnWork { profiles, terms } = &self.work[task];
                kernel.column_sums(rows, layout.width(task), profiles.len(), terms)
            });
            for (task, sums) in batch.map(TaskIndex::from).zip(partial) {
                for (&profile, sums) in self.work[task]
                    .profiles
                    .iter()
                    .zip(sums.chunks(layout.width(task)))
                {
                    for (total, sum) in raw[self.firsts[profile]..].iter_mut().zip(sums) {
                        *total += sum;
                    }
                }
            }
        }
        raw
    }
}

impl ColumnWork {
    /// Takes on the `weights` that a profile has in a task whose rows start at `first`.
    fn add(&mut self, profile: usize, weights: &[(u32, f64)], first: u32) {
        if weights.is_empty() {
            return;
        }
        let sum = self.profiles.len() as u32;
        self.profiles.push(profile);
        self.terms
            .extend(weights.iter().map(|&(row, weight)| RowTerm {
                row: row - first,
                sum,
                weight,
            }));
    }
}

impl Sums {
    pub fn of<T: Real>(&self, layout: &Layout, kernel: Kernel, x: &[T]) -> Vec<f64> {
        let raw = match &self.columns {
            Some(columns) => columns.of(layout, kernel, x),
            None => {
                let dots = |task, rows: &[T]| {
                    let mut dots = vec![0.0; self.dots_of(task)];
                    let width = layout.width(task);
                    self.write_dots(kernel, task, (0, rows), |_| 0..width, &mut dots);
                    dots
                };
                layout.read_tasks(0..layout.tasks.len(), x, dots).concat()
            }
        };
        self.totals(layout, &raw)
    }

    /// How many raw sums by rows a task has.
    pub fn dots_of(&self, task: TaskIndex) -> usize {
        self.rows.work[task].len()
    }

    /// Writes those of some consecutive `rows`, the first of which is the task's row number `first`,
    /// to their places among its `dots`. Each row holds zeros outside its `columns`.
    pub fn write_dots<T: Real>(
        &self,
        kernel: Kernel,
        task: TaskIndex,
        (first, rows): (usize, &[T]),
        columns: impl Fn(usize) -> Range<usize>,
        dots: &mut [f64],
    ) {
        let work = &self.rows.work[task];
        let before = work.partition_point(|&(row, _)| (row as usize) < first);
        let operands = work[before..].iter().map_while(|&(row, profile)| {
            let weights = &self.rows.profiles[profile as usize][..];
            let row = row as usize - first;
            let values = rows.get(row * weights.len()..(row + 1) * weights.len())?;
            Some((&values[columns(row)], &weights[columns(row)]))
        });
        kernel.dots(operands, &mut dots[before..]);
    }

    /// The most roundings on the way of one entry into a total by rows. It is the same on all ranks.
    pub fn roundings(&self, layout: &Layout) -> usize {
        let widest = layout.bands.iter().map(|band| band.width()).max();
        let terms = self.totals.most_terms;
        widest.unwrap_or(0) + layout.ranks().sum(terms as f64 + 1.0) as usize + 3
    }

    /// From the `raw` sums of each rank.
    pub fn totals(&self, layout: &Layout, raw: &[f64]) -> Vec<f64> {
        let mut totals = self.totals.of(raw);
        layout.ranks().add_up(&mut totals);
        totals
    }
}
