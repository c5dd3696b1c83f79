//! Connections over TLS, and what is known of the client at the other end.

mod certificates;

use std::io;
use std::net::IpAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use futures_util::stream::{self, Stream, StreamExt};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::sync::{Mutex, Semaphore, watch};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::Error as TlsError;
use tokio_rustls::server::TlsStream;
use tonic::transport::server::Connected;

use crate::datastore::{Actor, Protocol};
use crate::model::settings::Settings;
use crate::northbound::connections::{Connections, Ticket};
use crate::northbound::login::{Proof, Refusal};
use crate::northbound::{Listener, Login};
pub use certificates::Tls;

const MAX_CONNECTIONS: usize = 4096;
/// Further requests wait unread. A subscription counts only until it is established.
const MAX_REQUESTS_AT_ONCE: usize = 32;

pub struct Peer {
    /// Its address, and ours.
    ends: [IpAddr; 2],
    certified_user: Option<String>,
    proof: Mutex<Option<Proof>>,
    ticket: Ticket,
    pub requests: Semaphore,
}

impl Peer {
    /// With a password, that decides who the user is. Otherwise the certificate does.
    pub async fn log_in(
        &self,
        login: &Arc<Login>,
        protocol: Protocol,
        name: &str,
        password: &[u8],
    ) -> Result<Actor, Refusal> {
        let actor_for = |user: &str| login.actor(user, protocol, self.ends);
        let actor = if password.is_empty() {
            let user = self.certified_user.as_deref().ok_or(Refusal::Anonymous)?;
            actor_for(user)
                .filter(|_| name.is_empty() || user == name)
                .ok_or(Refusal::WrongCertificate)?
        } else {
            let actor = actor_for(name);
            let mut proof = self.proof.lock().await;
            // Anything but the last good login goes by the throttle, and a failure ends the shortcut.
            let upheld = proof.take().filter(|proof| login.upholds(proof, name, password));
            *proof = Some(match upheld {
                Some(upheld) => upheld,
                None => login.check_password(self.ends[0], name, password).await?,
            });
            actor.ok_or(Refusal::Wrong)?
        };
        self.ticket.note_login(&actor.user).then_some(actor).ok_or(Refusal::Crowded)
    }
}

pub struct Connection {
    stream: TlsStream<TcpStream>,
    pub peer: Arc<Peer>,
}

/// Handshakes go on side by side, so a client that stalls in one holds up no other.
pub fn accept(
    listener: Listener,
    tls: Tls,
    settings: watch::Receiver<Arc<Settings>>,
) -> impl Stream<Item = io::Result<Connection>> {
    let state = (listener, tls, settings, Connections::new(MAX_CONNECTIONS));
    let handshakes =
        stream::unfold(state, |(mut listener, mut tls, settings, connections)| async {
            let ((stream, ends), protocol) = (listener.accept().await, tls.protocol);
            let clients = settings.borrow().management.gnmi.client_certificate;
            let admitted = connections.admit(protocol, ends[0]).zip(tls.acceptor(clients));
            let handshake = async move {
                let (ticket, acceptor) = admitted?;
                let shaken =
                    tokio::spawn(shake_hands(acceptor, stream, ends, ticket)).await.ok()?;
                shaken.inspect_err(|error| log_failure(protocol, ends[0], error)).ok()
            };
            Some((handshake, (listener, tls, settings, connections)))
        });
    handshakes
        .buffer_unordered(MAX_CONNECTIONS + 1)
        .filter_map(|connection| async { connection.map(Ok) })
}

/// A client hears little of why its certificate is refused. Other failures are mostly port scans.
fn log_failure(protocol: &str, source: IpAddr, error: &io::Error) {
    match error.get_ref().and_then(|cause| cause.downcast_ref()) {
        Some(TlsError::NoCertificatesPresented | TlsError::InvalidCertificate(_)) => {
            tracing::warn!("{protocol} refused the certificate of {source}: {error}");
        }
        _ => tracing::debug!("TLS with {source} failed: {error}"),
    }
}

async fn shake_hands(
    acceptor: TlsAcceptor,
    stream: TcpStream,
    ends: [IpAddr; 2],
    ticket: Ticket,
) -> io::Result<Connection> {
    ticket.limit_time(&stream)?;
    let stream = acceptor.accept(stream).await?;
    let certificate = stream.get_ref().1.peer_certificates().and_then(<[_]>::first);
    let peer = Peer {
        ends,
        certified_user: certificate.and_then(certificates::user_of),
        proof: Mutex::default(),
        ticket,
        requests: Semaphore::new(MAX_REQUESTS_AT_ONCE),
    };
    Ok(Connection { stream, peer: Arc::new(peer) })
}

impl Connected for Connection {
    type ConnectInfo = Arc<Peer>;

    fn connect_info(&self) -> Arc<Peer> {
        self.peer.clone()
    }
}

impl AsyncRead for Connection {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(cx, buffer)
    }
}

impl AsyncWrite for Connection {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
