//! What one IPN, webhook or answer of the API says, in terms that both platforms share.

use std::cmp::{Ordering, Reverse};

use jiff::Timestamp;

use super::SpendMarks;
use crate::{
    payment::{Fiat, Kind, Platform, Source, State},
    values::{Amount, words},
};

const TEST_COIN: &str = "LTCT";
/// The statuses of a payment whose buyer has paid, and whose payout is still to come.
const BEFORE_PAYOUT: [&str; 3] = ["2", "paid", "scheduledForPayout"];

/// The types of the wallet transactions with which CoinPayments moves the merchant's own coins.
const HOUSEKEEPING: [&str; 6] = [
    "conversion",
    "autoSweeping",
    "sweeping",
    "sweepingFunding",
    "receiveTestFundsFromPool",
    "returnTestFundsToPool",
];

/// A payment's identity.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Key {
    /// The merchant id. Empty on the new platform, whose ids are unique by themselves, so that
    /// a new client id does not make old payments new.
    pub account: String,
    pub kind: Kind,
    pub id: String,
}

impl Key {
    /// The wallet of a transaction on the new platform.
    pub(crate) fn wallet(&self) -> Option<&str> {
        let is_transaction = self.account.is_empty() && self.kind != Kind::Payment;
        self.id.split_once(':').filter(|_| is_transaction).map(|(wallet, _)| wallet)
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Report {
    pub key: Key,
    pub platform: Platform,
    pub source: Source,
    pub status: ReportedStatus,
    /// Whether that status is a word that this release does not know.
    pub is_status_unknown: bool,
    /// Whether it says that the money is in. That can be so while the status waits for a payout.
    pub paid: bool,
    /// A time by which the money that it reports had arrived, where that is known to be earlier
    /// than now.
    pub arrived_by: Option<Timestamp>,
    /// When the payment would have completed, for a report that stands in for a lost notification.
    pub dated: Option<Timestamp>,
    pub owner: Owner,

    pub r#type: Option<String>,
    pub reference: Option<String>,
    pub email: Option<String>,
    pub custom: Option<String>,
    pub dest_tag: Option<String>,
    /// Of the transaction on the chain: for a purchase, that of its payout.
    pub hash: Option<String>,
    pub price: ReportedSum,
    pub fiat: Option<Fiat>,
    /// Only an invoice can have several.
    pub attempts: Vec<ReportedAttempt>,
    /// The path and query that a notification came to.
    pub route: Option<String>,
    /// Set only for coins that go out.
    pub marks: Option<SpendMarks>,
    /// Whether a move between the merchant's own wallets is seen from the side that receives.
    pub is_own_receipt: bool,
    /// The spend request that a wallet's receipt comes from.
    pub received_from: Option<String>,
}

impl Report {
    /// A report with only a status. Its payment is ours if a notification has reported it, and
    /// otherwise in doubt.
    pub(crate) fn new(
        platform: Platform,
        key: Key,
        source: Source,
        status: ReportedStatus,
    ) -> Self {
        let notified = source == Source::Notification;
        Self {
            key,
            platform,
            source,
            is_status_unknown: false,
            paid: status.is_paid(),
            arrived_by: None,
            dated: None,
            owner: if notified { Owner::Ours } else { Owner::InDoubt },

            status,
            r#type: None,
            reference: None,
            email: None,
            price: ReportedSum::default(),
            fiat: None,
            attempts: Vec::new(),
            route: None,
            marks: None,
            is_own_receipt: false,
            received_from: None,
            custom: None,
            dest_tag: None,
            hash: None,
        }
    }

    /// Notes that the money had arrived by the earliest of these times. A time of 0 is ignored.
    pub(crate) fn note_arrival(&mut self, times: impl IntoIterator<Item = Option<Timestamp>>) {
        let told = times.into_iter().flatten().filter(|time| *time > Timestamp::UNIX_EPOCH);
        self.arrived_by = told.chain(self.arrived_by).min();
    }

    /// Notes that it is late, and tells what happened at the first of these times that is not 0.
    pub(crate) fn backdate(&mut self, times: impl IntoIterator<Item = Option<Timestamp>>) {
        self.dated = times.into_iter().flatten().find(|time| *time > Timestamp::UNIX_EPOCH);
        self.note_arrival([self.dated]);
    }

    /// Makes it a deposit, of this customer if they are known.
    pub(crate) fn credit_to(&mut self, customer: Option<String>) {
        self.reference = customer.or(self.reference.take());
        if std::mem::take(&mut self.is_own_receipt) {
            self.key.kind = Kind::Deposit;
            self.r#type = Some(Kind::Deposit.to_string());
            // The amount is what the wallet has gained, so no fee comes off it.
            self.price.fee = None;
            if let Some(Fiat { amount, net: Some(gained), .. }) = &mut self.fiat {
                amount.clone_from(gained);
            }
            self.attempts
                .iter_mut()
                .for_each(|attempt| attempt.received.clone_from(&self.price.amount));
            // Like any receipt, it may be the payout of an invoice.
            if !(self.paid && self.source == Source::Notification) {
                self.owner = Owner::InDoubt;
            }
        }
    }

    /// The address that its coins go to.
    pub(crate) fn address(&self) -> Option<&str> {
        self.attempts.first()?.address.as_deref()
    }
}

words! {
    /// What CoinPayments can say of a payment. Our checks decide whether a paid one is held or
    /// completed.
    pub(crate) enum Stage {
        Pending = "pending",
        Failed = "failed",
        Paid = "paid",
        Reversed = "reversed",
    }
}

impl From<State> for Stage {
    fn from(state: State) -> Self {
        match state {
            State::Pending => Self::Pending,
            State::Failed => Self::Failed,
            State::Held | State::Completed => Self::Paid,
            State::Reversed => Self::Reversed,
        }
    }
}

/// The state that a stage leads to if no check objects.
impl From<Stage> for State {
    fn from(stage: Stage) -> Self {
        match stage {
            Stage::Pending => Self::Pending,
            Stage::Failed => Self::Failed,
            Stage::Paid => Self::Completed,
            Stage::Reversed => Self::Reversed,
        }
    }
}

/// CoinPayments' status. A later status sorts after an earlier one.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ReportedStatus {
    /// `None` for a type that this release does not know.
    pub stage: Option<Stage>,
    /// Orders the statuses within one stage.
    pub rank: i64,
    /// Orders the texts of one status, since a text may give the number of confirmations.
    pub confirmations: Option<u32>,
    pub code: Option<String>,
    pub text: Option<String>,
}

impl ReportedStatus {
    /// How far the payment has come. It sorts as statuses do, but ignores their wording.
    pub(crate) fn progress(&self) -> (Option<Stage>, i64) {
        (self.stage, self.rank)
    }

