//! Traps and informs. Each receiver has its own queue, so one that is away delays no other.

use std::collections::BTreeMap;
use std::error::Error;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use async_snmp::{Auth, Client, ClientBuilder, Retry, UdpTransport, UsmConfig};
use serde::Serialize;
use serde_json::{Value as Json, json};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;
use tracing::Instrument;

use super::engine::{Engine, protocols_of};
use super::objects::Notification;
use crate::model::settings::{NotificationKind, Receiver, Snmp, SnmpUser};

/// Enough for every port of a large router to go down at once.
const QUEUE: usize = 4096;

type Failure = Box<dyn Error + Send + Sync>;

#[derive(Default)]
pub struct Receivers(Mutex<BTreeMap<String, Outbox>>);

struct Outbox {
    destination: watch::Sender<Destination>,
    statistics: Arc<Statistics>,
    queue: mpsc::Sender<Arc<Notification>>,
    /// Dropping it stops the sending.
    _task: JoinSet<()>,
}

#[derive(Clone, PartialEq)]
struct Destination {
    receiver: Receiver,
    user: Option<SnmpUser>,
}

#[derive(Default, Serialize)]
struct Statistics {
    sent: AtomicU64,
    failed: AtomicU64,
}

impl Receivers {
    fn outboxes(&self) -> MutexGuard<'_, BTreeMap<String, Outbox>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A receiver keeps its queue, so correcting its address loses nothing that still waits.
    pub fn follow(&self, snmp: &Snmp, engine: &Engine) {
        let mut outboxes = self.outboxes();
        let mut earlier = std::mem::take(&mut *outboxes);
        for receiver in &snmp.receiver {
            let user = snmp.user.iter().find(|user| Some(&user.name) == receiver.user.as_ref());
            let destination = Destination { receiver: receiver.clone(), user: user.cloned() };
            let kept = earlier.remove(&receiver.name);
            let outbox = kept.unwrap_or_else(|| Outbox::new(destination.clone(), engine.clone()));
            if *outbox.destination.borrow() != destination {
                outbox.destination.send_replace(destination);
            }
            outboxes.insert(receiver.name.clone(), outbox);
        }
    }

    pub fn send(&self, notification: Notification) {
        let notification = Arc::new(notification);
        for Outbox { queue, statistics, .. } in self.outboxes().values() {
            if queue.try_send(notification.clone()).is_err() {
                statistics.failed.fetch_add(1, Ordering::Relaxed);
            }
        }
    }

    pub fn state(&self) -> Vec<Json> {
        let entry =
            |(name, outbox): (_, &Outbox)| json!({"name": name, "statistics": outbox.statistics});
        self.outboxes().iter().map(entry).collect()
    }
}

impl Outbox {
    fn new(destination: Destination, engine: Engine) -> Self {
        let (destination, statistics) =
            (watch::Sender::new(destination), Arc::<Statistics>::default());
        let ((queue, waiting), mut task) = (mpsc::channel(QUEUE), JoinSet::new());
        task.spawn(
            deliver_all(waiting, destination.subscribe(), statistics.clone(), engine)
                .in_current_span(),
        );
        Self { destination, statistics, queue, _task: task }
    }
}

async fn deliver_all(
    mut waiting: mpsc::Receiver<Arc<Notification>>,
    mut setting: watch::Receiver<Destination>,
    statistics: Arc<Statistics>,
    engine: Engine,
) {
    let (mut destination, mut client) = (setting.borrow_and_update().clone(), None);
    while let Some(notification) = waiting.recv().await {
        let outcome = loop {
            tokio::select! {
                biased;
                Ok(()) = setting.changed() => (destination, client) = (setting.borrow_and_update().clone(), None),
                outcome = destination.deliver_afresh(&mut client, &notification, &engine) => break outcome,
            }
        };
        let counter = if outcome.is_ok() { &statistics.sent } else { &statistics.failed };
        counter.fetch_add(1, Ordering::Relaxed);
        if let Err(error) = outcome {
            let name = &destination.receiver.name;
            tracing::warn!("a notification did not reach the receiver {name:?}: {error}");
        }
    }
}

impl Destination {
    /// A receiver of SNMPv3 informs may have restarted with another engine ID, which only a new
    /// client finds out.
    async fn deliver_afresh(
        &self,
        client: &mut Option<Client>,
        notification: &Notification,
        engine: &Engine,
    ) -> Result<(), Failure> {
        let may_be_stale = client.is_some() && self.user.is_some();
        match self.deliver(client, notification, engine).await {
            Err(_) if may_be_stale => self.deliver(client, notification, engine).await,
            outcome => outcome,
        }
    }

    /// After a failure there is no client.
    async fn deliver(
        &self,
        kept: &mut Option<Client>,
        Notification { name, uptime, objects }: &Notification,
        engine: &Engine,
    ) -> Result<(), Failure> {
        let client = match kept.take() {
            Some(client) => client,
            None => self.connect(engine).await?,
        };
        match self.receiver.kind {
            NotificationKind::Trap => client.send_trap(name, *uptime, objects.clone()).await?,
            NotificationKind::Inform => client.send_inform(name, *uptime, objects.clone()).await?,
        }
        *kept = Some(client);
        Ok(())
    }

    async fn connect(&self, engine: &Engine) -> Result<Client, Failure> {
        let Receiver { address, port, source_address, community, timeout, retries, .. } =
            &self.receiver;
        let builder = match (community, &self.user) {
            (Some(community), _) => ClientBuilder::new(Auth::v2c(community.0.clone())),
            (None, Some(user)) => {
                let (authentication, privacy) = protocols_of(user);
                let keys = UsmConfig::new(user.name.clone()).auth_priv(
                    authentication,
                    &user.auth_password.0,
                    privacy,
                    &user.priv_password.0,
                )?;
                ClientBuilder::new(keys).local_authoritative_engine(engine.get()?)
            }
            (None, None) => return Err("it has neither a community nor a user".into()),
        };
        let source = source_address.unwrap_or(match address {
            // Nothing need be open to the network for a receiver on this host.
            _ if address.is_loopback() && address.is_ipv4() => Ipv4Addr::LOCALHOST.into(),
            IpAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
            IpAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
        });
        let transport = UdpTransport::bind(SocketAddr::new(source, 0).to_string()).await?;
        let builder = builder
            .request_timeout(Duration::from_millis((*timeout).into()))
            .retry(Retry::fixed((*retries).into(), Duration::ZERO)?);
        Ok(builder.target(SocketAddr::new(*address, *port)).build_with(&transport).await?)
    }
}
