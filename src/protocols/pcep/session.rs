//! The session with one PCE (RFC 5440 appendix A), and the requests that it has yet to answer.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use serde::Serialize;

use super::message::{self, Fault, Malformed, Message, Timers};
use crate::dataplane::calls::{CallId, Report};
use crate::protocols::call::{Call, News, Server};
use crate::time::Time;
use crate::topology::pce::{PathAnswer, Ticket};

/// OpenWait and KeepWait, and the time in which faults are counted.
const MINUTE: Duration = Duration::from_secs(60);
/// MAX-UNKNOWN-MESSAGES and MAX-UNKNOWN-REQUESTS (§6.9, §7.4.2).
const MAX_FAULTS: usize = 5;
/// How many cancelled requests are remembered, so that a late answer is no fault.
const MAX_CANCELLED: usize = 4096;

/// §7.17.
#[derive(Clone, Copy)]
pub enum Reason {
    Unexplained = 1,
    DeadTimer,
    Malformed,
    UnknownReplies,
    UnknownMessages,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum State {
    TcpPending,
    OpenWait,
    KeepWait,
    Up,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct Statistics {
    requests: u64,
    paths: u64,
    no_paths: u64,
    unanswered: u64,
}

pub struct Session {
    pub call: Call,
    pub state: State,
    pub configured: Timers,
    /// As configured, unless the PCE has asked for others.
    own: Timers,
    theirs: Option<Timers>,
    session_id: u8,
    /// OpenWait, KeepWait or the DeadTimer, by the state.
    expiry: Option<Time>,
    keepalive_due: Option<Time>,
    overloaded_until: Option<Time>,
    faults: VecDeque<Time>,
    /// Each with the time at which it is given up. Later tickets have later times.
    pending: BTreeMap<Ticket, Time>,
    cancelled: VecDeque<Ticket>,
    pub answers: Vec<(Ticket, PathAnswer)>,
    pub statistics: Statistics,
}

fn seconds(count: u8) -> Option<Duration> {
    (count > 0).then(|| Duration::from_secs(count.into()))
}

impl Session {
    pub fn new(now: Time, server: Server, timers: Timers) -> Self {
        Self {
            call: Call::new(now, "PCEP", server),
            state: State::TcpPending,
            configured: timers,
            own: timers,
            theirs: None,
            session_id: 0,
            expiry: None,
            keepalive_due: None,
            overloaded_until: None,
            faults: VecDeque::new(),
            pending: BTreeMap::new(),
            cancelled: VecDeque::new(),
            answers: Vec::new(),
            statistics: Statistics::default(),
        }
    }

    pub fn may_be_asked(&self, now: Time) -> bool {
        self.state == State::Up && self.overloaded_until.is_none_or(|until| until <= now)
    }

    pub fn ask(&mut self, ticket: Ticket, request: Vec<u8>, give_up_at: Time) {
        self.call.write(request);
        self.pending.insert(ticket, give_up_at);
        self.statistics.requests += 1;
    }

    pub fn handle(&mut self, now: Time, id: CallId, report: &Report) {
        match self.call.handle(now, id, report) {
            Some(News::Connected) => {
                (self.session_id, self.own) = (self.session_id.wrapping_add(1), self.configured);
                self.call.write(message::open(self.own, self.session_id));
                (self.state, self.expiry) = (State::OpenWait, Some(now + MINUTE));
            }
            Some(News::Input) => {
                while let Some(taken) = message::take(&mut self.call.input).transpose() {
                    match (taken, self.state) {
                        (Ok(message), State::Up) => self.receive(now, message),
                        (Ok(message), _) => self.negotiate(now, message),
                        (Err(Malformed), State::Up) => self.close(now, Reason::Malformed),
                        (Err(Malformed), _) => self.refuse(now, Fault::NO_VALID_OPEN),
                    }
                }
            }
            Some(News::Lost) => self.reset(),
            Some(News::Written) | None => {}
        }
    }

    /// §6.2. Any timers of its own are acceptable to us.
    fn negotiate(&mut self, now: Time, message: Message) {
        match (message, self.state) {
            (Message::Open(timers), State::OpenWait) => {
                self.call.write(message::keepalive());
                (self.theirs, self.state, self.expiry) =
                    (Some(timers), State::KeepWait, Some(now + MINUTE));
            }
            (Message::Keepalive, State::KeepWait) => {
                (self.state, self.keepalive_due) =
                    (State::Up, seconds(self.own.keepalive).map(|it| now + it));
                self.call.note_success(now);
                self.note_life(now);
            }
            (Message::Error { fault: Fault::NEGOTIABLE, proposal, .. }, _) => {
                let Some(proposal) =
                    proposal.filter(|&it| self.own == self.configured && it != self.own)
                else {
                    return self.refuse(now, Fault::UNACCEPTABLE_PROPOSAL);
                };
                self.own = proposal;
                self.call.write(message::open(proposal, self.session_id));
            }
            (Message::Error { fault, .. }, _) => self.end(now, format!("it says that {fault}")),
            _ => self.refuse(now, Fault::NO_VALID_OPEN),
        }
    }

    fn note_life(&mut self, now: Time) {
        let dead = self.theirs.filter(|it| it.keepalive > 0).and_then(|it| seconds(it.dead));
        self.expiry = dead.map(|dead| now + dead);
    }

    fn receive(&mut self, now: Time, message: Message) {
        self.note_life(now);
        match message {
            Message::Keepalive => {}
            Message::Reply(answers) => {
                for (ticket, answer) in answers {
                    if !self.settle(ticket, answer)
                        && self.state == State::Up
                        && !self.cancelled.contains(&ticket)
                    {
                        self.complain(
                            now,
                            Fault::UNKNOWN_REQUEST,
                            Some(ticket),
                            Reason::UnknownReplies,
                        );
                    }
                }
            }
            Message::Error { fault, requests, .. } => {
                self.call.last_error = Some(format!("it says that {fault}"));
                self.give_up(requests);
            }
            Message::Notification { cancelled, overload } => {
                let until = overload.map(|it| now + Duration::from_secs(it.into()));
                self.overloaded_until = until.or(self.overloaded_until);
                self.give_up(cancelled);
            }
            Message::Close(reason) => {
                self.end(now, format!("it has closed the session, for reason {reason}"))
            }
            Message::Open(_) => {
                self.complain(now, Fault::NO_VALID_OPEN, None, Reason::UnknownMessages)
            }
            Message::Unacceptable(fault) => {
                self.complain(now, fault, None, Reason::UnknownMessages)
            }
        }
    }

    /// Says whether it was pending.
    fn settle(&mut self, ticket: Ticket, answer: PathAnswer) -> bool {
        let was_pending = self.pending.remove(&ticket).is_some();
        if was_pending {
            *match answer {
                PathAnswer::Path(_) => &mut self.statistics.paths,
                PathAnswer::NoPath => &mut self.statistics.no_paths,
                PathAnswer::None => &mut self.statistics.unanswered,
            } += 1;
            self.answers.push((ticket, answer));
        }
        was_pending
    }

    fn give_up(&mut self, tickets: Vec<Ticket>) {
        for ticket in tickets {
            self.settle(ticket, PathAnswer::None);
        }
    }

    fn complain(&mut self, now: Time, fault: Fault, request: Option<Ticket>, reason: Reason) {
        self.call.write(message::error(fault, request));
        self.faults.retain(|&time| now - time < MINUTE);
        self.faults.push_back(now);
        if self.faults.len() >= MAX_FAULTS {
            self.close(now, reason);
        }
    }

    fn refuse(&mut self, now: Time, fault: Fault) {
        self.call.write(message::error(fault, None));
        self.end(now, format!("we told it that {fault}"));
    }

    pub fn close(&mut self, now: Time, reason: Reason) {
        if self.state == State::Up {
            self.call.write(message::close(reason as u8));
        }
        let cause = match reason {
            Reason::Unexplained => "its configuration has changed",
            Reason::DeadTimer => "it has been silent for its dead time",
            Reason::Malformed => "it sent a malformed message",
            Reason::UnknownReplies => "it sent too many replies to no request",
            Reason::UnknownMessages => "it sent too many messages that we cannot use",
        };
        self.end(now, cause.into());
    }

    fn end(&mut self, now: Time, cause: String) {
        self.call.hang_up(now, cause);
        self.reset();
    }

    fn reset(&mut self) {
        self.give_up(self.pending.keys().copied().collect());
        (self.theirs, self.expiry, self.keepalive_due, self.faults, self.cancelled) =
            Default::default();
        (self.state, self.overloaded_until) = (State::TcpPending, None);
    }

    pub fn advance(&mut self, now: Time) {
        self.call.dial_if_due(now);
        match self.state {
            _ if self.expiry.is_none_or(|expiry| expiry > now) => {}
            State::Up => self.close(now, Reason::DeadTimer),
            State::KeepWait => self.refuse(now, Fault::KEEP_WAIT_EXPIRED),
            State::TcpPending | State::OpenWait => self.refuse(now, Fault::OPEN_WAIT_EXPIRED),
        }
        if self.keepalive_due.is_some_and(|due| due <= now) {
            self.call.write(message::keepalive());
            self.keepalive_due = seconds(self.own.keepalive).map(|interval| now + interval);
        }
        while let Some((&ticket, _)) =
            self.pending.first_key_value().filter(|(_, due)| **due <= now)
        {
            self.settle(ticket, PathAnswer::None);
            self.call.write(message::cancellation(ticket));
            self.cancelled.truncate(MAX_CANCELLED);
            self.cancelled.push_front(ticket);
        }
    }

    pub fn deadline(&self) -> Option<Time> {
        let request = self.pending.values().next().copied();
        [self.call.deadline(), self.expiry, self.keepalive_due, request].into_iter().flatten().min()
    }
}
