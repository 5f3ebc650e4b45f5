//! CTL, CSL and filters. Their letters are keywords only where a place of that name would make no
//! sense.

use super::{Dialect, Head, Kind, Parser, PathOperator, Precedence, Showing, Term};
use crate::error::{ErrorKind, Result};
use crate::formats::suggestions::unknown;
use crate::model::{Filter, Op, Relation};

const FILTERS: [(&str, Head); 15] = [
    ("min", Head::Filter(Filter::Min)),
    ("max", Head::Filter(Filter::Max)),
    ("sum", Head::Filter(Filter::Sum)),
    ("avg", Head::Filter(Filter::Average)),
    ("count", Head::Filter(Filter::Count)),
    ("forall", Head::Filter(Filter::Forall)),
    ("exists", Head::Filter(Filter::Exists)),
    ("state", Head::Filter(Filter::State)),
    ("first", Head::Filter(Filter::First)),
    ("argmin", Head::Filter(Filter::ArgMin)),
    ("argmax", Head::Filter(Filter::ArgMax)),
    ("range", Head::Shown(Showing::Range)),
    ("print", Head::Shown(Showing::Print)),
    ("printall", Head::Shown(Showing::PrintAll)),
    ("store", Head::Shown(Showing::Store)),
];

/// Marks the time in `F<time`, as a call that no file can spell.
pub const EXCLUDED_END: &str = "time <";

const LTL: &str = "outside `P` and `R`, a path operator inside another formula (LTL) is";

/// A path formula as it is written.
struct PathTerm {
    shape: PathOperator,
    is_negated: bool,
    safe: Term,
    goal: Term,
    /// The earliest and the latest time, if there is a bound.
    bound: Option<[Term; 2]>,
}

fn relation(symbol: &str) -> Option<Relation> {
    match symbol {
        "<" => Some(Relation::Below),
        "<=" => Some(Relation::AtMost),
        ">=" => Some(Relation::AtLeast),
        ">" => Some(Relation::Above),
        _ => None,
    }
}

/// The shape of `X`, `F` or `G`.
fn unary_shape(letter: &str) -> Option<PathOperator> {
    match letter {
        "X" => Some(PathOperator::Next),
        "F" => Some(PathOperator::Until),
        "G" => Some(PathOperator::Globally),
        _ => None,
    }
}

fn binary_shape(letter: &str) -> Option<PathOperator> {
    match letter {
        "U" => Some(PathOperator::Until),
        "W" => Some(PathOperator::WeakUntil),
        "R" => Some(PathOperator::Release),
        _ => None,
    }
}

fn holds_path_operator(term: &Term) -> bool {
    matches!(term.head, Head::Path(_)) || term.operands.iter().any(holds_path_operator)
}

