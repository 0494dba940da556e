//! Turning a flood of alerts into a few.

use std::{collections::HashMap, time::Duration};

use tokio::time::Instant;

const FIRST_GAP: Duration = Duration::from_secs(5);
const LONGEST_GAP: Duration = Duration::from_hours(1);

/// For each subject: when it was last told of, and how long it must then rest.
#[derive(Debug, Default)]
pub(super) struct Pace(HashMap<String, (Instant, Duration)>);

impl Pace {
    /// Whether the subject may be told of now. Each turn that follows closely on the one before
    /// triples the rest after it.
    pub(super) fn take_turn(&mut self, subject: &str, now: Instant) -> bool {
        let gap = match self.0.get(subject) {
            Some(&(last, gap)) if now < last + gap => return false,
            Some(&(last, gap)) if now < last + gap * 3 => (gap * 3).min(LONGEST_GAP),
            _ => FIRST_GAP,
        };
        self.0.insert(subject.to_owned(), (now, gap));
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_day_of_flood_is_a_message_an_hour_and_calm_restores_promptness() {
        let (mut pace, start) = (Pace::default(), Instant::now());
        let mut turn =
            |subject, second| pace.take_turn(subject, start + Duration::from_secs(second));
        let told: Vec<_> = (0..86_400).filter(|second| turn("held", *second)).collect();
        assert_eq!((&told[..4], told.len()), (&[0, 5, 20, 65][..], 30));
        assert!(turn("dead", 86_400));
        assert!(turn("held", 100_000) && turn("held", 100_005));
    }
}
