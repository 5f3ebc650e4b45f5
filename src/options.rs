//! How a question is to be answered. Every default is what most users want.

use std::fmt;
use std::str::FromStr;

use crate::error::Error;
use crate::watch::Watch;

/// Declares an enum whose variants have the names that the command line and JSON use.
macro_rules! named_choices {
    ($(#[$doc:meta])* $choice:ident { $($(#[$variant_doc:meta])* $variant:ident = $name:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
        #[non_exhaustive]
        pub enum $choice { $($(#[$variant_doc])* #[serde(rename = $name)] $variant,)* }

        impl $choice {
            /// Every choice.
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            /// The name on the command line and in JSON.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }
        }

        impl fmt::Display for $choice {
            fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                out.pad(self.name())
            }
        }

        impl FromStr for $choice {
            type Err = Error;

            fn from_str(name: &str) -> Result<Self, Error> {
                Self::ALL.iter().copied().find(|choice| choice.name() == name).ok_or_else(|| {
                    Error::usage(format!("`{name}` is not one of {}", [$($name),*].join(", ")))
                })
            }
        }
    };
}

named_choices! {
    /// How the reachable markings are found.
    Exploration {
        /// Symbolically, on a decision diagram.
        #[default]
        Saturation = "saturation",
        /// One marking at a time.
        Explicit = "explicit",
    }
}

named_choices! {
    /// Whether a smaller model is solved where that gives the very same values.
    Reduce {
        /// What cannot matter is dropped, replicas are counted, and independent parts solved alone.
        #[default]
        Auto = "auto",
        /// The model is solved as it is.
        None = "none",
    }
}

named_choices! {
    /// How the generator is held.
    Storage {
        /// The block Kronecker descriptor, unless the chain is small or thin enough to eliminate.
        #[default]
        Auto = "auto",
        /// Kronecker products between blocks of reachable markings.
        BlockKronecker = "block-kronecker",
        /// Kronecker products over the whole product of the components' states.
        Kronecker = "kronecker",
        /// Every non-zero rate.
        Sparse = "sparse",
        /// Every rate.
        Dense = "dense",
    }
}

named_choices! {
    /// The numerical method.
    Solver {
        /// Chosen from the chain, and changed if it stalls.
        #[default]
        Auto = "auto",
        /// LU factors by elimination without subtraction (Grassmann, Taksar and Heyman).
        Lu = "lu",
        /// The power method on the uniformized chain.
        Power = "power",
        /// Jacobi, or JOR with a relaxation.
        Jacobi = "jacobi",
        /// Gauss–Seidel, or SOR with a relaxation.
        GaussSeidel = "gauss-seidel",
        /// Jacobi between groups of states, Gauss–Seidel within them.
        GroupJacobi = "group-jacobi",
        /// Gauss–Seidel between groups of states, repeated within them.
        GroupGaussSeidel = "group-gauss-seidel",
        /// Stabilised biconjugate gradients.
        Bicgstab = "bicgstab",
        /// Gauss–Seidel, corrected by smaller aggregated chains.
        Aggregation = "aggregation",
        /// Over time: a Poisson mixture of steps.
        Uniformization = "uniformization",
        /// Over time: an implicit method for stiff chains.
        TrBdf2 = "tr-bdf2",
        /// Over time: shift-and-invert Arnoldi, for long horizons.
        Krylov = "krylov",
        /// Over time: uniformization with momentum, by Faber polynomials.
        Faber = "faber",
    }
}

impl Solver {
    /// Whether it follows a chain over time, and solves no linear system.
    pub(crate) fn is_over_time(self) -> bool {
        matches!(
            self,
            Self::Uniformization | Self::Faber | Self::Krylov | Self::TrBdf2
        )
    }
}

named_choices! {
    /// What a model can be exported as.
    Format {
        /// The model language of kronmark.
        #[default]
        Spn = "spn",
        /// The Petri Net Markup Language.
        Pnml = "pnml",
        /// A PRISM `ctmc`.
        Prism = "prism",
        /// A SMART `spn`.
        Smart = "smart",
        /// A Graphviz drawing of the net.
        Dot = "dot",
        /// The generator of a small chain, as a Matrix Market file.
        Mtx = "mtx",
        /// A JANI `ctmc`.
        Jani = "jani",
    }
}

/// Accuracy, methods and budgets. Start from `Options::default()` and set what differs.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The relative error allowed in each value.
    pub tolerance: f64,
    /// An error that is always acceptable. A value that is known to be smaller is given as 0.
    pub absolute: Option<f64>,
    /// Accept long-run values of an unbounded net with fixed or uniform delays, which are estimates.
    pub truncate: bool,
    /// Also give the condition number of each value.
    pub conditioning: bool,
    /// Show the proved intervals in tables and plots. Over time, use only a method that has a proof.
    pub bounds: bool,
    /// Also differentiate each value by every parameter that only rates, weights, delays and
    /// measures read.
    pub sensitivity: bool,
    /// Whether exact reductions are made before solving.
    pub reduce: Reduce,
    /// How the reachable markings are found.
    pub exploration: Exploration,
    /// How the generator is held.
    pub storage: Storage,
    /// The numerical method.
    pub solver: Solver,
    /// The relaxation of Jacobi and Gauss–Seidel, between 0 and 2.
    pub relaxation: Option<f64>,
    /// The most sweeps, products or steps that one solve may take.
    pub max_iterations: Option<u64>,
    /// The threads to work on. The default is as many as the current `rayon` pool has: one a core.
    pub threads: Option<usize>,
    /// Time, memory, cancellation and progress.
    pub watch: Watch,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            tolerance: 1e-6,
            absolute: None,
            truncate: false,
            conditioning: false,
            bounds: false,
            sensitivity: false,
            reduce: Reduce::default(),
            exploration: Exploration::default(),
            storage: Storage::default(),
            solver: Solver::default(),
            relaxation: None,
            max_iterations: None,
            threads: None,
            watch: Watch::default(),
        }
    }
}

