//! The nodes at which arcs end, by their ids.

use hashbrown::HashMap;

use super::Element;
use crate::error::Result;
use crate::formats::net::ArcKind;
use crate::formats::suggestions::unknown;
use crate::model::VarId;

#[derive(Clone, Copy)]
pub enum End {
    Place(VarId),
    /// Its position among the file's transitions.
    Transition(usize),
}

#[derive(Default)]
pub struct Ends(HashMap<String, End>);

/// What an arc joins, and in which way.
pub struct Link {
    pub kind: ArcKind,
    pub place: VarId,
    pub transition: usize,
}

/// An id, or a reference to one. PIPE allows it to be empty.
pub fn id_of(element: Element, attribute: &'static str) -> Result<String> {
    match element.field(attribute) {
        Some(id) => Ok(id.value),
        None if element.raw(attribute).is_some() => Ok(String::new()),
        None => Err(element.lacks(attribute)),
    }
}

impl Ends {
    /// Makes the id in the element's `attribute` stand for `end`.
    pub fn declare(&mut self, element: Element, attribute: &'static str, end: End) -> Result<()> {
        let id = id_of(element, attribute)?;
        match self.0.insert(id.clone(), end) {
            Some(_) => Err(element.fault(format!("the id `{id}` is used twice"))),
            None => Ok(()),
        }
    }

    pub fn find(&self, id: &str) -> Option<End> {
        self.0.get(id).copied()
    }

    /// The node that the arc's `attribute` refers to.
    pub fn get(&self, arc: Element, attribute: &'static str) -> Result<End> {
        let id = id_of(arc, attribute)?;
        self.find(&id).ok_or_else(|| {
            let error = unknown("id", &id, self.0.keys().map(String::as_str));
            match arc.field(attribute) {
                Some(text) => text.locate(error),
                None => arc.locate(error),
            }
        })
    }
}

impl Link {
    pub fn new(arc: Element, from: End, to: End, inhibits: bool) -> Result<Self> {
        let (kind, place, transition) = match (from, to) {
            (End::Place(place), End::Transition(at)) if inhibits => (ArcKind::Inhibitor, place, at),
            (End::Place(place), End::Transition(at)) => (ArcKind::Input, place, at),
            _ if inhibits => {
                return Err(arc.fault("an inhibitor must lead from a place to a transition"));
            }
            (End::Transition(at), End::Place(place)) => (ArcKind::Output, place, at),
            _ => return Err(arc.fault("an arc must join a place and a transition")),
        };
        Ok(Self {
            kind,
            place,
            transition,
        })
    }
}
