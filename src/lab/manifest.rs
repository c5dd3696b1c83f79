//! `lab.json`: how to reach a running lab's routers.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::{LanKind, Network};
use crate::agent::Agent;
use crate::dataplane::IfName;
use crate::document::{FileError, read_text};
use crate::northbound::{Credentials, write_private};
use crate::platform::fabric::{self, NodeId};

const FILE: &str = "lab.json";

#[derive(Serialize, Deserialize)]
pub struct Manifest {
    pub username: String,
    pub password: String,
    pub community: String,
    pub ca: PathBuf,
    /// The address of the page, with its token.
    pub web: String,
    pub routers: Vec<Router>,
    links: Vec<Link>,
    lans: Vec<Lan>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Router {
    pub name: String,
    pub router_id: Ipv4Addr,
    /// `None` if the router has been configured not to listen.
    pub gnmi: Option<SocketAddr>,
    netconf: Option<SocketAddr>,
    snmp: Option<SocketAddr>,
}

#[derive(Serialize, Deserialize)]
struct Link {
    a: End,
    b: End,
    cost: u16,
}

#[derive(Serialize, Deserialize)]
struct Lan {
    network: LanKind,
    ends: Vec<End>,
    cost: u16,
}

#[derive(Serialize, Deserialize)]
struct End {
    router: String,
    interface: IfName,
}

impl Manifest {
    pub(super) fn new(
        network: &Network,
        username: &str,
        credentials: &Credentials,
        community: &str,
    ) -> Self {
        let named = |end: fabric::End| End {
            router: network.routers[end.node].clone(),
            interface: end.interface,
        };
        let lans = network.lans.iter().map(|lan| Lan {
            network: lan.kind,
            ends: lan.ends().into_iter().map(named).collect(),
            cost: lan.cost,
        });
        let links = network.links.iter().map(|link| {
            let [a, b] = link.ends().map(named);
            Link { a, b, cost: link.cost }
        });
        Self {
            username: username.into(),
            password: credentials.password.clone(),
            community: community.into(),
            ca: credentials.certificate_file.clone(),
            web: String::new(),
            routers: Vec::new(),
            links: links.collect(),
            lans: lans.collect(),
        }
    }

    pub(super) fn add_router(&mut self, network: &Network, node: NodeId, agent: &Agent) {
        let (name, router_id) = (network.routers[node].clone(), network.router_id(node));
        self.routers.push(Router {
            name,
            router_id,
            gnmi: agent.gnmi,
            netconf: agent.netconf,
            snmp: agent.snmp,
        });
    }

    pub fn read(directory: &Path) -> Result<Self, FileError> {
        // Naming the file itself is as good as naming its directory.
        let file = if directory.is_file() { directory.to_owned() } else { directory.join(FILE) };
        if file.try_exists().is_ok_and(|exists| !exists) {
            return Err(FileError::new(
                directory,
                "no lab is running here, or it has not converged yet",
            ));
        }
        serde_json::from_str(&read_text(&file)?).map_err(|error| FileError::new(&file, error))
    }

    pub(super) fn write(&self, directory: &Path) -> Result<PathBuf, FileError> {
        let file = directory.join(FILE);
        let written = serde_json::to_string_pretty(self)
            .map_err(io::Error::from)
            .and_then(|text| write_private(&file, &(text + "\n")));
        written.map_err(|error| FileError::new(&file, error))?;
        Ok(file)
    }

    pub(super) fn remove(directory: &Path) -> Result<(), FileError> {
        let file = directory.join(FILE);
        match std::fs::remove_file(&file) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => {
                Err(FileError::new(&file, error))
            }
            _ => Ok(()),
        }
    }
}
