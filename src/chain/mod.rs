//! From reachable markings to a generator.
