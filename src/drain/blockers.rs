//! Putting what is in a request's way into words.

use std::collections::{BTreeMap, BTreeSet};

use super::state::{Blocker, Reason};
use crate::dataplane::IfName;

/// How many findings one blocker's message spells out.
const FINDINGS_SHOWN: usize = 4;

/// Findings, gathered into one blocker for each reason: its links, its words, and how many more.
#[derive(Default)]
pub struct Findings(BTreeMap<Reason, (BTreeSet<IfName>, Vec<Finding>, usize)>);

/// Its words, and the item that ends them.
type Finding = (String, Option<String>);

impl Findings {
    pub fn add(&mut self, reason: Reason, link: Option<&IfName>, finding: String) {
        self.add_item(reason, link, finding, None);
    }

    /// `item` ends the finding. Findings in a row that differ only in that are said as one.
    pub fn add_item(
        &mut self,
        reason: Reason,
        link: Option<&IfName>,
        finding: String,
        item: Option<String>,
    ) {
        let (links, findings, _) = self.0.entry(reason).or_default();
        links.extend(link.cloned());
        findings.push((finding, item));
    }

    /// Only as many are put into words as a message could show.
    pub fn add_many(&mut self, reason: Reason, findings: impl ExactSizeIterator<Item = String>) {
        let (count, said) = (findings.len(), findings.len().min(FINDINGS_SHOWN));
        findings.take(said).for_each(|finding| self.add(reason, None, finding));
        self.0.entry(reason).and_modify(|(.., unsaid)| *unsaid += count - said);
    }

    pub fn into_blockers(self) -> Vec<Blocker> {
        let blockers = self.0.into_iter().map(|(reason, (links, mut findings, unsaid))| {
            let more = findings.len().saturating_sub(FINDINGS_SHOWN) + unsaid;
            findings.truncate(FINDINGS_SHOWN);
            if more > 0 {
                findings.push((format!("{more} more like that"), None));
            }
            let alike = findings.chunk_by(|a, b| a.0 == b.0).map(|alike| {
                let items = Vec::from_iter(alike.iter().filter_map(|(_, item)| item.as_deref()));
                format!("{} {}", alike[0].0, items.join(", ")).trim_end().to_owned()
            });
            let message = format!("{}; {}", Vec::from_iter(alike).join(", and "), way_out(reason));
            Blocker { reason, interface: links.into_iter().collect(), message }
        });
        blockers.collect()
    }
}

fn way_out(reason: Reason) -> &'static str {
    match reason {
        Reason::LastResort => "add a path, end another drain, or force the shutdown",
        Reason::NotPresent => "check the configuration",
        Reason::NotAdvertised => "check that every adjacency passes packets both ways",
        Reason::FarEndNotDrained => {
            "wait, have it released by a shutdown or by release-far-end or, unless the link is a LAN, raise its cost there"
        }
        Reason::LspsRemain => {
            "give it another path that meets its constraints, or force the shutdown"
        }
        Reason::RoutesRemain => "they move once a cheaper path exists",
        Reason::TrafficRemains => {
            "find its source, such as a static route, or raise traffic-threshold"
        }
        Reason::NotMeasured | Reason::NotShut => "the agent's log gives the cause",
        Reason::Protected => "leave it out, or have an administrator change the guards",
        Reason::TooManyDrains => "this goes on when another has ended, or when the limit is raised",
        Reason::Overload => "this goes on when there is less traffic, or when the guards allow it",
        Reason::ManagementPath => "ask over another path, or force the shutdown",
        Reason::OtherPathFailed => {
            "repair the other path, or restore this link as soon as that is safe"
        }
    }
}