    pub(crate) fn is_paid(&self) -> bool {
        self.stage >= Some(Stage::Paid)
    }
}

/// Whether this code or word says of a purchase that it is paid, but not yet paid out.
pub(crate) fn is_before_payout(status: &str) -> bool {
    BEFORE_PAYOUT.iter().any(|word| word.eq_ignore_ascii_case(status))
}

pub(crate) fn is_housekeeping(r#type: &str) -> bool {
    HOUSEKEEPING.iter().any(|word| word.eq_ignore_ascii_case(r#type))
}

words! {
    /// Whose money it is. If two reports disagree, the variant that comes later here counts.
    pub(crate) enum Owner {
        /// [`Snapshot::doubt`](super::Snapshot::doubt) names the reason.
        InDoubt = "in_doubt",
        /// Another shop's, on the same account.
        Foreign = "foreign",
        Ours = "ours",
        /// Ours, and reported already: it is the payout of an invoice.
        Payout = "payout",
    }
}

/// A price, or the sum that moved.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct ReportedSum {
    pub amount: Option<Amount>,
    pub currency: Option<String>,
    /// The fee on a sum that moved. It is only valid with the amount of the same report.
    pub fee: Option<Amount>,
}

impl ReportedSum {
    /// What a spend has taken from the account.
    pub(crate) fn with_fee(&self) -> Option<Amount> {
        self.amount.as_ref()?.checked_add(self.fee.as_ref().unwrap_or(&0.into()))
    }
}

/// Sorts by worth: a lower amount comes first, and then a higher fee.
impl Ord for ReportedSum {
    fn cmp(&self, other: &Self) -> Ordering {
        let ours = (&self.amount, Reverse(&self.fee), &self.currency);
        ours.cmp(&(&other.amount, Reverse(&other.fee), &other.currency))
    }
}

impl PartialOrd for ReportedSum {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Fiat {
    /// `None` if the two sums contradict each other.
    pub(crate) fn reported(currency: &str, amount: Amount, net: Option<Amount>) -> Option<Self> {
        let fits = (&0.into()..=&amount).contains(&net.as_ref().unwrap_or(&amount));
        fits.then(|| Self { currency: currency.trim().to_uppercase(), amount, net })
    }
}

pub(crate) fn is_test_coin(coin: Option<&str>) -> bool {
    coin.is_some_and(|coin| coin.trim().eq_ignore_ascii_case(TEST_COIN))
}

words! {
    /// How far an attempt has come. A later phase sorts after an earlier one.
    #[derive(Default)]
    pub(crate) enum Phase {
        /// It waits for funds, or for more of them.
        #[default]
        Open = "open",
        /// The whole sum has come, confirmed or not.
        InFull = "in_full",
        /// It has timed out or been cancelled. CoinPayments refunds any funds.
        Ended = "ended",
        /// It has paid the payment.
        Paid = "paid",
    }
}

/// What one report says of one attempt to pay.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct ReportedAttempt {
    pub id: Option<String>,
    pub address: Option<String>,
    pub coin: Option<String>,
    /// Never `Paid`: the rules decide which attempt has paid.
    pub phase: Phase,
    /// Whether funds have come, even if their sum cannot be read. `None` if the report is silent.
    pub has_funds: Option<bool>,
    pub received: Option<Amount>,
    pub due: Option<Amount>,
    /// All that comes off `due`: the merchant's fees, and those that the buyer pays on top.
    pub fee: Option<Amount>,
    /// What CoinPayments says that the account has gained.
    pub net: Option<Amount>,
    pub confirmations: Option<u32>,
    pub confirmations_needed: Option<u32>,
}

impl ReportedAttempt {
    /// Whether as much has come as is due. `None` if either sum is not known.
    pub(crate) fn covers_due(&self) -> Option<bool> {
        let due = self.due.as_ref().filter(|due| due.is_positive())?;
        Some(self.received.as_ref()? >= due)
    }
}
