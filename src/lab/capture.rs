//! The routers' protocol packets, as a pcap file of Ethernet frames.

use std::fs::File;
use std::io::BufWriter;
use std::path::Path;
use std::time::SystemTime;

use etherparse::{EtherType, Ethernet2Header, IpDscp, Ipv4Header};
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapWriter};

use crate::agent::Failure;
use crate::dataplane::Datagram;
use crate::document::FileError;

pub struct Capture(PcapWriter<BufWriter<File>>);

impl Capture {
    pub fn create(file: &Path) -> Result<Self, FileError> {
        let output =
            BufWriter::new(File::create(file).map_err(|error| FileError::new(file, error))?);
        let header = PcapHeader { snaplen: 1 << 18, ..PcapHeader::default() };
        PcapWriter::with_header(output, header)
            .map(Self)
            .map_err(|error| FileError::new(file, error))
    }

    /// Each frame is flushed, so that the file can be read while the lab runs.
    pub fn write(&mut self, datagram: &Datagram) -> Result<(), Failure> {
        let (source, destination) = (datagram.source.octets(), datagram.destination.octets());
        // A locally administered MAC address made of the IP address, or the group's (RFC 1112).
        let mac = |[a, b, c, d]: [u8; 4]| match a {
            224..=239 => [0x01, 0x00, 0x5e, b & 0x7f, c, d],
            _ => [0x02, 0x00, a, b, c, d],
        };
        let ethernet = Ethernet2Header {
            source: mac(source),
            destination: mac(destination),
            ether_type: EtherType::IPV4,
        };
        let mut ip = Ipv4Header::new(
            datagram.payload.len().try_into()?,
            1,
            datagram.protocol.0.into(),
            source,
            destination,
        )?;
        ip.dscp = IpDscp::CS6;
        ip.header_checksum = ip.calc_header_checksum();
        let frame = [&ethernet.to_bytes()[..], &ip.to_bytes(), &datagram.payload].concat();
        self.0.write_packet(&PcapPacket::new(
            SystemTime::UNIX_EPOCH.elapsed()?,
            frame.len().try_into()?,
            frame,
        )?)?;
        Ok(self.0.flush()?)
    }
}
