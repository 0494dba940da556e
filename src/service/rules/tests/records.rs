//! What a payment and an order show of all that is known.

use super::*;

const UUID: &str = "0c01400b-5eed-4a11-8bad-c0ffee000001";

fn bound(report: Report, checkout: Option<&str>) -> Snapshot {
    let mut payment = last(&[Report { reference: Some("typed".into()), ..report }], false);
    let (reference, payment_id) = ("bound".into(), "CP1".into());
    payment.bind(&Binding {
        reference,
        payment_id,
        checkout: checkout.map(Into::into),
        email: None,
    });
    payment
}

#[test]
fn only_an_event_that_happens_once_has_an_id_that_outlasts_a_restore() {
    let payment = last(&[at(100)], false);
    let relearnt = Snapshot { sequence: 7, ..payment.clone() };
    let lasts =
        |action| payment.event_id(action, second(1)) == relearnt.event_id(action, second(2));
    assert!([Action::Completed, Action::Failed, Action::Reversed].into_iter().all(lasts));
    assert!(![Action::Pending, Action::Held, Action::Updated].into_iter().any(lasts));
}

#[test]
fn a_binding_gives_a_payment_its_order_and_a_checkout_its_address() {
    let checkout = Some(r#"{"coin": "LTC", "address": "there"}"#);
    let shown = |report, checkout| {
        let payment = bound(report, checkout).payment(None);
        (payment.r#type, payment.address)
    };
    let (api, there) = (Some("api".into()), Some("there".to_owned()));
    assert_eq!(shown(at(0), checkout), (api, there.clone()));
    assert_eq!(shown(at(0), None), (None, None));
    assert_eq!(shown(webhook(0, &[&attempt("ltc", 0, 0)]), checkout), (None, there));
    assert_eq!(shown(webhook(0, &[&attempt("BTC", 0, 0)]), checkout), (None, None));

    let payment = bound(from_api(Owner::InDoubt, at(0)), None);
    assert_eq!((payment.order_reference(), payment.facts.owner), (Some("bound"), Owner::Ours));
    assert_eq!(bound(of_kind(Kind::Deposit, at(0)), None).order_reference(), None);
}

#[test]
fn a_report_that_is_silent_erases_nothing() {
    let named = Report { reference: Some("o".into()), ..at(0) };
    let payment = last(&[named, from_api(Owner::Ours, at(100)), at(100)], false);
    assert_eq!(payment.reference(), Some("o"));
    assert!(last(&[at(0), from_api(Owner::Ours, at(1))], false).facts.notified);
}

#[test]
fn funds_that_are_refunded_or_in_another_coin_are_not_shown_as_received() {
    let named = |id: &str, attempt| ReportedAttempt { id: Some(id.into()), ..attempt };
    let paying = named("a", attempt("LTC", 2, 0));
    let nameless = named("b", ReportedAttempt { coin: None, ..attempt("", 5, 0) });
    for (other, received) in [
        (named("b", attempt("BTC", 5, 0)), 2),
        (ReportedAttempt { phase: Phase::Ended, ..nameless.clone() }, 2),
        (nameless, 5),
    ] {
        let payment = last(&[webhook(0, &[&paying, &other])], false).payment(None);
        assert_eq!(payment.coin_received, Some(received.into()), "{other:?}");
    }
}

#[test]
fn attempts_that_share_only_a_coin_are_told_apart_by_their_end() {
    let refunded = ReportedAttempt { phase: Phase::Ended, ..attempt("BTC", 1, 0) };
    let again = |received| webhook(0, &[&refunded, &attempt("BTC", received, 0)]);
    let facts = last(&[again(0), again(3)], false).facts;
    assert_eq!((facts.funds(), facts.refunds()), (Some(&3.into()), 1));
}

#[test]
fn a_paid_invoice_that_shows_one_unused_address_was_paid_there() {
    let refunded = ReportedAttempt { phase: Phase::Ended, ..attempt("LTC", 1, 0) };
    let unused = attempt("BTC", 0, 0);
    assert_eq!(last(&[webhook(100, &[&unused])], false).hold(), None);
    assert!(last(&[webhook(100, &[&unused, &refunded])], false).is(State::Held));
}

#[test]
fn an_attempt_covers_a_sum_that_is_known() {
    let covers = |due: u64| ReportedAttempt { due: Some(due.into()), ..attempt("BTC", 2, 0) };
    assert_eq!([0, 2, 3].map(|due| covers(due).covers_due()), [None, Some(true), Some(false)]);
}

#[test]
fn a_move_into_a_customers_address_is_a_deposit_that_only_a_paid_webhook_proves() {
    let credited = |report| {
        let mut report = Report { is_own_receipt: true, ..of_kind(Kind::Transfer, report) };
        report.credit_to(Some("ada".into()));
        assert_eq!((report.key.kind, report.reference.as_deref()), (Kind::Deposit, Some("ada")));
        report.owner
    };
    let reports = [webhook(100, &[]), webhook(0, &[]), from_api(Owner::Ours, webhook(100, &[]))];
    assert_eq!(reports.map(credited), [Owner::Ours, Owner::InDoubt, Owner::InDoubt]);
}

#[test]
fn a_report_has_the_address_of_its_attempt() {
    let paying = ReportedAttempt { address: Some("there".into()), ..attempt("BTC", 1, 0) };
    assert_eq!(webhook(0, &[&paying]).address(), Some("there"));
    assert_eq!(webhook(0, &[]).address(), None);
}

#[test]
fn a_sum_is_shown_with_cents_where_it_has_them_and_never_rounded() {
    let shown = [("9.9", "usd"), ("9.999", "USD"), ("9.9", "LTC")];
    assert_eq!(shown.map(|(price, of)| sum(price).display_in(of)), ["9.90", "9.999", "9.9"]);
}

#[test]
fn an_order_keeps_its_terms_with_one_spelling_of_an_id() {
    let loud = format!("{{{}}}", UUID.replace('-', "").to_uppercase());
    let terms = |id: &str| Order {
        payment_id: Some(id.into()),
        ..Order::new("o", 25.into(), "USD").expires_at(second(9))
    };
    let order = OrderRecord::from(terms(&loud));
    assert_eq!(order.terms(), terms(UUID));
    let prices = [("25.0", "usd"), ("24", "USD"), ("25", "EUR")];
    assert_eq!(prices.map(|(price, of)| order.has_price(&sum(price), of)), [true, false, false]);

    assert_eq!(plain_payment_id(&format!("{loud}:{loud}")), format!("{UUID}:{UUID}"));
    for other in ["ABC", &"Z".repeat(32)] {
        assert_eq!(plain_id(other), other);
    }
}
