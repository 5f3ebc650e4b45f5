//! The systems of one question in a checkpoint. They are saved together, since a value may need
//! several.

use super::RewardSystem;
use crate::analysis::ctmc::Ctmc;
use crate::checkpoint::{Keeper, Part};
use crate::error::Result;
use crate::options::Options;
use crate::solve::{Position, Readout, Saving};

/// Takes up `systems` where a checkpoint has left them. One that was solved takes a few cycles more,
/// which also rebuild its aggregated chains.
pub(super) fn resume<'a>(
    ctmc: &mut Ctmc,
    systems: &mut [RewardSystem],
    options: &'a Options,
) -> Result<Keeper<'a>> {
    let numberings = systems.iter().map(|it| ctmc.numbering(&it.system.layout));
    let keeper = Keeper::new(&options.watch, numberings.collect::<Result<_>>()?);
    let vectors = systems.iter_mut().map(|it| &mut *it.system.x);
    let (saved, records): (Vec<Position>, _) = keeper.restore(vectors)?.unwrap_or_default();
    for ((RewardSystem { system, .. }, saved), record) in systems.iter_mut().zip(saved).zip(records)
    {
        system.equations.go_to(saved, record)?;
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
    let (RewardSystem { system, sums, .. }, after) = rest.split_first_mut().expect("it is one");
    let save = &|position, part: Part| {
        let all = before.iter().map(at_rest).chain([(position, part)]);
        save(keeper, all.chain(after.iter().map(at_rest)))
    };
    system.solve_and_save(
        Readout::Sums(sums),
        tolerance,
        Some(Saving { keeper, save }),
    )?;
    Ok(())
}

pub(super) fn save_all(keeper: &Keeper, systems: &[RewardSystem]) -> Result<()> {
    save(keeper, systems.iter().map(at_rest))
}

fn save<'a>(keeper: &Keeper, systems: impl Iterator<Item = (Position, Part<'a>)>) -> Result<()> {
    let (saved, parts): (Vec<_>, Vec<_>) = systems.unzip();
    keeper.save(&saved, parts)
}

fn at_rest(RewardSystem { system, .. }: &RewardSystem) -> (Position, Part<'_>) {
    (system.equations.position(), Part::of(&system.x))
}
