//! `system ... endsystem`: which commands of which modules fire together, and under which action.

use std::collections::{BTreeMap, BTreeSet};

use hashbrown::HashMap;

use super::Name;
use crate::error::Result;
use crate::formats::builder::Builder;
use crate::formats::suggestions::unknown;
use crate::formats::syntax::{Kind, Parser};

pub enum Composition {
    Module(Name),
    /// Joined from the left.
    Parallel(Box<Composition>, Vec<(Synchronised, Composition)>),
    /// Each step gives some actions another name, or hides them.
    Relabelled(Box<Composition>, Vec<Vec<(String, Option<String>)>>),
}

/// The actions on which the two sides of a parallel operator wait for each other.
pub enum Synchronised {
    /// `||`
    Shared,
    /// `|[a, b]|`, and `|||` with none.
    Listed(Vec<String>),
}

impl Composition {
    /// What a model without a `system` block means.
    pub fn of_all(mut modules: impl Iterator<Item = Name>) -> Option<Self> {
        let first = Box::new(Self::Module(modules.next()?));
        let others = modules.map(|name| (Synchronised::Shared, Self::Module(name)));
        Some(Self::Parallel(first, others.collect()))
    }
}

/// From the loosest operator to the tightest: `|||`, `||`, `|[...]|`, and hiding or renaming.
pub fn parse(parser: &mut Parser) -> Result<Composition> {
    parser.nested(|parser| parallel(parser, 3))
}

/// A run of the operator that begins with this many `bars`.
fn parallel(parser: &mut Parser, bars: usize) -> Result<Composition> {
    if bars == 0 {
        return relabelled(parser);
    }
    let first = parallel(parser, bars - 1)?;
    let mut others = Vec::new();
    while bars_ahead(parser) == bars {
        while parser.eat("|") {}
        let synchronised = match bars {
            3 => Synchronised::Listed(Vec::new()),
            2 => Synchronised::Shared,
            _ => {
                parser.expect("[")?;
                let actions = parser.list(action)?;
                parser.expect("]")?;
                parser.expect("|")?;
                Synchronised::Listed(actions)
            }
        };
        others.push((synchronised, parallel(parser, bars - 1)?));
    }
    Ok(Composition::Parallel(Box::new(first), others))
}

/// To the lexer `||` is another spelling of `|`.
fn bars_ahead(parser: &Parser) -> usize {
    (0..)
        .take_while(|&count| parser.word(count) == "|")
        .map(|count| parser.ahead(count).span.len())
        .sum()
}

fn action(parser: &mut Parser) -> Result<String> {
    parser.identifier().map(|(name, _)| name)
}

fn relabelled(parser: &mut Parser) -> Result<Composition> {
    let inner = if parser.eat("(") {
        let inner = parse(parser)?;
        parser.expect(")")?;
        inner
    } else if parser.peek().kind == Kind::Quoted {
        return Err(parser.unsupported("named systems are"));
    } else {
        Composition::Module(parser.identifier()?)
    };
    let mut steps = Vec::new();
    while parser.at("/") || parser.at("{") {
        let hides = parser.eat("/");
        parser.expect("{")?;
        steps.push(parser.list(|parser| {
            let old = action(parser)?;
            if hides {
                return Ok((old, None));
            }
            parser.expect("<")?;
            parser.expect("-")?;
            Ok((old, Some(action(parser)?)))
        })?);
        parser.expect("}")?;
    }
    Ok(Composition::Relabelled(Box::new(inner), steps))
}

/// Actions, numbered in the order in which they first appear.
#[derive(Default)]
pub struct Actions {
    pub names: Vec<String>,
    numbers: HashMap<String, usize>,
}

impl Actions {
    pub fn number(&mut self, name: &str) -> usize {
        *self.numbers.entry_ref(name).or_insert_with(|| {
            self.names.push(name.to_owned());
            self.names.len() - 1
        })
    }
}

/// The modules that take part in one firing, each with the action of its own commands.
pub type Parties = Vec<(usize, usize)>;

/// The ways in which a system can fire, beside its modules' commands without an action.
#[derive(Default)]
pub struct Behaviour {
    /// By action. One that is blocked stays, with no way to fire.
    pub visible: BTreeMap<usize, Vec<Parties>>,
    pub hidden: Vec<Parties>,
}

pub struct Composer<'a, 'b> {
    pub builder: &'a mut Builder<'b>,
    pub actions: &'a mut Actions,
    /// The modules that have not been named yet: the position and the actions of each.
    pub unused: HashMap<&'a str, (usize, Vec<usize>)>,
}

impl Composer<'_, '_> {
    pub fn behaviour(&mut self, system: &Composition) -> Result<Behaviour> {
        match system {
            Composition::Module(name) => self.module(name),
            Composition::Parallel(first, others) => {
                let mut joint = self.behaviour(first)?;
                for (synchronised, other) in others {
                    let other = self.behaviour(other)?;
                    self.join(&mut joint, other, synchronised)?;
                }
                Ok(joint)
            }
            Composition::Relabelled(inner, steps) => {
                let mut behaviour = self.behaviour(inner)?;
                for step in steps {
                    self.relabel(&mut behaviour, step)?;
                }
                Ok(behaviour)
            }
        }
    }

    fn module(&mut self, (name, span): &Name) -> Result<Behaviour> {
        let Some((module, actions)) = self.unused.remove(name.as_str()) else {
            let error = unknown("or repeated module", name, self.unused.keys().copied());
            return Err(self.builder.source.locate(error, span));
        };
        let alone = |action| (action, vec![vec![(module, action)]]);
        Ok(Behaviour {
            visible: actions.into_iter().map(alone).collect(),
            hidden: Vec::new(),
        })
    }

    fn join(
        &mut self,
        left: &mut Behaviour,
        mut right: Behaviour,
        on: &Synchronised,
    ) -> Result<()> {
        let awaited: BTreeSet<usize> = match on {
            Synchronised::Shared => (right.visible.keys().copied())
                .filter(|action| left.visible.contains_key(action))
                .collect(),
            Synchronised::Listed(names) => {
                names.iter().map(|name| self.actions.number(name)).collect()
            }
        };
        for action in awaited {
            let others = right.visible.remove(&action);
            if others.is_none() && !left.visible.contains_key(&action) {
                continue;
            }
            let ways = left.visible.entry(action).or_default();
            for one in std::mem::take(ways) {
                for other in others.iter().flatten() {
                    let parties = [&one[..], other].concat();
                    self.builder.context.budget.spend(parties.len() as u64)?;
                    ways.push(parties);
                }
            }
        }
        for (action, ways) in right.visible {
            left.visible.entry(action).or_default().extend(ways);
        }
        left.hidden.extend(right.hidden);
        Ok(())
    }

    /// The changes of one step happen at once, so two actions can swap their names.
    fn relabel(&mut self, system: &mut Behaviour, step: &[(String, Option<String>)]) -> Result<()> {
        let mut taken = Vec::new();
        for (old, new) in step {
            let ways = system.visible.remove(&self.actions.number(old));
            taken.extend(ways.map(|ways| (new, ways)));
        }
        for (new, ways) in taken {
            self.builder.context.budget.spend(ways.len() as u64)?;
            let target = match new {
                Some(name) => system.visible.entry(self.actions.number(name)).or_default(),
                None => &mut system.hidden,
            };
            target.extend(ways);
        }
        Ok(())
    }
}
