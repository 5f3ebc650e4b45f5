//! The commands and their options, as users type them.

use std::num::{NonZeroU64, NonZeroUsize};
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand, ValueHint};

use crate::{Exploration, Format, Options, Reduce, Sampling, Solver, Storage};

const EXAMPLES: &str = "\
Examples:
  kronmark example                     # list the bundled models
  kronmark steady kanban -p N=3        # long-run values
  kronmark steady tmr --sensitivity    # which rate matters most
  kronmark transient tmr --time 0:10:100 --plot tmr.svg
  kronmark check philosophers 'AG !deadlock'

Exit status: 0 answered, 1 bad model, query or file, 2 bad usage, 3 tolerance not reached,
4 over a limit, 130 interrupted.";

/// Performance and reliability of stochastic Petri nets too large for a stored matrix
#[derive(Parser)]
#[command(version, after_help = EXAMPLES)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    #[command(flatten)]
    Ask(Box<AnalysisCommand>),
    /// Write the model in another format, on standard output
    #[command(after_help = "Example:\n  kronmark export kanban -p N=4 --to prism")]
    Export {
        #[command(flatten)]
        model: ModelArgs,
        /// The format; mtx is the generator of a small chain
        #[arg(long, value_name = "FORMAT", value_parser = one_of(Format::ALL, Format::name))]
        to: Format,
    },
    /// List the bundled models, or print one
    #[command(after_help = "Example:\n  kronmark example kanban > mine.spn")]
    Example {
        /// The model to print
        name: Option<String>,
    },
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  source <(kronmark completions bash)")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

#[derive(Subcommand)]
pub enum AnalysisCommand {
    /// Count the reachable markings and the deadlocks
    #[command(after_help = "Example:\n  kronmark states kanban -p N=10,20,50")]
    States {
        #[command(flatten)]
        common: Common,
        #[command(flatten)]
        space: SpaceArgs,
    },
    /// Long-run values of measures
    #[command(after_help = "Examples:\n  kronmark steady kanban -p N=3\n  \
        kronmark steady kanban -p arrival=0.2:0.2:2 -m 'wait: mean(first_cell) / mean(output)' --csv")]
    Steady {
        #[command(flatten)]
        common: Common,
        #[command(flatten)]
        measures: Measures,
        #[command(flatten)]
        markings: MarkingArgs,
        #[command(flatten)]
        numerics: Numerics,
    },
    /// Values at, and accumulated up to, given times
    #[command(after_help = "Example:\n  \
        kronmark transient tmr --time 1,10,100 -m available -m 'accumulated(working < 2)'")]
    Transient {
        #[command(flatten)]
        common: Common,
        /// A time, a list 1,2,5 or a range START[:STEP]:END
        #[arg(long, value_name = "TIMES", allow_hyphen_values = true)]
        time: String,
        #[command(flatten)]
        measures: Measures,
        #[command(flatten)]
        markings: MarkingArgs,
        #[command(flatten)]
        numerics: Numerics,
    },
    /// Mean time to first failure, and the chance of each failure mode
    #[command(after_help = "Example:\n  \
        kronmark mtff tmr --failure 'voter: voter_down = 1' --failure 'processors: broken >= 2'")]
    Mtff {
        #[command(flatten)]
        common: Common,
        /// A failure mode; repeat it for several [default: the top event of a fault tree]
        #[arg(long, value_name = "[NAME:]CONDITION")]
        failure: Vec<String>,
        /// Also give the chance of having failed by these times
        #[arg(long, value_name = "TIMES", allow_hyphen_values = true)]
        time: Option<String>,
        /// Also give the time by which each of these shares has failed, such as 0.5,0.99
        #[arg(long, value_name = "SHARES", allow_hyphen_values = true)]
        quantile: Option<String>,
        /// Begin where the long run enters this condition, and not in the initial marking
        #[arg(long, value_name = "CONDITION")]
        start: Option<String>,
        #[command(flatten)]
        numerics: Numerics,
    },
    /// Check CTL and CSL properties
    #[command(
        after_help = "Example:\n  kronmark check greedy-philosophers 'EF deadlock' 'P=? [F<=5 deadlock]'"
    )]
    Check {
        #[command(flatten)]
        common: Common,
        /// A property such as 'AG !deadlock', the name of one in the model, or a property file
        /// [default: the model's]
        #[arg(value_hint = ValueHint::FilePath)]
        property: Vec<String>,
        /// A PRISM or Model Checking Contest property file
        #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
        properties: Option<String>,
        #[command(flatten)]
        numerics: Numerics,
    },
    /// Estimate measures by simulation, with 95 % confidence intervals
    #[command(after_help = "Example:\n  kronmark simulate kanban -p N=30 --seed 7")]
    Simulate {
        #[command(flatten)]
        common: Common,
        /// Estimate the mean time until this holds or, with --time, its chance by then; repeat it for
        /// several modes
        #[arg(long, value_name = "[NAME:]CONDITION", conflicts_with = "measure")]
        failure: Vec<String>,
        /// Estimate at these times, and not in the long run
        #[arg(long, value_name = "TIMES", allow_hyphen_values = true)]
        time: Option<String>,
        #[command(flatten)]
        measures: Measures,
        /// The same seed gives the same digits
        #[arg(long, value_name = "N", default_value_t = Sampling::default().seed)]
        seed: u64,
        /// Half the width allowed for each interval, relative to its value
        #[arg(long, value_name = "X", default_value_t = Sampling::default().tolerance)]
        tolerance: f64,
        /// The budget of firings [default: 1000000000]
        #[arg(long, value_name = "N", help_heading = "Budgets")]
        max_iterations: Option<NonZeroU64>,
    },
    /// Long-run values by every storage and solver that fits, and their spread
    #[command(after_help = "Example:\n  kronmark crosscheck kanban -p N=1")]
    Crosscheck {
        #[command(flatten)]
        common: Common,
        #[command(flatten)]
        measures: Measures,
        #[command(flatten)]
        numerics: Numerics,
    },
}

