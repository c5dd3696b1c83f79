//! The privileges that the agent needs (capabilities(7)).

use std::fs;

const NET_BIND_SERVICE: u32 = 10;
const NET_ADMIN: u32 = 12;
const NET_RAW: u32 = 13;

#[derive(Debug, thiserror::Error)]
#[error(
    "missing capabilities:{0}\nRun ebb as root, or grant them: setcap cap_net_admin,cap_net_raw,cap_net_bind_service+ep PATH-TO-EBB"
)]
pub struct MissingCapabilities(String);

/// `ports` are the TCP ports to listen on. If `/proc` cannot tell, the kernel will say later.
pub fn check_capabilities(ports: &[u16]) -> Result<(), MissingCapabilities> {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let effective = status
        .lines()
        .find_map(|line| u64::from_str_radix(line.strip_prefix("CapEff:")?.trim(), 16).ok());
    let first_free =
        fs::read_to_string("/proc/sys/net/ipv4/ip_unprivileged_port_start").unwrap_or_default();
    let privileged: std::ops::Range<u16> = 1..first_free.trim().parse().unwrap_or(1024);

    let mut needed = vec![
        (NET_ADMIN, "CAP_NET_ADMIN, to change ports and routes".to_owned()),
        (NET_RAW, "CAP_NET_RAW, to send and receive OSPF and IS-IS".to_owned()),
    ];
    if let Some(port) = ports.iter().find(|&port| privileged.contains(port)) {
        needed.push((NET_BIND_SERVICE, format!("CAP_NET_BIND_SERVICE, to listen on port {port}")));
    }
    needed.retain(|(bit, _)| effective.is_some_and(|effective| effective >> bit & 1 == 0));
    match needed.is_empty() {
        true => Ok(()),
        false => {
            Err(MissingCapabilities(needed.iter().flat_map(|(_, name)| ["\n  ", name]).collect()))
        }
    }
}
