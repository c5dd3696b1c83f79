//! `ebb run`.

use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;

use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};

use super::interrupted;
use crate::agent::{Agent, EngineRuntime, Failure, Setup, StateDir, allow_many_files};
use crate::datastore::{Store, evaluate, read_config};
use crate::model::Tree;
use crate::model::settings::BUILT_IN_USER;
use crate::northbound::Credentials;
use crate::platform::linux;
use crate::protocols::ldp;

#[derive(clap::Args)]
pub struct Arguments {
    /// The first configuration, in JSON or XML. Once there is a stored one, that is used instead
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Where the configuration, keys, password and local socket are kept
    #[arg(long, value_name = "DIR")]
    state_dir: PathBuf,
}

pub async fn run(arguments: Arguments) -> Result<ExitCode, Failure> {
    let interrupted = interrupted()?;
    ignore_hangups()?;
    allow_many_files();
    let directory = StateDir::create(&arguments.state_dir)?;
    let store = Store::open(directory.path())?;
    let config = first_config(&store, &arguments)?;
    let evaluated = evaluate(&config)?.1;
    let settings = &evaluated.settings;
    let management = &settings.management;
    let addresses: Vec<_> =
        [management.gnmi.listen, management.netconf, management.web, management.snmp.agent.listen]
            .iter()
            .filter_map(|listen| listen.address())
            .collect();
    let ports = addresses.iter().map(|address| address.port());
    linux::check_capabilities(&Vec::from_iter(
        ports.chain(evaluated.has_ldp().then_some(ldp::PORT)),
    ))?;

    let name = nix::unistd::gethostname()?.to_string_lossy().into_owned();
    let own_addresses = addresses
        .iter()
        .map(|address| address.ip())
        .filter(|ip| !ip.is_unspecified() && !ip.is_loopback());
    let names = own_addresses.map(|ip| ip.to_string()).chain(name.is_ascii().then(|| name.clone()));
    let credentials =
        Arc::new(Credentials::load_or_create(directory.path(), &names.collect::<Vec<_>>())?);
    if settings.user(BUILT_IN_USER).is_none() {
        let file = directory.path().join("password");
        tracing::info!("the password of {BUILT_IN_USER} is in {}", file.display());
    }

    let runtime = EngineRuntime::new(1)?;
    let platform = runtime
        .handle()
        .spawn(linux::start())
        .await?
        .map_err(|error| format!("cannot use netlink: {error}"))?;
    let mut agent = Agent::start(Setup {
        name,
        store,
        config,
        credentials,
        platform,
        engine_runtime: runtime.handle(),
        local_socket: Some(directory.listen()?),
    })
    .await?;
    if let Err(error) = sd_notify::notify(&[NotifyState::Ready]) {
        tracing::warn!("cannot tell the service manager that the agent is ready: {error}");
    }
    tokio::select! {
        failure = agent.failure() => Err(failure),
        () = interrupted => {
            tracing::info!("stopping; ports, routes and requests stay as they are");
            agent.stop().await.map(|()| ExitCode::SUCCESS)
        }
    }
}

/// Other daemons reload on SIGHUP, so operators send it. It must not cost a router its adjacencies.
fn ignore_hangups() -> std::io::Result<()> {
    let mut hangups = signal(SignalKind::hangup())?;
    tokio::spawn(async move {
        while hangups.recv().await.is_some() {
            tracing::info!("SIGHUP is ignored: the configuration changes by commits");
        }
    });
    Ok(())
}

fn first_config(store: &Store, arguments: &Arguments) -> Result<Tree, Failure> {
    let directory = arguments.state_dir.display();
    match (store.config()?, &arguments.config) {
        (Some(stored), file) => {
            let unread = file.as_ref().map(|file| format!("; {} is not read", file.display()));
            tracing::info!(
                "using the configuration stored in {directory}{}",
                unread.unwrap_or_default()
            );
            Ok(stored)
        }
        (None, Some(file)) => {
            let config = read_config(file)?;
            tracing::info!(
                "the store in {directory} is empty, and is seeded from {}",
                file.display()
            );
            Ok(config)
        }
        (None, None) => {
            Err(format!("{directory} has no configuration yet; give one with --config").into())
        }
    }
}
