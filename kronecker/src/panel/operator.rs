//! A generator that is never stored: products and sweeps on the panels of a layout.

use std::ops::Range;
use std::sync::atomic::{AtomicI32, Ordering};
use std::sync::{Arc, OnceLock};

use super::exit::ExitRates;
use super::grouping::{Grouping, OUTSIDE};
use super::layout::{Half, Layout};
use super::links::{Link, links};
use super::pass_plan::PassPlan;
use super::reach::Reach;
use crate::descriptor::Descriptor;
use crate::factor::{Entry, Factor};
use crate::function::Function;
use crate::index::{BandIndex, IndexVec, RowIndex};
use crate::kernel::{BandRates, Kernel, Panels};
use crate::pass::{Coefficients, Direction, Relaxation, RightHandSide};
use crate::real::Real;
use crate::vectorised;

/// The generator `Q = R − D` among the states of a layout. A move to any other state counts in `D`
/// alone.
pub struct Operator {
    pub(crate) layout: Arc<Layout>,
    links: Vec<Link>,
    pub(super) exits: IndexVec<BandIndex, ExitRates>,
    /// Forward and backward, each made when it is first used.
    plans: [OnceLock<PassPlan>; 2],
    reach: OnceLock<Reach>,
    pub(super) kernel: Kernel,
}

impl Operator {
    /// From a descriptor of two parts [without loops](Descriptor::without_loops). Each state also
    /// leaves the set at the rate `drain`.
    pub fn new(layout: &Arc<Layout>, descriptor: &Descriptor, drain: &Function) -> Self {
        let links = links(layout, descriptor, drain);
        let exits = ExitRates::of_bands(layout, &links);
        Self {
            layout: Arc::clone(layout),
            links,
            exits,
            plans: Default::default(),
            reach: OnceLock::new(),
            kernel: Kernel::best(),
        }
    }

    /// Uses `kernel` for products and sweeps instead of the machine's best.
    pub fn with_kernel(self, kernel: Kernel) -> Self {
        Self { kernel, ..self }
    }

    /// The numbering of its states.
    pub fn layout(&self) -> &Arc<Layout> {
        &self.layout
    }

    pub(super) fn plan(&self, direction: Direction) -> &PassPlan {
        self.plans[direction as usize]
            .get_or_init(|| PassPlan::new(&self.layout, &self.links, direction))
    }

    pub(super) fn reach(&self) -> &Reach {
        let halo = self.plan(Direction::Forward).halo();
        (self.reach).get_or_init(|| Reach::new(&self.layout, &self.links, halo))
    }

