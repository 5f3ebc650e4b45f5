//! A generator that is never stored: products and sweeps on the panels of a layout.

use std::sync::{Arc, OnceLock};

use super::exit::ExitRates;
use super::grouping::{Grouping, OUTSIDE};
use super::layout::{Half, Layout};
use super::links::{Link, links, most_moves};
use super::pass_plan::PassPlan;
use super::reach::Reach;
use super::sums::{Sums, SumsBuilder};
use crate::descriptor::Descriptor;
use crate::factor::{Entry, Factor};
use crate::function::Function;
use crate::index::{BandIndex, IndexVec, RowIndex};
use crate::kernel::{BandRates, Kernel, Panels};
use crate::pass::{Change, Coefficients, Direction, Relaxation, RightHandSide};

/// Takes the index of a run's first state, and the inflows and exit rates of its states.
type BalanceVisitor<'a> = dyn Fn(usize, &[f64], &[f64]) + Sync + 'a;

/// The generator `Q = R − D` among the states of a layout. A move to any other state counts in `D`
/// alone.
pub struct Operator {
    pub(crate) layout: Arc<Layout>,
    links: Vec<Link>,
    pub(super) exits: IndexVec<BandIndex, ExitRates>,
    /// Forward and backward, each made when it is first used.
    plans: [OnceLock<PassPlan>; 2],
    reach: OnceLock<Reach>,
    leakage: OnceLock<Sums>,
    pub(super) kernel: Kernel,
}

impl Operator {
    /// From a descriptor of two parts [without loops](Descriptor::without_loops). Each state also
    /// leaves the set at the rate `drain`.
    pub fn new(layout: &Arc<Layout>, descriptor: &Descriptor, drain: &Function) -> Self {
        Self::of_links(layout, links(layout, descriptor, drain))
    }

