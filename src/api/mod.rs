//! What users of the library hold: the text of a file, a study of the model in it, and questions.
//!
//! A [`Study`] keeps the inputs and what has been computed for them. Each of its questions is one
//! [`session::Session`], which runs on [`threads`] of the library's own.

mod ask;
mod distribution_file;
mod exhibits;
mod families;
mod files;
#[cfg(feature = "cli")]
mod identity;
mod markings;
mod point;
mod probabilities;
mod question;
mod rate_matrix;
mod request;
mod requests;
mod session;
mod source;
mod study;
mod sweep;
mod threads;
mod thresholds;

pub(crate) use exhibits::Exhibits;
pub use files::Files;
pub use markings::{Distribution, Marking};
pub use point::Point;
pub use question::Question;
pub use rate_matrix::RateMatrix;
pub use source::Source;
pub use study::Study;
pub use sweep::Sweep;
