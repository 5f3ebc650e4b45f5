//! Multivalued decision diagrams.
