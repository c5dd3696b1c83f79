//! What `drain`, `shutdown`, `restore` and `preview` have in common: their target, and how they end.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;
use std::process::ExitCode;

use serde_json::json;

use super::client::{Client, entries, path};
use super::protocol::Protocol;
use super::terminal::json_line;
use super::{interrupted, printable};
use crate::agent::Failure;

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

/// A target, and how much of it is meant.
#[derive(clap::Args)]
#[command(mut_group("Target", |group| group.required(true)))]
pub struct Scope {
    #[command(flatten)]
    pub target: Target,
    /// Only this label or lambda on the interface, which stays up. It may be repeated
    #[arg(long, value_name = "N", conflicts_with_all = ["node", "targeted"])]
    pub label: Vec<u32>,
    /// Only these protocols. The ports stay up [default: all that run on the target]
    #[arg(long, value_delimiter = ',', conflicts_with = "targeted")]
    protocol: Vec<Protocol>,
}

impl Scope {
    pub fn protocols(&self) -> BTreeSet<&'static str> {
        self.protocol.iter().map(|protocol| protocol.identity()).collect()
    }

    pub fn is_for_ports(&self) -> bool {
        self.label.is_empty() && self.protocol.is_empty() && self.target.targeted.is_empty()
    }

    pub fn default_name(&self) -> String {
        let protocols = BTreeSet::from_iter(&self.protocol).into_iter().map(|it| it.name());
        let parts = self.label.iter().map(u32::to_string).chain(protocols);
        parts
            .fold(self.target.default_name(), |name, part| name + ":" + &part)
            .chars()
            .take(255)
            .collect()
    }
}

pub fn parse_name(name: &str) -> Result<String, &'static str> {
    if name == "*" { Err("in gNMI, * means every request") } else { Ok(name.into()) }
}

/// Why a command that was in order has not reached its goal.
#[derive(Clone, Copy)]
pub enum Shortfall {
    /// It may yet, since what was asked stays in force.
    InForce,
    Ended,
}

impl Shortfall {
    pub fn code(self) -> ExitCode {
        ExitCode::from(match self {
            Self::InForce => 3,
            Self::Ended => 4,
        })
    }
}

/// How a command follows what it has asked for.
#[derive(clap::Args)]
pub struct Following {
    /// Exit as soon as the agent has stored it, and do not follow it
    #[arg(long)]
    pub no_wait: bool,
    /// Print a line of JSON for each step, and a last one with the outcome
    #[arg(long)]
    pub json: bool,
}

/// What a command came to: nothing, if it has reached its goal.
pub type Outcome = Option<(Shortfall, String)>;

impl Following {
    /// `in_force` says what stays, if the command does not see it to its end.
    pub async fn conclude(
        &self,
        following: impl Future<Output = Result<Outcome, Failure>>,
        in_force: impl Fn() -> String,
    ) -> Result<ExitCode, Failure> {
        let (outcome, message, code) = if self.no_wait {
            ("accepted", in_force(), ExitCode::SUCCESS)
        } else {
            tokio::select! {
                outcome = following => match outcome? {
                    None => ("reached", String::new(), ExitCode::SUCCESS),
                    Some((shortfall @ Shortfall::InForce, why)) => ("not-reached", why, shortfall.code()),
                    Some((shortfall @ Shortfall::Ended, why)) => ("ended", why, shortfall.code()),
                },
                () = interrupted()? => ("interrupted", format!("Interrupted. {}", in_force()), Shortfall::InForce.code()),
            }
        };
        match outcome {
            _ if self.json => tell_outcome(outcome, &message),
            _ if message.is_empty() => {}
            "accepted" => say!("{}", printable(&message)),
            _ => eprintln!("{}", printable(&message)),
        }
        Ok(code)
    }

    /// A script gets its last line in this case too.
    pub fn tell_error(&self, error: &Failure) {
        if self.json {
            tell_outcome("error", &error.to_string());
        }
    }
}

fn tell_outcome(outcome: &str, message: &str) {
    say!("{}", json_line(&json!({"outcome": outcome, "message": message})));
}
