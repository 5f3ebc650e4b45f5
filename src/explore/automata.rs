//! A model's events and conditions as automata over the levels, built as far as they are asked for.

use hashbrown::HashMap;
use kronmark_mdd::{Relation, Rule, Window};
use smallvec::SmallVec;

use super::interner::Interner;
use super::level::Level;
use super::net::Net;
use super::term::{NO_LEVEL, Residue, Terms};
use crate::model::{EventId, Expr, Interval, Op, Update, VarId};

/// The updates of one level, followed by those further down. Number 0 changes nothing.
#[derive(PartialEq, Eq, Hash)]
struct UpdateChain {
    level: u32,
    updates: SmallVec<[Update; 1]>,
    rest: u32,
}

/// What a rule does at the first level that it reads or changes.
struct RuleTable {
    level: u32,
    /// The local state of the first of `steps`.
    first: u32,
    steps: SmallVec<[(u32, Rule); 2]>,
}

impl RuleTable {
    fn set(&mut self, local: u32, step: Option<(u32, Rule)>) {
        if self.steps.is_empty() {
            self.first = local;
        } else if local < self.first {
            let first = local.min(self.first.saturating_sub(self.steps.len() as u32));
            (self.steps).insert_many(0, (first..self.first).map(|_| UNKNOWN));
            self.first = first;
        }
        let at = (local - self.first) as usize;
        self.steps.resize(self.steps.len().max(at + 1), UNKNOWN);
        self.steps[at] = step.unwrap_or(DISABLED);
    }

    /// Whether holding `local` would about double it at most.
    fn is_near(&self, local: u32) -> bool {
        let reach = self.steps.len() as u32 + 8;
        let near = self.first.saturating_sub(reach)..self.first + 2 * reach;
        self.steps.is_empty() || near.contains(&local)
    }

    fn renumber(&mut self, numbers: &[Option<u32>]) {
        let own = &numbers[self.first as usize..];
        for (step, &number) in std::mem::take(&mut self.steps).into_iter().zip(own) {
            if let Some(local) = number.filter(|_| step != UNKNOWN) {
                let target = numbers.get(step.0 as usize).copied().flatten();
                self.set(local, target.map(|target| (target, step.1)));
            }
        }
    }
}

/// Up to so many pairs of a level's rules and local states, every step is remembered.
const MOST_TABULATED: usize = 1 << 22;
const UNKNOWN: (u32, Rule) = (u32::MAX, Rule::DONE);
const DISABLED: (u32, Rule) = (u32::MAX - 1, Rule::DONE);

pub(super) struct Automata {
    pub levels: Vec<Level>,
    /// Some update gave a value that its variable cannot hold, perhaps in a marking that is never
    /// reached. Such a step counts as disabled.
    pub met_bad_update: bool,
    /// Every reachable local state is known, so a step to any other is disabled.
    complete: bool,
    terms: Terms,
    /// Each with the leaves of its own updates.
    effects: Interner<UpdateChain, u32>,
    /// Events that end alike share their last rules, and so the forest's results for those.
    rules: Interner<(Residue, u32), RuleTable>,
    /// For each level, how many of them read or change it next.
    rule_counts: Vec<usize>,
    events: Vec<Vec<Rule>>,
    event_ids: HashMap<Rule, EventId>,
    /// For each event, its first rule, unless it plainly never fires.
    first_rules: Vec<Option<Rule>>,
    ranges: Vec<(i64, i64)>,
    /// Scratch space, of which only one level's part is valid at a time.
    marking: Vec<i64>,
    /// The memory of the step tables and the local states.
    table_bytes: usize,
    /// That of long guards, until the forest takes it.
    work: usize,
}

impl Automata {
    /// `levels` must hold each updated variable together with all that its update reads.
    pub fn new(net: &Net, levels: Vec<Level>) -> Self {
        let variables = &net.model.variables;
        let mut level_of = vec![0; variables.len()];
        for (at, level) in levels.iter().enumerate() {
            level
                .variables()
                .iter()
                .for_each(|variable| level_of[variable.index()] = at as u32);
        }
        let mut automata = Self {
            events: vec![Vec::new(); levels.len()],
            rule_counts: vec![0; levels.len()],
            levels,
            met_bad_update: false,
            complete: false,
            work: 0,
            terms: Terms::new(variables, &level_of),
            effects: Interner::default(),
            rules: Interner::default(),
            event_ids: HashMap::new(),
            first_rules: Vec::new(),
            ranges: variables.iter().map(|variable| variable.range).collect(),
            marking: vec![0; variables.len()],
            table_bytes: 0,
        };
        let nothing = automata.effects.number(
            UpdateChain {
                level: NO_LEVEL,
                updates: SmallVec::new(),
                rest: 0,
            },
            0,
        );
        assert_eq!(automata.rule(Residue::TRUE, nothing), Some(Rule::DONE));
        for (id, event) in net.model.event_ids().zip(&net.model.events) {
            automata.add_event(id, &net.conditions[id.index()], &event.updates);
        }
        automata
    }

