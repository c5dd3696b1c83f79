//! SSH connections, logins and the `netconf` subsystem (RFC 6242 §3).

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use russh::server::{Auth, ChannelOpenHandle, Config, Handler, Msg, Session};
use russh::{Channel, ChannelId, ChannelMsg, ChannelReadHalf, ChannelWriteHalf, MethodKind, Pty};
use tokio::io::{AsyncWriteExt, DuplexStream};
use tokio::net::TcpStream;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};

use super::framing::MAX_MESSAGE_BYTES;
use super::session::Server;
use crate::datastore::Datastore;
use crate::northbound::{Credentials, Listener};

/// This limits connections and, separately, channels.
const MAX_SESSIONS: usize = 256;
const LOGIN_TIMEOUT: Duration = Duration::from_secs(60);
/// What a client may send ahead of the replies that it has read.
const MAX_BACKLOG: usize = 2 * MAX_MESSAGE_BYTES;
/// A client that stays that far ahead for this long is cut off.
const BACKLOG_TIMEOUT: Duration = Duration::from_secs(30);

pub async fn serve(mut listener: Listener, datastore: Datastore, credentials: Arc<Credentials>) {
    let config = Arc::new(Config {
        keys: credentials.host_keys.clone(),
        methods: [MethodKind::Password].as_slice().into(),
        auth_rejection_time: Duration::from_secs(1),
        auth_rejection_time_initial: Some(Duration::ZERO),
        // A session may idle for ever. One whose client has died must go, for its locks.
        inactivity_timeout: None,
        keepalive_interval: Some(Duration::from_secs(30)),
        keepalive_max: 3,
        ..Config::default()
    });
    let server = Arc::new(Server::new(datastore));
    let [connections, channels] = [MAX_SESSIONS; 2].map(|limit| Arc::new(Semaphore::new(limit)));
    loop {
        let stream = listener.accept().await;
        let Ok(place) = connections.clone().try_acquire_owned() else { continue };
        let (logged_in, login) = oneshot::channel();
        let connection = Connection {
            server: server.clone(),
            credentials: credentials.clone(),
            logged_in: Some(logged_in),
            places: channels.clone(),
            channels: HashMap::new(),
            _place: place,
        };
        tokio::spawn(connection.run(config.clone(), stream, login));
    }
}

struct Connection {
    server: Arc<Server>,
    credentials: Arc<Credentials>,
    logged_in: Option<oneshot::Sender<()>>,
    places: Arc<Semaphore>,
    /// Open, and yet to ask for the subsystem. Sending starts the session.
    channels: HashMap<ChannelId, oneshot::Sender<()>>,
    _place: OwnedSemaphorePermit,
}

impl Connection {
    async fn run(self, config: Arc<Config>, stream: TcpStream, login: oneshot::Receiver<()>) {
        let served = async { russh::server::start_stream(config, stream, self).await?.1.await };
        tokio::select! {
            outcome = served => outcome.unwrap_or_else(|error| tracing::debug!("an SSH connection ended: {error}")),
            Err(_) = tokio::time::timeout(LOGIN_TIMEOUT, login) => tracing::debug!("an SSH client did not log in"),
        }
    }
}

impl Handler for Connection {
    type Error = russh::Error;

    async fn auth_password(&mut self, user: &str, password: &str) -> Result<Auth, Self::Error> {
        if self.credentials.admits(user.as_bytes(), password.as_bytes()) {
            self.logged_in.take().map(|logged_in| logged_in.send(()));
            return Ok(Auth::Accept);
        }
        tracing::warn!("a NETCONF login failed");
        Ok(Auth::Reject {
            proceed_with_methods: Some([MethodKind::Password].as_slice().into()),
            partial_success: false,
        })
    }

    async fn channel_open_session(
        &mut self,
        channel: Channel<Msg>,
        reply: ChannelOpenHandle,
        _: &mut Session,
    ) -> Result<(), Self::Error> {
        // Dropping `reply` refuses the channel.
        if let Ok(place) = self.places.clone().try_acquire_owned() {
            let (start, started) = oneshot::channel();
            self.channels.retain(|_, start| !start.is_closed());
            self.channels.insert(channel.id(), start);
            tokio::spawn(serve_channel(self.server.clone(), channel, started, place));
            reply.accept().await;
        }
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
    server: Arc<Server>,
    channel: Channel<Msg>,
    started: oneshot::Receiver<()>,
    _place: OwnedSemaphorePermit,
) {
    let (incoming, outgoing) = channel.split();
    let (backlog, input) = tokio::io::duplex(MAX_BACKLOG);
    let session = async {
        if started.await.is_ok() {
            server.run(input, outgoing.make_writer()).await;
        }
    };
    tokio::select! {
        () = session => {}
        () = receive(incoming, backlog) => {}
    }
    close(&outgoing).await.ok();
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

async fn close(outgoing: &ChannelWriteHalf<Msg>) -> Result<(), russh::Error> {
    outgoing.exit_status(0).await?;
    outgoing.eof().await?;
    outgoing.close().await
}
