//! What waits to be sent to one subscriber.
//!
//! Nothing ever waits for a client, so one that stops reading holds up nobody. When too much has
//! piled up for it, its stream ends with an error, so it knows that it has missed something.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use futures_util::stream::{self, BoxStream, StreamExt};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::time::Instant;
use tonic::Status;

use super::report::{Batch, Encoded};

/// Encoded bytes that may wait, beyond as many as the largest batch so far has had.
const BACKLOG: usize = 4 << 20;
/// For all subscribers together.
const BUDGET: usize = 512 << 20;
/// A backlog up to this needs none of the budget, so that no one can use it up for the others.
const FREE: usize = 128 << 10;
/// A subscriber that takes nothing for this long must give its part of the budget back.
const STALL: Duration = Duration::from_secs(60);

pub type Responses = BoxStream<'static, Result<Encoded, Status>>;

#[derive(Clone)]
pub struct Budget(Arc<Semaphore>);

impl Default for Budget {
    fn default() -> Self {
        Self(Arc::new(Semaphore::new(BUDGET)))
    }
}

impl Budget {
    /// The share that `bytes` more need, of one who then holds `total`.
    pub fn take(&self, bytes: usize, total: usize) -> Result<Option<OwnedSemaphorePermit>, Status> {
        let take = || self.0.clone().try_acquire_many_owned(bytes.try_into().unwrap_or(u32::MAX));
        (total > FREE).then(take).transpose().map_err(|_| {
            Status::resource_exhausted("too much is held for other subscribers; subscribe again")
        })
    }
}

pub struct Queue {
    waiting: Arc<Mutex<Waiting>>,
    /// Wakes the stream, which ends when this is dropped and nothing waits.
    bell: mpsc::Sender<()>,
    budget: Budget,
}

#[derive(Default)]
struct Waiting {
    messages: VecDeque<(Vec<u8>, Option<OwnedSemaphorePermit>)>,
    bytes: usize,
    largest_batch: usize,
    /// Since when the first message has been the first.
    since: Option<Instant>,
    failure: Option<Status>,
}

fn lock(waiting: &Mutex<Waiting>) -> MutexGuard<'_, Waiting> {
    waiting.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Waiting {
    fn next(&mut self) -> Option<Result<Encoded, Status>> {
        let Some((bytes, _)) = self.messages.pop_front() else {
            return self.failure.take().map(Err);
        };
        self.bytes -= bytes.len();
        self.since = Some(Instant::now());
        Some(Ok(Encoded(bytes)))
    }

    /// What is left is of no use to a client that must begin again.
    fn give_up(&mut self, status: Status) -> Status {
        *self = Self::default();
        status
    }
}

/// The stream holds `place` for as long as it exists.
pub fn new(budget: Budget, place: OwnedSemaphorePermit) -> (Queue, Responses) {
    let ((bell, rung), waiting) = (mpsc::channel(1), Arc::<Mutex<Waiting>>::default());
    let responses = stream::unfold((waiting.clone(), rung, place), async |mut held| {
        let next = loop {
            if let Some(next) = lock(&held.0).next() {
                break next;
            }
            held.1.recv().await?;
        };
        Some((next, held))
    });
    (Queue { waiting, bell, budget }, responses.boxed())
}

impl Queue {
    pub fn send(&self, batch: Batch) -> Result<(), Status> {
        let mut waiting = lock(&self.waiting);
        if !batch.is_empty() && waiting.bytes > BACKLOG + waiting.largest_batch {
            return Err(waiting.give_up(too_slow()));
        }
        if waiting.messages.is_empty() {
            waiting.since = Some(Instant::now());
        }
        waiting.largest_batch = waiting.largest_batch.max(batch.iter().map(Vec::len).sum());
        for message in batch {
            waiting.bytes += message.len();
            let share = self.budget.take(message.len(), waiting.bytes);
            let share = share.map_err(|status| waiting.give_up(status))?;
            waiting.messages.push_back((message, share));
        }
        self.bell.try_send(()).ok();
        Ok(())
    }

    /// Completes when the client has gone, or has stopped reading with much left to read.
    pub async fn abandoned(&self) -> Status {
        while tokio::time::timeout(STALL / 4, self.bell.closed()).await.is_err() {
            let waiting = lock(&self.waiting);
            if waiting.bytes > FREE && waiting.since.is_some_and(|since| since.elapsed() > STALL) {
                break;
            }
        }
        lock(&self.waiting).give_up(too_slow())
    }

    /// Ends the stream, after what is already waiting.
    pub async fn finish(self, outcome: Result<(), Status>) {
        lock(&self.waiting).failure = outcome.err();
        self.bell.try_send(()).ok();
        let is_small = async {
            while lock(&self.waiting).bytes > FREE {
                tokio::time::sleep(Duration::from_millis(50)).await;
            }
        };
        tokio::select! {
            () = is_small => {}
            status = self.abandoned() => {
                lock(&self.waiting).failure = Some(status);
                self.bell.try_send(()).ok();
            }
        }
    }
}

pub fn too_slow() -> Status {
    Status::resource_exhausted(
        "updates were not read fast enough, and some are lost; subscribe again",
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn batch(mebibytes: usize) -> Batch {
        vec![vec![0; (1 << 20) + 16]; mebibytes]
    }

    fn subscriber(budget: &Budget) -> (Queue, Responses) {
        new(budget.clone(), Arc::new(Semaphore::new(1)).try_acquire_owned().unwrap())
    }

    async fn codes(responses: Responses) -> Vec<Option<tonic::Code>> {
        responses.map(|response| response.err().map(|status| status.code())).collect().await
    }

    #[tokio::test]
    async fn a_client_that_does_not_read_is_refused_more_and_then_told() {
        let (queue, responses) = subscriber(&Budget::default());
        let outcome = (0..9).try_for_each(|_| queue.send(batch(1)));
        queue.finish(outcome).await;
        assert_eq!(codes(responses).await, [Some(tonic::Code::ResourceExhausted)]);
    }

    #[tokio::test]
    async fn a_large_batch_may_have_small_ones_before_and_after_it() {
        let (queue, responses) = subscriber(&Budget::default());
        [1, 9, 1].into_iter().for_each(|size| queue.send(batch(size)).unwrap());
        assert_eq!(tokio::join!(queue.finish(Ok(())), codes(responses)).1, [None; 11]);
    }

    #[tokio::test(start_paused = true)]
    async fn a_client_that_has_stalled_gives_its_part_of_the_budget_back() {
        let budget = Budget(Arc::new(Semaphore::new(3 << 20)));
        let [(stalled, unread), (other, _responses)] = [(); 2].map(|()| subscriber(&budget));
        stalled.send(batch(2)).unwrap();
        assert!(other.send(batch(2)).is_err());
        other.send(vec![vec![0; 1000]]).unwrap();
        stalled.finish(Ok(())).await;
        other.send(batch(2)).unwrap();
        assert_eq!(codes(unread).await, [Some(tonic::Code::ResourceExhausted)]);
    }
}
