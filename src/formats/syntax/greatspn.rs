//! What GreatSPN's `ExprLang.g4` has beyond the shared syntax, and the older spellings of its
//! `.net` files.
//!
//! Colours become calls with the names below, which no file can spell. Unfolding replaces them by
//! numbers.

use super::{Dialect, Head, Kind, Parser, PathOperator, Precedence, Term};
use crate::error::{Error, Result};
use crate::model::Op;

/// `factor [condition] <sets> [filter]`: the factor, the condition, the filter, and then a set for
/// each class.
pub const TUPLE: &str = "<>";
/// `colour in set`
pub const MEMBER: &str = "in set";
pub const SUCCESSOR: &str = "++";
pub const PREDECESSOR: &str = "--";
/// `@Class[position]`, a colour of the tuple that is being filtered: the position, and perhaps the
/// class.
pub const FILTERED: &str = "@";
/// Marks a literal with a decimal point, since `4 / 2.0` is no integer division.
pub const REAL: &str = "1.0";

const MEAN: &str = "mean";
const FUNCTIONS: &str = "abs factorial ceil floor round min max mod binomial pow fract sin cos tan asin \
    acos atan exp ln log sqrt if card cn subclass";
const DENSITIES: &str = "i r uniform triangular erlang truncatedexp pareto";
const EXTERNAL: &str = "call fromlist fromtable fromtimetable fba";

fn is_among(words: &str, name: &str) -> bool {
    words.split(' ').any(|word| word.eq_ignore_ascii_case(name))
}

pub fn external_function(spelling: &str) -> Error {
    Error::input(format!(
        "`{spelling}` refers to external C++ or its data, which is not supported"
    ))
    .with_help("write the rate as an expression of the marking")
}

