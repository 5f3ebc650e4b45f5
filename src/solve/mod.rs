//! From a generator to a vector.
