//! Numbers and names as every layer writes them.

/// A decimal count, in groups of three while that helps.
pub(crate) fn grouped(count: &str) -> String {
    if count.len() > 30 {
        return count.to_owned();
    }
    let groups: Vec<_> = count
        .as_bytes()
        .rchunks(3)
        .rev()
        .map(String::from_utf8_lossy)
        .collect();
    groups.join(",")
}

/// The fewest digits that read back as the same number.
pub(crate) fn shortest(value: f64) -> String {
    let is_plain = value == 0.0 || (1e-4..1e15).contains(&value.abs());
    if is_plain {
        (value + 0.0).to_string()
    } else {
        format!("{value:e}")
    }
}

/// A name without the characters that would steer a terminal, or that XML cannot hold.
pub(crate) fn printable(name: &str) -> String {
    let visible = |letter: char| match letter {
        _ if letter.is_whitespace() => ' ',
        _ if letter.is_control() || matches!(letter, '\u{fffe}' | '\u{ffff}') => {
            char::REPLACEMENT_CHARACTER
        }
        _ => letter,
    };
    name.chars().map(visible).collect()
}

/// A name that no spreadsheet takes for a formula.
pub(crate) fn inert(name: &str) -> String {
    let name = printable(name);
    if name.trim_start().starts_with(['=', '+', '-', '@']) {
        format!("'{name}")
    } else {
        name
    }
}

pub(crate) fn size_in_words(bytes: f64) -> String {
    const UNITS: [&str; 6] = ["bytes", "KiB", "MiB", "GiB", "TiB", "PiB"];
    let power = (bytes.max(1.0).log2() / 10.0) as usize;
    match UNITS.get(power) {
        Some(unit) => format!("{:.1} {unit}", bytes / 1024f64.powi(power as i32)),
        None if bytes.is_finite() => format!("{bytes:.1e} bytes"),
        None => "over 1e308 bytes".into(),
    }
}
