//! Many routers in one process.
//!
//! Each is a whole agent with its own store and management ports, and they know each other only
//! through the packets that cross the fabric. Only forwarding is simulated.
//!
//! | File | Holds |
//! |---|---|
//! | `network`, `graphml` | what to build: routers, links, addresses and first configurations |
//! | `probes` | test traffic |
//! | `capture` | the pcap file |
//! | `manifest` | `lab.json` |

mod capture;
mod graphml;
mod manifest;
mod network;
mod probes;

use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use capture::Capture;
use futures_util::FutureExt;
#[cfg(any(test, feature = "fuzz"))]
pub use graphml::parse as parse_graphml;
pub use graphml::read_graphml;
pub use manifest::Manifest;
pub use network::{Families, Igp, LanKind, Network};
pub use probes::{ProbeCounts, Prober};
use serde_json::json;
use tokio::net::TcpListener;
use tokio::task::JoinSet;
use tracing::Instrument;

use crate::agent::{Agent, EngineRuntime, Failure, Setup, StateDir, allow_many_files};
use crate::dataplane::{Action, Event};
use crate::datastore::Store;
use crate::document::{FileError, read_text};
use crate::model::settings::BUILT_IN_USER;
use crate::model::{self, Tree};
use crate::northbound::{Credentials, random_secret, web, write_private};
use crate::platform::calls::Calls;
use crate::platform::fabric::{Fabric, NodeId};
use crate::platform::{EventSender, Platform, event_channel};

const CONVERGENCE_POLL: Duration = Duration::from_millis(100);
/// The routers are not looked at in one instant, so they must all be quiet several times running.
const QUIET_POLLS: usize = 3;

pub struct Options {
    pub directory: PathBuf,
    pub pcap: Option<PathBuf>,
    pub trap_to: Option<SocketAddr>,
}

pub struct Lab {
    pub manifest: Manifest,
    directory: StateDir,
    agents: Vec<Agent>,
    shared: Arc<Mutex<Shared>>,
    /// The probes and the web page.
    tasks: JoinSet<()>,
    runtime: EngineRuntime,
}

/// What the routers' platforms have in common.
struct Shared {
    fabric: Fabric,
    routers: Vec<EventSender>,
    capture: Option<Capture>,
    prober: Prober,
}

fn lock(shared: &Mutex<Shared>) -> MutexGuard<'_, Shared> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Shared {
    fn execute(&mut self, node: NodeId, action: Action) {
        self.capture(|capture| capture.note_action(node, &action));
        for (node, event) in self.fabric.execute(node, action) {
            self.deliver(node, event);
        }
    }

    fn deliver(&mut self, node: NodeId, event: Event) {
        self.capture(|capture| capture.note_event(node, &event));
        self.routers[node].send(event);
    }

    fn capture(&mut self, note: impl FnOnce(&mut Capture) -> Result<(), Failure>) {
        if let Some(Err(error)) = self.capture.as_mut().map(note) {
            tracing::error!("the capture has stopped: {error}");
            self.capture = None;
        }
    }
}

impl Lab {
    /// Starts every router. A directory that held this lab before gives them back their stores.
    pub async fn start(network: &Network, options: Options) -> Result<Self, Failure> {
        allow_many_files();
        let directory = StateDir::create(&std::path::absolute(&options.directory)?)?;
        options.pcap.as_deref().map(Capture::check).transpose()?;
        let community = claim(directory.path(), network)?;
        let stores = (1..=network.routers.len()).map(|number| {
            Ok(Store::open(
                StateDir::create(&directory.path().join(format!("routers/{number}")))?.path(),
            )?)
        });
        let stores = stores.collect::<Result<Vec<_>, Failure>>()?;
        Manifest::remove(directory.path())?;
        let credentials = Arc::new(Credentials::load_or_create(directory.path(), &[])?);

        let mut fabric = network.fabric();
        let (routers, queues): (Vec<_>, Vec<_>) = stores.iter().map(|_| event_channel()).unzip();
        for (node, router) in routers.iter().enumerate() {
            fabric.boot(node).into_iter().for_each(|event| router.send(event));
        }
        let capture = options.pcap.as_deref().map(Capture::create).transpose()?;
        let mut lab = Self {
            manifest: Manifest::new(network, BUILT_IN_USER, &credentials, &community),
            directory,
            agents: Vec::new(),
            shared: Arc::new(Mutex::new(Shared {
                fabric,
                routers,
                capture,
                prober: Prober::new(network),
            })),
            tasks: JoinSet::new(),
            runtime: EngineRuntime::new(
                std::thread::available_parallelism().map_or(1, usize::from),
            )?,
        };

        for (node, (store, events)) in stores.into_iter().zip(queues).enumerate() {
            let config = store
                .config()?
                .map_or_else(|| model::json::decode_root(&network.config(node, &community)), Ok)?;
            let (name, shared) = (network.routers[node].clone(), lab.shared.clone());
            let span = tracing::error_span!("router", name);
            let listener = Arc::downgrade(&shared);
            let mut calls = Calls::new(move |id, report| {
                listener.upgrade().inspect(|it| lock(it).deliver(node, Event::Call(id, report)));
            });
            let execute = Box::new(move |action: Action| {
                if let Action::Call(id, command) = &action {
                    calls.obey(*id, command.clone());
                }
                lock(&shared).execute(node, action);
            });
            let setup = Setup {
                name,
                store,
                config: with_trap_receiver(config, options.trap_to, &community)?,
                credentials: credentials.clone(),
                platform: Platform { execute, events },
                engine_runtime: lab.runtime.handle(),
                local_socket: None,
            };
            let agent = Agent::start(setup).instrument(span).await?;
            lab.manifest.add_router(network, node, &agent);
            lab.agents.push(agent);
        }
        lab.serve_page(network).await?;
        Ok(lab)
    }

