//! Which report is trusted where two disagree.

use std::cmp::Reverse;

use jiff::Timestamp;

use super::report::ReportedSum;

/// The report that a fact comes from.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Provenance {
    /// It is an IPN or a webhook, and not the API.
    pub notified: bool,
    /// It says that the money is in.
    pub paid: bool,
    /// It says that the money has been paid out. Only a fee and a net sum note that.
    pub paid_out: bool,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Fact<T> {
    pub value: T,
    pub provenance: Provenance,
}

/// The rows of the table in [`TrustRule::trust`].
#[derive(Debug, Clone, Copy)]
pub(super) enum TrustRule {
    /// Anything about a legacy payment. The API's price can leave out shipping and tax.
    Legacy,
    /// An invoice can be edited until it is paid, so an earlier price never replaces a missing one.
    InvoicePrice,
    /// Anything else on the new platform.
    V2,
}

impl TrustRule {
    /// How far a reported value is trusted. The arrays of two reports are compared from the left.
    fn trust(self, fact: &Fact<impl MaybeKnown>) -> [bool; 4] {
        let is_known = fact.value.is_known();
        let Provenance { notified, paid, paid_out } = fact.provenance;
        match self {
            Self::Legacy => [is_known, paid_out, notified, paid],
            Self::InvoicePrice => [paid, is_known, paid_out, notified],
            Self::V2 => [is_known, paid_out, paid, notified],
        }
    }

    /// Of two equally trusted values the lower is kept, so that a second report cannot raise a
    /// price.
    pub(super) fn keep_more_trusted<T: MaybeKnown>(self, known: &mut Fact<T>, reported: Fact<T>) {
        if (self.trust(&reported), Reverse(&reported.value))
            > (self.trust(known), Reverse(&known.value))
        {
            *known = reported;
        }
    }

    /// Of two equally trusted fees the higher is kept, so that a second report cannot raise a gain.
    pub(super) fn keep_more_trusted_fee<T: MaybeKnown>(
        self,
        known: &mut Fact<T>,
        reported: Fact<T>,
    ) {
        if (self.trust(&reported), &reported.value) > (self.trust(known), &known.value) {
            *known = reported;
        }
    }
}

/// A value that a report may have left open.
pub(super) trait MaybeKnown: Ord {
    fn is_known(&self) -> bool;
}

impl<T: Ord> MaybeKnown for Option<T> {
    fn is_known(&self) -> bool {
        self.is_some()
    }
}

impl MaybeKnown for ReportedSum {
    fn is_known(&self) -> bool {
        self.amount.is_some() && self.currency.is_some()
    }
}

pub(super) fn earlier(one: Option<Timestamp>, other: Option<Timestamp>) -> Option<Timestamp> {
    one.into_iter().chain(other).min()
}
