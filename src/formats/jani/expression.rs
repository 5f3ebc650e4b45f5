//! JANI's expressions. Functions are written out where they are called.

use std::f64::consts;

use hashbrown::HashMap;

use super::json::{Json, Object, Scalar};
use super::{Assignable, FunctionDefinition, GLOBAL, Reader, transient};
use crate::error::{Error, Result};
use crate::formats::limits::{NESTING, too_deep};
use crate::formats::names::Definition;
use crate::formats::suggestions::unknown;
use crate::model::{Expr, Op};

/// Where an expression stands, and so what its names mean.
#[derive(Clone, Copy)]
pub struct NameScope<'s> {
    namespace: usize,
    /// Those of the function whose body this is.
    arguments: Option<&'s HashMap<&'s str, Expr>>,
    pub stage: EvaluationTime,
}

/// When an expression is evaluated, which decides what a variable gives.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum EvaluationTime {
    /// Before there are markings: no variable may be read.
    Constant,
    /// While the values of the transient variables are being found: they may not be read.
    Location,
    /// In a guard, a rate or the like. Tools differ on whether a location's transient values count.
    Edge,
    State,
    /// During a firing. A transient variable is left as its [placeholder](transient::placeholder).
    Step,
}

/// What is still to be read of a run of one operator. The flags tell what is subtracted.
enum OperatorRun<'a> {
    Left(Json<'a>),
    Right(Json<'a>, bool),
    /// The end of a run within a run.
    Closing(bool),
}

impl NameScope<'_> {
    pub fn new(namespace: usize, stage: EvaluationTime) -> Self {
        Self {
            namespace,
            arguments: None,
            stage,
        }
    }

    pub fn constant() -> Self {
        Self::new(GLOBAL, EvaluationTime::Constant)
    }

    pub fn state(namespace: usize) -> Self {
        Self::new(namespace, EvaluationTime::State)
    }
}

