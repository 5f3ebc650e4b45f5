//! The driver. A method is a state, a cost and a step. The driver takes the steps, counts and shows
//! the work, saves the state, and ends a method's turn once its measured progress no longer pays for
//! that work. A portfolio then names the next method.
//!
//! An [`iteration`] never ends by itself, and is judged by how fast its changes shrink. An
//! [`evolution`] has an end, and is judged by the work that it expects until then.

mod evolution;
mod iteration;

pub(super) use evolution::{Stepper, count_steps, follow};
pub(super) use iteration::{Convergence, Driver, Ending, IterativeMethod, Patience, Step, Work};
