//! When a thing is asked about next. No I/O.

use std::time::Duration;

use jiff::Timestamp;

/// An invoice can be paid for 365 days. Listing starts this long before the store did, and a thing
/// whose status has not changed for this long leaves the list.
pub(super) const HORIZON: Duration = Duration::from_hours(400 * 24);
const LONGEST_WAIT: Duration = Duration::from_hours(24);
/// The wait is this share of the time since the last change.
const SHARE: u32 = 20;

/// `None` once it is beyond the horizon.
pub(super) fn next_due(changed_at: Timestamp, now: Timestamp) -> Option<Timestamp> {
    let age = Duration::try_from(now.duration_since(changed_at)).unwrap_or_default();
    now.checked_add((age / SHARE).min(LONGEST_WAIT)).ok().filter(|_| age < HORIZON)
}

/// So long before `time`, in the whole seconds that the APIs count in.
pub(super) fn before(time: Timestamp, span: Duration) -> Timestamp {
    let seconds = time.checked_sub(span).map_or(0, |earlier| earlier.as_second().max(0));
    Timestamp::from_second(seconds).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_wait_grows_with_age_up_to_a_day_and_ends_at_the_horizon() {
        let now = Timestamp::UNIX_EPOCH + HORIZON * 2;
        let wait = |hours| {
            let due = next_due(now - Duration::from_hours(hours), now)?;
            Some(due.duration_since(now).as_mins())
        };
        assert_eq!([0, 1, 20, 480, 9599].map(wait), [0, 3, 60, 1440, 1440].map(Some));
        assert_eq!(wait(9600), None);
    }
}
