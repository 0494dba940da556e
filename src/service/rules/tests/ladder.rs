//! The table of states and events, and which report counts.

use super::*;

fn actions(codes: &[i64], held: bool) -> Vec<Option<Action>> {
    let reports: Vec<_> = codes.iter().map(|&code| ipn(code, "BTC", 0, 0)).collect();
    play(&reports, held).iter().map(|step| step.action).collect()
}

#[test]
fn each_row_of_the_event_table_holds() {
    use Action::*;
    assert_eq!(actions(&[0, 0, 1, 0], false), [Some(Pending), None, Some(Pending), None]);
    assert_eq!(actions(&[0, -1, -1, 1], false), [Some(Pending), Some(Failed), None, None]);
    assert_eq!(
        actions(&[-1, 2, 100, 2], false),
        [Some(Failed), Some(Completed), Some(Updated), None]
    );
    assert_eq!(actions(&[100, -1, -2, 100], false), [Some(Completed), None, Some(Reversed), None]);
    assert_eq!(actions(&[2, 100, -1, 0], true), [Some(Held), None, None, None]);
}

#[test]
fn more_funds_or_confirmations_are_progress_and_never_lower_the_status() {
    let reports = [(1, 0, 0), (0, 5, 0), (0, 3, 1), (0, 5, 1)].map(|(a, b, c)| ipn(a, "BTC", b, c));
    let steps = play(&reports, false);
    let emitted: Vec<_> = steps.iter().map(|step| step.action.is_some()).collect();
    assert_eq!(emitted, [true, true, true, false]);
    let payment = steps[3].next.payment(None);
    assert_eq!((payment.status.as_deref(), payment.coin_received), (Some("1"), Some(5.into())));
}

#[test]
fn funds_that_reach_a_failed_payment_are_told_and_need_attention() {
    let steps = play(&[ipn(-1, "BTC", 0, 0), ipn(-1, "BTC", 2, 0), ipn(100, "BTC", 3, 0)], false);
    let reported: Vec<_> =
        steps.iter().map(|step| (step.action.unwrap(), !step.next.is_settled())).collect();
    assert_eq!(
        reported,
        [(Action::Failed, false), (Action::Updated, true), (Action::Completed, false)]
    );
}

#[test]
fn a_held_payment_keeps_its_best_status_for_the_release() {
    let held = last(&[ipn(2, "LTCT", 1, 0), ipn(100, "LTCT", 1, 0)], false);
    assert_eq!(held.hold(), Some(Hold::TestCoin));
    let released = decide(Step::Paid(Unjudged::released(held, None).unwrap()), false);
    let payment = released.next.payment(None);
    assert_eq!(released.action, Some(Action::Completed));
    assert_eq!((payment.status.as_deref(), payment.sequence, payment.hold), (Some("100"), 2, None));
}

#[test]
fn an_ipn_outweighs_the_api_and_a_paid_invoice_its_earlier_price() {
    let priced = |platform, source, code, amount| Report {
        price: usd(amount),
        ..report(platform, source, code)
    };
    let legacy = [(Source::Reconciliation, 100, 20), (Source::Notification, 0, 25)];
    let invoice = [(Source::Notification, 0, 25), (Source::Reconciliation, 100, 5)];
    for (platform, reported, believed) in
        [(Platform::Legacy, legacy, 25), (Platform::V2, invoice, 5)]
    {
        let reports = reported.map(|(source, code, amount)| priced(platform, source, code, amount));
        assert_eq!(last(&reports, true).facts.price.value, usd(believed));
    }
}

#[test]
fn what_only_the_api_told_completes_when_a_notification_proves_it_ours() {
    let answer = Report {
        attempts: vec![attempt("BTC", 1, 0)],
        ..report(Platform::Legacy, Source::Reconciliation, 100)
    };
    let steps = play(&[answer, ipn(0, "BTC", 0, 0)], false);
    assert_eq!(steps[0].next.hold(), Some(Hold::UnknownOwner));
    assert_eq!(steps[1].action, Some(Action::Completed));
}

