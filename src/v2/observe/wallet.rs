//! Wallet transactions, from webhooks and from the API.

use super::{Observer, plain, report};
use crate::{
    payment::{Kind, Snapshot, Source, State},
    v2::{TransactionStatus, TransactionType, WalletEvent, client::Transaction},
    values::Amount,
};

/// Where a transaction stands, in the same terms from either source.
struct Progress<'a> {
    wallet: &'a str,
    transaction: &'a str,
    r#type: &'a TransactionType,
    status: Option<&'a TransactionStatus>,
    confirmations: Option<u32>,
    required: Option<u32>,
}

pub(super) fn event(event: WalletEvent) -> Snapshot {
    let progress = Progress {
        wallet: &event.wallet_id,
        transaction: &event.transaction_id,
        r#type: &event.transaction_type,
        status: event.transaction_status.as_ref(),
        confirmations: event.confirmations,
        required: event.required_confirmations,
    };
    let fee_in_coin =
        event.coinpayments_fee_symbol.is_none() || event.coinpayments_fee_symbol == event.symbol;
    let mut seen = progress.observe(Some(event.amount), event.symbol, Source::Notification);
    seen.payment.fee = event.coinpayments_fee.filter(|_| fee_in_coin);
    seen.address = event.address;
    seen
}

impl Observer<'_> {
    pub(crate) fn listed_transaction(self, wallet: &str, listed: Transaction) -> Snapshot {
        let progress = Progress {
            wallet,
            transaction: &listed.id,
            r#type: &listed.transaction_type,
            status: listed.transaction_status.as_ref(),
            confirmations: listed.confirmations,
            required: listed.required_confirmations,
        };
        let (field, id, symbol) = match listed.transaction_type.kind() {
            Kind::Withdrawal => {
                ("fromAmount", listed.from_currency_id, listed.from_currency_symbol)
            }
            _ => ("toAmount", listed.to_currency_id, listed.to_currency_symbol),
        };
        // Sources disagree on whether these count coins or smallest units. A decimal point tells.
        let amount = listed.raw.get::<String>(field).filter(|text| text.contains('.'));
        let symbol = symbol.or_else(|| Some(self.currencies.by_id(&id?)?.symbol.clone()));
        let amount = amount.and_then(|text| text.parse().ok()).filter(|_| symbol.is_some());
        let mut seen = progress.observe(amount, symbol, Source::Reconciliation);
        seen.address = listed.to_address;
        seen
    }
}

impl Progress<'_> {
    fn observe(&self, amount: Option<Amount>, symbol: Option<String>, source: Source) -> Snapshot {
        let kind = self.r#type.kind();
        let mut seen =
            report(kind, format!("{}:{}", plain(self.wallet), plain(self.transaction)), source);
        seen.confirmations = self.confirmations;
        seen.rank = match self.status {
            Some(TransactionStatus::Processing) => 1,
            Some(TransactionStatus::Pending | TransactionStatus::PendingReceive) => 2,
            Some(TransactionStatus::Completed) => 3,
            Some(TransactionStatus::ConfirmedOnBlockchain) => 4,
            _ => 0,
        };
        let payment = &mut seen.payment;
        payment.status = self.status.map(ToString::to_string);
        (payment.r#type, payment.state) = match kind {
            Kind::Other => (Some(self.r#type.to_string()), None),
            _ => (Some(kind.to_string()), Some(self.state())),
        };
        payment.coin_received = amount.clone().filter(|_| kind == Kind::Deposit);
        (payment.amount, payment.currency, payment.coin) = (amount, symbol.clone(), symbol);
        seen
    }

    fn state(&self) -> State {
        use TransactionStatus as S;
        let internal = self.r#type.is_internal();
        let done = match (self.status, self.confirmations.zip(self.required)) {
            (
                Some(S::Failed | S::FailedOnBlockchain | S::Expired | S::Cancelled | S::Rejected),
                _,
            ) => {
                return State::Failed;
            }
            (Some(status), _) if internal => {
                matches!(status, S::Completed | S::ConfirmedOnBlockchain)
            }
            // On a chain, "0 of 0" is no proof.
            (_, Some((have, need))) if internal || need > 0 => have >= need,
            (status, _) => status == Some(&S::ConfirmedOnBlockchain),
        };
        if done { State::Completed } else { State::Pending }
    }
}