    fn of_links(layout: &Arc<Layout>, links: Vec<Link>) -> Self {
        let exits = ExitRates::of_bands(layout, &links);
        Self {
            layout: Arc::clone(layout),
            links,
            exits,
            plans: Default::default(),
            reach: OnceLock::new(),
            leakage: OnceLock::new(),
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

    /// [`Self::sweep`] of positive entries, which returns how it has changed those of this rank. An
    /// entry below `least` counts as that.
    pub fn sweep_and_measure(
        &self,
        direction: Direction,
        relaxation: Relaxation,
        rhs: RightHandSide,
        x: &mut [f64],
        least: f64,
    ) -> Change {
        let plan = self.plan(direction);
        (self.kernel).sweep(plan, self.rates(plan), relaxation, rhs, x, Some(least))
    }

    /// Shows `visit` the inflow and the exit rate of every state, without a vector of either. It is
    /// given runs of states, with the index of the first, from several threads and in any order.
    pub fn each_balance(
        &self,
        direction: Direction,
        rhs: RightHandSide,
        x: &[f64],
        visit: &BalanceVisitor,
    ) {
        /// The states of a run, which stay in the cache.
        const RUN: usize = 4096;
        let (layout, plan) = (&*self.layout, self.plan(direction));
        let halo = &plan.halo().fetch(layout, x)[..];
        layout.read_tasks(0..layout.tasks.len(), x, |task, _| {
            let (mut inflows, mut exits) = (Vec::new(), Vec::new());
            let rates = &self.exits[layout.tasks[task].band];
            for piece in Panels::of_task(plan, self.rates(plan), task, rhs).pieces(RUN) {
                let span = piece.span();
                inflows.resize(span.len(), 0.0);
                exits.resize(span.len(), 0.0);
                for (row, exits) in piece.rows().zip(exits.chunks_mut(layout.width(task))) {
                    rates.of_row(row.into(), exits);
                }
                self.kernel.inflow(piece, [x, halo], &mut inflows);
                visit(span.start, &inflows, &exits);
            }
        });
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

    /// The sum of `x D`, over all ranks.
    pub fn outflow(&self, x: &[f64]) -> f64 {
        let layout = &*self.layout;
        let parts = layout.read_tasks(0..layout.tasks.len(), x, |task, rows| {
            let (width, task) = (layout.width(task), &layout.tasks[task]);
            let (mut rates, mut flow) = (vec![0.0; width], 0.0);
            for (row, values) in task.each_row().zip(rows.chunks(width)) {
                self.exits[task.band].of_row(row, &mut rates);
                let mut dot = [0.0];
                (self.kernel).dots([(values, &rates[..])].into_iter(), &mut dot);
                flow += dot[0];
            }
            flow
        });
        layout.ranks().sum(parts.iter().sum())
    }

    fn leak_links(&self) -> impl Iterator<Item = &Link> {
        self.links.iter().filter(|link| link.to.is_none())
    }

    /// Overwrites `rates` with that at which each state leaves the set. Nothing is subtracted.
    pub fn leak_rates(&self, rates: &mut [f64]) {
        rates.fill(0.0);
        for link in self.leak_links() {
            let band = &self.layout.bands[link.from];
            let [rows, columns] =
                [Half::Rows, Half::Columns].map(|it| link.profile(&self.layout, it));
            for (row, scale) in rows.into_iter().filter(|it| band.holds(RowIndex(it.0))) {
                let rates = &mut rates[band.start_of(RowIndex(row))..];
                for &(column, weight) in &columns {
                    rates[column as usize] += scale * weight;
                }
            }
        }
    }

    /// The flow of `x` out of the set, over all ranks, and the most roundings in a term of it.
    pub fn leakage(&self, x: &[f64]) -> (f64, usize) {
        let layout = &*self.layout;
        let sums = self.leakage.get_or_init(|| {
            let mut sums = SumsBuilder::new(Half::Rows);
            for link in self.leak_links() {
                let profile = sums.profile(link.from, &link.profile(layout, Half::Columns));
                for (row, scale) in link.profile(layout, Half::Rows) {
                    sums.want(profile, row, scale, 0);
                }
            }
            sums.finish(layout, 1)
        });
        (sums.of(layout, self.kernel, x)[0], sums.roundings(layout))
    }

    /// The same chain, in which each of some states also leaves the set at a rate. One rank must
    /// hold all states.
    pub fn with_leaks(&self, leaks: &[(usize, f64)]) -> Self {
        assert!(!self.layout.ranks().are_several());
        let only = |position: usize, weight| {
            let (from, to) = (position as u32, position as u32);
            Factor::Entries(vec![Entry { from, to, weight }])
        };
        let leak = |&(state, rate): &(usize, f64)| {
            let from = self.layout.bands.last_where(|band| band.first <= state);
            let band = &self.layout.bands[from];
            Link {
                from,
                to: None,
                rows: only((state - band.first) / band.width(), rate),
                columns: only((state - band.first) % band.width(), 1.0),
            }
        };
        let links = self.links.iter().cloned().chain(leaks.iter().map(leak));
        Self::of_links(&self.layout, links.collect()).with_kernel(self.kernel)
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

    /// No move has a lower rate.
    pub(super) fn least_rate(&self) -> f64 {
        let least = |link: &Link, half| {
            let weights = link.factor(half).entries(1).map(|entry| entry.weight);
            weights.fold(f64::INFINITY, f64::min)
        };
        let of_link = |link| least(link, Half::Rows) * least(link, Half::Columns);
        self.links.iter().map(of_link).fold(f64::INFINITY, f64::min)
    }

    /// A number of terms that no state's inflow or exit rate exceeds, in either direction: what
    /// rounding grows with.
    pub fn most_terms(&self) -> usize {
        let mut at_bands = self.layout.bands.map(|_| [Vec::new(), Vec::new()]);
        for link in &self.links {
            at_bands[link.from][0].push(link);
            if let Some(to) = link.to {
                at_bands[to][1].push(link);
            }
        }
        let most = |[leaving, entering]: &[Vec<&Link>; 2]| {
            most_moves(leaving, |entry| entry.from).max(most_moves(entering, |entry| entry.to))
        };
        at_bands.iter().map(most).max().unwrap_or(0)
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
