//! A request's window and deadline, on the command line.

use jiff::{SignedDuration, Span, SpanRelativeTo, Timestamp};
use serde_json::{Value as Json, json};

use super::client::text;
use crate::agent::Failure;
use crate::model::state::date;

/// A start that is longer ago is a slip, such as of the year, and would shut a port at once.
const LATE: SignedDuration = SignedDuration::from_mins(1);

#[derive(clap::Args)]
#[command(next_help_heading = "When")]
pub struct Schedule {
    /// Begin at a time such as 2027-01-09T02:00+01:00, or after a time such as 30m
    #[arg(long, value_name = "TIME", value_parser = parse_moment)]
    start: Option<Moment>,
    /// Restore by itself at a time, or so long after the start
    #[arg(long, value_name = "TIME", value_parser = parse_moment)]
    end: Option<Moment>,
    /// Cancel the request if it stays blocked for a time such as 10m
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    give_up_after: Option<SignedDuration>,
}

#[derive(Clone, Copy)]
enum Moment {
    At(Timestamp),
    After(SignedDuration),
}

fn parse_duration(text: &str) -> Result<SignedDuration, &'static str> {
    let in_hours = |span: Span| span.to_duration(SpanRelativeTo::days_are_24_hours());
    let duration = text.parse().and_then(in_hours).ok().filter(|it| it.as_secs() > 0);
    duration.ok_or("it takes a second or more, such as 90s, 1h30m or 2d")
}

fn parse_moment(text: &str) -> Result<Moment, &'static str> {
    let moment = text.parse().map(Moment::At).or_else(|_| parse_duration(text).map(Moment::After));
    moment.map_err(|_| "it takes a date and time with its offset, such as 2027-01-09T02:00Z, or a duration such as 1h30m")
}

impl Schedule {
    /// Those of a request.
    pub fn leaves(&self) -> Result<Json, Failure> {
        let resolve = |moment, from: Timestamp| match moment {
            Moment::At(time) => Ok(time),
            Moment::After(duration) => {
                from.checked_add(duration).map_err(|_| "that is too far in the future")
            }
        };
        let now = Timestamp::now();
        let start = self.start.map(|start| resolve(start, now)).transpose()?;
        let end = self.end.map(|end| resolve(end, start.unwrap_or(now))).transpose()?;
        if let Some(end) = end.filter(|&end| end <= now) {
            return Err(format!("the window has closed already, at {end}").into());
        }
        if let Some(start) = start.filter(|&start| now.duration_since(start) > LATE) {
            return Err(format!(
                "the start has passed, at {start}; to begin now, leave --start out"
            )
            .into());
        }
        let mut leaves = json!({"window": {}});
        for (name, bound) in [("start", start), ("end", end)] {
            bound.inspect(|&bound| leaves["window"][name] = date(bound).into());
        }
        self.give_up_after.inspect(|limit| leaves["give-up-after"] = limit.as_secs().into());
        Ok(leaves)
    }
}

pub fn moment(leaf: &Json) -> Option<Timestamp> {
    text(leaf).parse().ok()
}

pub fn is_ahead(leaf: &Json) -> bool {
    moment(leaf).is_some_and(|time| time > Timestamp::now())
}

/// The bounds that are still to come, if there are any.
pub fn describe_window(window: &Json) -> Option<String> {
    let bounds = [("start", "It begins at"), ("end", "Its target comes back by itself at")];
    let ahead = bounds.into_iter().filter(|(leaf, _)| is_ahead(&window[leaf]));
    let sentences =
        Vec::from_iter(ahead.map(|(leaf, words)| format!("{words} {}.", text(&window[leaf]))));
    (!sentences.is_empty()).then(|| sentences.join(" "))
}
