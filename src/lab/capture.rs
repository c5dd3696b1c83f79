//! The routers' protocol packets, as a pcap file of Ethernet frames.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::BufWriter;
use std::net::{IpAddr, SocketAddr, SocketAddrV4};
use std::path::Path;
use std::time::SystemTime;

use etherparse::{EtherType, Ethernet2Header, PacketBuilder};
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapReader, PcapWriter};

use crate::agent::Failure;
use crate::dataplane::calls::{self, CallId};
use crate::dataplane::transport::{Command, ConnectionId, Report, UdpPacket};
use crate::dataplane::{Action, Event, ipv4};
use crate::document::FileError;
use crate::platform::fabric::NodeId;
use crate::platform::ip::ip_packet;

const SEGMENT_BYTES: usize = 1460;

pub struct Capture {
    writer: PcapWriter<BufWriter<File>>,
    /// By connection and receiver.
    streams: BTreeMap<(Connection, NodeId), Stream>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Connection {
    Between(ConnectionId),
    /// From a router to a server. Only those over IPv4 are captured.
    Call(NodeId, CallId),
}

/// Stands for a server as a receiver.
const SERVER: NodeId = NodeId::MAX;

/// One direction of a connection. Only its data is captured, with made-up headers.
struct Stream {
    source: SocketAddrV4,
    destination: SocketAddrV4,
    sequence: u32,
}

impl Capture {
    /// Whether `file` can be written, and holds nothing but an earlier capture.
    pub fn check(file: &Path) -> Result<(), FileError> {
        if file.metadata().is_ok_and(|it| !it.is_file() && !it.is_dir()) {
            return Ok(());
        }
        let opened = File::options().read(true).append(true).create(true).open(file);
        let opened = opened.map_err(|error| FileError::new(file, error))?;
        match opened.metadata().is_ok_and(|it| it.len() == 0) || PcapReader::new(opened).is_ok() {
            true => Ok(()),
            false => Err(FileError::new(file, "it is not a capture, and would be overwritten")),
        }
    }

    pub fn create(file: &Path) -> Result<Self, FileError> {
        let output =
            BufWriter::new(File::create(file).map_err(|error| FileError::new(file, error))?);
        let header = PcapHeader { snaplen: 1 << 18, ..PcapHeader::default() };
        PcapWriter::with_header(output, header)
            .map(|writer| Self { writer, streams: BTreeMap::new() })
            .map_err(|error| FileError::new(file, error))
    }

    pub fn note_action(&mut self, node: NodeId, action: &Action) -> Result<(), Failure> {
        match action {
            Action::Send(datagram) => {
                match (datagram.port, [datagram.source, datagram.destination].map(ipv4)) {
                    (Some(port), [Some(from), Some(to)]) => self.write_udp(
                        [from, to].map(|it| SocketAddrV4::new(it, port)),
                        1,
                        &datagram.payload,
                    ),
                    _ => self.write(datagram.source, datagram.recipient(), &ip_packet(datagram)?),
                }
            }
            Action::SendFrame(frame) => self.write_frame(frame.to_ethernet()),
            Action::Transport(Command::Send(UdpPacket { source, destination, payload })) => {
                self.write_udp([*source, *destination], u8::MAX, payload)
            }
            Action::Transport(Command::Close(id)) => {
                self.streams.remove(&(Connection::Between(*id), node));
                Ok(())
            }
            Action::Call(id, calls::Command::Write(bytes)) => {
                self.write_data(Connection::Call(node, *id), SERVER, bytes)
            }
            Action::Call(id, calls::Command::HangUp) => {
                self.streams.retain(|(it, _), _| *it != Connection::Call(node, *id));
                Ok(())
            }
            _ => Ok(()),
        }
    }

