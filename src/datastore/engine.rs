//! The messages between the datastore and the task that runs the engine.
//!
//! Configuration passes through the engine on its way to readers. That puts commits, state changes
//! and reads in one order, so a subscriber misses nothing after its first read and sees nothing
//! twice.

use std::sync::{Arc, OnceLock};

use jiff::Timestamp;
use tokio::sync::{broadcast, oneshot};

use crate::drain::preview::Draft;
use crate::drain::{Author, Spec};
use crate::model::{self, Delta, Tree};
use crate::router::{self, Sections, State, StateChange};
use crate::topology::Map;

pub type Changes = broadcast::Receiver<Arc<Change>>;

pub enum Command {
    Apply(Box<Applied>, oneshot::Sender<()>),
    Read(Sections, oneshot::Sender<Reading>),
    Preview(Box<Question>),
    Map(oneshot::Sender<Vec<Map>>),
}

pub struct Question {
    pub spec: Spec,
    pub author: Author,
    /// An error is for people.
    pub reply: oneshot::Sender<Result<Draft, String>>,
}

/// A configuration that is valid and stored.
pub struct Applied {
    pub router: router::Config,
    pub written: Tree,
    /// With its defaults, and the built-in roles.
    pub in_use: Tree,
}

pub struct Reading {
    pub timestamp: Timestamp,
    pub written: Tree,
    pub in_use: Tree,
    pub state: State,
    pub changes: Changes,
}

/// What one step of the engine changed.
pub struct Change {
    pub timestamp: Timestamp,
    /// Before and after.
    config: [Tree; 2],
    state: StateChange,
    start_date: Timestamp,
    deltas: OnceLock<Vec<Delta>>,
}

impl Change {
    pub fn new(config: [Tree; 2], state: StateChange, start_date: Timestamp) -> Self {
        Self { timestamp: Timestamp::now(), config, state, start_date, deltas: OnceLock::new() }
    }

    /// The first subscriber to ask works these out, so that the engine need not.
    pub fn deltas(&self) -> &[Delta] {
        self.deltas.get_or_init(|| {
            let states = [&self.state.before, &self.state.after];
            let states = states.map(|state| model::state::to_tree(state, self.start_date));
            Tree::diff_merged(&self.config, &states)
        })
    }
}
