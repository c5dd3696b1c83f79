//! The servers that router 1 calls, played by a test.

use std::collections::BTreeMap;
use std::net::IpAddr;

use super::{Input, LATENCY, Net};
use crate::dataplane::Event;
use crate::dataplane::calls::{CallId, Command, Report};

/// Gets each write, and gives what is sent back.
type Script = Box<dyn FnMut(&[u8]) -> Vec<u8>>;

pub struct Server {
    script: Script,
    call: Option<CallId>,
    pub heard: Vec<Vec<u8>>,
    pub calls: usize,
    /// No write to it is ever done.
    pub is_stalled: bool,
}

pub type Servers = BTreeMap<IpAddr, Server>;

fn ip(address: &str) -> IpAddr {
    address.parse().unwrap()
}

impl Net {
    /// A call that is up goes on with the new script.
    pub fn serve(&mut self, address: &str, script: impl FnMut(&[u8]) -> Vec<u8> + 'static) {
        let (call, calls) =
            self.servers.get(&ip(address)).map_or((None, 0), |it| (it.call, it.calls));
        self.servers.insert(
            ip(address),
            Server { script: Box::new(script), call, heard: Vec::new(), calls, is_stalled: false },
        );
    }

    pub fn server(&mut self, address: &str) -> &mut Server {
        self.servers.get_mut(&ip(address)).unwrap()
    }

    pub fn stop_server(&mut self, address: &str) {
        let id = self.servers.remove(&ip(address)).unwrap().call.unwrap();
        self.report_call(id, Report::Ended("the peer closed the connection".into()));
    }

    pub fn server_sends(&mut self, address: &str, bytes: &[u8]) {
        let id = self.server(address).call.unwrap();
        self.report_call(id, Report::Read(bytes.to_vec().into()));
        self.run(5 * LATENCY);
    }

    fn report_call(&mut self, id: CallId, report: Report) {
        self.deliver(LATENCY, 0, Input::Event(Event::Call(id, report)));
    }

    pub(super) fn carry_call(&mut self, id: CallId, command: Command) {
        let reports = match (self.servers.get_mut(&id.remote.ip()), command) {
            (None, Command::Dial(_)) => vec![Report::Ended("connection refused".into())],
            (Some(server), Command::Dial(_)) => {
                (server.call, server.calls) = (Some(id), server.calls + 1);
                vec![Report::Connected(([192, 0, 2, 1], 50_000).into())]
            }
            // In pieces, as TCP may deliver it.
            (Some(server), Command::Write(bytes)) => {
                server.heard.push(bytes.to_vec());
                (server.script)(&bytes)
                    .chunks(7)
                    .map(|it| Report::Read(it.to_vec().into()))
                    .chain((!server.is_stalled).then_some(Report::Written))
                    .collect()
            }
            _ => Vec::new(),
        };
        reports.into_iter().for_each(|report| self.report_call(id, report));
    }
}