    pub fn note_event(&mut self, node: NodeId, event: &Event) -> Result<(), Failure> {
        match *event {
            Event::Transport(Report::Opened { id, local, remote, .. }) => {
                let stream = Stream { source: remote, destination: local, sequence: 1 };
                self.streams.insert((Connection::Between(id), node), stream);
                Ok(())
            }
            Event::Transport(Report::Read(id, ref bytes)) => {
                self.write_data(Connection::Between(id), node, bytes)
            }
            Event::Call(
                id @ CallId { remote: SocketAddr::V4(remote), .. },
                calls::Report::Connected(SocketAddr::V4(local)),
            ) => {
                for (receiver, source, destination) in
                    [(node, remote, local), (SERVER, local, remote)]
                {
                    self.streams.insert(
                        (Connection::Call(node, id), receiver),
                        Stream { source, destination, sequence: 1 },
                    );
                }
                Ok(())
            }
            Event::Call(id, calls::Report::Read(ref bytes)) => {
                self.write_data(Connection::Call(node, id), node, bytes)
            }
            _ => Ok(()),
        }
    }

    fn write_udp(
        &mut self,
        [from, to]: [SocketAddrV4; 2],
        ttl: u8,
        data: &[u8],
    ) -> Result<(), Failure> {
        let (ip, mut packet) =
            (PacketBuilder::ipv4(from.ip().octets(), to.ip().octets(), ttl), Vec::new());
        ip.udp(from.port(), to.port()).write(&mut packet, data)?;
        self.write((*from.ip()).into(), (*to.ip()).into(), &packet)
    }

    fn write_data(&mut self, id: Connection, to: NodeId, bytes: &[u8]) -> Result<(), Failure> {
        bytes.chunks(SEGMENT_BYTES).try_for_each(|data| self.write_tcp(id, to, data))
    }

    fn write_tcp(&mut self, id: Connection, node: NodeId, data: &[u8]) -> Result<(), Failure> {
        let mut both = self.streams.range((id, NodeId::MIN)..=(id, NodeId::MAX));
        let acknowledged = both.find(|((_, to), _)| *to != node).map(|(_, back)| back.sequence);
        let Some(stream) = self.streams.get_mut(&(id, node)) else { return Ok(()) };
        let (from, to, mut packet) = (stream.source, stream.destination, Vec::new());
        let ip = PacketBuilder::ipv4(from.ip().octets(), to.ip().octets(), u8::MAX);
        let tcp = ip.tcp(from.port(), to.port(), stream.sequence, u16::MAX).psh();
        match acknowledged {
            Some(number) => tcp.ack(number).write(&mut packet, data)?,
            None => tcp.write(&mut packet, data)?,
        }
        stream.sequence = stream.sequence.wrapping_add(data.len() as u32);
        self.write((*from.ip()).into(), (*to.ip()).into(), &packet)
    }

    fn write(&mut self, from: IpAddr, to: IpAddr, packet: &[u8]) -> Result<(), Failure> {
        // A locally administered MAC address made of the IP address, or the group's (RFC 1112, 2464).
        let mac = |address: IpAddr| {
            let [a, b, c, d] = match address {
                IpAddr::V4(address) => address.octets(),
                IpAddr::V6(address) => (address.to_bits() as u32).to_be_bytes(),
            };
            match (address.is_multicast(), address.is_ipv4()) {
                (true, true) => [0x01, 0x00, 0x5e, b & 0x7f, c, d],
                (true, false) => [0x33, 0x33, a, b, c, d],
                (false, _) => [0x02, 0x00, a, b, c, d],
            }
        };
        let ether_type = if from.is_ipv4() { EtherType::IPV4 } else { EtherType::IPV6 };
        let ethernet = Ethernet2Header { source: mac(from), destination: mac(to), ether_type };
        self.write_frame([&ethernet.to_bytes()[..], packet].concat())
    }

    /// Each is flushed, so that the file can be read while the lab runs.
    fn write_frame(&mut self, frame: Vec<u8>) -> Result<(), Failure> {
        self.writer.write_packet(&PcapPacket::new(
            SystemTime::UNIX_EPOCH.elapsed()?,
            frame.len().try_into()?,
            frame,
        )?)?;
        Ok(self.writer.flush()?)
    }
}
