//! Graceful adjacency shutdown, as the end that asks and as the end that is asked (the draft, §6).

use std::time::Duration;

use serde::Serialize;

use super::Instance;
use super::codec::GracefulShutdown::{self, Acknowledgement, Request};
use super::config;
use super::peer::Peer;
use super::source::{Adjacency, Place, Source};
use crate::drain::{Departure, EndedBy};
use crate::time::Time;

/// How far our own shutdown of a link or a target has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Stage {
    #[serde(rename = "up")]
    Open,
    /// Step 1: the platform has yet to confirm that it sends no labelled packet there.
    Diverting,
    /// Steps 2 to 6, for each neighbor.
    Signalling,
    /// Step 7 follows, when the drain engine has seen the last labelled packet come.
    Shut,
}

impl Stage {
    pub fn says_hello(self) -> bool {
        matches!(self, Self::Open | Self::Diverting)
    }
}

/// Our shutdown of one adjacency.
#[derive(Clone, Copy, Debug, Default)]
pub struct Exit {
    pub requests: u8,
    /// The GS timer.
    pub timer: Option<Time>,
    /// As it was when our Hellos stopped. The neighbor hears of no later one.
    hold_time: Option<Duration>,
    pub ended_by: Option<EndedBy>,
}

/// A neighbor's shutdown of its adjacency with us.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Asked {
    Unanswered,
    Answered,
}

impl Adjacency {
    pub fn is_leaving(&self) -> bool {
        self.exit.is_some_and(|exit| exit.ended_by.is_none())
    }

    /// Takes in the TLV of a Hello, or its absence.
    pub fn note_shutdown(&mut self, tlv: Option<GracefulShutdown>) {
        match (tlv, &mut self.exit) {
            (None, _) => self.asked = None,
            (Some(Request), _) => self.asked = Some(Asked::Unanswered),
            // Steps 3 and 5.
            (Some(Acknowledgement), Some(exit @ Exit { requests: 1.., ended_by: None, .. })) => {
                (exit.timer, exit.ended_by) = (None, Some(EndedBy::Acknowledgement));
            }
            // §3: one that we have not asked for is ignored.
            (Some(Acknowledgement), _) => {}
        }
    }
}

impl Source {
    pub fn set_departure(&mut self, now: Time, departure: Option<Departure>) {
        self.departure = departure;
        match (self.stage, departure) {
            (Stage::Open, Some(_)) => self.stage = Stage::Diverting,
            (Stage::Open, None) | (_, Some(_)) => {}
            (_, None) => {
                self.stage = Stage::Open;
                self.adjacencies.values_mut().for_each(|adjacency| adjacency.exit = None);
                self.begin(now);
            }
        }
    }

    pub fn accepts_labels(&self) -> bool {
        (self.stage, self.departure) != (Stage::Shut, Some(Departure::Close))
    }

    /// Steps 2, 4 and 6. Says whether a request is to be sent.
    fn signal(&mut self, now: Time, policy: config::GracefulShutdown, may_send: bool) -> bool {
        let is_turn = self.take_hello_turn(now);
        let (mut is_sent, mut has_more) = (false, false);
        for adjacency in self.adjacencies.values_mut() {
            let Some(exit) = adjacency.exit.as_mut().filter(|it| it.ended_by.is_none()) else {
                continue;
            };
            if exit.timer.is_none() && may_send && is_turn {
                (exit.requests, is_sent) = (exit.requests.saturating_add(1), true);
            }
            if exit.timer.is_some() || exit.requests >= policy.requests || !may_send {
                // The policy may have changed since the timer began.
                let latest = now + policy.timer(*exit.hold_time.get_or_insert(adjacency.hold_time));
                exit.timer = Some(exit.timer.map_or(latest, |timer| timer.min(latest)));
            }
            has_more |= exit.timer.is_none();
            if exit.timer.take_if(|timer| *timer <= now).is_some() {
                exit.ended_by = Some(EndedBy::Timer);
            }
        }
        self.hello_due.take_if(|_| !has_more);
        is_sent
    }
}

impl Instance {
    pub(super) fn pursue_shutdowns(&mut self, now: Time) {
        let is_asked = |it: &Adjacency| it.asked == Some(Asked::Unanswered);
        let busy = self.sources.iter().filter(|(_, source)| {
            source.stage != Stage::Open || source.adjacencies.values().any(is_asked)
        });
        for place in Vec::from_iter(busy.map(|(place, _)| place.clone())) {
            self.acknowledge(&place);
            self.ask(now, &place);
        }
    }

    /// §5. A Hello is for the whole link, so one neighbor's refusal speaks for all.
    fn may_send_tlv(&self, source: &Source) -> bool {
        let mut peers = source.adjacencies.keys().filter_map(|id| self.peers.get(id));
        self.config.global.graceful_shutdown.enabled && !peers.any(|peer| peer.refusal.is_some())
    }

    /// The receiver's steps. One acknowledgement reaches all on a link, so it waits for all of them.
    fn acknowledge(&mut self, place: &Place) {
        let Some(source) = self.sources.get(place) else { return };
        let asking =
            source.adjacencies.iter().filter(|(_, it)| it.asked == Some(Asked::Unanswered));
        let asking = Vec::from_iter(asking.map(|(&id, _)| id));
        if asking.is_empty() || self.may_label_toward(place) {
            return;
        }
        if self.may_send_tlv(source) {
            self.send_hello(place, Some(Acknowledgement));
        }
        let Some(source) = self.sources.get_mut(place) else { return };
        for id in asking {
            source.adjacencies.entry(id).and_modify(|it| it.asked = Some(Asked::Answered));
        }
    }

    /// The initiator's steps.
    fn ask(&mut self, now: Time, place: &Place) {
        let Some(source) = self.sources.get(place) else { return };
        let may_send = self.may_send_tlv(source) && source.address.is_some();
        let stage = source.stage;
        if stage == Stage::Open || stage == Stage::Diverting && self.may_label_toward(place) {
            return;
        }
        let Some(source) = self.sources.get_mut(place) else { return };
        for (id, adjacency) in source.adjacencies.iter_mut().filter(|(_, it)| it.exit.is_none()) {
            // One that turns up later, as after a restart, must not take the silence for a fault.
            let session = self.peers.get(id).and_then(Peer::session);
            if stage == Stage::Diverting || may_send && session.is_some_and(|it| it.has_shutdown) {
                adjacency.exit = Some(Exit::default());
                source.hello_due =
                    source.hello_due.filter(|_| stage != Stage::Diverting).or(Some(now));
            }
        }
        let is_sent = source.signal(now, self.config.global.graceful_shutdown, may_send);
        let is_over =
            stage == Stage::Shut || !source.adjacencies.values().any(Adjacency::is_leaving);
        source.stage = if is_over { Stage::Shut } else { Stage::Signalling };
        if is_sent {
            self.send_hello(place, Some(Request));
        }
    }
}
