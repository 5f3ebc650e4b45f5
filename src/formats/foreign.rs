//! The formats that are recognised and not read: each is named, with what to do instead.

use super::SourceFile;
use super::syntax::is_plain_name;
use crate::error::Error;

const UNFOLD_IN_SNOOPY: &str = "Snoopy can unfold the net and export it as ANDL";
const OPEN_ITS_MODEL: &str = "open the PRISM or JANI model from which it was made";
const EXPORT_FROM_MERCURY: &str =
    "Mercury can export a net in TimeNET's eDSPN format, which is read";

pub fn refusal(what: &str, help: &str) -> Error {
    Error::input(format!("this is {what}, which is not supported")).with_help(help)
}

pub fn candl() -> Error {
    refusal("a coloured net in CANDL", UNFOLD_IN_SNOOPY)
}

/// Mercury saves its objects under the names of their Java classes.
pub fn is_mercury_project(source: &SourceFile) -> bool {
    source.text().contains("org.modcs.")
}

pub fn mercury_project() -> Error {
    refusal("a Mercury project", EXPORT_FROM_MERCURY)
}

/// Why an XML file with this root element is not read.
pub fn xml_refusal(root: &str) -> Error {
    match root {
        "Snoopy" => refusal("Snoopy's own XML", "Snoopy can export the net as ANDL"),
        "workspaceElements" => refusal(
            "a CPN Tools net",
            "of coloured nets, GreatSPN's `.PNPRO` projects are read",
        ),
        _ if root.to_lowercase().contains("mercury") => mercury_project(),
        _ => Error::input(format!("`<{root:.40}>` begins no known format"))
            .with_help("the XML formats are PNML, PIPE, GreatSPN, ORIS, SBML and TimeNET's eDSPN"),
    }
}

/// The refusal of a text that could not be read, if one of its lines gives its format away.
pub fn text_refusal(source: &SourceFile) -> Option<Error> {
    let mut lines = source.text().lines().map(str::trim);
    if is_transition_list(lines.clone()) {
        let error = refusal("a `.tra` list of a chain's transitions", OPEN_ITS_MODEL);
        return Some(source.locate(error, &(0..0)));
    }
    lines.find_map(|line| Some(source.locate(line_refusal(line)?, &source.span_of(line))))
}

/// After a heading of a line or two, each line begins with three numbers.
fn is_transition_list<'a>(lines: impl Iterator<Item = &'a str>) -> bool {
    let is_entry = |line: &&str| {
        let first_three = line.split_whitespace().take(3);
        first_three
            .filter(|word| word.parse::<f64>().is_ok())
            .count()
            == 3
    };
    let mut lines = lines.filter(|line| !line.is_empty() && !line.starts_with('#'));
    lines.by_ref().take(3).any(|line| is_entry(&line)) && lines.all(|line| is_entry(&line))
}

/// Whether the line defines a process by an activity, as in `P = (think, r).Q;`.
fn is_pepa_definition(line: &str) -> bool {
    let body = line.split_once('=').filter(|_| !line.starts_with("//"));
    let activity = body.and_then(|(_, body)| body.trim_start().strip_prefix('(')?.split_once(','));
    activity.is_some_and(|(action, rest)| {
        is_plain_name(action.trim()) && rest.replace(' ', "").contains(").")
    })
}

fn line_refusal(line: &str) -> Option<Error> {
    let mut words = line.split_whitespace();
    let (first, second) = (words.next()?, words.next().unwrap_or_default());
    let opens_block = line.ends_with('{') || words.next().is_none() && !line.ends_with(';');
    let is_name = second.starts_with(|letter: char| letter.is_alphabetic() || letter == '"');
    Some(match first {
        "SPN" | "RBD" | "CTMC" | "markov" if is_name && opens_block => {
            refusal("a Mercury script", EXPORT_FROM_MERCURY)
        }
        "colorsets:" => candl(),
        "@type:" => refusal("a chain in Storm's `.drn` format", OPEN_ITS_MODEL),
        "pn" | "spn" | "ctmc" | "dtmc" | "fsm" if is_name && line.contains(":=") => refusal(
            "a SMART program",
            "write the net as `.spn`, which has the same places, arcs and rates",
        ),
        _ if is_pepa_definition(line) => refusal(
            "a PEPA model",
            "`prism -importpepa` translates it into PRISM's language, which is read",
        ),
        "NET_TYPE:" => refusal(
            "TimeNET's `.TN` text",
            "open the eDSPN `.xml` file from which TimeNET wrote it",
        ),
        "|256" => refusal(
            "a GreatSPN `.def` file without its net",
            "open the `.net` file beside it",
        ),
        _ => return None,
    })
}
