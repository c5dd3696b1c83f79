//! The read-only agent, which follows the configuration.

use std::error::Error;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use async_snmp::{Agent, SecurityLevel, SecurityModel, VacmBuilder, oid};
use tokio::task::JoinSet;

use super::engine::{Engine, protocols_of};
use super::objects::Mib;
use crate::model::settings::{Snmp, SnmpAgent, SnmpUser};
use crate::northbound::listener::FreePort;

const RETRY: Duration = Duration::from_secs(1);
/// A response of this size fits one Ethernet frame. It also limits what a forged request yields.
const MAX_MESSAGE_BYTES: usize = 1452;
const MAX_REQUESTS_AT_ONCE: usize = 64;

pub struct Responder {
    mib: Arc<Mib>,
    wanted: Option<(SnmpAgent, Vec<SnmpUser>)>,
    agent: Option<Agent>,
    task: JoinSet<()>,
    last_bound: Option<SocketAddr>,
    free_port: FreePort,
    has_complained: bool,
}

impl Responder {
    pub fn new(mib: Arc<Mib>) -> Self {
        Self {
            mib,
            wanted: None,
            agent: None,
            task: JoinSet::new(),
            last_bound: None,
            free_port: FreePort::default(),
            has_complained: false,
        }
    }

    pub fn address(&self) -> Option<SocketAddr> {
        self.agent.as_ref().map(Agent::local_addr)
    }

    /// Completes when [`Self::follow`] should be tried again.
    pub async fn needs_attention(&mut self) {
        if self.task.join_next().await.is_some() {
            self.agent = None;
        }
        match self.wanted {
            Some(_) => tokio::time::sleep(RETRY).await,
            None => std::future::pending().await,
        }
    }

    /// The library's agent cannot be changed, so it is replaced. It keeps its port.
    pub async fn follow(&mut self, snmp: &Snmp, engine: &Engine) {
        let asked = snmp.agent.listen.address();
        let wanted = asked.map(|_| (snmp.agent.clone(), snmp.user.clone()));
        if wanted != self.wanted {
            (self.wanted, self.has_complained) = (wanted, false);
            self.agent.take().inspect(|agent| agent.cancel());
            while self.task.join_next().await.is_some() {}
        }
        let Some(asked) = asked.filter(|_| self.agent.is_none()) else { return };
        let address = self.free_port.in_place_of_any(asked);
        match self.build(address, snmp, engine).await {
            Ok(agent) => {
                self.free_port.note(asked, agent.local_addr());
                if self.last_bound.replace(agent.local_addr()) != self.last_bound {
                    tracing::info!("SNMP listens on {}", agent.local_addr());
                }
                self.agent = Some(agent.clone());
                self.task.spawn(async move { drop(agent.run().await) });
            }
            Err(error) if !std::mem::replace(&mut self.has_complained, true) => {
                tracing::error!("SNMP cannot listen on {address}, and will keep trying: {error}");
            }
            Err(_) => {}
        }
    }

    async fn build(
        &self,
        address: SocketAddr,
        snmp: &Snmp,
        engine: &Engine,
    ) -> Result<Agent, Box<dyn Error + Send + Sync>> {
        let mut builder = Agent::builder()
            .bind(address.to_string())
            .max_message_size(MAX_MESSAGE_BYTES)
            .max_concurrent_requests(Some(MAX_REQUESTS_AT_ONCE))
            .communities(snmp.agent.community.iter().map(|community| community.0.clone()))
            .handler(oid!(1, 3, 6, 1), self.mib.clone())
            .vacm(|rules| permit_reading(rules, snmp));
        if !snmp.user.is_empty() || engine.identity().is_some() {
            builder = builder.authoritative_engine(engine.get()?);
        }
        for user in &snmp.user {
            let (authentication, privacy) = protocols_of(user);
            builder = builder.usm_user(user.name.clone(), |keys| {
                keys.auth_priv(
                    authentication,
                    &user.auth_password.0,
                    privacy,
                    &user.priv_password.0,
                )
            })?;
        }
        Ok(builder.build().await?)
    }
}

/// Communities may read over SNMPv2c, and users with authPriv. Nobody may write.
fn permit_reading(mut rules: VacmBuilder, snmp: &Snmp) -> VacmBuilder {
    for community in &snmp.agent.community {
        rules = rules.group(community.0.clone(), SecurityModel::V2c, "readers");
    }
    for user in &snmp.user {
        rules = rules.group(user.name.clone(), SecurityModel::Usm, "readers");
    }
    rules
        .view("all", |view| view.include(oid!(1, 3, 6, 1)))
        .access("readers", SecurityModel::V2c, SecurityLevel::NoAuthNoPriv, |may| {
            may.read_view("all")
        })
        .access("readers", SecurityModel::Usm, SecurityLevel::AuthPriv, |may| may.read_view("all"))
}
