//! Limits on connections, so that neither strangers nor one user can crowd out the rest.

use std::collections::HashMap;
use std::hash::Hash;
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
const USERS_SHARE: usize = 2;

pub struct Connections {
    limit: usize,
    counts: Arc<Mutex<Counts>>,
}

#[derive(Default)]
struct Counts {
    all: usize,
    /// Those that have not logged in.
    strangers: HashMap<IpAddr, usize>,
    users: HashMap<String, usize>,
    has_complained: bool,
}

/// One connection's place. Dropping it gives that up.
pub struct Ticket {
    counts: Arc<Mutex<Counts>>,
    source: IpAddr,
    per_user: usize,
    /// Who logged in first.
    user: watch::Sender<Option<String>>,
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
            per_user: self.limit / USERS_SHARE,
            user: watch::Sender::new(None),
        })
    }
}

impl Ticket {
    /// Shuts `stream` down if its client has not logged in in time.
    pub fn limit_time(&self, stream: &TcpStream) -> io::Result<()> {
        let socket = std::net::TcpStream::from(stream.as_fd().try_clone_to_owned()?);
        let mut login = self.user.subscribe();
        tokio::spawn(async move {
            if tokio::time::timeout(LOGIN_TIMEOUT, login.changed()).await.is_err() {
                socket.shutdown(Shutdown::Both).ok();
            }
        });
        Ok(())
    }

    /// Says whether `user` may have this connection.
    pub fn note_login(&self, user: &str) -> bool {
        let mut counts = lock(&self.counts);
        if self.user.borrow().is_some() {
            return true;
        }
        let count = counts.users.entry(user.into()).or_default();
        if *count >= self.per_user {
            return false;
        }
        *count += 1;
        count_down(&mut counts.strangers, &self.source);
        self.user.send_replace(Some(user.into()));
        true
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        let mut counts = lock(&self.counts);
        counts.all -= 1;
        match &*self.user.borrow() {
            Some(user) => count_down(&mut counts.users, user),
            None => count_down(&mut counts.strangers, &self.source),
        }
    }
}

fn count_down<K: Eq + Hash>(counts: &mut HashMap<K, usize>, key: &K) {
    match counts.get_mut(key) {
        Some(count) if *count > 1 => *count -= 1,
        _ => drop(counts.remove(key)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn neither_one_address_nor_one_user_can_take_every_place() {
        let connections = Connections::new(8);
        let from = |host| connections.admit("test", IpAddr::from([192, 0, 2, host]));
        let mut held: Vec<_> = std::iter::from_fn(|| from(1)).collect();
        assert_eq!(held.len(), 2);
        assert!(from(2).is_some());
        held.clear();
        for (user, total) in [("a", 4), ("b", 8), ("c", 8)] {
            held.extend(std::iter::from_fn(|| from(1).filter(|ticket| ticket.note_login(user))));
            assert_eq!(held.len(), total);
        }
        held.clear();
        assert!(from(1).is_some() && lock(&connections.counts).strangers.is_empty());
        assert!(lock(&connections.counts).users.is_empty());
    }
}
