//! What `mpirun` and `srun` tell the processes that they start.

use std::env;

/// Set to anything but nothing or 0, it makes a process run by itself, whatever started it.
pub const ALONE: &str = "KRONMARK_ALONE";

fn is_overruled() -> bool {
    env::var_os(ALONE).is_some_and(|value| !value.is_empty() && value != "0")
}

/// Whether this process is to be a rank. Otherwise starting MPI would only cost time.
#[cfg(feature = "mpi")]
pub fn offers_mpi() -> bool {
    const RANKS: [&str; 3] = ["OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK"];
    !is_overruled() && RANKS.iter().any(|name| env::var_os(name).is_some())
}

/// How many processes were started together with the same command.
pub fn processes() -> usize {
    // Slurm comes last, since `mpirun` starts its own helpers as a step.
    const COUNTS: [&str; 3] = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"];
    let count = (COUNTS.iter()).find_map(|name| env::var(name).ok()?.parse().ok());
    count.filter(|_| !is_overruled()).unwrap_or(1)
}
