//! The parts of the JSON form that `Serialize` cannot be derived for.

use std::time::Duration;

use serde::{Serialize, Serializer};

use super::{Bin, Evidence, Outcome, Timings, Tokens, Trial, Value};
use crate::error::Error;
use crate::options::{Solver, Storage};

type Serialized<S> = Result<<S as Serializer>::Ok, <S as Serializer>::Error>;

/// Whole numbers below this are exact, and are written without a point.
const MOST_WHOLE: f64 = 1e15;

/// JSON has no infinity, so that is a string.
pub fn number<S: Serializer>(value: &f64, out: S) -> Serialized<S> {
    match *value {
        value if !value.is_finite() => out.serialize_str(&value.to_string().to_lowercase()),
        value if value.fract() == 0.0 && value.abs() < MOST_WHOLE => {
            out.serialize_i64(value as i64)
        }
        value => out.serialize_f64(value),
    }
}

#[derive(Serialize)]
struct Real(#[serde(serialize_with = "number")] f64);

pub fn numbers_by_name<S: Serializer>(values: &[(String, f64)], out: S) -> Serialized<S> {
    out.collect_map(values.iter().map(|(name, value)| (name, Real(*value))))
}

pub fn map<S: Serializer>(values: &[(String, impl Serialize)], out: S) -> Serialized<S> {
    out.collect_map(values.iter().map(|(name, value)| (name, value)))
}

#[derive(Serialize)]
struct Places<'a>(#[serde(serialize_with = "map")] &'a [(String, i64)]);

#[derive(Serialize)]
struct Markings<'a>(#[serde(serialize_with = "markings")] &'a [Tokens]);

pub fn markings<S: Serializer>(markings: &[Tokens], out: S) -> Serialized<S> {
    out.collect_seq(markings.iter().map(|tokens| Places(tokens)))
}

/// Many readers of JSON round a large number, so a count is a string.
pub fn count<S: Serializer>(count: &Option<u64>, out: S) -> Serialized<S> {
    count.map(|count| count.to_string()).serialize(out)
}

pub fn seconds<S: Serializer>(time: &Duration, out: S) -> Serialized<S> {
    out.serialize_f64(time.as_secs_f64())
}

impl Serialize for Error {
    fn serialize<S: Serializer>(&self, out: S) -> Serialized<S> {
        out.serialize_str(self.message())
    }
}

/// Serialises as an object of the fields that are `Some`.
macro_rules! object {
    ($out:expr, { $($key:ident: $type:ty = $value:expr,)* }) => {{
        #[derive(Serialize)]
        struct Object<'a> {
            $(#[serde(skip_serializing_if = "Option::is_none")] $key: Option<$type>,)*
        }
        Object { $($key: $value,)* }.serialize($out)
    }};
}

#[derive(Serialize)]
struct ByName<'a>(#[serde(serialize_with = "numbers_by_name")] &'a [(String, f64)]);

fn by_name(values: &[(String, f64)]) -> Option<ByName<'_>> {
    (!values.is_empty()).then_some(ByName(values))
}

struct Intervals<'a>(&'a [(String, (f64, f64))]);

impl Serialize for Intervals<'_> {
    fn serialize<S: Serializer>(&self, out: S) -> Serialized<S> {
        out.collect_map(self.0.iter().map(|(name, ends)| (name, pair(*ends))))
    }
}

fn pair((low, high): (f64, f64)) -> [Real; 2] {
    [Real(low), Real(high)]
}

impl Serialize for Outcome {
    fn serialize<S: Serializer>(&self, out: S) -> Serialized<S> {
        let value = Some(self.value).filter(|&value| value != Value::Missing);
        object!(out, {
            name: &'a str = Some(&self.name),
            time: f64 = self.time,
            bin: &'a Bin = self.bin.as_ref(),
            value: Value = value,
            error: &'a Error = self.error.as_ref(),
            evidence: Evidence = value.and(Some(self.evidence)),
            bounds: [Real; 2] = self.bounds.map(pair),
            interval: [Real; 2] = self.interval.map(pair),
            sensitivity: ByName<'a> = by_name(&self.sensitivity),
            sensitivity_intervals: Intervals<'a> = Some(Intervals(&self.sensitivity_intervals)).filter(|it| !it.0.is_empty()),
            condition: Real = self.condition.map(Real),
            condition_by_transition: ByName<'a> = by_name(&self.condition_by_transition),
            trace: &'a [String] = self.trace.as_deref(),
            loop_start: usize = self.loop_start,
            trace_markings: Markings<'a> = Some(Markings(&self.trace_markings)).filter(|it| !it.0.is_empty()),
            spread: Real = value.and(self.spread).map(Real),
        })
    }
}

impl Serialize for Trial {
    fn serialize<S: Serializer>(&self, out: S) -> Serialized<S> {
        let answer = self.answer.as_ref().ok();
        object!(out, {
            storage: Storage = Some(self.storage),
            solver: Solver = Some(self.solver),
            results: &'a [Outcome] = answer.map(|answer| &answer.results[..]),
            iterations: u64 = answer.and_then(|answer| Some(answer.method.as_ref()?.iterations)),
            seconds: Timings = answer.map(|answer| answer.timings),
            error: &'a Error = self.answer.as_ref().err(),
        })
    }
}
