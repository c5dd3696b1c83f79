//! Ports, and keeping them as the configuration and the drains want them.

use std::collections::{BTreeMap, BTreeSet};

use super::InterfaceConfig;
use crate::dataplane::{Action, Counters, IfIndex, IfName, Port, Sample};
use crate::drain::state::PortStatus;
use crate::time::Time;

/// An interface went up or down: the cause of a linkUp or linkDown (RFC 2863 §3.1.15).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LinkChange {
    pub name: IfName,
    pub index: IfIndex,
    pub status: PortStatus,
    pub time: Time,
}

pub struct Interface {
    pub config: InterfaceConfig,
    /// When it was configured.
    pub since: Time,
    /// When it last went up or down, if we saw that.
    pub last_change: Option<Time>,
    /// What the port was last asked to be. `None` while there is no port.
    applied: Option<(InterfaceConfig, bool)>,
}

#[derive(Default)]
pub struct Interfaces {
    configured: BTreeMap<IfName, Interface>,
    /// All of the platform's ports. Those that are not configured are never touched.
    ports: BTreeMap<IfName, Port>,
    /// The ports of the bundles, which follow from their members'.
    bundles: BTreeMap<IfName, Port>,
    shut: BTreeSet<IfName>,
    /// What is to be undone on interfaces that are no longer configured.
    leftovers: Vec<Action>,
    unreconciled: BTreeSet<IfName>,
    unpublished: BTreeSet<IfName>,
}

impl Interfaces {
    pub fn configure(&mut self, now: Time, configs: Vec<InterfaceConfig>) {
        if configs.iter().eq(self.iter().map(|interface| &interface.config)) {
            return;
        }
        let names = BTreeSet::from_iter(configs.iter().map(|config| &config.name));
        let gone = Vec::from_iter(self.configured.extract_if(.., |name, _| !names.contains(name)));
        for config in configs {
            let name = config.name.clone();
            match self.configured.get_mut(&name) {
                Some(interface) if interface.config == config => continue,
                Some(interface) => interface.config = config,
                None => {
                    let new = Interface { config, since: now, last_change: None, applied: None };
                    self.configured.insert(name.clone(), new);
                }
            }
            self.touch(&name);
        }
        for (name, interface) in gone {
            if let Some((config, is_up)) = interface.applied {
                let added = config.addresses.into_iter();
                self.leftovers
                    .extend(added.map(|address| Action::RemoveAddress(name.clone(), address)));
                // It went together with the request that had shut it.
                self.leftovers.extend(
                    (config.enabled && !is_up).then(|| Action::SetAdminUp(name.clone(), true)),
                );
            }
            self.touch(&name);
        }
        let bundles = self.configured.values().filter(|it| !it.config.members.is_empty());
        self.bundles =
            bundles.map(|it| (it.config.name.clone(), self.bundle_port(&it.config))).collect();
    }

    /// A bundle is up while any member is (RFC 4201 §2.2).
    fn bundle_port(&self, config: &InterfaceConfig) -> Port {
        let members = || config.members.iter().filter_map(|member| self.ports.get(member));
        Port {
            admin_up: members().any(|port| port.admin_up),
            running: members().any(|port| port.running),
            mtu: members().map(|port| port.mtu).min().unwrap_or(0),
            ..Port::default()
        }
    }

    /// Adds the bundles' counters, which are their members'.
    pub fn count_bundles(&self, sample: &mut Sample) {
        for name in self.bundles.keys() {
            let members = self.carriers(name).into_iter();
            let total = members
                .filter_map(|member| sample.ports.get(&member).copied())
                .reduce(Counters::plus);
            sample.ports.extend(total.map(|total| (name.clone(), total)));
        }
    }

    /// The members of a bundle, or else the interface itself.
    pub fn carriers(&self, name: &IfName) -> BTreeSet<IfName> {
        let members = self.get(name).map(|interface| interface.config.members.clone());
        members.filter(|members| !members.is_empty()).unwrap_or_else(|| [name.clone()].into())
    }

    fn touch(&mut self, name: &IfName) {
        self.unreconciled.insert(name.clone());
        self.unpublished.insert(name.clone());
    }

