//! One router, wired together: engine, datastore and management protocols.
//!
//! | File | Holds |
//! |---|---|
//! | `engine` | the task that drives the router |
//! | `notices` | from the engine to notifications |
//! | `state_dir` | the directory in which an agent keeps everything |

mod engine;
mod notices;
mod state_dir;

use std::error::Error;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use engine::Engine;
use futures_util::FutureExt;
use jiff::Timestamp;
use serde_json::json;
pub use state_dir::{LocalSocket, StateDir};
use tokio::net::UnixListener;
use tokio::runtime::Handle;
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tracing::Instrument;

use crate::clock::Clock;
use crate::datastore::{Datastore, Journal, Store};
use crate::model::{Tree, state};
use crate::northbound::snmp::Snmp;
use crate::northbound::{Credentials, Listener, Login, gnmi, netconf, web};
use crate::platform::Platform;

/// An error that ends the program. It is only ever shown.
pub type Failure = Box<dyn Error + Send + Sync>;

/// Commands that may wait for the engine. Their senders wait in turn.
const COMMAND_QUEUE: usize = 64;
/// Enough for every port of a large router to go down at once.
const NOTICE_QUEUE: usize = 16_384;

pub struct Setup {
    pub name: String,
    pub store: Store,
    pub config: Tree,
    pub credentials: Arc<Credentials>,
    pub platform: Platform,
    /// Where the engine runs. Nothing of the management plane may run there.
    pub engine_runtime: Handle,
    pub local_socket: Option<UnixListener>,
}

/// Dropping it stops it, and leaves ports, routes and drains as they are.
pub struct Agent {
    /// Where it listened when it started.
    pub gnmi: Option<SocketAddr>,
    pub netconf: Option<SocketAddr>,
    pub snmp: Option<SocketAddr>,
    pub datastore: Datastore,
    store: Arc<Store>,
    is_converged: Arc<AtomicBool>,
    tasks: JoinSet<Result<(), Failure>>,
}

impl Agent {
    /// Starts the management plane on the current runtime.
    pub async fn start(setup: Setup) -> Result<Self, Failure> {
        let Setup { name, store, config, credentials, platform, engine_runtime, local_socket } =
            setup;
        let (store, clock) = (Arc::new(store), Clock::start());
        let (commands, command_queue) = mpsc::channel(COMMAND_QUEUE);
        let (notices, notice_queue) = mpsc::channel(NOTICE_QUEUE);
        let (snmp_notices, snmp_queue) = mpsc::channel(1);
        let (datastore, applied) = Datastore::open(store.clone(), config, commands, clock.clone())?;
        let (notes, note_queue) = mpsc::channel(NOTICE_QUEUE);
        let engine =
            Engine::new(store.clone(), clock.clone(), platform, command_queue, notices, notes)?;
        let journal = Journal::open(store.clone())?;
        let keeping = journal.clone().keep(note_queue);
        datastore.add_state("maintenance", move || journal.tree());
        datastore.add_state("system-state", move || system_state(&clock));

        let login = Arc::new(Login::new(credentials, datastore.settings()));
        let gnmi = Listener::new("gNMI", datastore.settings(), |management| management.gnmi.listen);
        let netconf =
            Listener::new("NETCONF", datastore.settings(), |management| management.netconf);
        let page = Listener::new("the web page", datastore.settings(), |management| management.web);
        let page = web::serve_router(page, name.clone(), datastore.clone(), login.clone());
        let snmp = Snmp::start(datastore.clone(), store.clone(), name).await;
        let mut agent = Self {
            gnmi: gnmi.address(),
            netconf: netconf.address(),
            snmp: snmp.address(),
            datastore: datastore.clone(),
            store,
            is_converged: engine.is_converged.clone(),
            tasks: JoinSet::new(),
        };
        agent.spawn(gnmi::serve(gnmi, local_socket, datastore.clone(), login.clone())?);
        let netconf = netconf::serve(netconf, datastore.clone(), login);
        let relay = notices::relay(notice_queue, datastore.events().clone(), snmp_notices);
        agent.spawn(netconf.map(Ok));
        agent.spawn(relay.map(Ok));
        agent.spawn(keeping.map(Ok));
        agent.spawn(page.map(|stopped| Ok(stopped?)));
        agent.spawn(snmp.run(snmp_queue).map(Ok));
        agent.spawn(datastore.keep_deadlines().map(Ok));
        agent.tasks.spawn_on(engine.run(applied).in_current_span(), &engine_runtime);
        Ok(agent)
    }

    fn spawn(&mut self, task: impl Future<Output = Result<(), Failure>> + Send + 'static) {
        self.tasks.spawn(task.in_current_span());
    }

    /// As dropping it, but the store is then whole in its one file.
    pub async fn stop(mut self) -> Result<(), Failure> {
        self.tasks.shutdown().await;
        Ok(self.store.checkpoint()?)
    }

    pub fn is_converged(&self) -> bool {
        self.is_converged.load(Ordering::Relaxed)
    }

    /// Completes only if a part of the agent has stopped, which none should.
    pub async fn failure(&mut self) -> Failure {
        match self.tasks.join_next().await {
            Some(Ok(Err(error))) => error,
            Some(Err(error)) => error.into(),
            Some(Ok(Ok(()))) | None => "a part of the agent has stopped".into(),
        }
    }
}

/// Every client takes a file descriptor, and a router in the lab about ten.
pub fn allow_many_files() {
    use nix::sys::resource::{Resource, getrlimit, setrlimit};
    getrlimit(Resource::RLIMIT_NOFILE)
        .and_then(|(_, most)| setrlimit(Resource::RLIMIT_NOFILE, most, most))
        .ok();
}

/// `/system-state`. Like sysUpTime, it counts from the agent's start.
fn system_state(clock: &Clock) -> Tree {
    let platform = nix::sys::utsname::uname().ok().map(|host| {
        json!({
            "os-name": host.sysname().to_string_lossy(),
            "os-release": host.release().to_string_lossy(),
            "os-version": host.version().to_string_lossy(),
            "machine": host.machine().to_string_lossy(),
        })
    });
    let [now, start] = [Timestamp::now(), clock.start_date()].map(state::date);
    let clock = json!({"current-datetime": now, "boot-datetime": start});
    state::from_json(&json!({"system-state": {"platform": platform, "clock": clock}}))
}

/// Threads for engines alone, so that no edit, login or subscriber can delay a Hello.
pub struct EngineRuntime(Option<tokio::runtime::Runtime>);

impl EngineRuntime {
    pub fn new(threads: usize) -> std::io::Result<Self> {
        let mut builder = tokio::runtime::Builder::new_multi_thread();
        Ok(Self(Some(builder.worker_threads(threads).thread_name("engine").enable_all().build()?)))
    }

    pub fn handle(&self) -> Handle {
        self.0.as_ref().map_or_else(Handle::current, |runtime| runtime.handle().clone())
    }
}

impl Drop for EngineRuntime {
    /// A plain drop would block, which is not allowed on another runtime.
    fn drop(&mut self) {
        if let Some(runtime) = self.0.take() {
            runtime.shutdown_background();
        }
    }
}