impl Parser<'_> {
    /// The temporal operator that begins here, if one does. `P>0.5 [...]` is only known at its
    /// bracket.
    pub(super) fn temporal(&mut self) -> Result<Option<Term>> {
        let term = match (self.word(0), self.word(1), self.word(2)) {
            ("X" | "F" | "G", ..) if self.in_path && self.starts_path(1) => {
                self.path_operator(self.implied(1.0), self.start())
            }
            ("EX" | "EF" | "EG" | "AX" | "AF" | "AG", ..) if self.starts_operand(1) => {
                self.unary_ctl()
            }
            ("E" | "A", "[", _) if self.holds_path() => self.bracketed_ctl(),
            ("P" | "S" | "R" | "Pmin" | "Pmax" | "Rmin" | "Rmax", "=", "?") => self.csl(),
            ("P" | "R", "min" | "max", "=") if self.word(3) == "?" => self.csl(),
            ("R", "{", _) if self.dialect != Dialect::Spn => self.csl(),
            ("X" | "F" | "G", "(", _) if !self.in_time_bound => Err(self.unsupported(LTL)),
            ("filter", "(", _) => self.filter(),
            _ => return Ok(None),
        };
        term.map(Some)
    }

    /// An expression, which within a path formula may be joined to another by `U`, `W` or `R`.
    pub(super) fn path_formula(&mut self) -> Result<Term> {
        let (start, first) = (self.start(), self.expression()?);
        match binary_shape(self.word(0)).filter(|_| self.in_path) {
            Some(_) => self.nested(|parser| parser.path_operator(first, start)),
            None => Ok(first),
        }
    }

    fn path_operator(&mut self, safe: Term, start: usize) -> Result<Term> {
        let letter = self.advance().text;
        if self.interval()?.is_some() {
            let message = "a time bound within a path formula (LTL) is not supported";
            return Err(self.fault(message, &self.since(start)));
        }
        let (shape, goal) = match unary_shape(letter) {
            Some(shape) => (shape, self.expression()?),
            None => (
                binary_shape(letter).unwrap_or(PathOperator::Until),
                self.path_formula()?,
            ),
        };
        self.term(Head::Path(shape), vec![safe, goal], start)
    }

    /// What `read` gives with or without the operators of a path formula.
    fn with_path<T>(
        &mut self,
        in_path: bool,
        read: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let outer = std::mem::replace(&mut self.in_path, in_path);
        let result = read(self);
        self.in_path = outer;
        result
    }

    /// All that is in the square brackets of `P` or `R`: a single path that `is_wanted`, or else a
    /// path formula as the goal of `false U`.
    fn path_or_formula(&mut self, is_wanted: fn(&PathTerm) -> bool) -> Result<PathTerm> {
        let (mark, operators) = (self.mark(), self.path_operators(0));
        let single = match self.whole_path() {
            Ok(path) if is_wanted(&path) => return Ok(path),
            Err(error) if error.kind() != ErrorKind::Input || operators == 0 => return Err(error),
            single => single.err().filter(|_| operators == 1),
        };
        self.rewind(mark);
        let formula = self.with_path(true, Self::path_formula);
        let goal = formula.and_then(|goal| match self.word(0) {
            "]" | "{" => Ok(goal),
            _ => Err(self.expected("`]`")),
        });
        Ok(PathTerm {
            shape: PathOperator::Until,
            is_negated: false,
            safe: self.implied(0.0),
            goal: goal.map_err(|error| single.unwrap_or(error))?,
            bound: None,
        })
    }

    pub fn starts_operand(&self, count: usize) -> bool {
        self.is_atom(count) || matches!(self.word(count), "(" | "!" | "#")
    }

    pub fn ends_operand(&self, count: usize) -> bool {
        self.is_atom(count) || matches!(self.word(count), ")" | "]")
    }

    fn is_atom(&self, count: usize) -> bool {
        matches!(
            self.ahead(count).kind,
            Kind::Name | Kind::Quoted | Kind::Number
        )
    }

    /// Whether what follows `X`, `F` or `G` makes it a path operator.
    fn starts_path(&self, count: usize) -> bool {
        self.starts_operand(count) || relation(self.word(count)).is_some()
    }

    /// Whether the brackets after `E` or `A` hold a path, and not an index.
    fn holds_path(&self) -> bool {
        self.dialect == Dialect::Prism || !self.ahead(1).attached || self.path_operators(2) > 0
    }

    /// The path operators from `first` tokens ahead up to the closing square bracket, but for those
    /// in other ones.
    fn path_operators(&self, first: usize) -> usize {
        let (mut open, mut found) = (0, 0);
        for count in (first..).take_while(|&count| self.ahead(count).kind != Kind::End) {
            let word = self.word(count);
            match word {
                "[" => open += 1,
                "]" if open == 0 => break,
                "]" => open -= 1,
                _ if open > 0 => {}
                _ if unary_shape(word).is_some() => {
                    let has_interval = self.word(count + 1) == "[" && self.word(count + 3) == ",";
                    found += usize::from(self.starts_path(count + 1) || has_interval);
                }
                _ if binary_shape(word).is_some() && count > first => {
                    let follows_unary = unary_shape(self.word(count - 1)).is_some() && found > 0;
                    found += usize::from(self.ends_operand(count - 1) && !follows_unary);
                }
                _ => {}
            }
        }
        found
    }

    fn unary_ctl(&mut self) -> Result<Term> {
        let start = self.start();
        let (quantifier, letter) = self.advance().text.split_at(1);
        let head = if quantifier == "E" {
            Head::Exists
        } else {
            Head::Forall
        };
        let operands = vec![self.implied(1.0), self.tighter_than(Precedence::Not)?];
        self.term(
            head(unary_shape(letter).unwrap_or(PathOperator::Until)),
            operands,
            start,
        )
    }

    fn bracketed_ctl(&mut self) -> Result<Term> {
        let start = self.start();
        let exists = self.advance().text == "E";
        self.advance();
        let path = self.whole_path()?;
        if path.bound.is_some() {
            let message = "a time bound needs `P`; `E` and `A` know no time";
            return Err(self.fault(message, &self.since(start)));
        }
        self.close("]")?;
        // Some path fails a formula unless every path satisfies it.
        let head = if exists != path.is_negated {
            Head::Exists
        } else {
            Head::Forall
        };
        let mut term = self.term(head(path.shape), vec![path.safe, path.goal], start)?;
        if path.is_negated {
            term.wrap(Head::Apply(Op::Not));
        }
        Ok(term)
    }

    /// All that is in the square brackets of `P`, `R`, `E` or `A`. What cannot be read because it
    /// nests path operators is refused as LTL.
    fn whole_path(&mut self) -> Result<PathTerm> {
        let mark = self.mark();
        let read = self
            .with_path(false, Self::path)
            .and_then(|path| match self.word(0) {
                "]" | "{" => Ok(path),
                _ => Err(self.expected("`]`")),
            });
        match read {
            Err(error) if error.kind() == ErrorKind::Input => {
                let fault = self.mark();
                self.rewind(mark);
                let operators = self.path_operators(0);
                self.rewind(fault);
                Err(if operators > 1 {
                    self.unsupported(LTL)
                } else {
                    error
                })
            }
            read => read,
        }
    }

    fn path(&mut self) -> Result<PathTerm> {
        let negations = (0..).take_while(|&count| self.word(count) == "!").count();
        if self.brackets_whole_path(negations) {
            self.rewind(self.mark() + negations + 1);
            let mut path = self.nested(Self::path)?;
            path.is_negated ^= negations % 2 == 1;
            return self.close(")").map(|()| path);
        }
        if let Some(shape) = unary_shape(self.word(0)) {
            return self.path_from_operator(shape, self.implied(1.0));
        }
        let first = self.expression()?;
        match binary_shape(self.word(0)) {
            Some(shape) => self.path_from_operator(shape, first),
            // A state formula is the path `false U formula`.
            None => Ok(PathTerm {
                shape: PathOperator::Until,
                is_negated: false,
                safe: self.implied(0.0),
                goal: first,
                bound: None,
            }),
        }
    }

    /// Whether a round bracket opens `first` tokens ahead, and closes where the path ends.
    fn brackets_whole_path(&self, first: usize) -> bool {
        let mut open = 0;
        for count in (first..).take_while(|&count| self.ahead(count).kind != Kind::End) {
            match self.word(count) {
                "(" => open += 1,
                _ if open == 0 => break,
                ")" if open == 1 => return matches!(self.word(count + 1), "]" | ")" | "{"),
                ")" => open -= 1,
                _ => {}
            }
        }
        false
    }

    fn path_from_operator(&mut self, shape: PathOperator, safe: Term) -> Result<PathTerm> {
        self.advance();
        Ok(PathTerm {
            shape,
            is_negated: false,
            safe,
            bound: self.interval()?,
            goal: self.expression()?,
        })
    }

    fn forever(&self) -> [Term; 2] {
        [self.implied(0.0), self.implied(f64::INFINITY)]
    }

    /// Time is continuous, so it makes no difference whether an end is included, unless that is all
    /// there is.
    fn interval(&mut self) -> Result<Option<[Term; 2]>> {
        let [start, never] = self.forever();
        Ok(Some(match self.word(0) {
            "<=" => [start, self.time_bound()?],
            "<" => {
                let mut end = self.time_bound()?;
                end.wrap(Head::Call(EXCLUDED_END.to_owned()));
                [start, end]
            }
            ">" | ">=" => [self.time_bound()?, never],
            "=" => {
                let time = self.time_bound()?;
                [time.clone(), time]
            }
            "[" => {
                self.advance();
                let from = self.expression()?;
                self.expect(",")?;
                let to = self.expression()?;
                self.expect("]")?;
                [from, to]
            }
            "^" | "{" => return Err(self.unsupported("a bound on steps or rewards is")),
            _ => return Ok(None),
        }))
    }

    /// The time after a relation.
    fn time_bound(&mut self) -> Result<Term> {
        self.advance();
        self.in_time_bound = true;
        let time = self.tighter_than(Precedence::Order);
        self.in_time_bound = false;
        time
    }

    /// Expects a closing bracket, and tells a path inside a path from a mere slip.
    pub(super) fn close(&mut self, bracket: &str) -> Result<()> {
        if !self.at(bracket) && (self.at("U") || unary_shape(self.previous().text).is_some()) {
            return Err(self.unsupported(LTL));
        }
        self.expect(bracket)
    }

    fn csl(&mut self) -> Result<Term> {
        let start = self.start();
        let letter = &self.advance().text[..1];
        let mut reward = self.implied(1.0);
        if self.eat("{") {
            reward = self.expression()?;
            self.expect("}")?;
        }
        if self.at("/") {
            return Err(self.unsupported("a ratio of rewards is"));
        }
        // A chain leaves no choices, so the least and the greatest value are the value.
        let _ = self.eat("min") || self.eat("max");
        let mut threshold = None;
        if let Some(relation) = relation(self.word(0)) {
            self.advance();
            threshold = Some((relation, self.tighter_than(Precedence::Order)?));
        } else {
            self.expect("=")?;
            self.expect("?")?;
        }
        self.csl_body(letter, reward, threshold, start)
    }

    /// Goes on at the bracket of what has looked like a comparison so far.
    pub(super) fn threshold(
        &mut self,
        left: Term,
        symbol: &str,
        bound: Term,
        start: usize,
    ) -> Result<Term> {
        match (&left.head, relation(symbol)) {
            (Head::Name(letter), Some(relation)) if matches!(letter.as_str(), "P" | "S" | "R") => {
                self.csl_body(letter, self.implied(1.0), Some((relation, bound)), start)
            }
            _ => Err(self.expected("an operator")),
        }
    }

    fn csl_body(
        &mut self,
        letter: &str,
        reward: Term,
        threshold: Option<(Relation, Term)>,
        start: usize,
    ) -> Result<Term> {
        self.expect("[")?;
        let (head, operands) = match letter {
            "P" => self.probability()?,
            "S" => {
                let mut condition = self.expression()?;
                condition.wrap(Head::Apply(Op::And));
                (Head::LongRun, vec![condition])
            }
            _ => self.reward_path(self.term(Head::Reward, vec![reward], start)?)?,
        };
        let filter = self.old_filter(threshold.is_some())?;
        self.close("]")?;
        let mut term = self.term(head, operands, start)?;
        if let Some((relation, bound)) = threshold {
            term = self.term(Head::Threshold(relation), vec![term, bound], start)?;
        }
        match filter {
            Some((filter, among)) => self.term(filter, vec![term, among], start),
            None => Ok(term),
        }
    }

    fn probability(&mut self) -> Result<(Head, Vec<Term>)> {
        let path = self.path_or_formula(|_| true)?;
        let [from, to] = path.bound.unwrap_or_else(|| self.forever());
        let head = Head::Probability {
            shape: path.shape,
            is_negated: path.is_negated,
        };
        Ok((head, vec![path.safe, path.goal, from, to]))
    }

    fn reward_path(&mut self, reward: Term) -> Result<(Head, Vec<Term>)> {
        if self.eat("S") {
            return Ok((Head::LongRun, vec![reward]));
        }
        if (self.word(0), self.word(1)) == ("I", "=") {
            self.advance();
            return Ok((Head::Instant, vec![reward, self.time_bound()?]));
        }
        if self.eat("C") {
            let time = match self.word(0) {
                "<" | "<=" => self.time_bound()?,
                _ => self.implied(f64::INFINITY),
            };
            return Ok((Head::Cumulative, vec![reward, time]));
        }
        let start = self.start();
        let path = self.path_or_formula(|path| {
            let is_eventually =
                path.shape == PathOperator::Until && path.safe.head == Head::Number(1.0);
            is_eventually && !path.is_negated && path.bound.is_none()
        })?;
        if path.safe.head == Head::Number(0.0) && !holds_path_operator(&path.goal) {
            let error = self.fault("expected a path formula", &self.since(start));
            return Err(error.with_help("`R` takes `S`, `F goal`, `I=time`, `C<=time` and `C`"));
        }
        Ok((Head::UntilReached, vec![reward, path.goal]))
    }

    /// `{markings}`, and then `{min}`, `{max}` or both.
    fn old_filter(&mut self, is_condition: bool) -> Result<Option<(Head, Term)>> {
        let Some(among) = self.after("{", Self::expression)? else {
            return Ok(None);
        };
        self.expect("}")?;
        let mut filter = None;
        while let Some(next) = self.after("{", Self::filter_name)? {
            self.expect("}")?;
            let is_second = filter.is_some_and(|first| first != next);
            filter = Some(if is_second {
                Head::Shown(Showing::Range)
            } else {
                next
            });
        }
        let default = if is_condition {
            Filter::Forall
        } else {
            Filter::State
        };
        Ok(Some((filter.unwrap_or(Head::Filter(default)), among)))
    }

    fn filter(&mut self) -> Result<Term> {
        let start = self.advance().span.start;
        self.advance();
        let filter = self.filter_name()?;
        self.expect(",")?;
        let property = self.expression()?;
        let among = self.after(",", Self::expression)?;
        let among = among.unwrap_or_else(|| self.implied(1.0));
        self.expect(")")?;
        self.term(filter, vec![property, among], start)
    }

    fn filter_name(&mut self) -> Result<Head> {
        let name = match self.word(0) {
            "+" => "sum",
            "&" => "forall",
            "|" => "exists",
            name => name,
        };
        let Some((_, filter)) = FILTERS.into_iter().find(|(known, _)| *known == name) else {
            return Err(self.locate(unknown("filter", name, FILTERS.map(|(name, _)| name))));
        };
        self.advance();
        Ok(filter)
    }
}
