//! A question in the terms of a model.

use super::accuracy::Finding;
use crate::error::Error;
use crate::model::{Csl, Expr, Measure, Property, Query, Relation, Report, Temporal};

#[derive(Clone)]
pub(crate) enum Inquiry {
    LongRun(Vec<Measure>),
    /// Each measure at each time, times first.
    AtTimes(Vec<Measure>, Vec<f64>),
    /// The mean time of a passage, and then the chance of each of its modes.
    MeanPassage(Passage),
    /// The chance that it has ended by each time.
    PassageBy(Passage, Vec<f64>),
    /// The time by which each named share of the passages has ended.
    PassageQuantiles(Passage, Vec<(String, f64)>),
    Total(TotalInquiry),
    Check(Vec<Property>),
}

/// About the law of the integral of a reward, at each of some times.
#[derive(Clone)]
pub(crate) struct TotalInquiry {
    pub reward: Measure,
    pub times: Vec<f64>,
    pub wanted: OfTotal,
}

#[derive(Clone)]
pub(crate) enum OfTotal {
    /// The chance of having a relation to each bound.
    Tails(Relation, Vec<f64>),
    Moment(u32),
}

impl TotalInquiry {
    pub fn results(&self) -> impl Iterator<Item = (&str, Option<f64>)> {
        let count = match &self.wanted {
            OfTotal::Tails(_, bounds) => bounds.len(),
            OfTotal::Moment(_) => 1,
        };
        let at_time =
            move |&time| std::iter::repeat_n((self.reward.name.as_str(), Some(time)), count);
        self.times.iter().flat_map(at_time)
    }
}

/// Where a passage begins.
#[derive(Clone)]
pub(crate) enum Start {
    Initial,
    /// Where the long run enters a condition.
    Entering(Expr),
    /// The same, as the markings in which an observer sees an entry.
    Among(Expr),
}

/// The way to the first marking in which one of some conditions holds.
#[derive(Clone)]
pub(crate) struct Passage {
    pub start: Start,
    pub modes: Vec<Measure>,
    /// Whether each chance is to be that of the opposite.
    pub is_complemented: bool,
}

impl Passage {
    pub fn new(modes: Vec<Measure>) -> Self {
        Self {
            start: Start::Initial,
            modes,
            is_complemented: false,
        }
    }

    pub fn goal(&self) -> Expr {
        Expr::any(self.modes.iter().map(|mode| mode.expr.clone()))
    }
}

impl Inquiry {
    /// The name and the time of each result.
    pub fn results(&self) -> Vec<(&str, Option<f64>)> {
        fn names(
            measures: &[Measure],
            time: Option<f64>,
        ) -> impl Iterator<Item = (&str, Option<f64>)> {
            measures.iter().map(move |it| (it.name.as_str(), time))
        }
        match self {
            Self::LongRun(measures) => names(measures, None).collect(),
            Self::AtTimes(measures, times) => times
                .iter()
                .flat_map(|&it| names(measures, Some(it)))
                .collect(),
            Self::MeanPassage(passage) => [("mtff", None)]
                .into_iter()
                .chain(names(&passage.modes, None))
                .collect(),
            Self::PassageBy(_, times) => times.iter().map(|&it| ("failed", Some(it))).collect(),
            Self::PassageQuantiles(_, shares) => {
                shares.iter().map(|it| (it.0.as_str(), None)).collect()
            }
            Self::Total(total) => total.results().collect(),
            Self::Check(properties) => properties
                .iter()
                .map(|it| (it.name.as_str(), None))
                .collect(),
        }
    }

    /// Each of its results, as one that is missing.
    pub(super) fn missing(&self, error: &Error) -> Vec<Finding> {
        let missing = |(name, time)| Finding::missing(name, error.clone()).at(time);
        self.results().into_iter().map(missing).collect()
    }

    /// The same with only the measures or properties at the positions that it `keeps`.
    pub fn select(&self, keeps: impl Fn(usize) -> bool) -> Self {
        let (mut part, mut positions) = (self.clone(), 0..);
        let mut is_kept = || positions.next().is_some_and(&keeps);
        match &mut part {
            Self::LongRun(measures) | Self::AtTimes(measures, _) => measures.retain(|_| is_kept()),
            Self::Check(properties) => properties.retain(|_| is_kept()),
            _ => {}
        }
        part
    }

    pub fn passage_mut(&mut self) -> Option<&mut Passage> {
        match self {
            Self::MeanPassage(it) | Self::PassageBy(it, _) | Self::PassageQuantiles(it, _) => {
                Some(it)
            }
            _ => None,
        }
    }

