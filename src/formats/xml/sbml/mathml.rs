//! SBML's subset of MathML.

use crate::error::Result;
use crate::formats::xml::element::Element;
use crate::model::{Expr, Op};

/// What the names in a formula stand for.
pub trait MathScope<'a> {
    fn name(&mut self, name: &str, at: Element<'a>) -> Result<Expr>;
    fn call(&mut self, function: &str, arguments: Vec<Expr>, at: Element<'a>) -> Result<Expr>;
    /// Charges for one term, and refuses too deep a formula.
    fn nested(&mut self, at: Element<'a>) -> Result<Expr>;
    /// Charges for all of `value`, in which an argument may occur several times.
    fn charge(&mut self, value: Expr, at: Element<'a>) -> Result<Expr>;
}

/// The one term in the `<math>` of `owner`.
pub fn formula(owner: Element<'_>) -> Result<Element<'_>> {
    let term = owner.child("math").and_then(|math| math.children().next());
    let term = term.ok_or_else(|| owner.lacks("math"))?;
    Ok(term
        .children()
        .next()
        .filter(|_| term.tag() == "semantics")
        .unwrap_or(term))
}

pub fn identifier(element: Element) -> Result<String> {
    element
        .text()
        .map(|it| it.value)
        .ok_or_else(|| element.fault("this name is empty"))
}

pub fn term<'a>(element: Element<'a>, scope: &mut dyn MathScope<'a>) -> Result<Expr> {
    let mut children = element.children();
    Ok(match element.tag() {
        "cn" => Expr::number(number(element).ok_or_else(|| element.fault("this is not a number"))?),
        "ci" => scope.name(&identifier(element)?, element)?,
        "true" => Expr::ONE,
        "false" => Expr::ZERO,
        "infinity" => Expr::number(f64::INFINITY),
        "notanumber" => Expr::number(f64::NAN),
        "pi" => Expr::number(std::f64::consts::PI),
        "exponentiale" => Expr::number(std::f64::consts::E),
        "csymbol" if symbol(element) == "avogadro" => Expr::number(6.022_141_79e23),
        "csymbol" => {
            let error = element.unsupported(&format!("`{}` in a formula is", symbol(element)));
            return Err(error.with_help(
                "a rate may read only the present amounts; model a change in time by a species",
            ));
        }
        "semantics" => scope.nested(children.next().ok_or_else(|| element.lacks("term"))?)?,
        "piecewise" => {
            let mut value = Expr::number(f64::NAN);
            for piece in Vec::from_iter(children).into_iter().rev() {
                let parts = piece
                    .children()
                    .map(|it| scope.nested(it))
                    .collect::<Result<Vec<_>>>()?;
                value =
                    match (piece.tag(), &parts[..]) {
                        ("piece", [own, condition]) => condition.clone().choose(own.clone(), value),
                        ("otherwise", [own]) => own.clone(),
                        _ => return Err(piece.fault(
                            "expected a `<piece>` with a value and a condition, or `<otherwise>`",
                        )),
                    };
            }
            value
        }
        "apply" => {
            let operator = children.next().ok_or_else(|| element.lacks("operator"))?;
            let (mut qualifier, mut operands) = (None, Vec::new());
            for child in children {
                match child
                    .children()
                    .next()
                    .filter(|_| matches!(child.tag(), "degree" | "logbase"))
                {
                    Some(inner) => qualifier = Some(scope.nested(inner)?),
                    None => operands.push(scope.nested(child)?),
                }
            }
            match operator.tag() {
                "ci" => scope.call(&identifier(operator)?, operands, operator)?,
                "csymbol" => term(operator, scope)?,
                tag => {
                    let what = || format!("`<{tag:.40}>` of {} arguments is", operands.len());
                    let value = apply(tag, qualifier, &operands);
                    scope.charge(
                        value.ok_or_else(|| operator.unsupported(&what()))?,
                        operator,
                    )?
                }
            }
        }
        other => return Err(element.unsupported(&format!("`<{other:.40}>` in a formula is"))),
    })
}

fn symbol(element: Element<'_>) -> &str {
    element
        .raw("definitionURL")
        .and_then(|it| it.rsplit('/').next())
        .unwrap_or_default()
}

fn number(element: Element) -> Option<f64> {
    let parse = |text: &str| text.parse::<f64>().ok().filter(|it| it.is_finite());
    match (element.raw("type"), &element.separated_texts()[..]) {
        _ if element.raw("base").is_some_and(|base| base != "10") => None,
        (Some("e-notation"), [mantissa, exponent]) => parse(&format!("{mantissa}e{exponent}")),
        (Some("rational"), [above, below]) => Some(parse(above)? / parse(below)?),
        (_, [only]) => parse(only),
        _ => None,
    }
}

fn apply(operator: &str, qualifier: Option<Expr>, operands: &[Expr]) -> Option<Expr> {
    let all = |op: Op| Expr::apply(op.as_written(), operands.iter().cloned());
    let of = |op, a: &Expr, b: &Expr| Expr::apply(op, [a.clone(), b.clone()]);
    let chain = |op, is_reversed: bool| {
        let pair = |it: &[Expr]| {
            of(
                op,
                &it[usize::from(is_reversed)],
                &it[usize::from(!is_reversed)],
            )
        };
        Expr::all(operands.windows(2).map(pair))
    };
    let ln = |it: &Expr| Expr::apply(Op::Ln, [it.clone()]);
    Some(match (operator, operands) {
        ("plus", _) => all(Op::Sum),
        ("times", _) => all(Op::Product),
        ("and", _) => all(Op::And),
        ("or", _) => all(Op::Or),
        ("xor", _) => of(
            Op::Mod,
            &Expr::sum(operands.iter().map(|it| it.clone().truth())),
            &Expr::number(2.0),
        ),
        ("min", [_, ..]) => all(Op::Min),
        ("max", [_, ..]) => all(Op::Max),
        ("minus", [_]) => all(Op::Neg),
        ("minus", [a, b]) => of(Op::SumAsWritten, a, &-b.clone()),
        ("divide", [_, _]) => all(Op::Div),
        ("power", [_, _]) => all(Op::Pow),
        ("implies", [a, b]) => Expr::any([!a.clone(), b.clone()]),
        ("neq", [_, _]) => all(Op::Ne),
        ("eq", _) => chain(Op::Eq, false),
        ("lt" | "gt", _) => chain(Op::Lt, operator == "gt"),
        ("leq" | "geq", _) => chain(Op::Le, operator == "geq"),
        ("root", [a]) => of(
            Op::Pow,
            a,
            &(Expr::ONE / qualifier.unwrap_or(Expr::number(2.0))),
        ),
        ("quotient", [a, b]) => quotient(a, b),
        ("rem", [a, b]) => of(Op::SumAsWritten, a, &-(quotient(a, b) * b.clone())),
        ("log", [a]) => ln(a) / ln(&qualifier.unwrap_or(Expr::number(10.0))),
        (_, [a]) => function(operator, a.clone())?,
        _ => return None,
    })
}

/// It is rounded towards zero.
fn quotient(a: &Expr, b: &Expr) -> Expr {
    let ratio = a.clone() / b.clone();
    let [down, up] = [Op::Floor, Op::Ceil].map(|op| Expr::apply(op, [ratio.clone()]));
    Expr::apply(Op::Lt, [ratio, Expr::ZERO]).choose(up, down)
}

/// Those of one argument.
fn function(name: &str, x: Expr) -> Option<Expr> {
    let of = |op, x: Expr| Expr::apply(op, [x]);
    let (exp, two) = (|x| of(Op::Exp, x), Expr::number(2.0));
    let root_beside = |one: f64| {
        Expr::apply(
            Op::Pow,
            [x.clone() * x.clone() + Expr::number(one), Expr::number(0.5)],
        )
    };
    let size = of(Op::Abs, x.clone());
    // Near 0 the formula of an odd function cancels, and the argument is its value to ten digits.
    let unless_tiny =
        |value| Expr::apply(Op::Lt, [size.clone(), Expr::number(1e-5)]).choose(x.clone(), value);
    let reciprocal = |name| Some(Expr::ONE / function(name, x.clone())?);
    let of_reciprocal = |name| function(name, Expr::ONE / x.clone());
    Some(match name {
        "not" => of(Op::Not, x),
        "abs" => of(Op::Abs, x),
        "floor" => of(Op::Floor, x),
        "ceiling" => of(Op::Ceil, x),
        "factorial" => of(Op::Factorial, x),
        "exp" => exp(x),
        "ln" => of(Op::Ln, x),
        "sin" => of(Op::Sin, x),
        "cos" => of(Op::Cos, x),
        "tan" => of(Op::Tan, x),
        "arcsin" => of(Op::Asin, x),
        "arccos" => of(Op::Acos, x),
        "arctan" => of(Op::Atan, x),
        "sinh" => unless_tiny((exp(x.clone()) - exp(-x.clone())) / two),
        "cosh" => (exp(x.clone()) + exp(-x)) / two,
        // In this form a large argument gives no NaN.
        "tanh" => unless_tiny(Expr::ONE - two.clone() / (exp(two * x.clone()) + Expr::ONE)),
        "arcsinh" => {
            unless_tiny(of(Op::Ln, root_beside(1.0) + size.clone()) * x.clone() / size.clone())
        }
        "arccosh" => of(Op::Ln, root_beside(-1.0) + x),
        "arctanh" => {
            unless_tiny(of(Op::Ln, (Expr::ONE + x.clone()) / (Expr::ONE - x.clone())) / two)
        }
        "sec" => reciprocal("cos")?,
        "csc" => reciprocal("sin")?,
        "cot" => reciprocal("tan")?,
        "sech" => reciprocal("cosh")?,
        "csch" => reciprocal("sinh")?,
        "coth" => reciprocal("tanh")?,
        "arcsec" => of_reciprocal("arccos")?,
        "arccsc" => of_reciprocal("arcsin")?,
        "arccot" => of_reciprocal("arctan")?,
        "arcsech" => of_reciprocal("arccosh")?,
        "arccsch" => of_reciprocal("arcsinh")?,
        "arccoth" => of_reciprocal("arctanh")?,
        _ => return None,
    })
}
