//! JSON that knows where it stands in the file, so that errors can point at it.
//!
//! No tree is built. A value is its own text, and is opened one level at a time.

use std::fmt;
use std::ops::Range;

use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use crate::error::{Error, Result};
use crate::formats::SourceFile;
use crate::formats::limits::WORDS;

#[derive(Clone, Copy)]
pub struct Json<'a> {
    source: &'a SourceFile,
    /// A slice of the source's text, which is known to be one value.
    text: &'a str,
}

/// What a value is, with the contents of one that has no parts.
pub enum Scalar {
    Boolean(bool),
    Number(f64),
    Name(String),
}

pub struct Object<'a> {
    pub json: Json<'a>,
    /// Sorted by key.
    members: Vec<(String, Json<'a>)>,
}

impl<'a> Json<'a> {
    pub fn root(source: &'a SourceFile) -> Result<Self> {
        if source.text().bytes().filter(|&byte| byte == b',').count() >= WORDS {
            let message = format!("the text is longer than the limit of {WORDS} words");
            return Err(Error::limit(message));
        }
        // Some editors end a file with Ctrl-Z.
        let text = source.text().trim_end_matches('\u{1a}');
        let whole = Self { source, text };
        whole.parse("JSON").map(|value| whole.part(value))
    }

    fn part(self, value: &'a RawValue) -> Self {
        Self {
            text: value.get(),
            ..self
        }
    }

    pub fn span(self) -> Range<usize> {
        let start = self.text.as_ptr().addr() - self.source.text().as_ptr().addr();
        start..start + self.text.len()
    }

    pub fn locate(self, error: Error) -> Error {
        self.source.locate(error, &self.span())
    }

    pub fn fault(self, message: impl Into<String>) -> Error {
        self.locate(Error::input(message))
    }

    pub fn unsupported(self, what: &str) -> Error {
        self.fault(format!("{what} not supported"))
    }

    fn parse<T: Deserialize<'a>>(self, what: &str) -> Result<T> {
        serde_json::from_str(self.text).map_err(|error| {
            if error.is_data() {
                return self.fault(format!("expected {what}"));
            }
            let lines = self.text.split_inclusive('\n').take(error.line() - 1);
            let offset = lines.map(str::len).sum::<usize>() + error.column().saturating_sub(1);
            let start = self.span().start + offset.min(self.text.len());
            let error = error.to_string();
            let (fault, _) = error.rsplit_once(" at line ").unwrap_or((&error, ""));
            let message = format!("this is not valid JSON: {fault}");
            self.source.fault(message, &(start..start + 1))
        })
    }

    pub fn is_null(self) -> bool {
        self.text == "null"
    }

    /// Nothing for an object, a list or `null`.
    pub fn scalar(self) -> Result<Option<Scalar>> {
        Ok(Some(match self.text.as_bytes()[0] {
            b't' | b'f' => Scalar::Boolean(self.boolean()?),
            b'"' => Scalar::Name(self.name()?),
            b'-' | b'0'..=b'9' => Scalar::Number(self.number()?),
            _ => return Ok(None),
        }))
    }

    pub fn boolean(self) -> Result<bool> {
        self.parse("`true` or `false`")
    }

    pub fn number(self) -> Result<f64> {
        let value: f64 = self.parse("a number")?;
        let digits = self.text.split(['e', 'E']).next().unwrap_or_default();
        if value.is_normal() || digits.trim_matches(['-', '0', '.']).is_empty() {
            return Ok(value);
        }
        Err(self.fault(format!("the number {:.40} is out of range", self.text)))
    }

    pub fn name(self) -> Result<String> {
        let name: String = self.parse("a name in quotes")?;
        if name.is_empty() || name.contains(char::is_control) {
            return Err(self.fault("a name cannot be empty, or hold a control character"));
        }
        Ok(name)
    }

    pub fn list(self) -> Result<Vec<Self>> {
        let items: Vec<&RawValue> = self.parse("a list")?;
        Ok(items.into_iter().map(|item| self.part(item)).collect())
    }

    pub fn object(self) -> Result<Object<'a>> {
        let Members(members) = self.parse("an object")?;
        let members = members.into_iter();
        let mut members: Vec<_> = members.map(|(key, raw)| (key, self.part(raw))).collect();
        members.sort_by(|(one, _), (other, _)| one.cmp(other));
        match members.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            Some([_, (key, value)]) => Err(value.fault(format!("{key:.40?} is given twice"))),
            _ => Ok(Object {
                json: self,
                members,
            }),
        }
    }
}

impl<'a> Object<'a> {
    pub fn keys(&self) -> impl Iterator<Item = &str> {
        self.members.iter().map(|(key, _)| key.as_str())
    }

    pub fn get(&self, key: &str) -> Option<Json<'a>> {
        let (_, value) = self.members.iter().find(|(own, _)| own == key)?;
        (!value.is_null()).then_some(*value)
    }

    pub fn need(&self, key: &str) -> Result<Json<'a>> {
        self.get(key)
            .ok_or_else(|| self.json.fault(format!("this object has no `{key}`")))
    }

    pub fn name(&self, key: &str) -> Result<String> {
        self.need(key)?.name()
    }

    /// A list that is left out is empty.
    pub fn list(&self, key: &str) -> Result<Vec<Json<'a>>> {
        self.get(key).map_or(Ok(Vec::new()), Json::list)
    }
}

/// The members of an object as they are written. A map would hide a key that is given twice.
struct Members<'a>(Vec<(String, &'a RawValue)>);

impl<'a> Deserialize<'a> for Members<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        deserializer.deserialize_map(Members(Vec::new()))
    }
}

impl<'a> Visitor<'a> for Members<'a> {
    type Value = Self;

    fn expecting(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str("an object")
    }

    fn visit_map<M: MapAccess<'a>>(mut self, mut map: M) -> std::result::Result<Self, M::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}
