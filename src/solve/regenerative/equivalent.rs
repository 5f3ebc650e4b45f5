//! The Markov chain in which each delay fires at a rate of its own in each state, as solvers see
//! it.
//!
//! Those rates have no Kronecker form, so they are a vector beside the descriptor. The kernel
//! sweeps with exit rates that are too high by a little, and what that takes from a state is given
//! back as a source.

use std::sync::{Arc, Mutex, OnceLock, RwLock, RwLockReadGuard};

use kronmark_kronecker::{
    Coefficients, Descriptor, Direction, Function, Grouping, Half, OUTSIDE, Operator, Product,
    Relaxation, RightHandSide, Vector, Weights,
};
use rayon::prelude::*;

use super::process::{Process, ProcessMoves};
use crate::chain::{Entrywise, Generator};
use crate::solve::backend::{CHUNK, add_scaled};

const UNPOISONED: &str = "no thread panics while it holds the chain";

/// Clones share their rates, so a solver can keep what it has built while those change.
#[derive(Clone)]
pub(super) struct Equivalent(Arc<Shared>);

struct Shared {
    moves: ProcessMoves,
    targets: Arc<[u32]>,
    /// How many states a firing leads away from.
    firings: usize,
    /// The rate at which each state also leaves the set.
    drain: Function,
    /// The exponential and immediate moves.
    operator: Operator,
    rates: RwLock<HazardRates>,
    scratch: Mutex<Vector>,
    /// For each half, the groupings of those moves and of the firings.
    groupings: [OnceLock<(Grouping, Grouping)>; 2],
}

struct HazardRates {
    hazards: Vector,
    /// A function of the two halves that no hazard exceeds, and the operator that is drained by it.
    ceiling: OnceLock<(Function, Operator)>,
}

impl Equivalent {
    pub fn new(process: &Process, hazards: &[f64]) -> Self {
        Self::drained(
            process.moves.clone(),
            &process.targets,
            hazards,
            Function::default(),
        )
    }

    fn drained(
        moves: ProcessMoves,
        targets: &Arc<[u32]>,
        hazards: &[f64],
        drain: Function,
    ) -> Self {
        Self(Arc::new(Shared {
            targets: Arc::clone(targets),
            firings: (0..)
                .zip(&**targets)
                .filter(|(from, to)| from != *to)
                .count(),
            operator: Operator::new(&moves.layout, &moves.rates, &drain),
            rates: RwLock::new(HazardRates {
                hazards: Vector::copied(hazards),
                ceiling: OnceLock::new(),
            }),
            scratch: Mutex::new(Vector::zeros(hazards.len())),
            groupings: Default::default(),
            moves,
            drain,
        }))
    }

    pub fn set_hazards(&self, hazards: &[f64]) {
        let mut rates = self.0.rates.write().expect(UNPOISONED);
        rates.hazards.copy_from_slice(hazards);
        rates.ceiling = OnceLock::new();
    }

    pub fn with_hazards<T>(&self, read: impl FnOnce(&[f64]) -> T) -> T {
        read(&self.rates().hazards)
    }

