//! The declarations of a PRISM model, and those that property files share with it.

use std::ops::Range;

use hashbrown::HashMap;

use super::Name;
use super::system::{self, Composition};
use crate::error::Result;
use crate::formats::builder::Builder;
use crate::formats::names::Definition;
use crate::formats::syntax::{Kind, Parser, Term};
use crate::formats::types::DeclaredType;

pub const OTHER_TYPES: [&str; 14] = [
    "dtmc",
    "probabilistic",
    "mdp",
    "nondeterministic",
    "ma",
    "pta",
    "pomdp",
    "popta",
    "ctmdp",
    "smg",
    "csg",
    "lts",
    "idtmc",
    "imdp",
];

/// What remains of a file once its constants, formulas and labels are in the builder.
#[derive(Default)]
pub struct File {
    pub is_ctmc: bool,
    pub globals: Vec<Declaration>,
    pub modules: Vec<Module>,
    pub rewards: Vec<RewardStructure>,
    pub initial: Option<Term>,
    pub system: Option<Composition>,
}

pub struct Module {
    pub name: Name,
    pub body: Body,
}

pub enum Body {
    Written(Vec<Declaration>, Vec<GuardedCommand>),
    Renamed(Name, HashMap<String, String>),
}

pub struct Declaration {
    pub name: Term,
    pub domain: VariableType,
    pub initial: Option<Term>,
}

pub enum VariableType {
    Boolean,
    Integer,
    Range([Term; 2]),
}

pub struct GuardedCommand {
    pub action: Option<Term>,
    pub guard: Term,
    pub branches: Vec<Branch>,
}

pub struct Branch {
    pub rate: Term,
    /// Each variable with its new value.
    pub assignments: Vec<[Term; 2]>,
}

pub struct RewardStructure {
    pub name: Option<String>,
    pub span: Range<usize>,
    pub items: Vec<RewardItem>,
}

pub struct RewardItem {
    pub earner: Earner,
    pub guard: Term,
    pub value: Term,
}

pub enum Earner {
    State,
    Action(Option<Term>),
}

pub fn file(parser: &mut Parser, builder: &mut Builder) -> Result<File> {
    let mut file = File::default();
    while !parser.at_end() {
        if definition(parser, builder)? {
            continue;
        }
        match parser.word(0) {
            word @ ("ctmc" | "stochastic") => file.is_ctmc = parser.eat(word),
            "global" => file.globals.extend(parser.after("global", variable)?),
            "module" => file.modules.extend(parser.after("module", module)?),
            "rewards" => file.rewards.push(rewards(parser)?),
            "init" if file.initial.is_none() => {
                file.initial = parser.after("init", Parser::expression)?;
                parser.expect("endinit")?;
            }
            "system" if file.system.is_none() => {
                file.system = parser.after("system", system::parse)?;
                parser.expect("endsystem")?;
            }
            word @ ("init" | "system") => {
                return Err(parser.unsupported(&format!("a second `{word}` block is")));
            }
            word if OTHER_TYPES.contains(&word) => {
                return Err(parser
                    .unsupported(&format!("`{word}` models are"))
                    .with_help("only `ctmc` models are"));
            }
            word @ ("observables" | "observable" | "player") => {
                return Err(parser.unsupported(&format!("PRISM's `{word}` is")));
            }
            _ => return Err(parser.expected("a declaration, such as `const` or `module`")),
        }
    }
    Ok(file)
}

/// Reads a constant, a formula or a label into the builder, if one comes next.
pub fn definition(parser: &mut Parser, builder: &mut Builder) -> Result<bool> {
    let keyword = parser.word(0);
    if !matches!(keyword, "const" | "rate" | "prob" | "formula" | "label")
        || !matches!(parser.ahead(1).kind, Kind::Name | Kind::Quoted)
    {
        return Ok(false);
    }
    parser.advance();
    let declared = match keyword {
        "const" => constant_type(parser),
        _ => DeclaredType::Real,
    };
    let (name, span) = parser.identifier()?;
    match (keyword, parser.after("=", Parser::expression)?) {
        ("formula" | "label", None) => return Err(parser.expected("`=`")),
        ("formula", Some(term)) => {
            let formula = Definition::Formula(builder.source.clone(), term);
            builder.define(name, formula, &span)?;
        }
        ("label", Some(term)) => builder.label(name, term, &span)?,
        (_, value) => {
            declared.admit(builder, &name, &span)?;
            builder.constant(name, value, &span)?;
        }
    }
    parser.expect(";").map(|()| true)
}

