//! What `drain`, `shutdown` and `restore` have in common: their target, and how they end.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;
use std::process::ExitCode;

use super::client::{Client, entries, path};
use super::{interrupted, printable};
use crate::agent::Failure;

/// The exit code of a command that was in order, but has not reached its goal.
const NOT_REACHED: u8 = 3;

#[derive(clap::Args)]
#[group(multiple = false)]
pub struct Target {
    /// Interfaces, by name
    #[arg(value_name = "IFACE")]
    interfaces: Vec<String>,
    /// The whole router: every link that runs a routing protocol
    #[arg(long)]
    pub node: bool,
    /// LDP's targeted adjacency with this address. It may be repeated
    #[arg(long, value_name = "ADDRESS")]
    targeted: Vec<Ipv4Addr>,
}

impl Target {
    pub fn default_name(&self) -> String {
        let names = BTreeSet::from_iter(self.interfaces.iter().cloned().chain(self.targeted()));
        let name = if self.node { "node".into() } else { Vec::from_iter(names).join("+") };
        // A name has at most 255 characters.
        name.chars().take(255).collect()
    }

    pub fn targeted(&self) -> BTreeSet<String> {
        self.targeted.iter().map(Ipv4Addr::to_string).collect()
    }

    /// The interfaces, once they are known to be configured.
    pub async fn interfaces(&self, client: &mut Client) -> Result<BTreeSet<String>, Failure> {
        let configured = client.get(path(&["interfaces"], None)).await?;
        let names = entries(&configured["interface"]).iter().map(|interface| &interface["name"]);
        let known: Vec<_> = names.filter_map(|name| name.as_str()).collect();
        if let Some(name) = self.interfaces.iter().find(|name| !known.contains(&name.as_str())) {
            let known = known.join(", ");
            return Err(format!("there is no interface {name:?}; configured are: {known}").into());
        }
        Ok(self.interfaces.iter().cloned().collect())
    }
}

pub fn parse_name(name: &str) -> Result<String, &'static str> {
    if name == "*" { Err("in gNMI, * means every request") } else { Ok(name.into()) }
}

/// `following` gives the reason if the goal was not reached.
pub async fn conclude(
    following: impl Future<Output = Result<Option<String>, Failure>>,
    if_interrupted: &str,
) -> Result<ExitCode, Failure> {
    let shortfall = tokio::select! {
        outcome = following => outcome?,
        () = interrupted()? => Some(if_interrupted.into()),
    };
    Ok(shortfall.map_or(ExitCode::SUCCESS, |reason| {
        eprintln!("{}", printable(&reason));
        ExitCode::from(NOT_REACHED)
    }))
}
