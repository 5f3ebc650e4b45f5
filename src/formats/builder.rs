//! A model under construction, with its names: what every reader fills.

use std::ops::Range;

use super::limits::{NODES, TermBudget};
use super::lower::{Context, Lowering, whole};
use super::names::{Definition, Names};
use super::suggestions::unknown;
use super::syntax::Term;
use super::{Loaded, SourceFile};
use crate::error::{Error, ErrorKind, Result};
use crate::model::{
    DelayFamily, DelayLaw, Event, Expr, Measure, Model, ParamId, Parameter, Property, Timing,
    VarId, Variable,
};
use crate::watch::Watch;

pub struct Builder<'a> {
    /// The file that is being read.
    pub source: &'a SourceFile,
    pub model: Model,
    pub names: Names,
    pub context: Context,
    pub notes: Vec<String>,
    /// The values from `-p`.
    settings: &'a [(String, f64)],
}

impl<'a> Builder<'a> {
    pub fn new(source: &'a SourceFile, settings: &'a [(String, f64)], watch: &Watch) -> Self {
        Self {
            source,
            model: Model {
                name: source.stem().to_owned(),
                ..Model::default()
            },
            names: Names::default(),
            context: Context {
                budget: TermBudget::new(watch),
                ..Context::default()
            },
            notes: Vec::new(),
            settings,
        }
    }

