//! The one way in to a router's configuration, and the one way out for its state.
//!
//! Every change is the same transaction: check whose turn it is, edit a copy, check the user's
//! rights, validate, store durably, apply, answer. A refusal at any step leaves nothing changed.
//!
//! | File | Holds |
//! |---|---|
//! | `actor`, `access` | who is asking, and the operations as that user may have them |
//! | `transaction`, `locks` | the candidate, confirmed commits and locks |
//! | `survey` | what needs the whole router in view: previews, and the web page's data |
//! | `running`, `history` | the steps of a commit, and its record |
//! | `engine` | the messages to and from the engine |
//! | `events` | the log of notifications |
//! | `journal` | the record of each maintenance |
//! | `store` | the database on disk |
//! | `file` | configuration files |
//! | `error` | why an operation is refused |

mod access;
mod actor;
mod engine;
mod error;
mod events;
mod file;
mod history;
mod journal;
mod locks;
#[cfg(test)]
mod properties;
mod running;
mod store;
mod survey;
#[cfg(test)]
mod tests;
mod transaction;

use std::sync::atomic::Ordering;
use std::sync::{Arc, PoisonError, RwLock};

use access::Denials;
pub use access::{Access, Purpose, Requests};
pub use actor::{Actor, Protocol, SessionId};
pub use engine::{Applied, Change, Changes, Command, Question, Reading};
pub use error::Error;
pub use events::{About, EventReader, Events, Overrun};
#[cfg(any(test, feature = "fuzz"))]
pub use file::parse_config;
pub use file::{read_config, read_part};
use jiff::Timestamp;
pub use journal::Journal;
use running::Running;
pub use running::evaluate;
use serde_json::json;
pub use store::{Document, Store, StoreError};
pub use survey::Overview;
use tokio::sync::{Mutex, broadcast, mpsc, oneshot, watch};
use tokio::time::Instant;
use transaction::Transactions;
pub use transaction::Trial;

use crate::clock::Clock;
use crate::model::settings::Settings;
use crate::model::{self, Pattern, Tree, library};
use crate::router::{Sections, State};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Target {
    Running,
    Candidate,
}

/// Gives state that is neither the engine's nor the datastore's.
type Source = Box<dyn Fn() -> Tree + Send + Sync>;

#[derive(Clone)]
pub struct Datastore {
    shared: Arc<Shared>,
    settings: watch::Receiver<Arc<Settings>>,
}

struct Shared {
    transactions: Arc<Mutex<Transactions>>,
    /// What the last transaction left, so that no read waits for the next: its state, and when the
    /// pending commit runs out.
    outcome: watch::Sender<(Tree, Option<Instant>)>,
    /// Configurations that clients bring are judged one at a time.
    inline_turn: Arc<Mutex<()>>,
    /// So are previews, and the maps for them, which cost the engine time.
    survey_turn: Arc<Mutex<()>>,
    /// The sessions whose locks are broken.
    evictions: broadcast::Sender<SessionId>,
    engine: mpsc::Sender<Command>,
    sources: RwLock<Vec<(&'static str, Source)>>,
    denials: Denials,
    events: Events,
    clock: Clock,
}

/// The data of a router at one moment, and every change after it.
pub struct Snapshot {
    pub timestamp: Timestamp,
    pub written: Tree,
    /// The configuration with its defaults and the built-in roles.
    pub in_use: Tree,
    pub state: Tree,
    /// These are not cut down to the user's rights: see [`Access::may_read`].
    pub changes: Changes,
}

impl Snapshot {
    /// The operational datastore of RFC 8342.
    pub fn operational(&self) -> Tree {
        self.in_use.merged(&self.state)
    }
}

impl Datastore {
    /// Makes `config` the running configuration. The engine is to start with what this gives back.
    pub fn open(
        store: Arc<Store>,
        config: Tree,
        engine: mpsc::Sender<Command>,
        clock: Clock,
    ) -> Result<(Self, Applied), Error> {
        let (running, applied) = Running::open(store, config, engine.clone())?;
        let (settings, events) = (running.settings.subscribe(), running.events.clone());
        let transactions = Transactions::new(running);
        let shared = Shared {
            outcome: watch::Sender::new((transactions.state(), None)),
            transactions: Arc::new(Mutex::new(transactions)),
            inline_turn: Arc::default(),
            survey_turn: Arc::default(),
            evictions: broadcast::Sender::new(16),
            engine,
            sources: RwLock::default(),
            denials: Denials::default(),
            events,
            clock,
        };
        Ok((Self { shared: Arc::new(shared), settings }, applied))
    }

    pub fn settings(&self) -> watch::Receiver<Arc<Settings>> {
        self.settings.clone()
    }