#[derive(Args)]
pub struct ModelArgs {
    /// A file, - for standard input, or the name of a bundled model
    #[arg(value_hint = ValueHint::FilePath)]
    pub model: String,
    /// Set a parameter, or several as A=1,B=1/3; a list 1,2,5 or a range START[:STEP]:END sweeps it
    #[arg(short, long, value_name = "NAME=VALUE")]
    pub parameter: Vec<String>,
    #[command(flatten)]
    pub budgets: Budgets,
}

#[derive(Args, Clone, Copy)]
pub struct Budgets {
    /// Threads to work on [default: all cores]
    #[arg(long, value_name = "N", help_heading = "Budgets")]
    pub threads: Option<NonZeroUsize>,
    /// Refuse work that needs more, such as 512M or 8G [default: what is available]
    #[arg(long, value_name = "SIZE", value_parser = size, help_heading = "Budgets")]
    pub memory: Option<u64>,
    /// Give up after this long, keeping the points already written
    #[arg(long, value_name = "SECONDS", value_parser = seconds, help_heading = "Budgets")]
    pub timeout: Option<Duration>,
}

#[derive(Args)]
pub struct Common {
    #[command(flatten)]
    pub model: ModelArgs,
    /// Write one JSON object on one line for each parameter point
    #[arg(long, conflicts_with = "csv", help_heading = "Output")]
    pub json: bool,
    /// Write CSV, one row for each value
    #[arg(long, help_heading = "Output")]
    pub csv: bool,
    /// Also draw the sweep, the time series or the sensitivities
    #[arg(long, value_name = "FILE.svg", value_parser = file(&["svg"]), help_heading = "Output")]
    #[arg(value_hint = ValueHint::FilePath)]
    pub plot: Option<PathBuf>,
    /// Also write one self-contained page with the net, the values and the plots
    #[arg(long, value_name = "FILE.html", value_parser = file(&["html", "htm"]), help_heading = "Output")]
    #[arg(value_hint = ValueHint::FilePath)]
    pub report: Option<PathBuf>,
}

#[derive(Args)]
pub struct Measures {
    /// An expression, or the name of a measure in the model; repeat it for several [default: the
    /// model's]
    #[arg(
        short,
        long,
        value_name = "[NAME:]EXPRESSION",
        allow_hyphen_values = true
    )]
    pub measure: Vec<String>,
}

#[derive(Args)]
pub struct MarkingArgs {
    /// Also list the N most likely markings
    #[arg(long, value_name = "N", help_heading = "Output")]
    pub top: Option<NonZeroUsize>,
    /// Also write the probability of every tangible marking
    #[arg(long, value_name = "FILE.csv", value_parser = file(&["csv"]), help_heading = "Output")]
    #[arg(value_hint = ValueHint::FilePath)]
    pub distribution: Option<PathBuf>,
}

#[derive(Args)]
pub struct SpaceArgs {
    /// How the reachable markings are found
    #[arg(long, value_name = "METHOD", default_value_t, help_heading = "Method")]
    #[arg(value_parser = one_of(Exploration::ALL, Exploration::name))]
    pub explore: Exploration,
    /// The components: one a line, with its places separated by commas [default: automatic]
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, help_heading = "Method")]
    pub partition: Option<String>,
}

