//! A question in the terms of a model.

use crate::model::{Csl, Expr, Measure, Property, Query, Report, Temporal};

#[derive(Clone)]
pub(crate) enum Inquiry {
    LongRun(Vec<Measure>),
    /// Each measure at each time, times first.
    AtTimes(Vec<Measure>, Vec<f64>),
    /// The mean time of a passage, and then the chance of each of its modes.
    MeanPassage(Passage),
    /// The chance that it has ended by each time.
    PassageBy(Passage, Vec<f64>),
    Check(Vec<Property>),
}

/// The way to the first marking in which one of some conditions holds.
#[derive(Clone)]
pub(crate) struct Passage {
    pub modes: Vec<Measure>,
    /// Whether each chance is to be that of the opposite.
    pub is_complemented: bool,
}

impl Passage {
    pub fn new(modes: Vec<Measure>) -> Self {
        Self {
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
            Self::Check(properties) => properties
                .iter()
                .map(|it| (it.name.as_str(), None))
                .collect(),
        }
    }

    fn exprs_mut(&mut self) -> Vec<&mut Expr> {
        match self {
            Self::LongRun(measures)
            | Self::AtTimes(measures, _)
            | Self::MeanPassage(Passage {
                modes: measures, ..
            })
            | Self::PassageBy(
                Passage {
                    modes: measures, ..
                },
                _,
            ) => measures.iter_mut().map(|it| &mut it.expr).collect(),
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
            Self::MeanPassage(passage) | Self::PassageBy(passage, _) => passage.goal(),
            Self::Check(properties) => Expr::all(
                properties
                    .iter()
                    .map(of_property)
                    .collect::<Option<Vec<_>>>()?,
            ),
            Self::LongRun(_) | Self::AtTimes(..) => return None,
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
