//! The state space of a model: it hands an inquiry to the smallest model that answers it exactly,
//! and explores no more than that needs.

use std::sync::Arc;

use super::accuracy::Finding;
use super::ctmc::Ctmc;
use super::inquiry::Inquiry;
use super::log::Log;
use super::product::Product;
use super::state_space::StateSpace;
use super::statistics::Statistician;
use super::unbounded::UnboundedNet;
use crate::error::{Error, ErrorKind, Result};
use crate::model::{Expr, Model, Property, Query, Report, VarId};
use crate::options::{Exploration, Options, Reduce};
use crate::reduce::{
    Forgetting, Subject, count_replicas, drop_irrelevant, has_replicas, is_reducible,
};

/// The work of an exploration that is not needed, but is good to have: some hundredths of a second.
const SPARE_WORK: u64 = 1 << 17;
/// That of one which a reduction may depend on.
const TRIAL_WORK: u64 = 1 << 20;

/// A model, and whatever has been explored of it and of the models that were derived from it.
#[derive(Default)]
pub(super) struct Router {
    pub model: Arc<Model>,
    partition: Option<Vec<Vec<VarId>>>,
    markings: Option<Explored>,
    /// Whether `markings` are of this model, and not of an earlier one.
    is_explored: bool,
    /// The work that has not been enough to explore it.
    insufficient_work: u64,
    /// Those that the last inquiry was handed to.
    derived: Vec<Router>,
    observer: Option<Box<Router>>,
    /// While it is only tried whether one chain answers: the most that a sweep of it may cost.
    trial: Option<f64>,
    /// The last attempt to forget, and its outcome. A quadrature makes the same one many times.
    forgotten: Option<(Forgetting, Option<(Subject, String)>)>,
}

enum Explored {
    Finite(Box<Ctmc>),
    Unbounded(Box<UnboundedNet>),
}

impl Router {
    /// Moves on to another model. The diagrams are kept if they turn out to serve.
    pub fn set_model(&mut self, model: Arc<Model>, partition: Option<Vec<Vec<VarId>>>) {
        let has_same_places =
            self.model.variables == model.variables && self.partition == partition;
        let is_same = has_same_places
            && (Arc::ptr_eq(&self.model, &model)
                || self.model.events == model.events
                    && self.model.parameters == model.parameters
                    && self.model.other_initial_markings == model.other_initial_markings);
        self.is_explored &= is_same;
        self.forgotten.take_if(|_| !is_same);
        self.insufficient_work *= u64::from(has_same_places);
        (self.model, self.partition) = (model, partition);
    }

    /// `None` if that takes more than `most_work`. After a failure the earlier diagram is still there.
    fn explore(
        &mut self,
        most_work: Option<u64>,
        options: &Options,
    ) -> Result<Option<&mut Explored>> {
        let (model, partition) = (&self.model, &self.partition);
        let is_kept = match &mut self.markings {
            Some(Explored::Finite(ctmc)) => {
                ctmc.take_up(model, partition, self.is_explored, options)?
            }
            Some(Explored::Unbounded(_)) => self.is_explored,
            None => false,
        };
        if !is_kept {
            if most_work.is_some_and(|work| work <= self.insufficient_work) {
                return Ok(None);
            }
            self.markings = Some(
                match Ctmc::explore_within(model, partition, most_work, options) {
                    Ok(Some(ctmc)) => Explored::Finite(Box::new(ctmc)),
                    Ok(None) => {
                        self.insufficient_work = most_work.unwrap_or_default();
                        return Ok(None);
                    }
                    Err(error) if error.is_unbounded() => Explored::Unbounded(Box::new(
                        UnboundedNet::new(Model::clone(model), partition.clone(), error),
                    )),
                    Err(error) => return Err(error),
                },
            );
        }
        self.is_explored = true;
        Ok(self.markings.as_mut())
    }

    fn markings(&mut self, options: &Options) -> Result<&mut Explored> {
        Ok(self.explore(None, options)?.expect("no work is too much"))
    }

    /// For a question that needs every marking.
    pub fn whole(&mut self, options: &Options) -> Result<&mut Ctmc> {
        match self.markings(options)? {
            Explored::Finite(ctmc) => Ok(ctmc),
            Explored::Unbounded(net) => Err(net.refusal.clone()),
        }
    }