    fn add_event(&mut self, id: EventId, condition: &Expr, updates: &[Update]) {
        let level_of = |update: &Update| self.terms.level_of(update.variable);
        let mut updates: SmallVec<[&Update; 8]> = updates.iter().collect();
        updates.sort_by_key(|update| (level_of(update), update.variable));
        let effect =
            updates
                .chunk_by(|a, b| level_of(a) == level_of(b))
                .rfold(0, |rest, updates| {
                    let leaves = updates.iter().map(|it| it.value.leaves()).sum();
                    let (level, updates) = (
                        level_of(updates[0]),
                        updates.iter().copied().cloned().collect(),
                    );
                    self.effects.number(
                        UpdateChain {
                            level,
                            updates,
                            rest,
                        },
                        leaves,
                    )
                });
        let guard = self.terms.compile(condition);
        let rule = self.rule(guard, effect);
        self.first_rules.push(rule);
        if let Some(rule) = rule
            && *self.event_ids.entry(rule).or_insert(id) == id
        {
            let top = (self.rules[rule.0].1.level as usize).min(self.levels.len() - 1);
            self.events[top].push(rule);
        }
    }

    /// The rule that accepts the markings in which `condition` holds, unless it plainly never does.
    pub fn test(&mut self, condition: &Expr) -> Option<Rule> {
        let term = self.terms.compile(&condition.clone().truth());
        self.rule(term, 0)
    }

    pub fn rule_of(&self, event: EventId) -> Option<Rule> {
        self.first_rules[event.index()]
    }

    /// The first event that starts with `rule`.
    pub fn event_of(&self, rule: Rule) -> EventId {
        self.event_ids[&rule]
    }

    /// The local states of `marking`, which are added if they are new.
    pub fn path_of(&mut self, marking: &[i64]) -> Vec<u32> {
        self.levels
            .iter_mut()
            .map(|level| level.find_or_add(&level.read(marking)))
            .collect()
    }

    pub fn marking_of(&self, path: &[u32]) -> Vec<i64> {
        let mut marking = vec![0; self.marking.len()];
        self.levels
            .iter()
            .zip(path)
            .for_each(|(level, &local)| level.write(local, &mut marking));
        marking
    }

    /// Ends the discovery of local states, and returns the new numbers of those that were
    /// `reached`.
    pub fn complete(&mut self, reached: &[Vec<bool>]) -> Vec<Vec<Option<u32>>> {
        self.complete = true;
        let numbers: Vec<_> = self
            .levels
            .iter_mut()
            .zip(reached)
            .map(|(level, reached)| level.renumber(reached))
            .collect();
        for table in self
            .rules
            .values_mut()
            .filter(|table| !table.steps.is_empty())
        {
            let level = table.level as usize;
            match numbers[level].len() * self.rule_counts[level] > MOST_TABULATED {
                true => table.steps.clear(),
                false => table.renumber(&numbers[level]),
            }
        }
        numbers
    }

    fn rule(&mut self, guard: Residue, effect: u32) -> Option<Rule> {
        let level = self.terms.top(guard).min(self.effects[effect].0.level);
        (guard != Residue::FALSE).then(|| {
            let table = RuleTable {
                level,
                first: 0,
                steps: SmallVec::new(),
            };
            let known = self.rules.len();
            let rule = Rule(self.rules.number((guard, effect), table));
            if let Some(count) = self.rule_counts.get_mut(level as usize) {
                *count += self.rules.len() - known;
            }
            rule
        })
    }

