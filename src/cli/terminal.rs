//! Output for a terminal.

use serde_json::Value as Json;

use crate::document::is_steering;

/// Keeps text that others wrote from steering the terminal.
pub fn printable(text: &str) -> String {
    let shown = |c: char| if is_steering(c) { c.escape_default().to_string() } else { c.into() };
    text.chars().map(shown).collect()
}

/// Indented, and as safe. JSON itself escapes only the controls of ASCII.
pub fn json_text(json: &Json) -> String {
    let shown = |c: char| match is_steering(c) && c != '\n' {
        true => format!("\\u{:04x}", u32::from(c)),
        false => c.into(),
    };
    format!("{json:#}").chars().map(shown).collect()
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
