//! What holds for any reports. Each expected value is worked out here, from the reports alone.

use proptest::{option, prelude::*, sample::select, test_runner::RngSeed};

use super::*;

const CODES: [i64; 12] = [-3, -2, -1, 0, 0, 1, 2, 3, 99, 100, 100, 101];

fn phase(in_full: bool) -> Phase {
    if in_full { Phase::InFull } else { Phase::Open }
}

fn says_paid(report: &Report) -> bool {
    matches!(report.status.rank, -2 | 2 | 100..)
}

/// Attempts without an id or an address can only be told apart by their coins.
fn one_for_each_coin(mut attempts: Vec<ReportedAttempt>) -> Vec<ReportedAttempt> {
    attempts.sort_by(|a, b| a.coin.cmp(&b.coin));
    attempts.dedup_by(|a, b| a.coin == b.coin);
    attempts
}

prop_compose! {
    fn any_attempt()(
        coin in option::weighted(0.8, select(vec!["BTC", "LTC", "LTCT"])),
        received in 0..3u64,
        confirmations in 0..3u32,
        ended: bool,
        due in 1..3u64,
    ) -> ReportedAttempt {
        ReportedAttempt {
            coin: coin.map(String::from),
            phase: if ended { Phase::Ended } else { phase(received >= due) },
            due: Some(due.into()),
            ..attempt("", received, confirmations)
        }
    }
}

prop_compose! {
    fn any_report(platform: Platform)(
        code in select(&CODES[..]),
        notified: bool,
        owner in select(vec![Owner::InDoubt, Owner::Foreign, Owner::Ours]),
        attempts in prop::collection::vec(any_attempt(), 0..3).prop_map(one_for_each_coin),
        r#type in option::of("api|cart"),
        reference in option::of("a|b"),
        email in option::of("x@|y@"),
        price in option::of(1..4u64),
    ) -> Report {
        let source = if notified { Source::Notification } else { Source::Reconciliation };
        Report {
            owner: if notified { Owner::Ours } else { owner },
            r#type,
            reference,
            email,
            price: price.map(usd).unwrap_or_default(),
            attempts,
            ..report(platform, source, code)
        }
    }
}

/// One payment's notifications and API answers, which disagree about everything.
fn reports() -> impl Strategy<Value = Vec<Report>> {
    select(Platform::ALL)
        .prop_flat_map(|platform| prop::collection::vec(any_report(platform), 1..9))
}

/// The IPNs of a sale, in any order. They agree on the price and the coin.
#[derive(Debug, Clone)]
struct Sale {
    price: u64,
    currency: &'static str,
    coin: &'static str,
    /// Each IPN's code, and whether it shows the whole sum.
    ipns: Vec<(i64, bool)>,
}

/// An order of 25 USD.
#[derive(Debug, Clone)]
struct Terms {
    bound_to: Option<&'static str>,
    expires_at: Option<i64>,
    cancelled: bool,
    paid_by_another: bool,
}

prop_compose! {
    fn any_sale()(
        price in select(vec![24, 25, 25, 26]),
        currency in select(vec!["USD", "usd", "USD", "EUR"]),
        coin in select(vec!["BTC", "BTC", "BTC", "LTCT"]),
        ipns in prop::collection::vec((select(vec![-1, 0, 0, 1, 2, 100]), any::<bool>()), 1..6),
    ) -> Sale {
        Sale { price, currency, coin, ipns }
    }
}

prop_compose! {
    fn any_terms()(
        bound_to in option::of(select(vec!["CP1", "CP1", "CP2"])),
        expires_at in option::of(1..6i64),
        cancelled in prop::bool::weighted(0.1),
        paid_by_another in prop::bool::weighted(0.1),
    ) -> Terms {
        Terms { bound_to, expires_at, cancelled, paid_by_another }
    }
}

impl Sale {
    fn reports(&self) -> Vec<Report> {
        let price = ReportedSum { currency: Some(self.currency.into()), ..usd(self.price) };
        let report = |&(code, in_full): &(i64, bool)| Report {
            price: price.clone(),
            attempts: vec![ReportedAttempt { phase: phase(in_full), ..attempt(self.coin, 1, 0) }],
            ..report(Platform::Legacy, Source::Notification, code)
        };
        self.ipns.iter().map(report).collect()
    }

    /// The second in which the first IPN with the whole sum came.
    fn arrival(&self) -> Option<i64> {
        (1..).zip(&self.ipns).find(|(_, (code, in_full))| *in_full || *code >= 2).map(|(at, _)| at)
    }

