//! Where a withdrawal of this store stands, and what its site is told.

use super::*;

/// What a withdrawal hears of.
#[derive(Debug, Clone, Copy)]
enum Heard {
    Reply(i32),
    NoReply,
    Refusal(Failure),
    Status(i64),
}

use Heard::{NoReply, Refusal, Reply, Status};

fn requested() -> WithdrawalRecord {
    let terms = Terms { address: Some("0xAb".into()), ..Terms::default() };
    let record = WithdrawalRecord::new("wd_1".into(), Platform::Legacy, terms, second(0));
    WithdrawalRecord { reference: Some("w1".into()), call: Some(1), ..record }
}

/// The record and the payment in the end, and the events on the way.
fn follow(
    mut record: WithdrawalRecord,
    all: &[Heard],
) -> (WithdrawalRecord, Snapshot, Vec<Action>) {
    let (mut payment, mut events) = (None, Vec::new());
    for heard in all {
        let mut change = Change::new(record, payment.as_ref(), second(0));
        match *heard {
            Reply(status) => {
                change.conclude(Outcome::Accepted { id: Some("CP1".into()), status: Some(status) })
            }
            NoReply => change.conclude(Outcome::Unclear("timed out".into())),
            Refusal(failure) => change.conclude(Outcome::Failed(failure, "no".into())),
            Status(code) => change.report(&of_kind(Kind::Withdrawal, at(code)), second(0)),
        }
        let decision;
        (record, decision) = change.finish(Source::Reconciliation);
        events.extend(decision.action);
        payment = Some(decision.next);
    }
    (record, payment.unwrap(), events)
}

#[test]
fn each_story_has_its_state_its_events_and_its_concern() {
    use Action::{Completed, Failed, Pending};
    use Concern::{AwaitsEmail, Contradicted, NoFunds, OutcomeUnknown, Stalled};
    let refused = Refusal(Failure::Refused);
    for (story, state, events, concern) in [
        (&[NoReply][..], "unknown", &[][..], Some(OutcomeUnknown)),
        (&[NoReply, Status(2)], "completed", &[Completed], None),
        (&[Reply(1), Status(1)], "pending", &[Pending], Some(Stalled)),
        (&[Reply(0)], "pending", &[Pending], Some(AwaitsEmail)),
        (&[Reply(0), Status(1)], "pending", &[Pending, Pending], Some(Stalled)),
        (&[Reply(1), Status(-1), Status(1), Status(-1)], "failed", &[Pending, Failed], None),
        (&[Refusal(Failure::NoFunds)], "failed", &[Failed], Some(NoFunds)),
        (&[refused], "failed", &[Failed], None),
        // What CoinPayments shows outweighs the reply.
        (&[Status(1), refused], "pending", &[Pending], Some(Stalled)),
        (&[refused, Status(1)], "failed", &[Failed], Some(Contradicted)),
        (&[refused, Status(2)], "completed", &[Failed, Completed], Some(Contradicted)),
        (&[Status(2), Status(-1)], "completed", &[Completed], Some(Contradicted)),
    ] {
        let (record, payment, told) = follow(requested(), story);
        assert_eq!(
            (record.state.as_str(), &told[..], payment.concern()),
            (state, events, concern),
            "{story:?}"
        );
        assert_eq!(record.failure.is_some(), state == "failed", "{story:?}");
    }
}

#[test]
fn its_payment_keeps_its_key_and_shows_the_id_of_coinpayments() {
    let (_, before, _) = follow(requested(), &[NoReply]);
    let (_, after, _) = follow(requested(), &[NoReply, Status(1)]);
    assert_eq!([before.payment(None).id, after.payment(None).id], ["wd_1", "CP1"]);
    assert_eq!(before.key, after.key);
}

#[test]
fn one_without_its_reference_causes_no_event() {
    let nameless = WithdrawalRecord { reference: None, ..requested() };
    let (record, payment, told) = follow(nameless, &[Status(-1)]);
    assert_eq!((told, payment.concern()), (vec![], Some(Concern::Nameless)));

    let named = WithdrawalRecord { reference: Some("w1".into()), ..record };
    let (_, decision) =
        Change::new(named, Some(&payment), second(1)).finish(Source::Reconciliation);
    assert_eq!((decision.action, decision.next.concern()), (Some(Action::Failed), None));
}

#[test]
fn a_second_withdrawal_with_its_mark_needs_a_person() {
    let (record, payment, _) = follow(requested(), &[Status(2)]);
    let mut second_one = of_kind(Kind::Withdrawal, at(1));
    second_one.key.id = "CP2".into();
    let mut change = Change::new(record, Some(&payment), second(1));
    change.report(&second_one, second(1));
    let (record, decision) = change.finish(Source::Reconciliation);
    assert_eq!((record.shown_id(), decision.next.concern()), ("CP1", Some(Concern::Contradicted)));
}

#[test]
fn it_is_sought_until_coinpayments_shows_it_or_a_day_after_a_refusal() {
    let sought_until = |story| follow(requested(), story).0.sought_until();
    assert_eq!(sought_until(&[NoReply]), Some(Timestamp::MAX));
    assert_eq!(sought_until(&[Reply(1)]), Some(Timestamp::MAX));
    assert_eq!(sought_until(&[Refusal(Failure::Refused)]), Some(second(86_400)));
    assert_eq!(sought_until(&[Reply(1), Status(1)]), None);
}

#[test]
fn a_repeat_is_compared_with_the_terms_that_are_known() {
    let asked = Terms {
        amount: "1".parse().ok(),
        coin: Some("ETH".into()),
        address: Some("0xAb".into()),
        ..Terms::default()
    };
    let with = |change: fn(&mut Terms)| {
        let mut changed = asked.clone();
        change(&mut changed);
        changed
    };
    assert!(asked.agree_with(&with(|it| it.amount = "1.00".parse().ok())));
    assert!(asked.agree_with(&with(|it| it.address = Some("0xaB".into()))));
    assert!(Terms::default().agree_with(&with(|it| it.receiver_pays_fee = true)));
    for other in [
        with(|it| it.amount = "2".parse().ok()),
        with(|it| it.coin = Some("BTC".into())),
        with(|it| it.address = Some("0xAc".into())),
        with(|it| it.dest_tag = Some("7".into())),
        with(|it| it.receiver_pays_fee = true),
    ] {
        assert!(!asked.agree_with(&other), "{other:?}");
    }
}

#[test]
fn one_that_may_be_ours_causes_no_event_and_needs_a_person() {
    let notified = Report { owner: Owner::InDoubt, ..of_kind(Kind::Withdrawal, at(2)) };
    let Decision { next, action, .. } = play(&[notified], false).remove(0);
    assert_eq!((action, next.concern()), (None, Some(Concern::WithdrawalInDoubt)));
    assert!(next.can_change());
}
