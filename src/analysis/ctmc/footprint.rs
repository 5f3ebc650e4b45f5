//! The memory that solving takes, checked before it is asked for.

use kronmark_kronecker::Layout;
use kronmark_mdd::Node;

use super::Ctmc;
use crate::error::Result;
use crate::watch::Watch;

/// That of solving over one set. It is the same on every rank, so that all refuse or none does.
pub(in crate::analysis) struct Footprint {
    /// In decimal.
    states: String,
    ranks: usize,
    /// The most entries of a vector on one rank.
    held: f64,
    fixed_bytes: f64,
    watch: Watch,
}

impl Ctmc {
    /// Refuses `vectors` whole vectors over `set` unless they fit beside the descriptor.
    pub fn afford(&mut self, set: Node, vectors: usize) -> Result<()> {
        self.footprint(set).afford(vectors)
    }

    /// The same for even shares of them, before there is a layout to tell the true ones.
    pub fn afford_shares(&mut self, set: Node, vectors: usize) -> Result<()> {
        let (whole, ranks) = (self.footprint(set), self.watch.ranks().count());
        let held = whole.held / ranks as f64;
        Footprint {
            ranks,
            held,
            ..whole
        }
        .afford(vectors)
    }

    pub fn footprint(&mut self, set: Node) -> Footprint {
        /// What the process takes before any chain is built.
        const BASE_BYTES: f64 = 16e6;
        let states = self.reachable.count(set).to_string();
        Footprint {
            held: states.parse().unwrap_or(f64::INFINITY),
            states,
            ranks: 1,
            fixed_bytes: self.cut().overhead() + BASE_BYTES,
            watch: self.watch.clone(),
        }
    }

    /// That of the heaviest share of `layout`, which numbers `set`.
    pub fn footprint_of(&mut self, set: Node, layout: &Layout) -> Footprint {
        let (whole, [held, halo]) = (self.footprint(set), layout.heaviest_share());
        Footprint {
            ranks: layout.ranks().count(),
            held: held as f64,
            fixed_bytes: whole.fixed_bytes + (halo * size_of::<f64>()) as f64,
            ..whole
        }
    }
}

impl Footprint {
    pub fn afford(&self, vectors: usize) -> Result<()> {
        // The last byte is for a proof, or for momentum.
        let bytes = (vectors * size_of::<f64>() + 1) as f64 * self.held + self.fixed_bytes;
        let what = || match self.ranks {
            1 => format!("solving a chain of {} states", self.states),
            ranks => format!(
                "each of {ranks} ranks that solve a chain of {} states",
                self.states
            ),
        };
        (self.watch.afford(bytes, what))
            .map_err(|error| error.with_help("`simulate` estimates measures without a state space"))
    }
}
