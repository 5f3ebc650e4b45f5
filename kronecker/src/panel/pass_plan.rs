//! All that the kernel needs for passes in one direction.

use std::sync::Arc;

use super::halo::Halo;
use super::layout::Layout;
use super::links::Link;
use super::plan::BandPlan;
use super::schedule::Schedule;
use crate::index::{BandIndex, IndexVec};
use crate::pass::Direction;

/// A layout, the plans of its bands, their schedule, and what they read of other ranks.
///
/// The kernel's `unsafe` code trusts that the four belong together, so they are made together and
/// cannot be changed.
pub(crate) struct PassPlan {
    layout: Arc<Layout>,
    bands: IndexVec<BandIndex, BandPlan>,
    schedule: Schedule,
    halo: Halo,
}

impl PassPlan {
    pub fn new(layout: &Arc<Layout>, links: &[Link], direction: Direction) -> Self {
        let halo = Halo::new(layout, links, direction);
        let bands = BandPlan::of_bands(layout, links, &halo, direction);
        Self {
            layout: Arc::clone(layout),
            schedule: Schedule::new(layout, &bands),
            bands,
            halo,
        }
    }

    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    pub fn of_band(&self, band: BandIndex) -> &BandPlan {
        &self.bands[band]
    }

    pub fn halo(&self) -> &Halo {
        &self.halo
    }

    pub fn schedule(&self) -> &Schedule {
        &self.schedule
    }
}
