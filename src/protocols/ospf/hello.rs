//! The Hello protocol (RFC 2328 §9.5, §10.5).

use std::net::Ipv4Addr;

use super::codec::{Hello, Message, Options};
use super::interface::Interface;
use super::neighbor::{Event, Neighbor, Peer, State};
use super::receive::Discard;
use crate::time::Time;
use crate::topology::RouterId;

impl Interface {
    /// The network mask is not compared on a point-to-point link.
    pub fn receive_hello(
        &mut self,
        now: Time,
        own_id: RouterId,
        peer: Peer,
        hello: &Hello,
    ) -> Result<(), Discard> {
        let (theirs, ours) = (hello.hello_interval, self.config.hello_interval);
        if theirs != ours {
            return Err(Discard::HelloInterval { theirs, ours });
        }
        let (theirs, ours) = (hello.dead_interval, self.config.dead_interval());
        if theirs != ours {
            return Err(Discard::DeadInterval { theirs, ours });
        }
        if !hello.options.has(Options::EXTERNAL) {
            return Err(Discard::StubArea);
        }

        let two_way = hello.neighbors.contains(&own_id) && !self.is_released();
        let earlier = self.neighbor.as_ref().map(|neighbor| neighbor.state);
        if earlier.is_none_or(|state| state > State::Init && !two_way) {
            // The neighbor is new or has restarted. It need not wait to hear that we see it.
            self.hello_due = Some(now);
            self.expect_adjacency(now);
        }
        self.last_peer = Some(peer);
        let neighbor = self.neighbor.get_or_insert_with(|| Neighbor::new(now, peer));
        neighbor.peer = peer;
        neighbor.dead_at = now + self.config.dead_time();
        neighbor.handle(now, if two_way { Event::TwoWayReceived } else { Event::OneWayReceived });
        Ok(())
    }

    /// The InactivityTimer event.
    pub fn expire_neighbor(&mut self, now: Time) {
        self.neighbor.take_if(|neighbor| neighbor.dead_at <= now);
    }

    pub fn send_hello_if_due(&mut self, now: Time) {
        if self.hello_due.is_some_and(|due| due <= now) {
            self.hello_due = Some(now + self.config.hello_time());
            self.send_hello();
        }
    }

    /// Ends the adjacency at both ends, without waiting for the neighbor's dead interval.
    pub fn say_goodbye(&mut self) {
        if self.neighbor.take().is_some() {
            self.send_hello();
        }
    }

    fn send_hello(&mut self) {
        let Some(link) = self.link() else { return };
        // A released neighbor is heard but not listed. That keeps it in Init, and off the link.
        let listed = self.neighbor.iter().filter(|_| !self.is_released());
        self.send(Message::Hello(Hello {
            mask: link.address.netmask(),
            hello_interval: self.config.hello_interval,
            options: Options::EXTERNAL,
            priority: 1,
            dead_interval: self.config.dead_interval(),
            designated_router: Ipv4Addr::UNSPECIFIED,
            backup_designated_router: Ipv4Addr::UNSPECIFIED,
            neighbors: listed.map(|neighbor| neighbor.peer.router_id).collect(),
        }));
    }
}
