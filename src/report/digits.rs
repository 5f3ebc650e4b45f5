//! Numbers with as many digits as they deserve.

use crate::text::{grouped, shortest};

/// The significant digits that a relative tolerance supports.
pub fn supported(tolerance: f64) -> usize {
    (1e-9 - tolerance.log10()).clamp(1.0, 15.0) as usize
}

/// The power of ten of the first digit, once `value` is rounded to `digits`.
fn exponent(value: f64, digits: usize) -> i32 {
    let text = format!("{value:.*e}", digits - 1);
    text.split_once('e')
        .and_then(|(_, exponent)| exponent.parse().ok())
        .unwrap_or(0)
}

pub fn significant(value: f64, digits: usize) -> String {
    if value == 0.0 || !value.is_finite() {
        return shortest(value);
    }
    let decimals = digits as i32 - 1 - exponent(value, digits);
    match usize::try_from(decimals) {
        Ok(decimals) if decimals < digits + 4 => format!("{value:.decimals$}"),
        _ => format!("{value:.*e}", digits - 1),
    }
}

/// Rounded outwards, so that what is printed is still proved.
pub fn enclosure((low, high): (f64, f64), digits: usize) -> String {
    let outwards = |bound: f64, direction: f64| {
        let nearest = significant(bound, digits);
        match nearest.parse::<f64>() {
            Ok(rounded) if (rounded - bound) * direction < 0.0 => {
                let unit = 10f64.powi(exponent(bound, 17) + 1 - digits as i32);
                significant(rounded + direction * unit, digits)
            }
            _ => nearest,
        }
    };
    format!("[{}, {}]", outwards(low, -1.0), outwards(high, 1.0))
}

/// A value that is only known to lie in an interval.
pub fn within(value: f64, (low, high): (f64, f64)) -> String {
    let margin = (high - value).max(value - low);
    match value == 0.0 && margin > 0.0 {
        true => format!("0 ± {}", rounded_up(margin)),
        false => with_margin(value, margin),
    }
}

/// One digit of a margin.
fn rounded_up(margin: f64) -> String {
    let power = exponent(margin, 15);
    match (margin / format!("1e{power}").parse().unwrap_or(margin) - 1e-9).ceil() {
        10.0.. => format!("1e{}", power + 1),
        digit => format!("{digit}e{power}"),
    }
}

/// The number that lacks between `low` and `high` of 1, with up to `digits` of what it lacks.
/// `None` if that would show no more than `digits` of the number itself do.
pub fn nines((low, high): (f64, f64), digits: usize) -> Option<String> {
    /// More than these are too many to count.
    const MOST_NINES: i32 = 15;
    if low <= 0.0 {
        return None;
    }
    let (lack, error) = (low.midpoint(high), (high - low) / 2.0);
    let known = digits.min(supported(error / lack));
    let nines = -exponent(lack, known) - 1;
    if nines > MOST_NINES {
        return Some(format!("1 - {}", significant(lack, known)));
    }
    let scientific = format!("{lack:.*e}", known - 1).replace('.', "");
    let last_digits: u64 = scientific[..known].parse().ok()?;
    let rest = 10u64.pow(known as u32) - last_digits;
    let nines = usize::try_from(nines)
        .ok()
        .filter(|it| it + known > digits)?;
    Some(format!("0.{}{rest:0known$}", "9".repeat(nines)))
}

/// Two digits of the margin, and the value to the same place.
fn with_margin(value: f64, margin: f64) -> String {
    if margin <= 1e-13 * value.abs() {
        return shortest(significant(value, 12).parse().unwrap_or(value));
    }
    let digits = (exponent(value, 17) - exponent(margin, 2) + 2).max(1) as usize;
    format!(
        "{} ± {}",
        significant(value, digits),
        significant(margin, 2)
    )
}

/// Like [`grouped`], but rounded if it is too long to take in.
pub fn brief(count: &str) -> String {
    match count
        .get(..17)
        .and_then(|head| head.parse::<f64>().ok())
        .filter(|_| count.len() > 18)
    {
        Some(head) => format!("{:.3}e{}", head / 1e16, count.len() - 1),
        None => grouped(count),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_keep_the_digits_that_the_tolerance_supports() {
        assert_eq!(
            [1e-6, 5e-6, 1e-3, 0.5, 1e-30].map(supported),
            [6, 5, 3, 1, 15]
        );
        let printed = [
            4.583011,
            0.99999996,
            0.00012345678,
            3.1115076e-61,
            999999.7,
            -0.0,
            f64::INFINITY,
        ];
        assert_eq!(
            printed.map(|value| significant(value, 6)),
            [
                "4.58301",
                "1.00000",
                "0.000123457",
                "3.11151e-61",
                "1.00000e6",
                "0",
                "inf"
            ]
        );
    }

    #[test]
    fn bounds_are_rounded_outwards() {
        assert_eq!(enclosure((0.12349, 0.12351), 3), "[0.123, 0.124]");
        assert_eq!(enclosure((0.99996, 1.00004), 3), "[0.999, 1.01]");
        assert_eq!(enclosure((-2.004e-9, 0.0), 3), "[-2.01e-9, 0]");
    }

    #[test]
    fn an_estimate_ends_where_its_margin_does() {
        assert_eq!(with_margin(4.58301, 0.0234), "4.583 ± 0.023");
        assert_eq!(with_margin(3.0, 0.0), "3");
    }

    #[test]
    fn a_zero_that_is_not_exact_shows_how_far_it_may_be_off() {
        assert_eq!(within(0.0, (-2.1e-15, 1e-15)), "0 ± 3e-15");
        assert_eq!(within(0.0, (0.0, 1e-200)), "0 ± 1e-200");
        assert_eq!(within(0.0, (0.0, 9.5e-4)), "0 ± 1e-3");
        assert_eq!(within(0.0, (0.0, 0.0)), "0");
    }

    #[test]
    fn a_value_near_one_shows_the_known_digits_of_its_complement() {
        let shown = |lack: f64, error: f64| nines((lack * (1.0 - error), lack * (1.0 + error)), 6);
        assert_eq!(shown(5.425e-9, 1e-9).unwrap(), "0.99999999457500");
        assert_eq!(shown(9.5e-3, 1e-9).unwrap(), "0.99050000");
        assert_eq!(shown(9.9999999e-12, 1e-9).unwrap(), "0.9999999999900000");
        assert_eq!(shown(5.425e-9, 1e-2).unwrap(), "0.9999999946");
        assert_eq!(shown(3.5e-61, 1e-9).unwrap(), "1 - 3.50000e-61");
        assert_eq!([shown(0.05, 1e-3), shown(1e-16, 3.0)], [None, None]);
    }

    #[test]
    fn counts_are_easy_to_read() {
        assert_eq!([grouped("160"), grouped("2546432")], ["160", "2,546,432"]);
        assert_eq!(brief("31731714717364931267341"), "3.173e22");
    }
}