    fn rates(&self) -> RwLockReadGuard<'_, HazardRates> {
        self.0.rates.read().expect(UNPOISONED)
    }

    /// The source, target and rate of each firing that changes the state.
    fn each_firing(&self, hazards: &[f64], mut visit: impl FnMut(usize, u32, f64)) {
        for (from, (&to, &hazard)) in self.0.targets.iter().zip(hazards).enumerate() {
            if to as usize != from {
                visit(from, to, hazard);
            }
        }
    }

    /// Adds `source`, and what the firings bring each state, to `inflow`.
    fn add_inflow(
        &self,
        hazards: &[f64],
        (direction, source): (Direction, RightHandSide),
        x: &[f64],
        inflow: &mut [f64],
    ) {
        match source {
            RightHandSide::None => {}
            RightHandSide::Point(state, amount) => inflow[state] += amount,
            RightHandSide::Dense(amounts) => add_scaled(inflow, 1.0, amounts),
        }
        self.each_firing(hazards, |from, to, hazard| match direction {
            _ if to == OUTSIDE => {}
            Direction::Forward => inflow[to as usize] += hazard * x[from],
            Direction::Backward => inflow[from] += hazard * x[to as usize],
        });
    }

    /// A factor for each row times one for each column. It is tight if the hazards depend on one
    /// half alone. The looser it is, the more it damps a sweep.
    fn ceiling(&self, hazards: &[f64]) -> (Function, Operator) {
        let Shared {
            moves,
            targets,
            drain,
            ..
        } = &*self.0;
        let firings = || {
            let states = moves.layout.pairs().zip(hazards).zip((0..).zip(&**targets));
            states.filter_map(|(firing, (from, &to))| (from != to).then_some(firing))
        };
        let [mut rows, mut columns] = moves.halves.map(|states| vec![0.0f64; states]);
        firings().for_each(|([row, _], &hazard)| {
            rows[row as usize] = rows[row as usize].max(hazard);
        });
        firings().for_each(|([row, column], &hazard)| {
            let most = &mut columns[column as usize];
            *most = most.max(hazard / rows[row as usize]);
        });
        let factors = Product {
            scale: 1.0,
            weights: vec![Some(rows.into()), Some(columns.into())],
        };
        let mut ceiling = total_rate(&moves.firings);
        for product in &mut ceiling.products {
            *product = product.times(&factors);
        }
        let mut both = ceiling.clone();
        both.add(1.0, drain);
        (ceiling, Operator::new(&moves.layout, &moves.rates, &both))
    }

    /// The drained operator, and the source with which a sweep of it is one of this chain.
    fn for_sweep<'a>(
        &self,
        rates: &'a HazardRates,
        system: (Direction, RightHandSide),
        relax: Relaxation,
        x: &[f64],
        source: &mut [f64],
    ) -> &'a Operator {
        let (ceiling, drained) = rates.ceiling.get_or_init(|| self.ceiling(&rates.hazards));
        self.0.moves.layout.tabulate(ceiling, source);
        let chunks = x.par_chunks(CHUNK).zip(rates.hazards.par_chunks(CHUNK));
        let give_back = |(source, (x, hazards)): (&mut [f64], (&[f64], &[f64]))| {
            for ((entry, x), hazard) in source.iter_mut().zip(x).zip(hazards) {
                *entry = (1.0 + relax.discount) * (*entry - hazard).max(0.0) * x;
            }
        };
        source.par_chunks_mut(CHUNK).zip(chunks).for_each(give_back);
        self.add_inflow(&rates.hazards, system, x, source);
        drained
    }

    fn operator_of(&self, rates: &Descriptor, drain: &Function) -> Operator {
        Operator::new(&self.0.moves.layout, rates, drain)
    }
}

/// The sum of the `rates` out of each state.
fn total_rate(rates: &Descriptor) -> Function {
    let one = Product {
        scale: 1.0,
        weights: vec![None, None],
    };
    rates.before(&Function {
        products: vec![one],
    })
}

impl Generator for Equivalent {
    fn states(&self) -> usize {
        self.0.targets.len()
    }

    fn exit_rates(&self, rates: &mut [f64]) {
        self.0.operator.exit_rates(rates);
        self.each_firing(&self.rates().hazards, |from, _, rate| rates[from] += rate);
    }

    fn leak_rates(&self, rates: &mut [f64]) {
        self.0.operator.leak_rates(rates);
        self.each_firing(&self.rates().hazards, |from, to, rate| {
            rates[from] += if to == OUTSIDE { rate } else { 0.0 };
        });
    }

    fn multiply(
        &self,
        direction: Direction,
        mix: Coefficients,
        source: RightHandSide,
        x: &[f64],
        y: &mut [f64],
    ) {
        let hazards = &self.rates().hazards;
        let mut inflow = self.0.scratch.lock().expect(UNPOISONED);
        inflow.fill(0.0);
        self.add_inflow(hazards, (direction, source), x, &mut inflow);
        let inflow = RightHandSide::Dense(&inflow);
        self.0.operator.multiply(direction, mix, inflow, x, y);
        self.each_firing(hazards, |from, _, rate| {
            y[from] -= mix.exit * rate * x[from]
        });
    }

