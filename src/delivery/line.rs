//! The order of one payment's deliveries, and when a failed one is tried again. No I/O.

use std::time::Duration;

use jiff::Timestamp;

use crate::store::records::{Delivery, DeliveryState};

/// The longest that a handler's `Retry-After` can put an attempt off.
const MAX_RETRY_AFTER: Duration = Duration::from_hours(1);

/// Makes the first waiting delivery of each group due, and no other. Call it after any change.
pub(crate) fn arrange(line: &mut [Delivery], now: Timestamp) {
    let mut order: Vec<usize> =
        (0..line.len()).filter(|&at| line[at].state == DeliveryState::Waiting).collect();
    // One that is under way keeps its turn.
    order.sort_by_key(|&at| (line[at].lease.is_none(), line[at].event, line[at].id));

    let mut firsts: Vec<usize> = Vec::new();
    for at in order {
        if is_superseded(&line[at], line) {
            end(&mut line[at], DeliveryState::Superseded);
        } else if firsts.iter().any(|&first| line[first].group == line[at].group) {
            line[at].due_at = None;
        } else {
            line[at].due_at.get_or_insert(now);
            firsts.push(at);
        }
    }
}

/// A `pending` gives way to a newer event once it has failed, and never follows one.
fn is_superseded(delivery: &Delivery, line: &[Delivery]) -> bool {
    let newer = |other: &&Delivery| other.group == delivery.group && other.event > delivery.event;
    delivery.supersedable
        && delivery.lease.is_none()
        && (line.iter().filter(newer))
            .any(|newer| delivery.failures > 0 || newer.state == DeliveryState::Delivered)
}

pub(super) fn end(delivery: &mut Delivery, state: DeliveryState) {
    (delivery.state, delivery.due_at, delivery.lease) = (state, None, None);
}

/// The wait after a delivery's `failures`-th failure, or `None` if that was its last chance.
/// `jitter`, from 0 to 255, spreads it over 90% to 110%.
pub(super) fn retry_wait(
    schedule: &[Duration],
    failures: u32,
    asked: Option<Duration>,
    jitter: u8,
) -> Option<Duration> {
    let planned = *schedule.get(failures.checked_sub(1)? as usize)?;
    let spread = (planned / 10 * 9).saturating_add(planned / 5 / 255 * u32::from(jitter));
    Some(spread.max(asked.unwrap_or_default().min(MAX_RETRY_AFTER)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retries_follow_the_schedule_within_a_tenth_and_then_end() {
        let schedule = [Duration::from_secs(255), Duration::from_secs(2550)];
        let wait = |failures, asked, jitter| {
            retry_wait(&schedule, failures, asked, jitter).map(|wait| wait.as_millis())
        };
        assert_eq!(wait(1, None, 0), Some(229_500));
        assert_eq!(wait(1, None, 255), Some(280_500));
        assert_eq!(wait(2, None, 0), Some(2_295_000));
        assert_eq!(wait(3, None, 0), None);
        assert_eq!(wait(1, Some(Duration::from_secs(600)), 0), Some(600_000));
        assert_eq!(wait(1, Some(Duration::MAX), 0), Some(3_600_000));
    }
}
