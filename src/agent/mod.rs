//! One router, wired together: engine, datastore and management protocols.
//!
//! | File | Holds |
//! |---|---|
//! | `engine` | the task that drives the router |
//! | `state_dir` | the directory in which an agent keeps everything |

mod engine;
mod state_dir;

use std::error::Error;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use engine::Engine;
pub use state_dir::{LocalSocket, StateDir};
use tokio::net::{UdpSocket, UnixListener};
use tokio::runtime::Handle;
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tracing::Instrument;

use crate::clock::Clock;
use crate::datastore::{Datastore, Store};
use crate::model::Tree;
use crate::northbound::snmp::TrapSender;
use crate::northbound::{Credentials, Listener, gnmi, netconf};
use crate::platform::Platform;

/// An error that ends the program. It is only ever shown.
pub type Failure = Box<dyn Error + Send + Sync>;

/// Commands that may wait for the engine. Their senders wait in turn.
const COMMAND_QUEUE: usize = 64;
/// Enough for every port of a large router to go down at once.
const TRAP_QUEUE: usize = 4096;

pub struct Setup {
    pub name: String,
    pub store: Store,
    pub config: Tree,
    pub credentials: Arc<Credentials>,
    pub platform: Platform,
    /// Where the engine runs. Nothing of the management plane may run there.
    pub engine_runtime: Handle,
    pub local_socket: Option<UnixListener>,
    pub trap_socket: Option<UdpSocket>,
}

/// Dropping it stops it, and leaves ports, routes and drains as they are.
pub struct Agent {
    /// Where it listened when it started.
    pub gnmi: Option<SocketAddr>,
    pub netconf: Option<SocketAddr>,
    is_converged: Arc<AtomicBool>,
    tasks: JoinSet<Result<(), Failure>>,
}

impl Agent {
    /// Starts the management plane on the current runtime.
    pub fn start(setup: Setup) -> Result<Self, Failure> {
        let Setup {
            name,
            store,
            config,
            credentials,
            platform,
            engine_runtime,
            local_socket,
            trap_socket,
        } = setup;
        let (store, clock) = (Arc::new(store), Clock::start());
        let (commands, command_queue) = mpsc::channel(COMMAND_QUEUE);
        let (traps, trap_queue) = mpsc::channel(TRAP_QUEUE);
        let (datastore, applied) = Datastore::open(store.clone(), config, commands, clock.clone())?;
        let engine = Engine::new(store, clock, platform, command_queue, traps)?;

        let gnmi_listener =
            Listener::new("gNMI", datastore.management(), |management| management.gnmi);
        let netconf_listener =
            Listener::new("NETCONF", datastore.management(), |management| management.netconf);
        let mut agent = Self {
            gnmi: gnmi_listener.address(),
            netconf: netconf_listener.address(),
            is_converged: engine.is_converged.clone(),
            tasks: JoinSet::new(),
        };
        let service = gnmi::Service::new(datastore.clone());
        let gnmi = service.clone().serve(gnmi_listener, credentials.clone()).map_err(|error| {
            let cause = error.source().map_or(error.to_string(), ToString::to_string);
            format!(
                "{}: it and key.pem cannot be used for TLS: {cause}",
                credentials.certificate_file.display()
            )
        })?;
        let traps = TrapSender {
            system_name: name,
            management: datastore.management(),
            socket: trap_socket,
        };

        agent.tasks.spawn_on(engine.run(applied).in_current_span(), &engine_runtime);
        agent.spawn(async { Ok(gnmi.await?) });
        if let Some(socket) = local_socket {
            agent.spawn(async { Ok(service.serve_locally(socket).await?) });
        }
        agent.spawn(async {
            tokio::join!(
                netconf::serve(netconf_listener, datastore, credentials),
                traps.run(trap_queue)
            );
            Ok(())
        });
        Ok(agent)
    }

    fn spawn(&mut self, task: impl Future<Output = Result<(), Failure>> + Send + 'static) {
        self.tasks.spawn(task.in_current_span());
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
