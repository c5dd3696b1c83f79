//! The command line.
//!
//! | File | Holds |
//! |---|---|
//! | `run`, `lab`, `demo` | the commands that start agents |
//! | `client` | finding an agent, and speaking gNMI to it |
//! | `preview`, `drain`, `restore`, `status`, `show`, `report`, `config` | the commands that are clients |
//! | `target`, `schedule`, `protocol` | the arguments that those share |
//! | `overview`, `tables` | a router's state |
//! | `progress`, `narrate` | following a request |
//! | `terminal` | tables, and text that others wrote |

/// Prints a line. A reader that has gone, such as `head`, is no reason to stop halfway.
macro_rules! say {
    ($($argument:tt)*) => {{
        use std::io::Write;
        writeln!(std::io::stdout(), $($argument)*).ok();
    }};
}

mod client;
mod config;
mod demo;
mod drain;
mod lab;
mod narrate;
mod overview;
mod preview;
mod progress;
mod protocol;
mod report;
mod restore;
mod run;
mod schedule;
mod show;
mod status;
mod tables;
mod target;
mod terminal;

use std::io::IsTerminal;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use terminal::printable;
use tokio::signal::unix::{SignalKind, signal};
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::agent::Failure;
use crate::document::FileError;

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
    /// Say what a drain or shutdown would do, and change nothing
    Preview(preview::Arguments),
    /// Move traffic off interfaces or the whole router, and leave the ports up
    Drain(drain::DrainArguments),
    /// Move traffic off interfaces or the whole router, then shut the ports
    Shutdown(drain::ShutdownArguments),
    /// Bring back what was drained or shut
    Restore(restore::Arguments),
    /// Show the interfaces, tunnels, LDP peers and requests
    Status(status::Arguments),
    /// Show interfaces, neighbors, the database, routes, labels or tunnels
    Show(show::Arguments),
    /// Print the record of a maintenance, for a ticket
    Report(report::Arguments),
    /// Print a script that makes a shell complete ebb's commands
    Completions { shell: clap_complete::Shell },
    /// Write the manual pages
    Manual {
        /// Where they go, such as /usr/local/share/man/man1
        #[arg(value_name = "DIR")]
        directory: PathBuf,
    },
    /// Show, undo, export or check configuration
    #[command(subcommand)]
    Config(config::Command),
}

/// Runs the `ebb` command with this process's arguments.
pub fn main() -> ExitCode {
    let command = Arguments::parse().command;
    start_logging(if matches!(command, Command::Run(_)) { Level::INFO } else { Level::WARN });
    let runtime = tokio::runtime::Runtime::new().map_err(Failure::from);
    runtime.and_then(|runtime| runtime.block_on(execute(command))).unwrap_or_else(|error| {
        eprintln!(
            "ebb: {}",
            error.to_string().lines().map(printable).collect::<Vec<_>>().join("\n")
        );
        ExitCode::FAILURE
    })
}

fn start_logging(default: Level) {
    let asked = std::env::var("EBB_LOG").ok().map(|level| level.parse());
    let level = asked.and_then(|level| {
        level
            .inspect_err(|_| {
                eprintln!("ebb: EBB_LOG is ignored; it may be error, warn, info or debug")
            })
            .ok()
    });
    // One event is one line, whatever a user's text has in it.
    let fields = tracing_subscriber::fmt::format::debug_fn(|writer, field, value| {
        let text = printable(&format!("{value:?}"));
        match field.name() {
            "message" => write!(writer, "{text}"),
            name => write!(writer, "{name}={text}"),
        }
    });
    let format = tracing_subscriber::fmt::layer()
        .fmt_fields(fields)
        .with_target(false)
        .with_writer(std::io::stderr)
        .with_ansi(std::io::stderr().is_terminal())
        .log_internal_errors(false);
    let only_ours = Targets::new().with_target("ebb", level.unwrap_or(default));
    tracing_subscriber::registry().with(format).with(only_ours).try_init().ok();
}

async fn execute(command: Command) -> Result<ExitCode, Failure> {
    match command {
        Command::Demo => demo::demo().await,
        Command::Run(arguments) => run::run(arguments).await,
        Command::Lab(arguments) => lab::lab(arguments).await,
        Command::Drain(arguments) => drain::drain(arguments).await,
        Command::Shutdown(arguments) => drain::shutdown(arguments).await,
        Command::Restore(arguments) => restore::restore(arguments).await,
        Command::Status(arguments) => status::status(arguments).await,
        Command::Preview(arguments) => preview::preview(arguments).await,
        Command::Show(arguments) => show::show(arguments).await,
        Command::Report(arguments) => report::report(arguments).await,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "ebb", &mut script);
            say!("{}", String::from_utf8_lossy(&script).trim_end());
            Ok(ExitCode::SUCCESS)
        }
        Command::Manual { directory } => {
            std::fs::create_dir_all(&directory)
                .and_then(|()| clap_mangen::generate_to(Arguments::command(), &directory))
                .map_err(|error| FileError::of_directory(&directory, error))?;
            Ok(ExitCode::SUCCESS)
        }
        Command::Config(command) => config::config(command).await,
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
