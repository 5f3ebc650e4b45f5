//! From a question about a model to values within the tolerance.
//!
//! Each analysis is a function of the [`ctmc`] that is asked, of what is asked, and of the options,
//! which it never changes. It writes how it went into a [`log`].
//!
//! | Job | Modules |
//! |---|---|
//! | take a question, and return an answer | [`explored`] |
//! | the chain: its sets, descriptor and generators | [`ctmc`] |
//! | turn a question into arithmetic on expected [`rewards`] | [`steady`], [`transient`], [`mtff`], [`check`] |
//! | find expected rewards, with bounds and [`derivatives`] | [`linear`], [`over_time`] |
//! | the same with fixed and uniform delays | [`regenerative`] |
//! | share a solve among ranks, and keep its result | [`spread`], [`stored`] |
//! | decide whether a value may be given | [`accuracy`] |
//! | give a value near 1 its last digits | [`shortfall`] |
//! | ask finite parts of a net that has no bound | [`unbounded`] |
//! | questions of other shapes | [`distribution`], [`rate_matrix`], [`crosscheck`] |

mod accuracy;
mod census;
mod check;
mod crosscheck;
mod ctmc;
mod derivatives;
mod distribution;
mod explored;
mod linear;
mod log;
mod mtff;
mod over_time;
mod perturbation;
mod rate_matrix;
mod regenerative;
mod rewards;
mod shortfall;
mod spread;
mod steady;
mod stored;
mod transient;
mod unbounded;
mod value_vector;

pub(crate) use explored::ExploredModel;