    async fn serve_page(&mut self, network: &Network) -> std::io::Result<()> {
        let members = network.routers.iter().zip(&self.agents);
        let members = members
            .map(|(name, it)| web::Member { name: name.clone(), datastore: it.datastore.clone() });
        let routers = (0..network.routers.len())
            .map(|node| (network.router_id(node), network.positions.get(&node).copied()));
        let links =
            network.pairs().into_iter().map(|ends| ends.map(|end| (end.node, end.interface)));
        let shared = self.shared.clone();
        let probes = Box::new(move || json!(lock(&shared).prober.counts));
        let facts = web::LabFacts { routers: routers.collect(), links: links.collect(), probes };
        let site = web::Site { members: members.collect(), lab: Some(facts) };
        let (listener, token) =
            (TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?, random_secret());
        self.manifest.web = format!("http://{}/#{token}", listener.local_addr()?);
        self.tasks.spawn(web::serve_lab(listener, site, token).map(drop));
        Ok(())
    }

    /// Waits until every router is quiet. Then it starts the probes and writes `lab.json`.
    pub async fn converge(&mut self) -> Result<PathBuf, Failure> {
        let mut quiet = 0;
        while quiet < QUIET_POLLS {
            if let Ok(failure) = tokio::time::timeout(CONVERGENCE_POLL, self.failure()).await {
                return Err(failure);
            }
            quiet = if self.agents.iter().all(Agent::is_converged) { quiet + 1 } else { 0 };
        }
        let shared = self.shared.clone();
        self.tasks.spawn_on(
            async move {
                loop {
                    tokio::time::sleep(Prober::INTERVAL).await;
                    let Shared { fabric, prober, .. } = &mut *lock(&shared);
                    prober.send(fabric);
                }
            },
            &self.runtime.handle(),
        );
        self.write_probe_counts()?;
        Ok(self.manifest.write(self.directory.path())?)
    }

    pub fn probe_counts(&self) -> ProbeCounts {
        lock(&self.shared).prober.counts
    }

    /// Writes `probes.json`.
    pub fn write_probe_counts(&self) -> Result<(), FileError> {
        let file = self.directory.path().join("probes.json");
        write_private(&file, &format!("{}\n", json!(self.probe_counts())))
            .map_err(|error| FileError::new(&file, error))
    }

    /// Completes only if a router has stopped.
    pub async fn failure(&mut self) -> Failure {
        futures_util::future::select_all(
            self.agents.iter_mut().map(|agent| Box::pin(agent.failure())),
        )
        .await
        .0
    }
}

impl Drop for Lab {
    /// The ports that `lab.json` names are about to close.
    fn drop(&mut self) {
        Manifest::remove(self.directory.path()).ok();
    }
}

/// Marks `directory` as holding `network`, or checks that it does. Gives its SNMP community.
fn claim(directory: &Path, network: &Network) -> Result<String, FileError> {
    let file = directory.join("network.json");
    if !file.exists() {
        let mut ours =
            ["lab.json", "probes.json", "routers"].into_iter().map(|it| directory.join(it));
        if let Some(taken) = ours.find(|it| it.exists()) {
            return Err(FileError::new(
                &taken,
                "the lab would replace it; choose another directory",
            ));
        }
        let claim = json!({"community": random_secret(), "network": network});
        write_private(&file, &claim.to_string()).map_err(|error| FileError::new(&file, error))?;
    }
    let claim = crate::document::json::parse(read_text(&file)?.as_bytes())
        .map_err(|error| FileError::new(&file, error))?;
    let community = claim["community"].as_str().filter(|_| claim["network"] == json!(network));
    community.map(String::from).ok_or_else(|| {
        FileError::new(
            directory,
            "its network.json is of another network, or has other protocols; choose another directory",
        )
    })
}

/// Makes the receiver called `lab` be `to`, or be gone.
fn with_trap_receiver(
    mut config: Tree,
    to: Option<SocketAddr>,
    community: &str,
) -> Result<Tree, model::Error> {
    let receiver = json!({"name": "lab", "address": to.map_or(Ipv4Addr::LOCALHOST.into(), |to| to.ip()),
                          "port": to.map_or(162, |to| to.port()), "community": community});
    let only_receiver =
        model::json::decode_root(&json!({"management": {"snmp": {"receiver": [receiver]}}}))?;
    config.merge(&only_receiver);
    if to.is_none() {
        config.follow(&only_receiver, &Tree::default());
    }
    Ok(config)
}
