//! What `-p` and `--time` take: numbers, fractions, lists and ranges.

use super::failure::{CommandResult, Failure};
use crate::{ErrorKind, Sweep};

/// What all the `-p` of a command say.
#[derive(Default)]
pub struct Parameters {
    /// The name of the net, in a file of several.
    pub net: Option<String>,
    /// Those with one value.
    pub fixed: Vec<(String, f64)>,
    pub sweep: Sweep,
}

impl Parameters {
    pub fn parse(arguments: &[String]) -> CommandResult<Self> {
        let mut parameters = Self::default();
        let mut names = Vec::new();
        for argument in arguments {
            for (name, text) in assignments(argument)? {
                if names.contains(&name) {
                    return Err(Failure::usage(format!(
                        "`{name}` is set twice; to sweep it, write -p {name}=1,2"
                    )));
                }
                names.push(name);
                match numbers(&text).as_deref() {
                    Ok(&[value]) => parameters.fixed.push((name.to_owned(), value)),
                    Ok(values) => parameters.sweep = parameters.sweep.over(name, values)?,
                    Err(_) if name == "net" => parameters.net = Some(text.trim().to_owned()),
                    Err(failure) => return Err(failure.clone()),
                }
            }
        }
        Ok(parameters)
    }
}

/// Splits `A=1,2,B=3` into each name and the text of its values.
fn assignments(argument: &str) -> CommandResult<Vec<(&str, String)>> {
    let mut assignments: Vec<(&str, String)> = Vec::new();
    for item in argument.split(',') {
        match (item.split_once('='), assignments.last_mut()) {
            (Some((name, value)), _) => assignments.push((name.trim(), value.to_owned())),
            (None, Some((_, values))) => *values += &format!(",{item}"),
            (None, None) => {
                return Err(Failure::usage(format!(
                    "-p takes NAME=VALUE, and `{item}` has no `=`"
                )));
            }
        }
    }
    Ok(assignments)
}

/// Reads numbers and ranges, `START[:STEP]:END` or `START:xFACTOR:END`, separated by commas.
pub fn numbers(text: &str) -> CommandResult<Vec<f64>> {
    let mut values = Vec::new();
    for (position, item) in text.split(',').enumerate() {
        if position > 0 && matches!(item.as_bytes(), [b'0', b'0'..=b'9', ..]) {
            return Err(Failure::usage(format!(
                "`{text}` seems to have a decimal comma; write a point, as commas separate values"
            )));
        }
        if let [start, factor, end] = Vec::from_iter(item.split(':'))[..]
            && let Some(factor) = factor.trim().strip_prefix(['x', 'X', '×', '*'])
        {
            values.extend(by_factors(
                item,
                [number(start)?, number(factor)?, number(end)?],
            )?);
            check_count(values.len() as f64, text)?;
            continue;
        }
        let (start, step, end) = match item
            .split(':')
            .map(number)
            .collect::<CommandResult<Vec<_>>>()?[..]
        {
            [value] => {
                values.push(value);
                continue;
            }
            [start, end] => (start, 1.0, end),
            [start, step, end] => (start, step, end),
            _ => {
                return Err(Failure::usage(format!(
                    "a range is START:END or START:STEP:END, and `{item}` is not"
                )));
            }
        };
        // The slack keeps an end that rounding has put just out of reach.
        let steps = ((end - start) / step + 1e-9).floor();
        if step == 0.0 || steps < 0.0 {
            return Err(Failure::usage(format!(
                "the steps of `{item}` never reach its end"
            )));
        }
        if steps == 0.0 && start != end {
            return Err(Failure::usage(format!(
                "the first step of `{item}` passes its end, as it is {step}; write START:STEP:END with a smaller one, or a list"
            )));
        }
        check_count(values.len() as f64 + steps + 1.0, text)?;
        values.extend((0..=steps as u32).map(|steps| along(start, step * f64::from(steps))));
    }
    Ok(values)
}

/// The range `item`, as it would be in decimal.
fn by_factors(item: &str, [start, factor, end]: [f64; 3]) -> CommandResult<Vec<f64>> {
    let steps = ((end / start).ln() / factor.ln() + 1e-9).floor();
    if !(steps.is_finite() && factor > 0.0 && (steps >= 1.0 || start == end)) {
        return Err(Failure::usage(format!(
            "the factor of `{item}` does not lead from its start to its end"
        )));
    }
    check_count(steps + 1.0, item)?;
    Ok((0..=steps as i32)
        .map(|steps| along(0.0, start * factor.powi(steps)))
        .collect())
}

