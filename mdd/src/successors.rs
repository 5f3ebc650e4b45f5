//! What rules make of nodes, kept with each node.
//!
//! Most of an exploration is spent looking these up. One table for all would scatter them over the
//! memory. Here a node's results share a cache line or two, and nodes that were made together, and
//! are mostly visited together, have theirs side by side.

use crate::node::Node;
use crate::relation::Rule;

type Slot = (Rule, Node);

/// This rule changes nothing, so it has no result to keep.
const VACANT: Slot = (Rule::DONE, Node::EMPTY);

/// One node's slots, which are probed linearly. Their number is zero or a power of two.
#[derive(Clone, Copy, Default)]
struct Table {
    /// In units of [`Table::FEWEST_SLOTS`].
    start: u32,
    slots: u32,
    used: u32,
}

impl Table {
    const FEWEST_SLOTS: usize = 2;

    fn range(self) -> std::ops::Range<usize> {
        let start = self.start as usize * Self::FEWEST_SLOTS;
        start..start + self.slots as usize
    }

    /// Where `rule` may be, the likeliest place first.
    #[inline]
    fn probes(self, rule: Rule) -> impl Iterator<Item = usize> {
        let hash = (u64::from(rule.0).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 33) as usize;
        let (start, slots) = (self.range().start, self.slots as usize);
        (0..slots).map(move |probe| start + ((hash + probe) & (slots - 1)))
    }

    /// A table within one cache line may fill up; a larger one keeps its probes short.
    fn is_full(self) -> bool {
        self.used >= self.slots - self.slots / 8 * 2
    }
}

#[derive(Default)]
pub(crate) struct Successors {
    /// By node.
    tables: Vec<Table>,
    slots: Vec<Slot>,
    /// By the logarithm of their size, the starts of the tables that were outgrown.
    outgrown: [Vec<u32>; u32::BITS as usize],
}

impl Successors {
    /// Beyond this the starts of the tables could overflow.
    pub const MOST_BYTES: u64 = u32::MAX as u64 * size_of::<Slot>() as u64;

    #[inline]
    pub fn get(&self, source: Node, rule: Rule) -> Option<Node> {
        for at in self.tables.get(source.index())?.probes(rule) {
            match self.slots[at] {
                (known, result) if known == rule => return Some(result),
                (Rule::DONE, _) => break,
                _ => {}
            }
        }
        None
    }

    /// Adds a result that is not yet known.
    pub fn insert(&mut self, source: Node, rule: Rule, result: Node) {
        if self.tables.len() <= source.index() {
            self.tables.resize(source.index() + 1, Table::default());
        }
        let mut table = self.tables[source.index()];
        if table.is_full() {
            table = self.doubled(table);
        }
        self.put(&mut table, (rule, result));
        self.tables[source.index()] = table;
    }

    fn put(&mut self, table: &mut Table, slot: Slot) {
        let vacant = table.probes(slot.0).find(|&at| self.slots[at] == VACANT);
        self.slots[vacant.expect("the table has room")] = slot;
        table.used += 1;
    }

    fn doubled(&mut self, old: Table) -> Table {
        let slots = (2 * old.slots).max(Table::FEWEST_SLOTS as u32);
        let start = self.outgrown[slots.ilog2() as usize].pop();
        let start = start.unwrap_or_else(|| {
            let end = self.slots.len();
            self.slots.resize(end + slots as usize, VACANT);
            (end / Table::FEWEST_SLOTS) as u32
        });
        let mut new = Table {
            start,
            slots,
            used: 0,
        };
        for at in old.range() {
            let slot = std::mem::replace(&mut self.slots[at], VACANT);
            if slot != VACANT {
                self.put(&mut new, slot);
            }
        }
        if let Some(size) = old.slots.checked_ilog2() {
            self.outgrown[size as usize].push(old.start);
        }
        new
    }

    /// Each source with a rule and its result.
    pub fn iter(&self) -> impl Iterator<Item = (Node, Rule, Node)> {
        (0..).zip(&self.tables).flat_map(|(source, table)| {
            let used = self.slots[table.range()]
                .iter()
                .filter(|&&slot| slot != VACANT);
            used.map(move |&(rule, result)| (Node(source), rule, result))
        })
    }

    /// Keeps the firings whose source and result are both live.
    pub fn retain(&mut self, is_live: impl Fn(Node) -> bool) {
        for (source, rule, result) in std::mem::take(self).iter() {
            if is_live(source) && is_live(result) {
                self.insert(source, rule, result);
            }
        }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.tables[..]) + size_of_val(&self.slots[..])
    }
}
