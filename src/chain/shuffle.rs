//! The plain Kronecker generator: the shuffle product over the whole product of the parts' states.

use kronmark_kronecker::{
    Blocks, Coefficients, Descriptor, Direction, Operator, RightHandSide, Vector,
};

use super::generator::{Entrywise, Generator};
use super::space::Space;

pub(crate) struct Shuffle {
    /// The rates, and their transpose.
    descriptors: [Descriptor; 2],
    product: Blocks,
    /// For each state, its index in the product space.
    positions: Vec<usize>,
    exits: Vector,
    leaks: Vector,
}

impl Shuffle {
    /// The vectors of the size of the product space that a product holds at once.
    pub const VECTORS: f64 = 4.0;

    /// The chain of `operator`, whose states are those of `halves`, with the rates `moves` over
    /// `space`.
    pub fn new(operator: &Operator, halves: &Space, space: &Space, moves: Descriptor) -> Self {
        let product = Blocks::product(&space.parts);
        let position = |pair: [u32; 2]| {
            product
                .index(&space.locate(&halves.path(&pair)))
                .expect("the product has every tuple")
        };
        let positions = operator.layout().pairs().map(position).collect();
        let [mut exits, mut leaks] = [(); 2].map(|()| Vector::zeros(operator.layout().states()));
        operator.exit_rates(&mut exits);
        operator.leak_rates(&mut leaks);
        let transposed = moves.transposed();
        Self {
            descriptors: [moves, transposed],
            product,
            positions,
            exits,
            leaks,
        }
    }
}

impl Generator for Shuffle {
    fn states(&self) -> usize {
        self.positions.len()
    }

    fn exit_rates(&self, rates: &mut [f64]) {
        rates.copy_from_slice(&self.exits);
    }

    fn leak_rates(&self, rates: &mut [f64]) {
        rates.copy_from_slice(&self.leaks);
    }

    fn multiply(
        &self,
        direction: Direction,
        mix: Coefficients,
        source: RightHandSide,
        x: &[f64],
        y: &mut [f64],
    ) {
        let (mut spread, mut inflow) = (
            Vector::zeros(self.product.states()),
            Vector::zeros(self.product.states()),
        );
        self.positions
            .iter()
            .zip(x)
            .for_each(|(&position, &value)| spread[position] = value);
        self.descriptors[direction as usize].inflow(&self.product, &spread, &mut inflow);
        for (state, (new, &position)) in y.iter_mut().zip(&self.positions).enumerate() {
            *new = mix.of(
                x[state],
                inflow[position] + source.at(state),
                self.exits[state],
            );
        }
    }

    fn entrywise(&self) -> Option<&dyn Entrywise> {
        None
    }
}
