//! The checks: restores, closures, tolerances and coins.

use super::*;

fn order() -> OrderRecord {
    Order::new("o", 25.into(), "USD").into()
}

fn judge(known: Option<&Snapshot>, report: Report, checks: Checks<'_>) -> Decision {
    advance(known, report, second(0)).decide(&checks)
}

fn while_paused(known: Option<&Snapshot>, report: Report) -> Snapshot {
    let policy = &Policy::default();
    judge(known, report, Checks { is_paused: true, ..Checks::new(policy, None, second(0)) }).next
}

fn closed(mut payment: Snapshot) -> Snapshot {
    payment.close("refunded", None);
    payment
}

fn rival(mut report: Report) -> Snapshot {
    report.key.id = "CP2".into();
    last(&[report], true)
}

#[test]
fn a_pause_holds_all_money_that_comes_in_and_only_a_person_lifts_that() {
    let restored = while_paused(None, at(2));
    assert_eq!(restored.concern(), Some(Concern::Restored));
    let after_the_pause = decide(advance(Some(&restored), at(100), second(0)), false);
    assert_eq!(after_the_pause.next.hold(), Some(Hold::Restored));
    assert!(while_paused(None, of_kind(Kind::Withdrawal, at(2))).is(State::Completed));

    let held = last(&[at(2)], true);
    for (known, hold) in [
        (closed(held.clone()), Hold::UnknownOrder),
        (held, Hold::Restored),
        (closed(last(&[at(0)], false)), Hold::Restored),
    ] {
        assert_eq!(while_paused(Some(&known), at(100)).hold(), Some(hold));
    }
}

#[test]
fn a_reversal_during_a_pause_may_be_of_a_shipped_order() {
    assert_eq!(while_paused(None, at(-2)).standing, Standing::ChargedBack);
    assert_eq!(while_paused(None, at(0)).standing, Standing::Pending);
    assert_eq!(last(&[at(-2)], false).standing, Standing::Reversed);
}

#[test]
fn the_end_of_a_pause_judges_a_payment_unless_a_rival_may_have_shipped() {
    let restored = while_paused(None, at(100));
    let resumes = |payment: &Snapshot, other: Snapshot| {
        Unjudged::resumed(payment.clone(), [payment, &other].into_iter()).is_some()
    };
    assert!(resumes(&restored, rival(at(0))));
    assert!(resumes(&restored, rival(from_api(Owner::Foreign, at(100)))));
    assert!(!resumes(&restored, rival(at(100))));
    assert!(!resumes(&closed(restored.clone()), rival(at(0))));

    let hold_for = |order: OrderRecord| {
        let step = Step::Paid(Unjudged::resumed(restored.clone(), [].into_iter()).unwrap());
        step.decide(&Checks::new(&Policy::default(), Some(&order), second(0))).next.hold()
    };
    assert_eq!(hold_for(order()), None);
    assert_eq!(hold_for(OrderRecord { amount: 26.into(), ..order() }), Some(Hold::ShortAmount));
    let with_checkout = Order { payment_id: Some("CP2".into()), ..order().terms() };
    assert_eq!(hold_for(with_checkout.into()), Some(Hold::Restored));
}

#[test]
fn an_order_that_may_have_shipped_takes_no_other_payment() {
    let policy = &Policy::default();
    for (other, hold) in
        [(while_paused(None, at(100)), Some(Hold::Restored)), (rival(at(100)), None)]
    {
        let mut order = order();
        policy.review(&mut order, [&other].into_iter(), second(0));
        let checks = Checks::new(policy, Some(&order), second(0));
        assert_eq!(judge(None, at(100), checks).next.hold(), hold);
    }
}

#[test]
fn a_payment_would_be_held_behind_another_that_is_on_its_way() {
    let would_hold = |payment: Snapshot, awaits: Option<&str>| {
        let order = OrderRecord { awaits: awaits.map(Into::into), ..order() };
        Checks::new(&Policy::default(), Some(&order), second(0)).would_hold(&payment)
    };
    let pending = || last(&[at(0)], false);
    assert!(!would_hold(pending(), None) && !would_hold(pending(), Some("CP1")));
    assert!(would_hold(pending(), Some("CP2")));
    assert!(would_hold(last(&[ipn(0, "LTCT", 0, 0)], false), None));
    assert!(would_hold(while_paused(None, at(100)), None));
}

#[test]
fn only_the_api_can_leave_a_legacy_payments_coin_open() {
    let nameless = report(Platform::Legacy, Source::Notification, 100);
    let hold = |report| last(&[report], false).hold();
    assert_eq!(hold(nameless.clone()), None);
    assert_eq!(hold(from_api(Owner::Ours, at(100))), None);
    assert_eq!(hold(from_api(Owner::Ours, nameless)), Some(Hold::UnknownCurrency));
}

#[test]
fn a_sum_without_a_currency_is_no_price() {
    let unpriced = Report { price: ReportedSum { currency: None, ..usd(25) }, ..at(100) };
    assert_eq!(last(&[unpriced], false).hold(), Some(Hold::UnknownCurrency));
}

#[test]
fn a_tolerance_excuses_up_to_its_limit_and_never_a_whole_order() {
    for (tolerance, asked, price, completes) in [
        ("0.01", "25", "24.99", true),
        ("0.01", "25", "24.989", false),
        ("0.01", "0.01", "0.005", false),
        ("0.01", "0.005", "0.004", false),
        ("2%", "25", "24.5", true),
        ("2%", "25", "24.49", false),
        ("0", "25", "26", true),
    ] {
        let policy = &Policy { short_tolerance: tolerance.parse().unwrap(), ..Policy::default() };
        let order = OrderRecord { amount: sum(asked), ..order() };
        let paid = Report { price: ReportedSum { amount: Some(sum(price)), ..usd(0) }, ..at(100) };
        let decision = judge(None, paid, Checks::new(policy, Some(&order), second(0)));
        assert_eq!(decision.next.is(State::Completed), completes, "{tolerance} {asked} {price}");
    }
    for wrong in ["-1", "100%", "101%"] {
        assert!(wrong.parse::<Tolerance>().is_err(), "{wrong}");
    }
}

#[test]
fn an_earlier_arrival_lifts_only_the_hold_for_being_late() {
    let order = OrderRecord { expires_at: Some(second(1)), ..order() };
    let mut earlier = from_api(Owner::Ours, at(100));
    earlier.note_arrival([None, Some(second(0)), Some(Timestamp::from_millisecond(500).unwrap())]);
    assert_eq!(earlier.arrived_by.map(Timestamp::as_millisecond), Some(500));

    let steps = play_for(&order, &[at(100), earlier.clone()]);
    assert_eq!([steps[0].next.hold(), steps[1].next.hold()], [Some(Hold::OrderClosed), None]);

    // An order is no longer required, but the API's answer must not ship what was held.
    let held = decide(advance(None, at(100), second(1)), true).next;
    assert!(decide(advance(Some(&held), earlier, second(2)), false).next.is(State::Held));
    assert!(decide(advance(Some(&held), at(100), second(2)), false).next.is(State::Completed));
}
