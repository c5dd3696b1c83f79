//! A TCP listener that follows the configuration.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use socket2::{Domain, SockRef, Socket, TcpKeepalive, Type};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;

use crate::model::settings::{Listen, Management, Settings};

const RETRY: Duration = Duration::from_secs(1);

/// What asking for any port gave. Clients know it by then, so it stays when the address changes.
#[derive(Clone, Copy, Default)]
pub struct FreePort(u16);

impl FreePort {
    pub fn in_place_of_any(self, asked: SocketAddr) -> SocketAddr {
        SocketAddr::new(asked.ip(), if asked.port() == 0 { self.0 } else { asked.port() })
    }

    pub fn note(&mut self, asked: SocketAddr, bound: SocketAddr) {
        if asked.port() == 0 {
            self.0 = bound.port();
        }
    }
}

pub struct Listener {
    protocol: &'static str,
    settings: watch::Receiver<Arc<Settings>>,
    setting: fn(&Management) -> Listen,
    wanted: Option<SocketAddr>,
    socket: Option<TcpListener>,
    free_port: FreePort,
    has_complained: bool,
}

impl Listener {
    pub fn new(
        protocol: &'static str,
        settings: watch::Receiver<Arc<Settings>>,
        setting: fn(&Management) -> Listen,
    ) -> Self {
        let mut listener = Self {
            protocol,
            settings,
            setting,
            wanted: None,
            socket: None,
            free_port: FreePort::default(),
            has_complained: false,
        };
        listener.follow();
        listener
    }

    pub fn address(&self) -> Option<SocketAddr> {
        self.socket.as_ref()?.local_addr().ok()
    }

    /// A port that cannot be had is tried again. It is no reason to stop routing.
    fn follow(&mut self) {
        let wanted = (self.setting)(&self.settings.borrow_and_update().management).address();
        if wanted != self.wanted {
            (self.wanted, self.socket, self.has_complained) = (wanted, None, false);
        }
        let Some(address) = wanted.filter(|_| self.socket.is_none()) else { return };
        match bind(self.free_port.in_place_of_any(address)) {
            Ok(socket) => {
                let bound = self.socket.insert(socket).local_addr().unwrap_or(address);
                self.free_port.note(address, bound);
                tracing::info!("{} listens on {bound}", self.protocol);
            }
            Err(error) if !std::mem::replace(&mut self.has_complained, true) => {
                tracing::error!(
                    "{} cannot listen on {address}, and will keep trying: {error}",
                    self.protocol
                );
            }
            Err(_) => {}
        }
    }

    /// It gives the client's address, and ours.
    pub async fn accept(&mut self) -> (TcpStream, [IpAddr; 2]) {
        loop {
            self.follow();
            let accepted = async {
                match &self.socket {
                    Some(socket) => socket.accept().await,
                    None => Err(io::ErrorKind::NotConnected.into()),
                }
            };
            let accepted = tokio::select! {
                accepted = accepted => accepted,
                Ok(()) = self.settings.changed() => continue,
            };
            match accepted {
                Ok((stream, peer)) if let Ok(local) = tune(&stream).and(stream.local_addr()) => {
                    return (stream, [peer, local].map(|end| end.ip().to_canonical()));
                }
                Ok(_) => {}
                Err(_) => tokio::time::sleep(RETRY).await,
            }
        }
    }
}

fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    // The address may be on an interface that this very agent has yet to bring up.
    socket.set_freebind_v4(true).or_else(|_| socket.set_freebind_v6(true)).ok();
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    socket.listen(1024)?;
    TcpListener::from_std(socket.into())
}

fn tune(stream: &TcpStream) -> io::Result<()> {
    stream.set_nodelay(true)?;
    SockRef::from(stream).set_tcp_keepalive(&TcpKeepalive::new().with_time(Duration::from_secs(60)))
}
