//! Block Kronecker descriptors.
