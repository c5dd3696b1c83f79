//! What a subscriber is told about one moment.

use jiff::Timestamp;
use prost::Message;
use tonic::Status;

use super::path::Query;
use super::proto::subscribe_response::Response;
use super::proto::{self, Encoding, Notification, SubscribeResponse};
use super::queue::Batch;
use super::{nanoseconds, value};
use crate::model::{Data, Path};

/// A report goes out in messages of about this size, well under the 4 MiB that Go clients accept.
const MESSAGE_BYTES: usize = 64 << 10;
const MAX_BYTES: usize = 64 << 20;

pub struct Report {
    encoding: Encoding,
    /// The message being filled, and its size so far.
    notification: Notification,
    unsent_bytes: usize,
    batch: Batch,
    total_bytes: usize,
}

impl Report {
    pub fn new(encoding: Encoding, prefix: Option<proto::Path>, timestamp: Timestamp) -> Self {
        let notification =
            Notification { timestamp: nanoseconds(timestamp), prefix, ..Default::default() };
        Self { encoding, notification, unsent_bytes: 0, batch: Batch::new(), total_bytes: 0 }
    }

    pub fn update(&mut self, query: &Query, path: &Path, data: &Data) -> Result<(), Status> {
        let update = value::update(query, path, data, self.encoding);
        self.make_room(update.encoded_len())?;
        self.notification.update.push(update);
        Ok(())
    }

    pub fn delete(&mut self, query: &Query, path: &Path) -> Result<(), Status> {
        let path = query.spell(path);
        self.make_room(path.encoded_len())?;
        self.notification.delete.push(path);
        Ok(())
    }

    fn make_room(&mut self, bytes: usize) -> Result<(), Status> {
        if self.unsent_bytes >= MESSAGE_BYTES {
            self.end_message();
        }
        self.unsent_bytes += bytes;
        self.total_bytes += bytes;
        match self.total_bytes > MAX_BYTES {
            true => Err(Status::resource_exhausted("the data is over 64 MiB; subscribe to less")),
            false => Ok(()),
        }
    }

    fn end_message(&mut self) {
        let Notification { timestamp, prefix, update, delete } = &mut self.notification;
        if !update.is_empty() || !delete.is_empty() {
            let (update, delete) = (std::mem::take(update), std::mem::take(delete));
            let full =
                Notification { timestamp: *timestamp, prefix: prefix.clone(), update, delete };
            self.batch
                .push(SubscribeResponse { response: Some(Response::Update(full)) }.encode_to_vec());
        }
        self.unsent_bytes = 0;
    }

    pub fn finish(mut self) -> Batch {
        self.end_message();
        self.batch
    }

    pub fn finish_with_sync(self) -> Batch {
        let mut batch = self.finish();
        batch.push(
            SubscribeResponse { response: Some(Response::SyncResponse(true)) }.encode_to_vec(),
        );
        batch
    }
}