    /// The same, if they are finitely many and cost little.
    fn whole_if_cheap(&mut self, options: &Options) -> Result<Option<&mut Ctmc>> {
        self.whole_within(SPARE_WORK, options)
    }

    /// The same after the solves of `log`. A long one is worth a longer wait for the count.
    pub fn whole_beside(&mut self, log: &Log, options: &Options) -> Result<Option<&mut Ctmc>> {
        let work = (4.0 * log.solved_states()) as u64;
        self.whole_within(work.clamp(SPARE_WORK, TRIAL_WORK), options)
    }

    fn whole_within(&mut self, work: u64, options: &Options) -> Result<Option<&mut Ctmc>> {
        match self.explore(Some(work), options) {
            Ok(Some(Explored::Finite(ctmc))) => Ok(Some(ctmc)),
            Err(error) if error.kind() != ErrorKind::Limit => Err(error),
            _ => Ok(None),
        }
    }

    /// The chain that the last inquiry has explored, if it has.
    pub fn explored(&mut self) -> Option<&mut Ctmc> {
        match self.markings.as_mut().filter(|_| self.is_explored)? {
            Explored::Finite(ctmc) => Some(ctmc),
            Explored::Unbounded(_) => None,
        }
    }

    /// Drops every vector that a solve has left.
    pub fn forget_solutions(&mut self) {
        self.forget_own_solutions();
        let others = self.derived.iter_mut().chain(self.observer.as_deref_mut());
        others.for_each(Self::forget_solutions);
    }

    /// That of the same model with observers.
    pub fn observer(&mut self, model: Arc<Model>) -> &mut Self {
        self.forget_solutions();
        let observer = self.observer.get_or_insert_default();
        observer.set_model(model, None);
        observer
    }

    /// Makes room for the vectors of a derived model.
    fn forget_own_solutions(&mut self) {
        if let Some(Explored::Finite(ctmc)) = &mut self.markings {
            ctmc.forget_solutions();
        }
    }

    fn derive(&mut self, models: Vec<Model>) -> &mut [Self] {
        self.forget_own_solutions();
        self.set_derived(models)
    }

    fn set_derived(&mut self, models: Vec<Model>) -> &mut [Self] {
        self.derived.resize_with(models.len(), Self::default);
        for (router, model) in self.derived.iter_mut().zip(models) {
            router.set_model(Arc::new(model), None);
            router.trial = self.trial;
        }
        &mut self.derived
    }

    /// `None` if no reduction serves.
    fn ask_reduced(
        &mut self,
        inquiry: &Inquiry,
        options: &Options,
        log: &mut Log,
    ) -> Result<Option<Vec<Finding>>> {
        // A condition number is about each transition, and a partition about each place.
        if options.reduce == Reduce::None || options.conditioning || self.partition.is_some() {
            return Ok(None);
        }
        if let Inquiry::Check(properties) = inquiry
            && !properties.iter().all(is_numerical)
        {
            return self.check_apart(properties, options, log);
        }
        let asked = inquiry.exprs();
        let subject = asked
            .iter()
            .all(is_reducible)
            .then(|| Subject::new(&self.model, &asked, options.sensitivity));
        let Some(subject) = subject.flatten() else {
            return Ok(None);
        };
        if let Some((Subject { model, asked }, words)) = drop_irrelevant(&subject) {
            log.reduces(words);
            return self.derive(vec![model])[0]
                .ask(&inquiry.with_exprs(asked), options, log)
                .map(Some);
        }
        let inquiry = &inquiry.with_exprs(subject.asked.clone());
        if let Inquiry::Check(properties) = inquiry
            && properties.len() > 1
        {
            let alone = |it: &Property| Inquiry::Check(vec![it.clone()]);
            let is_of_parts = |it| Product::plan(&subject.model, &alone(it), options).is_some();
            if properties.iter().all(is_of_parts) {
                let ask = |it| match self.ask(&alone(it), options, log) {
                    Err(error) if !error.ends_everything() => Ok(Finding::missing(&it.name, error)),
                    findings => Ok(findings?.remove(0)),
                };
                return properties.iter().map(ask).collect::<Result<_>>().map(Some);
            }
        }
        let product = Product::plan(&subject.model, inquiry, options);
        let Some(product) = product.filter(|it| self.trial.is_none() || !it.integrates()) else {
            return self.ask_lumped(&subject, inquiry, options, log);
        };
        // A quadrature proves nothing, so one chain is tried first, if that is small.
        if product.integrates()
            && let Some(findings) = self.ask_if_small(&subject, inquiry, options, log)?
        {
            return Ok(Some(findings));
        }
        match product.ask(inquiry, self.derive(product.models()), options, log)? {
            None => self.ask_lumped(&subject, inquiry, options, log),
            findings => Ok(findings),
        }
    }