    /// Whether it is about a passage that does not begin in the initial marking.
    pub fn has_start(&self) -> bool {
        matches!(self, Self::MeanPassage(it) | Self::PassageBy(it, _) if !matches!(it.start, Start::Initial))
    }

    pub fn exprs_mut(&mut self) -> Vec<&mut Expr> {
        match self {
            Self::LongRun(measures) | Self::AtTimes(measures, _) => {
                measures.iter_mut().map(|it| &mut it.expr).collect()
            }
            Self::MeanPassage(it) | Self::PassageBy(it, _) | Self::PassageQuantiles(it, _) => {
                let start = match &mut it.start {
                    Start::Initial => None,
                    Start::Entering(condition) | Start::Among(condition) => Some(condition),
                };
                it.modes
                    .iter_mut()
                    .map(|it| &mut it.expr)
                    .chain(start)
                    .collect()
            }
            Self::Total(total) => vec![&mut total.reward.expr],
            Self::Check(properties) => properties
                .iter_mut()
                .flat_map(|it| &mut it.formula)
                .collect(),
        }
    }

    /// All that it reads of the model.
    pub fn exprs(&self) -> Vec<Expr> {
        self.clone()
            .exprs_mut()
            .into_iter()
            .map(|it| it.clone())
            .collect()
    }

    /// The same about other [`Self::exprs`].
    pub fn with_exprs(&self, exprs: Vec<Expr>) -> Self {
        let mut other = self.clone();
        (other.exprs_mut().into_iter().zip(exprs)).for_each(|(own, new)| *own = new);
        other
    }

    /// A condition on the marking after which nothing matters, if there is one.
    pub fn goal(&self) -> Option<Expr> {
        let of_property = |property: &Property| match lone_formula(property)? {
            Csl::UntilReached(reward, goal) => {
                let looks_ahead = |query: &Query| !matches!(query, Query::Throughput(_));
                (!reward.has_query(&looks_ahead)).then(|| goal.clone())
            }
            Csl::Probability(path) if path.span.from == Expr::ZERO => match &path.shape {
                Temporal::Until(safe, goal) => Some(Expr::any([!safe.clone(), goal.clone()])),
                Temporal::Globally(safe) => Some(!safe.clone()),
                Temporal::Next(_) => None,
            },
            _ => None,
        };
        let goal = match self {
            _ if self.has_start() => return None,
            Self::MeanPassage(passage) | Self::PassageBy(passage, _) => passage.goal(),
            Self::Check(properties) => Expr::all(
                properties
                    .iter()
                    .map(of_property)
                    .collect::<Option<Vec<_>>>()?,
            ),
            _ => return None,
        };
        (!goal.has_query(&|_| true)).then_some(goal)
    }

    /// The inquiry of another kind whose one value is that of `property`, if there is one.
    pub fn of_value(property: &Property) -> Option<Self> {
        let measures = |expr: Expr| {
            vec![Measure {
                name: property.name.clone(),
                expr,
            }]
        };
        let finite = |time: &Expr| {
            time.constant()
                .filter(|it| it.is_finite())
                .map(|it| vec![it])
        };
        Some(
            match lone_formula(property).filter(|_| !property.is_condition)? {
                Csl::LongRun(reward) => Self::LongRun(measures(reward.clone())),
                Csl::Instant(reward, time) if !reward.has_query(&|_| true) => {
                    Self::AtTimes(measures(reward.clone()), finite(time)?)
                }
                Csl::Cumulative(reward, time) => Self::AtTimes(
                    measures(Expr::query(Query::Accumulated(reward.clone()))),
                    finite(time)?,
                ),
                Csl::Probability(path) if path.span.from == Expr::ZERO && !path.is_negated => {
                    let (goal, is_complemented) = match &path.shape {
                        Temporal::Until(safe, goal) if *safe == Expr::ONE => (goal.clone(), false),
                        Temporal::Globally(safe) => (!safe.clone(), true),
                        _ => return None,
                    };
                    let passage = Passage {
                        is_complemented,
                        ..Passage::new(measures(goal))
                    };
                    Self::PassageBy(passage, finite(&path.span.to)?)
                }
                _ => return None,
            },
        )
    }
}

/// The `P`, `S` or `R` formula that is all that `property` asks of the initial marking.
fn lone_formula(property: &Property) -> Option<&Csl> {
    match (&property.formula, &property.report) {
        (Ok(Expr::Query(query)), Report::Initial)
            if let Query::Value(csl) | Query::Threshold(csl, ..) = &**query =>
        {
            Some(csl)
        }
        _ => None,
    }
}
