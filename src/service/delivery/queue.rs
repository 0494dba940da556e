//! The order of one payment's deliveries, and when a failed one is tried again. No I/O.

use std::time::Duration;

use jiff::Timestamp;

use crate::payment::State;
use crate::service::store::{
    Delivery,
    DeliveryState::{Dead, Delivered, Superseded, Waiting},
    Queue,
};

/// The longest that a handler's `Retry-After` can put an attempt off.
const MAX_RETRY_AFTER: Duration = Duration::from_hours(1);
/// The longest wait after a script's refusal. Each refusal can change the shop's order, and a
/// person may have put that right by then.
const MAX_WAIT_AFTER_REFUSAL: Duration = Duration::from_mins(10);

/// What a failed attempt's reply means for the next attempt.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct RetryHint {
    pub retry_after: Option<Duration>,
    /// Whether an IPN script has refused the IPN.
    pub refused: bool,
}

/// Ends what is superseded, and makes the first waiting delivery of each group due, and no other.
///
/// A handler that is not `configured` has a queue of its own, so it holds up no other.
pub(super) fn arrange(queue: &mut Queue, now: Timestamp, configured: impl Fn(&str) -> bool) {
    let reversed = queue.reversed;
    let queue = queue.deliveries.as_mut_slice();
    // The newest first, since what a replay still has to send decides about the events before it.
    let mut order: Vec<usize> =
        (0..queue.len()).filter(|&at| matches!(queue[at].state, Waiting | Dead)).collect();
    order.sort_by_key(|&at| std::cmp::Reverse(queue[at].event));
    order.retain(|&at| {
        let delivery = &queue[at];
        if is_overtaken(delivery, queue)
            || yields_to_newer(delivery, queue, now)
            || reversed && is_overruled(delivery, queue)
        {
            queue[at].end(Superseded);
        }
        queue[at].state == Waiting
    });

    // A delivery whose attempt is running stays first.
    order.sort_by_key(|&at| (!queue[at].is_under_way(now), queue[at].event, queue[at].id));
    let share_a_queue = |a: &Delivery, b: &Delivery| {
        a.handler == b.handler
            || a.group == b.group && configured(&a.handler) && configured(&b.handler)
    };
    let mut firsts: Vec<usize> = Vec::new();
    for at in order {
        if !firsts.iter().any(|&first| share_a_queue(&queue[first], &queue[at])) {
            queue[at].due_at.get_or_insert(now);
            firsts.push(at);
        } else if !queue[at].is_under_way(now) {
            queue[at].due_at = None;
            queue[at].lease = None;
        }
    }
}

/// The deliveries of later events to the same group or handler. A handler may have changed its
/// group.
fn newer<'l>(delivery: &Delivery, queue: &'l [Delivery]) -> impl Iterator<Item = &'l Delivery> {
    let same =
        |other: &&Delivery| other.group == delivery.group || other.handler == delivery.handler;
    queue.iter().filter(same).filter(|other| other.event > delivery.event)
}

/// Whether the delivery's group has, or may have, received a later state of the payment. An attempt
/// that has failed counts too, since only its response may have been lost.
fn is_overtaken(delivery: &Delivery, queue: &[Delivery]) -> bool {
    newer(delivery, queue).any(|other| {
        let is_later = other.payment_state > delivery.payment_state
            || delivery.payment_state == Some(State::Pending);
        is_later && (other.was_tried || other.state == Delivered)
    })
}

/// Of a reversed payment, an earlier state goes only to a group that gets the reversal behind it.
fn is_overruled(delivery: &Delivery, queue: &[Delivery]) -> bool {
    let is_reversal = |other: &Delivery| other.payment_state == Some(State::Reversed);
    !is_reversal(delivery)
        && !newer(delivery, queue).any(|other| is_reversal(other) && other.state == Waiting)
}

/// A pending or failed event whose delivery has failed must not delay a newer event.
fn yields_to_newer(delivery: &Delivery, queue: &[Delivery], now: Timestamp) -> bool {
    matches!(delivery.payment_state, Some(State::Pending | State::Failed))
        && delivery.state == Waiting
        && delivery.failures > 0
        && !delivery.is_under_way(now)
        && newer(delivery, queue).any(|other| other.state == Waiting)
}

