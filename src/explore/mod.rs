//! From a model to its reachable markings, and the subsets that conditions select.
