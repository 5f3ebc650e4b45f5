//! Many events fired as one.
//!
//! Events that start at one level pass through the same nodes, and each would build and saturate
//! its own copy of them. A bundle walks down once, and an event leaves it at the next level that it
//! reads, together with those that do the same there. Bundles never merge again, so there are no
//! more of them than steps of events.

use std::ops::Range;
use std::sync::Arc;

use hashbrown::HashMap;

use crate::relation::{Relation, Rule};
use crate::windows::WindowIndex;

/// The local state that an event leads to, and its rule for the levels below.
pub(crate) type Step = (u32, Rule);

/// The union of some rules that next read one level, and of a `rest` that starts further down.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Members {
    rules: Arc<[Rule]>,
    rest: Option<Rule>,
}

struct Bundle {
    level: usize,
    members: Members,
    /// For each local state that has been met, where the steps of the rules are listed.
    steps: Vec<Option<Range<u32>>>,
    index: Option<Box<WindowIndex>>,
}

/// The bundles of one relation. They are rules too, numbered from [`Rule::FIRST_RESERVED`].
#[derive(Default)]
pub(crate) struct Bundles {
    bundles: Vec<Bundle>,
    numbers: HashMap<Members, Rule>,
    listed: Vec<Step>,
    /// For each level that has been met, the union of its events, if it has any.
    events: Vec<Option<Option<Rule>>>,
    bytes: usize,
}

/// The steps of a rule from one local state. It borrows nothing, so that bundles can be made while
/// it is read.
pub(crate) struct Steps {
    single: Option<Step>,
    listed: Range<u32>,
}

impl Steps {
    #[inline]
    pub fn next(&mut self, bundles: &Bundles) -> Option<Step> {
        let listed = self.listed.next().map(|at| bundles.listed[at as usize]);
        listed.or_else(|| self.single.take())
    }
}

impl Bundles {
    pub fn bytes(&self) -> usize {
        self.bytes + size_of_val(&self.listed[..])
    }

    /// The union of the events of `level`.
    #[inline]
    pub fn events(&mut self, relation: &impl Relation, level: usize) -> Option<Rule> {
        if let Some(&Some(known)) = self.events.get(level) {
            return known;
        }
        let events = self.union(relation, relation.events(level).to_vec());
        self.events.resize(self.events.len().max(level + 1), None);
        self.events[level] = Some(events);
        events
    }

    /// The next level that `rule` reads or changes.
    #[inline]
    pub fn level(&self, relation: &impl Relation, rule: Rule) -> usize {
        match self.bundles.get(Self::index(rule)) {
            Some(bundle) => bundle.level,
            None => relation.level(rule),
        }
    }

    #[inline(always)]
    pub fn steps(
        &mut self,
        relation: &mut impl Relation,
        rule: Rule,
        level: usize,
        local: u32,
    ) -> Steps {
        let only = |single| Steps {
            single,
            listed: 0..0,
        };
        if rule < Rule::FIRST_RESERVED {
            return only(relation.step(rule, level, local));
        }
        let index = Self::index(rule);
        let Some(bundle) = self
            .bundles
            .get(index)
            .filter(|bundle| bundle.level == level)
        else {
            return only(Some((local, rule)));
        };
        Steps {
            single: bundle.members.rest.map(|rest| (local, rest)),
            listed: match bundle.steps.get(local as usize) {
                Some(Some(listed)) => listed.clone(),
                _ => self.learn(relation, index, local),
            },
        }
    }

    /// Beyond the last bundle if `rule` is none.
    #[inline]
    fn index(rule: Rule) -> usize {
        rule.0.wrapping_sub(Rule::FIRST_RESERVED.0) as usize
    }

    #[cold]
    fn learn(&mut self, relation: &mut impl Relation, index: usize, local: u32) -> Range<u32> {
        /// An index pays from so many rules and local states on.
        const MANY: usize = 64;
        let bundle = &mut self.bundles[index];
        let (level, all) = (bundle.level, &bundle.members.rules[..]);
        if all.len().min(bundle.steps.len()) >= MANY {
            (bundle.index).get_or_insert_with(|| Box::new(WindowIndex::new(relation, all)));
        }
        let value = |coordinate| relation.coordinate(level, local, coordinate);
        let candidates = bundle.index.as_ref().map(|index| index.candidates(value));
        let rules = candidates.as_deref().unwrap_or(all).iter();
        let mut steps = Vec::from_iter(rules.filter_map(|&it| relation.step(it, level, local)));
        steps.sort_unstable();
        let first = self.listed.len() as u32;
        for alike in steps.chunk_by(|a, b| a.0 == b.0) {
            let below = self.union(relation, alike.iter().map(|step| step.1).collect());
            self.listed.extend(below.map(|rule| (alike[0].0, rule)));
        }
        let listed = first..self.listed.len() as u32;
        let known = &mut self.bundles[index].steps;
        let missing = (local as usize + 1).saturating_sub(known.len());
        known.resize(known.len() + missing, None);
        known[local as usize] = Some(listed.clone());
        self.bytes += missing * size_of_val(&known[0]);
        listed
    }

    /// The rule that does all that `rules` do, which are the relation's own.
    fn union(&mut self, relation: &impl Relation, mut rules: Vec<Rule>) -> Option<Rule> {
        rules.sort_unstable_by_key(|&rule| (relation.level(rule), rule));
        rules.dedup();
        let by_level = rules.chunk_by(|&a, &b| relation.level(a) == relation.level(b));
        by_level.rfold(None, |rest, rules| match (rules, rest) {
            (&[only], None) => Some(only),
            _ => {
                let members = Members {
                    rules: rules.into(),
                    rest,
                };
                Some(self.number(relation.level(rules[0]), members))
            }
        })
    }

    fn number(&mut self, level: usize, members: Members) -> Rule {
        *self.numbers.entry(members).or_insert_with_key(|members| {
            self.bytes += 2 * size_of::<Bundle>() + size_of_val(&members.rules[..]);
            self.bundles.push(Bundle {
                level,
                members: members.clone(),
                steps: Vec::new(),
                index: None,
            });
            Rule(Rule::FIRST_RESERVED.0 + self.bundles.len() as u32 - 1)
        })
    }
}
