//! A model, and the questions that can be put to it.

use std::sync::mpsc;
use std::{fmt, io};

use super::ask::Failures;
use super::distribution_file::DistributionWriter;
use super::question::rounds;
use super::session::{self, Computed, Inputs, Session};
use super::{Distribution, Point, Question, RateMatrix, Source, threads};
use crate::answer::{Answer, Census, Crosscheck};
use crate::cancellation::Cancellation;
use crate::error::{Error, ErrorKind, Result};
use crate::options::{Format, Options};
use crate::simulation::Sampling;
use crate::watch::Watch;

/// A model, values for its parameters, and whatever has been computed for them so far.
///
/// The model is read at the first question, and explored at the first that needs its markings.
/// After [`set`](Self::set), the markings are kept if only rates have changed. A question that
/// fails, or is cancelled, loses none of that.
///
/// A measure is `[NAME:] EXPRESSION`, or the name of one in the model. An empty list stands for the
/// model's measures or, if it has none, for the tokens of each place and the throughput of each
/// transition.
///
/// [`steady`](Self::steady) and its like give every value or fail. [`ask`](Self::ask) and
/// [`sweep`](Self::sweep) give the values that can be had, and an error for each of the others.
pub struct Study {
    /// How the questions from now on are answered.
    pub options: Options,
    pub(super) inputs: Inputs,
    computed: Computed,
    /// That of the last question's watch, which knows the requests to stop that have been met.
    cancellation: Cancellation,
}

impl Study {
    /// A study of the model in `source`, whose format is told from its content.
    pub fn new(source: Source) -> Self {
        Self::of(Inputs {
            model: source,
            properties: None,
            partition: None,
            settings: Vec::new(),
        })
    }

    pub(super) fn of(inputs: Inputs) -> Self {
        Self {
            options: Options::default(),
            inputs,
            computed: Computed::default(),
            cancellation: Cancellation::default(),
        }
    }

    /// Sets a parameter of the model or of the property file.
    ///
    /// An unknown name fails the next question, and is then forgotten. A value that the model
    /// rejects fails each question until it is set anew or [`unset`](Self::unset).
    pub fn set(&mut self, parameter: &str, value: f64) {
        session::assign(&mut self.inputs.settings, parameter, value);
    }

    /// Gives a parameter back the value that its file gives it.
    pub fn unset(&mut self, parameter: &str) {
        self.inputs.settings.retain(|(name, _)| name != parameter);
    }

    /// Takes a PRISM or Model Checking Contest property file for [`check`](Self::check), or `None`.
    pub fn set_properties(&mut self, properties: impl Into<Option<Source>>) {
        self.inputs.properties = properties.into();
        self.computed.read_again();
    }

    /// Takes the components from a partition file or, for `None`, from the structure of the net.
    pub fn set_partition(&mut self, partition: impl Into<Option<Source>>) {
        self.inputs.partition = partition.into();
        self.computed.explore_again();
    }

    /// The names of the places, in the order in which a marking gives their tokens.
    pub fn places(&mut self) -> Result<Vec<String>> {
        self.run(|session| session.places())
    }

    /// The names of the transitions, or of a PRISM model's actions.
    pub fn transitions(&mut self) -> Result<Vec<String>> {
        self.run(|session| {
            let mut seen = hashbrown::HashSet::new();
            let names = session.load()?.model.events.iter().map(|it| &it.name);
            Ok(names.filter(|&name| seen.insert(name)).cloned().collect())
        })
    }

    /// Every parameter, with its present value.
    pub fn parameters(&mut self) -> Result<Vec<(String, f64)>> {
        self.run(|session| session.load().map(session::parameters))
    }

    /// The names of the measures that the model holds.
    pub fn measures(&mut self) -> Result<Vec<String>> {
        self.run(|session| {
            let measures = session.load()?.model.measures.iter();
            Ok(measures.map(|measure| measure.name.clone()).collect())
        })
    }

    /// The names of the properties that the property file or the model holds.
    pub fn properties(&mut self) -> Result<Vec<String>> {
        self.run(|session| {
            let properties = session.load()?.stored_properties();
            Ok(properties.map(|property| property.name.clone()).collect())
        })
    }

    /// What a user should know of how the file was read. Every answer has these notes too.
    pub fn notes(&mut self) -> Result<Vec<String>> {
        self.run(|session| Ok(session.load()?.notes(&[])))
    }

    /// Answers as much of `question` as can be answered.
    ///
    /// A measure that cannot be read or computed is [`Missing`](crate::Value::Missing), with its
    /// error. An `Err` is a failure of the whole: of the model, the options or a budget.
    pub fn ask(&mut self, question: &Question) -> Result<Point> {
        self.run(|session| session.ask(question, Failures::Contained))
    }

    /// Counts the reachable markings and the dead ones.
    pub fn states(&mut self) -> Result<Census> {
        let point = self.ask_for_all(&Question::states())?;
        Ok(point.census.expect("it was the question"))
    }

    /// The long-run value of each measure.
    pub fn steady(&mut self, measures: &[&str]) -> Result<Answer> {
        Ok(self.ask_for_all(&Question::steady(measures))?.answer)
    }