impl<'a> Reader<'_, 'a> {
    /// Any expression, a property too. Parameters stay parameters.
    pub(super) fn expression(&mut self, json: Json<'a>, scope: NameScope) -> Result<Expr> {
        if self.depth == NESTING {
            return Err(json.locate(too_deep()));
        }
        self.spend(1, json)?;
        self.depth += 1;
        let result = match json.scalar() {
            Ok(Some(Scalar::Boolean(holds))) => Ok(Expr::number(holds.into())),
            Ok(Some(Scalar::Number(value))) => Ok(Expr::number(value)),
            Ok(Some(Scalar::Name(name))) => self.name(&name, scope),
            Ok(None) => self.operation(json, scope),
            Err(error) => Err(error),
        };
        self.depth -= 1;
        result.map_err(|error| json.locate(error))
    }

    /// A function of the marking and the parameters.
    pub(super) fn rate(&mut self, json: Json<'a>, scope: NameScope) -> Result<Expr> {
        let expr = self.expression(json, scope)?;
        if expr.any_leaf(&mut |leaf| matches!(leaf, Expr::Query(_))) {
            return Err(json.fault("only properties can look beyond the marking"));
        }
        Ok(expr)
    }

    /// The expression in `{"exp": ...}`, or 1 if that is left out.
    pub(super) fn wrapped(&mut self, json: Option<Json<'a>>, namespace: usize) -> Result<Expr> {
        let Some(json) = json else {
            return Ok(Expr::ONE);
        };
        let inner = self.open(json, &["exp"])?.need("exp")?;
        self.rate(inner, NameScope::new(namespace, EvaluationTime::Edge))
    }

    pub(super) fn constant(&mut self, json: Json<'a>, what: &str) -> Result<f64> {
        let expr = self.rate(json, NameScope::constant())?;
        let value = self.builder.lower().fold_parameters(expr).constant();
        value.ok_or_else(|| json.fault(format!("{what} must be a constant")))
    }

    /// Another use of an expression, which costs as much as reading it again.
    pub(super) fn copy(&mut self, expr: &Expr) -> Result<Expr> {
        self.builder.lower().charge_for(expr, self.depth)?;
        Ok(expr.clone())
    }

    fn name(&mut self, name: &str, scope: NameScope) -> Result<Expr> {
        if let Some(argument) = scope.arguments.and_then(|arguments| arguments.get(name)) {
            return self.copy(argument);
        }
        let Some((target, _)) = self.variable(name, scope.namespace) else {
            return self.named_constant(name, scope);
        };
        match (target, scope.stage) {
            (_, EvaluationTime::Constant) => Err(Error::input(format!(
                "`{name}` is a variable, where a constant is needed"
            ))),
            (Assignable::State(id), _) => Ok(Expr::Var(id)),
            (Assignable::Transient(_), EvaluationTime::Location) => Err(Error::input(format!(
                "the value of a transient variable cannot read another, `{name}`"
            ))),
            (Assignable::Transient(at), EvaluationTime::Edge) if self.transients[at].varies() => {
                Err(Error::input(format!(
                    "`{name}` is transient, and tools differ on whether it has its location's value here or its initial one"
                ))
                .with_help("write out the value that is meant"))
            }
            (Assignable::Transient(at), EvaluationTime::Edge | EvaluationTime::State) => {
                self.copy(&self.transients[at].in_state.clone())
            }
            (Assignable::Transient(at), EvaluationTime::Step) => Ok(Expr::Var(transient::placeholder(at))),
        }
    }

    fn named_constant(&mut self, name: &str, scope: NameScope) -> Result<Expr> {
        let constants = &self.builder.names.values;
        match constants.get(name) {
            Some(Definition::Known(expr)) => self.copy(&expr.clone()),
            Some(Definition::Broken(error)) => Err(error.clone()),
            _ => {
                let visible = [GLOBAL, scope.namespace].map(|at| &self.namespaces[at]);
                let variables = visible.iter().flat_map(|own| own.variables.keys());
                let known = constants.keys().chain(variables).map(String::as_str);
                Err(unknown("name", name, known))
            }
        }
    }

    fn operation(&mut self, json: Json<'a>, scope: NameScope) -> Result<Expr> {
        let object = self.scan(json)?;
        if let Some(constant) = object.get("constant") {
            self.account_for(&object, &["constant"]);
            return match constant.name()?.as_str() {
                "e" => Ok(Expr::number(consts::E)),
                "π" => Ok(Expr::number(consts::PI)),
                other => Err(unknown("constant", other, ["e", "π"])),
            };
        }
        if object.get("distribution").is_some() {
            return Err(json.unsupported("sampling from a distribution is"));
        }
        let op = object.name("op")?;
        if let Some(associative) = associative(&object)? {
            return self.chain(object, associative, scope);
        }
        if let Some(apply) = unary(&op) {
            let [operand] = self.operands(&object, ["exp"])?;
            let operand = self.expression(operand, scope)?;
            // `sgn` and `trc` read their operand more than once.
            return match op.as_str() {
                "sgn" | "trc" => self.copy(&apply(operand)),
                _ => Ok(apply(operand)),
            };
        }
        if let Some(apply) = binary(&op) {
            let [left, right] = self.operands(&object, ["left", "right"])?;
            let left = self.expression(left, scope)?;
            return Ok(apply(left, self.expression(right, scope)?));
        }
        match op.as_str() {
            "ite" => self.choice(&object, scope),
            "call" => self.call(&object, scope),
            _ => self.question(&op, &object, scope),
        }
    }

    /// The members of an operation that has exactly these beside `op`.
    pub(super) fn operands<const N: usize>(
        &mut self,
        object: &Object<'a>,
        keys: [&str; N],
    ) -> Result<[Json<'a>; N]> {
        self.account_for(object, &[&keys[..], &["op"]].concat());
        let mut operands = [object.json; N];
        for (operand, key) in operands.iter_mut().zip(keys) {
            *operand = object.need(key)?;
        }
        Ok(operands)
    }

    /// A run of one associative operator is one level, however deeply its pairs are nested.
    fn chain(&mut self, first: Object<'a>, op: Op, scope: NameScope) -> Result<Expr> {
        // A pair on the right of a sum or a product is a run of its own, as if in brackets.
        let has_brackets = op.as_written() != op;
        let (mut run, mut outer_runs) = (Vec::new(), Vec::new());
        let mut pending = Vec::from(self.links(&first)?);
        let signed = |expr: Expr, is_subtracted: bool| if is_subtracted { -expr } else { expr };
        while let Some(link) = pending.pop() {
            let (json, is_right, is_subtracted) = match link {
                OperatorRun::Left(json) => (json, false, false),
                OperatorRun::Right(json, is_subtracted) => (json, true, is_subtracted),
                OperatorRun::Closing(is_subtracted) => {
                    let outer = outer_runs.pop().expect("a run was opened");
                    let inner = Expr::apply(op.as_written(), std::mem::replace(&mut run, outer));
                    // What cannot be flattened is as deep as it is written.
                    if outer_runs.len() + self.depth >= NESTING {
                        self.builder.lower().charge_for(&inner, self.depth)?;
                    }
                    run.push(signed(inner, is_subtracted));
                    continue;
                }
            };
            if json.scalar()?.is_none()
                && let inner = self.scan(json)?
                && associative(&inner)? == Some(op)
            {
                if is_right && has_brackets {
                    outer_runs.push(std::mem::take(&mut run));
                    pending.push(OperatorRun::Closing(is_subtracted));
                }
                pending.extend(self.links(&inner)?);
            } else {
                run.push(signed(self.expression(json, scope)?, is_subtracted));
            }
        }
        Ok(Expr::apply(op.as_written(), run))
    }

    /// The right and then the left operand.
    fn links(&mut self, pair: &Object<'a>) -> Result<[OperatorRun<'a>; 2]> {
        let [left, right] = self.operands(pair, ["left", "right"])?;
        Ok([
            OperatorRun::Right(right, pair.name("op")? == "-"),
            OperatorRun::Left(left),
        ])
    }

    /// Where constants decide the condition, only its branch is read. That ends a function's
    /// recursion.
    fn choice(&mut self, object: &Object<'a>, scope: NameScope) -> Result<Expr> {
        let [test, yes, no] = self.operands(object, ["if", "then", "else"])?;
        let mut test = self.expression(test, scope)?;
        if !test.any_leaf(&mut |leaf| matches!(leaf, Expr::Var(_) | Expr::Query(_))) {
            test = self.builder.lower().fold_parameters(test);
        }
        match test.constant() {
            Some(0.0) => self.expression(no, scope),
            Some(_) => self.expression(yes, scope),
            None => Ok(test.choose(self.expression(yes, scope)?, self.expression(no, scope)?)),
        }
    }

    /// The function that `name` means within `namespace`, and the namespace that declares it.
    pub(super) fn function(
        &self,
        name: Json,
        namespace: usize,
    ) -> Result<(FunctionDefinition<'a>, usize)> {
        let written = name.name()?;
        let visible = [namespace, GLOBAL].map(|at| (&self.namespaces[at].functions, at));
        let found = (visible.iter()).find_map(|(own, at)| Some((own.get(&written)?.clone(), *at)));
        found.ok_or_else(|| {
            let known = visible.iter().flat_map(|(own, _)| own.keys());
            name.locate(unknown("function", &written, known.map(String::as_str)))
        })
    }

    fn call(&mut self, object: &Object<'a>, scope: NameScope) -> Result<Expr> {
        let [name, written] = self.operands(object, ["function", "args"])?;
        let (function, namespace) = self.function(name, scope.namespace)?;
        let written = written.list()?;
        if written.len() != function.parameters.len() {
            let (name, count) = (name.name()?, function.parameters.len());
            let message = format!("`{name}` has {count} parameters, not {}", written.len());
            return Err(Error::input(message));
        }
        let mut arguments = HashMap::new();
        for (parameter, argument) in function.parameters.iter().zip(written) {
            arguments.insert(parameter.as_str(), self.expression(argument, scope)?);
        }
        let inside = NameScope {
            namespace,
            arguments: Some(&arguments),
            stage: scope.stage,
        };
        self.expression(function.body, inside)
    }
}

