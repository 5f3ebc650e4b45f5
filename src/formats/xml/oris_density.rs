//! ORIS's expolynomial densities, such as `3 * Exp[-4 x] + x^2 * Exp[-2 x]`.

use super::Element;
use crate::error::Result;
use crate::laws::{DensityPiece, Exmonomial, Expolynomial};

/// Each of three lists has one entry for each piece.
pub fn read(property: Element) -> Result<Expolynomial> {
    // The density is scaled to an integral of 1 in any case, and to more digits.
    property.raw("normalizationFactor");
    let [starts, ends, sums] = ["efts", "lfts", "expressions"].map(|it| property.required(it));
    let (starts, ends, sums) = (starts?, ends?, sums?);
    let entries = |list: &str| {
        let entries = list
            .split([';', ','])
            .map(|it| it.replace(char::is_whitespace, ""));
        Vec::from_iter(entries.filter(|it| !it.is_empty()))
    };
    let [from, to, written] = [&starts, &ends, &sums].map(|it| entries(&it.value));
    if from.len() != written.len() || to.len() != written.len() {
        return Err(sums.fault("`efts`, `lfts` and `expressions` must have equally many entries"));
    }
    let mut pieces = Vec::new();
    for (at, sum) in written.iter().enumerate() {
        let terms = terms(sum).ok_or_else(|| {
            let highest = Exmonomial::HIGHEST_POWER;
            sums.fault(format!("`{sum:.60}` is no expolynomial")).with_help(format!(
                "write a sum of terms such as `3 * x^2 * Exp[-4 x]`, with powers of up to {highest}"
            ))
        })?;
        pieces.push(DensityPiece {
            from: from[at]
                .parse()
                .map_err(|_| starts.fault("these must be numbers"))?,
            to: to[at]
                .parse()
                .map_err(|_| ends.fault("these must be numbers, or `inf`"))?,
            terms,
        });
    }
    Expolynomial::new(pieces).map_err(|fault| sums.fault(fault))
}

fn terms(mut rest: &str) -> Option<Vec<Exmonomial>> {
    let mut terms = Vec::new();
    loop {
        let mut term = Exmonomial {
            coefficient: sign(&mut rest),
            power: 0,
            decay: 0.0,
        };
        multiply(&mut term, &mut rest)?;
        while eat(&mut rest, "*") {
            term.coefficient *= sign(&mut rest);
            multiply(&mut term, &mut rest)?;
        }
        terms.extend((term.coefficient != 0.0).then_some(term));
        if !rest.starts_with(['+', '-']) {
            return rest.is_empty().then_some(terms);
        }
    }
}

/// Multiplies `term` by the factor with which `rest` begins.
fn multiply(term: &mut Exmonomial, rest: &mut &str) -> Option<()> {
    if eat(rest, "Exp[") {
        term.decay -= sign(rest) * number(rest).unwrap_or(1.0);
        eat(rest, "*");
        return (eat(rest, "x]") && term.decay.is_finite()).then_some(());
    }
    if eat(rest, "x") {
        let power = if eat(rest, "^") { number(rest)? } else { 1.0 };
        term.power = term.power.saturating_add(power as i32);
        return (power.fract() == 0.0 && term.power <= Exmonomial::HIGHEST_POWER).then_some(());
    }
    term.coefficient *= number(rest)?;
    Some(())
}

fn eat(rest: &mut &str, start: &str) -> bool {
    rest.strip_prefix(start)
        .map(|after| *rest = after)
        .is_some()
}

fn sign(rest: &mut &str) -> f64 {
    eat(rest, "+");
    if eat(rest, "-") { -1.0 } else { 1.0 }
}

fn number(rest: &mut &str) -> Option<f64> {
    let digits = |text: &str| {
        text.bytes()
            .take_while(|it| b"0123456789.".contains(it))
            .count()
    };
    let mut length = digits(rest);
    if let Some(exponent) = rest[length..].strip_prefix(['e', 'E']) {
        let unsigned = exponent.strip_prefix(['+', '-']).unwrap_or(exponent);
        length = rest.len() - unsigned.len() + digits(unsigned);
    }
    let value = rest[..length].parse().ok()?;
    *rest = &rest[length..];
    Some(value)
}
