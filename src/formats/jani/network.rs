//! The network of automata: their variables and locations, and the markings in which they start.

use std::collections::BTreeMap;

use hashbrown::HashMap;

use super::expression::{EvaluationTime, NameScope};
use super::json::{Json, Object};
use super::{Assignable, GLOBAL, Namespace, Reader, declared_twice};
use crate::error::Result;
use crate::formats::initial::{ValueRanges, set_initial_markings};
use crate::formats::names::Definition;
use crate::formats::suggestions::unknown;
use crate::model::{Expr, Op, VarId, Variable};

const AUTOMATON_KEYS: [&str; 7] = [
    "name",
    "variables",
    "functions",
    "restrict-initial",
    "locations",
    "initial-locations",
    "edges",
];

/// One element of the system: an automaton, with variables of its own.
pub struct AutomatonInstance<'a> {
    /// The automaton's, with a number if the system has it more than once.
    pub name: String,
    pub automaton: Object<'a>,
    pub namespace: usize,
    locations: Vec<Object<'a>>,
    positions: HashMap<String, usize>,
    /// Holds the position of the present location, unless there is only one.
    pub location: Option<VarId>,
}

impl AutomatonInstance<'_> {
    /// The position of the location that `name` names.
    pub fn position(&self, name: Json) -> Result<usize> {
        let written = name.name()?;
        self.positions.get(&written).copied().ok_or_else(|| {
            let known = self.positions.keys().map(String::as_str);
            name.locate(unknown("location", &written, known))
        })
    }

    pub fn is_in(&self, position: usize) -> Expr {
        self.location.map_or(Expr::ONE, |location| {
            Expr::apply(Op::Eq, [Expr::Var(location), Expr::number(position as f64)])
        })
    }
}

