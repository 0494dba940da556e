//! Turning a flood of alerts into a few, and trying a failed one again soon.

use std::{collections::HashMap, time::Duration};

use tokio::time::Instant;

use crate::service::operations::Trouble;

const FIRST_PAUSE: Duration = Duration::from_secs(5);
const LONGEST_PAUSE: Duration = Duration::from_hours(1);
/// After each failure in a row, the next try waits this much longer.
const RETRY_STEP: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(30);

#[derive(Debug, Default)]
pub(super) struct Throttle(HashMap<Trouble, Record>);

#[derive(Debug)]
struct Record {
    due_at: Instant,
    last_sent: Option<Instant>,
    /// The pause after the last alert that was sent.
    pause: Duration,
    /// The failed tries since that alert.
    failures: u32,
}

impl Throttle {
    pub(super) fn is_due(&self, trouble: Trouble, now: Instant) -> bool {
        self.0.get(&trouble).is_none_or(|record| now >= record.due_at)
    }

    /// An alert that follows closely on the one before triples the pause after it. One that has
    /// reached nobody does not count as sent.
    pub(super) fn note(&mut self, trouble: Trouble, reached: bool, now: Instant) {
        let fresh = Record { due_at: now, last_sent: None, pause: FIRST_PAUSE, failures: 0 };
        let record = self.0.entry(trouble).or_insert(fresh);
        if !reached {
            record.failures = record.failures.saturating_add(1);
            record.due_at = now + (RETRY_STEP * record.failures).min(LONGEST_RETRY);
            return;
        }
        let follows_closely = record.last_sent.is_some_and(|last| now < last + record.pause * 3);
        let pause =
            if follows_closely { (record.pause * 3).min(LONGEST_PAUSE) } else { FIRST_PAUSE };
        *record = Record { due_at: now + pause, last_sent: Some(now), pause, failures: 0 };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The seconds at which an alert is tried, if there is news at each of `seconds`.
    fn tries(seconds: impl Iterator<Item = u64>, reached: bool) -> Vec<u64> {
        let mut throttle = Throttle::default();
        let start = Instant::now();
        let is_tried = |second: &u64| {
            let now = start + Duration::from_secs(*second);
            assert!(throttle.is_due(Trouble::Stalled, now));
            throttle
                .is_due(Trouble::Held, now)
                .then(|| throttle.note(Trouble::Held, reached, now))
                .is_some()
        };
        seconds.filter(is_tried).collect()
    }

    #[test]
    fn a_day_of_flood_is_a_message_an_hour_and_calm_restores_promptness() {
        let told = tries((0..86_400).chain([100_000, 100_005]), true);
        assert_eq!((&told[..4], &told[30..]), (&[0, 5, 20, 65][..], &[100_000, 100_005][..]));
    }

    #[test]
    fn a_failed_alert_is_tried_again_within_half_a_minute() {
        let tried = tries(0..86_400, false);
        assert_eq!(tried[..4], [0, 1, 3, 6]);
        assert_eq!(tried.windows(2).map(|pair| pair[1] - pair[0]).max(), Some(30));
    }
}
