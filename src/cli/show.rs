//! `ebb show`.

use std::net::Ipv4Addr;
use std::process::ExitCode;

use ipnet::IpNet;
use serde_json::{Value as Json, json};

use super::client::{self, Client, entries, text};
use super::overview::{Overview, ospf_list, protocol_path};
use super::tables;
use super::terminal::{json_text, table};
use crate::agent::Failure;

#[derive(clap::Args)]
pub struct Arguments {
    what: Subject,
    /// Print the data itself, as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    agent: client::Arguments,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Subject {
    /// Ports, addresses, costs and loads
    Interfaces,
    /// The IGPs' neighbors and LDP's peers
    #[value(alias = "neighbours")]
    Neighbors,
    /// The IGPs' link state databases
    Database,
    /// The IGPs' routes, and the static ones
    Routes,
    /// The labels of LDP and of RSVP-TE
    Labels,
    /// The tunnels that begin here
    Tunnels,
}

type Printer = Box<dyn FnOnce(&Json)>;

pub async fn show(Arguments { what, json, agent }: Arguments) -> Result<ExitCode, Failure> {
    let client = &mut agent.connect().await?;
    let (data, print): (Json, Printer) = match what {
        Subject::Interfaces => {
            let overview = Overview::read(client).await?;
            let data = json!({"interfaces": overview.interfaces(), "loads": overview.loads()});
            (data, Box::new(move |_| tables::interfaces(&overview)))
        }
        Subject::Neighbors => {
            let overview = Overview::read(client).await?;
            let data = json!({"ospf": overview.ospf_neighbors(), "isis": overview.isis_adjacencies(), "ldp": Vec::from_iter(overview.ldp_peers())});
            (data, Box::new(move |data| neighbors(data, &overview)))
        }
        Subject::Database => {
            let mut lsas = ospf_list(client, &["areas", "area", "database"], "lsa").await?;
            lsas.extend(ospf_list(client, &["database"], "lsa").await?);
            let lsps = list(client, &["isis", "database"], "lsp").await?;
            (
                json!({"ospf": lsas, "isis": lsps}),
                Box::new(|data| each_igp(data, ospf_database, isis_database)),
            )
        }
        Subject::Routes => {
            let ospf = ospf_list(client, &["local-rib"], "route").await?;
            let statics = list(client, &["static-routes", "ipv4"], "route").await?;
            let isis = list(client, &["isis", "local-rib"], "route").await?;
            (json!({"ospf": ospf, "isis": isis, "static": statics}), Box::new(routes))
        }
        Subject::Labels => {
            let ldp = list(client, &["mpls-ldp", "bindings"], "fec-label").await?;
            let rsvp = list(client, &["rsvp-te", "lsps"], "lsp").await?;
            (json!({"ldp": ldp, "rsvp-te": rsvp}), Box::new(labels))
        }
        Subject::Tunnels => {
            let tunnels = list(client, &["rsvp-te", "tunnels"], "tunnel").await?;
            (
                json!({"tunnels": tunnels}),
                Box::new(|data| tables::tunnels(entries(&data["tunnels"]))),
            )
        }
    };
    match json {
        true => say!("{}", json_text(&data)),
        false => print(&data),
    }
    Ok(ExitCode::SUCCESS)
}

async fn list(client: &mut Client, container: &[&str], name: &str) -> Result<Json, Failure> {
    Ok(entries(&client.get(protocol_path(container)).await?[name]).into())
}

/// A table for each that has entries. If neither has, OSPF's empty one.
fn each_igp(data: &Json, print_ospf: fn(&[Json]), print_isis: fn(&[Json])) {
    match (entries(&data["ospf"]), entries(&data["isis"])) {
        (ospf, []) => print_ospf(ospf),
        ([], isis) => print_isis(isis),
        (ospf, isis) => {
            print_ospf(ospf);
            say!();
            print_isis(isis);
        }
    }
}

fn ospf_neighbors(neighbors: &[Json]) {
    let rows = neighbors.iter().map(|it| {
        ["neighbor-router-id", "state", "interface", "address", "protocol", "area", "office"]
            .map(|leaf| text(&it[leaf]))
    });
    table(["OSPF NEIGHBOR", "STATE", "INTERFACE", "ADDRESS", "PROTOCOL", "AREA", "OFFICE"], rows);
}

fn isis_neighbors(adjacencies: &[Json]) {
    let rows = adjacencies.iter().map(|it| {
        [
            "neighbor-sysid",
            "hostname",
            "neighbor-router-id",
            "state",
            "interface",
            "level",
            "office",
        ]
        .map(|leaf| text(&it[leaf]))
    });
    table(
        ["IS-IS NEIGHBOR", "HOSTNAME", "ROUTER ID", "STATE", "INTERFACE", "LEVEL", "OFFICE"],
        rows,
    );
}

fn neighbors(data: &Json, overview: &Overview) {
    each_igp(data, ospf_neighbors, isis_neighbors);
    if overview.ldp_peers().next().is_some() {
        say!();
        tables::ldp_peers(overview);
    }
}

