//! Properties: those that are asked in text, those of a property file in PRISM's form, and those
//! that a model holds.

use super::builder::Builder;
use super::lower::{Context, Lowering};
use super::names::{Definition, Names};
use super::syntax::{Dialect, Head, Kind, Parser, Term};
use super::{Loaded, SourceFile, prism};
use crate::error::{ErrorKind, Result};
use crate::model::Property;

impl Loaded {
    /// Those that are `asked`, in text or by name, and then those of the property file. Failing
    /// both, those that the model holds.
    pub fn properties(&self, asked: &[String]) -> Vec<Property> {
        let mut all: Vec<_> = asked.iter().map(|text| self.property(text)).collect();
        all.extend(self.listed_properties.iter().cloned());
        if all.is_empty() {
            all.clone_from(&self.names.properties);
        }
        (all.into_iter())
            .flat_map(|property| property.single_valued(&self.model))
            .collect()
    }

    /// Those of the property file, and then those that the model holds.
    pub fn stored_properties(&self) -> impl Iterator<Item = &Property> {
        self.listed_properties.iter().chain(&self.names.properties)
    }

    fn property(&self, text: &str) -> Property {
        let name = text.trim();
        if let Some(stored) = self.stored_properties().find(|it| it.name == name) {
            return stored.clone();
        }
        let source = SourceFile::new("<property>", text.to_owned());
        let (title, term) = if self.names.measures.contains_key(name) {
            let mut measure = Term::leaf(Head::Quoted(name.to_owned()), 0..source.text().len());
            measure.wrap(Head::Reward);
            (None, Ok(measure))
        } else {
            titled(&source, dialect(&self.names))
        };
        let mut context = Context::default();
        let mut lowering = Lowering::new(&source, &self.model, &self.names, &mut context);
        lowering.property(title.unwrap_or_else(|| name.to_owned()), term)
    }
}

/// Beside a net, properties are in kronmark's own syntax, which has indices.
pub(super) fn dialect(names: &Names) -> Dialect {
    if names.is_prism {
        Dialect::Prism
    } else {
        Dialect::Query
    }
}

/// `[NAME:] PROPERTY`. A fault in the property does not lose the name.
pub(super) fn titled(source: &SourceFile, dialect: Dialect) -> (Option<String>, Result<Term>) {
    let opened = Parser::new(source, dialect).and_then(|mut parser| Ok((parser.title()?, parser)));
    match opened {
        Ok((title, mut parser)) => (title, parser.whole_expression()),
        Err(error) => (None, Err(error)),
    }
}

/// Reads a property file. A property that cannot be read fails alone.
pub fn read(builder: &mut Builder) -> Result<Vec<Property>> {
    let source = builder.source;
    let mut parser = Parser::new(source, dialect(&builder.names))?;
    let mut written = Vec::new();
    while !parser.at_end() {
        if !parser.eat(";") && !prism::definition(&mut parser, builder)? {
            written.push(entry(&mut parser, builder)?);
        }
    }
    // A property may read one that comes later, so none is lowered before all have their names.
    let mut properties = Vec::new();
    for (name, term) in written {
        let property = builder.lower().property(name, term);
        if property.formula.is_err() {
            builder
                .context
                .budget
                .spend_on_fault(source.origin(), source.text())?;
        }
        properties.push(property);
    }
    Ok(properties)
}

/// One property, under its title or else its text.
fn entry(parser: &mut Parser, builder: &mut Builder) -> Result<(String, Result<Term>)> {
    let title = parser.title()?;
    let (start, mark) = (parser.start(), parser.mark());
    let term = parser.expression();
    if let Err(error) = &term {
        let fault = parser.mark();
        parser.rewind(mark);
        if error.kind() != ErrorKind::Input || !skip_property(parser, fault) {
            return Err(error.clone());
        }
        builder
            .context
            .budget
            .spend_on_fault(builder.source.origin(), builder.source.text())?;
    }
    let span = parser.since(start);
    let Some(name) = title else {
        let words: Vec<_> = builder.source.text()[span].split_whitespace().collect();
        return Ok((words.join(" "), term));
    };
    match term {
        Ok(term) => builder.label(name.clone(), term, &span)?,
        Err(error) => {
            let broken = Definition::Broken(error);
            builder.names.labels.insert(name.clone(), broken);
        }
    }
    Ok((name.clone(), Ok(Term::leaf(Head::Quoted(name), span))))
}

/// Moves past a property with a fault at the mark `fault`. Without a semicolon it ends where,
/// outside all brackets, one operand follows another. Returns whether its end was found.
fn skip_property(parser: &mut Parser, fault: usize) -> bool {
    let mut open = 0usize;
    while !parser.at_end() && !parser.at(";") {
        let ends_operand = parser.ends_operand(0);
        match parser.advance() {
            token if token.kind != Kind::Symbol => {}
            token if matches!(token.text, "(" | "[" | "{") => open += 1,
            token if matches!(token.text, ")" | "]" | "}") => open = open.saturating_sub(1),
            _ => {}
        }
        if open == 0 && parser.mark() >= fault && ends_operand && parser.starts_operand(0) {
            return true;
        }
    }
    open == 0 || parser.at(";")
}