    pub fn lower(&mut self) -> Lowering<'_> {
        Lowering::new(self.source, &self.model, &self.names, &mut self.context)
    }

    pub fn setting(&self, name: &str) -> Option<f64> {
        self.settings
            .iter()
            .rfind(|(set, _)| set == name)
            .map(|(_, value)| *value)
    }

    /// Tells the user, once, something about how the file was read.
    pub fn note(&mut self, note: impl Into<String>) {
        const MOST_NOTES: usize = 20;
        let note = note.into();
        match self.notes.len() {
            _ if self.notes.contains(&note) => {}
            ..MOST_NOTES => self.notes.push(note),
            MOST_NOTES => self
                .notes
                .push("further notes on this file are left out".to_owned()),
            _ => {}
        }
    }

    /// Charges for what the text at `span` expands to.
    pub fn spend(&mut self, terms: u64, span: &Range<usize>) -> Result<()> {
        let spent = self.context.budget.spend(terms);
        spent.map_err(|error| self.source.locate(error, span))
    }

    /// For the formats that hold one model a file.
    pub fn refuse_choice_of_net(&self) -> Result<()> {
        self.source.net().map_or(Ok(()), |net| {
            let origin = self.source.origin();
            Err(Error::input(format!(
                "the net `{net}` cannot be chosen, as `{origin}` holds just one model"
            )))
        })
    }

    /// Fails if `name` is taken, or the model is full.
    fn admit(&self, name: &str, is_taken: bool, span: &Range<usize>) -> Result<()> {
        if is_taken {
            return Err(self
                .source
                .fault(format!("`{name}` is declared twice"), span));
        }
        if self.model.variables.len() + self.model.events.len() + self.names.values.len() >= NODES {
            let message = format!(
                "the model has more than the limit of {NODES} places, transitions and parameters"
            );
            return Err(self.source.locate(Error::limit(message), span));
        }
        Ok(())
    }

    pub fn define(
        &mut self,
        name: String,
        definition: Definition,
        span: &Range<usize>,
    ) -> Result<()> {
        self.admit(&name, self.names.values.contains_key(&name), span)?;
        self.names.values.insert(name, definition);
        Ok(())
    }

    /// Declares a parameter. Unless `-p` sets it, one that is defined from others stands for its
    /// definition.
    pub fn parameter(
        &mut self,
        name: String,
        default: Option<Expr>,
        span: &Range<usize>,
    ) -> Result<()> {
        let definition = match self.setting(&name).map(Expr::number).or(default) {
            Some(Expr::Const(number)) if number.0.is_finite() => {
                let id = ParamId(self.model.parameters.len() as u32);
                self.model.parameters.push(Parameter {
                    name: name.clone(),
                    value: number.0,
                    structural: false,
                });
                Definition::Known(Expr::Param(id))
            }
            Some(Expr::Const(_)) => {
                return Err(self
                    .source
                    .fault(format!("`{name}` is not a finite number"), span));
            }
            Some(derived) if derived.variables().is_empty() => Definition::Known(derived),
            Some(_) => {
                return Err(self
                    .source
                    .fault(format!("`{name}` cannot depend on the marking"), span));
            }
            None => Definition::Broken(
                Error::input(format!("`{name}` has no value"))
                    .with_help(format!("give it one with `-p {name}=VALUE`")),
            ),
        };
        self.define(name, definition, span)
    }

    /// Declares a parameter whose value may read names that are declared later.
    pub fn constant(
        &mut self,
        name: String,
        value: Option<Term>,
        span: &Range<usize>,
    ) -> Result<()> {
        match value.filter(|_| self.setting(&name).is_none()) {
            Some(term) if term.reads_names() => {
                self.define(name, Definition::Constant(self.source.clone(), term), span)
            }
            value => {
                let default = value.map(|term| self.lower().rate(&term)).transpose()?;
                self.parameter(name, default, span)
            }
        }
    }

    pub fn label(&mut self, name: String, term: Term, span: &Range<usize>) -> Result<()> {
        self.admit(&name, self.names.labels.contains_key(&name), span)?;
        self.names
            .labels
            .insert(name, Definition::Formula(self.source.clone(), term));
        Ok(())
    }

    pub fn variable(&mut self, variable: Variable, span: &Range<usize>) -> Result<VarId> {
        let Variable {
            name,
            initial,
            range: (least, most),
        } = &variable;
        self.admit(name, self.names.places.full.contains_key(name), span)?;
        if !(least..=most).contains(&initial) {
            return Err(self.source.fault(
                format!("`{name}` starts at {initial}, outside {least}..{most}"),
                span,
            ));
        }
        let id = VarId(self.model.variables.len() as u32);
        self.names.places.full.insert(name.clone(), id);
        self.model.variables.push(variable);
        Ok(id)
    }

    /// Adds an event. The events of one name must follow each other.
    pub fn event(&mut self, mut event: Event, span: &Range<usize>) -> Result<()> {
        self.admit(&event.name, false, span)?;
        let id = self.model.events.len() as u32;
        self.names
            .transitions
            .full
            .entry_ref(&event.name)
            .or_insert(id..id)
            .end = id + 1;
        if let Timing::Exponential { rate } | Timing::Immediate { weight: rate, .. } =
            &mut event.timing
        {
            *rate = rate.regrouped_rate();
        }
        if let Timing::General(laws) = &mut event.timing {
            self.check_law(&mut laws[0])
                .map_err(|error| self.source.locate(error, span))?;
        }
        self.model.events.push(event);
        Ok(())
    }

    fn check_law(&mut self, law: &mut DelayLaw) -> Result<()> {
        if law.family == DelayFamily::Erlang {
            let stages = self.lower().fold_parameters(law.parameters[0].clone());
            whole(
                stages.constant().unwrap_or(f64::NAN),
                "the number of stages",
                1,
            )?;
            law.parameters[0] = stages;
        }
        // What reads the marking is checked when it is drawn.
        let fault = law
            .law(|it| self.model.bind(it).constant().unwrap_or(1.0))
            .fault();
        fault.map_or(Ok(()), |fault| Err(Error::input(fault)))
    }

    /// Stores a measure. One that could not be read fails when it is asked for.
    pub fn measure(&mut self, name: String, expr: Result<Expr>, span: &Range<usize>) -> Result<()> {
        self.admit(&name, self.names.measures.contains_key(&name), span)?;
        match &expr {
            Ok(expr) => self.model.measures.push(Measure {
                name: name.clone(),
                expr: expr.regrouped_measure(),
            }),
            Err(error) if error.kind() != ErrorKind::Input => return Err(error.clone()),
            Err(_) => self.model.unread_measures.push(name.clone()),
        }
        self.names.measures.insert(
            name,
            expr.map_or_else(Definition::Broken, Definition::Known),
        );
        Ok(())
    }

    /// Stores a property. One that could not be read fails when it is asked for.
    pub fn property(
        &mut self,
        name: String,
        expr: Result<Expr>,
        span: &Range<usize>,
    ) -> Result<()> {
        self.admit(&name, self.has_stored(&name), span)?;
        let is_condition = expr.as_ref().is_ok_and(Expr::is_condition);
        let property = Property::new(
            name.clone(),
            expr.clone().map(|it| it.regrouped_measure()),
            is_condition,
        );
        self.names.properties.push(property);
        let definition = match expr {
            Ok(expr) => Definition::Known(expr),
            Err(error) if error.kind() == ErrorKind::Input => Definition::Broken(error),
            Err(error) => return Err(error),
        };
        self.names.labels.insert(name, definition);
        Ok(())
    }

    /// Whether a measure or a property has the name.
    pub fn has_stored(&self, name: &str) -> bool {
        self.names.measures.contains_key(name) || self.names.labels.contains_key(name)
    }

    pub fn finish(mut self, properties: Vec<Property>) -> Result<Loaded> {
        let is_set = |name: &str| {
            self.model
                .parameters
                .iter()
                .any(|parameter| parameter.name == name)
        };
        if let Some((name, _)) = self.settings.iter().find(|(name, _)| !is_set(name)) {
            return Err(self.unknown_parameter(name));
        }
        for id in &self.context.structural {
            self.model.parameters[id.index()].structural = true;
        }
        let numbered = (0..).map(ParamId).zip(&self.model.parameters);
        let set = numbered.filter(|(_, parameter)| self.setting(&parameter.name).is_some());
        let set_parameters = set.map(|(id, _)| id).collect();
        Ok(Loaded {
            model: self.model.into(),
            listed_properties: properties,
            notes: self.notes,
            set_parameters,
            names: self.names,
        })
    }

    fn unknown_parameter(&self, name: &str) -> Error {
        const MOST_LISTED: usize = 12;
        let known: Vec<_> = self
            .model
            .parameters
            .iter()
            .map(|parameter| parameter.name.as_str())
            .collect();
        let error = unknown("parameter", name, known.iter().copied());
        match known.len() {
            0 => error.with_help("the model has no parameters"),
            1..=MOST_LISTED => error.with_help(format!("the model has `{}`", known.join("`, `"))),
            _ => error,
        }
    }
}