    /// The value of each measure at each time.
    pub fn transient(&mut self, times: &[f64], measures: &[&str]) -> Result<Answer> {
        let question = Question::transient(times, measures);
        Ok(self.ask_for_all(&question)?.answer)
    }

    /// The mean time until one of the `[NAME:] CONDITION`s first holds, the chance that each holds
    /// at that moment, and the chance of having failed by each of the `times`.
    pub fn mtff(&mut self, failures: &[&str], times: &[f64]) -> Result<Answer> {
        Ok(self.ask_for_all(&Question::mtff(failures, times))?.answer)
    }

    /// Judges CTL and CSL `properties` in the initial marking, and then those of the property file.
    pub fn check(&mut self, properties: &[&str]) -> Result<Answer> {
        Ok(self.ask_for_all(&Question::check(properties))?.answer)
    }

    /// The long-run value of each measure, by every storage and solver that fits.
    pub fn crosscheck(&mut self, measures: &[&str]) -> Result<Crosscheck> {
        let point = self.ask_for_all(&Question::crosscheck(measures))?;
        Ok(point.crosscheck.expect("it was the question"))
    }

    /// Estimates each measure at each time or, with no times, in the long run. It explores nothing.
    ///
    /// Of the options it reads the watch, the threads, and `max_iterations` as a budget of firings.
    /// With no measures given, those that cannot be estimated are left out, and the answer's notes
    /// say why.
    pub fn simulate(
        &mut self,
        times: &[f64],
        measures: &[&str],
        sampling: &Sampling,
    ) -> Result<Answer> {
        let question = Question::simulate(times, measures, sampling);
        Ok(self.ask_for_all(&question)?.answer)
    }

    /// Calls `visit` with each tangible marking and its probability at `time`, or else in the long
    /// run.
    pub fn distribution(
        &mut self,
        time: Option<f64>,
        mut visit: impl FnMut(&[i64], f64) -> io::Result<()>,
    ) -> Result<()> {
        // `visit` stays on the caller's thread, as it need not be `Send`.
        let (sender, batches) = mpsc::sync_channel(2);
        let send = |session: &mut Session| session.send_distribution(time, sender);
        self.run_beside(send, |watch| {
            for batch in batches {
                for (marking, probability) in batch.iter() {
                    watch.check()?;
                    visit(marking, probability).map_err(cannot_write_distribution)?;
                }
            }
            Ok(())
        })
    }

    /// The whole [`distribution`](Self::distribution), if it fits in memory.
    pub fn collect_distribution(&mut self, time: Option<f64>) -> Result<Distribution> {
        self.run(|session| session.collect_distribution(time))
    }

    /// Writes the [`distribution`](Self::distribution) at each time, or else in the long run, as
    /// CSV.
    pub fn write_distribution(&mut self, times: &[f64], out: impl io::Write) -> Result<()> {
        let mut writer = DistributionWriter::new(out, &self.places()?, !times.is_empty())
            .map_err(cannot_write_distribution)?;
        for time in rounds(times) {
            self.distribution(time, |marking, probability| {
                writer.write(time, marking, probability)
            })?;
        }
        writer.finish().map_err(cannot_write_distribution)
    }

    /// The generator of a small chain.
    pub fn generator(&mut self) -> Result<RateMatrix> {
        self.run(|session| session.rate_matrix())
    }

    /// The model, with its present parameters, as the text of a file.
    pub fn export(&mut self, format: Format) -> Result<String> {
        self.run(|session| session.export(format))
    }

    fn ask_for_all(&mut self, question: &Question) -> Result<Point> {
        self.run(|session| session.ask(question, Failures::Fatal))
    }

    pub(super) fn run<T: Send>(
        &mut self,
        work: impl FnOnce(&mut Session) -> Result<T> + Send,
    ) -> Result<T> {
        self.run_beside(work, |_| Ok(()))
    }

    /// Does `work` as one question on the library's threads, and `meanwhile` on this one.
    fn run_beside<T: Send>(
        &mut self,
        work: impl FnOnce(&mut Session) -> Result<T> + Send,
        meanwhile: impl FnOnce(&Watch) -> Result<()>,
    ) -> Result<T> {
        let options = Options {
            watch: self.options.watch.for_question(&self.cancellation),
            ..self.options.clone()
        };
        let mut session = Session {
            inputs: &mut self.inputs,
            computed: &mut self.computed,
            options: &options,
            swept: Vec::new(),
        };
        let work = || {
            let result = session.unless_out_of_memory(work);
            result.inspect_err(|error| session.forget_unknown_parameters(error))
        };
        let result = threads::run(options.threads, work, || meanwhile(&options.watch));

        self.cancellation = options.watch.cancellation();
        if matches!(&result, Err(error) if error.kind() == ErrorKind::Interrupted) {
            self.cancellation.meet();
        }
        result
    }
}

fn cannot_write_distribution(error: io::Error) -> Error {
    Error::input(format!("cannot write the distribution: {error}"))
}

impl fmt::Debug for Study {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Study")
            .field("options", &self.options)
            .field("inputs", &self.inputs)
            .finish_non_exhaustive()
    }
}
