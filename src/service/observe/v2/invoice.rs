//! Invoices, from webhooks and from the API.

use jiff::Timestamp;

use super::{
    Observer, key,
    sums::{Sums, Whole, is_something},
};
use crate::service::rules::{
    Phase, Report, ReportedAttempt, ReportedStatus, ReportedSum, Stage, plain_id,
};
use crate::{
    payment::{Kind, Platform, Source},
    v2::{
        AttemptState, CurrencyId, InvoiceEvent, InvoiceState, MerchantFee, PaymentAttempt, Units,
        client::{self, InvoicePayment},
    },
    values::{Amount, Json},
};

impl Observer<'_> {
    /// `None` when the event reports no state.
    pub(super) fn invoice_event(self, event: InvoiceEvent) -> Option<Report> {
        let state = event.invoice_state()?;
        let invoice = event.invoice;
        let confirmed = last_confirmation(invoice.payments.iter().map(|it| it.confirmed_at));
        let attempts = invoice.payments.into_iter().map(|attempt| self.webhook_attempt(attempt));
        let id = invoice.amount.currency.as_ref().map(CurrencyId::as_str);
        let total =
            invoice.amount.total.and_then(|total| self.sums(id, Whole::Units).read(total.raw()));
        let mut seen = Report {
            custom: invoice.raw.get("customData.custom"),
            hash: payout_hash(&invoice.raw),
            email: invoice.buyer.and_then(|buyer| buyer.email),
            reference: invoice.invoice_id,
            price: price(total, self.symbol(id)),
            ..self.invoice(&invoice.id, &state, attempts, Source::Notification)
        };
        if seen.paid {
            seen.note_arrival([invoice.confirmed_at.or(confirmed), invoice.completed_at]);
        }
        Some(seen)
    }

    /// The owner is left in doubt. The caller decides it from how the invoice was found.
    pub(crate) fn listed_invoice(self, invoice: &client::Invoice) -> Report {
        let parts = invoice.payments.iter().map(|attempt| attempt.raw.get("expectedAmount"));
        let own = ["amount.total", "amount.breakdown.subtotal"].map(|path| invoice.raw.get(path));
        let whole = Whole::CoinsIfText.unless_proven(parts.chain(own));
        let attempts = invoice.payments.iter().map(|attempt| self.listed_attempt(attempt, whole));

        let currency = invoice.currency.as_ref();
        let id = currency.map(|currency| currency.id.as_str());
        let sums = self.sums(id, whole);
        let sums = Sums { decimals: sums.decimals.or_else(|| currency?.decimal_places), ..sums };
        let symbol = self.symbol(id).or_else(|| currency?.symbol.clone());
        let mut seen = Report {
            custom: invoice.raw.get("customData.custom"),
            hash: payout_hash(&invoice.raw),
            email: invoice.raw.get("buyer.emailAddress"),
            reference: invoice.invoice_id.clone(),
            price: price(sums.at(&invoice.amount.raw, "total"), symbol),
            ..self.invoice(&invoice.id, &invoice.status, attempts, Source::Reconciliation)
        };
        if seen.paid {
            let confirmed = last_confirmation(invoice.payments.iter().map(|it| it.confirmed_at));
            let (paid_at, paid_out_at) = (invoice.confirmed.or(confirmed), invoice.completed);
            seen.note_arrival([paid_at, paid_out_at]);
            seen.backdate([paid_out_at.filter(|_| self.wait_for_payout), paid_at, paid_out_at]);
        }
        seen
    }

    fn invoice(
        self,
        id: &str,
        state: &InvoiceState,
        attempts: impl Iterator<Item = ReportedAttempt>,
        source: Source,
    ) -> Report {
        use InvoiceState as S;
        let paid = if self.wait_for_payout { Stage::Pending } else { Stage::Paid };
        let (stage, rank) = match state {
            S::Cancelling | S::Cancelled | S::TimedOut | S::Deleted => (Stage::Failed, 0),
            S::Draft | S::Other(_) => (Stage::Pending, 0),
            S::Scheduled => (Stage::Pending, 1),
            S::Unpaid => (Stage::Pending, 2),
            S::Pending => (Stage::Pending, 3),
            S::Paid => (paid, 4),
            S::ScheduledForPayout => (paid, 5),
            S::Completed => (Stage::Paid, 6),
        };
        let status = ReportedStatus {
            stage: Some(stage),
            rank,
            code: Some(state.to_string()),
            ..ReportedStatus::default()
        };
        Report {
            is_status_unknown: matches!(state, S::Other(_)),
            paid: matches!(state, S::Paid | S::ScheduledForPayout | S::Completed),
            r#type: Some("invoice".into()),
            attempts: attempts.collect(),
            ..Report::new(Platform::V2, key(Kind::Payment, plain_id(id)), source, status)
        }
    }

    fn webhook_attempt(self, attempt: PaymentAttempt) -> ReportedAttempt {
        let (wallet, raw) = (attempt.hot_wallet, &attempt.raw);
        let id = wallet.currency.as_ref().map(CurrencyId::as_str);
        let sums = self.sums(id, Whole::Units);
        let read = |units: &Option<Units>| sums.read(units.as_ref()?.raw());
        let given = |parts: &[&Option<Units>]| -> Vec<Json> {
            parts.iter().filter_map(|part| Some(part.as_ref()?.raw().clone())).collect()
        };
        let parts =
            |fees: &MerchantFee| given(&[&fees.coinpayments, &fees.network, &fees.conversion]);
        let funds = given(&[&wallet.confirmed, &wallet.unconfirmed]);
        let extras = [given(&[&wallet.markup]), parts(&wallet.buyer_fee)].concat();
        let payout_coin = (raw.get("hotWallet.merchantPayoutCurrency"))
            .or_else(|| raw.get("payout.merchantPayoutWalletCurrencyId"));
        let told = ReportedAttempt {
            coin: self.coin(id, None),
            id: attempt.id.as_deref().map(plain_id),
            has_funds: (!funds.is_empty()).then(|| funds.iter().any(is_something)),
            due: read(&wallet.subtotal).and_then(|subtotal| sums.add(subtotal, extras)),
            received: sums.total(funds),
            fee: sums.total([parts(&wallet.merchant_fee), parts(&wallet.buyer_fee)].concat()),
            net: sums.at(raw, "payout.payoutAmountToMerchant").filter(|_| is_in(id, payout_coin)),
            confirmations: wallet.confirmations,
            confirmations_needed: wallet.required_confirmations,
            address: wallet.address,
            ..ReportedAttempt::default()
        };
        in_state(told, attempt.state.as_ref())
    }

    fn listed_attempt(self, attempt: &InvoicePayment, whole: Whole) -> ReportedAttempt {
        let id = attempt.currency_id.as_deref();
        let raw = &attempt.raw;
        let sums = self.sums(id, whole);
        let (merchant_fee, buyer_fee) = (fees(raw, "merchantFee"), fees(raw, "buyerFee"));
        let from_parts = || {
            let extras =
                raw.get("fees.merchantMarkupOrDiscount").into_iter().chain(buyer_fee.clone());
            sums.add(sums.at(raw, "fees.paymentSubTotal")?, extras)
        };
        let told = ReportedAttempt {
            coin: self.coin(id, attempt.currency_symbol.as_deref()),
            has_funds: raw.get("actualAmount").map(|sum| is_something(&sum)),
            // Whether `expectedAmount` includes the buyer's fees is not established.
            due: sums.at(raw, "expectedAmount").max(from_parts()),
            received: sums.at(raw, "actualAmount"),
            fee: sums.total([merchant_fee.clone(), buyer_fee].concat()),
            net: sums.at(raw, "payout").filter(|_| is_in(id, raw.get("payout.currencyId"))),
            confirmations: attempt.confirmations,
            confirmations_needed: attempt.required_confirmations,
            address: attempt.address.clone(),
            ..ReportedAttempt::default()
        };
        before_merchants_fees(in_state(told, attempt.state.as_ref()), sums.total(merchant_fee))
    }

    /// The bare id stands in for an unknown symbol: it shows that this is not the test coin.
    fn coin(self, id: Option<&str>, sent: Option<&str>) -> Option<String> {
        self.symbol(id).or_else(|| sent.or(id).map(str::to_owned))
    }
}

