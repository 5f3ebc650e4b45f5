//! From a question about a model to values within the tolerance.
//!
//! An [`Analyser`] puts an [`Inquiry`] to a [`state_space`]. There it becomes arithmetic on expected
//! [`rewards`], which the [`pipeline`] has solved for. How that went is written into a [`log`].
//!
//! | Job | Modules |
//! |---|---|
//! | choose the state space, and put the answer together | [`analyser`], [`dispatch`], [`hidden`], [`routing`] |
//! | find variances, quantiles and tails by further inquiries | [`statistics`] |
//! | give a value near 1 its last digits | [`nines`] |
//! | the state spaces: all markings, finite parts, independent parts | [`whole`], [`unbounded`], [`product`] |
//! | turn an inquiry into arithmetic on expected rewards | [`steady`], [`transient`], [`passage`], [`check`] |
//! | the law of an accumulated reward; a passage from the long run | [`totals`], [`entries`] |
//! | choose a [`reward_solver`], on one rank or several, and keep its result | [`pipeline`], [`spread`], [`stored`] |
//! | find expected rewards and their [`derivatives`] | [`linear`], [`over_time`], [`regenerative`] |
//! | decide whether a value may be given | [`accuracy`] |
//! | the chain: its sets, descriptor and generators | [`ctmc`] |
//! | questions of other shapes | [`census`], [`distribution`], [`rate_matrix`], [`crosscheck`] |

mod accuracy;
mod analyser;
mod census;
mod check;
mod crosscheck;
mod ctmc;
mod derivatives;
mod dispatch;
mod distribution;
mod entries;
mod extrapolation;
mod hidden;
mod inquiry;
mod linear;
mod log;
mod nines;
mod over_time;
mod passage;
mod perturbation;
mod pipeline;
mod product;
mod rate_matrix;
mod regenerative;
mod reward_solver;
mod rewards;
mod routing;
mod spread;
mod state_space;
mod statistics;
mod steady;
mod stored;
mod totals;
mod transient;
mod unbounded;
mod value_vector;
mod whole;

pub(crate) use analyser::Analyser;
pub(crate) use inquiry::{Inquiry, Passage, Start};
