//! SSH connections, logins and the `netconf` subsystem (RFC 6242 §3).

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use russh::server::{
    Auth, ChannelOpenHandle, Config, Handler, Msg, PublicKeyOffer, Session, VerifiedPublicKey,
};
use russh::{
    Channel, ChannelId, ChannelMsg, ChannelOpenFailure, ChannelReadHalf, ChannelWriteHalf,
    MethodKind, Pty,
};
use tokio::io::{AsyncWriteExt, DuplexStream};
use tokio::net::TcpStream;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};
use tracing::Instrument;

use super::framing::MAX_MESSAGE_BYTES;
use super::monitoring::Ending;
use super::session::Server;
use crate::datastore::Datastore;
use crate::northbound::connections::{Connections, Ticket};
use crate::northbound::{Listener, Login};

const MAX_SESSIONS: usize = 256;
/// More than the sessions, so that one too many can log in and be told why it is refused.
const MAX_CONNECTIONS: usize = 2 * MAX_SESSIONS;
const METHODS: &[MethodKind] = &[MethodKind::PublicKey, MethodKind::Password];
/// What a client may send ahead of the replies that it has read.
const MAX_BACKLOG: usize = 2 * MAX_MESSAGE_BYTES;
/// A client that stays that far ahead for this long is cut off.
const BACKLOG_TIMEOUT: Duration = Duration::from_secs(30);

pub async fn serve(mut listener: Listener, datastore: Datastore, login: Arc<Login>) {
    let config = Arc::new(Config {
        keys: login.credentials.host_keys.clone(),
        methods: METHODS.into(),
        // Clients offer one key after another. Wrong passwords are slowed down by `Login`.
        auth_rejection_time: Duration::from_millis(100),
        auth_rejection_time_initial: Some(Duration::ZERO),
        // A session may idle for ever. One whose client has died must go, for its locks.
        inactivity_timeout: None,
        keepalive_interval: Some(Duration::from_secs(30)),
        keepalive_max: 3,
        ..Config::default()
    });
    let server = Server::new(datastore);
    let (connections, places) =
        (Connections::new(MAX_CONNECTIONS), Arc::new(Semaphore::new(MAX_SESSIONS)));
    loop {
        let (stream, source) = listener.accept().await;
        let Some(ticket) = connections.admit("NETCONF", source) else { continue };
        let connection = Connection {
            server: server.clone(),
            login: login.clone(),
            source,
            user: None,
            ticket,
            places: places.clone(),
            channels: HashMap::new(),
            span: tracing::Span::current(),
        };
        tokio::spawn(connection.run(config.clone(), stream).in_current_span());
    }
}

struct Connection {
    server: Server,
    login: Arc<Login>,
    source: IpAddr,
    user: Option<String>,
    ticket: Ticket,
    places: Arc<Semaphore>,
    /// Open, and yet to ask for the subsystem. Sending starts the session.
    channels: HashMap<ChannelId, oneshot::Sender<()>>,
    span: tracing::Span,
}

impl Connection {
    async fn run(self, config: Arc<Config>, stream: TcpStream) {
        let served = async {
            self.ticket.limit_time(&stream)?;
            russh::server::start_stream(config, stream, self).await?.1.await
        };
        served.await.unwrap_or_else(|error| tracing::debug!("an SSH connection ended: {error}"));
    }

    fn verdict(&mut self, user: &str, is_proven: bool) -> Auth {
        if !is_proven {
            return reject();
        }
        self.user = Some(user.into());
        self.ticket.note_login();
        Auth::Accept
    }
}

fn reject() -> Auth {
    Auth::Reject { proceed_with_methods: Some(METHODS.into()), partial_success: false }
}

impl Handler for Connection {
    type Error = russh::Error;

    async fn auth_password(&mut self, user: &str, password: &str) -> Result<Auth, Self::Error> {
        let checking = self.login.check_password(self.source, user, password.as_bytes());
        let proof = checking.instrument(self.span.clone()).await;
        Ok(self.verdict(user, proof.is_ok()))
    }

    async fn auth_publickey_offered(
        &mut self,
        user: &str,
        offer: PublicKeyOffer<'_>,
    ) -> Result<Auth, Self::Error> {
        Ok(if self.login.is_authorized(user, offer.public_key) { Auth::Accept } else { reject() })
    }

