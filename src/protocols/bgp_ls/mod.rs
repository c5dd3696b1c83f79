//! BGP-LS (RFC 9552), to tell controllers of the network and of its drains (RFC 8379 §4.5).
//!
//! | File | Holds |
//! |---|---|
//! | `message` | BGP's four messages |
//! | `link_state` | nodes, links and prefixes as TLVs |
//! | `session` | one peer |
//!
//! It is no BGP router: it only connects, never listens, and keeps nothing that it is sent.

pub mod link_state;
pub mod message;
mod session;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use link_state::Domain;
use message::{Notification, Open};
use serde::{Deserialize, Serialize};
use session::Session;

use super::call::Server;
use crate::dataplane::Action;
use crate::dataplane::calls::{CallId, Report};
use crate::time::Time;
use crate::topology::RouterId;
use crate::topology::inventory::Item;

/// The table is made anew at most this often.
const SURVEY_INTERVAL: Duration = Duration::from_millis(200);

/// A peer that is owed so many more updates than the table has entries had better start again.
const MAX_OWED: usize = 100_000;

/// Each NLRI, and its BGP-LS attribute.
type Table = BTreeMap<Bytes, Bytes>;

/// The configuration of `ebb-bgp-ls.yang`.
#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Config {
    #[serde(rename = "as")]
    as_number: u32,
    instance_id: u64,
    #[serde(default)]
    peer: Vec<PeerConfig>,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
struct PeerConfig {
    #[serde(flatten)]
    server: Server,
    peer_as: Option<u32>,
    hold_time: u16,
}

#[derive(Clone, Debug, PartialEq)]
pub struct State {
    pub name: Arc<str>,
    pub peers: Vec<PeerState>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct PeerState {
    address: IpAddr,
    pub session_state: session::State,
    pub last_error: Option<String>,
    statistics: Option<Statistics>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
struct Statistics {
    updates_sent: u64,
    updates_ignored: u64,
}

#[derive(Default)]
pub struct Speaker {
    /// The key of its `control-plane-protocol` entry, and who we are. `None` if it is not configured.
    identity: Option<(Arc<str>, RouterId, Domain)>,
    sessions: Vec<Session>,
    table: Table,
    /// The revision of the IGPs that the table is of. `None` while no peer needs one.
    surveyed: Option<u64>,
    next_survey: Time,
    is_waiting: bool,
    farewells: Vec<Action>,
}

impl Speaker {
    pub fn configure(&mut self, now: Time, wanted: Option<(&str, RouterId, &Config)>) {
        let identity = wanted.map(|(name, router_id, &Config { as_number, instance_id, .. })| {
            (name.into(), router_id, Domain { as_number, instance_id })
        });
        let is_same = std::mem::replace(&mut self.identity, identity) == self.identity;
        let mut earlier = std::mem::take(&mut self.sessions);
        for (router_id, config, peer) in
            wanted.iter().flat_map(|&(_, id, all)| all.peer.iter().map(move |it| (id, all, it)))
        {
            let kept = earlier.extract_if(.., |it| is_same && it.config == *peer).next();
            let (as_number, identifier) = (config.as_number, router_id.0);
            let own = Open {
                as_number,
                hold_time: 0,
                identifier,
                has_link_state: true,
                has_four_byte_as: true,
            };
            self.sessions.push(kept.unwrap_or_else(|| Session::new(now, peer.clone(), own)));
        }
        for mut session in earlier {
            session.close(now, &Notification::CEASE);
            self.farewells.extend(session.call.take_actions());
        }
        // An IGP may have been replaced by one that counts its revisions afresh.
        self.surveyed = None;
    }

    pub fn handle(&mut self, now: Time, id: CallId, report: &Report) {
        self.sessions.iter_mut().for_each(|session| session.handle(now, id, report, &self.table));
    }

    /// `revision` changes whenever what `survey` gives may have.
    pub fn advance(&mut self, now: Time, revision: u64, survey: impl FnOnce() -> Vec<Item>) {
        let is_needed = self.sessions.iter().any(|it| it.state == session::State::Established);
        if !is_needed {
            (self.table, self.surveyed) = Default::default();
        }
        self.is_waiting = is_needed && self.surveyed != Some(revision);
        if let Some((.., domain)) =
            self.identity.as_ref().filter(|_| self.is_waiting && self.next_survey <= now)
        {
            self.replace_table(now, survey().iter().map(|item| domain.encode(item)).collect());
            (self.surveyed, self.next_survey, self.is_waiting) =
                (Some(revision), now + SURVEY_INTERVAL, false);
        }
        let table = self.surveyed.map(|_| &self.table);
        self.sessions.iter_mut().for_each(|session| session.advance(now, table));
    }

    fn replace_table(&mut self, now: Time, table: Table) {
        let earlier = std::mem::replace(&mut self.table, table);
        let all = earlier.keys().chain(self.table.keys());
        let changed = Vec::from_iter(all.filter(|&nlri| earlier.get(nlri) != self.table.get(nlri)));
        for session in self.sessions.iter_mut().filter(|it| it.state == session::State::Established)
        {
            match session.untold.len() > earlier.len() + MAX_OWED {
                true => session.close(now, &Notification::CEASE),
                false => session.untold.extend(changed.iter().copied().cloned()),
            }
        }
    }

    pub fn deadline(&self) -> Option<Time> {
        let sessions = self.sessions.iter().filter_map(Session::deadline);
        sessions.chain(self.is_waiting.then_some(self.next_survey)).min()
    }

    pub fn take_actions(&mut self) -> Vec<Action> {
        let sessions = self.sessions.iter_mut().flat_map(|session| session.call.take_actions());
        self.farewells.drain(..).chain(sessions).collect()
    }

    pub fn state(&self, with_statistics: bool) -> Option<State> {
        let peers = self.sessions.iter().map(|it| PeerState {
            address: it.config.server.address,
            session_state: it.state,
            last_error: it.call.last_error.clone(),
            statistics: with_statistics.then_some(Statistics {
                updates_sent: it.updates_sent,
                updates_ignored: it.updates_ignored,
            }),
        });
        Some(State { name: self.identity.as_ref()?.0.clone(), peers: peers.collect() })
    }
}
