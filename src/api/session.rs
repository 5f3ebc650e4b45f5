//! Reads and explores the model when a question needs it, and keeps both for the next one.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;

use super::rate_matrix::RateMatrix;
use super::{Source, threads};
use crate::analysis::Analyser;
use crate::error::{Error, Result};
use crate::formats::{self, Loaded};
use crate::memory;
use crate::model::Model;
use crate::options::{Format, Options};

/// Values of parameters, by name.
pub(super) type Settings = Vec<(String, f64)>;

pub(super) fn assign(settings: &mut Settings, name: &str, value: f64) {
    match settings.iter_mut().find(|(known, _)| known == name) {
        Some(setting) => setting.1 = value,
        None => settings.push((name.to_owned(), value)),
    }
}

/// What the user gave.
#[derive(Clone, Debug)]
pub(super) struct Inputs {
    pub model: Source,
    pub properties: Option<Source>,
    pub partition: Option<Source>,
    pub settings: Settings,
}

/// What has been computed. A failure leaves the last good model and its diagram here.
#[derive(Default)]
pub(super) struct Computed {
    loaded: Option<Loaded>,
    /// The settings that `loaded` was read with, unless a file has changed since.
    loaded_with: Option<Settings>,
    analyser: Analyser,
    /// Whether that has `loaded`, and the partition.
    is_handed_over: bool,
}

impl Computed {
    pub fn read_again(&mut self) {
        self.loaded_with = None;
    }

    /// The diagram is kept if it turns out to serve.
    pub fn explore_again(&mut self) {
        self.is_handed_over = false;
    }
}

/// Freeing an expression recurses as deeply as it nests.
impl Drop for Computed {
    fn drop(&mut self) {
        let models = (self.loaded.take(), std::mem::take(&mut self.analyser));
        if models.0.is_some() {
            let roomy = std::thread::Builder::new().stack_size(threads::STACK_BYTES);
            let _ = roomy
                .spawn(move || drop(models))
                .map(|thread| thread.join());
        }
    }
}

/// A study during one question.
pub(super) struct Session<'a> {
    pub inputs: &'a mut Inputs,
    pub computed: &'a mut Computed,
    pub options: &'a Options,
    /// These take the place of the study's own settings.
    pub swept: Settings,
}

impl Session<'_> {
    pub fn settings(&self) -> Settings {
        let mut settings = self.inputs.settings.clone();
        for (name, value) in &self.swept {
            assign(&mut settings, name, *value);
        }
        settings
    }

    pub fn load(&mut self) -> Result<&Loaded> {
        let watch = &self.options.watch;
        watch.check()?;
        let settings = self.settings();
        if self.computed.loaded_with.as_ref() != Some(&settings) {
            let properties = self.inputs.properties.as_ref().map(|source| &source.0);
            self.computed.loaded = Some(self.inputs.model.0.load(&settings, properties, watch)?);
            self.computed.loaded_with = Some(settings);
            self.computed.explore_again();
        }
        Ok(self.last_loaded().expect("a model has been read"))
    }

    /// The model as it was last read, perhaps with other parameters.
    pub fn last_loaded(&self) -> Option<&Loaded> {
        self.computed.loaded.as_ref()
    }

    pub fn analyser(&mut self) -> Result<&mut Analyser> {
        self.options.validate()?;
        self.load()?;
        if !self.computed.is_handed_over {
            let file = self.inputs.partition.clone();
            let loaded = self.load()?;
            let partition = file.map(|file| loaded.partition(&file.0)).transpose()?;
            let model = Arc::clone(&loaded.model);
            self.computed.analyser.set_model(model, partition);
            self.computed.is_handed_over = true;
        }
        Ok(&mut self.computed.analyser)
    }

    /// The model with each variable's range narrowed to the values that it reaches.
    pub fn narrowed_model(&mut self) -> Result<Model> {
        let options = self.options;
        self.analyser()?.narrowed_model(options)
    }

    /// Does `work`, and makes an error of a vector that the system refuses.
    pub fn unless_out_of_memory<T>(
        &mut self,
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        catch_unwind(AssertUnwindSafe(|| work(self))).unwrap_or_else(|payload| {
            // Other ranks may be waiting in an exchange, and only their supervisors can end that.
            let is_alone = !self.options.watch.ranks().are_several();
            let refusal = memory::refusal(&*payload).filter(|_| is_alone);
            // It may have been left in the middle of a change.
            self.computed.analyser = Analyser::default();
            self.computed.explore_again();
            Err(refusal.unwrap_or_else(|| resume_unwind(payload)))
        })
    }

    /// Drops the settings that name no parameter, if `error` is about one. Each would fail every
    /// later question too.
    pub fn forget_unknown_parameters(&mut self, error: &Error) {
        let mut error = error.clone();
        while let Some(at) = (self.inputs.settings.iter())
            .position(|(name, _)| error.message() == format!("unknown parameter `{name}`"))
        {
            self.inputs.settings.remove(at);
            match self.load() {
                Ok(_) => return,
                Err(next) => error = next,
            }
        }
    }

    pub fn places(&mut self) -> Result<Vec<String>> {
        let variables = &self.load()?.model.variables;
        Ok(variables.iter().map(|place| place.name.clone()).collect())
    }

    pub fn rate_matrix(&mut self) -> Result<RateMatrix> {
        let options = self.options;
        let rates = self.analyser()?.rates(options)?;
        Ok(RateMatrix {
            markings: rates.markings,
            entries: rates.entries,
        })
    }

    pub fn export(&mut self, format: Format) -> Result<String> {
        match format {
            Format::Prism => formats::export(&self.with_ranges()?, format.name()),
            Format::Dot if let Some(drawing) = self.load()?.drawing() => Ok(drawing.to_owned()),
            Format::Mtx => Ok(self.rate_matrix()?.matrix_market(&self.load()?.model)),
            _ => formats::export(&self.load()?.model, format.name()),
        }
    }

    /// The model with a range for each variable, which PRISM needs. The ranges hold for any values
    /// of the parameters that stay free.
    fn with_ranges(&mut self) -> Result<Model> {
        let mut model = self.narrowed_model()?;
        let enabling = formats::enabling_parameters(&model);
        if enabling.is_empty() {
            return Ok(model);
        }
        let mut wider = Analyser::default();
        wider.set_model(
            Arc::new(formats::for_any_parameters(&self.load()?.model)),
            None,
        );
        match wider.narrowed_model(self.options) {
            Ok(wider) => model.variables = wider.variables,
            // The parameters are what bounds the net, so they shape it.
            Err(_) => {
                self.options.watch.check()?;
                for id in enabling {
                    model.parameters[id.index()].structural = true;
                }
            }
        }
        Ok(model)
    }
}

pub(super) fn parameters(loaded: &Loaded) -> Settings {
    let parameters = loaded.model.parameters.iter();
    parameters
        .map(|parameter| (parameter.name.clone(), parameter.value))
        .collect()
}