    pub fn events(&self) -> &Events {
        &self.shared.events
    }

    pub fn clock(&self) -> &Clock {
        &self.shared.clock
    }

    /// `source` is asked whenever a read touches `names`, a path such as `a/b`. It must not hold
    /// the datastore, or neither would ever be dropped.
    pub fn add_state(
        &self,
        names: &'static str,
        source: impl Fn() -> Tree + Send + Sync + 'static,
    ) {
        let mut sources = self.shared.sources.write().unwrap_or_else(PoisonError::into_inner);
        sources.push((names, Box::new(source)));
    }

    /// Undoes each commit that is not confirmed in time.
    pub async fn keep_deadlines(self) {
        let mut outcome = self.shared.outcome.subscribe();
        loop {
            let deadline = outcome.borrow_and_update().1;
            let Some(deadline) = deadline else {
                outcome.changed().await.ok();
                continue;
            };
            if tokio::time::timeout_at(deadline, outcome.changed()).await.is_err() {
                self.transaction(|_| Ok(())).await.ok();
            }
        }
    }

    /// Completes when the user behind `actor` is no more.
    pub async fn user_removed(&self, actor: &Actor) -> Error {
        let is_removed =
            self.settings().wait_for(|settings| actor.is_removed(settings)).await.is_ok();
        if is_removed { Error::UserRemoved } else { Error::Stopping }
    }

    /// Completes when the locks of `session` have been broken. It must end: it counts on them.
    pub fn evicted(&self, session: SessionId) -> impl Future<Output = ()> + use<> {
        let (mut evictions, shared) = (self.shared.evictions.subscribe(), self.shared.clone());
        async move {
            let _keeps_the_sender = shared;
            while evictions.recv().await != Ok(session) {}
        }
    }

    /// Releases its locks, and undoes a commit that only it could have confirmed.
    pub async fn end_session(&self, session: SessionId) {
        self.transaction(move |inner| inner.end_session(session)).await.ok();
    }

    /// Runs `work` alone, on a thread that may block, and to its end even if the caller goes.
    async fn transaction<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Transactions) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let mut inner = self.shared.transactions.clone().lock_owned().await;
        let (shared, span) = (self.shared.clone(), tracing::Span::current());
        let task = tokio::task::spawn_blocking(move || {
            let _entered = span.enter();
            if inner.pending.as_ref().is_some_and(|pending| pending.deadline <= Instant::now()) {
                inner.cancel(None, "a commit was not confirmed in time").ok();
            }
            let result = work(&mut inner);
            let deadline = inner.pending.as_ref().map(|pending| pending.deadline);
            shared.outcome.send_replace((inner.state(), deadline));
            result
        });
        task.await.map_err(|_| Error::Stopping)?
    }

    async fn ask<T>(
        &self,
        command: impl FnOnce(oneshot::Sender<T>) -> Command,
    ) -> Result<T, Error> {
        let (reply, answer) = oneshot::channel();
        self.shared.engine.send(command(reply)).await.map_err(|_| Error::Stopping)?;
        answer.await.map_err(|_| Error::Stopping)
    }

    async fn ask_engine(&self, sections: Sections) -> Result<Reading, Error> {
        self.ask(|reply| Command::Read(sections, reply)).await
    }

    /// The engine's state in its own types, for SNMP, which has no NACM. It holds no secret.
    pub async fn engine_state(&self, sections: Sections) -> Result<(State, Tree), Error> {
        self.ask_engine(sections).await.map(|reading| (reading.state, reading.in_use))
    }

    async fn read(&self, patterns: &[Pattern]) -> Result<Snapshot, Error> {
        let Reading { timestamp, written, in_use, state, changes } =
            self.ask_engine(model::state::sections(patterns.iter())).await?;
        let Shared { outcome, sources, denials, clock, .. } = &*self.shared;
        let start = clock.start_date();
        let building = tokio::task::spawn_blocking(move || model::state::to_tree(&state, start));
        let mut state = building.await.map_err(|_| Error::Stopping)?;
        state.merge(&outcome.borrow().0);
        state.merge(library::tree());
        state.merge(&model::state::from_json(&json!({"nacm": {
            "denied-operations": denials.operations.load(Ordering::Relaxed),
            "denied-data-writes": denials.writes.load(Ordering::Relaxed),
            "denied-notifications": denials.notifications.load(Ordering::Relaxed),
        }})));
        for (names, source) in &*sources.read().unwrap_or_else(PoisonError::into_inner) {
            if patterns.iter().any(|pattern| pattern.overlaps_names(names)) {
                state.merge(&source());
            }
        }
        Ok(Snapshot { timestamp, written, in_use, state, changes })
    }
}
