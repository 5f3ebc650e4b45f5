//! How much a reader takes before it refuses. `docs/formats.md` states the same figures.

use crate::error::{Error, Result};
use crate::watch::Watch;

/// Bytes in a file, after gunzip too.
pub const FILE_BYTES: u64 = 256 << 20;
/// Levels of brackets, operators, blocks, definitions or XML elements. It bounds every later
/// recursion.
pub const NESTING: usize = 256;
/// Names, numbers and symbols in a text; elements and texts in XML.
pub const WORDS: usize = 10_000_000;
/// Attributes of one XML tag.
pub const ATTRIBUTES: usize = 256;
/// XML namespaces that one element and those around it declare.
pub const NAMESPACES: usize = 64;
/// Places, transitions and parameters together.
pub const NODES: usize = 2_000_000;
/// Terms and loop turns, once loops, sums and definitions are written out.
const TERMS: u64 = 50_000_000;

pub fn too_deep() -> Error {
    Error::limit(format!(
        "nesting is deeper than the limit of {NESTING} levels"
    ))
}

/// Counts the terms that a short text expands to, and keeps an eye on the watch meanwhile.
#[derive(Default)]
pub struct TermBudget {
    watch: Watch,
    spent: u64,
}

impl TermBudget {
    const BYTES_A_TERM: f64 = 24.0;
    const TERMS_A_CHECK: u64 = 1 << 16;

    pub fn new(watch: &Watch) -> Self {
        Self {
            watch: watch.clone(),
            spent: 0,
        }
    }

    pub fn spent(&self) -> u64 {
        self.spent
    }

    /// Charges for a fault after which reading goes on. Finding its line takes a pass over the
    /// text.
    pub fn spend_on_fault(&mut self, origin: &str, text: &str) -> Result<()> {
        const BYTES_SEARCHED_A_TERM: usize = 64;
        let paid = self.spend((text.len() / BYTES_SEARCHED_A_TERM) as u64);
        paid.map_err(|error| error.with_help(format!("`{origin}` has too many faults")))
    }

    pub fn spend(&mut self, terms: u64) -> Result<()> {
        let before = self.spent;
        self.spent = before.saturating_add(terms);
        if self.spent > TERMS {
            return Err(Error::limit(format!(
                "loops, sums and definitions expand to more than the limit of {TERMS} terms"
            )));
        }
        if self.spent / Self::TERMS_A_CHECK != before / Self::TERMS_A_CHECK {
            self.watch
                .afford(self.spent as f64 * Self::BYTES_A_TERM, || {
                    "reading the model".into()
                })?;
            self.watch.step("reading", self.spent, None)?;
        }
        Ok(())
    }
}