/// The total of the merchant's or the buyer's fees in the API's attempt, or else its parts.
fn fees(attempt: &Json, whose: &str) -> Vec<Json> {
    let part = |name: &str| attempt.get(&format!("fees.{whose}.{name}"));
    match part("total") {
        Some(total) => vec![total],
        None => ["coinPaymentsFee", "networkFee", "conversionFee"]
            .into_iter()
            .filter_map(part)
            .collect(),
    }
}

/// Whether a payout is in the coin with this id, and has not been converted.
fn is_in(coin: Option<&str>, payout_coin: Option<CurrencyId>) -> bool {
    payout_coin
        .is_none_or(|named| coin.is_some_and(|coin| coin.eq_ignore_ascii_case(named.as_str())))
}

fn payout_hash(invoice: &Json) -> Option<String> {
    let attempts: Vec<Json> = invoice.get("payments").unwrap_or_default();
    let of_attempt = |it: &Json| {
        it.get("payout.blockchainTx").or_else(|| it.get("payout.blockchainTransactionId"))
    };
    invoice
        .get("payoutDetails.receivedBlockchainTxId")
        .or_else(|| attempts.iter().find_map(of_attempt))
}

fn price(total: Option<Amount>, currency: Option<String>) -> ReportedSum {
    ReportedSum { amount: total.filter(|_| currency.is_some()), currency, fee: None }
}

/// Sets an attempt's phase and funds from its state.
fn in_state(attempt: ReportedAttempt, state: Option<&AttemptState>) -> ReportedAttempt {
    use AttemptState as S;
    let (phase, has_funds) = match state {
        Some(S::Confirmed | S::ScheduledForPayout | S::Completed) => (Phase::InFull, Some(true)),
        None | Some(S::Created | S::Detected | S::Pending | S::Other(_)) => {
            let is_in_full = attempt.covers_due() == Some(true);
            (if is_in_full { Phase::InFull } else { Phase::Open }, attempt.has_funds)
        }
        Some(S::Refunded) => (Phase::Ended, Some(true)),
        // These states prove no funds: an attempt that got nothing also waits for a refund.
        Some(_) => (Phase::Ended, attempt.has_funds),
    };
    ReportedAttempt { phase, has_funds, ..attempt }
}

/// The API may give what has come less the merchant's fees; its documents differ. The fees are
/// added where the attempt would otherwise look short although it is paid.
fn before_merchants_fees(attempt: ReportedAttempt, fees: Option<Amount>) -> ReportedAttempt {
    let gross = attempt.received.as_ref().zip(fees).and_then(|(net, fees)| net.checked_add(&fees));
    let is_paid = attempt.phase == Phase::InFull || gross == attempt.due;
    if attempt.covers_due() == Some(false)
        && gross.is_some()
        && is_paid
        && attempt.has_funds == Some(true)
    {
        ReportedAttempt { received: gross, phase: attempt.phase.max(Phase::InFull), ..attempt }
    } else {
        attempt
    }
}

fn last_confirmation(times: impl Iterator<Item = Option<Timestamp>>) -> Option<Timestamp> {
    times.flatten().max()
}
