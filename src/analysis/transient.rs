//! Values at a time, and accumulated up to it.

use kronmark_kronecker::{Function, Layout, Operator, Probe, Vector};
use kronmark_mdd::Node;

use super::answer::Answer;
use super::generators::Builder;
use super::inquiry::Inquiry;
use super::ledger::{Estimate, Finding, Integrand, Ledger, Moment, Scope, in_moments};
use super::sensitivity::Lever;
use super::study::Study;
use crate::chain::Generator;
use crate::error::{Error, Result};
use crate::model::{Expr, Formula, Measure};
use crate::options::{Options, Solver};
use crate::solve::{Evolution, ROUNDING, Reading, TrBdf2, Uniformized, Wanted, dot};

impl Study {
    pub fn transient(&mut self, times: &[f64], measures: &[Measure], options: &Options) -> Result<Answer> {
        self.answer("transient", options, |inquiry| {
            Ok(inquiry.over_time(measures, times)?.into_iter().map(|finding| finding.outcome).collect())
        })
    }
}

/// Refuses what cannot be a time.
pub(super) fn check_time(time: f64) -> Result<f64> {
    if time >= 0.0 && time.is_finite() {
        Ok(time)
    } else {
        Err(Error::usage(format!("{time} is not a time: times are finite, and not negative")))
    }
}

