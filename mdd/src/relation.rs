//! How paths change: events as automata that read and rewrite a path from the top down.

/// A state of an event's automaton: what the event has yet to test and change, further down.
///
/// A forest remembers results by rule, so a number must keep its meaning for as long as the forest
/// lives. The upper half of the numbers is reserved.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Rule(pub u32);

impl Rule {
    /// Accepts the rest of the path, and leaves it as it is.
    pub const DONE: Self = Self(0);
    /// From here on the numbers are the forest's own.
    pub(crate) const FIRST_RESERVED: Self = Self(1 << 31);
    /// Like [`Self::DONE`], on nodes that are not yet saturated.
    pub(crate) const START: Self = Self(u32::MAX);
    /// Any one of the events that start at this level or below.
    pub(crate) const EVERY: Self = Self(u32::MAX - 1);
}

/// Events, each of which leads from a path to at most one other.
pub trait Relation {
    /// The events that neither read nor change anything above `level`, and are listed at no other
    /// level.
    fn events(&self, level: usize) -> &[Rule];

    /// The next level that `rule` reads or changes. For [`Rule::DONE`] alone it is beyond the last.
    fn level(&self, rule: Rule) -> usize;

    /// The local state that replaces `local`, and the rule for the levels below; or `None` if the
    /// event is disabled. After the last level the rule must be [`Rule::DONE`].
    fn step(&mut self, rule: Rule, level: usize, local: u32) -> Option<(u32, Rule)>;

    /// Where `rule` may be enabled at its next level, if that is known. Very many rules of one level
    /// then need not each be tried in every local state.
    fn window(&self, _rule: Rule) -> Option<Window> {
        None
    }

    /// The value in a local state of a coordinate that some [`Window`] names.
    fn coordinate(&self, _level: usize, local: u32, _coordinate: usize) -> i64 {
        local.into()
    }

    /// The memory that the relation holds, which counts against the budget.
    fn bytes(&self) -> usize;

    /// The work of finding steps since the last call, in edges that take as long to visit.
    fn take_work(&mut self) -> usize {
        0
    }
}

/// The local states in which one coordinate lies between two values, or on them.
#[derive(Clone, Copy, Debug)]
pub struct Window {
    /// Which one, in the relation's own terms.
    pub coordinate: usize,
    /// Its least value.
    pub least: i64,
    /// Its greatest value.
    pub most: i64,
}

/// Which way events are followed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// To successors.
    Forward,
    /// To predecessors.
    Backward,
}
