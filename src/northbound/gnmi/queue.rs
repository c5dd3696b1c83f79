//! What waits to be sent to one subscriber.
//!
//! Nothing ever waits for a client, so one that stops reading holds up nobody. When too much has
//! piled up for it, its stream ends with an error, so it knows that it has missed something.

use std::sync::Arc;

use futures_util::stream::{self, BoxStream, StreamExt};
use prost::Message;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::Status;

use super::proto::SubscribeResponse;

/// Encoded bytes that may wait. A single larger batch is let in if the queue is empty.
const CAPACITY: usize = 4 << 20;

/// The messages about one change or one sample. They wait encoded, as `CAPACITY` counts them.
pub type Batch = Vec<Vec<u8>>;
pub type Responses = BoxStream<'static, Result<SubscribeResponse, Status>>;

pub struct Queue {
    batches: mpsc::UnboundedSender<Result<(Batch, OwnedSemaphorePermit), Status>>,
    room: Arc<Semaphore>,
}

/// A stream that begins with `first`. It holds `place` for as long as it exists.
pub fn new(first: Batch, place: OwnedSemaphorePermit) -> (Queue, Responses) {
    let (batches, waiting) = mpsc::unbounded_channel();
    let queue = Queue { batches, room: Arc::new(Semaphore::new(CAPACITY)) };
    let later = UnboundedReceiverStream::new(waiting).flat_map(move |entry| {
        let _held = &place;
        stream::iter(match entry {
            Ok((batch, _room)) => batch.into_iter().map(Ok).collect(),
            Err(status) => vec![Err(status)],
        })
    });
    let decode = |bytes: Vec<u8>| {
        SubscribeResponse::decode(&*bytes).map_err(|error| Status::internal(error.to_string()))
    };
    (
        queue,
        stream::iter(first).map(Ok).chain(later).map(move |entry| entry.and_then(decode)).boxed(),
    )
}

impl Queue {
    pub fn send(&self, batch: Batch) -> Result<(), Status> {
        if !batch.is_empty() {
            let size = batch.iter().map(Vec::len).sum::<usize>().min(CAPACITY);
            let room =
                self.room.clone().try_acquire_many_owned(size as u32).map_err(|_| too_slow())?;
            self.batches.send(Ok((batch, room))).ok();
        }
        Ok(())
    }

    /// Ends the stream, after what is already waiting.
    pub fn fail(self, status: Status) {
        self.batches.send(Err(status)).ok();
    }

    /// Completes when the client has gone.
    pub async fn abandoned(&self) {
        self.batches.closed().await;
    }
}

pub fn too_slow() -> Status {
    Status::resource_exhausted(
        "updates were not read fast enough, and some are lost; subscribe again",
    )
}

#[cfg(test)]
mod tests {
    use super::super::proto::subscribe_response::Response;
    use super::super::proto::{Notification, Path};
    use super::*;

    #[tokio::test]
    async fn a_client_that_does_not_read_is_refused_more_and_then_told() {
        let prefix = Some(Path { target: "x".repeat(CAPACITY / 4), ..Path::default() });
        let batch = vec![
            SubscribeResponse {
                response: Some(Response::Update(Notification { prefix, ..Default::default() })),
            }
            .encode_to_vec(),
        ];
        let place = Arc::new(Semaphore::new(1)).try_acquire_owned().unwrap();
        let (queue, responses) = new(Vec::new(), place);

        let refusal =
            std::iter::repeat_with(|| queue.send(batch.clone())).take(9).find_map(Result::err);
        queue.fail(refusal.unwrap());
        let codes: Vec<_> =
            responses.map(|response| response.err().map(|status| status.code())).collect().await;
        assert_eq!(codes, [None, None, None, Some(tonic::Code::ResourceExhausted)]);
    }
}
