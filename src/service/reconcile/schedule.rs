//! When a thing is asked about next. No I/O.

use std::time::Duration;

use jiff::Timestamp;

use crate::api::Error;
use crate::service::store::asks::Ask;

/// An invoice can be paid for 365 days. Listing starts this long before the store did, and a thing
/// whose status has not changed for this long leaves the list.
pub(super) const HORIZON: Duration = Duration::from_hours(400 * 24);
const LONGEST_WAIT: Duration = Duration::from_hours(24);
/// The wait is this share of the time since the last change.
const SHARE: u32 = 20;

/// The first wait after a failed lookup, and after one that has not found the id. Each doubles.
const AFTER_FAILURE: Duration = Duration::from_secs(5);
const AFTER_UNKNOWN: Duration = Duration::from_mins(1);
/// The legacy throttle counts errors over two minutes; how long it lasts is not established.
const PAUSE: Duration = Duration::from_mins(5);
pub(super) const LONGEST_PAUSE: Duration = Duration::from_hours(1);

/// `None` once it is beyond the horizon.
pub(super) fn next_due(changed_at: Timestamp, now: Timestamp) -> Option<Timestamp> {
    let age = Duration::try_from(now.duration_since(changed_at)).unwrap_or_default();
    now.checked_add((age / SHARE).min(LONGEST_WAIT)).ok().filter(|_| age < HORIZON)
}

/// A thing's entry after a failed lookup. That is tried again soon, however old the thing is. An id
/// that CoinPayments does not know is asked about ever less, however new it is.
pub(super) fn after_failure(ask: Ask, is_unknown: bool, now: Timestamp) -> Option<Ask> {
    let doubled = |first: Duration| {
        let wait = first.saturating_mul(2u32.saturating_pow(ask.failures)).min(LONGEST_WAIT);
        now.checked_add(wait).unwrap_or(now)
    };
    let usual = next_due(ask.changed_at, now)?;
    let due = if is_unknown {
        usual.max(doubled(AFTER_UNKNOWN))
    } else {
        usual.min(doubled(AFTER_FAILURE))
    };
    Some(Ask { due_at: Some(due), failures: ask.failures.saturating_add(1), ..ask })
}

/// How long to pause the calls to a platform that has throttled us.
pub(super) fn pause_after(error: &Error) -> Option<Duration> {
    let asked = if let Error::Refused(refusal) = error { refusal.retry_after } else { None };
    error.is_throttle().then(|| asked.unwrap_or(PAUSE).clamp(PAUSE, LONGEST_PAUSE))
}

/// The time `span` before `time`, in the whole seconds that the APIs count in.
pub(super) fn before(time: Timestamp, span: Duration) -> Timestamp {
    let seconds = time.checked_sub(span).map_or(0, |earlier| earlier.as_second().max(0));
    Timestamp::from_second(seconds).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::service::store::asks::Part;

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

    #[test]
    fn a_failure_is_retried_soon_and_an_unknown_id_ever_less() {
        let now = Timestamp::UNIX_EPOCH + HORIZON;
        let wait = |hours, failures, is_unknown| {
            let new = Ask::new(Part::Payments, "CP1".into(), now - Duration::from_hours(hours));
            let due = after_failure(Ask { failures, ..new }, is_unknown, now).unwrap().due_at;
            due.unwrap().duration_since(now).as_secs()
        };
        assert_eq!([0, 1, 2, 99].map(|failures| wait(1000, failures, false)), [5, 10, 20, 86_400]);
        assert_eq!([0, 1, 2, 99].map(|failures| wait(0, failures, true)), [60, 120, 240, 86_400]);
    }
}
