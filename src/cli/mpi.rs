//! The ranks of an MPI job, as a transport.

use std::mem::ManuallyDrop;
use std::sync::Arc;
use std::time::Duration;

use kronmark_kronecker::{Ranks, Transport};
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, Destination, Source};
use mpi::{Rank, Tag, Threading, request};

use super::failure::{CommandResult, Failure};
use super::launcher;
use super::world::World;
use crate::ErrorKind;

/// The count of a message is a 32-bit integer.
const LONGEST_MESSAGE: usize = 1 << 30;
const NAP: Duration = Duration::from_millis(2);

impl World {
    pub fn join() -> CommandResult<Self> {
        if !launcher::offers_mpi() {
            return Ok(Self::default());
        }
        let Some((universe, Threading::Multiple)) =
            mpi::initialize_with_threading(Threading::Multiple)
        else {
            let message = "this MPI cannot be called from several threads (MPI_THREAD_MULTIPLE)";
            return Err(Failure::new(ErrorKind::Limit, message));
        };
        let world = universe.world();
        let ranks = |tag, naps| {
            Ranks::new(Arc::new(Channel {
                rank: world.rank() as usize,
                ranks: world.size() as usize,
                tag,
                naps,
            }))
        };
        Ok(Self {
            work: ranks(0, false),
            control: ranks(1, true),
            host: mpi::environment::processor_name().unwrap_or_default(),
            is_abandoned: false,
            universe: Some(ManuallyDrop::new(universe)),
        })
    }
}

/// The messages with one tag, which one thread of each rank exchanges.
struct Channel {
    rank: usize,
    ranks: usize,
    tag: Tag,
    /// MPI waits busily, which would take a supervisor's time from the work.
    naps: bool,
}

impl Transport for Channel {
    fn rank(&self) -> usize {
        self.rank
    }

    fn ranks(&self) -> usize {
        self.ranks
    }

    fn exchange(&self, sends: Vec<(usize, &[u8])>, receives: Vec<(usize, &mut [u8])>) {
        let world = SimpleCommunicator::world();
        let process = |rank: usize| world.process_at_rank(rank as Rank);
        request::scope(|scope| {
            let mut requests = Vec::new();
            for (from, room) in receives {
                let receive =
                    |room| process(from).immediate_receive_into_with_tag(scope, room, self.tag);
                requests.extend(room.chunks_mut(LONGEST_MESSAGE).map(receive));
            }
            for (to, bytes) in sends {
                let send = |bytes| process(to).immediate_send_with_tag(scope, bytes, self.tag);
                requests.extend(bytes.chunks(LONGEST_MESSAGE).map(send));
            }
            for mut request in requests {
                if !self.naps {
                    request.wait();
                    continue;
                }
                while let Err(pending) = request.test() {
                    request = pending;
                    std::thread::sleep(NAP);
                }
            }
        });
    }
}