    fn entrywise(&self) -> Option<&dyn Entrywise> {
        Some(self)
    }
}

impl Entrywise for Equivalent {
    fn sweep(&self, direction: Direction, relax: Relaxation, source: RightHandSide, x: &mut [f64]) {
        let (rates, mut scratch) = (self.rates(), self.0.scratch.lock().expect(UNPOISONED));
        let drained = self.for_sweep(&rates, (direction, source), relax, x, &mut scratch);
        drained.sweep(direction, relax, RightHandSide::Dense(&scratch), x);
    }

    fn sweep_groups(
        &self,
        direction: Direction,
        relax: Relaxation,
        source: RightHandSide,
        x: &[f64],
        y: &mut [f64],
    ) {
        let (rates, mut scratch) = (self.rates(), self.0.scratch.lock().expect(UNPOISONED));
        let drained = self.for_sweep(&rates, (direction, source), relax, x, &mut scratch);
        drained.sweep_rows(direction, relax, RightHandSide::Dense(&scratch), x, y);
    }

    fn with_leaks(&self, leaks: &[(usize, f64)]) -> Box<dyn Generator> {
        let Shared {
            moves,
            targets,
            drain,
            ..
        } = &*self.0;
        let mut drain = drain.clone();
        for &(state, rate) in leaks {
            let pair = moves.layout.pairs().nth(state).into_iter().flatten();
            let of_half = |(own, states)| Some(Weights::from_entries(states, vec![(own, 1.0)]));
            drain.products.push(Product {
                scale: rate,
                weights: pair.zip(moves.halves).map(of_half).collect(),
            });
        }
        Box::new(Self::drained(
            moves.clone(),
            targets,
            &self.rates().hazards,
            drain,
        ))
    }

    fn moves(&self) -> usize {
        self.0.operator.moves() + self.0.firings
    }

    fn each_move(&self, visit: &mut dyn FnMut(u32, u32, f64)) {
        self.0.operator.each_move(&mut *visit);
        let hazards = &self.rates().hazards;
        self.each_firing(hazards, |from, to, rate| visit(from as u32, to, rate));
    }

    fn groups_by(&self, half: Half, most: usize) -> Option<Grouping> {
        self.operator_of(&self.0.moves.pattern, &self.0.drain)
            .groups_by(half, most)
    }

    fn masses_and_flows(&self, half: Half, groups: &Grouping, x: &[f64]) -> Vec<f64> {
        let (of_rates, of_firings) = self.0.groupings[half as usize].get_or_init(|| {
            let firings = self.operator_of(&self.0.moves.firings, &Function::default());
            (self.0.operator.grouping(half), firings.grouping(half))
        });
        let (rates, mut firings) = (self.rates(), self.0.scratch.lock().expect(UNPOISONED));
        let entries = firings.par_iter_mut().zip(x).zip(&*rates.hazards);
        let entries = entries.with_min_len(CHUNK);
        entries.for_each(|((count, x), hazard)| *count = x * hazard);

        let count = groups.groups();
        let by_rates = of_rates.masses_and_flows(x);
        let by_firings = of_firings.masses_and_flows(&firings);
        let mut sums = by_rates[..2 * count].to_vec();
        add_scaled(&mut sums[count..], 1.0, &by_firings[count..2 * count]);
        sums.resize(2 * count + groups.pattern().origins.len(), 0.0);
        for (part, flows) in [(of_rates, by_rates), (of_firings, by_firings)] {
            // Its edges are some of all, in the same order.
            let mut all = groups.pattern().edges().zip(&mut sums[2 * count..]);
            for (edge, flow) in part.pattern().edges().zip(&flows[2 * count..]) {
                let (_, sum) = (all.find(|it| it.0 == edge)).expect("the pattern has every move");
                *sum += flow;
            }
        }
        sums
    }
}
