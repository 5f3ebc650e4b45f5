//! One step over time: a product that works only where the vector holds something.

use std::borrow::Cow;

use super::layout::Layout;
use super::operator::Operator;
use super::reward_sums::RewardSums;
use crate::extent::Extent;
use crate::geometry::LANES;
use crate::kernel::Panels;
use crate::pass::{Coefficients, Direction, RightHandSide};
use crate::vector::Vector;
use crate::vectorised;

impl Operator {
    /// A forward [`Self::multiply`] that reads `rewards` off each panel of `y` while it is still in
    /// the cache. `carry` times the old `y` is added first, as a three-term recurrence needs.
    /// At both ends of each row, the results of magnitude up to `negligible` become zero.
    pub fn multiply_and_read(
        &self,
        coefficients: Coefficients,
        carry: f64,
        x: &Vector,
        y: &mut Vector,
        rewards: &RewardSums,
        negligible: f64,
    ) -> Vec<f64> {
        let (layout, plan, reach) = (&self.layout, self.plan(Direction::Forward), self.reach());
        let halo = &plan.halo().fetch(layout, x)[..];
        let (mut extents, old_extents) = (x.extents(layout), y.take_extents(layout));
        for span in &reach.halo_rows {
            let row = &halo[span.start - x.len()..span.end - x.len()];
            Cow::to_mut(&mut extents).push(vectorised!(Extent::of(row, 0.0)));
        }
        // Passing over a row takes about as long as one chunk of it.
        let work = extents.iter().map(|it| LANES + it.columns().len()).sum();
        let parts = layout.each_task_on(Layout::is_worth_threads(work), y, |task, rows| {
            let mut panels = Panels::of_task(plan, self.rates(plan), task, RightHandSide::None);
            panels.carry = carry / coefficients.inflow;
            let width = layout.width(task);
            // What `y` held is either carried or overwritten.
            let reached = |row| reach.of(row, width, &extents).hull(old_extents[row]);
            let mut written = Vec::from_iter(layout.row_numbers(task).map(reached));
            let mut dots = vec![0.0; rewards.sums.dots_of(task)];
            let each = rows
                .chunks_mut(LANES * width)
                .zip(written.chunks_mut(LANES));
            for (number, (panel, written)) in each.enumerate() {
                if written.iter().all(|extent| extent.is_empty()) {
                    continue;
                }
                let own = panels.panel(number).within(written);
                self.kernel.multiply(own, coefficients, [x, halo], panel);
                vectorised!(
                    for (row, extent) in panel.chunks_mut(width).zip(&mut *written) {
                        *extent = extent.trim(row, negligible);
                    }
                );
                let (first, columns) = (number * LANES, |row: usize| written[row].columns());
                (rewards.sums).write_dots(self.kernel, task, (first, panel), columns, &mut dots);
            }
            (dots, written)
        });
        let (dots, written): (Vec<_>, Vec<_>) = parts.into_iter().unzip();
        y.set_extents(layout, written.concat());
        rewards.sums.totals(layout, &dots.concat())
    }
}
