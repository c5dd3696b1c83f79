//! `ebb config`.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Subcommand, ValueEnum};
use serde_json::Value as Json;

use super::client::{self, Client, entries, path, text};
use super::terminal::{json_text, some_of, table};
use crate::agent::Failure;
use crate::datastore::{read_config, read_part};
use crate::model::{Tree, json, xml};
use crate::northbound::gnmi::ebb::rollback_request;

#[derive(Subcommand)]
pub enum Command {
    /// List the last commits, or show what one of them changed
    History {
        /// The commit to show
        commit: Option<u32>,
        /// Print the data of /management/history as JSON
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        agent: client::Arguments,
    },
    /// Make the configuration what it was after an earlier commit
    Rollback {
        /// The commit to go back to [default: the last but one]
        commit: Option<u32>,
        /// What becomes of drains and shutdowns. It is needed if they differ from that commit's
        #[arg(long)]
        requests: Option<Requests>,
        #[command(flatten)]
        agent: client::Arguments,
    },
    /// Print the configuration, in a form that `ebb run --config` reads
    Export {
        /// Print it as this commit left it
        #[arg(long, value_name = "N")]
        commit: Option<u32>,
        #[arg(long, default_value = "json")]
        format: Format,
        #[command(flatten)]
        agent: client::Arguments,
    },
    /// Add what a file holds to the configuration, as one commit
    Merge {
        /// A part of a configuration, in JSON or XML
        file: PathBuf,
        /// What becomes of the file's drains and shutdowns. It is needed if the agent lacks any
        #[arg(long)]
        requests: Option<MergedRequests>,
        #[command(flatten)]
        agent: client::Arguments,
    },
    /// Undo a commit that waits to be confirmed, and end the NETCONF sessions that hold locks
    Unblock {
        #[command(flatten)]
        agent: client::Arguments,
    },
    /// Check a configuration file as a commit would. It needs no agent
    Check {
        /// A file in JSON or XML
        file: PathBuf,
    },
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Format {
    Json,
    Xml,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Requests {
    /// They stay as they are now
    Keep,
    /// They go back too
    RollBack,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum MergedRequests {
    /// They are made, and take effect
    Add,
    /// Only the rest of the file is merged
    LeaveOut,
}

pub async fn config(command: Command) -> Result<ExitCode, Failure> {
    match command {
        Command::History { commit, json, agent } => {
            history(agent.connect().await?, commit, json).await?
        }
        Command::Rollback { commit, requests, agent } => {
            let requests = match requests {
                None => rollback_request::Requests::Unspecified,
                Some(Requests::Keep) => rollback_request::Requests::Keep,
                Some(Requests::RollBack) => rollback_request::Requests::RollBack,
            };
            let commit = agent.connect().await?.rollback(commit, requests).await?;
            say!("Rolled back to commit {commit}.");
        }
        Command::Export { commit, format, agent } => {
            let config = agent.connect().await?.export(commit).await?;
            let document = match format {
                Format::Json => json_text(&config),
                Format::Xml => xml::encode_file(&json::decode_root(&config)?),
            };
            // Unlike other output, an export that is cut short must not pass for a whole one.
            std::io::Write::write_all(&mut std::io::stdout(), format!("{document}\n").as_bytes())
                .map_err(|error| format!("the export is incomplete: {error}"))?;
        }
        Command::Merge { file, requests, agent } => {
            merge(agent.connect().await?, read_part(&file)?, requests).await?;
            say!("Merged {}.", super::printable(&file.display().to_string()));
        }
        Command::Unblock { agent } => {
            let done = agent.connect().await?.unblock().await?;
            if done.commit_undone {
                say!("The commit that was waiting to be confirmed is undone.");
            }
            for session in done.sessions_ended {
                say!("NETCONF session {session} is ended.");
            }
            say!("The configuration is free to change.");
        }
        Command::Check { file } => {
            read_config(&file)?;
            say!("{} is valid.", super::printable(&file.display().to_string()));
        }
    }
    Ok(ExitCode::SUCCESS)
}

/// An export that was made during a maintenance must not shut its links again unasked.
async fn merge(
    mut client: Client,
    part: Tree,
    requests: Option<MergedRequests>,
) -> Result<(), Failure> {
    const PLACE: &str = "ebb-graceful-shutdown:graceful-shutdown";
    let mut part = json::encode_root(&part);
    match (requests, part.get_mut(PLACE).and_then(Json::as_object_mut)) {
        (Some(MergedRequests::LeaveOut), Some(place)) => drop(place.remove("request")),
        (None, Some(place)) if place.contains_key("request") => {
            let running = client.export(None).await?;
            let is_new = |it: &&Json| !entries(&running[PLACE]["request"]).contains(it);
            let names = some_of(
                entries(&place["request"]).iter().filter(is_new).map(|it| it["name"].to_string()),
            );
            if !names.is_empty() {
                return Err(format!(
                    "the file has requests that would take effect: {names}; pass --requests add, or --requests leave-out"
                ).into());
            }
        }
        _ => {}
    }
    client.merge(&part).await
}

async fn history(mut client: Client, commit: Option<u32>, as_json: bool) -> Result<(), Failure> {
    let mut history = client.get(path(&["management", "history"], None)).await?;
    let commits = history.get_mut("commit").and_then(Json::as_array_mut);
    let commits = commits.ok_or("the user's role does not allow reading the history")?;
    commits.sort_by_key(|entry| entry["id"].as_u64());
    if let Some(id) = commit {
        commits.retain(|entry| entry["id"] == id);
        if commits.is_empty() {
            return Err(format!("the history has no commit {id}").into());
        }
    }
    if as_json {
        say!("{}", json_text(&history));
        return Ok(());
    }
    let columns = ["id", "time", "user", "protocol", "source", "change-count", "remark"];
    let rows =
        entries(&history["commit"]).iter().map(|entry| columns.map(|name| text(&entry[name])));
    table(["Commit", "Time", "User", "Protocol", "From", "Changes", "Remark"], rows);
    match (commit, &history["pending"]) {
        (Some(_), _) => show_changes(&history["commit"][0]),
        (None, Json::Null) => {}
        (None, pending) => say!(
            "\nA commit by {} is undone at {}, unless it is confirmed.",
            text(&pending["user"]),
            text(&pending["deadline"])
        ),
    }
    Ok(())
}

fn show_changes(commit: &Json) {
    let mut changes = entries(&commit["change"]).to_vec();
    changes.sort_by_key(|change| change["number"].as_u64());
    for change in &changes {
        say!("\n{} {}", text(&change["operation"]), text(&change["path"]));
        for (sign, value) in [('-', &change["before"]), ('+', &change["after"])] {
            if !value.is_null() {
                say!("  {sign} {}", text(value));
            }
        }
    }
    if commit["change-count"] != changes.len() {
        say!("\nThese are the first {}. Compare two exports to see all.", changes.len());
    }
}