    /// Gives the properties that a reduction may serve an inquiry of their own.
    fn check_apart(
        &mut self,
        properties: &[Property],
        options: &Options,
        log: &mut Log,
    ) -> Result<Option<Vec<Finding>>> {
        let (numerical, others): (Vec<_>, Vec<_>) =
            properties.iter().cloned().partition(is_numerical);
        if numerical.is_empty() {
            return Ok(None);
        }
        let Some(reduced) = self.ask_reduced(&Inquiry::Check(numerical), options, log)? else {
            return Ok(None);
        };
        let others = self.ask_unreduced(&Inquiry::Check(others), options, log)?;
        let mut both = [others.into_iter(), reduced.into_iter()];
        Ok(properties
            .iter()
            .map(|it| both[usize::from(is_numerical(it))].next())
            .collect())
    }

    /// By one chain whose states each stand for many markings.
    fn ask_lumped(
        &mut self,
        subject: &Subject,
        inquiry: &Inquiry,
        options: &Options,
        log: &mut Log,
    ) -> Result<Option<Vec<Finding>>> {
        if let Some(findings) = self.ask_counted(subject, inquiry, options, log)? {
            return Ok(Some(findings));
        }
        let forgetting = Forgetting {
            asked: subject.asked.clone(),
            keeps_parameters: options.sensitivity,
            is_passage: matches!(inquiry, Inquiry::MeanPassage(_) | Inquiry::PassageBy(..)),
            is_hurried: self.trial.is_some_and(f64::is_finite),
        };
        self.forgotten.take_if(|it| it.0 != forgetting);
        let (_, left) =
            (self.forgotten).get_or_insert_with(|| (forgetting.clone(), forgetting.of(subject)));
        let Some((Subject { model, asked }, words)) = left.clone() else {
            return Ok(None);
        };
        log.reduces(words);
        let (table, inquiry) = (&mut self.derive(vec![model])[0], &inquiry.with_exprs(asked));
        table
            .markings(options)?
            .ask(inquiry, options, log)
            .map(Some)
    }

    fn ask_counted(
        &mut self,
        subject: &Subject,
        inquiry: &Inquiry,
        options: &Options,
        log: &mut Log,
    ) -> Result<Option<Vec<Finding>>> {
        /// A chain whose sweeps cost less than this many states is solved at once, either way.
        const NEGLIGIBLE_COST: f64 = 3e5;
        if !has_replicas(subject) {
            return Ok(None);
        }
        let whole = self.whole_if_cheap(options)?;
        let (ranges, cost) = whole
            .map(|it| (it.reachable.ranges(), (it.size(it.all()), it.sweep_cost())))
            .unzip();
        let Some((Subject { model, asked }, words)) =
            count_replicas(subject, ranges.as_deref(), &options.watch)?
        else {
            return Ok(None);
        };
        let counted = &mut self.set_derived(vec![model])[0];
        // A few replicas with many states each have fewer states when counted, but in a worse shape.
        // Replicas that always agree have no fewer.
        if let Some((states, cost)) = cost {
            let is_solvable = cost < 1e3 * NEGLIGIBLE_COST;
            let is_no_better = |it: &mut Ctmc| {
                it.size(it.all()) == states
                    || is_solvable && it.sweep_cost() > cost.max(NEGLIGIBLE_COST)
            };
            if (counted.whole_if_cheap(options)?).map_or(is_solvable, is_no_better) {
                return Ok(None);
            }
        }
        words.into_iter().for_each(|words| log.reduces(words));
        self.forget_own_solutions();
        self.derived[0]
            .ask(&inquiry.with_exprs(asked), options, log)
            .map(Some)
    }