    async fn auth_publickey(
        &mut self,
        user: &str,
        key: VerifiedPublicKey<'_>,
    ) -> Result<Auth, Self::Error> {
        Ok(self.verdict(user, self.login.is_authorized(user, key.public_key)))
    }

    async fn channel_open_session(
        &mut self,
        channel: Channel<Msg>,
        reply: ChannelOpenHandle,
        _: &mut Session,
    ) -> Result<(), Self::Error> {
        let Some((place, user)) =
            self.places.clone().try_acquire_owned().ok().zip(self.user.clone())
        else {
            let reason = format!("there are already {MAX_SESSIONS} NETCONF sessions");
            // 4 is SSH_OPEN_RESOURCE_SHORTAGE.
            reply.reject(ChannelOpenFailure::Other { code: 4, reason }).await;
            return Ok(());
        };
        let (start, started) = oneshot::channel();
        self.channels.retain(|_, start| !start.is_closed());
        self.channels.insert(channel.id(), start);
        let serving =
            serve_channel(self.server.clone(), (user, self.source), channel, started, place);
        tokio::spawn(serving.instrument(self.span.clone()));
        reply.accept().await;
        Ok(())
    }

    async fn subsystem_request(
        &mut self,
        channel: ChannelId,
        name: &str,
        session: &mut Session,
    ) -> Result<(), Self::Error> {
        let start = (name == "netconf").then(|| self.channels.remove(&channel)).flatten();
        match start.map(|start| start.send(())) {
            Some(Ok(())) => session.channel_success(channel),
            _ => session.channel_failure(channel),
        }
    }

    /// Some clients insist on a terminal. Nothing is ever echoed on it.
    async fn pty_request(
        &mut self,
        channel: ChannelId,
        _: &str,
        _: u32,
        _: u32,
        _: u32,
        _: u32,
        _: &[(Pty, u32)],
        session: &mut Session,
    ) -> Result<(), Self::Error> {
        session.channel_success(channel)
    }

    async fn shell_request(
        &mut self,
        channel: ChannelId,
        session: &mut Session,
    ) -> Result<(), Self::Error> {
        session.channel_failure(channel)
    }

    async fn exec_request(
        &mut self,
        channel: ChannelId,
        _: &[u8],
        session: &mut Session,
    ) -> Result<(), Self::Error> {
        session.channel_failure(channel)
    }
}

async fn serve_channel(
    server: Server,
    client: (String, IpAddr),
    channel: Channel<Msg>,
    started: oneshot::Receiver<()>,
    _place: OwnedSemaphorePermit,
) {
    let (incoming, outgoing) = channel.split();
    let (backlog, input) = tokio::io::duplex(MAX_BACKLOG);
    let hung_up = tokio::spawn(receive(incoming, backlog)).map(drop).shared();
    let ending = tokio::select! {
        biased;
        Ok(()) = started => server.run(client, input, outgoing.make_writer(), hung_up).await,
        () = hung_up.clone() => Ending::Dropped,
    };
    tokio::time::timeout(BACKLOG_TIMEOUT, close(&outgoing, ending)).await.ok();
}

/// Takes in what the client sends, whatever the session is doing: if this waited, so would the
/// window adjustments that a long reply needs. It returns when the channel is of no more use.
async fn receive(mut incoming: ChannelReadHalf, mut backlog: DuplexStream) {
    while let Some(message) = incoming.wait().await {
        let write = async {
            match message {
                ChannelMsg::Data { data } => backlog.write_all(&data).await.is_ok(),
                // What was sent before the end is still answered.
                ChannelMsg::Eof => backlog.shutdown().await.is_ok(),
                ChannelMsg::Close => false,
                _ => true,
            }
        };
        if tokio::time::timeout(BACKLOG_TIMEOUT, write).await != Ok(true) {
            return;
        }
    }
}

/// NETCONF has no message for why a server ends a session, so that goes to standard error.
async fn close(outgoing: &ChannelWriteHalf<Msg>, ending: Ending) -> Result<(), russh::Error> {
    let cause = match ending {
        Ending::BadHello(cause) | Ending::Other(cause) => Some(cause),
        _ => None,
    };
    if let Some(cause) = &cause {
        outgoing
            .extended_data(1, format!("ebb: the session has ended: {cause}\n").as_bytes())
            .await?;
    }
    outgoing.exit_status(cause.is_some().into()).await?;
    outgoing.eof().await?;
    outgoing.close().await
}
