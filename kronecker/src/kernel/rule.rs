//! What a product and a sweep each do to one tile of a panel.

use super::lanes::{Lanes, each};
use crate::geometry::TILE;
use crate::panel::Tile;
use crate::pass::{Coefficients, Relaxation};
use crate::real::Real;

/// How a tile's new columns follow from its old ones and from what flows in and out.
pub(super) trait TileRule: Copy {
    /// Whether later tiles see the new columns.
    const IN_ORDER: bool;

    fn repeats(self) -> usize;

    fn apply<T: Real, V: Lanes<T>>(
        self,
        tile: &Tile<T>,
        old: [V; TILE],
        inflow: [V; TILE],
        exit: [V; TILE],
    ) -> [V; TILE];
}

/// Adds what the earlier columns of a tile send to `column`.
#[inline(always)]
fn from_earlier<T: Real, V: Lanes<T>>(
    tile: &Tile<T>,
    column: usize,
    values: &[V; TILE],
    mut inflow: V,
) -> V {
    each!(column earlier => {
        if earlier < column {
            inflow = values[earlier].mul_add(V::splat(tile.triangle[column * (column - 1) / 2 + earlier]), inflow);
        }
    });
    inflow
}

/// [`Coefficients::of`] in two steps.
impl Coefficients {
    #[inline(always)]
    pub(super) fn staying<T: Real, V: Lanes<T>>(self, old: V, exit: V) -> V {
        let share = exit.mul_add(V::splat(T::of(-self.exit)), V::splat(T::of(self.keep)));
        old.mul_add(share, V::splat(T::of(Self::FLUSH)))
    }

    #[inline(always)]
    pub(super) fn with_inflow<T: Real, V: Lanes<T>>(self, staying: V, inflow: V) -> V {
        let raised = inflow.mul_add(V::splat(T::of(self.inflow)), staying);
        raised.add(V::splat(T::of(-Self::FLUSH)))
    }
}

impl TileRule for Coefficients {
    const IN_ORDER: bool = false;

    #[inline(always)]
    fn repeats(self) -> usize {
        1
    }

    #[inline(always)]
    fn apply<T: Real, V: Lanes<T>>(
        self,
        tile: &Tile<T>,
        old: [V; TILE],
        mut new: [V; TILE],
        exit: [V; TILE],
    ) -> [V; TILE] {
        each!(column column => {
            let inflow = from_earlier(tile, column, &old, new[column]);
            new[column] = self.with_inflow(self.staying(old[column], exit[column]), inflow);
        });
        new
    }
}

impl TileRule for Relaxation {
    const IN_ORDER: bool = true;

    #[inline(always)]
    fn repeats(self) -> usize {
        self.repeats
    }

    #[inline(always)]
    fn apply<T: Real, V: Lanes<T>>(
        self,
        tile: &Tile<T>,
        mut values: [V; TILE],
        inflow: [V; TILE],
        exit: [V; TILE],
    ) -> [V; TILE] {
        each!(column column => {
            let gain = V::splat(T::of(self.gain())).div(exit[column]);
            let kept = values[column].mul(V::splat(T::of(1.0 - self.relaxation)));
            let new = from_earlier(tile, column, &values, inflow[column]).mul_add(gain, kept);
            values[column] = V::splat(T::of(self.floor)).max(new);
        });
        values
    }
}
