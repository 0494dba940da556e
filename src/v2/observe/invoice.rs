//! Invoices, from webhooks and from the API.

use super::{Observer, plain, report};
use crate::{
    payment::{Kind, Snapshot, Source, State},
    v2::{AttemptState, EventType, InvoiceEvent, InvoiceState, PaymentAttempt, Units, client},
    values::Amount,
};

const TEST_COIN_ID: &str = "1002";

/// One attempt to pay, in the same terms from either source.
struct Attempt {
    state: Option<AttemptState>,
    test_coin: bool,
    funded: bool,
    coin: Option<String>,
    due: Option<Amount>,
    received: Option<Amount>,
    fee: Option<Amount>,
    confirmations: Option<u32>,
    address: Option<String>,
}

impl Observer<'_> {
    /// `None` when the event tells no state at all.
    pub(super) fn invoice_event(self, event: InvoiceEvent) -> Option<Snapshot> {
        let invoice = event.invoice;
        let state = match event.r#type {
            // These are about one attempt. Their `state` is not established to be the invoice's.
            Some(EventType::PaymentCreated | EventType::PaymentTimedOut) => invoice
                .state
                .filter(|state| *state == InvoiceState::Pending)
                .unwrap_or(InvoiceState::Unpaid),
            event_type => invoice.state.or_else(|| implied_state(&event_type?))?,
        };
        let attempts = invoice.payments.into_iter().map(|attempt| self.webhook_attempt(attempt));
        let mut seen = self.invoice(&invoice.id, &state, attempts, Source::Notification);
        seen.email = invoice.buyer.and_then(|buyer| buyer.email);
        seen.payment.reference = invoice.invoice_id;
        if let Some(currency) =
            invoice.amount.currency.and_then(|id| self.currencies.by_id(id.as_str()))
        {
            seen.payment.amount =
                invoice.amount.total.and_then(|total| total.to_amount(currency.decimals));
            seen.payment.currency = Some(currency.symbol.clone());
        }
        Some(seen)
    }

    pub(crate) fn listed_invoice(self, invoice: client::Invoice) -> Snapshot {
        let symbol = |id: Option<&str>, sent: Option<String>| {
            let known = id.and_then(|id| self.currencies.by_id(id));
            known.map(|entry| entry.symbol.clone()).or(sent)
        };
        let attempts = invoice.payments.into_iter().map(|attempt| Attempt {
            state: attempt.state,
            test_coin: attempt.currency_id.as_deref() == Some(TEST_COIN_ID),
            funded: attempt.actual_amount.as_ref().is_some_and(Amount::is_positive),
            coin: symbol(attempt.currency_id.as_deref(), attempt.currency_symbol),
            due: attempt.expected_amount,
            received: attempt.actual_amount,
            fee: attempt.raw.get("fees.merchantFee.coinPaymentsFee"),
            confirmations: attempt.confirmations,
            address: attempt.address,
        });
        let mut seen = self.invoice(&invoice.id, &invoice.status, attempts, Source::Reconciliation);
        seen.email = invoice.raw.get("buyer.emailAddress");
        seen.payment.reference = invoice.invoice_id;
        seen.payment.currency =
            invoice.currency.and_then(|currency| symbol(Some(&currency.id), currency.symbol));
        seen.payment.amount = invoice.amount.total.filter(|_| seen.payment.currency.is_some());
        seen
    }

    fn invoice(
        self,
        id: &str,
        status: &InvoiceState,
        attempts: impl Iterator<Item = Attempt>,
        source: Source,
    ) -> Snapshot {
        use InvoiceState as S;
        let paid = if self.wait_for_payout { State::Pending } else { State::Completed };
        let mut seen = report(Kind::Payment, plain(id), source);
        let (state, rank) = match status {
            S::Cancelling | S::Cancelled | S::TimedOut | S::Deleted => (State::Failed, 0),
            S::Draft | S::Other(_) => (State::Pending, 0),
            S::Scheduled => (State::Pending, 1),
            S::Unpaid => (State::Pending, 2),
            S::Pending => (State::Pending, 3),
            S::Paid => (paid, 4),
            S::ScheduledForPayout => (paid, 5),
            S::Completed => (State::Completed, 6),
        };
        seen.rank = rank;
        seen.payment.state = Some(state);
        seen.payment.status = Some(status.to_string());
        seen.payment.r#type = Some("invoice".into());

        // The attempt that pays. Test coins that count toward the invoice outrank real ones, so
        // that a little real money beside them cannot hide them from the check.
        if let Some(attempt) = attempts.max_by_key(|attempt| {
            let (live, settled) = standing(attempt.state.as_ref());
            (live, settled || attempt.funded, attempt.test_coin, settled)
        }) {
            (seen.confirmations, seen.address) = (attempt.confirmations, attempt.address);
            let payment = &mut seen.payment;
            (payment.coin, payment.fee) = (attempt.coin, attempt.fee);
            (payment.coin_due, payment.coin_received) = (attempt.due, attempt.received);
        }
        seen
    }

    fn webhook_attempt(self, attempt: PaymentAttempt) -> Attempt {
        let wallet = attempt.hot_wallet;
        let id = wallet.currency.as_ref().map(|id| id.as_str());
        let coin = id.and_then(|id| self.currencies.by_id(id));
        let convert = |units: &Option<Units>| units.as_ref()?.to_amount(coin?.decimals);
        let some = |units: &Option<Units>| {
            units
                .as_ref()
                .is_some_and(|units| units.raw().read().is_ok_and(|sum: Amount| sum.is_positive()))
        };
        let received = match (convert(&wallet.confirmed), convert(&wallet.unconfirmed)) {
            (Some(confirmed), Some(unconfirmed)) => confirmed.checked_add(&unconfirmed),
            (confirmed, _) => confirmed,
        };
        Attempt {
            state: attempt.state,
            test_coin: id == Some(TEST_COIN_ID),
            funded: some(&wallet.confirmed) || some(&wallet.unconfirmed),
            // The bare id stands in for an unknown symbol, so that an earlier attempt's coin does not.
            coin: coin.map(|coin| coin.symbol.clone()).or(id.map(str::to_owned)),
            due: convert(&wallet.subtotal),
            received,
            fee: convert(&wallet.merchant_fee.coinpayments),
            confirmations: wallet.confirmations,
            address: wallet.address,
        }
    }
}

/// Whether an attempt still counts toward its invoice, and whether it is fully confirmed.
fn standing(state: Option<&AttemptState>) -> (bool, bool) {
    use AttemptState as S;
    match state {
        Some(S::Confirmed | S::ScheduledForPayout | S::Completed) => (true, true),
        None | Some(S::Created | S::Detected | S::Pending | S::Other(_)) => (true, false),
        Some(_) => (false, false),
    }
}

fn implied_state(event: &EventType) -> Option<InvoiceState> {
    Some(match event {
        EventType::InvoiceCreated => InvoiceState::Unpaid,
        EventType::InvoicePending => InvoiceState::Pending,
        EventType::InvoicePaid => InvoiceState::Paid,
        EventType::InvoiceCompleted => InvoiceState::Completed,
        EventType::InvoiceCancelled => InvoiceState::Cancelled,
        EventType::InvoiceTimedOut => InvoiceState::TimedOut,
        _ => return None,
    })
}
