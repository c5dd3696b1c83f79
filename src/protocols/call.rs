//! Keeping a call to a server up, for the protocols that only ever connect.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use serde::Deserialize;

use crate::dataplane::Action;
use crate::dataplane::calls::{CallId, Command, Origin, Report};
use crate::dataplane::transport::Secret;
use crate::time::Time;

/// The pause after a failure doubles from the first to the second.
const BACKOFF: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(30)];

/// The grouping `server` of `ebb-types.yang`.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Server {
    pub address: IpAddr,
    port: u16,
    local_address: Option<IpAddr>,
    local_port: Option<u16>,
    key: Option<Secret>,
}

impl Server {
    fn remote(&self) -> SocketAddr {
        SocketAddr::new(self.address, self.port)
    }
}

pub struct Call {
    protocol: &'static str,
    pub server: Server,
    stage: Stage,
    failures: u32,
    up_since: Option<Time>,
    /// How many writes the network has yet to take.
    backlog: usize,
    /// At most one message and one read, since all whole messages are taken after each read.
    pub input: BytesMut,
    pub last_error: Option<String>,
    actions: Vec<Action>,
}

#[derive(Clone, Copy)]
enum Stage {
    Resting { until: Time },
    Dialling(CallId),
    Connected(CallId, IpAddr),
}

/// What a report means for the protocol.
pub enum News {
    Connected,
    Input,
    Written,
    Lost,
}

impl Call {
    /// It waits a moment, so that it is never taken for a call that it replaces.
    pub fn new(now: Time, protocol: &'static str, server: Server) -> Self {
        let stage = Stage::Resting { until: now + Duration::from_millis(1) };
        Self {
            protocol,
            server,
            stage,
            failures: 0,
            up_since: None,
            backlog: 0,
            input: BytesMut::new(),
            last_error: None,
            actions: Vec::new(),
        }
    }

    fn id(&self) -> Option<CallId> {
        match self.stage {
            Stage::Resting { .. } => None,
            Stage::Dialling(id) | Stage::Connected(id, _) => Some(id),
        }
    }

    /// Our own address, while there is a connection.
    pub fn local(&self) -> Option<IpAddr> {
        if let Stage::Connected(_, local) = self.stage { Some(local) } else { None }
    }

    pub fn deadline(&self) -> Option<Time> {
        if let Stage::Resting { until } = self.stage { Some(until) } else { None }
    }

    pub fn dial_if_due(&mut self, now: Time) {
        if self.deadline().is_some_and(|due| due <= now) {
            let Server { local_address, local_port, key, .. } = self.server.clone();
            self.stage = Stage::Dialling(CallId { remote: self.server.remote(), dialled: now });
            self.command(Command::Dial(Origin { address: local_address, port: local_port, key }));
        }
    }

    /// `None` if the report is about another call.
    pub fn handle(&mut self, now: Time, id: CallId, report: &Report) -> Option<News> {
        (self.id() == Some(id)).then(|| match report {
            Report::Connected(local) => {
                self.stage = Stage::Connected(id, local.ip());
                News::Connected
            }
            Report::Read(bytes) => {
                self.input.extend_from_slice(bytes);
                News::Input
            }
            Report::Written => {
                self.backlog = self.backlog.saturating_sub(1);
                News::Written
            }
            Report::Ended(cause) => {
                self.hang_up(now, cause.clone());
                News::Lost
            }
        })
    }

    pub fn write(&mut self, bytes: impl Into<Bytes>) {
        if self.local().is_some() {
            self.backlog += 1;
            self.command(Command::Write(bytes.into()));
        }
    }

    pub fn has_backlog(&self) -> bool {
        self.backlog > 0
    }

    fn command(&mut self, command: Command) {
        self.actions.extend(self.id().map(|id| Action::Call(id, command)));
    }

    /// The protocol's session has come up.
    pub fn note_success(&mut self, now: Time) {
        tracing::info!("the {} session with {} is up", self.protocol, self.server.remote());
        (self.up_since, self.last_error) = (Some(now), None);
    }

    /// It is dialled again after a pause.
    pub fn hang_up(&mut self, now: Time, cause: String) {
        self.command(Command::HangUp);
        if self.last_error.as_ref() != Some(&cause) {
            let (protocol, remote) = (self.protocol, self.server.remote());
            tracing::warn!("there is no {protocol} session with {remote}: {cause}");
        }
        // A session that ends at once is one more failure.
        if self.up_since.take().is_some_and(|since| now - since >= BACKOFF[1]) {
            self.failures = 0;
        }
        self.backlog = 0;
        let pause = (BACKOFF[0] * (1 << self.failures.min(8))).min(BACKOFF[1]);
        (self.stage, self.last_error) = (Stage::Resting { until: now + pause }, Some(cause));
        (self.failures, self.input) = (self.failures.saturating_add(1), BytesMut::new());
    }

    pub fn take_actions(&mut self) -> Vec<Action> {
        std::mem::take(&mut self.actions)
    }
}