    #[cold]
    fn learn(&mut self, rule: Rule, level: usize, local: u32) -> Option<(u32, Rule)> {
        let step = self.evaluate(rule, level, local);
        let table = self.rules.value_mut(rule.0);
        // With a rule for each of many local states, whole tables would be quadratic.
        let is_crowded = self.levels[level].len() * self.rule_counts[level] > MOST_TABULATED;
        if is_crowded && !(step.is_some() && table.is_near(local)) {
            return step;
        }
        let capacity = table.steps.capacity();
        table.set(local, step);
        self.table_bytes += (table.steps.capacity() - capacity) * size_of_val(&UNKNOWN);
        step
    }

    fn evaluate(&mut self, rule: Rule, level: usize, local: u32) -> Option<(u32, Rule)> {
        /// So many terms count as part of the edge that asks for the step.
        const SHORT_GUARD: usize = 16;
        let (guard, effect) = self.rules[rule.0].0;
        self.levels[level].write(local, &mut self.marking);
        let before = (self.terms.restrictions, self.terms.evaluated);
        let guard = self.terms.restrict(guard, level as u32, &self.marking);
        self.work += 4 * (self.terms.restrictions - before.0).saturating_sub(SHORT_GUARD);
        self.work += (self.terms.evaluated - before.1).saturating_sub(4 * SHORT_GUARD);
        let UpdateChain {
            level: effect_level,
            updates,
            rest,
        } = &self.effects[effect].0;
        if guard == Residue::FALSE || *effect_level as usize != level {
            return Some((local, self.rule(guard, effect)?));
        }
        self.work += (self.effects[effect].1 as usize).saturating_sub(4 * SHORT_GUARD);
        let fired = super::net::update(updates, &mut self.marking, |id| self.ranges[id.index()]);
        self.met_bad_update |= fired.is_err();
        fired.ok()?;
        let level = &mut self.levels[level];
        let values = level.read(&self.marking);
        let next = match level.find(&values) {
            None if !self.complete => {
                self.table_bytes += 2 * size_of_val(&values[..]) + 2 * size_of::<u32>();
                level.find_or_add(&values)
            }
            found => found?,
        };
        Some((next, self.rule(guard, *rest)?))
    }
}

impl Relation for Automata {
    #[inline]
    fn events(&self, level: usize) -> &[Rule] {
        &self.events[level]
    }

    #[inline]
    fn level(&self, rule: Rule) -> usize {
        self.rules[rule.0].1.level as usize
    }

    #[inline]
    fn step(&mut self, rule: Rule, level: usize, local: u32) -> Option<(u32, Rule)> {
        let table = &self.rules[rule.0].1;
        if table.level as usize != level {
            return Some((local, rule));
        }
        match table.steps.get(local.wrapping_sub(table.first) as usize) {
            Some(&step) if step.0 < DISABLED.0 => Some(step),
            Some(&DISABLED) => None,
            _ => self.learn(rule, level, local),
        }
    }

    fn window(&self, rule: Rule) -> Option<Window> {
        /// A variable with fewer values rules out too few local states.
        const FEWEST_VALUES: i64 = 16;
        const MOST_CONDITIONS: usize = 8;
        let ((guard, _), RuleTable { level, .. }) = self.rules[rule.0];
        if self.terms.top(guard) != level {
            return None;
        }
        let range = |id: VarId| self.ranges[id.index()];
        // Priorities may append very many conditions to the event's own.
        let conditions = self.terms.first_conditions(guard).into_iter();
        let needed = Expr::all(
            conditions
                .flat_map(|it| it.operands_of(Op::And))
                .take(MOST_CONDITIONS)
                .cloned(),
        );
        let is_wide = |&id: &VarId| range(id).1 - range(id).0 >= FEWEST_VALUES;
        let windows = needed
            .variables()
            .into_iter()
            .filter(is_wide)
            .filter_map(|id| {
                let variables = self.levels[level as usize].variables();
                let (least, most) = Interval::support(&needed, id, &range);
                Some(Window {
                    coordinate: variables.iter().position(|&it| it == id)?,
                    least,
                    most,
                })
                .filter(|_| (least, most) != range(id))
            });
        windows.min_by_key(|window| window.most - window.least)
    }

    fn coordinate(&self, level: usize, local: u32, coordinate: usize) -> i64 {
        self.levels[level].values(local)[coordinate]
    }

    #[inline]
    fn bytes(&self) -> usize {
        self.table_bytes + self.terms.bytes() + self.rules.bytes()
    }

    #[inline]
    fn take_work(&mut self) -> usize {
        std::mem::take(&mut self.work)
    }
}