/// The wait after a delivery's `failures`-th failure, or `None` if that was its last chance.
/// `jitter`, from 0 to 255, spreads it over 90% to 110%.
pub(super) fn retry_wait(
    schedule: &[Duration],
    failures: u32,
    retry_hint: RetryHint,
    jitter: u8,
) -> Option<Duration> {
    let planned = *schedule.get(failures.checked_sub(1)? as usize)?;
    let spread = (planned / 10 * 9).saturating_add(planned / 5 / 255 * u32::from(jitter));
    let asked = retry_hint.retry_after.unwrap_or_default().min(MAX_RETRY_AFTER);
    let is_too_long = retry_hint.refused && planned.max(asked) > MAX_WAIT_AFTER_REFUSAL;
    (!is_too_long).then(|| spread.max(asked))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::service::store::*;

    /// Deliveries that are written `event payment_state state [handler]`, where `failing` is a
    /// waiting one that has failed. A handler's group is its first letter.
    fn read(queue: &[&str]) -> Queue {
        let now = Timestamp::UNIX_EPOCH;
        let read = |(id, text): (i64, &&str)| {
            let words: Vec<_> = text.split(' ').chain(["shop"]).collect();
            let event = EventRef {
                position: EventRow(words[0].parse().unwrap()),
                payment: PaymentRow(1),
                payment_state: words[1].parse().ok(),
            };
            Delivery {
                id: DeliveryRow(id),
                state: words[2].parse().unwrap_or(Waiting),
                failures: (words[2] == "failing").into(),
                was_tried: words[2] != "waiting",
                ..Delivery::new(event, Recipient { handler: words[3], group: &words[3][..1] }, now)
            }
        };
        let reversed = queue.iter().any(|text| text.contains("reversed"));
        Queue { deliveries: (1..).zip(queue).map(read).collect(), reversed }
    }

    /// Their states once they are arranged, with `due` for those whose turn it is.
    fn arranged(queue: &[&str]) -> String {
        let mut queue = read(queue);
        arrange(&mut queue, Timestamp::UNIX_EPOCH, |handler| handler != "stale");
        let word = |it: &Delivery| it.due_at.map_or(it.state.as_str(), |_| "due");
        queue.deliveries.iter().map(word).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn once_a_higher_state_is_delivered_nothing_lower_follows() {
        for (low, lower) in State::ALL.iter().enumerate() {
            for (high, higher) in State::ALL.iter().enumerate().skip(low) {
                let goes = high > low || *lower == State::Pending;
                for (state, stays) in [("dead", "dead"), ("waiting", "due")] {
                    let queue = [&*format!("1 {lower} {state}"), &format!("2 {higher} delivered")];
                    let expected = if goes { "superseded" } else { stays };
                    assert_eq!(arranged(&queue), format!("{expected} delivered"), "{queue:?}");
                }
            }
        }
    }

    #[test]
    fn only_an_unpaid_report_that_has_failed_gives_way_to_one_that_waits() {
        for (first, expected) in [
            ("1 pending failing", "superseded due"),
            ("1 failed failing", "superseded due"),
            ("1 failed waiting", "due waiting"),
            ("1 failed dead", "dead due"),
            ("1 held failing", "due waiting"),
            ("1 completed failing", "due waiting"),
            ("1 completed failing stale", "due due"),
        ] {
            assert_eq!(arranged(&[first, "2 reversed waiting"]), expected, "{first}");
        }
    }

    #[test]
    fn nothing_lower_is_sent_once_a_higher_state_has_been_tried() {
        for (first, expected) in [
            ("1 pending waiting", "superseded due"),
            ("1 held waiting", "superseded due"),
            ("1 held dead", "superseded due"),
            ("1 completed waiting", "due waiting"),
            ("1 pending waiting mail", "due due"),
        ] {
            assert_eq!(arranged(&[first, "2 completed failing"]), expected, "{first}");
        }
        for later in ["dead", "discarded"] {
            let queue = ["1 failed waiting", &format!("2 completed {later}")];
            assert_eq!(arranged(&queue), format!("superseded {later}"));
        }
    }

    #[test]
    fn only_the_handlers_of_one_group_wait_for_each_other() {
        for (second, expected) in [("store", "due waiting"), ("mail", "due due")] {
            let queue = ["1 held waiting", &format!("2 completed waiting {second}")];
            assert_eq!(arranged(&queue), expected);
        }
    }

    #[test]
    fn a_group_that_will_not_hear_of_a_reversal_ships_nothing() {
        for (later, expected) in
            [("2 reversed waiting mail", "superseded due"), ("2 reversed dead", "superseded dead")]
        {
            assert_eq!(arranged(&["1 completed waiting", later]), expected);
        }
    }

    #[test]
    fn a_replay_of_an_earlier_event_waits_for_the_attempt_that_is_running() {
        let now = Timestamp::UNIX_EPOCH;
        let mut queue = read(&["1 completed waiting", "2 completed waiting"]);
        queue.deliveries[0].due_at = Some(now);
        queue.deliveries[1].lease = Some(1);
        queue.deliveries[1].due_at = Some(Timestamp::MAX);
        arrange(&mut queue, now, |_| true);
        assert!(queue.deliveries[0].due_at.is_none() && queue.deliveries[1].is_under_way(now));
    }

    #[test]
    fn a_handler_that_has_changed_its_group_keeps_its_order() {
        let now = Timestamp::UNIX_EPOCH;
        let deliveries = [(1, State::Completed, "before"), (2, State::Reversed, "after")].map(
            |(position, state, group)| {
                let event = EventRef {
                    position: EventRow(position),
                    payment: PaymentRow(1),
                    payment_state: Some(state),
                };
                Delivery::new(event, Recipient { handler: "shop", group }, now)
            },
        );
        let mut queue = Queue { deliveries: deliveries.into(), reversed: true };
        arrange(&mut queue, now, |_| true);
        assert_eq!([queue.deliveries[0].due_at, queue.deliveries[1].due_at], [Some(now), None]);
        queue.deliveries[1].end(Delivered);
        arrange(&mut queue, now, |_| true);
        assert_eq!(queue.deliveries[0].state, Superseded);
    }

    #[test]
    fn a_replay_sends_only_the_latest_state_again_and_never_ships_a_refund() {
        let replayed = |again: &[&str]| {
            let told = ["2 completed delivered", "3 reversed delivered"];
            arranged(&[&told, again].concat()).replace("delivered ", "")
        };
        assert_eq!(replayed(&["1 pending waiting"]), "superseded");
        assert_eq!(replayed(&["2 completed waiting", "3 reversed waiting"]), "superseded due");
        let story = ["2 completed delivered", "1 pending waiting", "2 completed waiting"];
        assert_eq!(arranged(&story), "delivered superseded due");
    }

    #[test]
    fn retries_follow_the_schedule_within_a_tenth_and_then_end() {
        let schedule = [Duration::from_secs(255), Duration::from_secs(2550)];
        let wait = |failures, retry_after, jitter| {
            retry_wait(&schedule, failures, RetryHint { retry_after, refused: false }, jitter)
                .map(|wait| wait.as_millis())
        };
        assert_eq!(wait(1, None, 0), Some(229_500));
        assert_eq!(wait(1, None, 255), Some(280_500));
        assert_eq!(wait(2, None, 0), Some(2_295_000));
        assert_eq!(wait(3, None, 0), None);
        assert_eq!(wait(1, Some(Duration::from_secs(600)), 0), Some(600_000));
        assert_eq!(wait(1, Some(Duration::MAX), 0), Some(3_600_000));
    }

    #[test]
    fn a_refusal_is_not_retried_after_more_than_ten_minutes() {
        let schedule = [600, 601].map(Duration::from_secs);
        let refusal = RetryHint { retry_after: None, refused: true };
        assert_eq!(
            [1, 2].map(|failures| retry_wait(&schedule, failures, refusal, 255).is_some()),
            [true, false]
        );
    }
}
