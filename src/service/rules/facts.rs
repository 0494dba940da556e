//! What all reports of a payment add up to.
//!
//! Each fact is the maximum of its reported values, under an ordering that depends only on the
//! reports themselves. So it does not matter when they arrive, or how often.

use jiff::Timestamp;

use super::{
    Report,
    attempts::{self, Attempt},
    report::{Owner, ReportedStatus, ReportedSum, Stage, is_before_payout, is_test_coin},
    trust::{Fact, MaybeKnown, Provenance, TrustRule, earlier},
};
use crate::{
    payment::{Fiat, Kind, Platform, Source},
    values::Amount,
};

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Facts {
    pub status: ReportedStatus,
    pub owner: Owner,
    /// Whether a notification has reported the payment, and not only the API.
    pub notified: bool,
    pub r#type: Fact<Option<String>>,
    pub reference: Fact<Option<String>>,
    pub email: Fact<Option<String>>,
    pub custom: Fact<Option<String>>,
    pub dest_tag: Fact<Option<String>>,
    pub hash: Fact<Option<String>>,
    pub price: Fact<ReportedSum>,
    pub fiat: Fact<Option<Fiat>>,
    /// The highest in rank first.
    pub attempts: Vec<Attempt>,
    /// The earliest time by which a report shows it as paid.
    pub paid_at: Option<Timestamp>,
}

impl Facts {
    /// The facts of one report that arrives at `now`.
    pub(crate) fn new(report: Report, now: Timestamp) -> Self {
        let notified = report.source == Source::Notification;
        let provenance = Provenance { notified, paid: report.paid, paid_out: false };
        let paid_out = report.status.stage == Some(Stage::Paid)
            && !report.status.code.as_deref().is_some_and(is_before_payout);
        let arrived_by = report.arrived_by.unwrap_or(now).min(now);
        Self {
            status: report.status,
            owner: report.owner,
            notified,
            r#type: Fact { value: report.r#type, provenance },
            reference: Fact { value: report.reference, provenance },
            email: Fact { value: report.email, provenance },
            custom: Fact { value: report.custom, provenance },
            dest_tag: Fact { value: report.dest_tag, provenance },
            hash: Fact { value: report.hash, provenance },
            price: Fact { value: report.price, provenance },
            fiat: Fact { value: report.fiat, provenance },
            attempts: attempts::of_report(
                report.attempts,
                Provenance { paid_out, ..provenance },
                arrived_by,
            ),
            paid_at: report.paid.then_some(arrived_by),
        }
    }

    pub(crate) fn learn(&mut self, report: Report, now: Timestamp) {
        let (platform, kind) = (report.platform, report.key.kind);
        self.merge(Self::new(report, now), platform, kind);
    }

    pub(super) fn merge(&mut self, reported: Self, platform: Platform, kind: Kind) {
        let (rule, price) = match (platform, kind) {
            (Platform::Legacy, _) => (TrustRule::Legacy, TrustRule::Legacy),
            (Platform::V2, Kind::Payment) => (TrustRule::V2, TrustRule::InvoicePrice),
            (Platform::V2, _) => (TrustRule::V2, TrustRule::V2),
        };

        self.status = std::mem::take(&mut self.status).max(reported.status);
        self.owner = self.owner.max(reported.owner);
        self.notified |= reported.notified;
        self.paid_at = earlier(self.paid_at, reported.paid_at);

        rule.keep_more_trusted(&mut self.r#type, reported.r#type);
        rule.keep_more_trusted(&mut self.reference, reported.reference);
        rule.keep_more_trusted(&mut self.email, reported.email);
        rule.keep_more_trusted(&mut self.custom, reported.custom);
        rule.keep_more_trusted(&mut self.dest_tag, reported.dest_tag);
        rule.keep_more_trusted(&mut self.hash, reported.hash);
        rule.keep_more_trusted(&mut self.fiat, reported.fiat);
        price.keep_more_trusted(&mut self.price, reported.price);
        attempts::learn(&mut self.attempts, reported.attempts, rule);
        attempts::sort_attempts(&mut self.attempts, self.paid_at.is_some());
    }

    /// The coin that pays, or else the one that was last expected to.
    pub(crate) fn coin(&self) -> Option<&str> {
        self.attempts.first()?.coin.as_deref()
    }

    /// Where its coins have gone.
    pub(crate) fn address(&self) -> Option<&str> {
        self.attempts.iter().find_map(|attempt| attempt.address.value.as_deref())
    }

    /// The attempt that ranks highest, and then the open attempts that name no coin.
    pub(super) fn paying(&self) -> impl Iterator<Item = &Attempt> {
        let unnamed =
            self.attempts.iter().skip(1).filter(|it| it.coin.is_none() && !it.has_ended());
        self.attempts.first().into_iter().chain(unnamed)
    }

    /// Whether [`coin`](Self::coin) is backed by funds. A buyer may get an address and never use
    /// it.
    pub(super) fn is_coin_proven(&self) -> bool {
        self.attempts.first().is_some_and(Attempt::pays)
    }

    pub(crate) fn in_test_coin(&self) -> bool {
        is_test_coin(self.coin().or(self.price.value.currency.as_deref()))
    }

    pub(super) fn due(&self) -> Option<&Amount> {
        self.paying().find_map(|attempt| attempt.due.value.as_ref())
    }

    /// As it was reported.
    pub(super) fn fee(&self) -> Option<&Amount> {
        let of_attempt = || self.paying().find_map(|attempt| attempt.fee.value.as_ref());
        self.price.value.fee.as_ref().or_else(of_attempt)
    }

    pub(super) fn received(&self) -> Option<&Amount> {
        self.paying().filter_map(Attempt::received).max()
    }

    /// What has come toward the payment. Funds that are refunded do not count.
    pub(super) fn funds(&self) -> Option<&Amount> {
        self.paying().filter(|it| it.pays()).filter_map(Attempt::received).max()
    }

    /// How many attempts have had funds, and the most that one has had.
    pub(super) fn all_funds(&self) -> (usize, Option<Amount>) {
        let funded = self.attempts.iter().filter(|attempt| attempt.has_funds());
        (funded.clone().count(), funded.filter_map(Attempt::received).max().cloned())
    }

    /// How many attempts have ended with funds.
    pub(super) fn refunds(&self) -> usize {
        self.attempts.iter().filter(|attempt| attempt.is_refunded()).count()
    }

    pub(crate) fn confirmations(&self) -> Option<u32> {
        self.paying().filter_map(|attempt| attempt.confirmations).max()
    }

    pub(crate) fn has_price(&self) -> bool {
        self.price.value.is_known()
    }

    /// The earliest time by which the whole sum is known to have arrived. Confirmations and the
    /// payout may have come later.
    pub(crate) fn arrival(&self) -> Option<Timestamp> {
        let live = self.attempts.iter().filter(|attempt| !attempt.has_ended());
        live.filter_map(|attempt| attempt.in_full_at).chain(self.paid_at).min()
    }

    /// All that the checks look at, except for the time of arrival.
    pub(super) fn decisive(&self) -> impl PartialEq {
        let Self { owner, r#type, reference, price, .. } = self;
        let coin = (self.coin(), self.is_coin_proven());
        (owner, &r#type.value, &reference.value, &price.value, coin)
    }
}
