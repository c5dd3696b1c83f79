//! Where a request stands, in words.

use std::collections::BTreeSet;

use super::client::text;
use super::progress::Progress;
use super::terminal::{printable, some_of};

/// In OSPF and in IS-IS.
const DRAINED_COSTS: [&str; 2] = ["65535", "16777214"];

impl Progress {
    pub fn describe(&self) -> String {
        let blockers =
            Vec::from_iter(self.blockers().map(|(reason, message)| format!("{reason}: {message}")));
        let words = match self.phase() {
            _ if !blockers.is_empty() => blockers.join(&format!("\n{:20}", "")),
            "scheduled" => "waiting for its window to open".into(),
            "expired" => "its window has closed".into(),
            "drained" => self.describe_evidence(),
            "shut-down" if self.leaf("forced") == true => {
                "forced down, without being drained".into()
            }
            "shut-down" => "safe to unplug".into(),
            _ => self.describe_step(),
        };
        let outcomes = [("LSPs", self.lsp_fates()), ("LDP", self.endings())].into_iter();
        let outcomes = outcomes.filter(|(_, items)| self.is_at_rest() && !items.is_empty());
        words
            + &String::from_iter(
                outcomes.map(|(subject, items)| format!(" ({subject}: {})", items.join(", "))),
            )
    }

    fn has(&self, leaf: &str) -> bool {
        self.leaves(leaf).next().is_some()
    }

    /// It claims only what was checked.
    fn describe_evidence(&self) -> String {
        let cut = text(self.leaf("will-cut"));
        let fact = match (self.has("cost"), self.has("requests-sent")) {
            (_, true) if !self.has("port") => return "the adjacency has ended".into(),
            _ if !self.has("port") => return "no LSP uses it".into(),
            (false, true) => return "LDP sends no labelled packet over it; the routes stay".into(),
            (false, false) => return "no LSP uses it; the routes stay".into(),
            (true, _) if !cut.is_empty() && self.has("transit") => {
                return format!("no other traffic is left; shutting cuts off {cut}");
            }
            (true, _) => "no route leads over it",
        };
        match self.has("traffic") || self.has("transit") {
            true => format!("{fact}, and the counters are quiet"),
            false => format!("{fact}; the counters say nothing, since another protocol stays"),
        }
    }

    /// The values of a leaf that each link has, if any is not the maximum.
    fn costs(&self, leaf: &str) -> String {
        // Each protocol has its own, and most often the same.
        let costs = self.leaves(leaf).filter_map(|(path, cost)| Some((path.get(1)?, cost)));
        let costs = BTreeSet::from_iter(costs);
        if costs.iter().all(|(_, cost)| DRAINED_COSTS.contains(&cost.as_ref())) {
            return String::new();
        }
        let has_one_link = costs.first().map(|it| it.0) == costs.last().map(|it| it.0);
        let tell = |(link, cost)| {
            if has_one_link { cost } else { printable(&format!("{cost} on {link}")) }
        };
        format!(": now {}", some_of(costs.into_iter().map(tell)))
    }

    fn describe_step(&self) -> String {
        let far_end_is = |answer: &str| self.leaves("far-end").any(|(_, it)| it == answer);
        let is_stepping = self.leaves("advertised").any(|(_, it)| it == "stepping");
        let is_routed = self.has("cost");
        let words = match self.leaf("step").as_str().unwrap_or_default() {
            "checking" => "asking the guards",
            "resigning" => "handing the office of Designated Router to another router",
            "raising-cost" if self.costs("cost").is_empty() => "asking the far ends in turn",
            "raising-cost" => {
                return format!("raising the cost in loop-free steps{}", self.costs("cost"));
            }
            "advertising" if is_routed => "telling the network of the maximum cost",
            "advertising" => "telling the network that it takes no LSP",
            "rerouting" if self.has("asked") => "asking LSPs to move",
            "rerouting" => "giving the network time to learn of the drain",
            "awaiting-far-end" if far_end_is("following") => {
                return format!(
                    "the far end is raising its cost in steps{}",
                    self.costs("far-end-cost")
                );
            }
            "awaiting-far-end" => "waiting for the far end to follow",
            "releasing-far-end" => {
                "the far end did not follow; ending the adjacency while the port still forwards"
            }
            "ending-adjacencies"
                if self.leaves("requests-sent").any(|(_, it)| it != "0" && it != "1") =>
            {
                "an LDP neighbor has not answered; waiting for its hold time to run out"
            }
            "ending-adjacencies" => "asking LDP's neighbors to stop sending labelled packets",
            "verifying" if !is_routed => "watching labels and counters",
            "verifying" if far_end_is("released") => {
                "the far end has left the link; watching routes and counters"
            }
            "verifying" if far_end_is("drained") && !far_end_is("using") => {
                "the far end has followed; watching routes and counters"
            }
            "verifying" => "watching routes and counters",
            "enabling-port" => "waiting for carrier, which needs the cable and the far end's port",
            "forming-adjacency" | "lowering-cost" if !is_routed => "bringing labels back",
            "forming-adjacency" => "forming the adjacency at the maximum cost",
            "lowering-cost" if is_stepping => {
                return format!("lowering the cost in loop-free steps{}", self.costs("cost"));
            }
            "lowering-cost" if far_end_is("following") => {
                return format!(
                    "the far end is lowering its cost in steps{}",
                    self.costs("far-end-cost")
                );
            }
            "lowering-cost" => "advertising the normal cost",
            step => step,
        };
        words.into()
    }

    fn lsp_fates(&self) -> Vec<String> {
        let fates =
            [("moved", "moved"), ("removed", "removed"), ("will-be-cut", "that shutting cuts off")];
        let counts = fates.into_iter().filter_map(|(status, fate)| {
            let count = self.leaves("status").filter(|(_, found)| found == status).count();
            (count > 0).then(|| format!("{count} {fate}"))
        });
        counts.collect()
    }

    /// How each of LDP's adjacencies ended.
    fn endings(&self) -> Vec<String> {
        let endings = self.leaves("ended-by").filter_map(|(path, ended_by)| {
            let [_, neighbor, via, _] = path else { return None };
            let how = if ended_by == "timer" { "did not answer" } else { "acknowledged" };
            Some(format!(
                "{} {how}",
                if via == neighbor { via.clone() } else { format!("{neighbor} on {via}") }
            ))
        });
        endings.map(|ending| printable(&ending)).collect()
    }
}
