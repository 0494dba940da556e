//! What a report changes, and which answers of the API are kept.

use super::*;

fn invoice_attempt(phase: Phase, received: u64) -> Report {
    let attempt = ReportedAttempt { id: Some("a".into()), phase, ..attempt("BTC", received, 0) };
    webhook(0, &[&attempt])
}

#[test]
fn an_answer_is_news_only_if_it_moves_a_payment_or_could_change_its_verdict() {
    let unknown_status = Report { is_status_unknown: true, ..at(0) };
    let repriced = Report { price: usd(20), ..at(100) };
    let [part, whole] = [Phase::Open, Phase::InFull].map(|phase| invoice_attempt(phase, 1));
    let beside_another = |code, phase| {
        let other = ReportedAttempt { id: Some("b".into()), phase, ..attempt("ADA", 1, 0) };
        webhook(code, &[&attempt("BTC", 2, 0), &other])
    };
    for (case, known, answer, expected) in [
        ("the same", at(0), at(0), false),
        ("a higher status", at(0), at(1), true),
        ("a lower status", at(1), at(0), false),
        ("an unknown status", at(0), unknown_status, true),
        ("confirmations while pending", at(0), ipn(0, "BTC", 0, 1), true),
        ("confirmations once paid", at(100), ipn(100, "BTC", 0, 1), false),
        ("more funds once paid", at(100), ipn(100, "BTC", 1, 0), true),
        ("the whole sum", part, whole, true),
        ("a refund", beside_another(0, Phase::Open), beside_another(0, Phase::Ended), true),
        (
            "a refund once paid",
            beside_another(2, Phase::Open),
            beside_another(2, Phase::Ended),
            false,
        ),
        ("another price", at(100), repriced, true),
    ] {
        assert_eq!(is_news(&last(&[known], true), &answer, second(0)), expected, "{case}");
    }
}

#[test]
fn an_answer_that_may_be_another_shops_is_kept_only_once_it_is_paid() {
    use Owner::{Foreign, InDoubt, Ours};
    let doubted_webhook = Report { owner: InDoubt, ..at(0) };
    for (known, owner, code, expected) in [
        (None, Ours, 0, true),
        (None, InDoubt, 0, false),
        (None, InDoubt, 100, true),
        (None, Foreign, 100, false),
        (Some(doubted_webhook), Foreign, 0, true),
        (Some(from_api(Ours, at(0))), Foreign, 0, true),
        (Some(from_api(InDoubt, at(0))), Foreign, 0, false),
        (Some(from_api(InDoubt, at(0))), Foreign, 100, true),
    ] {
        let known = known.map(|report| last(&[report], false));
        let is_kept = is_worth_keeping(known.as_ref(), &from_api(owner, at(code)));
        assert_eq!(is_kept, expected, "{owner} {code} after {known:?}");
    }
}

#[test]
fn each_notification_is_explained_and_only_a_newer_one_gives_the_fields() {
    use Effect::*;
    let refund = || invoice_attempt(Phase::Ended, 1);
    let doubted = |code| from_api(Owner::InDoubt, at(code));
    for (case, reports, effect, gives_fields) in [
        ("the first", vec![at(0)], Applied, true),
        ("a failure", vec![at(0), at(-1)], Applied, true),
        ("more funds", vec![at(0), ipn(0, "BTC", 1, 0)], Applied, true),
        ("a repeat", vec![at(0), at(0)], NothingNew, false),
        ("a lower pending status", vec![at(1), at(0)], Late, false),
        ("pending after paid", vec![at(100), at(0)], Late, false),
        ("a lower paid status", vec![at(100), at(2)], NothingNew, false),
        (
            "a payout while held",
            vec![ipn(2, "LTCT", 0, 0), ipn(100, "LTCT", 0, 0)],
            NothingNew,
            true,
        ),
        ("pending while held", vec![ipn(2, "LTCT", 0, 0), ipn(0, "LTCT", 0, 0)], Late, false),
        ("a late proof of the owner", vec![doubted(100), at(0)], Applied, false),
        ("a late proof of a reversal's", vec![doubted(-2), at(0)], Late, false),
        ("in doubt", vec![doubted(0)], Kept, true),
        ("in doubt again", vec![doubted(0), doubted(0)], NothingNew, false),
        ("a refund", vec![webhook(0, &[]), refund()], AttemptRefunded, false),
        ("that refund again", vec![refund(), refund()], NothingNew, false),
        (
            "a refund that fails it",
            vec![Report { status: at(-1).status, ..refund() }],
            Applied,
            true,
        ),
    ] {
        let decision = play(&reports, false).pop().unwrap();
        assert_eq!((decision.effect(), decision.adopted), (effect, gives_fields), "{case}");
    }
}

#[test]
fn whoever_has_heard_of_a_payment_in_doubt_hears_of_its_end() {
    let doubted = |code| from_api(Owner::InDoubt, at(code));
    let steps = play(&[doubted(100), doubted(-2)], false);
    assert_eq!([steps[0].action, steps[1].action], [Some(Action::Held), Some(Action::Reversed)]);
    let released = Unjudged::released(steps[0].next.clone(), None).unwrap();
    assert_eq!(decide(Step::Paid(released), false).action, Some(Action::Completed));
}

#[test]
fn a_payment_is_asked_about_while_something_that_matters_can_come() {
    let unpriced = |kind| {
        let paid = of_kind(kind, Report { price: ReportedSum::default(), ..at(100) });
        Snapshot { standing: Standing::Completed, ..last(&[paid], false) }
    };
    assert!(unpriced(Kind::Payment).can_change() && !unpriced(Kind::Deposit).can_change());
    for (report, expected) in [
        (at(-1), true),
        (at(2), true),
        (at(100), false),
        (of_kind(Kind::Transfer, at(2)), false),
        (at(-2), false),
        (from_api(Owner::InDoubt, at(-2)), true),
    ] {
        assert_eq!(last(std::slice::from_ref(&report), false).can_change(), expected, "{report:?}");
    }
}

#[test]
fn only_an_open_invoice_without_funds_may_be_cancelled() {
    for (report, expected) in [
        (invoice_attempt(Phase::Open, 0), true),
        (invoice_attempt(Phase::Ended, 1), true),
        (invoice_attempt(Phase::Open, 1), false),
        (Report { paid: true, ..webhook(0, &[]) }, false),
        (webhook(-1, &[]), false),
        (at(0), false),
    ] {
        let payment = last(std::slice::from_ref(&report), false);
        assert_eq!(payment.is_unpaid_invoice(), expected, "{report:?}");
    }
}