fn ospf_database(lsas: &[Json]) {
    let mut lsas = Vec::from_iter(lsas);
    let address = |leaf: &Json| text(leaf).parse::<Ipv4Addr>().ok();
    lsas.sort_by_key(|lsa| {
        let scope = (text(&lsa["protocol"]), lsa.get("area").is_none(), address(&lsa["area"]));
        (scope, lsa["lsa-type"].as_u64(), address(&lsa["adv-router"]), address(&lsa["lsa-id"]))
    });
    let rows = lsas.into_iter().map(|lsa| {
        let links = entries(&lsa["link"]).iter().filter(|link| link["type"] != 3);
        let mut notes = Vec::from_iter(
            links.map(|link| format!("{} at {}", text(&link["link-id"]), link["metric"])),
        );
        notes.extend(
            (lsa["graceful-link-shutdown"] == true).then(|| "graceful link shutdown".into()),
        );
        let sequence =
            lsa["seq-num"].as_i64().map(|it| format!("{:#010x}", it as u32)).unwrap_or_default();
        notes.extend(lsa.get("destination").map(|to| format!("{} at {}", text(to), lsa["metric"])));
        let [protocol, area, id, router, age] =
            ["protocol", "area", "lsa-id", "adv-router", "age"].map(|leaf| text(&lsa[leaf]));
        [protocol, area, lsa_kind(lsa), id, router, age, sequence, notes.join(", ")]
    });
    table(["PROTOCOL", "AREA", "TYPE", "ID", "ROUTER", "AGE", "SEQUENCE", "LEADS TO"], rows);
}

fn isis_database(lsps: &[Json]) {
    let rows = lsps.iter().map(|lsp| {
        let flags = ["overload", "attached"].into_iter().filter(|&flag| lsp[flag] == true);
        let links = entries(&lsp["neighbor"]).iter();
        let links =
            links.map(|link| format!("{} at {}", text(&link["neighbor-id"]), link["metric"]));
        let [level, id, name, lifetime] =
            ["level", "lsp-id", "dynamic-hostname", "remaining-lifetime"]
                .map(|leaf| text(&lsp[leaf]));
        let sequence = format!("{:#010x}", lsp["sequence"].as_u64().unwrap_or(0));
        [
            level,
            id,
            name,
            lifetime,
            sequence,
            Vec::from_iter(flags).join(" "),
            Vec::from_iter(links).join(", "),
        ]
    });
    table(["LEVEL", "LSP", "HOSTNAME", "LIFETIME", "SEQUENCE", "FLAGS", "LEADS TO"], rows);
}

fn lsa_kind(lsa: &Json) -> String {
    let number = lsa["lsa-type"].as_u64().unwrap_or(0);
    let name = match (number, text(&lsa["lsa-id"]).split('.').next()) {
        (1 | 0x2001, _) => "router",
        (2 | 0x2002, _) => "network",
        (3 | 0x2003, _) => "summary",
        (4 | 0x2004, _) => "asbr-summary",
        (5 | 0x4005, _) => "external",
        (7 | 0x2007, _) => "nssa",
        (0x2009, _) => "prefixes",
        (10, Some("1")) | (0xa00a, _) => "te",
        (10, Some("4")) | (0xa00c, _) => "router-info",
        (10, Some("8")) => "extended-link",
        (0xa021, _) => "e-router",
        _ => return format!("{number:#x}"),
    };
    name.into()
}

/// In the order of their first column, which is a prefix.
fn by_prefix<const N: usize>(
    rows: impl Iterator<Item = [String; N]>,
) -> impl Iterator<Item = [String; N]> {
    let mut rows = Vec::from_iter(rows);
    rows.sort_by_key(|row| row[0].parse::<IpNet>().ok());
    rows.into_iter()
}

/// Some leaves of each entry of a list.
fn brief(list: &[Json], leaves: [&str; 2]) -> String {
    let entries =
        list.iter().map(|it| leaves.map(|leaf| text(&it[leaf])).join(" ").trim().to_owned());
    Vec::from_iter(entries).join(", ")
}

fn routes(data: &Json) {
    let statics = entries(&data["static"]).iter().map(|route| {
        let hops = match entries(&route["next-hop"]["next-hop-list"]["next-hop"]) {
            [] => std::slice::from_ref(&route["next-hop"]),
            several => several,
        };
        [
            text(&route["destination-prefix"]),
            "static".into(),
            String::new(),
            brief(hops, ["outgoing-interface", "next-hop-address"]),
        ]
    });
    let learnt = entries(&data["ospf"]).iter().chain(entries(&data["isis"])).map(|route| {
        let hops =
            brief(entries(&route["next-hops"]["next-hop"]), ["outgoing-interface", "next-hop"]);
        [text(&route["prefix"]), text(&route["route-type"]), text(&route["metric"]), hops]
    });
    table(["PREFIX", "TYPE", "METRIC", "NEXT HOPS"], by_prefix(statics.chain(learnt)));
}

fn labels(data: &Json) {
    let (ldp, rsvp) = (entries(&data["ldp"]), entries(&data["rsvp-te"]));
    if !ldp.is_empty() || rsvp.is_empty() {
        let rows = ldp.iter().map(|binding| {
            let used =
                entries(&binding["peer"]).iter().filter(|it| it["used-in-forwarding"] == true);
            [
                text(&binding["fec"]),
                text(&binding["label"]),
                brief(&Vec::from_iter(used.cloned()), ["outgoing-interface", "label"]),
            ]
        });
        table(["LDP PREFIX", "IN", "OUT"], by_prefix(rows));
    }
    if !rsvp.is_empty() {
        ldp.first().inspect(|_| say!());
        let rows = rsvp.iter().map(|lsp| {
            let [arriving, leaving] =
                ["in", "out"].map(|side| brief(entries(&lsp[side]), ["interface", "label"]));
            [text(&lsp["id"]), text(&lsp["name"]), text(&lsp["role"]), arriving, leaving]
        });
        table(["LSP", "NAME", "ROLE", "IN", "OUT"], rows);
    }
}
