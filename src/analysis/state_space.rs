//! The seam between a question and the markings in which it is answered.

use super::accuracy::Finding;
use super::inquiry::Inquiry;
use super::log::Log;
use crate::error::Result;
use crate::model::Expr;
use crate::options::Options;

/// All reachable markings, finite parts of them, or those of a reduced model.
pub(super) trait StateSpace {
    /// One finding for each of [`Inquiry::results`].
    fn ask(&mut self, inquiry: &Inquiry, options: &Options, log: &mut Log) -> Result<Vec<Finding>>;

    /// The values that `exprs` take together, if those are few and quick to find. No arithmetic in
    /// them may round.
    fn values(&mut self, _exprs: &[Expr], _options: &Options) -> Result<Option<Vec<Vec<f64>>>> {
        Ok(None)
    }
}
