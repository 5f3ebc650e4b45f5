//! From files and query text to a model, and back.
