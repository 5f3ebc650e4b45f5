//! What solvers see of a chain. Each solver is written once against these traits.

use kronmark_kronecker::{
    Change, Coefficients, Direction, Grouping, Half, Operator, Ranks, Relaxation, RewardSums,
    RightHandSide, SingleOperator, Vector,
};

/// Is shown the index of a state, and the inflows and exit rates from that state on.
pub(crate) type BalanceVisitor<'a, T = f64> = dyn Fn(usize, &[T], &[f64]) + Sync + 'a;

/// A generator `Q = R − D` that can be multiplied with. Moves out of its states count in `D` alone.
pub(crate) trait Generator: Send + Sync {
    /// Those that this rank holds: the length of a vector.
    fn states(&self) -> usize;

    /// Those that share its states. A sum over a vector must be added up over them.
    fn ranks(&self) -> &Ranks {
        Ranks::alone()
    }

    fn all_states(&self) -> usize {
        self.states()
    }

    /// Overwrites `rates` with `D`.
    fn exit_rates(&self, rates: &mut [f64]);

    /// Overwrites `rates` with the part of `D` that leaves the states. Nothing is subtracted.
    fn leak_rates(&self, rates: &mut [f64]);

    /// The sum of `x D`.
    fn outflow(&self, x: &[f64]) -> f64 {
        flow(x, |rates| self.exit_rates(rates))
    }

    /// The flow of `x` out of the states, and the most roundings in a term of it.
    fn leakage(&self, x: &[f64]) -> (f64, usize) {
        (flow(x, |rates| self.leak_rates(rates)), x.len())
    }

    /// Shows `visit` the inflow and the exit rate of every state, in any order.
    fn each_balance(
        &self,
        direction: Direction,
        source: RightHandSide,
        x: &[f64],
        visit: &BalanceVisitor,
    ) {
        let [mut inflows, mut exits] = [(); 2].map(|()| Vector::zeros(x.len()));
        self.multiply(direction, Coefficients::INFLOW, source, x, &mut inflows);
        self.exit_rates(&mut exits);
        visit(0, &inflows, &exits);
    }

    fn multiply(
        &self,
        direction: Direction,
        mix: Coefficients,
        source: RightHandSide,
        x: &[f64],
        y: &mut [f64],
    );

    /// A forward product plus `carry` times the old `y`, and what `probe` reads off that. Entries
    /// of the result up to `negligible` may be lost.
    fn multiply_and_read(
        &self,
        mix: Coefficients,
        carry: f64,
        x: &Vector,
        y: &mut Vector,
        probe: &RewardSums,
        _negligible: f64,
    ) -> Vec<f64> {
        let old = if carry == 0.0 { Vec::new() } else { y.to_vec() };
        self.multiply(Direction::Forward, mix, RightHandSide::None, x, y);
        for (new, old) in y.iter_mut().zip(old) {
            *new += carry * old;
        }
        probe.read(y)
    }

    /// The same generator, if it can be read state by state.
    fn entrywise(&self) -> Option<&dyn Entrywise>;
}

/// The sum of `x` times the rates that `write` gives.
fn flow(x: &[f64], write: impl FnOnce(&mut [f64])) -> f64 {
    let mut rates = Vector::zeros(x.len());
    write(&mut rates);
    x.iter().zip(&*rates).map(|(x, rate)| x * rate).sum()
}

/// A generator that can be swept, aggregated and eliminated.
pub(crate) trait Entrywise: Generator {
    /// One Gauss–Seidel sweep in place.
    fn sweep(&self, direction: Direction, relax: Relaxation, source: RightHandSide, x: &mut [f64]);

    /// A sweep that tells how it has changed this rank's entries. One below `least` counts as that.
    fn sweep_and_measure(
        &self,
        direction: Direction,
        relax: Relaxation,
        source: RightHandSide,
        x: &mut [f64],
        least: f64,
    ) -> Change {
        let old = Vector::copied(x);
        self.sweep(direction, relax, source, x);
        Change::between(&old, x, least)
    }

