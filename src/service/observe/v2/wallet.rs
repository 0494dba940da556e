//! Wallet transactions, from webhooks and from the API.

use super::{Observer, key, sums::Whole, transaction_id};
use crate::service::rules::{
    Owner, Report, ReportedAttempt, ReportedStatus, ReportedSum, SpendMarks, Stage, plain_id,
};
use crate::{
    payment::{Fiat, Kind, Platform, Source},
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
    /// With the fees, if the report says so.
    gross: Option<Amount>,
    symbol: Option<String>,
    value: Value,
    address: Option<String>,
    hash: Option<String>,
    marks: SpendMarks,
}

/// A transaction's sums in the merchant's own currency.
struct Value {
    currency: Option<String>,
    gained: Option<Amount>,
    fee: Option<Amount>,
    gross: Option<Amount>,
}

pub(super) fn event(event: WalletEvent) -> Report {
    let in_coin = |symbol: &Option<String>| symbol.is_none() || *symbol == event.symbol;
    let charged = event.coinpayments_fee.filter(|_| in_coin(&event.coinpayments_fee_symbol));
    let kind = event.transaction_type.kind();
    let gross = event
        .total_amount
        .filter(|_| kind != Kind::Transfer && in_coin(&event.total_amount_symbol));
    // All that was taken out of a deposit or came on top of a spend counts, whoever took it.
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
        value: Value {
            currency: event.native_symbol,
            gained: event.native_amount,
            fee: event.raw.get("coinPaymentsFeeNativeAmount"),
            gross: event.raw.get("totalNativeAmount"),
        },
        address: event.address,
        hash: event.tx_hash,
        marks: SpendMarks {
            spend_request: event.spend_request_id.as_deref().map(plain_id),
            ..SpendMarks::default()
        },
    };
    movement.observe(Source::Notification)
}

impl Observer<'_> {
    pub(crate) fn listed_transaction(self, wallet: &str, listed: &Transaction) -> Report {
        let is_spend = is_spend(&listed.transaction_type);
        let (id, symbol) = if is_spend
            && (listed.from_currency_id.is_some() || listed.from_currency_symbol.is_some())
        {
            (&listed.from_currency_id, &listed.from_currency_symbol)
        } else {
            (&listed.to_currency_id, &listed.to_currency_symbol)
        };
        let raw = &listed.raw;
        let symbol = self.symbol(id.as_deref()).or(symbol.clone());
        let whole = Whole::Unproven.unless_proven(SUMS.map(|sum| raw.get(sum)));
        let sums = self.sums(id.as_deref(), whole);
        let native_id = raw.get::<String>("nativeCurrency");
        // Coins with a decimal point do not prove that `9950` is no count of cents.
        let native_sums = SUMS.iter().filter(|sum| sum.ends_with("Native")).map(|sum| raw.get(sum));
        let native = self.sums(native_id.as_deref(), Whole::Unproven.unless_proven(native_sums));
        let fee = |name, currency| {
            let is_coin = |currency: String| {
                [id, &symbol].into_iter().flatten().any(|name| name.eq_ignore_ascii_case(&currency))
            };
            sums.at(raw, name).filter(|_| raw.get(currency).is_none_or(is_coin))
        };
        let currencies = listed.from_currency_id.as_ref().zip(listed.to_currency_id.as_ref());
        let same_coin = currencies.is_none_or(|(from, to)| from == to);
        let gross =
            sums.at(raw, "fromAmount").filter(|sum| (same_coin || is_spend) && sum.is_positive());
        let mut amount = sums.at(raw, "toAmount");
        let mut charged = fee("coinpaymentsFee", "coinPaymentsFeeCurrency");
        if let Some(spent) = gross.as_ref().filter(|_| is_spend) {
            let fees = [charged.clone(), fee("blockchainFee", "blockchainFeeCurrency")];
            let less_fees =
                || fees.iter().flatten().try_fold(spent.clone(), |rest, fee| rest.checked_sub(fee));
            amount = amount
                .filter(|sent| same_coin && sent.is_positive())
                .or_else(less_fees)
                .filter(Amount::is_positive);
            let on_top = amount.as_ref().and_then(|sent| spent.checked_sub(sent));
            charged = on_top.filter(Amount::is_positive).or(charged);
        }
        let movement = Movement {
            wallet,
            transaction: &listed.id,
            r#type: &listed.transaction_type,
            status: listed.transaction_status.as_ref(),
            confirmations: listed.confirmations,
            required: listed.required_confirmations,
            amount,
            fee: charged,
            gross,
            symbol,
            value: Value {
                currency: raw.get("nativeCurrencySymbol").or(self.symbol(native_id.as_deref())),
                gained: native.at(raw, "toAmountNative"),
                fee: native.at(raw, "coinpaymentsFeeNative"),
                gross: None,
            },
            address: listed.to_address.clone(),
            hash: listed.tx_hash.clone(),
            marks: SpendMarks {
                note: listed.memo.clone(),
                spend_request: listed.spend_request_id.as_deref().map(plain_id),
                made_at: listed.date_created,
            },
        };
        let mut seen = movement.observe(Source::Reconciliation);
        seen.backdate([listed.date_completed]);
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
        let has_value = amount.is_some() && matches!(kind, Kind::Deposit | Kind::Transfer);
        let fiat = self.value.into_fiat(fee.as_ref()).filter(|_| has_value);
        let attempt = ReportedAttempt {
            coin: self.symbol.clone(),
            has_funds: Some(true),
            received: amount.clone().filter(|_| kind == Kind::Deposit),
            confirmations: self.confirmations,
            confirmations_needed: self.required,
            address: self.address,
            ..ReportedAttempt::default()
        };
        let r#type = if kind == Kind::Other { self.r#type.as_str() } else { kind.as_str() };
        let key = key(kind, transaction_id(self.wallet, self.transaction));
        let seen = Report::new(Platform::V2, key, source, status);
        // A wallet is seen only by the integration that made it. But what it receives may be an
        // invoice's payout, which is looked up when the money is in.
        let open = kind == Kind::Deposit && !(seen.paid && source == Source::Notification);
        Report {
            is_status_unknown: kind != Kind::Other
                && matches!(self.status, Some(TransactionStatus::Other(_))),
            owner: if open { Owner::InDoubt } else { Owner::Ours },
            r#type: Some(r#type.to_owned()),
            price: ReportedSum { amount, currency: self.symbol, fee },
            fiat,
            attempts: vec![attempt],
            hash: self.hash,
            received_from: self.marks.spend_request.clone(),
            marks: is_spend(self.r#type).then_some(self.marks),
            is_own_receipt: *self.r#type == TransactionType::SameUserReceive,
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
        self.r#type.state(self.status, self.confirmations.zip(self.required)).into()
    }
}

impl Value {
    fn into_fiat(self, coin_fee: Option<&Amount>) -> Option<Fiat> {
        let Self { currency, gained, fee, gross } = self;
        let fee = fee.or_else(|| (!coin_fee.is_some_and(Amount::is_positive)).then(|| 0.into()));
        let amount = gross.or_else(|| gained.as_ref()?.checked_add(&fee?))?;
        Fiat::reported(&currency?, amount, gained)
    }
}

fn is_spend(r#type: &TransactionType) -> bool {
    r#type.kind() == Kind::Withdrawal || *r#type == TransactionType::SameUserSpend
}
