//! Calls to servers, over the host's own TCP. The lab uses it too: a controller is no part of a lab.

use std::collections::BTreeMap;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tokio::net::{TcpSocket, TcpStream};
use tokio::sync::mpsc;

use super::connection::Connection;
use super::tcp_options::set_key;
use crate::dataplane::calls::{CallId, Command, Origin, Report};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

pub struct Calls {
    report: Arc<dyn Fn(CallId, Report) + Send + Sync>,
    /// Each call's task ends when its sender is dropped.
    writers: BTreeMap<CallId, mpsc::UnboundedSender<Bytes>>,
}

impl Calls {
    pub fn new(report: impl Fn(CallId, Report) + Send + Sync + 'static) -> Self {
        Self { report: Arc::new(report), writers: BTreeMap::new() }
    }

    /// It must be called within a runtime, and never waits.
    pub fn obey(&mut self, id: CallId, command: Command) {
        match command {
            Command::Dial(origin) => {
                let ((writer, written), report) = (mpsc::unbounded_channel(), self.report.clone());
                self.writers.insert(id, writer);
                tokio::spawn(call(id.remote, origin, written, move |news| report(id, news)));
            }
            Command::Write(bytes) => drop(self.writers.get(&id).map(|writer| writer.send(bytes))),
            Command::HangUp => drop(self.writers.remove(&id)),
        }
    }
}

async fn call(
    remote: SocketAddr,
    origin: Origin,
    mut written: mpsc::UnboundedReceiver<Bytes>,
    report: impl Fn(Report) + Clone + Send + Sync + 'static,
) {
    // Nothing is written before there is a connection, so that can only be the end.
    let connected = tokio::select! {
        connected = connect(remote, &origin) => connected,
        _ = written.recv() => return,
    };
    let stream = match connected.and_then(|stream| Ok((stream.local_addr()?, stream))) {
        Ok((local, stream)) => {
            report(Report::Connected(local));
            stream
        }
        Err(error) => return report(Report::Ended(error.to_string())),
    };
    let tell = report.clone();
    let connection =
        Connection::start(stream, move |read| tell(read.map_or_else(Report::Ended, Report::Read)));
    while let Some(bytes) = written.recv().await {
        if !connection.write(Bytes::from_owner(Watched { bytes, report: report.clone() })) {
            return report(Report::Ended("the peer does not read".into()));
        }
    }
}

/// Bytes that report when they are no longer needed.
struct Watched<R: Fn(Report)> {
    bytes: Bytes,
    report: R,
}

impl<R: Fn(Report)> AsRef<[u8]> for Watched<R> {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl<R: Fn(Report)> Drop for Watched<R> {
    fn drop(&mut self) {
        (self.report)(Report::Written);
    }
}

async fn connect(remote: SocketAddr, origin: &Origin) -> io::Result<TcpStream> {
    let (socket, any) = match remote {
        SocketAddr::V4(_) => (TcpSocket::new_v4()?, IpAddr::from(Ipv4Addr::UNSPECIFIED)),
        SocketAddr::V6(_) => (TcpSocket::new_v6()?, Ipv6Addr::UNSPECIFIED.into()),
    };
    socket.set_reuseaddr(true)?;
    socket.set_nodelay(true)?;
    socket.bind(SocketAddr::new(origin.address.unwrap_or(any), origin.port.unwrap_or(0)))?;
    if let (IpAddr::V4(peer), Some(key)) = (remote.ip(), &origin.key) {
        set_key(&socket, peer, Some(key))?;
    }
    let silence = |_| io::Error::other("no answer; check the route and the key");
    tokio::time::timeout(CONNECT_TIMEOUT, socket.connect(remote)).await.map_err(silence)?
}
