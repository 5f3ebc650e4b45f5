//! Edges as events: one for each way in which their destinations can be taken together.

use std::collections::{BTreeMap, BTreeSet};

use hashbrown::{HashMap, HashSet};

use super::expression::{EvaluationTime, NameScope};
use super::json::{Json, Object};
use super::network::AutomatonInstance;
use super::{Assignable, Reader, transient};
use crate::error::Result;
use crate::formats::lower::whole;
use crate::formats::synchronise::{Move, add_events, synchronise};
use crate::model::{EventId, Expr, Op, Update, VarId, Variable};

#[derive(Clone)]
struct IndexedAssignment<'a> {
    /// Assignments of one index happen at once, after those of lower ones.
    index: i64,
    target: Assignable,
    value: Expr,
    json: Json<'a>,
}

type EdgeMoves<'a> = Vec<Move<IndexedAssignment<'a>>>;

/// The moves of one element, by their action.
type MovesByAction<'a> = BTreeMap<String, EdgeMoves<'a>>;

/// A synchronisation vector.
struct SyncVector<'a> {
    result: String,
    /// The elements that take part, each with its action.
    parties: Vec<(usize, String)>,
    json: Json<'a>,
}

impl<'a> Reader<'_, 'a> {
    pub(super) fn read_edges(
        &mut self,
        system: &Object<'a>,
        elements: &[AutomatonInstance<'a>],
    ) -> Result<()> {
        let mut labelled = Vec::new();
        let mut writers = Writers::default();
        for (position, element) in elements.iter().enumerate() {
            let mut own = MovesByAction::new();
            for (json, number) in element.automaton.list("edges")?.into_iter().zip(1..) {
                let (action, moves) = self.edge(json, element)?;
                writers.record(position, &moves);
                match action {
                    Some(action) => own.entry(action).or_default().extend(moves),
                    None => self.add(&format!("{}.{number}", element.name), moves, json)?,
                }
            }
            labelled.push(own);
        }
        writers.extend(&mut self.builder.model.components);

        let vectors = self.vectors(system, &labelled)?;
        self.note_blocked_actions(&vectors, &labelled, elements);
        self.add_synchronised(&vectors, &labelled)
    }

    /// The action of an edge, and a move for each destination.
    fn edge(
        &mut self,
        json: Json<'a>,
        element: &AutomatonInstance,
    ) -> Result<(Option<String>, EdgeMoves<'a>)> {
        let keys = ["location", "action", "guard", "rate", "destinations"];
        let edge = self.open(json, &keys)?;
        let before = self.builder.context.budget.spent();
        let source = element.position(edge.need("location")?)?;
        let guard = self.wrapped(edge.get("guard"), element.namespace)?;
        let guard = self.builder.lower().fold_parameters(guard).truth();
        let guard = Expr::all([element.is_in(source), guard]);
        let rate = self.wrapped(Some(edge.need("rate")?), element.namespace)?;
        let shared_size = self.builder.context.budget.spent() - before;

        let (mut moves, mut probabilities) = (Vec::new(), Vec::new());
        for json in edge.need("destinations")?.list()? {
            let before = self.builder.context.budget.spent();
            self.spend(shared_size as usize, json)?;
            let destination = self.open(json, &["location", "probability", "assignments"])?;
            let probability = self.wrapped(destination.get("probability"), element.namespace)?;
            moves.push(Move {
                guard: guard.clone(),
                rate: share(&rate, &probability),
                effects: self.assignments(&destination, element, source)?,
                size: self.builder.context.budget.spent() - before,
            });
            probabilities.push(probability);
        }
        self.check_distribution(&Expr::sum(probabilities), &rate, json)?;
        Ok((edge.get("action").map(Json::name).transpose()?, moves))
    }

    /// Refuses constant probabilities whose sum is further from 1 than rounded decimals explain.
    fn check_distribution(&self, total: &Expr, rate: &Expr, edge: Json) -> Result<()> {
        const ROUNDING: f64 = 1e-5;
        let model = &self.builder.model;
        match model.bind(total).constant() {
            Some(total) if (total - 1.0).abs() > ROUNDING && model.bind(rate) != Expr::ZERO => {
                let message = format!("the probabilities of this edge add up to {total}, not 1");
                Err(edge.fault(message))
            }
            _ => Ok(()),
        }
    }

    /// Those of a destination, and its change of location.
    fn assignments(
        &mut self,
        destination: &Object<'a>,
        element: &AutomatonInstance,
        source: usize,
    ) -> Result<Vec<IndexedAssignment<'a>>> {
        let mut assignments = Vec::new();
        let next = element.position(destination.need("location")?)?;
        if let Some(location) = element.location.filter(|_| next != source) {
            assignments.push(IndexedAssignment {
                index: i64::MAX,
                target: Assignable::State(location),
                value: Expr::number(next as f64),
                json: destination.json,
            });
        }
        let scope = NameScope::new(element.namespace, EvaluationTime::Step);
        for json in destination.list("assignments")? {
            let assignment = self.open(json, &["ref", "value", "index"])?;
            let index = assignment.get("index").map_or(Ok(0.0), Json::number)?;
            let index = whole(index, "an index", -Variable::UNLIMITED);
            assignments.push(IndexedAssignment {
                index: index.map_err(|error| json.locate(error))?,
                target: self.target(&assignment, element)?,
                value: self.rate(assignment.need("value")?, scope)?,
                json,
            });
        }
        Ok(assignments)
    }

    fn vectors(
        &mut self,
        system: &Object<'a>,
        labelled: &[MovesByAction],
    ) -> Result<Vec<SyncVector<'a>>> {
        if let ([only], None) = (labelled, system.get("syncs")) {
            // As in Storm, a lone automaton needs no vectors.
            let alone = |action: &String| SyncVector {
                result: action.clone(),
                parties: vec![(0, action.clone())],
                json: system.json,
            };
            return Ok(only.keys().map(alone).collect());
        }
        let mut vectors = Vec::new();
        for (json, number) in system.list("syncs")?.into_iter().zip(1..) {
            let vector = self.open(json, &["synchronise", "result"])?;
            let entries = vector.need("synchronise")?.list()?;
            if entries.len() != labelled.len() {
                let message = "a synchronisation needs an action or `null` for each element";
                return Err(json.fault(message));
            }
            let taking_part = (0..).zip(entries).filter(|(_, entry)| !entry.is_null());
            let parties = taking_part.map(|(element, entry)| Ok((element, entry.name()?)));
            let result = vector.get("result").map(Json::name).transpose()?;
            vectors.push(SyncVector {
                result: result.unwrap_or_else(|| format!("system.{number}")),
                parties: parties.collect::<Result<_>>()?,
                json,
            });
        }
        Ok(vectors)
    }

    fn note_blocked_actions(
        &mut self,
        vectors: &[SyncVector],
        labelled: &[MovesByAction],
        all: &[AutomatonInstance],
    ) {
        let parties = vectors.iter().flat_map(|vector| &vector.parties);
        let used: HashSet<_> = parties.map(|(at, action)| (*at, action)).collect();
        let mut blocked = (labelled.iter().enumerate())
            .flat_map(|(at, own)| own.keys().map(move |action| (at, action)))
            .filter(|party| !used.contains(party));
        if let Some((at, action)) = blocked.next() {
            let others = match blocked.count() {
                0 => String::new(),
                count => format!("; nor do those of {count} more actions"),
            };
            self.builder.note(format!(
                "the edges of `{}` with the action `{action}` never fire, as no synchronisation has them{others}",
                all[at].name
            ));
        }
    }

    /// The events of one name must follow each other, so vectors are taken by their result.
    fn add_synchronised(
        &mut self,
        vectors: &[SyncVector<'a>],
        labelled: &[MovesByAction<'a>],
    ) -> Result<()> {
        let mut by_result: HashMap<&str, EdgeMoves> = HashMap::new();
        for vector in vectors {
            let parties = (vector.parties.iter())
                .map(|(at, action)| labelled[*at].get(action).map_or(&[][..], Vec::as_slice));
            let joint = synchronise(parties, &mut self.builder.context.budget);
            let joint = joint.map_err(|error| vector.json.locate(error))?;
            by_result.entry(&vector.result).or_default().extend(joint);
        }
        for vector in vectors {
            if let Some(moves) = by_result.remove(vector.result.as_str()) {
                self.add(&vector.result, moves, vector.json)?;
            }
        }
        Ok(())
    }

    /// Adds the events of `moves`, and records what each assigns to transient variables.
    fn add(&mut self, name: &str, moves: EdgeMoves<'a>, json: Json) -> Result<()> {
        let mut events = Vec::new();
        for (step, id) in moves.into_iter().zip(self.builder.model.events.len()..) {
            let mut updates = Vec::new();
            for (target, value) in self.final_values(step.effects)? {
                match target {
                    Assignable::State(variable) => {
                        let value = self.builder.lower().fold_parameters(value);
                        updates.push(Update { variable, value });
                    }
                    Assignable::Transient(at) => {
                        let event = EventId(id as u32);
                        self.transients[at].in_step.insert(event, value);
                    }
                }
            }
            events.push(Move {
                guard: step.guard,
                rate: step.rate,
                effects: updates,
                size: step.size,
            });
        }
        add_events(self.builder, name, events, &json.span())
    }

    /// The value of each assigned variable after a firing, as a function of the marking before it.
    fn final_values(
        &mut self,
        mut assignments: Vec<IndexedAssignment>,
    ) -> Result<BTreeMap<Assignable, Expr>> {
        assignments.sort_by_key(|assignment| assignment.index);
        let mut values = BTreeMap::new();
        for simultaneous in assignments.chunk_by(|one, other| one.index == other.index) {
            let mut assigned = BTreeMap::new();
            for assignment in simultaneous {
                let value = self.after(&values, &assignment.value);
                let value = value.map_err(|error| assignment.json.locate(error))?;
                if assigned.insert(assignment.target, value).is_some() {
                    let message = "this variable is assigned twice in one step";
                    return Err(assignment.json.fault(message));
                }
            }
            values.extend(assigned);
        }
        Ok(values)
    }

    /// The value of `expr` once the variables have been given these `values`.
    fn after(&mut self, values: &BTreeMap<Assignable, Expr>, expr: &Expr) -> Result<Expr> {
        let result = expr.try_substitute(|leaf| {
            let Expr::Var(id) = leaf else { return Ok(None) };
            let value = match transient::position(*id) {
                None => values.get(&Assignable::State(*id)),
                Some(at) => {
                    (values.get(&Assignable::Transient(at))).or(Some(&self.transients[at].initial))
                }
            };
            value.cloned().map(|value| self.copy(&value)).transpose()
        })?;
        self.copy(&result)
    }
}

/// `rate * probability`. Converters write a branch of rate r as the share r / R of an edge of rate
/// R. Cancelling R keeps the rate as cheap as it was, and keeps it from reading the other branches'
/// variables.
fn share(rate: &Expr, probability: &Expr) -> Expr {
    match probability.operands_of(Op::Div) {
        [part, whole] if whole == rate => part.clone(),
        _ => rate.clone() * probability.clone(),
    }
}

/// The elements that assign to each variable.
#[derive(Default)]
struct Writers(BTreeMap<VarId, BTreeSet<usize>>);

impl Writers {
    fn record(&mut self, element: usize, moves: &EdgeMoves) {
        for assignment in moves.iter().flat_map(|step| &step.effects) {
            if let Assignable::State(variable) = assignment.target {
                self.0.entry(variable).or_default().insert(element);
            }
        }
    }

    /// Adds to each element's component the variables that it alone assigns to. Converters make the
    /// variables of PRISM's modules global, and this finds the modules again.
    fn extend(self, components: &mut Vec<Vec<VarId>>) {
        let local: HashSet<_> = components.iter().flatten().copied().collect();
        for (variable, elements) in self.0 {
            if elements.len() == 1 && !local.contains(&variable) {
                (elements.into_iter()).for_each(|element| components[element].push(variable));
            }
        }
        components.retain(|component| !component.is_empty());
    }
}
