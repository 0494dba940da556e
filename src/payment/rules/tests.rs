use jiff::Timestamp;
use proptest::{option, prelude::*, sample::select, test_runner::RngSeed};

use super::*;
use crate::payment::{
    Hold, Key, Platform,
    checks::Policy,
    report::{Attempt, Price, Status},
};

fn report(platform: Platform, source: Source, code: i64) -> Report {
    let key = Key { account: "m".into(), kind: Kind::Payment, id: "CP1".into() };
    let stage = match code {
        -2 => Stage::Reversed,
        ..0 => Stage::Failed,
        2 | 100.. => Stage::Paid,
        _ => Stage::Pending,
    };
    let status = Status {
        stage: Some(stage),
        rank: code,
        code: Some(code.to_string()),
        ..Status::default()
    };
    Report::new(platform, key, source, status)
}

fn attempt(coin: &str, received: u64, confirmations: u32) -> Option<Attempt> {
    Some(Attempt {
        coin: Some(coin.into()),
        funded: received > 0,
        received: Some(received.into()),
        confirmations: Some(confirmations),
        ..Attempt::default()
    })
}

fn ipn(code: i64, coin: &str, received: u64, confirmations: u32) -> Report {
    let attempt = attempt(coin, received, confirmations);
    Report { attempt, ..report(Platform::Legacy, Source::Notification, code) }
}

fn usd(amount: u64) -> Price {
    Price { amount: Some(amount.into()), currency: Some("USD".into()), fee: None }
}

fn decide(step: Step, require_order: bool) -> Decision {
    let policy = &Policy { require_order, ..Policy::default() };
    step.decide(&Checks { policy, order: None, needs_type: false, now: Timestamp::UNIX_EPOCH })
}

/// With `held`, an order is required and there is none.
fn play(reports: &[Report], held: bool) -> Vec<Decision> {
    let mut steps: Vec<Decision> = Vec::new();
    for seen in reports {
        steps.push(decide(advance(steps.last().map(|step| &step.next), seen.clone()), held));
    }
    steps
}

fn last(reports: &[Report], held: bool) -> Snapshot {
    play(reports, held).pop().unwrap().next
}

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
    let told: Vec<_> =
        steps.iter().map(|step| (step.action.unwrap(), step.next.needs_attention)).collect();
    assert_eq!(
        told,
        [(Action::Failed, false), (Action::Updated, true), (Action::Completed, false)]
    );
}

#[test]
fn a_held_payment_keeps_its_best_status_for_the_release() {
    let held = last(&[ipn(2, "LTCT", 1, 0), ipn(100, "LTCT", 1, 0)], false);
    assert_eq!(held.hold, Some(Hold::TestCoin));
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
    for (platform, told, believed) in [(Platform::Legacy, legacy, 25), (Platform::V2, invoice, 5)] {
        let reports = told.map(|(source, code, amount)| priced(platform, source, code, amount));
        assert_eq!(last(&reports, true).facts.price.value, usd(believed));
    }
}

#[test]
fn what_only_the_api_told_completes_when_a_notification_proves_it_ours() {
    let answer = Report {
        attempt: attempt("BTC", 1, 0),
        ..report(Platform::Legacy, Source::Reconciliation, 100)
    };
    let steps = play(&[answer, ipn(0, "BTC", 0, 0)], false);
    assert_eq!(steps[0].next.hold, Some(Hold::UnknownOwner));
    assert_eq!(steps[1].action, Some(Action::Completed));
}

/// One payment's notifications and API answers, which disagree about everything.
fn reports() -> impl Strategy<Value = Vec<Report>> {
    let word = |words: &[&'static str]| option::of(select(words.to_vec()).prop_map(String::from));
    let status = (
        select(vec![-3, -2, -1, 0, 0, 1, 2, 3, 99, 100, 100, 101]),
        any::<bool>(),
        select(Owner::ALL),
    );
    let coins =
        option::of((select(vec!["BTC", "LTC", "LTCT"]), 0..3u64, 0..3u32, any::<bool>(), 1..3u64));
    let facts =
        (word(&["api", "cart"]), word(&["a", "b"]), word(&["x@", "y@"]), option::of(1..4u64));
    let told = prop::collection::vec((status, coins, facts), 1..9);
    (select(Platform::ALL), told).prop_map(|(platform, told)| {
        let reports = told.into_iter().map(
            |((code, notified, owner), coins, (r#type, reference, email, price))| {
                let source = if notified { Source::Notification } else { Source::Reconciliation };
                Report {
                    owner: if notified { Owner::Ours } else { owner },
                    r#type,
                    reference,
                    email,
                    price: price.map(usd).unwrap_or_default(),
                    attempt: coins.and_then(|(coin, received, confirmations, ended, due)| {
                        Some(Attempt {
                            ended,
                            due: Some(due.into()),
                            ..attempt(coin, received, confirmations)?
                        })
                    }),
                    ..report(platform, source, code)
                }
            },
        );
        reports.collect()
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        cases: 2000,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_payment_only_climbs_and_completes_at_most_once(reports in reports(), held: bool) {
        let steps = play(&reports, held);
        prop_assert!(steps.is_sorted_by_key(|step| step.next.state));
        let completions = steps.iter().filter(|step| step.action == Some(Action::Completed));
        prop_assert!(completions.count() <= usize::from(!held));
        let events = steps.iter().filter(|step| step.action.is_some());
        prop_assert!(events.map(|step| step.next.sequence).zip(1..).all(|(a, b)| a == b));
    }

    #[test]
    fn nothing_completes_unless_it_is_ours_and_not_in_the_test_coin(reports in reports()) {
        for step in play(&reports, false).iter().filter(|step| step.action == Some(Action::Completed)) {
            prop_assert_eq!(step.next.facts.owner, Owner::Ours);
            prop_assert_ne!(step.next.payment(None).coin, Some("LTCT".into()));
        }
    }

    #[test]
    fn what_is_known_is_the_same_for_every_order_of_reports(
        (reports, shuffled) in reports().prop_flat_map(|r| (Just(r.clone()), Just(r).prop_shuffle())),
    ) {
        let (one, other) = (last(&reports, true), last(&shuffled, true));
        prop_assert_eq!(one.facts.status.stage, reports.iter().map(|seen| seen.status.stage).max().unwrap());
        prop_assert_eq!((one.facts, one.state, one.hold), (other.facts, other.state, other.hold));
    }

    #[test]
    fn hearing_everything_again_causes_no_event(reports in reports(), held: bool) {
        let steps = play(&[reports.clone(), reports.clone()].concat(), held);
        prop_assert!(steps[reports.len()..].iter().all(|step| step.action.is_none()));
    }
}
