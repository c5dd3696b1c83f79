//! One TCP connection, which can make the agent hold only so much in either direction.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use socket2::SockRef;
use tokio::net::TcpStream;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::task::AbortHandle;

const READ_BYTES: usize = 16 << 10;
/// Room for the labels of half a million prefixes.
const WRITE_BYTES: usize = 16 << 20;
/// What a write costs, whatever its length.
const OVERHEAD_BYTES: usize = 128;
/// How long the last words have to get out.
const LINGER: Duration = Duration::from_secs(2);

pub struct Connection {
    pub stream: Arc<TcpStream>,
    queue: mpsc::UnboundedSender<Leased<Bytes>>,
    room: Arc<Semaphore>,
    task: AbortHandle,
}

/// Bytes that count against a limit until they are dropped.
struct Leased<T> {
    bytes: T,
    _lease: OwnedSemaphorePermit,
}

impl AsRef<[u8]> for Leased<Vec<u8>> {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Connection {
    /// `tell` gets what is read, and in the end why there is no more.
    pub fn start(
        stream: TcpStream,
        tell: impl Fn(Result<Bytes, String>) + Send + Sync + 'static,
    ) -> Self {
        let (stream, (queue, queued)) = (Arc::new(stream), mpsc::unbounded_channel());
        let shared = stream.clone();
        let task = tokio::spawn(async move {
            let report = |outcome: io::Result<()>| {
                if let Err(error) = outcome {
                    tell(Err(error.to_string()));
                }
            };
            // A peer that has closed its side may still be waiting for our answer.
            tokio::join!(read(&shared, &tell).map(report), write(&shared, queued).map(report));
        });
        let room = Arc::new(Semaphore::new(WRITE_BYTES));
        Self { stream, queue, room, task: task.abort_handle() }
    }

    /// Says whether there was room. If not, nothing more is sent.
    pub fn write(&self, bytes: Bytes) -> bool {
        let cost = (bytes.len() + OVERHEAD_BYTES).try_into().unwrap_or(u32::MAX);
        let lease =
            self.room.clone().try_acquire_many_owned(cost).inspect_err(|_| self.room.close());
        lease.map(|_lease| self.queue.send(Leased { bytes, _lease }).ok()).is_ok()
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        let task = self.task.clone();
        tokio::spawn(async move {
            tokio::time::sleep(LINGER).await;
            task.abort();
        });
    }
}

async fn read(stream: &TcpStream, tell: &impl Fn(Result<Bytes, String>)) -> io::Result<()> {
    let turn = Arc::new(Semaphore::new(1));
    while let Ok(_lease) = turn.clone().acquire_owned().await {
        stream.readable().await?;
        let mut bytes = Vec::with_capacity(READ_BYTES);
        match stream.try_read_buf(&mut bytes) {
            Ok(0) => break,
            Ok(_) => {
                let bytes = Bytes::from_owner(Leased { bytes, _lease });
                tell(Ok(bytes));
            }
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
            Err(error) => return Err(error),
        }
    }
    Err(io::Error::other("the peer closed the connection"))
}

async fn write(
    stream: &TcpStream,
    mut queued: mpsc::UnboundedReceiver<Leased<Bytes>>,
) -> io::Result<()> {
    while let Some(mut next) = queued.recv().await {
        while !next.bytes.is_empty() {
            stream.writable().await?;
            match stream.try_write(&next.bytes) {
                Ok(written) => drop(next.bytes.split_to(written)),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                Err(error) => return Err(error),
            }
        }
    }
    SockRef::from(stream).shutdown(std::net::Shutdown::Write)
}
