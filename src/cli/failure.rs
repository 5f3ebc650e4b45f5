//! Why a command ends without an answer, and the exit status that says so.

use std::fmt;

use crate::{Error, ErrorKind};

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct Failure {
    pub status: u8,
    /// Empty once the user has been told.
    message: String,
}

pub type CommandResult<T> = std::result::Result<T, Failure>;

impl Failure {
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        let status = match kind {
            ErrorKind::Input => 1,
            ErrorKind::Usage => 2,
            ErrorKind::Accuracy => 3,
            ErrorKind::Limit => 4,
            ErrorKind::Interrupted => 130,
        };
        Self {
            status,
            message: message.into(),
        }
    }

    pub fn usage(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Usage, message)
    }

    pub fn cannot_write(what: impl fmt::Display, error: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Input, format!("cannot write {what}: {error}"))
    }

    /// With the status that a shell gives to a command that `signal` has ended.
    pub fn signalled(signal: u8) -> Self {
        Self {
            status: 128 + signal,
            message: "interrupted".to_owned(),
        }
    }

    /// With the status of a Rust program that panics.
    pub fn panicked() -> Self {
        Self {
            status: 101,
            message: "the work has stopped at a fault in kronmark itself".to_owned(),
        }
    }

    /// Says which point of a sweep failed.
    pub fn at(mut self, point: &str) -> Self {
        if !point.is_empty() {
            self.message = format!("at {point}: {}", self.message);
        }
        self
    }

    /// Says which rank failed, where not all did.
    pub fn on_rank(mut self, rank: usize) -> Self {
        self.message = format!("on rank {rank}: {}", self.message);
        self
    }

    /// The same status, with nothing left to say.
    pub fn told(&self) -> Self {
        Self {
            status: self.status,
            message: String::new(),
        }
    }

    pub fn is_told(&self) -> bool {
        self.message.is_empty()
    }
}

impl From<&Error> for Failure {
    fn from(error: &Error) -> Self {
        Self::new(error.kind(), error.with_flags())
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::from(&error)
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.message)
    }
}
