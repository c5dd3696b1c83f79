//! Output for a terminal.

use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde_json::{Value as Json, json};

use crate::document::is_steering;

/// Keeps text that others wrote from steering the terminal.
pub fn printable(text: &str) -> String {
    let shown = |c: char| if is_steering(c) { c.escape_default().to_string() } else { c.into() };
    text.chars().map(shown).collect()
}

/// Indented, and as safe. JSON itself escapes only the controls of ASCII.
pub fn json_text(json: &Json) -> String {
    escape_steering(&format!("{json:#}"))
}

/// On one line.
pub fn json_line(json: &Json) -> String {
    escape_steering(&json.to_string())
}

fn escape_steering(json: &str) -> String {
    let shown = |c: char| match is_steering(c) && c != '\n' {
        true => format!("\\u{:04x}", u32::from(c)),
        false => c.into(),
    };
    json.chars().map(shown).collect()
}

pub fn table<const COLUMNS: usize>(
    header: [&str; COLUMNS],
    rows: impl Iterator<Item = [String; COLUMNS]>,
) {
    let rows: Vec<_> = [header.map(String::from)].into_iter().chain(rows).collect();
    let width =
        |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let widths: [usize; COLUMNS] = std::array::from_fn(width);
    for row in &rows {
        let cells = row
            .iter()
            .zip(widths)
            .map(|(cell, width)| cell.clone() + &" ".repeat(width + 2 - cell.chars().count()));
        say!("{}", cells.collect::<String>().trim_end());
    }
}

/// A leaf in bits a second. It is empty if the leaf is absent.
pub fn bits(leaf: &Json) -> String {
    let units = [(1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")];
    leaf.as_f64().map_or_else(String::new, |rate| {
        match units.iter().find(|(size, _)| rate >= *size) {
            Some((size, unit)) => format!("{:.1} {unit}bit/s", rate / size),
            None => format!("{rate} bit/s"),
        }
    })
}

/// The first few, and how many more there are.
pub fn some_of(items: impl IntoIterator<Item = String>) -> String {
    let mut items = items.into_iter();
    let shown = Vec::from_iter(items.by_ref().take(4)).join(", ");
    match items.count() {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}

/// Tells of what happens, a line at a time. On a terminal a clock runs below the last line.
pub struct Narrator {
    json: bool,
    started: Instant,
    clock: ProgressBar,
}

impl Narrator {
    pub fn new(json: bool) -> Self {
        let clock = if json { ProgressBar::hidden() } else { ProgressBar::new_spinner() };
        ProgressStyle::with_template("{elapsed:>7}  {spinner}").map(|it| clock.set_style(it)).ok();
        clock.enable_steady_tick(Duration::from_millis(100));
        Self { json, started: Instant::now(), clock: clock.with_finish(ProgressFinish::AndClear) }
    }

    /// `facts` is an object, which only scripts are shown.
    pub fn tell(&self, phase: &str, words: &str, mut facts: Json) {
        let elapsed = self.started.elapsed();
        if self.json {
            (facts["phase"], facts["message"]) = (phase.into(), words.into());
            facts["elapsed-ms"] = json!(elapsed.as_millis() as u64);
            return say!("{}", json_line(&facts));
        }
        let line = format!("{:6.2}s  {phase:10} {words}", elapsed.as_secs_f64());
        self.clock.suspend(|| say!("{}", line.trim_end()));
    }
}