impl Inquiry<'_> {
    /// Past this many steps the implicit method is faster, where elimination solves its systems.
    const STEPS_AGAINST_ELIMINATION: f64 = 2e5;
    /// And past this many, where they are iterated.
    const STEPS_AGAINST_ITERATION: f64 = 2e6;

    pub fn over_time(&mut self, measures: &[Measure], times: &[f64]) -> Result<Vec<Finding>> {
        let formula = Formula::new(measures)?;
        self.require_chain()?;
        let all = self.study.reachable.all();
        self.afford(all, 2)?;
        let mut ledger = Ledger::default();
        let mut expectations = Vec::new();
        for expectation in &formula.expectations {
            let (scope, density) = (
                if expectation.accumulated { Scope::UpTo } else { Scope::At },
                self.density(&expectation.reward)?,
            );
            expectations.push(ledger.expect(self, scope, Integrand::Here(density))?);
        }
        self.evolve(all, &ledger, &in_moments(measures, &formula, &expectations), times)
    }

    /// With immediate transitions: 1 in the tangible states of `layout`, and 0 in the others.
    pub fn tangible_in(&mut self, layout: &Layout) -> Result<Option<Vector>> {
        let tangible = self.study.enabling.tangible().clone();
        self.study.has_immediate_events().then(|| self.tabulate(layout, &tangible)).transpose()
    }

    pub fn tabulate(&mut self, layout: &Layout, expr: &Expr) -> Result<Vector> {
        let mut values = Vector::zeros(layout.states());
        layout.tabulate(&self.signed_function(expr)?, &mut values);
        Ok(values)
    }

    /// `values` at each of `times` in turn, where the moments of `ledger` count only the time until `set` is left.
    pub fn evolve(
        &mut self,
        set: Node,
        ledger: &Ledger,
        values: &[Measure],
        times: &[f64],
    ) -> Result<Vec<Finding>> {
        if !matches!(self.options.solver, Solver::Auto | Solver::Uniformization | Solver::TrBdf2) {
            return Err(Error::usage(format!("`{}` is not a method over time", self.options.solver))
                .with_help("use `uniformization` or `tr-bdf2`"));
        }
        let mut ascending = times.iter().map(|&time| check_time(time)).collect::<Result<Vec<_>>>()?;
        ascending.sort_by(f64::total_cmp);
        ascending.dedup();
        let levers = if self.options.sensitivity { self.levers()? } else { Vec::new() };
        let course = (!ledger.moments.is_empty()).then(|| self.course(set, ledger, &levers)).transpose()?;
        let wanted = course.as_ref().map_or(&[][..], |course| &course.wanted);
        self.refine(values, |this, tolerance| {
            let readings =
                course.as_ref().map(|course| this.run(course, &ascending, tolerance)).transpose()?;
            let mut results = Vec::new();
            for &time in times {
                let reading = readings
                    .as_ref()
                    .map(|readings| &readings[ascending.partition_point(|&earlier| earlier < time)]);
                let with = |errors: &[f64]| {
                    let mut estimates = vec![Estimate::exact(0.0); ledger.moments.len()];
                    for (wanted, &error) in wanted.iter().zip(errors) {
                        let value = reading
                            .map_or(0.0, |reading| reading.get(0, wanted.function, wanted.accumulated));
                        estimates[wanted.function] = if time == 0.0 {
                            Estimate::exact(value)
                        } else {
                            Estimate::of_moment(value, error)
                        };
                    }
                    estimates
                };
                let estimates = with(reading.map_or(&[], |reading| &reading.errors));
                let mut findings = match this.judge(values, &estimates)? {
                    Ok(findings) => findings,
                    Err(doubt) => return Ok(Err(doubt)),
                };
                if this.options.bounds {
                    this.attach_bounds(
                        values,
                        &with(reading.map_or(&[], |reading| &reading.bounds)),
                        &mut findings,
                    );
                }
                for (value, finding) in values.iter().zip(&mut findings) {
                    finding.outcome.time = Some(time);
                    let slopes = this.slopes_over_time(value, &estimates, ledger, &levers, reading);
                    this.attach_slopes(finding, &levers, slopes.into_iter())?;
                }
                results.extend(findings);
            }
            Ok(Ok(results))
        })
    }

    /// The scaled derivative of `value` by each lever, and what rounding may have added to it.
    fn slopes_over_time(
        &self,
        value: &Measure,
        estimates: &[Estimate],
        ledger: &Ledger,
        levers: &[Lever],
        reading: Option<&Reading>,
    ) -> Vec<(f64, f64)> {
        let gradient = if levers.is_empty() { Vec::new() } else { self.gradient(&value.expr, estimates) };
        let slope = |(number, lever): (usize, &Lever)| {
            let of_moment = |(slot, moment): (usize, &Moment)| {
                let (accumulated, own_slope) =
                    (moment.scope == Scope::UpTo, (1 + number) * estimates.len() + slot);
                reading.map_or(0.0, |reading| {
                    reading.get(1 + number, slot, accumulated) + reading.get(0, own_slope, accumulated)
                })
            };
            let slopes: Vec<_> = ledger.moments.iter().enumerate().map(of_moment).collect();
            let sizes =
                gradient.iter().zip(estimates).map(|(weight, estimate)| (weight * estimate.value).abs());
            (
                self.estimate(&lever.slope_of(&value.expr), estimates).value + dot(&gradient, &slopes),
                16.0 * ROUNDING * sizes.sum::<f64>(),
            )
        };
        levers.iter().enumerate().map(slope).collect()
    }

    fn course(&mut self, set: Node, ledger: &Ledger, levers: &[Lever]) -> Result<Course> {
        self.study.last_solution = None;
        let immediate = self.study.has_immediate_events();
        self.afford(
            set,
            2 + if levers.is_empty() { 0 } else { levers.len() + 2 } + if immediate { 5 } else { 0 },
        )?;
        let mut builder = self.builder(set)?;
        (builder.options.solver, builder.options.max_iterations) = (Solver::Auto, None);
        let layout = &builder.layout;
        let mut functions: Vec<_> = ledger.moments.iter().map(|moment| moment.function.clone()).collect();
        for lever in levers {
            for moment in &ledger.moments {
                functions.push(self.function_slope(&moment.integrand, lever)?);
            }
        }
        let probe = Probe::new(layout, &functions);
        let wanted = (ledger.moments.iter().enumerate().filter(|(function, _)| !probe.is_zero(*function)))
            .map(|(function, moment)| Wanted {
                function,
                accumulated: moment.scope == Scope::UpTo,
                ceiling: moment.function.ceiling(),
            })
            .collect();
        let (chain, traits) = builder.generator(false, &Function::default())?;
        Ok(Course {
            set,
            derivatives: levers
                .iter()
                .map(|lever| Operator::new(layout, &lever.moves, &Function::default()))
                .collect(),
            tangible: self.tangible_in(layout)?,
            time_passes: self.signed_function(&self.study.enabling.tangible().clone())?,
            start: self.start_in(layout)?,
            roundings: traits.roundings,
            probe,
            wanted,
            chain,
            builder,
        })
    }

    /// Takes a course to each of `times`, which ascend, by the method that suits it.
    fn run(&mut self, course: &Course, times: &[f64], tolerance: f64) -> Result<Vec<Reading>> {
        let options = self.options.clone();
        let derivatives: Vec<_> =
            course.derivatives.iter().map(|operator| operator as &dyn Generator).collect();
        let task = Evolution {
            chain: &*course.chain,
            derivatives: &derivatives,
            tangible: course.tangible.as_deref(),
            start: course.start,
            probe: &course.probe,
            wanted: &course.wanted,
            times,
            tolerance: tolerance / 2.0,
            roundings: course.roundings,
            options: &options,
        };
        let horizon = times.last().copied().unwrap_or(0.0);
        let mut uniformized = Uniformized::new(task.chain, task.tangible, horizon, &options);
        let leaking = |rate: f64| {
            let mut drain = Function::default();
            drain.add(rate, &course.time_passes);
            course.builder.equations(false, &drain)
        };
        let steps = uniformized.rate * horizon;
        let implicit = match options.solver {
            Solver::TrBdf2 if options.bounds => {
                return Err(Error::usage("`tr-bdf2` proves no bounds; use `uniformization`"));
            }
            Solver::TrBdf2 => true,
            Solver::Auto if !options.bounds && steps > Self::STEPS_AGAINST_ELIMINATION => {
                steps > Self::STEPS_AGAINST_ITERATION || leaking(1.0 / horizon)?.solver == Solver::Lu
            }
            _ => false,
        };
        let explicit = if implicit { times.partition_point(|&time| time == 0.0) } else { times.len() };
        let mut readings = uniformized.evolve(&Evolution { times: &times[..explicit], ..task })?;
        let (mut solver, mut steps) = (Solver::Uniformization, uniformized.steps);
        if explicit < times.len() {
            self.afford(course.set, TrBdf2::VECTORS * (1 + derivatives.len()))?;
            let task = Evolution { times: &times[explicit..], ..task };
            let mut stepper = TrBdf2::new(&task, &leaking);
            readings.extend(stepper.evolve(uniformized.rate)?);
            (solver, steps) = (Solver::TrBdf2, stepper.steps);
        }
        let relative = |reading: &Reading| {
            let values =
                course.wanted.iter().map(|wanted| reading.get(0, wanted.function, wanted.accumulated));
            values
                .zip(&reading.errors)
                .filter(|(value, error)| value > *error)
                .map(|(value, error)| error / value)
                .fold(0.0, f64::max)
        };
        self.record(solver, steps, readings.iter().map(relative).fold(0.0, f64::max), &[]);
        Ok(readings)
    }
}

/// A chain that is ready to be followed over time.
struct Course {
    set: Node,
    chain: Box<dyn Generator>,
    derivatives: Vec<Operator>,
    tangible: Option<Vector>,
    time_passes: Function,
    start: usize,
    roundings: usize,
    /// It reads the moments, and then their functions' derivatives by one lever after another.
    probe: Probe,
    wanted: Vec<Wanted>,
    /// For the systems of the implicit method.
    builder: Builder,
}