impl Options {
    /// Refuses numbers that are out of their range.
    pub(crate) fn validate(&self) -> Result<(), Error> {
        check_tolerance(self.tolerance)?;
        if let Some(relaxation) = self.relaxation.filter(|&it| !(it > 0.0 && it < 2.0)) {
            return Err(Error::usage(format!(
                "the relaxation must be between 0 and 2, and {relaxation} is not"
            )));
        }
        if let Some(absolute) = self.absolute.filter(|&it| !(it >= 0.0 && it.is_finite())) {
            return Err(Error::usage(format!(
                "an absolute error is finite and not negative, and {absolute} is not"
            )));
        }
        match self.method_that_cannot_be_spread() {
            Some(method) if self.watch.ranks().are_several() => Err(Error::usage(format!(
                "{method} cannot be spread over ranks"
            ))
            .with_help("leave the choice to `auto`, or run on one rank")),
            _ => Ok(()),
        }
    }

    /// Refuses a solver that is for the other kind of question.
    pub(crate) fn require_method(&self, is_over_time: bool) -> Result<(), Error> {
        let solver = self.solver;
        match is_over_time {
            _ if solver == Solver::Auto || solver.is_over_time() == is_over_time => Ok(()),
            true => Err(
                Error::usage(format!("`{solver}` is not a method over time"))
                    .with_help("use `uniformization`, `faber`, `krylov` or `tr-bdf2`"),
            ),
            false => Err(Error::usage(format!(
                "`{solver}` is a method over time, and this question has no time"
            ))),
        }
    }

    /// Whether more than values is asked for, which takes backward solves.
    pub(crate) fn has_extras(&self) -> bool {
        self.sensitivity || self.conditioning
    }

    fn method_that_cannot_be_spread(&self) -> Option<String> {
        match (self.solver, self.storage) {
            (Solver::Lu | Solver::Krylov | Solver::TrBdf2, _) => Some(format!("`{}`", self.solver)),
            (_, Storage::Auto | Storage::BlockKronecker) => None,
            (_, storage) => Some(format!("`{storage}` storage")),
        }
    }

    /// What is asked for that takes the whole chain on each rank.
    pub(crate) fn obstacle_to_spreading(&self) -> Option<String> {
        let extras = [
            (self.sensitivity, "the method for derivatives"),
            (self.conditioning, "the method for condition numbers"),
        ];
        let extra = extras.into_iter().find(|(is_asked, _)| *is_asked);
        (self.method_that_cannot_be_spread()).or(extra.map(|(_, name)| name.to_owned()))
    }
}

pub(crate) fn check_tolerance(tolerance: f64) -> Result<(), Error> {
    if tolerance > 0.0 && tolerance < 1.0 {
        return Ok(());
    }
    Err(Error::usage(format!(
        "the tolerance must be between 0 and 1, and {tolerance} is not"
    )))
}

/// Refuses what cannot be a time.
pub(crate) fn check_time(time: f64) -> Result<f64, Error> {
    if time >= 0.0 && time.is_finite() {
        Ok(time)
    } else {
        Err(Error::usage(format!(
            "{time} is not a time: times are finite, and not negative"
        )))
    }
}
