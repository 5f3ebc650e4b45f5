//! The continuous-time Markov chain of a model: its markings, and what has been built over them.

mod descriptor;
mod footprint;
mod sets;
mod subchain;

use std::sync::Arc;
use std::time::Instant;

use kronmark_kronecker::{Descriptor, Layout, Vector};
use kronmark_mdd::Node;

pub(super) use descriptor::{indices, is_finite};
pub(super) use footprint::Footprint;
pub(super) use sets::{Classes, member};
pub(super) use subchain::Subchain;

use crate::answer::{Answer, Timings};
use crate::chain::{Cut, Space};
use crate::error::{Error, Result};
use crate::explore::Reachable;
use crate::model::{Enabling, Event, Model, Timing, VarId};
use crate::options::{Exploration, Options};
use crate::solve::{Accuracy, MethodChoice};
use crate::watch::Watch;

pub(super) struct Ctmc {
    pub model: Arc<Model>,
    pub enabling: Enabling,
    pub reachable: Reachable,
    /// That of the present question.
    pub watch: Watch,
    /// The last solution of a linear system. The next solve over its layout starts from it.
    pub last_solution: Option<LastSolution>,
    /// The time that no answer has reported yet.
    pub timings: Timings,
    partition: Option<Vec<Vec<VarId>>>,
    exploration: Exploration,
    /// How many have been begun since the exploration.
    questions: usize,
    // What follows is made when a question first needs it. A sweep loses only the rates.
    tangible: Option<Node>,
    cut: Option<Cut>,
    halves: Option<Arc<Space>>,
    /// Those of the sets that were used last, the latest at the end.
    layouts: Vec<(Node, Arc<Layout>)>,
    /// This rank's share of the layout that was last spread, after that layout.
    share: Option<[Arc<Layout>; 2]>,
    rates: Option<Arc<Descriptor>>,
}

impl Ctmc {
    pub fn explore(
        model: Arc<Model>,
        partition: Option<Vec<Vec<VarId>>>,
        options: &Options,
    ) -> Result<Self> {
        let started = Instant::now();
        let mut reachable = Reachable::build(
            &model,
            partition.as_deref(),
            options.exploration,
            &options.watch,
        )?;
        reachable.validate(&model)?;
        Ok(Self {
            enabling: reachable.enabling().clone(),
            model,
            reachable,
            watch: options.watch.clone(),
            last_solution: None,
            timings: Timings {
                explore: started.elapsed(),
                ..Timings::default()
            },
            partition,
            exploration: options.exploration,
            questions: 0,
            tangible: None,
            cut: None,
            halves: None,
            layouts: Vec::new(),
            share: None,
            rates: None,
        })
    }

    /// Becomes the chain of `model`, and explores it only if more than the rates differ.
    pub fn update(
        &mut self,
        model: Arc<Model>,
        partition: Option<Vec<Vec<VarId>>>,
        options: &Options,
    ) -> Result<()> {
        self.rates = None;
        let same_markings = partition == self.partition
            && options.exploration == self.exploration
            && self.reachable.serves(&model);
        if same_markings {
            self.begin_question(options)?;
            self.reachable.validate(&model)?;
            self.model = model;
        } else {
            self.last_solution = None;
            *self = Self::explore(model, partition, options)?;
        }
        Ok(())
    }

    /// Takes up the watch of `options`, and explores again if they ask for another way to.
    pub fn begin_question(&mut self, options: &Options) -> Result<()> {
        if options.exploration != self.exploration {
            return self.update(Arc::clone(&self.model), self.partition.clone(), options);
        }
        if self.is_cluttered() {
            *self = Self::explore(Arc::clone(&self.model), self.partition.clone(), options)?;
        }
        self.questions += 1;
        self.watch = options.watch.clone();
        self.reachable.watch(&self.watch);
        Ok(())
    }

    /// The diagram keeps every set that a question has needed. It is begun anew once they take far
    /// more nodes than exploring does, so that memory stays bounded at a small share of the time.
    fn is_cluttered(&self) -> bool {
        /// A few large questions are no clutter, and would only make their sets again.
        const LEAST_QUESTIONS: usize = 64;
        let allowed = 4 * self.reachable.peak_nodes();
        self.questions >= LEAST_QUESTIONS && self.reachable.forest().peak_nodes() > allowed
    }

    /// An answer with the parameters, the counts of markings, and the time not yet reported.
    pub fn blank_answer(&mut self) -> Result<Answer> {
        let tangible = self.tangible()?;
        let count = |set| self.reachable.count(set).to_string();
        let parameters = self.model.parameters.iter();
        Ok(Answer {
            parameters: parameters.map(|it| (it.name.clone(), it.value)).collect(),
            states: Some(count(self.all())),
            tangible: self.has_immediate_events().then(|| count(tangible)),
            timings: std::mem::take(&mut self.timings),
            ..Answer::default()
        })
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
        .with_help("`simulate` handles fixed and uniform delays, also over time"))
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
        if self.has_immediate_events() && self.rates.is_none() {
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

/// The vector that a solve has left.
pub(super) struct LastSolution {
    pub layout: Arc<Layout>,
    pub x: Vector,
    /// The rates that it was solved for.
    pub rates: std::sync::Weak<Descriptor>,
    pub choice: MethodChoice,
    /// What the method has measured, which holds for similar rates too.
    pub tuning: Option<f64>,
    pub accuracy: Accuracy,
}
