//! What a subscriber is told about one moment.
//!
//! Most of an update is its path, and most of that is the path of the update before. In protobuf,
//! two encoded messages end to end are their merger. So a report is put together from encoded
//! pieces, and a parent's path is spelt once for all of its leaves.

use bytes::{Buf, BufMut};
use jiff::Timestamp;
use prost::encoding::{self, DecodeContext, WireType};
use prost::{DecodeError, Message};
use tonic::Status;

use super::path::Query;
use super::proto::subscribe_response::Response;
use super::proto::{self, Encoding, Notification, SubscribeResponse};
use super::{nanoseconds, value};
use crate::model::{Data, Path};

/// A report goes out in messages of about this size, well under the 4 MiB that Go clients accept.
const MESSAGE_BYTES: usize = 64 << 10;
const MAX_BYTES: usize = 64 << 20;

/// The numbers of the fields that are written here, by message.
const RESPONSE_UPDATE: u32 = 1;
const NOTIFICATION_UPDATE: u32 = 4;
const NOTIFICATION_DELETE: u32 = 5;
const UPDATE_PATH: u32 = 1;
const UPDATE_VAL: u32 = 3;
const PATH_ELEM: u32 = 3;

/// The messages about one change or one sample, each an encoded [`SubscribeResponse`].
pub type Batch = Vec<Vec<u8>>;

/// One of those, for tonic to send as it is.
#[derive(Debug)]
pub struct Encoded(pub Vec<u8>);

impl Message for Encoded {
    fn encode_raw(&self, buffer: &mut impl BufMut) {
        buffer.put_slice(&self.0);
    }

    fn encoded_len(&self) -> usize {
        self.0.len()
    }

    fn merge_field(
        &mut self,
        number: u32,
        wire_type: WireType,
        buffer: &mut impl Buf,
        context: DecodeContext,
    ) -> Result<(), DecodeError> {
        encoding::skip_field(wire_type, number, buffer, context)
    }

    fn clear(&mut self) {
        self.0.clear();
    }
}

pub struct Report {
    encoding: Encoding,
    /// What every notification begins with, and the rest of the one being filled.
    header: Vec<u8>,
    body: Vec<u8>,
    batch: Batch,
    total_bytes: usize,
}

/// The updates of a report that answer one query.
pub struct Answers<'a> {
    report: &'a mut Report,
    query: &'a Query,
    /// The parent of the last update, and how much of `path` spells it.
    parent: Option<(Path, usize)>,
    path: Vec<u8>,
    update: Vec<u8>,
}

impl Report {
    pub fn new(encoding: Encoding, prefix: Option<proto::Path>, timestamp: Timestamp) -> Self {
        let header =
            Notification { timestamp: nanoseconds(timestamp), prefix, ..Default::default() };
        let header = header.encode_to_vec();
        Self { encoding, header, body: Vec::new(), batch: Batch::new(), total_bytes: 0 }
    }

    pub fn answer<'a>(&'a mut self, query: &'a Query) -> Answers<'a> {
        Answers { report: self, query, parent: None, path: Vec::new(), update: Vec::new() }
    }

    fn add(&mut self, number: u32, field: &Vec<u8>) -> Result<(), Status> {
        if self.body.len() >= MESSAGE_BYTES {
            self.end_message();
        }
        self.total_bytes += field.len();
        if self.total_bytes > MAX_BYTES {
            return Err(Status::resource_exhausted("the data is over 64 MiB; subscribe to less"));
        }
        encoding::bytes::encode(number, field, &mut self.body);
        Ok(())
    }

    fn end_message(&mut self) {
        if !self.body.is_empty() {
            let mut message = Vec::new();
            let notification = [&self.header[..], &self.body].concat();
            encoding::bytes::encode(RESPONSE_UPDATE, &notification, &mut message);
            self.batch.push(message);
            self.body.clear();
        }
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

impl Answers<'_> {
    /// `path` is that of a leaf or leaf-list.
    pub fn update(&mut self, path: &Path, data: &Data) -> Result<(), Status> {
        let above = &path.0[..path.0.len().saturating_sub(1)];
        match &self.parent {
            Some((parent, length)) if parent.0 == above => self.path.truncate(*length),
            _ => {
                let parent = path.parent();
                self.path = self.query.spell(&parent).encode_to_vec();
                self.parent = Some((parent, self.path.len()));
            }
        }
        encoding::message::encode(
            PATH_ELEM,
            &self.query.spell_step(path, above.len()),
            &mut self.path,
        );
        self.update.clear();
        encoding::bytes::encode(UPDATE_PATH, &self.path, &mut self.update);
        let value = value::encode(path.node(), data, self.report.encoding);
        encoding::message::encode(UPDATE_VAL, &value, &mut self.update);
        self.report.add(NOTIFICATION_UPDATE, &self.update)
    }

    pub fn delete(&mut self, path: &Path) -> Result<(), Status> {
        self.report.add(NOTIFICATION_DELETE, &self.query.spell(path).encode_to_vec())
    }
}
