//! The systems of one question in a checkpoint. They are saved together, since a value may need
//! several.

use super::RewardSystem;
use crate::analysis::ctmc::Ctmc;
use crate::checkpoint::{Keeper, Part};
use crate::error::Result;
use crate::options::Options;
use crate::solve::{Position, Saving};

/// Takes up `systems` where a checkpoint has left them. One that was solved takes a cycle more, and is
/// checked again.
pub(super) fn resume<'a>(
    ctmc: &mut Ctmc,
    systems: &mut [RewardSystem],
    options: &'a Options,
) -> Result<Keeper<'a>> {
    let numberings = systems.iter().map(|it| ctmc.numbering(&it.system.layout));
    let keeper = options.watch.keeper(numberings.collect::<Result<_>>()?);
    let vectors = systems.iter_mut().map(|it| &mut *it.system.x);
    let (saved, records): (Vec<Position>, _) = keeper.restore(vectors)?.unwrap_or_default();
    for ((solved, mut saved), record) in systems.iter_mut().zip(saved).zip(records) {
        saved.record = record.unwrap_or_default();
        solved.system.equations.go_to(saved)?;
    }
    Ok(keeper)
}

/// Solves system number `at` to `tolerance`, and saves all of them on the way.
pub(super) fn solve(
    keeper: &Keeper,
    systems: &mut [RewardSystem],
    at: usize,
    tolerance: f64,
) -> Result<()> {
    let (before, rest) = systems.split_at_mut(at);
    let (solved, after) = rest.split_first_mut().expect("it is one");
    let save = &|position, x: &[f64]| {
        let all = before.iter().map(at_rest).chain([(position, x)]);
        save(keeper, all.chain(after.iter().map(at_rest)))
    };
    solved
        .system
        .prove(tolerance, Some(Saving { keeper, save }))?;
    keeper.unprotected(|| solved.outweigh_the_floor(tolerance))
}

/// Does `work`, which can be cancelled at once. The solutions are then saved.
pub(super) fn without_safe_points(
    keeper: &Keeper,
    systems: &mut [RewardSystem],
    work: impl FnOnce(&mut [RewardSystem]) -> Result<()>,
) -> Result<()> {
    let done = keeper.unprotected(|| work(systems));
    if done.is_err() && keeper.is_due_after(&done) {
        save(keeper, systems.iter().map(at_rest))?;
    }
    done
}

fn save<'a>(keeper: &Keeper, systems: impl Iterator<Item = (Position, &'a [f64])>) -> Result<()> {
    let (saved, vectors): (Vec<_>, Vec<_>) = systems.unzip();
    let parts = saved.iter().zip(vectors).map(|(position, values)| Part {
        values,
        record: &position.record,
    });
    keeper.save(&saved, parts)
}

fn at_rest(RewardSystem { system, .. }: &RewardSystem) -> (Position, &[f64]) {
    (system.equations.position(), &system.x)
}
