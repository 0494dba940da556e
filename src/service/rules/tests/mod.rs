//! Stories of reports, played through the rules.

mod holds;
mod ladder;
mod machine;
mod news;
mod people;
mod properties;
mod records;
mod withdrawals;

use jiff::Timestamp;

use super::{
    ladder::{advance, is_news, is_worth_keeping},
    *,
};
use crate::{
    payment::{Action, Hold, Kind, Order, OrderState, Platform, Source, State},
    values::Amount,
};

fn second(number: i64) -> Timestamp {
    Timestamp::from_second(number).unwrap()
}

fn report(platform: Platform, source: Source, code: i64) -> Report {
    let key = Key { account: "m".into(), kind: Kind::Payment, id: "CP1".into() };
    let stage = match code {
        -2 => Stage::Reversed,
        ..0 => Stage::Failed,
        2 | 100.. => Stage::Paid,
        _ => Stage::Pending,
    };
    let status = ReportedStatus {
        stage: Some(stage),
        rank: code,
        code: Some(code.to_string()),
        ..ReportedStatus::default()
    };
    Report { price: usd(25), ..Report::new(platform, key, source, status) }
}

fn attempt(coin: &str, received: u64, confirmations: u32) -> ReportedAttempt {
    ReportedAttempt {
        coin: Some(coin.into()),
        has_funds: Some(received > 0),
        received: Some(received.into()),
        confirmations: Some(confirmations),
        ..ReportedAttempt::default()
    }
}

fn ipn(code: i64, coin: &str, received: u64, confirmations: u32) -> Report {
    let attempts = vec![attempt(coin, received, confirmations)];
    Report { attempts, ..report(Platform::Legacy, Source::Notification, code) }
}

fn usd(amount: u64) -> ReportedSum {
    ReportedSum { amount: Some(amount.into()), currency: Some("USD".into()), fee: None }
}

fn decide(step: Step, require_order: bool) -> Decision {
    let policy = &Policy { require_order: Some(require_order), ..Policy::default() };
    step.decide(&Checks::new(policy, None, second(0)))
}

/// With `held`, an order is required and there is none.
fn play(reports: &[Report], held: bool) -> Vec<Decision> {
    let mut steps: Vec<Decision> = Vec::new();
    for seen in reports {
        let known = steps.last().map(|step| &step.next);
        steps.push(decide(advance(known, seen.clone(), second(0)), held));
    }
    steps
}

/// Plays reports against an order, one each second from the first on.
fn play_for(order: &OrderRecord, reports: &[Report]) -> Vec<Decision> {
    let mut steps: Vec<Decision> = Vec::new();
    for (now, seen) in (1..).map(second).zip(reports) {
        let step = advance(steps.last().map(|step| &step.next), seen.clone(), now);
        let policy = &Policy::default();
        steps.push(step.decide(&Checks::new(policy, Some(order), now)));
    }
    steps
}

fn last(reports: &[Report], held: bool) -> Snapshot {
    play(reports, held).pop().unwrap().next
}

fn webhook(code: i64, attempts: &[&ReportedAttempt]) -> Report {
    Report {
        attempts: attempts.iter().copied().cloned().collect(),
        ..report(Platform::V2, Source::Notification, code)
    }
}

/// The same report from the API, with what that shows of its owner.
fn from_api(owner: Owner, report: Report) -> Report {
    Report { source: Source::Reconciliation, owner, ..report }
}

fn of_kind(kind: Kind, mut report: Report) -> Report {
    report.key.kind = kind;
    report
}

/// A legacy IPN in a real coin, with no funds.
fn at(code: i64) -> Report {
    ipn(code, "BTC", 0, 0)
}

fn sum(text: &str) -> Amount {
    text.parse().unwrap()
}