/// The operator of a pair of operands, if it is one of those that take any number.
fn associative(object: &Object) -> Result<Option<Op>> {
    let Some(op) = object.get("op").filter(|_| object.get("exp").is_none()) else {
        return Ok(None);
    };
    Ok(match op.name()?.as_str() {
        "∨" => Some(Op::Or),
        "∧" => Some(Op::And),
        "+" | "-" => Some(Op::Sum),
        "*" => Some(Op::Product),
        "min" => Some(Op::Min),
        "max" => Some(Op::Max),
        _ => None,
    })
}

fn unary(op: &str) -> Option<fn(Expr) -> Expr> {
    Some(match op {
        "¬" => |x| !x,
        // Storm's extension.
        "-" => |x| -x,
        "floor" => |x| Expr::apply(Op::Floor, [x]),
        "ceil" => |x| Expr::apply(Op::Ceil, [x]),
        "abs" => |x| Expr::apply(Op::Abs, [x]),
        "exp" => |x| Expr::apply(Op::Exp, [x]),
        "sin" => |x| Expr::apply(Op::Sin, [x]),
        "cos" => |x| Expr::apply(Op::Cos, [x]),
        "tan" => |x| Expr::apply(Op::Tan, [x]),
        "asin" => |x| Expr::apply(Op::Asin, [x]),
        "acos" => |x| Expr::apply(Op::Acos, [x]),
        "atan" => |x| Expr::apply(Op::Atan, [x]),
        "sgn" => sign,
        "trc" => |x| sign(x.clone()) * Expr::apply(Op::Floor, [Expr::apply(Op::Abs, [x])]),
        _ => return None,
    })
}

fn sign(x: Expr) -> Expr {
    Expr::apply(Op::Lt, [Expr::ZERO, x.clone()]) - Expr::apply(Op::Lt, [x, Expr::ZERO])
}

fn binary(op: &str) -> Option<fn(Expr, Expr) -> Expr> {
    Some(match op {
        "⇒" => |a, b| Expr::any([!a, b]),
        "=" => |a, b| Expr::apply(Op::Eq, [a, b]),
        "≠" => |a, b| Expr::apply(Op::Ne, [a, b]),
        "<" => |a, b| Expr::apply(Op::Lt, [a, b]),
        "≤" => |a, b| Expr::apply(Op::Le, [a, b]),
        ">" => |a, b| Expr::apply(Op::Lt, [b, a]),
        "≥" => |a, b| Expr::apply(Op::Le, [b, a]),
        "/" => |a, b| a / b,
        "%" => |a, b| Expr::apply(Op::Mod, [a, b]),
        "pow" => |a, b| Expr::apply(Op::Pow, [a, b]),
        "log" => |a, b| Expr::apply(Op::Ln, [a]) / Expr::apply(Op::Ln, [b]),
        _ => return None,
    })
}