    /// The first of the manual's holds that applies.
    fn hold(&self, terms: &Terms) -> Option<Hold> {
        let is_late = terms.expires_at.is_some_and(|end| self.arrival().is_none_or(|at| at >= end));
        let holds = [
            (self.coin == "LTCT", Hold::TestCoin),
            (terms.bound_to == Some("CP2"), Hold::WrongPayment),
            (self.currency == "EUR", Hold::WrongCurrency),
            (self.price < 25, Hold::ShortAmount),
            (terms.paid_by_another, Hold::AlreadyPaid),
            (terms.cancelled || is_late, Hold::OrderClosed),
        ];
        holds.into_iter().find_map(|(applies, hold)| applies.then_some(hold))
    }
}

impl Terms {
    fn order(&self) -> OrderRecord {
        let order = Order {
            payment_id: self.bound_to.map(String::from),
            expires_at: self.expires_at.map(second),
            ..Order::new("o", 25.into(), "USD")
        };
        OrderRecord {
            cancelled_at: self.cancelled.then(|| second(0)),
            paid_by: self.paid_by_another.then(|| "CP9".into()),
            ..order.into()
        }
    }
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
        prop_assert!(steps.is_sorted_by_key(|step| step.next.state()));
        let completions = steps.iter().filter(|step| step.action == Some(Action::Completed));
        prop_assert!(completions.count() <= usize::from(!held));
        let events = steps.iter().filter(|step| step.action.is_some());
        prop_assert!(events.map(|step| step.next.sequence).zip(1..).all(|(a, b)| a == b));
    }

    #[test]
    fn nothing_completes_until_reports_have_told_its_owner_price_and_real_coin(reports in reports()) {
        let steps = play(&reports, false);
        if let Some(at) = steps.iter().position(|step| step.action == Some(Action::Completed)) {
            let reported = &reports[..=at];
            prop_assert!(reported.iter().any(says_paid));
            prop_assert!(reported.iter().any(|report| report.owner == Owner::Ours));
            prop_assert!(reported.iter().any(|report| report.price.amount.is_some()));

            let attempts = || reported.iter().flat_map(|report| &report.attempts);
            let is_real = |attempt: &&ReportedAttempt| matches!(attempt.coin.as_deref(), Some("BTC" | "LTC"));
            let may_pay = |attempt: &ReportedAttempt| reported[0].platform == Platform::Legacy || attempt.phase != Phase::Ended;
            let is_ipn = |report: &Report| (report.platform, report.source) == (Platform::Legacy, Source::Notification);
            let is_coinless_ipn = reported.iter().any(is_ipn) && attempts().all(|it| it.coin.is_none());
            prop_assert!(attempts().filter(is_real).any(may_pay) || is_coinless_ipn);
        }
    }

    #[test]
    fn what_is_known_is_the_same_for_every_order_of_reports(
        (reports, shuffled) in reports().prop_flat_map(|r| (Just(r.clone()), Just(r).prop_shuffle())),
    ) {
        let has = |codes: &[i64]| reports.iter().any(|report| codes.contains(&report.status.rank));
        let state = if has(&[-2]) {
            State::Reversed
        } else if has(&[2, 100, 101]) {
            State::Held
        } else if has(&[-1, -3]) {
            State::Failed
        } else {
            State::Pending
        };
        let one = last(&reports, true);
        let other = last(&shuffled, true);
        prop_assert_eq!(one.state(), Some(state));
        prop_assert_eq!((&one.facts, one.state(), one.hold()), (&other.facts, other.state(), other.hold()));
    }

    #[test]
    fn hearing_everything_again_causes_no_event(reports in reports(), held: bool) {
        let steps = play(&[reports.clone(), reports.clone()].concat(), held);
        prop_assert!(steps[reports.len()..].iter().all(|step| step.action.is_none()));
    }

    #[test]
    fn a_paid_payment_completes_just_if_it_meets_its_order_in_time(sale in any_sale(), terms in any_terms()) {
        let payment = play_for(&terms.order(), &sale.reports()).pop().unwrap().next;
        if sale.ipns.iter().any(|(code, _)| *code >= 2) {
            let hold = sale.hold(&terms);
            let state = if hold.is_some() { State::Held } else { State::Completed };
            prop_assert_eq!((payment.state(), payment.hold()), (Some(state), hold));
        } else {
            prop_assert!(payment.state() <= Some(State::Failed));
        }
    }

    #[test]
    fn an_order_awaits_just_a_pending_payment_that_will_complete(sale in any_sale(), terms in any_terms()) {
        let mut order = terms.order();
        let payment = play_for(&order, &sale.reports()).pop().unwrap().next;
        Policy::default().review(&mut order, [&payment].into_iter(), second(99));
        let is_pending = sale.ipns.iter().all(|(code, _)| (0..=1).contains(code));
        let will_complete = sale.arrival().is_some() && sale.hold(&terms).is_none();
        prop_assert_eq!(order.awaits.is_some(), is_pending && will_complete);
    }
}
