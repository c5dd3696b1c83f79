//! linkDown and linkUp (RFC 2863 §6), as SNMPv2c traps.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use async_snmp::message::CommunityMessage;
use async_snmp::{NotificationPdu, Value, VarBind, Version, oid};
use bytes::Bytes;
use tokio::net::UdpSocket;
use tokio::sync::{mpsc, watch};

use crate::drain::state::PortStatus;
use crate::model::config::{Management, Receiver};
use crate::router::LinkChange;
use crate::time::Time;

const UP: i32 = 1;
const DOWN: i32 = 2;

pub struct TrapSender {
    /// Sent as sysName, since many routers may share one source address.
    pub system_name: String,
    pub management: watch::Receiver<Management>,
    /// The socket for IPv4 receivers, if it should be a particular one.
    pub socket: Option<UdpSocket>,
}

impl TrapSender {
    pub async fn run(self, mut changes: mpsc::Receiver<LinkChange>) {
        while let Some(change) = changes.recv().await {
            let receivers = self.management.borrow().snmp.receiver.clone();
            for receiver in receivers {
                if let Err(error) = self.send(&change, &receiver).await {
                    tracing::warn!(
                        "a trap for {} did not go to {}: {error}",
                        change.name,
                        receiver.address
                    );
                }
            }
        }
    }

    async fn send(&self, change: &LinkChange, receiver: &Receiver) -> io::Result<usize> {
        let trap = self.encode(change, &receiver.community).map_err(io::Error::other)?;
        let to = (receiver.address, receiver.port);
        match (receiver.address, &self.socket) {
            (IpAddr::V4(_), Some(socket)) => socket.send_to(&trap, to).await,
            (IpAddr::V4(_), None) => {
                UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0)).await?.send_to(&trap, to).await
            }
            (IpAddr::V6(_), _) => {
                UdpSocket::bind((Ipv6Addr::UNSPECIFIED, 0)).await?.send_to(&trap, to).await
            }
        }
    }

    fn encode(&self, change: &LinkChange, community: &str) -> async_snmp::Result<Bytes> {
        // RFC 2863 wants the state being left in a linkDown. Routers send the one being entered,
        // and receivers store it as current, so we do too.
        let (admin_status, oper_status) = match change.status {
            PortStatus::Up => (UP, UP),
            PortStatus::Down | PortStatus::NotPresent => (UP, DOWN),
            PortStatus::Shut => (DOWN, DOWN),
        };
        let (link_down, link_up) =
            (oid!(1, 3, 6, 1, 6, 3, 1, 1, 5, 3), oid!(1, 3, 6, 1, 6, 3, 1, 1, 5, 4));
        let if_entry = |column, value| {
            VarBind::new(oid!(1, 3, 6, 1, 2, 1, 2, 2, 1, column, change.index.0), value)
        };
        let text = |text: &str| Value::OctetString(Bytes::copy_from_slice(text.as_bytes()));
        let objects = vec![
            if_entry(1, Value::Integer(change.index.0.cast_signed())),
            if_entry(7, Value::Integer(admin_status)),
            if_entry(8, Value::Integer(oper_status)),
            if_entry(2, text(change.name.as_str())),
            VarBind::new(oid!(1, 3, 6, 1, 2, 1, 1, 5, 0), text(&self.system_name)),
        ];
        // TimeTicks are hundredths of a second, and wrap.
        let uptime = ((change.time - Time::START).as_millis() / 10) as u32;
        let trap = if oper_status == UP { link_up } else { link_down };
        let request_id = i32::from(rand::random::<u16>());
        let pdu = NotificationPdu::trap_v2(Version::V2c, request_id, uptime, &trap, objects)?;
        CommunityMessage::v2c(community.to_owned(), pdu)?.encode()
    }
}
