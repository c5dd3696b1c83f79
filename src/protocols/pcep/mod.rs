//! A path computation client (RFC 5440, RFC 5521). It asks for paths, and gives a PCE no control.
//!
//! | File | Holds |
//! |---|---|
//! | `message` | messages and objects |
//! | `session` | one PCE |
//!
//! Every request gets exactly one answer, if only that there is none, so nobody waits for ever.

pub mod message;
mod session;

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use message::Timers;
use serde::{Deserialize, Serialize};
use session::{Reason, Session, Statistics};

use super::call::Server;
use crate::dataplane::Action;
use crate::dataplane::calls::{CallId, Report};
use crate::time::{Time, milliseconds};
use crate::topology::pce::{PathAnswer, PathRequest, Ticket};

/// The configuration of `ebb-pcep.yang`.
#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Config {
    keepalive_timer: u8,
    #[serde(deserialize_with = "milliseconds")]
    request_timeout: Duration,
    /// In order of preference.
    #[serde(default)]
    pce: Vec<Server>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct State {
    pub name: Arc<str>,
    pub pces: Vec<PceState>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct PceState {
    address: IpAddr,
    pub session_state: session::State,
    pub last_error: Option<String>,
    statistics: Option<Statistics>,
}

#[derive(Default)]
pub struct Client {
    /// The key of its `control-plane-protocol` entry. `None` if it is not configured.
    name: Option<Arc<str>>,
    request_timeout: Duration,
    sessions: Vec<Session>,
    answers: Vec<(Ticket, PathAnswer)>,
    farewells: Vec<Action>,
}

impl Client {
    pub fn configure(&mut self, now: Time, wanted: Option<(&str, &Config)>) {
        let mut earlier = std::mem::take(&mut self.sessions);
        self.name = wanted.map(|(name, _)| name.into());
        if let Some((_, config)) = wanted {
            let timers = Timers {
                keepalive: config.keepalive_timer,
                dead: config.keepalive_timer.saturating_mul(4),
            };
            self.request_timeout = config.request_timeout;
            for server in &config.pce {
                let kept = earlier
                    .extract_if(.., |it| (&it.call.server, it.configured) == (server, timers))
                    .next();
                self.sessions
                    .push(kept.unwrap_or_else(|| Session::new(now, server.clone(), timers)));
            }
        }
        for mut session in earlier {
            session.close(now, Reason::Unexplained);
            self.farewells.extend(session.call.take_actions());
            self.answers.append(&mut session.answers);
        }
    }

    pub fn is_up(&self) -> bool {
        self.sessions.iter().any(|it| it.state == session::State::Up)
    }

    pub fn ask(&mut self, now: Time, ticket: Ticket, request: &PathRequest) {
        let session = self.sessions.iter_mut().find(|it| it.may_be_asked(now));
        match session.zip(message::request(ticket, request)) {
            Some((session, bytes)) => session.ask(ticket, bytes, now + self.request_timeout),
            None => self.answers.push((ticket, PathAnswer::None)),
        }
    }

    pub fn handle(&mut self, now: Time, id: CallId, report: &Report) {
        self.sessions.iter_mut().for_each(|session| session.handle(now, id, report));
    }

    /// Does everything that is due, and gives the answers that there are.
    pub fn advance(&mut self, now: Time) -> Vec<(Ticket, PathAnswer)> {
        for session in &mut self.sessions {
            session.advance(now);
            self.answers.append(&mut session.answers);
        }
        std::mem::take(&mut self.answers)
    }

    pub fn deadline(&self, now: Time) -> Option<Time> {
        let answers = (!self.answers.is_empty()).then(|| now + Duration::from_millis(1));
        self.sessions.iter().filter_map(Session::deadline).chain(answers).min()
    }

    pub fn take_actions(&mut self) -> Vec<Action> {
        let sessions = self.sessions.iter_mut().flat_map(|session| session.call.take_actions());
        self.farewells.drain(..).chain(sessions).collect()
    }

    pub fn state(&self, with_statistics: bool) -> Option<State> {
        let pces = self.sessions.iter().map(|it| PceState {
            address: it.call.server.address,
            session_state: it.state,
            last_error: it.call.last_error.clone(),
            statistics: with_statistics.then_some(it.statistics),
        });
        Some(State { name: self.name.clone()?, pces: pces.collect() })
    }
}