impl<'a> Reader<'_, 'a> {
    pub(super) fn read_network(&mut self, model: &Object<'a>) -> Result<()> {
        let system = self.open(model.need("system")?, &["elements", "syncs"])?;
        let mut elements = self.elements(model, &system)?;
        let starts = self.declare_variables(model, &mut elements)?;
        for element in &elements {
            self.read_locations(element)?;
        }
        self.read_initial_markings(model, &elements, starts)?;
        self.read_edges(&system, &elements)
    }

    fn elements(
        &mut self,
        model: &Object<'a>,
        system: &Object<'a>,
    ) -> Result<Vec<AutomatonInstance<'a>>> {
        let mut automata = HashMap::new();
        for json in model.need("automata")?.list()? {
            let name = self.scan(json)?.name("name")?;
            if automata.insert(name.clone(), json).is_some() {
                return Err(json.locate(declared_twice(&name)));
            }
        }

        let mut used = Vec::new();
        let mut uses: HashMap<String, usize> = HashMap::new();
        for json in system.need("elements")?.list()? {
            let element = self.open(json, &["automaton", "input-enable"])?;
            if !element.list("input-enable")?.is_empty() {
                return Err(json.unsupported("`input-enable`, whose edges have no rate, is"));
            }
            let name = element.name("automaton")?;
            let Some(&automaton) = automata.get(&name) else {
                let known = automata.keys().map(String::as_str);
                return Err(json.locate(unknown("automaton", &name, known)));
            };
            let count = uses.entry_ref(&name).or_default();
            *count += 1;
            used.push((name, *count, automaton));
        }

        let element = |(name, number, automaton): (String, usize, _)| match uses[&name] {
            1 => self.element(name, automaton),
            _ => self.element(format!("{name}.{number}"), automaton),
        };
        used.into_iter().map(element).collect()
    }

    fn element(&mut self, name: String, automaton: Json<'a>) -> Result<AutomatonInstance<'a>> {
        let automaton = self.open(automaton, &AUTOMATON_KEYS)?;
        let namespace = self.namespaces.len();
        self.namespaces.push(Namespace::default());
        self.declare_functions(&automaton, namespace)?;

        let (mut locations, mut positions) = (Vec::new(), HashMap::new());
        for json in automaton.need("locations")?.list()? {
            let location = self.open(json, &["name", "transient-values", "time-progress"])?;
            let name = location.name("name")?;
            if positions.insert(name.clone(), locations.len()).is_some() {
                return Err(json.locate(declared_twice(&name)));
            }
            locations.push(location);
        }
        Ok(AutomatonInstance {
            name,
            automaton,
            namespace,
            locations,
            positions,
            location: None,
        })
    }

    /// Returns the values that each variable may start with.
    fn declare_variables(
        &mut self,
        model: &Object<'a>,
        elements: &mut [AutomatonInstance<'a>],
    ) -> Result<ValueRanges> {
        let mut starts = ValueRanges::new();
        for json in model.list("variables")? {
            starts.extend(self.declare_variable(json, GLOBAL, str::to_owned)?);
        }

        // A local variable keeps its bare name only if nothing else has it.
        let globals = self.namespaces[GLOBAL].variables.keys();
        let taken = globals.chain(self.builder.names.values.keys());
        let mut uses: HashMap<_, usize> = taken.map(|name| (name.clone(), 1)).collect();
        for element in &*elements {
            for json in element.automaton.list("variables")? {
                *uses.entry(self.scan(json)?.name("name")?).or_default() += 1;
            }
        }
        for element in elements {
            let first = starts.len() as u32;
            starts.extend(self.declare_location(element)?);
            let full_name = |name: &str| match uses[name] {
                1 => name.to_owned(),
                _ => format!("{}.{name}", element.name),
            };
            for json in element.automaton.list("variables")? {
                starts.extend(self.declare_variable(json, element.namespace, full_name)?);
            }
            let own = (first..starts.len() as u32).map(VarId);
            self.builder.model.components.push(own.collect());
        }
        Ok(starts)
    }

    fn declare_location(&mut self, element: &mut AutomatonInstance) -> Result<Option<(i64, i64)>> {
        if element.locations.len() < 2 {
            return Ok(None);
        }
        let range = (0, element.locations.len() as i64 - 1);
        let variable = Variable {
            name: format!("{}.location", element.name),
            initial: 0,
            range,
        };
        let span = element.automaton.json.span();
        element.location = Some(self.builder.variable(variable, &span)?);
        Ok(Some(range))
    }

    /// Gives each location a label, and the transient variables their values there.
    fn read_locations(&mut self, element: &AutomatonInstance<'a>) -> Result<()> {
        let mut values: BTreeMap<usize, Vec<(Expr, Expr)>> = BTreeMap::new();
        for (position, location) in element.locations.iter().enumerate() {
            let here = element.is_in(position);
            let label = format!("{}.{}", element.name, location.name("name")?);
            self.builder.names.booleans.insert(label.clone());
            let labels = &mut self.builder.names.labels;
            labels.insert(label, Definition::Known(here.clone()));

            if self.wrapped(location.get("time-progress"), element.namespace)? != Expr::ONE {
                return Err(location.json.unsupported("`time-progress` is"));
            }
            for json in location.list("transient-values")? {
                let (transient, value) = self.transient_value(json, element)?;
                let cases = values.entry(transient).or_default();
                if cases.last().is_some_and(|(last, _)| *last == here) {
                    return Err(json.fault("this location gives the variable a value twice"));
                }
                cases.push((here.clone(), value));
            }
        }
        for (transient, cases) in values {
            let set = self.transients[transient].set_by_locations(cases);
            set.map_err(|error| element.automaton.json.locate(error))?;
        }
        Ok(())
    }

    fn transient_value(
        &mut self,
        json: Json<'a>,
        element: &AutomatonInstance,
    ) -> Result<(usize, Expr)> {
        let given = self.open(json, &["ref", "value"])?;
        let Assignable::Transient(transient) = self.target(&given, element)? else {
            return Err(json.fault("a location can give values to transient variables only"));
        };
        let scope = NameScope::new(element.namespace, EvaluationTime::Location);
        Ok((transient, self.rate(given.need("value")?, scope)?))
    }

    /// The variable that the `ref` of `assignment` names.
    pub(super) fn target(
        &self,
        assignment: &Object,
        element: &AutomatonInstance,
    ) -> Result<Assignable> {
        let name = assignment.name("ref")?;
        let Some((target, _)) = self.variable(&name, element.namespace) else {
            let visible = [GLOBAL, element.namespace].map(|at| &self.namespaces[at].variables);
            let known = visible
                .iter()
                .flat_map(|own| own.keys().map(String::as_str));
            let written = assignment.need("ref")?;
            return Err(written.locate(unknown("variable", &name, known)));
        };
        Ok(target)
    }

    fn read_initial_markings(
        &mut self,
        model: &Object<'a>,
        elements: &[AutomatonInstance<'a>],
        mut starts: ValueRanges,
    ) -> Result<()> {
        let restriction = model.get("restrict-initial");
        let mut conditions = vec![self.wrapped(restriction, GLOBAL)?];
        for element in elements {
            let restriction = element.automaton.get("restrict-initial");
            conditions.push(self.wrapped(restriction, element.namespace)?);
            let names = element.automaton.need("initial-locations")?.list()?;
            let positions = names.into_iter().map(|name| element.position(name));
            match (
                element.location,
                &positions.collect::<Result<Vec<_>>>()?[..],
            ) {
                (Some(id), &[only]) => starts[id.index()] = (only as i64, only as i64),
                (_, several) => {
                    conditions.push(Expr::any(several.iter().map(|&at| element.is_in(at))));
                }
            }
        }
        let condition = self.builder.lower().fold_parameters(Expr::all(conditions));
        let span = restriction.unwrap_or(model.json).span();
        set_initial_markings(self.builder, &condition, starts, &span)
    }
}
