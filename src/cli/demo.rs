//! `ebb demo`: a drain and a restore in the built-in lab, seen from outside as an NMS would.

use std::net::Ipv4Addr;
use std::process::ExitCode;
use std::time::Duration;

use async_snmp::message::CommunityMessage;
use async_snmp::{DecodeConfig, Value, oid};
use bytes::Bytes;
use serde_json::json;
use tokio::net::UdpSocket;

use super::client::{Client, path, request_path};
use super::interrupted;
use super::progress::Watch;
use crate::agent::Failure;
use crate::lab::{Lab, Network, Options};

const ROUTER: &str = "r2";
const LINK: &str = "eth2";
const REQUEST: &str = "replace-optic";
const TIMEOUT: Duration = Duration::from_secs(120);
/// Time for the last effects of a step to show in the probe counts.
const SETTLE: Duration = Duration::from_secs(1);

const MAP: &str = r"
    r1 --- r2 ======= r3 --- r4        The marked link is eth2 on r2.
             \       /
              -- r5 --
";

pub async fn demo() -> Result<ExitCode, Failure> {
    let directory = tempfile::tempdir()?;
    tokio::select! {
        outcome = tokio::time::timeout(TIMEOUT, perform(directory.path())) => outcome.map_err(|_| "the demo did not finish in time")?,
        () = interrupted()? => Err("interrupted".into()),
    }
}

async fn perform(directory: &std::path::Path) -> Result<ExitCode, Failure> {
    say!(
        "Five routers are starting in this process. They speak real OSPF; forwarding is simulated.\n{MAP}"
    );
    let traps = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).await?;
    let options =
        Options { directory: directory.into(), pcap: None, trap_to: Some(traps.local_addr()?) };
    let mut lab = Lab::start(&Network::built_in(), options).await?;
    lab.converge().await?;
    say!("They have converged, and every router is sending probes to every other.");
    let mut client = Client::in_lab(&lab.manifest, ROUTER).await?;
    let mut watch = Watch::start(&mut client, false).await?;

    let request = json!({"interface": [LINK]});
    say!("\n1. One gNMI Set on {ROUTER}: /graceful-shutdown/request[name={REQUEST}] = {request}");
    client.set(Vec::new(), vec![(request_path(REQUEST), request)]).await?;
    follow(&mut watch, &traps, Some("shut-down")).await?;
    let shut = lab.probe_counts();
    say!("   {shut}");

    say!("\n2. One gNMI Set deletes the request.");
    client.set(vec![request_path(REQUEST)], Vec::new()).await?;
    follow(&mut watch, &traps, None).await?;
    let restored = lab.probe_counts();
    say!("   {}", restored - shut);

    say!("\n3. For comparison, the same port is simply disabled.");
    client
        .set(
            Vec::new(),
            vec![(path(&["interfaces", "interface", "enabled"], Some(LINK)), json!(false))],
        )
        .await?;
    tokio::time::sleep(SETTLE).await;
    say!("   {}", lab.probe_counts() - restored);

    if restored.delivered != restored.sent || restored.sent == 0 {
        return Err(
            format!("the drain and the restore should have lost nothing: {restored}").into()
        );
    }
    say!(
        "\nTo try it yourself: ebb lab --dir lab, then ebb shutdown {LINK} --lab lab --router {ROUTER}"
    );
    Ok(ExitCode::SUCCESS)
}

/// Prints steps and traps until the request is in the phase `goal`, or has gone if that is `None`.
async fn follow(watch: &mut Watch, traps: &UdpSocket, goal: Option<&str>) -> Result<(), Failure> {
    let (mut has_arrived, mut trap_count) = (false, 0);
    let mut buffer = [0; 1500];
    // Both ends of the link send a trap.
    while !has_arrived || trap_count < 2 {
        tokio::select! {
            biased;
            change = watch.next(), if !has_arrived => {
                change?;
                watch.tell(REQUEST);
                has_arrived = watch.requests.get(REQUEST).map(|progress| progress.phase()) == goal;
                if has_arrived && goal.is_none() {
                    watch.narrator.tell("restored", "", json!({}));
                }
            }
            length = traps.recv(&mut buffer) => {
                if let Some(trap) = describe_link_trap(&buffer[..length?]) {
                    watch.narrator.tell("SNMP trap", &trap, json!({}));
                    trap_count += 1;
                }
            }
        }
    }
    tokio::time::sleep(SETTLE).await;
    Ok(())
}

fn describe_link_trap(datagram: &[u8]) -> Option<String> {
    let pdu = CommunityMessage::decode(Bytes::copy_from_slice(datagram), DecodeConfig::default())
        .ok()?
        .value
        .into_pdu()?;
    let [_uptime, trap, index, admin, oper, name, sender] = pdu.varbinds() else { return None };
    let mut kinds = [(3, "linkDown"), (4, "linkUp")].into_iter();
    let (_, kind) = kinds.find(|&(arc, _)| {
        trap.value == Value::ObjectIdentifier(oid!(1, 3, 6, 1, 6, 3, 1, 1, 5, arc))
    })?;
    let status = |value: &Value| if *value == Value::Integer(1) { "up" } else { "down" };
    Some(format!(
        "{} sends {kind}: ifIndex {}, ifDescr {}, ifAdminStatus {}, ifOperStatus {}",
        sender.value,
        index.value,
        name.value,
        status(&admin.value),
        status(&oper.value),
    ))
}