    /// `None` unless one chain, reduced or not, is small enough to answer about as soon as a
    /// quadrature. Whoever insists on bounds waits for any that fits in the memory.
    fn ask_if_small(
        &mut self,
        subject: &Subject,
        inquiry: &Inquiry,
        options: &Options,
        log: &mut Log,
    ) -> Result<Option<Vec<Finding>>> {
        const SMALL: f64 = 2e6;
        let mut own = Log::default();
        self.trial = Some(if options.bounds { f64::INFINITY } else { SMALL });
        let lumped = self.ask_lumped(subject, inquiry, options, &mut own);
        let unreduced = || self.ask_unreduced(inquiry, options, &mut own);
        let found = lumped.transpose().unwrap_or_else(unreduced);
        self.trial = None;
        match found {
            Err(error) if error.kind() == ErrorKind::Limit => options.watch.check().map(|()| None),
            findings => findings.map(Some).inspect(|_| log.absorb(own)),
        }
    }

    /// Explores only up to the goal of `inquiry`, if that takes less work than all markings do.
    fn ask_unreduced(
        &mut self,
        inquiry: &Inquiry,
        options: &Options,
        log: &mut Log,
    ) -> Result<Vec<Finding>> {
        let work = if options.bounds {
            TRIAL_WORK
        } else {
            SPARE_WORK
        };
        if let Some(most) = self.trial
            && (self.whole_within(work, options)?).is_none_or(|it| it.sweep_cost() > most)
        {
            return Err(Error::limit("the chain is too large to be tried"));
        }
        let may_choose = self.partition.is_none() && options.exploration == Exploration::Saturation;
        let (goal, mut work) = (inquiry.goal().filter(|_| may_choose), TRIAL_WORK);
        while let Some(goal) = &goal
            && self.explore(Some(work), options)?.is_none()
        {
            let model = self.model.stopped_at(goal);
            if let Some(markings) = self.derive(vec![model])[0].explore(Some(work), options)? {
                log.reduces("only the markings up to the goal are explored".into());
                return markings.ask(inquiry, options, log);
            }
            work *= 4;
        }
        self.markings(options)?.ask(inquiry, options, log)
    }
}

impl StateSpace for Router {
    fn ask(&mut self, inquiry: &Inquiry, options: &Options, log: &mut Log) -> Result<Vec<Finding>> {
        if let Inquiry::PassageQuantiles(passage, shares) = inquiry {
            let model = &self.model.clone();
            return Statistician {
                space: self,
                model,
                log,
            }
            .passage_quantiles(passage, shares, options);
        }
        match self.ask_reduced(inquiry, options, log)? {
            Some(findings) => Ok(findings),
            None => self.ask_unreduced(inquiry, options, log),
        }
    }

    fn values(&mut self, exprs: &[Expr], options: &Options) -> Result<Option<Vec<Vec<f64>>>> {
        self.whole_within(TRIAL_WORK, options)?
            .map_or(Ok(None), |it| it.values(exprs, options))
    }
}

impl StateSpace for Explored {
    fn ask(&mut self, inquiry: &Inquiry, options: &Options, log: &mut Log) -> Result<Vec<Finding>> {
        match self {
            Self::Finite(ctmc) => {
                // The answer counts them, and a time limit may have passed by then.
                ctmc.tangible()?;
                let findings = ctmc.ask(inquiry, options, log);
                log.spends(std::mem::take(&mut ctmc.timings));
                findings
            }
            Self::Unbounded(net) => net.ask(inquiry, options, log),
        }
    }
}

/// Whether `property` needs a solver, and has no witness or list in the terms of the model.
fn is_numerical(property: &Property) -> bool {
    let needs_numbers = |it: &Query| matches!(it, Query::Value(_) | Query::Threshold(..));
    let is_so = |it: &Expr| {
        is_reducible(it)
            && it.any_leaf(&mut |leaf| matches!(leaf, Expr::Query(it) if needs_numbers(it)))
    };
    property.report == Report::Initial && property.formula.as_ref().is_ok_and(is_so)
}