#[test]
fn the_reversal_of_a_payment_in_doubt_is_kept_and_told_once_the_payment_proves_ours() {
    let answer = report(Platform::Legacy, Source::Reconciliation, -2);
    for code in [0, 100, -2] {
        let late = ipn(code, "BTC", 1, 0);
        let steps = play(&[answer.clone(), answer.clone(), late.clone(), late], false);
        let actions: Vec<_> = steps.iter().map(|step| step.action).collect();
        assert_eq!(actions, [None, None, Some(Action::Reversed), None], "{code}");
        assert!(steps.iter().all(|step| step.next.is(State::Reversed)));
    }
}

#[test]
fn a_report_that_names_no_coin_hides_none_and_a_refunded_attempt_proves_none() {
    let nameless = ReportedAttempt { coin: None, ..attempt("", 2, 0) };
    let refunded = ReportedAttempt { phase: Phase::Ended, ..attempt("BTC", 1, 0) };
    let refunded_test_coin = ReportedAttempt { coin: Some("LTCT".into()), ..refunded.clone() };
    let paid_ipn = Report { attempts: vec![nameless.clone()], ..ipn(100, "", 0, 0) };
    let pending = |coin| webhook(0, &[&attempt(coin, 1, 0)]);
    for (reports, hold) in [
        (vec![ipn(0, "LTCT", 0, 0), paid_ipn.clone()], Some(Hold::TestCoin)),
        (vec![ipn(0, "BTC", 0, 0), paid_ipn], None),
        (vec![pending("LTCT"), webhook(100, &[&nameless])], Some(Hold::TestCoin)),
        (vec![pending("BTC"), webhook(100, &[&nameless])], None),
        (vec![webhook(100, &[&refunded])], Some(Hold::UnknownCurrency)),
        (vec![webhook(100, &[&refunded_test_coin, &attempt("BTC", 0, 0)])], Some(Hold::TestCoin)),
        (vec![webhook(100, &[&nameless, &refunded])], Some(Hold::UnknownCurrency)),
        (
            vec![pending("BTC"), webhook(0, &[&refunded]), webhook(100, &[])],
            Some(Hold::UnknownCurrency),
        ),
        (vec![webhook(100, &[&attempt("BTC", 1, 0), &refunded])], None),
    ] {
        let payment = last(&reports, false);
        let state = if hold.is_some() { State::Held } else { State::Completed };
        assert_eq!((payment.state(), payment.hold()), (Some(state), hold), "{reports:#?}");
    }
}

#[test]
fn a_whole_sum_keeps_its_order_open_until_it_is_refunded() {
    let order = OrderRecord::from(Order::new("o", 25.into(), "USD").expires_at(second(2)));
    let whole = ReportedAttempt { phase: Phase::InFull, ..attempt("BTC", 1, 0) };
    let refunded = ReportedAttempt { phase: Phase::Ended, ..attempt("BTC", 1, 0) };
    let reports = [
        webhook(0, &[&whole]),
        webhook(0, &[&refunded]),
        webhook(100, &[&refunded, &attempt("BTC", 1, 0)]),
    ];
    let steps = play_for(&order, &reports);
    let state_after = |step: &Decision| {
        let mut order = order.clone();
        Policy::default().review(&mut order, [&step.next].into_iter(), second(9));
        order.state(second(9))
    };
    assert_eq!([&steps[0], &steps[1]].map(state_after), [OrderState::Open, OrderState::Expired]);
    assert_eq!(steps[2].next.hold(), Some(Hold::OrderClosed));
}

#[test]
fn a_payout_has_no_state_and_never_completes() {
    let with = |owner, code| Report { owner, ..report(Platform::V2, Source::Notification, code) };
    let steps =
        play(&[with(Owner::InDoubt, 100), with(Owner::Payout, 100), with(Owner::Ours, 101)], false);
    let told: Vec<_> = steps.iter().map(|step| (step.action, step.next.state())).collect();
    assert_eq!(told, [(Some(Action::Held), Some(State::Held)), (None, None), (None, None)]);
    assert!(steps[2].next.is_settled() && !steps[2].next.can_change());
}

#[test]
fn another_shops_payment_causes_no_event_until_it_proves_ours() {
    for code in [0, -1, 100, -2] {
        let foreign = Report {
            owner: Owner::Foreign,
            ..report(Platform::Legacy, Source::Reconciliation, code)
        };
        let steps = play(&[foreign, ipn(code, "BTC", 0, 0)], false);
        assert_eq!((steps[0].action, steps[0].next.concern()), (None, None), "{code}");
        assert!(steps[1].action.is_some() && steps[1].next.sequence == 1, "{code}");
    }
}
