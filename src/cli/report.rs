//! `ebb report`.

use std::process::ExitCode;

use serde_json::{Value as Json, json};

use super::client::{self, entries, path, text};
use super::terminal::{bits, json_text, table};
use crate::agent::Failure;

#[derive(clap::Args)]
pub struct Arguments {
    /// The last maintenance under this request's name [default: the last of all]
    #[arg(value_name = "NAME")]
    name: Option<String>,
    /// The one with this number
    #[arg(long, value_name = "N", conflicts_with = "name")]
    id: Option<u32>,
    /// List them all, a line each
    #[arg(long)]
    list: bool,
    /// Print the data itself, as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    agent: client::Arguments,
}

/// The agent lists entries in the order of their keys as text.
fn sorted(list: &Json, key: &str) -> Vec<Json> {
    let mut entries = entries(list).to_vec();
    entries.sort_by_key(|entry| entry[key].as_u64());
    entries
}

pub async fn report(
    Arguments { name, id, list, json, agent }: Arguments,
) -> Result<ExitCode, Failure> {
    let all = agent.connect().await?.get(path(&["maintenance"], None)).await?;
    let mut records = sorted(&all["record"], "id");
    records.retain(|it| {
        name.as_ref().is_none_or(|name| it["request"] == *name)
            && id.is_none_or(|id| it["id"] == id)
    });
    records.iter_mut().for_each(|it| it["event"] = sorted(&it["event"], "number").into());
    match (list, records.last()) {
        (true, _) if json => say!("{}", json_text(&json!({"record": records}))),
        (true, _) => {
            let columns = ["id", "request", "target", "started", "ended", "description"];
            let rows = records.iter().map(|record| columns.map(|it| text(&record[it])));
            table(["ID", "REQUEST", "TARGET", "STARTED", "ENDED", "DESCRIPTION"], rows);
        }
        (false, Some(record)) if json => say!("{}", json_text(record)),
        (false, Some(record)) => print(record),
        (false, None) => {
            return Err("there is no such maintenance on record; see `ebb report --list`".into());
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn print(record: &Json) {
    say!("Maintenance {}: {}\n", record["id"], text(&record["target"]));
    let facts = [
        ("Request", "request"),
        ("Why", "description"),
        ("Asked by", "requested-by"),
        ("Started", "started"),
        ("Ended by", "ended-by"),
        ("Ended", "ended"),
    ];
    for (label, leaf) in facts {
        record.get(leaf).inspect(|fact| say!("{label:9} {}", text(fact)));
    }
    if record.get("ended").is_none() {
        say!("{:9} not yet", "Ended");
    }
    say!();
    let events = entries(&record["event"]).iter();
    let rows = events.map(|event| ["time", "phase", "step", "detail"].map(|it| text(&event[it])));
    table(["TIME", "PHASE", "STEP", "DETAIL"], rows);

    let mut evidence = Vec::from_iter(entries(&record["evidence"]));
    evidence.sort_by_key(|it| (text(&it["interface"]), text(&it["time"])));
    if !evidence.is_empty() {
        say!();
        let header = [
            "LINK",
            "WHEN",
            "PORT",
            "NEIGHBOR",
            "COST",
            "COST BACK",
            "ROUTES",
            "LSPS",
            "IN",
            "OUT",
        ];
        let leaves = [
            "interface",
            "moment",
            "port",
            "neighbor",
            "cost",
            "far-end-cost",
            "routes",
            "lsps",
            "in-bit-rate",
            "out-bit-rate",
        ];
        let cell = |reading: &Json, leaf: &str| {
            if leaf.ends_with("rate") { bits(&reading[leaf]) } else { text(&reading[leaf]) }
        };
        table(header, evidence.iter().map(|reading| leaves.map(|leaf| cell(reading, leaf))));
    }
}
