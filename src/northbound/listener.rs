//! A TCP listener that follows the configuration.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use socket2::{Domain, SockRef, Socket, TcpKeepalive, Type};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;

use crate::model::config::{Listen, Management};

const RETRY: Duration = Duration::from_secs(1);

pub struct Listener {
    protocol: &'static str,
    management: watch::Receiver<Management>,
    setting: fn(&Management) -> Listen,
    wanted: Option<SocketAddr>,
    socket: Option<TcpListener>,
    has_complained: bool,
}

impl Listener {
    pub fn new(
        protocol: &'static str,
        management: watch::Receiver<Management>,
        setting: fn(&Management) -> Listen,
    ) -> Self {
        let mut listener = Self {
            protocol,
            management,
            setting,
            wanted: None,
            socket: None,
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
        let wanted = (self.setting)(&self.management.borrow_and_update()).address();
        if wanted != self.wanted {
            (self.wanted, self.socket, self.has_complained) = (wanted, None, false);
        }
        let Some(address) = wanted.filter(|_| self.socket.is_none()) else { return };
        match bind(address) {
            Ok(socket) => {
                self.socket = Some(socket);
                tracing::info!(
                    "{} listens on {}",
                    self.protocol,
                    self.address().unwrap_or(address)
                );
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

    pub async fn accept(&mut self) -> TcpStream {
        loop {
            self.follow();
            let accepted = async {
                match &self.socket {
                    Some(socket) => socket.accept().await.and_then(|(stream, _)| tune(stream)),
                    None => Err(io::ErrorKind::NotConnected.into()),
                }
            };
            tokio::select! {
                accepted = accepted => match accepted {
                    Ok(stream) => return stream,
                    Err(_) => tokio::time::sleep(RETRY).await,
                },
                Ok(()) = self.management.changed() => {}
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

fn tune(stream: TcpStream) -> io::Result<TcpStream> {
    stream.set_nodelay(true)?;
    SockRef::from(&stream)
        .set_tcp_keepalive(&TcpKeepalive::new().with_time(Duration::from_secs(60)))?;
    Ok(stream)
}
