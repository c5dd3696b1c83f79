//! `ebb lab`.

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use super::interrupted;
use super::protocol::Protocol;
use crate::agent::Failure;
use crate::lab::{Families, Igp, Lab, Network, Options, read_graphml};

const REPORT_INTERVAL: Duration = Duration::from_millis(500);

#[derive(clap::Args)]
pub struct Arguments {
    /// The network, in GraphML [default: five routers]
    #[arg(value_name = "FILE.graphml")]
    topology: Option<PathBuf>,
    /// Where lab.json, the probe counts and the routers' stores go
    #[arg(long, value_name = "DIR")]
    dir: PathBuf,
    /// The protocols that every router runs
    #[arg(long, value_delimiter = ',', default_value = "ospfv2")]
    protocols: Vec<Protocol>,
    /// Have IS-IS route IPv6 too
    #[arg(long)]
    ipv6: bool,
    /// Write every protocol packet to this file
    #[arg(long, value_name = "FILE")]
    pcap: Option<PathBuf>,
    /// Send every router's SNMPv2c traps here
    #[arg(long, value_name = "HOST:PORT", value_parser = resolve)]
    trap_to: Option<SocketAddr>,
}

/// Prefers IPv4, which is what most trap receivers listen on.
fn resolve(text: &str) -> Result<SocketAddr, String> {
    let addresses = text.to_socket_addrs().map_err(|error| error.to_string())?;
    addresses
        .filter(|address| address.port() != 0)
        .min_by_key(SocketAddr::is_ipv6)
        .ok_or("it needs an address and a port".into())
}

pub async fn lab(arguments: Arguments) -> Result<ExitCode, Failure> {
    let interrupted = interrupted()?;
    let runs = |protocol| arguments.protocols.contains(&protocol);
    let has_labels = runs(Protocol::RsvpTe) || runs(Protocol::Ldp);
    let families = match (runs(Protocol::Ospfv2), runs(Protocol::Ospfv3)) {
        (true, _) | (_, true) if runs(Protocol::Isis) => {
            return Err(
                "the lab runs OSPF or IS-IS, and not both; leave one out of --protocols".into()
            );
        }
        _ if runs(Protocol::Isis) && arguments.ipv6 => Families::Both,
        _ if arguments.ipv6 => {
            return Err("--ipv6 is for IS-IS; with OSPF, add ospfv3 to --protocols".into());
        }
        _ if runs(Protocol::Isis) => Families::Ipv4,
        (true, false) => Families::Ipv4,
        (true, true) => Families::Both,
        (false, true) if !has_labels => Families::Ipv6,
        (false, _) => {
            let named = Vec::from_iter(arguments.protocols.iter().map(|it| it.name())).join(",");
            return Err(
                format!("the lab needs an IGP for IPv4; use --protocols ospfv2,{named}").into()
            );
        }
    };
    let mut network =
        arguments.topology.as_deref().map_or(Ok(Network::built_in()), read_graphml)?;
    (network.has_rsvp, network.has_ldp) = (runs(Protocol::RsvpTe), runs(Protocol::Ldp));
    network.families = families;
    network.igp = if runs(Protocol::Isis) { Igp::Isis } else { Igp::Ospf };
    let options = Options {
        directory: arguments.dir.clone(),
        pcap: arguments.pcap,
        trap_to: arguments.trap_to,
    };
    let mut lab = Lab::start(&network, options).await?;
    say!(
        "Started {} routers and {} links.",
        network.routers.len(),
        network.links.len() + network.lans.len()
    );
    let running = async {
        say!("Converged. Addresses and the login are in {}.", lab.converge().await?.display());
        say!("The map is at {}", lab.manifest.web);
        say!("Try: ebb status --lab {:?} --router {:?}", arguments.dir, network.routers[0]);
        loop {
            if let Ok(failure) = tokio::time::timeout(REPORT_INTERVAL, lab.failure()).await {
                return Err(failure);
            }
            lab.write_probe_counts()?;
        }
    };
    tokio::select! {
        outcome = running => return outcome,
        () = interrupted => {}
    }
    lab.write_probe_counts()?;
    say!("Stopped: {}.", lab.probe_counts());
    Ok(ExitCode::SUCCESS)
}