impl Parser<'_> {
    fn named(&self, name: &str, operands: Vec<Term>, start: usize) -> Result<Term> {
        self.term(Head::Call(name.to_owned()), operands, start)
    }

    fn is_old(&self) -> bool {
        self.dialect == Dialect::GreatSpnNet
    }

    /// `<->` binds most loosely, then `->`. Both group from the left.
    pub(super) fn greatspn_expression(&mut self) -> Result<Term> {
        let start = self.start();
        let mut left = self.implications()?;
        while self.eat("<->") {
            let right = self.implications()?;
            left = self.binary(left, "<=>", right, start)?;
        }
        Ok(left)
    }

    fn implications(&mut self) -> Result<Term> {
        let start = self.start();
        let mut left = self.tighter_than(Precedence::Any)?;
        while self.eat("->") {
            let right = self.tighter_than(Precedence::Any)?;
            left = self.binary(left, "=>", right, start)?;
        }
        Ok(left)
    }

    /// The operand that begins here, unless the shared syntax covers it.
    pub(super) fn greatspn_operand(&mut self) -> Result<Option<Term>> {
        if self.dialect == Dialect::GreatSpnCtl
            && let Some(term) = self.greatspn_ctl()?
        {
            return Ok(Some(term));
        }
        let is_function = |name| is_among(FUNCTIONS, name);
        let term = match (self.peek().kind, self.word(0), self.word(1)) {
            (Kind::Number, ..) => self.typed_number(),
            (_, "#", _) => self.marking(),
            (_, "-", _) if !self.is_old() => self.negation(),
            (_, "True" | "False" | "true" | "false", _) => self.truth_value(),
            (_, "when" | "ever", _) => self.cases(),
            (Kind::Name, name, "[") if is_among(EXTERNAL, name) => {
                Err(self.locate(external_function(&format!("{name}[...]"))))
            }
            (Kind::Name, name, "[") if is_function(name) || is_density(name) => {
                self.greatspn_call("]")
            }
            (Kind::Name, name, "(") if is_function(name) => self.greatspn_call(")"),
            (_, "d", "(") | (_, "S", _) if self.is_old() && self.starts_old_set() => {
                self.colour_set()
            }
            (_, "!" | "^", _) if self.is_old() && self.starts_old_colour() => self.membership(),
            (Kind::Name, ..) | (_, "@", _) => self.membership(),
            _ => return Ok(None),
        };
        term.map(Some)
    }

    /// The editor's grammar takes `-a + b` for `-(a + b)`, and that of its solvers does not.
    fn negation(&mut self) -> Result<Term> {
        let is_factor = self.mark() > 0 && matches!(self.previous().text, "*" | "/");
        let start = self.advance().span.start;
        let operand = self.tighter_than(match is_factor {
            true => Precedence::Product,
            false => Precedence::Sum,
        })?;
        if matches!(self.word(0), "+" | "-" | "*" | "/") {
            let message = "GreatSPN's editor and its solvers differ on how far this `-` reaches";
            return Err(self
                .fault(message, &self.since(start))
                .with_help("add brackets, as in `(-a) + b` or `-(a + b)`"));
        }
        self.term(Head::Apply(Op::Neg), vec![operand], start)
    }

    fn starts_old_set(&self) -> bool {
        self.at("d") || self.ahead(1).kind == Kind::Name
    }

    fn starts_old_colour(&self) -> bool {
        let is_operand = self.ahead(1).kind == Kind::Name && !matches!(self.word(2), "(" | "[");
        self.at("^") || is_operand && !matches!(self.word(1), "True" | "False")
    }

    fn typed_number(&mut self) -> Result<Term> {
        let is_real = self.peek().text.contains(['.', 'e', 'E']);
        let mut number = self.number()?;
        if is_real {
            number.wrap(Head::Call(REAL.to_owned()));
        }
        Ok(number)
    }

    fn plain_name(&mut self) -> Result<Term> {
        let (name, span) = self.identifier()?;
        Ok(Term::leaf(Head::Name(name), span))
    }

    fn marking(&mut self) -> Result<Term> {
        let start = self.advance().span.start;
        let place = self.plain_name()?;
        self.term(Head::Tokens, vec![place], start)
    }

    fn greatspn_call(&mut self, closing: &str) -> Result<Term> {
        let (name, span) = self.identifier()?;
        let name = name.to_ascii_lowercase();
        self.advance();
        let operands = match name.as_str() {
            "card" => vec![self.nested(Self::multiset)?],
            "cn" | "subclass" => vec![self.colour()?],
            _ => self.list(Self::expression)?,
        };
        self.expect(closing)?;
        let head = match (name.as_str(), operands.len()) {
            ("if", 3) => Head::Apply(Op::If),
            ("fract", 2) => Head::Apply(Op::Div),
            ("mod", 2) => Head::Apply(Op::Mod),
            ("pow", 2) => Head::Apply(Op::Pow),
            ("log", 1) => Head::Apply(Op::Ln),
            ("if", _) => return Err(self.fault("`If` takes three arguments", &span)),
            ("fract", _) => return Err(self.fault("`Fract` takes two arguments", &span)),
            _ => Head::Call(name),
        };
        self.term(head, operands, span.start)
    }

    /// `when c : a; ever b;`, or in older files `when [c] : a; ever : b;`
    fn cases(&mut self) -> Result<Term> {
        let start = self.start();
        if self.eat("ever") {
            self.eat(":");
            let otherwise = self.expression()?;
            self.eat(";");
            return Ok(otherwise);
        }
        self.expect("when")?;
        let condition = if self.at("[") {
            self.square_condition()?
        } else {
            self.expression()?
        };
        self.expect(":")?;
        let yes = self.expression()?;
        // Where `yes` is itself a list of cases, its last semicolon may serve both.
        if self.previous().text != ";" || self.at(";") {
            self.expect(";")?;
        }
        let no = self.nested(Self::cases)?;
        self.term(Head::Apply(Op::If), vec![condition, yes, no], start)
    }

    /// A name, which may turn out to be a colour, and then perhaps a test of that.
    fn membership(&mut self) -> Result<Term> {
        let start = self.start();
        let colour = self.colour()?;
        let is_negated = (self.word(0), self.word(1)) == ("!", "in") && self.eat("!");
        if !self.eat("in") {
            return Ok(colour);
        }
        let set = self.colour_set()?;
        let mut test = self.named(MEMBER, vec![colour, set], start)?;
        if is_negated {
            test.wrap(Head::Apply(Op::Not));
        }
        Ok(test)
    }

    fn colour(&mut self) -> Result<Term> {
        let start = self.start();
        if self.is_old() && matches!(self.word(0), "!" | "^") {
            let step = if self.advance().text == "!" {
                SUCCESSOR
            } else {
                PREDECESSOR
            };
            let inner = self.nested(Self::colour)?;
            return self.named(step, vec![inner], start);
        }
        let mut colour = if self.at("@") {
            self.filtered()?
        } else {
            self.plain_name()?
        };
        while matches!(self.word(0), SUCCESSOR | PREDECESSOR) {
            let step = self.advance().text;
            colour = self.named(step, vec![colour], start)?;
        }
        Ok(colour)
    }

    fn filtered(&mut self) -> Result<Term> {
        let start = self.advance().span.start;
        let has_class = self.peek().kind == Kind::Name && !self.at("in");
        let class = has_class.then(|| self.plain_name()).transpose()?;
        let mut position = self.implied(0.0);
        if self.eat("[") {
            if self.peek().kind != Kind::Number {
                return Err(self.expected("a position in the tuple"));
            }
            position = self.number()?;
            self.expect("]")?;
        }
        self.named(
            FILTERED,
            std::iter::once(position).chain(class).collect(),
            start,
        )
    }

    fn colour_set(&mut self) -> Result<Term> {
        let start = self.start();
        match (self.word(0), self.word(1)) {
            ("Subclass", "[") => self.greatspn_call("]"),
            ("d", "(") if self.is_old() => {
                self.advance();
                self.advance();
                let colour = self.colour()?;
                self.expect(")")?;
                self.named("subclass", vec![colour], start)
            }
            ("S", _) if self.is_old() => {
                let span = self.advance().span;
                match self.peek().kind {
                    Kind::Name => self.plain_name(),
                    _ => Ok(Term::leaf(Head::Name("All".to_owned()), span)),
                }
            }
            _ => self.colour(),
        }
    }

    /// One or more of `item`, joined by `+` and `-`.
    fn signed_sum(&mut self, item: fn(&mut Self) -> Result<Term>) -> Result<Term> {
        let start = self.start();
        let mut items = vec![item(self)?];
        while matches!(self.word(0), "+" | "-") {
            let is_negative = self.advance().text == "-";
            let mut next = item(self)?;
            if is_negative {
                next.wrap(Head::Apply(Op::Neg));
            }
            items.push(next);
        }
        self.term(Head::Apply(Op::Sum), items, start)
    }

    /// A marking or an arc of a coloured place: a sum of tuples, constants and markings.
    pub fn multiset(&mut self) -> Result<Term> {
        self.signed_sum(|parser| match (parser.word(0), parser.word(1)) {
            ("#", name) if parser.names_multiset(name) => parser.marking(),
            (name, _) if parser.names_multiset(name) => parser.plain_name(),
            ("(", _) if !parser.brackets_hold_factor() => {
                parser.advance();
                let inner = parser.nested(Self::multiset)?;
                parser.expect(")").map(|()| inner)
            }
            _ => parser.tuple(),
        })
    }

    fn names_multiset(&self, name: &str) -> bool {
        self.multisets.is_some_and(|names| names.contains(name))
    }

    /// Whether the round brackets that open here begin a number, judged by the first thing in them
    /// that tells.
    fn brackets_hold_factor(&self) -> bool {
        let (mut round, mut square) = (0, 0);
        for count in (0..).take_while(|&count| self.ahead(count).kind != Kind::End) {
            match self.word(count) {
                "(" => round += 1,
                ")" if round == 1 => return true,
                ")" => round -= 1,
                "[" => square += 1,
                "]" => square -= 1,
                "when" if square == 0 => return true,
                word if square == 0 && (word == "<" || self.names_multiset(word)) => return false,
                _ => {}
            }
        }
        false
    }

    fn tuple(&mut self) -> Result<Term> {
        let start = self.start();
        let factor = match self.word(0) {
            "<" | "[" => self.implied(1.0),
            _ => self.tighter_than(Precedence::Order)?,
        };
        let condition = self.square_condition()?;
        self.expect("<")?;
        let sets = self.list(|parser| parser.signed_sum(Self::colour_set))?;
        self.expect(">")?;
        let filter = self.square_condition()?;
        self.named(
            TUPLE,
            [factor, condition, filter]
                .into_iter()
                .chain(sets)
                .collect(),
            start,
        )
    }

    /// `[condition]`, or truth where there is none.
    pub fn square_condition(&mut self) -> Result<Term> {
        if !self.eat("[") {
            return Ok(self.implied(1.0));
        }
        let condition = self.expression()?;
        self.expect("]").map(|()| condition)
    }

    /// A sum of `P{condition}`, `E{count}` and `X{transition}`, each perhaps after a factor, as one
    /// reward.
    pub fn performance_index(&mut self) -> Result<Term> {
        self.signed_sum(|parser| {
            let start = parser.start();
            let factor = match (parser.peek().kind, parser.word(1)) {
                (_, "{") => parser.implied(1.0),
                (Kind::Number, _) => parser.typed_number()?,
                _ => parser.plain_name()?,
            };
            parser.eat("*");
            let reward = parser.index_reward()?;
            parser.term(Head::Apply(Op::Product), vec![factor, reward], start)
        })
    }

    /// Arithmetic on `P{condition}`, `E{count}` and numbers. If it is linear, it is one reward.
    pub fn def_measure(&mut self) -> Result<Term> {
        let mut measure = self.signed_sum(Self::def_product)?;
        if is_linear(&measure) {
            remove_means(&mut measure);
        }
        Ok(measure)
    }

    /// A missing operator multiplies.
    fn def_product(&mut self) -> Result<Term> {
        let start = self.start();
        let mut product = self.def_factor()?;
        loop {
            let op = if self.eat("/") {
                Op::Div
            } else if self.eat("*") || self.starts_operand(0) {
                Op::Product
            } else {
                return Ok(product);
            };
            let operands = vec![product, self.def_factor()?];
            product = self.term(Head::Apply(op), operands, start)?;
        }
    }

    fn def_factor(&mut self) -> Result<Term> {
        let start = self.start();
        if self.eat("(") {
            let sum = self.nested(|parser| parser.signed_sum(Self::def_product))?;
            return self.expect(")").map(|()| sum);
        }
        let number = match (self.peek().kind, self.word(1)) {
            (Kind::Name, "{") => {
                let reward = self.index_reward()?;
                return self.named(MEAN, vec![reward], start);
            }
            (Kind::Number, _) => self.number()?,
            _ => self.plain_name()?,
        };
        // Every number here is real, so no quotient is rounded.
        let real = self.named(REAL, vec![self.implied(1.0)], start)?;
        self.term(Head::Apply(Op::Product), vec![real, number], start)
    }

    /// `E{count / condition}` counts only where the condition holds. GreatSPN does not divide by
    /// its probability.
    fn index_reward(&mut self) -> Result<Term> {
        let start = self.start();
        let letter = self.word(0).to_ascii_uppercase();
        if !matches!(letter.as_str(), "P" | "E" | "X") {
            return Err(self.expected("`P{`, `E{` or `X{`"));
        }
        self.advance();
        self.expect("{")?;
        if let Some(slash) = self.slash_before_condition().filter(|_| letter != "P") {
            self.respell(slash, ":");
        }
        let mut reward = match letter.as_str() {
            "X" => self
                .plain_name()
                .and_then(|name| self.named("throughput", vec![name], start))?,
            _ => self.expression()?,
        };
        if let Some(condition) = self.after(":", Self::expression)? {
            reward = self.term(
                Head::Apply(Op::If),
                vec![condition, reward, self.implied(0.0)],
                start,
            )?;
        }
        self.expect("}").map(|()| reward)
    }

    /// How far ahead the last `/` is that comes before anything only a condition can hold.
    fn slash_before_condition(&self) -> Option<usize> {
        let (mut round, mut square, mut slash) = (0, 0, None);
        for count in (0..).take_while(|&count| self.ahead(count).kind != Kind::End) {
            match self.word(count) {
                "}" | "when" => return None,
                "(" => round += 1,
                ")" => round -= 1,
                "[" => square += 1,
                "]" => square -= 1,
                "/" if round == 0 && square == 0 => slash = Some(count),
                "=" | "!=" | "<" | "<=" | ">" | ">=" | "!" | "True" | "False" if square == 0 => {
                    return slash;
                }
                _ => {}
            }
        }
        None
    }

    /// A temporal operator reaches as far to the right as it can.
    fn greatspn_ctl(&mut self) -> Result<Option<Term>> {
        let start = self.start();
        let (operator, words) = match (self.word(0), self.word(1)) {
            (word @ ("EX" | "EF" | "EG" | "AX" | "AF" | "AG"), _) => (word.to_owned(), 1),
            (quantifier @ ("E" | "A"), path @ ("X" | "F" | "G")) => {
                ([quantifier, path].concat(), 2)
            }
            ("E" | "A", "[" | "(") => return self.greatspn_until().map(Some),
            ("possibly" | "impossibly", _) => ("EF".to_owned(), 1),
            ("invariantly", _) => ("AG".to_owned(), 1),
            ("en", "(") => return self.greatspn_enabled().map(Some),
            ("ndeadlock", _) => {
                let mut term = Term::leaf(Head::Name("deadlock".to_owned()), self.advance().span);
                term.wrap(Head::Apply(Op::Not));
                return Ok(Some(term));
            }
            _ => return Ok(None),
        };
        let is_negated = self.at("impossibly");
        for _ in 0..words {
            self.advance();
        }
        let shape = match &operator[1..] {
            "X" => PathOperator::Next,
            "F" => PathOperator::Until,
            _ => PathOperator::Globally,
        };
        let operands = vec![self.implied(1.0), self.expression()?];
        let mut term = self.term(quantified(&operator[..1], shape), operands, start)?;
        if is_negated {
            term.wrap(Head::Apply(Op::Not));
        }
        Ok(Some(term))
    }

    fn greatspn_until(&mut self) -> Result<Term> {
        let quantifier = self.advance();
        let closing = if self.advance().text == "[" { "]" } else { ")" };
        let safe = self.expression()?;
        self.expect("U")?;
        let goal = self.expression()?;
        self.expect(closing)?;
        self.term(
            quantified(quantifier.text, PathOperator::Until),
            vec![safe, goal],
            quantifier.span.start,
        )
    }

    fn greatspn_enabled(&mut self) -> Result<Term> {
        let start = self.advance().span.start;
        self.advance();
        let transition = self.plain_name()?;
        self.expect(")")?;
        self.named("enabled", vec![transition], start)
    }
}

