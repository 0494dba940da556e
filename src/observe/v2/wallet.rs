//! Wallet transactions, from webhooks and from the API.

use super::{Observer, key, sums::Whole, transaction_id};
use crate::{
    payment::{Kind, Platform, Source},
    rules::{Owner, Report, ReportedAttempt, ReportedStatus, ReportedSum, Stage},
    v2::{TransactionStatus, TransactionType, WalletEvent, client::Transaction},
    values::Amount,
};

/// The sums of a transaction in the API, and their twins in the merchant's own currency.
const SUMS: [&str; 8] = [
    "fromAmount",
    "toAmount",
    "coinpaymentsFee",
    "blockchainFee",
    "fromAmountNative",
    "toAmountNative",
    "coinpaymentsFeeNative",
    "blockchainFeeNative",
];

/// A transaction, in the same terms from either source.
struct Movement<'a> {
    wallet: &'a str,
    transaction: &'a str,
    r#type: &'a TransactionType,
    status: Option<&'a TransactionStatus>,
    confirmations: Option<u32>,
    required: Option<u32>,
    /// What a receipt added to the wallet, or what a spend sent.
    amount: Option<Amount>,
    fee: Option<Amount>,
    /// What was sent to a wallet, if the report says so.
    gross: Option<Amount>,
    symbol: Option<String>,
    address: Option<String>,
}

pub(super) fn event(event: WalletEvent) -> Report {
    let in_coin = |symbol: &Option<String>| symbol.is_none() || *symbol == event.symbol;
    let charged = event.coinpayments_fee.filter(|_| in_coin(&event.coinpayments_fee_symbol));
    let is_deposit = event.transaction_type.kind() == Kind::Deposit;
    let gross = event.total_amount.filter(|_| is_deposit && in_coin(&event.total_amount_symbol));
    // Of a deposit, all that was taken out counts, whoever took it.
    let taken = gross.as_ref().and_then(|gross| gross.checked_sub(&event.amount));
    let movement = Movement {
        wallet: &event.wallet_id,
        transaction: &event.transaction_id,
        r#type: &event.transaction_type,
        status: event.transaction_status.as_ref(),
        confirmations: event.confirmations,
        required: event.required_confirmations,
        amount: Some(event.amount),
        fee: taken.max(charged.clone()).filter(Amount::is_positive).or(charged),
        gross,
        symbol: event.symbol,
        address: event.address,
    };
    movement.observe(Source::Notification)
}

impl Observer<'_> {
    pub(crate) fn listed_transaction(self, wallet: &str, listed: &Transaction) -> Report {
        let (field, id, symbol) = match listed.transaction_type.kind() {
            Kind::Withdrawal => {
                ("fromAmount", &listed.from_currency_id, &listed.from_currency_symbol)
            }
            _ => ("toAmount", &listed.to_currency_id, &listed.to_currency_symbol),
        };
        let raw = &listed.raw;
        let symbol = self.symbol(id.as_deref()).or(symbol.clone());
        let sums =
            self.sums(id.as_deref(), Whole::Unproven.unless_proven(SUMS.map(|sum| raw.get(sum))));
        let fee_in_coin = raw.get::<String>("coinPaymentsFeeCurrency").is_none_or(|currency| {
            [id, &symbol].into_iter().flatten().any(|name| name.eq_ignore_ascii_case(&currency))
        });
        let same_coin =
            listed.from_currency_id.as_ref().is_none_or(|from| Some(from) == id.as_ref());
        let movement = Movement {
            wallet,
            transaction: &listed.id,
            r#type: &listed.transaction_type,
            status: listed.transaction_status.as_ref(),
            confirmations: listed.confirmations,
            required: listed.required_confirmations,
            amount: sums.at(raw, field),
            fee: sums.at(raw, "coinpaymentsFee").filter(|_| fee_in_coin),
            gross: sums.at(raw, "fromAmount").filter(|sum| same_coin && sum.is_positive()),
            symbol,
            address: listed.to_address.clone(),
        };
        let mut seen = movement.observe(Source::Reconciliation);
        seen.note_arrival([listed.date_completed]);
        seen
    }
}

impl Movement<'_> {
    fn observe(self, source: Source) -> Report {
        let kind = self.r#type.kind();
        let status = ReportedStatus {
            stage: (kind != Kind::Other).then(|| self.stage()),
            rank: match self.status {
                Some(TransactionStatus::Processing) => 1,
                Some(TransactionStatus::Pending | TransactionStatus::PendingReceive) => 2,
                Some(TransactionStatus::Completed) => 3,
                Some(TransactionStatus::ConfirmedOnBlockchain) => 4,
                _ => 0,
            },
            code: self.status.map(ToString::to_string),
            ..ReportedStatus::default()
        };
        // A sum without its coin cannot be credited, and could be the test coin.
        let mut amount = self.amount.clone().filter(|_| self.symbol.is_some());
        if kind == Kind::Deposit {
            amount = amount.and_then(|gained| self.before_fee(&gained));
        }
        let fee = self.fee.filter(|_| amount.is_some());
        let attempt = ReportedAttempt {
            coin: self.symbol.clone(),
            has_funds: Some(true),
            received: amount.clone().filter(|_| kind == Kind::Deposit),
            confirmations: self.confirmations,
            address: self.address,
            ..ReportedAttempt::default()
        };
        let key = key(kind, transaction_id(self.wallet, self.transaction));
        let seen = Report::new(Platform::V2, key, source, status);
        // A wallet is seen only by the integration that made it. But what it receives may be an
        // invoice's payout, which is looked up when the money is in.
        let open = kind == Kind::Deposit && !(seen.paid && source == Source::Notification);
        Report {
            is_status_unknown: kind != Kind::Other
                && matches!(self.status, Some(TransactionStatus::Other(_))),
            owner: if open { Owner::InDoubt } else { Owner::Ours },
            r#type: Some(if kind == Kind::Other {
                self.r#type.to_string()
            } else {
                kind.to_string()
            }),
            price: ReportedSum { amount, currency: self.symbol, fee },
            attempts: vec![attempt],
            ..seen
        }
    }

    /// A deposit's amount, which is the sum before its fee, as on the legacy platform. `None` if
    /// the report's sums contradict each other.
    fn before_fee(&self, gained: &Amount) -> Option<Amount> {
        let amount = gained.checked_add(self.fee.as_ref().unwrap_or(&0.into()))?;
        let fits = (&0.into()..=&amount).contains(&gained)
            && self.gross.as_ref().is_none_or(|gross| amount <= *gross);
        fits.then_some(amount)
    }

    fn stage(&self) -> Stage {
        use TransactionStatus as S;
        let internal = self.r#type.is_internal();
        let done = match (self.status, self.confirmations.zip(self.required)) {
            (
                Some(S::Failed | S::FailedOnBlockchain | S::Expired | S::Cancelled | S::Rejected),
                _,
            ) => {
                return Stage::Failed;
            }
            (Some(S::ConfirmedOnBlockchain), _) => true,
            (Some(status), _) if internal => *status == S::Completed,
            // On a chain, "0 of 0" is no proof.
            (_, Some((have, need))) => have >= need && (internal || need > 0),
            (_, None) => false,
        };
        if done { Stage::Paid } else { Stage::Pending }
    }
}
