//! The continuous-time Markov chain of a model: its markings, and what has been built over them.

mod descriptor;
mod footprint;
mod reward_rate;
mod scope;
mod sets;
mod start;
mod subchain;

use std::sync::Arc;
use std::time::Instant;

use kronmark_mdd::Node;

pub(super) use descriptor::{indices, is_finite};
pub(super) use footprint::Footprint;
pub(super) use reward_rate::RewardRate;
use scope::Halved;
pub(super) use scope::LastSolution;
pub(super) use sets::{Classes, member};
pub(super) use start::{InitialLaw, InitialVector};
pub(super) use subchain::Subchain;

use crate::answer::Timings;
use crate::error::{Error, Result};
use crate::explore::Reachable;
use crate::model::{Enabling, Event, EventId, Model, Timing, VarId};
use crate::options::{Exploration, Options};
use crate::watch::Watch;

pub(super) struct Ctmc {
    pub model: Arc<Model>,
    pub enabling: Enabling,
    pub reachable: Reachable,
    /// That of the present question.
    pub watch: Watch,
    /// The time that no answer has reported yet.
    pub timings: Timings,
    partition: Option<Vec<Vec<VarId>>>,
    exploration: Exploration,
    /// How many have been begun since the exploration.
    questions: usize,
    tangible: Option<Node>,
    /// It takes the place of the initial marking.
    initial_law: Option<InitialLaw>,
    /// What has been built over the markings that are in scope.
    built: Halved,
    /// The same for the scope that was left last.
    shelved: Option<Halved>,
}

/// How many markings are reachable, and with immediate transitions how many of them are tangible.
pub(super) type MarkingCounts = (String, Option<String>);

impl Ctmc {
    pub fn explore(
        model: Arc<Model>,
        partition: Option<Vec<Vec<VarId>>>,
        options: &Options,
    ) -> Result<Self> {
        Ok(Self::explore_within(&model, &partition, None, options)?.expect("no work is too much"))
    }

    /// `None` if saturation takes more than about `most_work`.
    pub fn explore_within(
        model: &Arc<Model>,
        partition: &Option<Vec<Vec<VarId>>>,
        most_work: Option<u64>,
        options: &Options,
    ) -> Result<Option<Self>> {
        let (
            started,
            Options {
                exploration, watch, ..
            },
        ) = (Instant::now(), options);
        let Some(mut reachable) = Reachable::build_within(
            model,
            partition.as_deref(),
            (*exploration, most_work),
            watch,
        )?
        else {
            return Ok(None);
        };
        reachable.validate(model)?;
        Ok(Some(Self {
            enabling: reachable.enabling().clone(),
            model: Arc::clone(model),
            built: Halved::over(reachable.all()),
            reachable,
            watch: watch.clone(),
            timings: Timings {
                explore: started.elapsed(),
                ..Timings::default()
            },
            partition: partition.clone(),
            exploration: *exploration,
            questions: 0,
            tangible: None,
            initial_law: None,
            shelved: None,
        }))
    }

    /// Gets ready for a question about `model`, unless that must be explored anew. If it `is_own`
    /// model, even the rates are kept.
    pub fn take_up(
        &mut self,
        model: &Arc<Model>,
        partition: &Option<Vec<Vec<VarId>>>,
        is_own: bool,
        options: &Options,
    ) -> Result<bool> {
        let is_as_asked = *partition == self.partition && options.exploration == self.exploration;
        if !is_as_asked || self.is_cluttered() || !(is_own || self.reachable.serves(model)) {
            self.forget_solutions();
            return Ok(false);
        }
        self.questions += 1;
        self.watch = options.watch.clone();
        self.reachable.watch(&self.watch);
        if !is_own {
            self.reachable.validate(model)?;
            self.forget_rates();
        }
        self.model = Arc::clone(model);
        Ok(true)
    }

    /// The diagram keeps every set that a question has needed. It is begun anew once they take far
    /// more nodes than exploring does, so that memory stays bounded at a small share of the time.
    fn is_cluttered(&self) -> bool {
        /// A few large questions are no clutter, and would only make their sets again.
        const LEAST_QUESTIONS: usize = 64;
        let allowed = 4 * self.reachable.peak_nodes();
        self.questions >= LEAST_QUESTIONS && self.reachable.forest().peak_nodes() > allowed
    }

    pub fn counts(&mut self) -> Result<MarkingCounts> {
        let tangible = self.tangible()?;
        let count = |set| self.reachable.count(set).to_string();
        Ok((
            count(self.all()),
            self.has_immediate_events().then(|| count(tangible)),
        ))
    }

    pub fn has_immediate_events(&self) -> bool {
        self.model.events.iter().any(|event| event.priority() > 0)
    }

    pub fn has_delays(&self) -> bool {
        self.model.events.iter().any(Event::is_delayed)
    }

    /// Refuses a model that has no Markov chain.
    pub fn require_markovian(&mut self) -> Result<()> {
        self.require_timed()?;
        let Some(Event { name, .. }) = self.model.events.iter().find(|it| it.is_delayed()) else {
            return Ok(());
        };
        Err(Error::input(format!(
            "transition `{name}` has a delay that is not exponential, so only the long run and the mean time to failure can be solved"
        ))
        .with_help("`kronmark simulate --time` handles any delays, also with `--failure`"))
    }

    /// The fixed delays that always run.
    pub fn never_disabled(&mut self) -> Result<Vec<EventId>> {
        let (model, mut found) = (self.model.clone(), Vec::new());
        for id in model.event_ids().filter(|&it| model.period(it).is_some()) {
            if self.satisfying(&model.events[id.index()].guard)? == self.all() {
                found.push(id);
            }
        }
        Ok(found)
    }

    /// Those, if they are all the delays. Any other cannot be solved over time.
    pub fn timetable(&mut self) -> Result<Vec<EventId>> {
        let timetable = self.never_disabled()?;
        match self
            .model
            .events
            .iter()
            .filter(|it| it.is_delayed())
            .count()
            == timetable.len()
        {
            true => self.require_timed(),
            false => self.require_markovian(),
        }
        .map(|()| timetable)
    }

    /// Refuses a model that does not say when each transition fires, or in which time can stop.
    pub fn require_timed(&mut self) -> Result<()> {
        let mut events = self.model.events.iter();
        if let Some(Event { name, .. }) = events.find(|it| it.timing == Timing::Untimed) {
            return Err(Error::input(format!(
                "transition `{name}` has no rate, so the net cannot be solved"
            ))
            .with_help("a net without rates can be counted with `states` and checked against CTL with `check`"));
        }
        if self.has_immediate_events() && self.built.rates.is_none() {
            self.refuse_timeless_trap()?;
        }
        Ok(())
    }

    fn refuse_timeless_trap(&mut self) -> Result<()> {
        let tangible = self.tangible()?;
        let escapes = self.reachable.until(self.all(), tangible)?;
        let trapped = self.complement(escapes)?;
        let Some(&trap) = self.reachable.closed_classes(trapped, 0)?.first() else {
            return Ok(());
        };
        let mut names = Vec::new();
        for id in self.model.event_ids() {
            let enabled = self.satisfying(&self.enabling.of(id))?;
            if self.reachable.intersection(enabled, trap)? != Node::EMPTY {
                names.push(format!("`{}`", self.model.events[id.index()].name));
            }
        }
        Err(Error::input(format!(
            "a timeless trap: from {} the immediate transitions {} fire for ever, and no time passes",
            self.example(trap),
            names.join(", ")
        )))
    }
}
