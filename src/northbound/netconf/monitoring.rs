//! The open sessions, their notifications (RFC 6470), and `/netconf-state` (RFC 6022).

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use jiff::Timestamp;
use serde_json::{Value as Json, json};
use tokio::sync::mpsc;

use super::hello;
use crate::datastore::{About, Actor, Events, SessionId};
use crate::model::state::{self, date};
use crate::model::{Tree, library};

/// The counters that each session has, and the server has for all of them.
#[derive(Clone, Copy)]
pub enum Counter {
    InRpcs,
    InBadRpcs,
    OutRpcErrors,
    OutNotifications,
}

const COUNTERS: [&str; 4] = ["in-rpcs", "in-bad-rpcs", "out-rpc-errors", "out-notifications"];

/// Why a session ended.
#[derive(Debug)]
pub enum Ending {
    Closed,
    Killed(SessionId),
    Dropped,
    Timeout,
    BadHello(String),
    Other(String),
}

pub struct Sessions {
    table: Mutex<Table>,
    events: Events,
    started: Timestamp,
}

#[derive(Default)]
struct Table {
    open: BTreeMap<SessionId, Session>,
    last_id: u32,
    counters: [u32; 4],
    bad_hellos: u32,
    dropped: u32,
}

struct Session {
    actor: Actor,
    login_time: Timestamp,
    counters: [u32; 4],
    /// Takes the ID of the session that kills this one.
    kill: mpsc::Sender<SessionId>,
}

impl Sessions {
    pub fn new(events: Events) -> Self {
        Self { table: Mutex::default(), events, started: Timestamp::now() }
    }

    fn table(&self) -> MutexGuard<'_, Table> {
        self.table.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn begin(&self, login: Actor, kill: mpsc::Sender<SessionId>) -> (SessionId, Actor) {
        let mut table = self.table();
        table.last_id = table.last_id.checked_add(1).unwrap_or(1);
        let id = SessionId(table.last_id);
        let actor = Actor { session: Some(id), ..login };
        self.events.publish("netconf-session-start", actor.session_parameters(), About::Nothing);
        let session =
            Session { actor: actor.clone(), login_time: Timestamp::now(), counters: [0; 4], kill };
        table.open.insert(id, session);
        (id, actor)
    }

    pub fn end(&self, id: SessionId, ending: &Ending) {
        let mut table = self.table();
        let Some(Session { actor, .. }) = table.open.remove(&id) else { return };
        let mut content = actor.session_parameters();
        let (reason, counter) = match ending {
            Ending::Closed => ("closed", None),
            Ending::Killed(by) => {
                tracing::info!("NETCONF session {id} was killed by session {by}");
                content["killed-by"] = json!(by);
                ("killed", None)
            }
            Ending::Dropped => ("dropped", Some(&mut table.dropped)),
            Ending::Timeout => ("timeout", Some(&mut table.dropped)),
            Ending::BadHello(_) => ("bad-hello", Some(&mut table.bad_hellos)),
            Ending::Other(_) => ("other", Some(&mut table.dropped)),
        };
        counter.into_iter().for_each(|counter| *counter = counter.wrapping_add(1));
        if let Ending::BadHello(cause) | Ending::Other(cause) = ending {
            tracing::warn!("NETCONF session {id} of {actor} was ended: {cause}");
        }
        content["termination-reason"] = json!(reason);
        self.events.publish("netconf-session-end", content, About::Nothing);
    }

    /// Ends a session, and waits until its locks are free. Says whether there was one.
    pub async fn kill(&self, id: SessionId, by: SessionId) -> bool {
        let victim = self.table().open.get(&id).map(|session| session.kill.clone());
        let Some(victim) = victim else { return false };
        victim.try_send(by).ok();
        victim.closed().await;
        true
    }

    pub fn count(&self, id: SessionId, counter: Counter) {
        let Table { open, counters, .. } = &mut *self.table();
        let own = open.get_mut(&id).map(|session| &mut session.counters);
        for counters in own.into_iter().chain([counters]) {
            counters[counter as usize] = counters[counter as usize].wrapping_add(1);
        }
    }

    /// All but the locks, which the datastore tells of.
    pub fn state(&self) -> Tree {
        let with_counters = |counters: [u32; 4], mut json: Json| {
            COUNTERS.into_iter().zip(counters).for_each(|(name, count)| json[name] = json!(count));
            json
        };
        let table = self.table();
        let sessions =
            table.open.values().map(|Session { actor, login_time, counters, .. }| {
                let mut json = with_counters(*counters, actor.session_parameters());
                json["transport"] = json!("ietf-netconf-monitoring:netconf-ssh");
                json["login-time"] = json!(date(*login_time));
                json
            });
        let schemas = library::modules().map(|module| {
            json!({"identifier": module.name, "version": module.revision, "location": ["NETCONF"],
                   "format": "ietf-netconf-monitoring:yang", "namespace": module.namespace})
        });
        let statistics = json!({
            "netconf-start-time": date(self.started),
            "in-bad-hellos": table.bad_hellos,
            "in-sessions": table.last_id,
            "dropped-sessions": table.dropped,
        });
        state::from_json(&json!({"netconf-state": {
            "capabilities": {"capability": hello::capabilities()},
            "schemas": {"schema": schemas.collect::<Vec<_>>()},
            "sessions": {"session": sessions.collect::<Vec<_>>()},
            "statistics": with_counters(table.counters, statistics),
        }}))
    }
}
