//! The processes that run one command: this one alone, or the ranks that `mpirun` has started.

use kronmark_kronecker::Ranks;

use super::args::Budgets;
use super::failure::{CommandResult, Failure};
use super::launcher;
use crate::Error;
use crate::collective::{from_first, short_digest};
use crate::watch::Watch;

#[derive(Default)]
pub struct World {
    /// The same ranks twice: for the thread that works, and for the one that supervises it.
    pub work: Ranks,
    pub control: Ranks,
    /// The name of the machine.
    pub(super) host: String,
    /// Whether some rank's work was left in the middle, perhaps of an exchange.
    pub is_abandoned: bool,
    /// Dropping it ends MPI, which waits for all ranks. So a panic must not.
    #[cfg(feature = "mpi")]
    pub(super) universe: Option<std::mem::ManuallyDrop<mpi::environment::Universe>>,
}

impl World {
    #[cfg(not(feature = "mpi"))]
    pub fn join() -> CommandResult<Self> {
        Ok(Self::default())
    }

    /// Fails if a launcher has started processes that are no ranks, and so would each do all the
    /// work, on the same files.
    pub fn refuse_copies(&self) -> CommandResult<()> {
        let processes = launcher::processes();
        if processes <= 1 || self.control.are_several() {
            return Ok(());
        }
        let (cause, remedy) = match cfg!(feature = "mpi") {
            true => (
                "MPI does not join them",
                "use the launcher of the MPI that it was built with",
            ),
            false => (
                "it was built without MPI",
                "build it with the feature `mpi`",
            ),
        };
        let message = format!(
            "kronmark was started as {processes} processes, but {cause}, so each would do the whole job"
        );
        let help = format!(
            "{remedy}, or set {}=1 if each has a job of its own",
            launcher::ALONE
        );
        Err(Error::usage(message).with_help(help).into())
    }

    /// Every rank ends with the `status` of the first, once that has said all it has to say.
    pub fn leave(self, status: u8) -> u8 {
        let mut status = [status];
        self.control.broadcast(&mut status);
        // MPI cannot be ended while a thread may be inside it.
        #[cfg(feature = "mpi")]
        if !self.is_abandoned {
            drop(self.universe.map(std::mem::ManuallyDrop::into_inner));
        }
        status[0]
    }

    /// A watch with the memory of one rank: the least that a host has for each of its own. All get
    /// the same, so that they choose the same methods.
    pub fn watch(&self, budgets: Budgets) -> Watch {
        let watch = Watch::default().on_ranks(self.work.clone());
        let watch = budgets.memory.into_iter().fold(watch, Watch::memory);
        if !self.control.are_several() {
            return watch;
        }
        let own = watch.memory_limit() as f64 / self.ranks_with(&self.host) as f64;
        watch.memory(-self.control.greatest(-own) as u64)
    }

    /// Unless they are given, ranks that may run on the same cores divide them.
    pub fn threads(&self, budgets: Budgets) -> Option<usize> {
        let divided = self.control.are_several().then(|| {
            let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
            let cores = status.lines().find(|line| line.starts_with("Cpus_allowed"));
            let sharing = self.ranks_with(&format!("{} {cores:?}", self.host));
            (rayon::current_num_threads() / sharing).max(1)
        });
        budgets.threads.map(usize::from).or(divided)
    }

    /// How many ranks give the same `text` as this one.
    fn ranks_with(&self, text: &str) -> usize {
        let own = short_digest(text.as_bytes());
        let all = self.control.of_each(own).into_iter();
        all.filter(|&theirs| theirs == own).count()
    }
}

/// The failure of the first rank that has one, or else this rank's own value.
pub fn first_failure<T>(ranks: &Ranks, own: CommandResult<T>) -> CommandResult<T> {
    let failed = ranks.sum(own.is_err().into());
    if failed == 0.0 {
        return own;
    }
    let on_this_rank = |failure: Failure| match failed < ranks.count() as f64 {
        true => failure.on_rank(ranks.rank()),
        false => failure,
    };
    Err(from_first(ranks, own.err().map(on_this_rank)))
}
