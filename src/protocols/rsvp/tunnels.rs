//! All of a head end's tunnels, and which of them need attention. A router may have thousands, so
//! nothing that happens to one looks at the others.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use super::codec::{ErrorSpec, LspId};
use super::config::{self, TunnelName};
use super::tunnel::{Need, Tunnel};
use crate::time::Time;

/// After a change in the TE database, a tunnel that is down tries again within this.
const RECHECK: Duration = Duration::from_millis(500);
/// Paths that are computed in one advance. The rest wait, so that no Hello does.
const PATHS_AT_ONCE: usize = 32;
const PAUSE: Duration = Duration::from_millis(1);

#[derive(Default)]
pub struct Tunnels {
    pub all: BTreeMap<TunnelName, Tunnel>,
    pub awake: BTreeSet<TunnelName>,
    timers: BTreeSet<(Time, TunnelName)>,
    /// Those that wait their turn to compute a path, and when the next few have it.
    queue: VecDeque<TunnelName>,
    next_turn: Time,
    busy: BTreeSet<TunnelName>,
    recheck_at: Option<Time>,
    reoptimize_at: Option<Time>,
}

impl Tunnels {
    pub fn configure(&mut self, configs: &[config::Tunnel], first_lsp_id: u16) {
        let taken: BTreeSet<_> = self.all.values().map(|tunnel| tunnel.id).collect();
        let mut free = (1..=u16::MAX).filter(|id| !taken.contains(id));
        let names: BTreeSet<_> = configs.iter().map(|config| &config.name).collect();
        self.all.iter_mut().for_each(|(name, it)| it.is_configured = names.contains(name));
        for config in configs.iter().cloned().map(Arc::new) {
            let new = || Tunnel::new(config.clone(), free.next().unwrap_or(0), first_lsp_id);
            let tunnel = self.all.entry(config.name.clone()).or_insert_with(new);
            // Packets for the new destination must not go to the old one.
            let astray = tunnel.current.take_if(|it| it.config.destination != config.destination);
            tunnel.retiring.extend(astray.map(|astray| astray.lsp));
            if !std::mem::replace(&mut tunnel.config, config.clone()).signals_like(&config) {
                tunnel.retiring.extend(tunnel.next.take().map(|next| next.lsp));
                tunnel.start_afresh(Need::Setup);
            }
        }
        self.wake_all();
    }

    pub fn wake(&mut self, name: &TunnelName) {
        self.awake.insert(name.clone());
    }

    pub fn wake_all(&mut self) {
        self.awake.extend(self.all.keys().cloned());
    }

    pub fn note_error(&mut self, name: &TunnelName, lsp: LspId, error: ErrorSpec) {
        if let Some(tunnel) = self.all.get_mut(name).filter(|_| !error.code.is_only_news()) {
            tunnel.errors.push((lsp, error));
        }
    }

    /// There may be paths that there were not before.
    pub fn note_new_paths(&mut self, now: Time, policy: config::Reroute) {
        if !self.all.is_empty() {
            self.recheck_at.get_or_insert(now + RECHECK);
            let reoptimize_at = policy.reoptimizes_after().map(|delay| now + delay);
            self.reoptimize_at = self.reoptimize_at.or(reoptimize_at);
        }
    }

    /// Drops the improvements that the last policy had planned. One that is being signalled goes on.
    pub fn note_new_policy(&mut self, now: Time, policy: config::Reroute) {
        let is_planned = |it: &&mut Tunnel| it.need == Some(Need::Improvement) && it.next.is_none();
        self.all.values_mut().filter(is_planned).for_each(Tunnel::give_up);
        self.reoptimize_at = None;
        self.note_new_paths(now, policy);
    }

    /// Those that are down need not wait for the TE database, if a PCE may know more.
    pub fn note_new_adviser(&mut self) {
        self.recheck_at = Some(Time::START);
    }

    pub fn expire(&mut self, now: Time, policy: config::Reroute) {
        while self.timers.first().is_some_and(|(due, _)| *due <= now) {
            self.awake.extend(self.timers.pop_first().map(|(_, name)| name));
        }
        if self.next_turn <= now && !self.queue.is_empty() {
            for name in self.queue.drain(..self.queue.len().min(PATHS_AT_ONCE)) {
                self.all.get_mut(&name).into_iter().for_each(|tunnel| tunnel.is_queued = false);
                self.awake.insert(name);
            }
            self.next_turn = now + PAUSE;
        }
        let [rechecks, reoptimizes] = [&mut self.recheck_at, &mut self.reoptimize_at]
            .map(|timer| timer.take_if(|due| *due <= now).is_some());
        for (name, tunnel) in self.all.iter_mut().take_while(|_| rechecks || reoptimizes) {
            match tunnel.need {
                Some(Need::Setup) if rechecks => tunnel.due = Some(now),
                None if reoptimizes => {
                    let pauses = (1 << tunnel.vain_improvements.min(4)) - 1;
                    tunnel.start_afresh(Need::Improvement);
                    tunnel.due = Some(now + policy.reoptimize_delay * pauses);
                }
                _ => continue,
            }
            self.awake.insert(name.clone());
        }
    }

    pub fn deadline(&self) -> Option<Time> {
        let first = self.timers.first().map(|&(due, _)| due);
        let turn = (!self.queue.is_empty()).then_some(self.next_turn);
        [first, turn, self.recheck_at, self.reoptimize_at].into_iter().flatten().min()
    }

    /// Whether each is on the best path that it knows of, or has found that there is none.
    pub fn are_at_rest(&self) -> bool {
        self.recheck_at.or(self.reoptimize_at).is_none() && self.busy.is_empty()
    }

    /// Whether `tunnel` may compute a path now. `paths` counts those of this advance.
    pub fn take_turn(&mut self, now: Time, tunnel: &mut Tunnel, paths: &mut usize) -> bool {
        if !tunnel.is_queued && *paths == PATHS_AT_ONCE {
            self.queue.push_back(tunnel.config.name.clone());
            (tunnel.is_queued, self.next_turn) = (true, now + PAUSE);
        }
        *paths += usize::from(!tunnel.is_queued);
        !tunnel.is_queued
    }

    /// Takes back a tunnel that has been attended to.
    pub fn put_back(&mut self, name: TunnelName, mut tunnel: Tunnel, wake_at: Option<Time>) {
        if let Some(earlier) = std::mem::replace(&mut tunnel.wake_at, wake_at) {
            self.timers.remove(&(earlier, name.clone()));
        }
        self.timers.extend(wake_at.map(|due| (due, name.clone())));
        match tunnel.is_busy() {
            true => self.busy.insert(name.clone()),
            false => self.busy.remove(&name),
        };
        if tunnel.is_configured || !tunnel.retiring.is_empty() {
            self.all.insert(name, tunnel);
        }
    }
}