fn constant_type(parser: &mut Parser) -> DeclaredType {
    let declared = match parser.word(0) {
        "double" | "rate" | "prob" => DeclaredType::Real,
        "bool" => DeclaredType::Boolean,
        "int" => DeclaredType::Integer,
        _ => return DeclaredType::Integer,
    };
    parser.advance();
    declared
}

fn variable(parser: &mut Parser) -> Result<Declaration> {
    let name = parser.name()?;
    parser.expect(":")?;
    let domain = if parser.eat("bool") {
        VariableType::Boolean
    } else if parser.eat("int") {
        VariableType::Integer
    } else if parser.at("clock") {
        return Err(parser.unsupported("clocks are"));
    } else {
        parser.expect("[")?;
        let range = parser.range()?;
        parser.expect("]")?;
        VariableType::Range(range)
    };
    let initial = parser.after("init", Parser::expression)?;
    parser.expect(";")?;
    Ok(Declaration {
        name,
        domain,
        initial,
    })
}

fn module(parser: &mut Parser) -> Result<Module> {
    let name = parser.identifier()?;
    let body = if let Some(original) = parser.after("=", Parser::identifier)? {
        Body::Renamed(original, renaming(parser)?)
    } else {
        let (mut variables, mut commands) = (Vec::new(), Vec::new());
        while parser.word(1) == ":" {
            variables.push(variable(parser)?);
        }
        while parser.at("[") || parser.at("<") {
            commands.push(command(parser)?);
        }
        Body::Written(variables, commands)
    };
    parser.expect("endmodule")?;
    Ok(Module { name, body })
}

/// `[old = new, ...]`
fn renaming(parser: &mut Parser) -> Result<HashMap<String, String>> {
    let mut renaming = HashMap::new();
    parser.expect("[")?;
    parser.list(|parser| {
        let (old, span) = parser.identifier()?;
        parser.expect("=")?;
        let (new, _) = parser.identifier()?;
        match renaming.insert(old.clone(), new) {
            None => Ok(()),
            Some(_) => Err(parser.fault(format!("`{old}` is renamed twice"), &span)),
        }
    })?;
    parser.expect("]").map(|()| renaming)
}

/// `[name]` or `[]`. Storm also has `<name>` and `<>`.
fn action(parser: &mut Parser) -> Result<Option<Term>> {
    let closing = if parser.advance().text == "<" {
        ">"
    } else {
        "]"
    };
    let name = (!parser.at(closing)).then(|| parser.name()).transpose()?;
    parser.expect(closing).map(|()| name)
}

fn command(parser: &mut Parser) -> Result<GuardedCommand> {
    let (action, guard) = (action(parser)?, parser.expression()?);
    parser.expect("->")?;
    let mut branches = vec![branch(parser)?];
    while parser.eat("+") {
        branches.push(branch(parser)?);
    }
    parser.expect(";")?;
    Ok(GuardedCommand {
        action,
        guard,
        branches,
    })
}

fn branch(parser: &mut Parser) -> Result<Branch> {
    let mut rate = parser.implied(1.0);
    if !matches!(
        (parser.word(0), parser.word(1), parser.word(2)),
        ("(", _, "'") | ("true", ";" | "+", _)
    ) {
        rate = parser.expression()?;
        parser.expect(":")?;
    }
    let mut assignments = Vec::new();
    let changes_nothing = parser.eat("true");
    while !changes_nothing && (assignments.is_empty() || parser.eat("&")) {
        parser.expect("(")?;
        let variable = parser.name()?;
        parser.expect("'")?;
        parser.expect("=")?;
        assignments.push([variable, parser.expression()?]);
        parser.expect(")")?;
    }
    Ok(Branch { rate, assignments })
}

fn rewards(parser: &mut Parser) -> Result<RewardStructure> {
    let (mut name, mut span) = (None, parser.advance().span);
    if parser.peek().kind == Kind::Quoted {
        let (written, at) = parser.identifier()?;
        (name, span) = (Some(written), at);
    }
    let mut items = Vec::new();
    while !parser.eat("endrewards") {
        let earner = if parser.at("[") {
            Earner::Action(action(parser)?)
        } else {
            Earner::State
        };
        let guard = parser.expression()?;
        parser.expect(":")?;
        items.push(RewardItem {
            earner,
            guard,
            value: parser.expression()?,
        });
        parser.expect(";")?;
    }
    Ok(RewardStructure { name, span, items })
}