fn number(text: &str) -> CommandResult<f64> {
    let decimal = |text: &str| {
        text.trim()
            .replace(['−', '–'], "-")
            .parse()
            .ok()
            .filter(|it: &f64| it.is_finite())
    };
    let value = match (text.trim(), text.split_once('/')) {
        ("true", _) => Some(1.0),
        ("false", _) => Some(0.0),
        (_, Some((above, below))) => decimal(above).zip(decimal(below)).map(|(a, b)| a / b),
        (_, None) => decimal(text),
    };
    value.filter(|value| value.is_finite()).ok_or_else(|| {
        Failure::usage(format!(
            "`{}` is not a number; write 2.5, 1/3, a list 1,2,5 or START:STEP:END",
            text.trim()
        ))
    })
}

/// `start + offset` as it would be in decimal, so that `0:0.1:1` holds 0.3.
fn along(start: f64, offset: f64) -> f64 {
    let magnitude = start.abs().max(offset.abs()).log10().floor();
    let decimals = (14.0 - magnitude).clamp(0.0, 340.0) as usize;
    format!("{:.decimals$}", start + offset)
        .parse()
        .unwrap_or(start + offset)
        + 0.0
}

fn check_count(count: f64, text: &str) -> CommandResult<()> {
    let limit = Sweep::MOST_POINTS;
    if count <= limit as f64 {
        return Ok(());
    }
    let message = format!("`{text}` has {count:.3e} points, and the limit is {limit}");
    Err(Failure::new(ErrorKind::Limit, message))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_hit_the_decimals_that_were_meant() {
        assert_eq!(numbers("0:0.1:0.3").unwrap(), [0.0, 0.1, 0.2, 0.3]);
        assert_eq!(
            numbers("-0.3:0.1:0.1").unwrap(),
            [-0.3, -0.2, -0.1, 0.0, 0.1]
        );
        assert_eq!(numbers("1e-5:x10:1e-2").unwrap(), [1e-5, 1e-4, 1e-3, 1e-2]);
        assert_eq!(numbers("8:x1/2:1.5").unwrap(), [8.0, 4.0, 2.0]);
        assert_eq!(numbers("1e-20:1e-20:3e-20").unwrap(), [1e-20, 2e-20, 3e-20]);
        assert_eq!(
            numbers("9, 5:-2:0,0.5,true").unwrap(),
            [9.0, 5.0, 3.0, 1.0, 0.5, 1.0]
        );
    }

    #[test]
    fn nonsense_is_refused() {
        for text in [
            "",
            "1,",
            "x",
            "nan",
            "inf",
            "5:1",
            "1/0",
            "1/2/3",
            "1/inf",
            "1:2:3:4",
            "1:0:5",
            "1:0:1",
            "5:1:1",
            "0,05",
            "1e-5:1e-2",
            "0:0.5",
            "7,1:5:3",
            "3:-5:1",
            "0:1e-300:1e300",
            "0:x10:1",
            "1:x1:5",
            "1:x10:5",
            "1:x-2:8",
        ] {
            assert!(numbers(text).is_err(), "{text}");
        }
    }

    #[test]
    fn a_range_steps_by_one_and_takes_fractions() {
        assert_eq!(numbers("2:4,1/4").unwrap(), [2.0, 3.0, 4.0, 0.25]);
        assert_eq!(numbers("3:3,0:1,1:2:4").unwrap(), [3.0, 0.0, 1.0, 1.0, 3.0]);
        assert_eq!(numbers("0:1/4:1/2").unwrap(), [0.0, 0.25, 0.5]);
    }

    #[test]
    fn one_argument_may_set_several_parameters() {
        let arguments = ["a=1,2,b=7,net=Big, slow net", "c=3:5"].map(String::from);
        let parameters = Parameters::parse(&arguments).unwrap();
        assert_eq!(parameters.net.as_deref(), Some("Big, slow net"));
        assert_eq!(parameters.fixed, [("b".to_owned(), 7.0)]);
        assert_eq!(parameters.sweep.points(), 6);
        assert_eq!(
            parameters.sweep.settings(3),
            [("a".to_owned(), 2.0), ("c".to_owned(), 3.0)]
        );
    }
}
