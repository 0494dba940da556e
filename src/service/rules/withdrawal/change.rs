//! One change of a withdrawal's record, and the payment and event that follow from it.

use jiff::Timestamp;

use super::{Failure, News, OwnWithdrawal, WithdrawalRecord, WithdrawalState, transition};
use crate::payment::{Action, Kind, Platform, Source};
use crate::service::rules::{
    Decision, Facts, Owner, Report, ReportedStatus, Snapshot, Stage, Standing, ladder,
};

/// The legacy status of a withdrawal that waits for its confirmation by e-mail.
const AWAITS_EMAIL: &str = "0";

/// What the service itself has learnt of a withdrawal, without a report.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Outcome {
    /// CoinPayments has taken the call. Only the legacy platform gives an id and a status.
    Accepted {
        id: Option<String>,
        status: Option<i32>,
    },
    /// The call may have been taken. The text says what was wrong with its reply.
    Unclear(String),
    Failed(Failure, String),
}

/// A withdrawal and its payment, while they take in news.
#[derive(Debug)]
pub(crate) struct Change {
    pub record: WithdrawalRecord,
    payment: Snapshot,
    /// CoinPayments' status before the change.
    before: ReportedStatus,
    adopted: bool,
    late: bool,
}

impl Change {
    pub(crate) fn new(record: WithdrawalRecord, known: Option<&Snapshot>, now: Timestamp) -> Self {
        let payment = known.cloned().unwrap_or_else(|| {
            let status = ReportedStatus::default();
            let blank = Report::new(record.platform, record.key(), Source::Reconciliation, status);
            Snapshot::new(blank, now)
        });
        let before = payment.facts.status.clone();
        Self { record, payment, before, adopted: false, late: false }
    }

    pub(crate) fn payment(&self) -> &Snapshot {
        &self.payment
    }

    /// Takes in what CoinPayments reports. The report has the withdrawal's id, mark or spend request.
    pub(crate) fn report(&mut self, report: &Report, now: Timestamp) {
        if self.record.is_shown && self.record.shown_id() != report.key.id {
            // It has been sent twice, after a restore and while the history was lagging.
            self.payment.oddities.is_contradicted = true;
            return;
        }
        let reached = self.payment.facts.status.progress();
        self.adopted = report.status.progress() > reached;
        self.late = report.status.progress() < reached;
        self.payment.oddities = ladder::oddities(Some(&self.payment), report);
        self.payment.backdated_to = ladder::backdated_to(Some(&self.payment), report);
        self.take_in(&report.key.id, report.route.as_ref(), Facts::new(report.clone(), now));
    }

    /// Takes in a payment that was stored under CoinPayments' id before that was known to be ours.
    pub(crate) fn absorb(&mut self, twin: &Snapshot) {
        self.payment.oddities.is_contradicted |= twin.oddities.is_contradicted;
        self.take_in(&twin.key.id, twin.route.as_ref(), twin.facts.clone());
    }

    fn take_in(&mut self, id: &str, route: Option<&String>, facts: Facts) {
        let news = match facts.status.stage {
            Some(Stage::Paid) => News::Paid,
            Some(Stage::Failed | Stage::Reversed) => News::Failed(Failure::Cancelled),
            Some(Stage::Pending) | None => News::Accepted,
        };
        let record = &mut self.record;
        // The site has refunded it on our word, and CoinPayments is about to send it.
        self.payment.oddities.is_contradicted |=
            news == News::Accepted && record.state == WithdrawalState::Failed && !record.is_shown;
        record.their_id = Some(id.to_owned());
        record.is_shown = true;
        if let Some(spent) = facts.price.value.with_fee().filter(|spent| *spent > record.cost) {
            record.cost = spent;
        }
        self.payment.route = self.payment.route.take().or(route.cloned());
        self.payment.facts.merge(facts, record.platform, Kind::Withdrawal);
        self.hear(news);
    }

    /// Takes in an outcome, unless CoinPayments has shown the withdrawal meanwhile.
    pub(crate) fn conclude(&mut self, outcome: Outcome) {
        if self.record.is_shown {
            return;
        }
        let is_legacy = self.record.platform == Platform::Legacy;
        let (stage, rank, code, text) = match outcome {
            Outcome::Accepted { id, status } => {
                self.record.their_id = id;
                self.hear(News::Accepted);
                // Neither status of a reply means that the coins have gone out.
                let status = status.map(|status| status.clamp(0, 1));
                let code =
                    if is_legacy { status.unwrap_or(1).to_string() } else { "created".into() };
                (Some(Stage::Pending), status.unwrap_or(0).into(), Some(code), None)
            }
            Outcome::Unclear(why) => (None, 0, None, Some(format!("It may have gone out: {why}"))),
            Outcome::Failed(failure, why) => {
                self.hear(News::Failed(failure));
                let code = if is_legacy { "-1" } else { "failed" };
                (Some(Stage::Failed), -1, Some(code.into()), Some(why))
            }
        };
        let status = ReportedStatus { stage, rank, code, text, confirmations: None };
        self.adopted = status > self.payment.facts.status;
        if self.adopted {
            self.payment.facts.status = status;
        }
    }

    fn hear(&mut self, news: News) {
        let (state, is_contradiction) = transition(self.record.state, news);
        self.payment.oddities.is_contradicted |= is_contradiction;
        self.record.failure = match (state, news) {
            (WithdrawalState::Failed, News::Failed(why)) => self.record.failure.or(Some(why)),
            (WithdrawalState::Failed, _) => self.record.failure,
            _ => None,
        };
        self.record.state = state;
    }

    /// The record, and its payment with the event that it causes.
    pub(crate) fn finish(self, source: Source) -> (WithdrawalRecord, Decision) {
        let Self { mut record, mut payment, before, adopted, late } = self;
        let status = &payment.facts.status;
        let has_climbed = status.progress() > before.progress();
        let (standing, announcement, on_progress) = match record.state {
            WithdrawalState::Unknown => (Standing::Pending, None, None),
            WithdrawalState::Pending => {
                (Standing::Pending, Some(Action::Pending), Some(Action::Pending))
            }
            WithdrawalState::Completed => {
                (Standing::Completed, Some(Action::Completed), Some(Action::Updated))
            }
            // A later event would supersede the one that the site refunds on.
            WithdrawalState::Failed => (Standing::Failed, Some(Action::Failed), None),
        };
        let is_untold = payment.sequence == 0 || payment.standing != standing;
        let action = if is_untold { announcement } else { on_progress.filter(|_| has_climbed) };
        // The site knows a withdrawal by its reference. The event waits until it asks again.
        let action = action.filter(|_| record.reference.is_some());
        if action.is_some() {
            payment.sequence = payment.sequence.saturating_add(1);
            payment.source = source;
        }

        record.status_text.clone_from(&status.text);
        payment.own = Some(Box::new(record.shown_with(status)));
        payment.standing = standing;
        payment.facts.owner = Owner::Ours;
        payment.facts.r#type.value = Some(Kind::Withdrawal.to_string());
        (record, Decision { action, adopted, late, ..Decision::quiet(payment) })
    }
}

impl WithdrawalRecord {
    /// What its payment shows, while that has this status.
    pub(crate) fn shown_with(&self, status: &ReportedStatus) -> OwnWithdrawal {
        OwnWithdrawal {
            their_id: self.their_id.clone(),
            reference: self.reference.clone(),
            terms: self.terms.clone(),
            concern: self.concern(status.code.as_deref() == Some(AWAITS_EMAIL)),
        }
    }
}
