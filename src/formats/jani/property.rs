//! JANI's properties. A chain leaves no choices, so `Pmin` is `Pmax`, and so on.

use super::expression::{EvaluationTime, NameScope};
use super::json::{Json, Object};
use super::transient::firings;
use super::{GLOBAL, Reader};
use crate::error::{ErrorKind, Result};
use crate::formats::suggestions::unknown;
use crate::model::{Csl, Expr, Filter, Path, Property, Query, Report, Span};

const FILTERS: [(&str, Filter); 9] = [
    ("min", Filter::Min),
    ("max", Filter::Max),
    ("sum", Filter::Sum),
    ("avg", Filter::Average),
    ("count", Filter::Count),
    ("∀", Filter::Forall),
    ("∃", Filter::Exists),
    ("argmin", Filter::ArgMin),
    ("argmax", Filter::ArgMax),
];

/// Keys that count steps or rewards, where a chain in continuous time is asked about time.
const OTHER_BOUNDS: [&str; 4] = [
    "step-bounds",
    "reward-bounds",
    "step-instant",
    "reward-instants",
];

impl<'a> Reader<'_, 'a> {
    /// A property that cannot be read fails alone, when it is asked for.
    pub(super) fn read_properties(&mut self, model: &Object<'a>) -> Result<()> {
        for json in model.list("properties")? {
            let property = self.open(json, &["name", "expression"])?;
            let name = property.name("name")?;
            let property = match self.property(name.clone(), property.need("expression")?) {
                Err(error) if error.kind() == ErrorKind::Input => {
                    self.builder
                        .context
                        .budget
                        .spend_on_fault(self.builder.source.origin(), self.builder.source.text())?;
                    Property::new(name, Err(error), false)
                }
                read => read?,
            };
            self.builder.names.properties.push(property);
        }
        Ok(())
    }

    fn property(&mut self, name: String, json: Json<'a>) -> Result<Property> {
        let scope = NameScope::state(GLOBAL);
        let formula = self.expression(json, scope)?.regrouped_measure();
        let mut property = Property::new(name, Ok(formula), self.is_boolean(json)?);
        if json.scalar()?.is_none()
            && let filter = self.scan(json)?
            && let Some(fun) = filter.get("fun")
            && fun.name()? == "values"
            && let among = self.condition(filter.need("states")?, scope)?
            && among != Expr::query(Query::Initial)
        {
            property.report = Report::Range { among };
        }
        Ok(property)
    }

    /// An operator that only properties have.
    pub(super) fn question(
        &mut self,
        op: &str,
        object: &Object<'a>,
        scope: NameScope,
    ) -> Result<Expr> {
        let value = |csl| Expr::query(Query::Value(csl));
        Ok(match op {
            "initial" => Expr::query(Query::Initial),
            "deadlock" => Expr::query(Query::Deadlock),
            "timelock" => Expr::ZERO,
            "filter" => self.filter(object, scope)?,
            "Pmin" | "Pmax" | "∀" | "∃" => {
                let [path] = self.operands(object, ["exp"])?;
                let path = self.path(path, scope)?;
                match op {
                    "∀" => path.on_every_path()?,
                    "∃" => path.on_some_path()?,
                    _ => value(Csl::Probability(path)),
                }
            }
            "Emin" | "Emax" => value(self.expected_reward(object, scope)?),
            "Smin" | "Smax" => value(Csl::LongRun(self.long_run_reward(object, scope)?)),
            "U" | "W" | "R" | "F" | "G" => {
                let what = "a path operator inside another formula (LTL) is";
                return Err(object.json.unsupported(what));
            }
            "aa" | "av" | "ac" => return Err(object.json.unsupported("arrays are")),
            _ => {
                return Err(object
                    .json
                    .unsupported(&format!("the operator `{op:.40}` is")));
            }
        })
    }

    fn condition(&mut self, json: Json<'a>, scope: NameScope) -> Result<Expr> {
        self.expression(json, scope).map(Expr::truth)
    }

    fn filter(&mut self, object: &Object<'a>, scope: NameScope) -> Result<Expr> {
        let [fun, values, states] = self.operands(object, ["fun", "values", "states"])?;
        let name = fun.name()?;
        let property = self.expression(values, scope)?;
        if name == "values" {
            return Ok(property);
        }
        let Some(&(_, filter)) = FILTERS.iter().find(|(known, _)| *known == name) else {
            return Err(fun.locate(unknown("filter", &name, FILTERS.map(|(known, _)| known))));
        };
        let among = self.condition(states, scope)?;
        Ok(Expr::query(Query::Filter(filter, property, among)))
    }

    fn path(&mut self, mut json: Json<'a>, scope: NameScope) -> Result<Path> {
        let mut is_negated = false;
        let path = loop {
            let object = match json.scalar()? {
                Some(_) => None,
                None => Some(self.scan(json)?),
            };
            let op = object.as_ref().and_then(|object| object.get("op"));
            match (op.map(Json::name).transpose()?.as_deref(), object) {
                (Some("¬"), Some(object)) => [json] = self.operands(&object, ["exp"])?,
                (Some(op @ ("U" | "W" | "R" | "F" | "G")), Some(object)) => {
                    break self.temporal(op, &object, scope)?;
                }
                _ => break Path::at_once(self.condition(json, scope)?),
            }
            is_negated = !is_negated;
        };
        if is_negated { path.negated() } else { Ok(path) }
    }

    fn temporal(&mut self, op: &str, object: &Object<'a>, scope: NameScope) -> Result<Path> {
        refuse_other_bounds(object)?;
        let span = self.time_bounds(object.get("time-bounds"))?;
        if let "F" | "G" = op {
            self.account_for(object, &["op", "exp", "time-bounds"]);
            let operand = self.condition(object.need("exp")?, scope)?;
            return Ok(match op {
                "F" => Path::until(Expr::ONE, operand, span),
                _ => Path::release(Expr::ZERO, operand, span),
            });
        }
        self.account_for(object, &["op", "left", "right", "time-bounds"]);
        let left = self.condition(object.need("left")?, scope)?;
        let right = self.condition(object.need("right")?, scope)?;
        Ok(match op {
            "U" => Path::until(left, right, span),
            "R" => Path::release(left, right, span),
            _ => Path::weak_until(self.copy(&left)?, self.copy(&right)?, span),
        })
    }

    /// Time is continuous, so it makes no difference whether an end is included, unless that is all
    /// there is.
    fn time_bounds(&mut self, json: Option<Json<'a>>) -> Result<Span> {
        let Some(json) = json else {
            return Ok(Span::FOREVER);
        };
        let keys = ["lower", "lower-exclusive", "upper", "upper-exclusive"];
        let bounds = self.open(json, &keys)?;
        let from = bounds.get("lower").map_or(Ok(0.0), |end| self.time(end))?;
        let to = (bounds.get("upper")).map_or(Ok(f64::INFINITY), |end| self.time(end))?;
        for key in ["lower-exclusive", "upper-exclusive"] {
            if from == to && bounds.get(key).map(Json::boolean).transpose()? == Some(true) {
                return Err(json.fault("no time is within these bounds"));
            }
        }
        Span::new(from, to).map_err(|error| json.locate(error))
    }

    fn time(&mut self, json: Json<'a>) -> Result<f64> {
        match self.constant(json, "a time bound")? {
            time if time >= 0.0 && time.is_finite() => Ok(time),
            time => Err(json.fault(format!("a time bound cannot be {time}"))),
        }
    }

    fn expected_reward(&mut self, object: &Object<'a>, scope: NameScope) -> Result<Csl> {
        refuse_other_bounds(object)?;
        self.account_for(
            object,
            &["op", "exp", "accumulate", "reach", "time-instant"],
        );
        let (written, ways) = (object.need("exp")?, object.list("accumulate")?);
        let time = object.get("time-instant").map(|time| self.time(time));
        let time = time.transpose()?.map(Expr::number);
        if ways.is_empty() {
            let what = "an expected value with neither `accumulate` nor `time-instant` is";
            let time = time.filter(|_| object.get("reach").is_none());
            let time = time.ok_or_else(|| object.json.unsupported(what))?;
            return Ok(Csl::Instant(self.expression(written, scope)?, time));
        }
        let reward = self.accumulated(written, &ways, scope)?;
        match (object.get("reach"), time) {
            (Some(goal), None) => Ok(Csl::UntilReached(reward, self.condition(goal, scope)?)),
            (None, Some(time)) => Ok(Csl::Cumulative(reward, time)),
            (None, None) => Ok(Csl::Cumulative(reward, Span::FOREVER.to)),
            _ => Err(object.json.unsupported("`reach` beside `time-instant` is")),
        }
    }

    /// Without `accumulate`, a number is earned for steps and for time.
    fn long_run_reward(&mut self, object: &Object<'a>, scope: NameScope) -> Result<Expr> {
        self.account_for(object, &["op", "exp", "accumulate"]);
        let (written, ways) = (object.need("exp")?, object.list("accumulate")?);
        if !ways.is_empty() {
            return self.accumulated(written, &ways, scope);
        }
        let in_state = self.expression(written, scope)?;
        if self.is_boolean(written)? {
            return Ok(in_state.truth());
        }
        let in_step = self.during_steps(written, scope)?;
        let events = self.builder.model.event_ids();
        Ok(in_state + self.step_reward(&in_step, events)?)
    }

    /// The reward that `written` is, when it is accumulated in each of these `ways`.
    fn accumulated(&mut self, written: Json<'a>, ways: &[Json], scope: NameScope) -> Result<Expr> {
        let events = self.builder.model.event_ids();
        let events: Vec<_> = events.collect();
        let mut names = ways
            .iter()
            .map(|way| way.name())
            .collect::<Result<Vec<_>>>()?;
        names.sort_unstable();
        names.dedup();
        let mut parts = Vec::new();
        for name in names {
            self.spend(events.len(), written)?;
            parts.push(match name.as_str() {
                "time" => self.expression(written, scope)?,
                "steps" => {
                    let in_step = self.during_steps(written, scope)?;
                    self.step_reward(&in_step, events.iter().copied())?
                }
                "exit" => {
                    let exits = Expr::sum(events.iter().copied().map(firings));
                    self.expression(written, scope)? * exits
                }
                _ => return Err(unknown("accumulation", &name, ["time", "steps", "exit"])),
            });
        }
        Ok(Expr::sum(parts))
    }

    fn during_steps(&mut self, written: Json<'a>, mut scope: NameScope) -> Result<Expr> {
        scope.stage = EvaluationTime::Step;
        self.rate(written, scope)
    }
}

fn refuse_other_bounds(object: &Object) -> Result<()> {
    let bound = OTHER_BOUNDS.iter().find_map(|key| object.get(key));
    match bound {
        Some(bound) if !bound.list().is_ok_and(|items| items.is_empty()) => {
            Err(bound.unsupported("a bound on steps or rewards is"))
        }
        _ => Ok(()),
    }
}
