//! The command line.
//!
//! | File | Holds |
//! |---|---|
//! | `run`, `lab`, `demo` | the commands that start agents |
//! | `client` | finding an agent, and speaking gNMI to it |
//! | `progress` | following requests, and telling of it |
//! | `request`, `status` | the commands that are clients |

/// Prints a line. A reader that has gone, such as `head`, is no reason to stop halfway.
macro_rules! say {
    ($($argument:tt)*) => {{
        use std::io::Write;
        writeln!(std::io::stdout(), $($argument)*).ok();
    }};
}

mod client;
mod demo;
mod lab;
mod progress;
mod request;
mod run;
mod status;

use std::io::IsTerminal;
use std::process::ExitCode;

use clap::{Parser, Subcommand};
use tokio::signal::unix::{SignalKind, signal};
use tracing_subscriber::EnvFilter;

use crate::agent::Failure;

/// The exit code of a request that is in order, but has not reached its goal.
const NOT_REACHED: u8 = 3;

/// Takes a link or a router out of service without losing a packet.
#[derive(Parser)]
#[command(
    version,
    after_help = "Start with `ebb demo`. EBB_LOG sets how much is logged: error, warn, info or debug."
)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Watch a link being drained and restored in a built-in lab
    Demo,
    /// Run the agent on this host's interfaces
    Run(run::Arguments),
    /// Run a network of routers in one process, until interrupted
    Lab(lab::Arguments),
    /// Move traffic off interfaces or the whole router, and leave the ports up
    Drain(request::DrainArguments),
    /// Move traffic off interfaces or the whole router, then shut the ports
    Shutdown(request::ShutdownArguments),
    /// Bring back what was drained or shut
    Restore(request::RestoreArguments),
    /// Show the interfaces and the requests
    Status(status::Arguments),
}

/// Runs the `ebb` command with this process's arguments.
pub fn main() -> ExitCode {
    let command = Arguments::parse().command;
    let level = if matches!(command, Command::Run(_)) { "ebb=info" } else { "ebb=warn" };
    let filter = std::env::var("EBB_LOG").map_or(level.into(), |level| format!("ebb={level}"));
    let logger =
        tracing_subscriber::fmt().with_env_filter(EnvFilter::new(filter)).with_target(false);
    logger
        .with_writer(std::io::stderr)
        .with_ansi(std::io::stderr().is_terminal())
        .log_internal_errors(false)
        .try_init()
        .ok();

    let runtime = tokio::runtime::Runtime::new().map_err(Failure::from);
    runtime.and_then(|runtime| runtime.block_on(execute(command))).unwrap_or_else(|error| {
        eprintln!(
            "ebb: {}",
            error.to_string().lines().map(printable).collect::<Vec<_>>().join("\n")
        );
        ExitCode::FAILURE
    })
}

async fn execute(command: Command) -> Result<ExitCode, Failure> {
    match command {
        Command::Demo => demo::demo().await,
        Command::Run(arguments) => run::run(arguments).await,
        Command::Lab(arguments) => lab::lab(arguments).await,
        Command::Drain(arguments) => request::drain(arguments).await,
        Command::Shutdown(arguments) => request::shutdown(arguments).await,
        Command::Restore(arguments) => request::restore(arguments).await,
        Command::Status(arguments) => status::status(arguments).await,
    }
}

/// Completes on SIGINT or SIGTERM. Both are caught from the moment of this call.
fn interrupted() -> std::io::Result<impl Future<Output = ()>> {
    let (mut interrupt, mut terminate) =
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

/// Keeps text that others wrote from steering the terminal.
fn printable(text: &str) -> String {
    text.chars()
        .map(|c| if c.is_control() { c.escape_default().to_string() } else { c.to_string() })
        .collect()
}
