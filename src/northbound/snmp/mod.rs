//! SNMP: notifications, and a read-only agent. `async-snmp` does the messages and their security.
//!
//! | File | Holds |
//! |---|---|
//! | `engine` | the engine ID and boots, and users' keys |
//! | `objects` | the MIB objects, from the router's state |
//! | `agent` | answering requests |
//! | `notifier` | traps and informs |

mod agent;
mod engine;
mod notifier;
mod objects;

use std::net::SocketAddr;
use std::sync::Arc;

use agent::Responder;
use engine::Engine;
use notifier::Receivers;
use objects::Mib;
use serde_json::json;
use tokio::sync::mpsc;

use crate::datastore::{Datastore, Store};
use crate::model::state;
use crate::router::Notice;

pub struct Snmp {
    datastore: Datastore,
    mib: Arc<Mib>,
    responder: Responder,
    receivers: Arc<Receivers>,
    engine: Engine,
}

impl Snmp {
    /// `host_name` is the sysName unless one is configured.
    pub async fn start(datastore: Datastore, store: Arc<Store>, host_name: String) -> Self {
        let (engine, receivers) = (Engine::start(store), Arc::new(Receivers::default()));
        let mib = Arc::new(Mib::new(datastore.clone(), host_name));
        let (shown_engine, shown_receivers) = (engine.clone(), receivers.clone());
        datastore.add_state("management/snmp", move || {
            let (id, boots) = shown_engine.identity().unzip();
            let snmp = json!({"engine-id": id, "engine-boots": boots, "receiver": shown_receivers.state()});
            state::from_json(&json!({"management": {"snmp": snmp}}))
        });
        let mut snmp =
            Self { datastore, responder: Responder::new(mib.clone()), mib, receivers, engine };
        snmp.follow_settings().await;
        snmp
    }

    /// Where the agent listens.
    pub fn address(&self) -> Option<SocketAddr> {
        self.responder.address()
    }

    async fn follow_settings(&mut self) {
        let settings = self.datastore.settings().borrow().clone();
        self.receivers.follow(&settings.management.snmp, &self.engine);
        self.responder.follow(&settings.management.snmp, &self.engine).await;
    }

    pub async fn run(mut self, mut notices: mpsc::Receiver<Notice>) {
        let mut settings = self.datastore.settings();
        settings.mark_changed();
        loop {
            tokio::select! {
                // A receiver gets the notifications that the commit which added it has caused.
                biased;
                Ok(()) = settings.changed() => self.follow_settings().await,
                notice = notices.recv() => {
                    let Some(notice) = notice else { return };
                    self.mib.forget();
                    self.mib.notification(&notice).into_iter().for_each(|sent| self.receivers.send(sent));
                }
                () = self.responder.needs_attention() => self.follow_settings().await,
            }
        }
    }
}