    pub(super) fn rates<'a>(
        &'a self,
        plan: &'a PassPlan,
    ) -> impl Fn(BandIndex) -> BandRates<'a, f64> + Sync {
        |band| BandRates {
            tiles: &plan.of_band(band).tiles,
            exit: &self.exits[band],
            scale: 1.0,
            source: 1.0,
        }
    }

    /// Overwrites `y` with a product of `x`.
    pub fn multiply(
        &self,
        direction: Direction,
        coefficients: Coefficients,
        rhs: RightHandSide,
        x: &[f64],
        y: &mut [f64],
    ) {
        let plan = self.plan(direction);
        let halo = &plan.halo().fetch(&self.layout, x)[..];
        self.layout.each_task(y, |task, rows| {
            let panels = Panels::of_task(plan, self.rates(plan), task, rhs);
            self.kernel.multiply(panels, coefficients, [x, halo], rows);
        });
    }

    /// One Gauss–Seidel sweep of `x`, in place. Every exit rate must be above zero. The rows of other
    /// ranks count with their old values.
    pub fn sweep(
        &self,
        direction: Direction,
        relaxation: Relaxation,
        rhs: RightHandSide,
        x: &mut [f64],
    ) {
        let plan = self.plan(direction);
        (self.kernel).sweep(plan, self.rates(plan), relaxation, rhs, x, None);
    }

    /// A forward [`Self::sweep`] of positive entries. It has multiplied none of this rank's by more
    /// than the factor that it returns.
    pub fn sweep_and_watch(
        &self,
        relaxation: Relaxation,
        rhs: RightHandSide,
        x: &mut [f64],
    ) -> f64 {
        // The bits count the doubles between two values, each at most `EPSILON` above the last. The
        // upper half of that count is the quickest to compare.
        let steps =
            |(old, new): (&f64, &f64)| (new.to_bits().wrapping_sub(old.to_bits()) >> 32) as i32;
        let most = AtomicI32::new(0);
        let witness = |old: &[f64], new: &[f64]| {
            let own = vectorised!(old.iter().zip(new).map(steps).fold(0, i32::max));
            most.fetch_max(own, Ordering::Relaxed);
        };
        let plan = self.plan(Direction::Forward);
        (self.kernel).sweep(plan, self.rates(plan), relaxation, rhs, x, Some(&witness));
        ((f64::from(most.into_inner()) + 1.0) * 2f64.powi(32) * f64::EPSILON).exp()
    }

    /// A sweep from `x` into `y` in which each row sees only the old values of the others.
    pub fn sweep_rows(
        &self,
        direction: Direction,
        relaxation: Relaxation,
        rhs: RightHandSide,
        x: &[f64],
        y: &mut [f64],
    ) {
        let plan = self.plan(direction);
        let halo = &plan.halo().fetch(&self.layout, x)[..];
        self.layout.each_task(y, |task, rows| {
            let panels = Panels::of_task(plan, self.rates(plan), task, rhs);
            self.kernel.relax(panels, relaxation, [x, halo], rows);
        });
    }

    /// Overwrites `rates` with `D`.
    pub fn exit_rates(&self, rates: &mut [f64]) {
        self.layout.each_task(rates, |task, share| {
            let task = &self.layout.tasks[task];
            let rows = share.chunks_mut(self.layout.bands[task.band].width());
            for (row, rates) in task.each_row().zip(rows) {
                self.exits[task.band].of_row(row, rates);
            }
        });
    }

    /// The sum of `x D` over `states`.
    pub fn outflow(&self, x: &[f64], states: Range<usize>) -> f64 {
        self.outflow_of(x, states)
    }

    pub(super) fn outflow_of<T: Real>(&self, x: &[T], states: Range<usize>) -> f64 {
        let layout = &*self.layout;
        let parts = layout.read_tasks(0..layout.tasks.len(), x, |task, _| {
            let task = &layout.tasks[task];
            let band = &layout.bands[task.band];
            let (mut rates, mut flow) = (vec![0.0; band.width()], 0.0);
            for row in task.each_row() {
                let first = band.start_of(row);
                let own = states.start.max(first)..states.end.min(first + band.width());
                if !own.is_empty() {
                    self.exits[task.band].of_row(row, &mut rates);
                    let (rates, mut dot) = (&rates[own.start - first..own.end - first], [0.0]);
                    self.kernel.dots([(&x[own], rates)].into_iter(), &mut dot);
                    flow += dot[0];
                }
            }
            flow
        });
        parts.iter().sum()
    }

    /// The states grouped by one half.
    pub fn grouping(&self, half: Half) -> Grouping {
        Grouping::new(&self.layout, &self.links, half)
    }

    /// How many moves [`Self::each_move`] visits.
    pub fn moves(&self) -> usize {
        let count = |link: &Link, half| {
            link.factor(half)
                .entries(self.layout.bands[link.from].states_of(half).len())
                .count()
        };
        self.links
            .iter()
            .map(|link| count(link, Half::Rows) * count(link, Half::Columns))
            .sum()
    }

    /// The least and the greatest rate of a move.
    pub fn rate_range(&self) -> (f64, f64) {
        let widen =
            |(least, most): (f64, f64), (low, high): (f64, f64)| (least.min(low), most.max(high));
        let range = |link: &Link, half| {
            link.factor(half)
                .entries(1)
                .map(|entry| (entry.weight, entry.weight))
                .fold((f64::INFINITY, 0.0), widen)
        };
        let ranges = self
            .links
            .iter()
            .map(|link| (range(link, Half::Rows), range(link, Half::Columns)));
        ranges
            .map(|(rows, columns)| (rows.0 * columns.0, rows.1 * columns.1))
            .fold((f64::INFINITY, 0.0), widen)
    }

    /// A number of terms that no state's inflow or exit rate exceeds, in either direction: what
    /// rounding grows with.
    pub fn most_terms(&self) -> usize {
        let mut terms = self.layout.bands.map(|_| 0);
        for link in &self.links {
            terms[link.from] += Self::most_moves(link, |entry| entry.from);
            if let Some(to) = link.to {
                terms[to] += Self::most_moves(link, |entry| entry.to);
            }
        }
        terms.iter().copied().max().unwrap_or(0)
    }

    /// The most moves of `link` that have their `end` in one state.
    fn most_moves(link: &Link, end: impl Fn(Entry) -> u32) -> usize {
        let degree = |half| {
            let Factor::Entries(entries) = link.factor(half) else {
                return 1;
            };
            let mut ends: Vec<_> = entries.iter().copied().map(&end).collect();
            ends.sort_unstable();
            ends.chunk_by(|a, b| a == b)
                .map(<[_]>::len)
                .max()
                .unwrap_or(0)
        };
        degree(Half::Rows) * degree(Half::Columns)
    }

    /// Visits the source, target and rate of every move, always in the same order. A target may be
    /// [`OUTSIDE`], and a pair may come more than once. The indices must fit in 32 bits, and
    /// one rank must hold them all.
    pub fn each_move(&self, mut visit: impl FnMut(u32, u32, f64)) {
        assert!(self.layout.states() < OUTSIDE as usize && !self.layout.ranks().are_several());
        for link in &self.links {
            let source = &self.layout.bands[link.from];
            let target = link.to.map(|to| &self.layout.bands[to]);
            for row in link.rows.entries(source.rows.len()) {
                let from = source.start_of(RowIndex(row.from)) as u32;
                let to = target.map(|band| band.start_of(RowIndex(row.to)) as u32);
                // Internal iteration makes one tight loop of the chained entries.
                link.columns.entries(source.width()).for_each(|column| {
                    let to = to.map_or(OUTSIDE, |to| to + column.to);
                    visit(from + column.from, to, row.weight * column.weight);
                });
            }
        }
    }
}