    /// A sweep into `y` in which each group of states sees only the old values of the others.
    fn sweep_groups(
        &self,
        direction: Direction,
        relax: Relaxation,
        source: RightHandSide,
        x: &[f64],
        y: &mut [f64],
    );

    /// How many moves [`Self::each_move`] visits.
    fn moves(&self) -> usize;

    /// The source, target and rate of each move, always in the same order. The target may be
    /// `OUTSIDE`.
    fn each_move(&self, visit: &mut dyn FnMut(u32, u32, f64));

    /// The same chain, in which each of some states is also left for good at a rate.
    fn with_leaks(&self, leaks: &[(usize, f64)]) -> Box<dyn Generator>;

    /// The states grouped by `half`, if it has halves, and that makes at most `most` groups.
    fn groups_by(&self, _half: Half, _most: usize) -> Option<Grouping> {
        None
    }

    /// As [`Grouping::masses_and_flows`], for the `groups` of `half`.
    fn masses_and_flows(&self, _half: Half, groups: &Grouping, x: &[f64]) -> Vec<f64> {
        groups.masses_and_flows(x)
    }

    /// The same chain for vectors of single precision, if it has a kernel for those.
    fn in_single_precision(&self) -> Option<SingleOperator<'_>> {
        None
    }
}

impl Generator for Operator {
    fn states(&self) -> usize {
        self.layout().states()
    }

    fn ranks(&self) -> &Ranks {
        self.layout().ranks()
    }

    fn all_states(&self) -> usize {
        self.layout().all_states()
    }

    fn exit_rates(&self, rates: &mut [f64]) {
        self.exit_rates(rates);
    }

    fn leak_rates(&self, rates: &mut [f64]) {
        self.leak_rates(rates);
    }

    fn outflow(&self, x: &[f64]) -> f64 {
        self.outflow(x)
    }

    fn leakage(&self, x: &[f64]) -> (f64, usize) {
        self.leakage(x)
    }

    fn each_balance(
        &self,
        direction: Direction,
        source: RightHandSide,
        x: &[f64],
        visit: &BalanceVisitor,
    ) {
        self.each_balance(direction, source, x, visit);
    }

    fn multiply(
        &self,
        direction: Direction,
        mix: Coefficients,
        source: RightHandSide,
        x: &[f64],
        y: &mut [f64],
    ) {
        self.multiply(direction, mix, source, x, y);
    }

    fn multiply_and_read(
        &self,
        mix: Coefficients,
        carry: f64,
        x: &Vector,
        y: &mut Vector,
        probe: &RewardSums,
        negligible: f64,
    ) -> Vec<f64> {
        self.multiply_and_read(mix, carry, x, y, probe, negligible)
    }

    fn entrywise(&self) -> Option<&dyn Entrywise> {
        Some(self)
    }
}

impl Entrywise for Operator {
    fn sweep(&self, direction: Direction, relax: Relaxation, source: RightHandSide, x: &mut [f64]) {
        self.sweep(direction, relax, source, x);
    }

    fn sweep_and_measure(
        &self,
        direction: Direction,
        relax: Relaxation,
        source: RightHandSide,
        x: &mut [f64],
        least: f64,
    ) -> Change {
        self.sweep_and_measure(direction, relax, source, x, least)
    }

    fn with_leaks(&self, leaks: &[(usize, f64)]) -> Box<dyn Generator> {
        Box::new(self.with_leaks(leaks))
    }

    fn sweep_groups(
        &self,
        direction: Direction,
        relax: Relaxation,
        source: RightHandSide,
        x: &[f64],
        y: &mut [f64],
    ) {
        self.sweep_rows(direction, relax, source, x, y);
    }

    fn moves(&self) -> usize {
        self.moves()
    }

    fn each_move(&self, visit: &mut dyn FnMut(u32, u32, f64)) {
        self.each_move(visit);
    }

    fn groups_by(&self, half: Half, most: usize) -> Option<Grouping> {
        (self.layout().groups(half) <= most).then(|| self.grouping(half))
    }

    fn in_single_precision(&self) -> Option<SingleOperator<'_>> {
        SingleOperator::new(self)
    }
}