    /// Takes the platform's word on a port.
    pub fn update(&mut self, now: Time, name: &IfName, port: Option<Port>) -> Vec<LinkChange> {
        let before = self.port_status(name);
        match port {
            Some(port) => self.ports.insert(name.clone(), port),
            None => self.ports.remove(name),
        };
        let mut changes = Vec::from_iter(self.note_change(now, name, before));
        let mut bundles = self.bundles.keys().filter_map(|bundle| Some(&self.get(bundle)?.config));
        if let Some(config) = bundles.find(|config| config.members.contains(name)) {
            let (bundle, port) = (config.name.clone(), self.bundle_port(config));
            let before = self.port_status(&bundle);
            self.bundles.insert(bundle.clone(), port);
            changes.extend(self.note_change(now, &bundle, before));
        }
        changes
    }

    fn note_change(&mut self, now: Time, name: &IfName, before: PortStatus) -> Option<LinkChange> {
        let status = self.port_status(name);
        let interface = self.configured.get_mut(name)?;
        interface.applied.take_if(|_| status == PortStatus::NotPresent);
        let changed = (before == PortStatus::Up) != (status == PortStatus::Up);
        interface.last_change = interface.last_change.max(changed.then_some(now));
        let change =
            LinkChange { name: name.clone(), index: interface.config.index, status, time: now };
        // §3.1.15: there is no trap for coming or going, only for going up or down.
        let is_present = ![before, status].contains(&PortStatus::NotPresent);
        let is_reported = changed && is_present && interface.config.traps;
        self.touch(name);
        is_reported.then_some(change)
    }

    /// What the platform must do, given the ports that drains have shut.
    pub fn reconcile(&mut self, shut: BTreeSet<IfName>) -> Vec<Action> {
        self.unreconciled.extend(shut.symmetric_difference(&self.shut).cloned());
        self.shut = shut;
        let mut actions = std::mem::take(&mut self.leftovers);
        for name in std::mem::take(&mut self.unreconciled) {
            if let Some((interface, port)) =
                self.configured.get_mut(&name).zip(self.ports.get(&name))
                && interface.config.members.is_empty()
            {
                interface.reconcile(port, self.shut.contains(&name), &mut actions);
            }
        }
        actions
    }

    pub fn take_unpublished(&mut self) -> BTreeSet<IfName> {
        std::mem::take(&mut self.unpublished)
    }

    pub fn get(&self, name: &IfName) -> Option<&Interface> {
        self.configured.get(name)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Interface> {
        self.configured.values()
    }

    pub fn index(&self, name: &IfName) -> Option<IfIndex> {
        Some(self.get(name)?.config.index)
    }

    pub fn is_enabled(&self, name: &IfName) -> bool {
        self.get(name).is_some_and(|interface| interface.config.enabled)
    }

    pub fn is_loopback(&self, name: &IfName) -> bool {
        self.port(name).is_some_and(|port| port.loopback)
    }

    pub fn port(&self, name: &IfName) -> Option<&Port> {
        self.bundles.get(name).or_else(|| self.ports.get(name))
    }

    pub fn port_status(&self, name: &IfName) -> PortStatus {
        match self.port(name) {
            None => PortStatus::NotPresent,
            Some(Port { running: true, .. }) => PortStatus::Up,
            Some(Port { admin_up: true, .. }) => PortStatus::Down,
            Some(_) => PortStatus::Shut,
        }
    }
}

impl Interface {
    fn reconcile(&mut self, port: &Port, is_shut: bool, actions: &mut Vec<Action>) {
        let config = &self.config;
        let name = || config.name.clone();
        let up = config.enabled && !is_shut;
        let (before, was_up) = self.applied.replace((config.clone(), up)).unzip();

        let addresses = before.as_ref().map(|before| before.addresses.clone()).unwrap_or_default();
        actions.extend(
            addresses
                .difference(&config.addresses)
                .map(|&gone| Action::RemoveAddress(name(), gone)),
        );
        let new =
            config.addresses.difference(&addresses).filter(|new| !port.addresses.contains(new));
        actions.extend(new.map(|&new| Action::AddAddress(name(), new)));
        if config.forwarding != before.and_then(|before| before.forwarding) {
            actions.extend(config.forwarding.map(|on| Action::SetForwarding(name(), on)));
        }
        // Down is enforced, because someone may be working on the link. Up is only asked for once,
        // so that whoever takes a port down by other means is not fought.
        if was_up != Some(up) && (was_up.is_some() || port.admin_up != up) || !up && port.admin_up {
            actions.push(Action::SetAdminUp(name(), up));
        }
    }
}