fn is_mean(term: &Term) -> bool {
    matches!(&term.head, Head::Call(name) if name == MEAN)
}

fn holds_mean(term: &Term) -> bool {
    is_mean(term) || term.operands.iter().any(holds_mean)
}

/// Whether the means in a `.def` file's measure are only added and scaled.
fn is_linear(term: &Term) -> bool {
    let is_scaled = match (&term.head, &term.operands[..]) {
        _ if is_mean(term) => return true,
        (Head::Apply(Op::Product), [left, right]) => !holds_mean(left) || !holds_mean(right),
        (Head::Apply(Op::Div), [_, divisor]) => !holds_mean(divisor),
        _ => true,
    };
    is_scaled && term.operands.iter().all(is_linear)
}

fn remove_means(term: &mut Term) {
    if is_mean(term) {
        *term = term.operands.remove(0);
    } else {
        term.operands.iter_mut().for_each(remove_means);
    }
}

/// A factor such as `r` may stand before a condition, so only a capital begins a density.
fn is_density(name: &str) -> bool {
    name.starts_with(char::is_uppercase) && is_among(DENSITIES, name)
}

fn quantified(quantifier: &str, shape: PathOperator) -> Head {
    match quantifier {
        "E" => Head::Exists(shape),
        _ => Head::Forall(shape),
    }
}
