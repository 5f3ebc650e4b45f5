//! Drives a method that follows a chain over time.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::checkpoint::{Numbering, Part};
use crate::error::{Error, Result};
use crate::options::{Options, Solver};
use crate::watch::Watch;

/// A state that comes to an end step by step.
pub(in crate::solve) trait Stepper {
    type Outcome;
    /// What [`Self::state`] is read back as.
    type State: DeserializeOwned;

    /// Whether a step is worth cancelling. One that is cancelled must leave the state as it was.
    const HAS_LONG_STEPS: bool = false;

    /// The outcome, if this was the last step.
    fn step(&mut self) -> Result<Option<Self::Outcome>>;

    /// The least work that it expects to need in all, by its progress so far.
    fn cost(&self) -> f64 {
        0.0
    }

    /// All that it would go on from, besides its vectors. `None` before it has any.
    fn state(&self) -> Option<impl Serialize>;

    fn vectors(&self) -> impl Iterator<Item = &[f64]>;

    fn vectors_mut(&mut self) -> impl Iterator<Item = &mut [f64]>;

    /// Goes on from `state`, with the vectors that it has been given.
    fn resume(&mut self, state: Self::State);
}

/// The outcome of `method`, or `None` once its cost is above `budget`. It goes on from a checkpoint
/// if there is one. Its vectors have this `numbering`.
pub(in crate::solve) fn follow<M: Stepper>(
    method: &mut M,
    budget: f64,
    numbering: &Numbering,
    watch: &Watch,
) -> Result<Option<M::Outcome>> {
    let keeper = watch.keeper(vec![numbering.clone(); method.vectors().count()]);
    if let Some((state, _)) = keeper.restore(method.vectors_mut())? {
        method.resume(state);
    }
    loop {
        let stepped = match M::HAS_LONG_STEPS {
            true => keeper.unprotected(|| method.step()),
            false => Ok(method.step()?),
        };
        match stepped {
            Ok(Some(outcome)) => return Ok(Some(outcome)),
            Ok(None) if method.cost() > budget => return Ok(None),
            _ if !keeper.is_due_after(&stepped) => {}
            _ => match method.state() {
                Some(state) => keeper.save(&state, method.vectors().map(Part::of))?,
                None => keeper.pass()?,
            },
        }
        stepped?;
    }
}

/// Shows that `solver` is at so many `steps`, and has `done` this share of its work. It fails past
/// the user's limit, or past `most` steps.
pub(in crate::solve) fn count_steps(
    solver: Solver,
    (steps, most): (u64, f64),
    done: f64,
    options: &Options,
) -> Result<()> {
    let most = options
        .max_iterations
        .map_or(most, |it| most.min(it as f64));
    if steps as f64 <= most {
        return options.watch.step("stepping", steps, Some(done.min(1.0)));
    }
    Err(Error::accuracy(format!(
        "the tolerance was not reached: `{solver}` was stopped after {most:.0} steps"
    ))
    .with_help("allow more with `--max-iterations`"))
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use kronmark_kronecker::Ranks;

    use super::*;
    use crate::checkpoint::Checkpoint;
    use crate::error::ErrorKind;
    use crate::solve::backend::samples::walks;

    /// Doubles a vector ten times, and calls `after` with the count each time.
    struct Doubling<'a> {
        x: [f64; 4],
        count: u32,
        after: &'a dyn Fn(u32),
    }

    impl Stepper for Doubling<'_> {
        type Outcome = f64;
        type State = u32;

        fn step(&mut self) -> Result<Option<f64>> {
            (self.x, self.count) = (self.x.map(|it| 2.0 * it), self.count + 1);
            (self.after)(self.count);
            Ok((self.count == 10).then_some(self.x[3]))
        }

        fn cost(&self) -> f64 {
            self.count.into()
        }

        fn state(&self) -> Option<impl Serialize> {
            Some(self.count)
        }

        fn vectors(&self) -> impl Iterator<Item = &[f64]> {
            [&self.x[..]].into_iter()
        }

        fn vectors_mut(&mut self) -> impl Iterator<Item = &mut [f64]> {
            [&mut self.x[..]].into_iter()
        }

        fn resume(&mut self, count: u32) {
            self.count = count;
        }
    }

    fn run(budget: f64, watch: &Watch, after: &dyn Fn(u32)) -> Result<Option<f64>> {
        let (layout, x) = (Arc::clone(walks(2).layout()), [1.0; 4]);
        let numbering = Numbering { layout, digest: 1 };
        follow(
            &mut Doubling { x, count: 0, after },
            budget,
            &numbering,
            watch,
        )
    }

    #[test]
    fn a_method_is_given_up_once_it_costs_more_than_its_budget() {
        let watch = &Watch::default();
        assert_eq!(run(9.0, watch, &|_| ()).unwrap(), Some(1024.0));
        assert_eq!(run(3.0, watch, &|count| assert!(count <= 4)).unwrap(), None);
    }

    #[test]
    #[cfg(feature = "cli")]
    fn a_method_that_is_cancelled_goes_on_where_it_was() {
        let folder = tempfile::tempdir().unwrap();
        let open = || {
            let checkpoint = Checkpoint::open(
                &folder.path().join("saved"),
                Vec::new(),
                Ranks::alone(),
                |_| (),
            );
            Watch::default().saving_to(Arc::new(checkpoint.unwrap()))
        };
        let watch = open();
        let stopped = run(f64::INFINITY, &watch, &|count| {
            if count == 6 {
                watch.cancel();
            }
        });
        assert_eq!(stopped.unwrap_err().kind(), ErrorKind::Interrupted);
        watch.checkpoint().unwrap().flush();
        let resumed = run(f64::INFINITY, &open(), &|count| assert!(count > 6));
        assert_eq!(resumed.unwrap(), Some(1024.0));
    }
}
