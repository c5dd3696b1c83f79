//! Notifications (RFC 5277). Section numbers are that RFC's.

use jiff::Timestamp;
use serde_json::json;

use super::error::RpcError;
use super::filter::Filter;
use super::parameters::{Parameters, invalid};
use crate::datastore::{Access, EventReader, Events, Overrun};
use crate::model::state::{self, date};
use crate::model::{Tree, schema, xml};

pub const NAMESPACE: &str = xml::NOTIFICATION_NAMESPACE;
const STREAMS_NAMESPACE: &str = "urn:ietf:params:xml:ns:netmod:notification";
const STREAM: &str = "NETCONF";

pub struct Subscription {
    access: Access,
    filter: Filter,
    reader: EventReader,
    /// `None` once the replay is complete.
    start: Option<Timestamp>,
    stop: Option<Timestamp>,
    has_ended: bool,
}

/// §3.2.5.
pub fn streams(events: &Events) -> Tree {
    let (created, aged) = events.span();
    state::from_json(&json!({"netconf": {"streams": {"stream": [{
        "name": STREAM,
        "description": "Phases of requests, IGP neighbors, commits and NETCONF sessions.",
        "replaySupport": true,
        "replayLogCreationTime": date(created),
        "replayLogAgedTime": aged.map(date),
    }]}}}))
}

impl Subscription {
    /// §2.1.1.
    pub fn new(access: Access, events: &Events, given: Parameters) -> Result<Self, RpcError> {
        if given.get("stream").is_some_and(|stream| stream.text.trim() != STREAM) {
            return Err(invalid("stream", &format!("can only be {STREAM}")));
        }
        let bad = |name, rule| RpcError::element("bad-element", name, format!("<{name}> {rule}"));
        let [start, stop] = ["startTime", "stopTime"].map(|name| {
            let time = given.get(name).map(|time| time.text.trim().parse::<Timestamp>());
            time.transpose().map_err(|_| bad(name, "takes a time such as 2026-01-31T12:00:00Z"))
        });
        let (start, stop) = (start?, stop?);
        match (start, stop) {
            (None, Some(_)) => drop(given.required("startTime")?),
            (Some(start), _) if start > Timestamp::now() => {
                return Err(bad("startTime", "is in the future"));
            }
            (Some(start), Some(stop)) if stop < start => {
                return Err(bad("stopTime", "is before <startTime>"));
            }
            _ => {}
        }
        let filter = Filter::of(given.get("filter"), &schema().events)?;
        // What fails on every event is better refused now.
        filter.admits(&Tree::default())?;
        Ok(Self { access, filter, reader: events.subscribe(start), start, stop, has_ended: false })
    }

    pub fn has_ended(&self) -> bool {
        self.has_ended
    }

    /// Whether a replay is under way, or a stop time is still to come.
    pub fn is_owed_more(&self) -> bool {
        self.start.is_some() || self.stop.is_some()
    }

    pub async fn overrun(&mut self) -> Overrun {
        self.reader.overrun().await
    }

    /// The next message, or why the session must end. It may be cancelled without loss.
    pub async fn next(&mut self) -> Result<String, String> {
        loop {
            if !self.reader.is_replaying() && self.start.take().is_some() {
                return Ok(mark("replayComplete"));
            }
            let left = self.stop.map(|stop| Timestamp::now().duration_until(stop));
            let event = tokio::select! {
                biased;
                event = self.reader.next() => Some(event.map_err(|error| error.to_string())?),
                () = tokio::time::sleep(left.and_then(|left| left.try_into().ok()).unwrap_or_default()),
                    if left.is_some() && self.start.is_none() => None,
            };
            let Some(event) = event.filter(|event| self.stop.is_none_or(|stop| event.time <= stop))
            else {
                if self.start.is_some() {
                    continue;
                }
                self.has_ended = true;
                return Ok(mark("notificationComplete"));
            };
            self.access.renew().map_err(|error| error.to_string())?;
            if let Some(tree) = self.access.view(&event)
                && self.filter.admits(&tree).map_err(|error| error.to_string())?
            {
                return Ok(envelope(event.time, &xml::encode(&tree)));
            }
            tokio::task::yield_now().await;
        }
    }
}

/// §3.3.2: no filter keeps these back.
fn mark(name: &str) -> String {
    envelope(Timestamp::now(), &format!("<{name} xmlns=\"{STREAMS_NAMESPACE}\"/>"))
}

fn envelope(time: Timestamp, content: &str) -> String {
    format!(
        "<notification xmlns=\"{NAMESPACE}\"><eventTime>{time:.6}</eventTime>{content}</notification>"
    )
}
