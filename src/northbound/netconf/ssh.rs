//! SSH connections, logins and the `netconf` subsystem (RFC 6242 §3).

use std::collections::HashMap;
use std::net::{IpAddr, Shutdown};
use std::os::fd::AsFd;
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
use tokio::sync::{oneshot, watch};
use tracing::Instrument;

use super::framing::MAX_MESSAGE_BYTES;
use super::monitoring::Ending;
use super::session::{REMOVAL_GRACE, Server};
use crate::datastore::{Actor, Datastore, Protocol};
use crate::northbound::connections::{Connections, Ticket};
use crate::northbound::{Listener, Login};

const MAX_SESSIONS: usize = 256;
/// More than the sessions, so that one too many can log in and be told why it is refused.
const MAX_CONNECTIONS: usize = 2 * MAX_SESSIONS;
/// Until a channel asks for the subsystem it has no session ID, and so cannot be killed.
const SUBSYSTEM_TIMEOUT: Duration = Duration::from_secs(10);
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
        (Connections::new(MAX_CONNECTIONS), Arc::new(Connections::new(MAX_SESSIONS)));
    loop {
        let (stream, [source, destination]) = listener.accept().await;
        let Some(ticket) = connections.admit("NETCONF", source) else { continue };
        let connection = Connection {
            server: server.clone(),
            login: login.clone(),
            source,
            destination,
            actor: watch::Sender::new(None),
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
    destination: IpAddr,
    actor: watch::Sender<Option<Actor>>,
    ticket: Ticket,
    /// For sessions.
    places: Arc<Connections>,
    /// Open, and yet to ask for the subsystem. Sending starts the session.
    channels: HashMap<ChannelId, oneshot::Sender<()>>,
    span: tracing::Span,
}

impl Connection {
    async fn run(self, config: Arc<Config>, stream: TcpStream) {
        let (datastore, mut login) = (self.server.datastore.clone(), self.actor.subscribe());
        let removed = async {
            let actor = login.wait_for(Option::is_some).await.ok()?.clone()?;
            datastore.user_removed(&actor).await;
            // Its sessions get the time to say why they end.
            tokio::time::sleep(2 * REMOVAL_GRACE).await;
            Some(())
        };
        let served = async {
            self.ticket.limit_time(&stream)?;
            let socket = std::net::TcpStream::from(stream.as_fd().try_clone_to_owned()?);
            tokio::select! {
                ended = russh::server::start_stream(config, stream, self).await?.1 => ended,
                Some(()) = removed => Ok(socket.shutdown(Shutdown::Both)?),
            }
        };
        served.await.unwrap_or_else(|error| tracing::debug!("an SSH connection ended: {error}"));
    }

    fn place_for(&self, actor: &Actor) -> Option<Ticket> {
        self.places.admit("NETCONF", self.source).filter(|place| place.note_login(&actor.user))
    }

    fn actor_for(&self, user: &str) -> Option<Actor> {
        self.login.actor(user, Protocol::Netconf, [self.source, self.destination])
    }

    fn verdict(&mut self, proven: Option<Actor>) -> Auth {
        let Some(actor) = proven else { return reject() };
        if !self.ticket.note_login(&actor.user) {
            self.span.in_scope(|| tracing::warn!("{actor} is refused: too many connections"));
            return reject();
        }
        self.actor.send_replace(Some(actor));
        Auth::Accept
    }
}

fn reject() -> Auth {
    Auth::Reject { proceed_with_methods: Some(METHODS.into()), partial_success: false }
}

impl Handler for Connection {
    type Error = russh::Error;

    async fn auth_password(&mut self, user: &str, password: &str) -> Result<Auth, Self::Error> {
        let actor = self.actor_for(user);
        let checking = self.login.check_password(self.source, user, password.as_bytes());
        let proof = checking.instrument(self.span.clone()).await;
        Ok(self.verdict(actor.filter(|_| proof.is_ok())))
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
        let actor = self.actor_for(user);
        Ok(self.verdict(actor.filter(|_| self.login.is_authorized(user, key.public_key))))
    }

    async fn channel_open_session(
        &mut self,
        channel: Channel<Msg>,
        reply: ChannelOpenHandle,
        _: &mut Session,
    ) -> Result<(), Self::Error> {
        let actor = self.actor.borrow().clone();
        let Some((place, actor)) = actor.and_then(|actor| Some((self.place_for(&actor)?, actor)))
        else {
            let reason = format!(
                "there may be {MAX_SESSIONS} NETCONF sessions, and half as many of one user"
            );
            // 4 is SSH_OPEN_RESOURCE_SHORTAGE.
            reply.reject(ChannelOpenFailure::Other { code: 4, reason }).await;
            return Ok(());
        };
        let (start, started) = oneshot::channel();
        self.channels.retain(|_, start| !start.is_closed());
        self.channels.insert(channel.id(), start);
        let serving = serve_channel(self.server.clone(), actor, channel, started, place);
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
    actor: Actor,
    channel: Channel<Msg>,
    started: oneshot::Receiver<()>,
    _place: Ticket,
) {
    let (incoming, outgoing) = channel.split();
    let (backlog, input) = tokio::io::duplex(MAX_BACKLOG);
    let hung_up = tokio::spawn(receive(incoming, backlog)).map(drop).shared();
    let ending = tokio::select! {
        biased;
        started = tokio::time::timeout(SUBSYSTEM_TIMEOUT, started) => match started {
            Ok(Ok(())) => server.run(actor, input, outgoing.make_writer(), hung_up).await,
            _ => Ending::Other("the netconf subsystem was not asked for".into()),
        },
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