#[derive(Args)]
pub struct Numerics {
    /// The relative error allowed in each value
    #[arg(long, value_name = "X", default_value_t = Options::default().tolerance)]
    pub tolerance: f64,
    /// An error that is always acceptable; a value known to be smaller is 0 [default: none]
    #[arg(long, value_name = "X")]
    pub absolute: Option<f64>,
    /// Show the proved intervals; over time, use only a method that has a proof
    #[arg(long)]
    pub bounds: bool,
    /// Also differentiate each value by every parameter that only rates, weights, delays and
    /// measures read
    #[arg(long)]
    pub sensitivity: bool,
    /// Also give each value's condition number: how much it magnifies relative errors in the rates
    #[arg(long)]
    pub conditioning: bool,
    /// Accept long-run estimates for an unbounded net with fixed or uniform delays
    #[arg(long, help_heading = "Method")]
    pub truncate: bool,
    /// Solve a smaller model where that is exact: replicas, independent parts, what cannot matter
    #[arg(long, value_name = "WHAT", default_value_t, value_parser = one_of(Reduce::ALL, Reduce::name), help_heading = "Method")]
    pub reduce: Reduce,
    /// The numerical method
    #[arg(long, default_value_t, value_parser = one_of(Solver::ALL, Solver::name), help_heading = "Method")]
    pub solver: Solver,
    /// Between 0 and 2; turns jacobi into JOR and gauss-seidel into SOR
    #[arg(long, value_name = "W", help_heading = "Method")]
    pub relaxation: Option<f64>,
    /// How the generator is held
    #[arg(long, default_value_t, value_parser = one_of(Storage::ALL, Storage::name), help_heading = "Method")]
    pub storage: Storage,
    #[command(flatten)]
    pub space: SpaceArgs,
    /// The most sweeps, products or steps that one solve may take
    #[arg(long, value_name = "N", help_heading = "Budgets")]
    pub max_iterations: Option<NonZeroU64>,
    /// Save progress to this file, and go on from it if it exists
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, help_heading = "Budgets")]
    pub checkpoint: Option<PathBuf>,
}

impl AnalysisCommand {
    pub fn common(&self) -> &Common {
        let (Self::States { common, .. }
        | Self::Steady { common, .. }
        | Self::Transient { common, .. }
        | Self::Mtff { common, .. }
        | Self::Check { common, .. }
        | Self::Simulate { common, .. }
        | Self::Crosscheck { common, .. }) = self;
        common
    }

    pub fn numerics(&self) -> Option<&Numerics> {
        match self {
            Self::States { .. } | Self::Simulate { .. } => None,
            Self::Steady { numerics, .. }
            | Self::Transient { numerics, .. }
            | Self::Mtff { numerics, .. }
            | Self::Check { numerics, .. }
            | Self::Crosscheck { numerics, .. } => Some(numerics),
        }
    }

    pub fn space(&self) -> Option<&SpaceArgs> {
        match self {
            Self::States { space, .. } => Some(space),
            _ => self.numerics().map(|numerics| &numerics.space),
        }
    }

    pub fn markings(&self) -> Option<&MarkingArgs> {
        match self {
            Self::Steady { markings, .. } | Self::Transient { markings, .. } => Some(markings),
            _ => None,
        }
    }

    pub fn times(&self) -> Option<&str> {
        match self {
            Self::Transient { time, .. } => Some(time),
            Self::Mtff { time, .. } | Self::Simulate { time, .. } => time.as_deref(),
            _ => None,
        }
    }
}

fn one_of<T>(
    choices: &[T],
    name: fn(T) -> &'static str,
) -> impl TypedValueParser<Value = T> + use<T>
where
    T: Copy + FromStr<Err = crate::Error> + Send + Sync + 'static,
{
    PossibleValuesParser::new(choices.iter().copied().map(name)).try_map(|name| name.parse())
}

/// Insisting on the extension keeps `--plot model.spn` from replacing a model.
fn file(extensions: &'static [&'static str]) -> impl TypedValueParser<Value = PathBuf> {
    clap::builder::PathBufValueParser::new().try_map(|path: PathBuf| {
        let given = path.extension().unwrap_or_default();
        let fits = extensions
            .iter()
            .any(|extension| given.eq_ignore_ascii_case(extension));
        if fits {
            Ok(path)
        } else {
            Err(format!("the name must end in .{}", extensions[0]))
        }
    })
}

fn size(text: &str) -> Result<u64, &'static str> {
    let text = text.to_ascii_uppercase();
    let text = text
        .strip_suffix("IB")
        .or(text.strip_suffix('B'))
        .unwrap_or(&text);
    let scaled = (1..)
        .zip(['K', 'M', 'G', 'T'])
        .find_map(|(power, unit)| Some((text.strip_suffix(unit)?, power)));
    let (number, power) = scaled.unwrap_or((text, 0));
    let bytes = number
        .trim()
        .parse()
        .map_or(0.0, |number: f64| number * 1024f64.powi(power));
    if bytes >= 1.0 {
        Ok(bytes as u64)
    } else {
        Err("write a size such as 512M or 8G")
    }
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let duration = text
        .parse()
        .ok()
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration
        .filter(|duration| !duration.is_zero())
        .ok_or("write a positive number of seconds")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_binary_and_take_the_usual_spellings() {
        let sizes = ["100", "512M", "1.5g", "8GiB", "2 KB"].map(|text| size(text).unwrap());
        assert_eq!(sizes, [100, 512 << 20, 3 << 29, 8 << 30, 2048]);
        assert!(
            ["", "G", "-1M", "0", "5X", "nan"]
                .iter()
                .all(|text| size(text).is_err())
        );
    }
}
