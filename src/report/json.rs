//! A point as one line of JSON.

use serde::{Serialize, Serializer};

use crate::answer::{Answer, Census, Crosscheck};
use crate::api::{Marking, Point};
use crate::error::Error;

pub(super) fn line(point: &Point) -> String {
    serde_json::to_string(point).expect("every key is a string") + "\n"
}

impl Serialize for Point {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        #[serde(untagged)]
        enum Body<'a> {
            Census(&'a Census),
            Crosscheck(&'a Crosscheck),
            Values(&'a Answer),
        }

        #[derive(Serialize)]
        struct Whole<'a> {
            #[serde(flatten)]
            body: Body<'a>,
            #[serde(skip_serializing_if = "<[_]>::is_empty")]
            markings: &'a [Marking],
            #[serde(skip_serializing_if = "Option::is_none")]
            error: &'a Option<Error>,
        }

        let body = match (&self.census, &self.crosscheck) {
            (Some(census), _) => Body::Census(census),
            (_, Some(crosscheck)) => Body::Crosscheck(crosscheck),
            _ => Body::Values(&self.answer),
        };
        let whole = Whole {
            body,
            markings: &self.markings,
            error: &self.error,
        };
        whole.serialize(out)
    }
}
