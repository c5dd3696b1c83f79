//! Limits on connections. Those that have not logged in cannot crowd out those that would.

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, Shutdown};
use std::os::fd::AsFd;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::net::TcpStream;
use tokio::sync::watch;

const LOGIN_TIMEOUT: Duration = Duration::from_secs(60);
/// The share of all connections that one address may have before they log in.
const STRANGERS_SHARE: usize = 4;

pub struct Connections {
    limit: usize,
    counts: Arc<Mutex<Counts>>,
}

#[derive(Default)]
struct Counts {
    all: usize,
    /// Those that have not logged in.
    strangers: HashMap<IpAddr, usize>,
    has_complained: bool,
}

/// One connection's place. Dropping it gives that up.
pub struct Ticket {
    counts: Arc<Mutex<Counts>>,
    source: IpAddr,
    has_logged_in: watch::Sender<bool>,
}

fn lock(counts: &Mutex<Counts>) -> MutexGuard<'_, Counts> {
    counts.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Connections {
    pub fn new(limit: usize) -> Self {
        Self { limit, counts: Arc::default() }
    }

    pub fn admit(&self, protocol: &str, source: IpAddr) -> Option<Ticket> {
        let mut counts = lock(&self.counts);
        let strangers = counts.strangers.get(&source).copied().unwrap_or(0);
        if counts.all >= self.limit || strangers >= self.limit / STRANGERS_SHARE {
            if !std::mem::replace(&mut counts.has_complained, true) {
                tracing::warn!(
                    "{protocol} refuses {source}: it has {} connections, and {strangers} from there have not logged in",
                    counts.all
                );
            }
            return None;
        }
        counts.has_complained &= strangers > 0;
        counts.all += 1;
        counts.strangers.insert(source, strangers + 1);
        Some(Ticket {
            counts: self.counts.clone(),
            source,
            has_logged_in: watch::Sender::new(false),
        })
    }
}

impl Ticket {
    /// Shuts `stream` down if its client has not logged in in time.
    pub fn limit_time(&self, stream: &TcpStream) -> io::Result<()> {
        let socket = std::net::TcpStream::from(stream.as_fd().try_clone_to_owned()?);
        let mut login = self.has_logged_in.subscribe();
        tokio::spawn(async move {
            if tokio::time::timeout(LOGIN_TIMEOUT, login.changed()).await.is_err() {
                socket.shutdown(Shutdown::Both).ok();
            }
        });
        Ok(())
    }

    pub fn note_login(&self) {
        if !self.has_logged_in.send_replace(true) {
            let mut counts = lock(&self.counts);
            match counts.strangers.get_mut(&self.source) {
                Some(count) if *count > 1 => *count -= 1,
                _ => drop(counts.strangers.remove(&self.source)),
            }
        }
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        self.note_login();
        lock(&self.counts).all -= 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_address_cannot_take_every_place_without_logging_in() {
        let connections = Connections::new(8);
        let from = |host| connections.admit("test", IpAddr::from([192, 0, 2, host]));
        let mut held: Vec<_> = std::iter::from_fn(|| from(1)).collect();
        assert_eq!(held.len(), 2);
        assert!(from(2).is_some());
        held.iter().for_each(Ticket::note_login);
        held.extend(std::iter::from_fn(|| from(1).inspect(Ticket::note_login)));
        assert_eq!(held.len(), 8);
        held.clear();
        assert!(from(1).is_some() && lock(&connections.counts).strangers.is_empty());
    }
}
