//! Real routers' packets, for the codecs' tests.

use std::fs::File;
use std::net::IpAddr;
use std::path::Path;

use etherparse::IpSlice;
use pcap_file::pcap::PcapReader;
use pcap_file::pcapng::{Block, PcapNgReader};

use crate::dataplane::IpProtocol;

/// The packets of one protocol in a capture of Ethernet, Frame Relay or BSD loopback frames.
pub fn packets(name: &str, protocol: IpProtocol) -> Vec<Vec<u8>> {
    addressed(name, protocol).into_iter().map(|(_, payload)| payload).collect()
}

/// The same, each with its source and destination.
pub fn addressed(name: &str, protocol: IpProtocol) -> Vec<([IpAddr; 2], Vec<u8>)> {
    let (frames, is_raw) = frames(name);
    let packets = frames.iter().filter_map(|frame| {
        let ip = match frame[12..14] {
            _ if is_raw => frame,
            [0x08, 0] | [0x86, 0xdd] => &frame[14..],
            // A VLAN tag, or one MPLS label.
            [0x81, 0] | [0x88, 0x47] => &frame[18..],
            _ => &frame[4..],
        };
        let ip = IpSlice::from_slice(ip).ok()?;
        let found = ([ip.source_addr(), ip.destination_addr()], ip.payload().payload.to_vec());
        (ip.payload_ip_number().0 == protocol.0).then_some(found)
    });
    packets.collect()
}

/// The IS-IS PDUs in a capture of Ethernet or Cisco HDLC frames.
pub fn isis_pdus(name: &str) -> Vec<Vec<u8>> {
    let pdus = frames(name).0.into_iter().filter_map(|frame| {
        let start = match frame[..] {
            [_, _, 0xfe, 0xfe, ..] => 5,
            _ if frame[12..14] == [0x81, 0] => 21,
            _ => 17,
        };
        Some(frame[start..].to_vec()).filter(|pdu| pdu[0] == 0x83)
    });
    pdus.collect()
}

/// Also says whether they are bare IP packets.
fn frames(name: &str) -> (Vec<Vec<u8>>, bool) {
    let file = Path::new(&std::env::var("EBB_CAPTURES").unwrap()).join(name);
    let (mut frames, mut is_raw) = (Vec::new(), false);
    if let Ok(mut reader) = PcapReader::new(File::open(&file).unwrap()) {
        is_raw = reader.header().datalink == pcap_file::DataLink::RAW;
        while let Some(packet) = reader.next_raw_packet() {
            frames.push(packet.unwrap().data.to_vec());
        }
    } else {
        let mut reader = PcapNgReader::new(File::open(&file).unwrap()).unwrap();
        while let Some(block) = reader.next_block() {
            if let (Block::EnhancedPacket(packet), _) = block.unwrap() {
                frames.push(packet.data.to_vec());
            }
        }
    }
    (frames, is_raw)
}
