//! The routers' protocol packets, as a pcap file of Ethernet frames.

use std::fs::File;
use std::io::BufWriter;
use std::path::Path;
use std::time::SystemTime;

use etherparse::{EtherType, Ethernet2Header};
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapWriter};

use crate::agent::Failure;
use crate::dataplane::Datagram;
use crate::document::FileError;
use crate::platform::ip_packet;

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
        // A locally administered MAC address made of the IP address, or the group's (RFC 1112).
        let mac = |[a, b, c, d]: [u8; 4]| match a {
            224..=239 => [0x01, 0x00, 0x5e, b & 0x7f, c, d],
            _ => [0x02, 0x00, a, b, c, d],
        };
        let next_hop = datagram.steering.map_or(datagram.destination, |steering| steering.via);
        let ethernet = Ethernet2Header {
            source: mac(datagram.source.octets()),
            destination: mac(next_hop.octets()),
            ether_type: EtherType::IPV4,
        };
        let frame = [&ethernet.to_bytes()[..], &ip_packet(datagram)?].concat();
        self.0.write_packet(&PcapPacket::new(
            SystemTime::UNIX_EPOCH.elapsed()?,
            frame.len().try_into()?,
            frame,
        )?)?;
        Ok(self.0.flush()?)
    }
}
