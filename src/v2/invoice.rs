//! The payload of an invoice webhook.

use std::collections::BTreeMap;

use derive_more::Display;
use jiff::Timestamp;
use serde::{Deserialize, Deserializer, de::Error as _};

use crate::{
    payment::State,
    values::{Amount, Json, open_words, record},
};

open_words! {
    /// The events that a client webhook can subscribe to.
    pub enum EventType {
        InvoiceCreated = "invoiceCreated",
        InvoicePending = "invoicePending",
        InvoicePaid = "invoicePaid",
        InvoiceCompleted = "invoiceCompleted",
        InvoiceCancelled = "invoiceCancelled",
        InvoiceTimedOut = "invoiceTimedOut",
        PaymentCreated = "invoicePaymentCreated" | "paymentCreated",
        PaymentTimedOut = "invoicePaymentTimedOut" | "paymentTimedOut",
    }
}

open_words! {
    /// Where an invoice stands. The merchant has the funds at `completed`.
    pub enum InvoiceState {
        Draft = "draft",
        Scheduled = "scheduled",
        Unpaid = "unpaid",
        Pending = "pending",
        Paid = "paid",
        ScheduledForPayout = "scheduledForPayout",
        Completed = "completed",
        Cancelling = "cancelling",
        Cancelled = "cancelled" | "canceled",
        TimedOut = "timedOut",
        Deleted = "deleted",
    }
}

open_words! {
    /// Where one attempt to pay an invoice stands.
    pub enum AttemptState {
        Created = "created" | "unpaid",
        Detected = "detected",
        Pending = "pending",
        Confirmed = "confirmed" | "paid",
        ScheduledForPayout = "scheduledForPayout",
        Completed = "completed",
        Cancelled = "cancelled" | "canceled",
        TimedOut = "timedOut",
        CancelledWaitingRefund = "cancelledWaitingRefund",
        TimedOutWaitingRefund = "timedOutWaitingRefund",
        CancelledRefundProcessed = "cancelledRefundProcessed",
        TimedOutRefundProcessed = "timedOutRefundProcessed",
        Refunded = "refunded",
    }
}

record! {
    /// A change of an invoice.
    pub struct InvoiceEvent {
        /// This notification, not the invoice.
        id: Option<String> = "id",
        r#type: Option<EventType> = "type",
        timestamp: Option<Timestamp> = time "timestamp",
        invoice: Invoice = "invoice",
    }

    /// An invoice, as a webhook shows it.
    pub struct Invoice {
        /// CoinPayments' id, the same in all of the invoice's events.
        id: String = "id",
        /// The merchant's own reference.
        invoice_id: Option<String> = "invoiceId" | "invoiceNumber",
        state: Option<InvoiceState> = "state" | "status",
        /// What is asked, not what has arrived.
        amount: InvoiceAmount = "amount",
        line_items: Vec<LineItem> = "lineItems",
        /// The attempts to pay it.
        payments: Vec<PaymentAttempt> = "payments",
        buyer: Option<Buyer> = "buyer",
        custom_data: BTreeMap<String, String> = "customData",
        description: Option<String> = "description",
        po_number: Option<String> = "poNumber",
        merchant_id: Option<String> = "merchantId",
        merchant_client_id: Option<String> = "merchantClientId",
        partial_accept_available: Option<bool> = "partialAcceptAvailable",
        created_at: Option<Timestamp> = time "createdAt",
        expires_at: Option<Timestamp> = time "expiresDate",
        confirmed_at: Option<Timestamp> = time "confirmedAt",
        completed_at: Option<Timestamp> = time "completedAt",
        cancelled_at: Option<Timestamp> = time "canceledAt" | "cancelledAt",
    }

    /// An invoice's price.
    pub struct InvoiceAmount {
        currency: Option<CurrencyId> = "currency" | "currencyId",
        total: Option<Units> = "total",
        subtotal: Option<Units> = "subtotal",
        shipping: Option<Units> = "shippingTotal",
        handling: Option<Units> = "handlingTotal",
        discount: Option<Units> = "discountTotal",
        tax: Option<Units> = "taxTotal",
    }

    /// One line of an invoice.
    pub struct LineItem {
        name: Option<String> = "name",
        description: Option<String> = "description",
        custom_id: Option<String> = "customId",
        sku: Option<String> = "sku",
        quantity: Option<u32> = "quantity",
        amount: Option<Units> = "amount",
        tax: Option<Units> = "tax",
    }

    /// What a buyer says about themselves.
    pub struct Buyer {
        first_name: Option<String> = "firstName",
        last_name: Option<String> = "lastName",
        company_name: Option<String> = "companyName",
        email: Option<String> = "email" | "emailAddress",
        phone_number: Option<String> = "phoneNumber",
        address: Option<Json> = "address",
    }

    /// One attempt to pay an invoice. When it times out, the buyer can start another.
    pub struct PaymentAttempt {
        id: Option<String> = "id",
        state: Option<AttemptState> = "state",
        is_active: Option<bool> = "isActive",
        refund_email: Option<String> = "refundEmail",
        hot_wallet: HotWallet = "hotWallet",
        created_at: Option<Timestamp> = time "createdAt",
        expires_at: Option<Timestamp> = time "expiresAt",
        confirmed_at: Option<Timestamp> = time "confirmedAt",
        cancelled_at: Option<Timestamp> = time "cancelledAt" | "canceledAt",
    }

    /// The coins of one attempt.
    pub struct HotWallet {
        currency: Option<CurrencyId> = "currency" | "currencyId",
        address: Option<String> = "paymentReceiveAddress",
        /// The price in the coin.
        subtotal: Option<Units> = "paymentSubTotal",
        confirmed: Option<Units> = "confirmedAmount",
        unconfirmed: Option<Units> = "unconfirmedAmount",
        confirmations: Option<u32> = "confirmations",
        required_confirmations: Option<u32> = "requiredConfirmations",
        merchant_fee: MerchantFee = "merchantFee",
        /// What the buyer pays on top of `subtotal`.
        buyer_fee: MerchantFee = "buyerFee",
        /// What the merchant adds to `subtotal`; a discount is negative.
        markup: Option<Units> = "merchantMarkupOrDiscount",
    }

    /// What the merchant, or the buyer, is charged for one attempt.
    pub struct MerchantFee {
        coinpayments: Option<Units> = "coinPaymentsFee" | "coinpayments_fee" | "coin_payments_fee",
        network: Option<Units> = "networkFee" | "network_fee",
        conversion: Option<Units> = "conversionFee" | "conversion_fee",
    }
}

impl InvoiceState {
    /// An invoice completes once the merchant has its funds.
    pub(super) fn state(&self) -> State {
        match self {
            Self::Completed => State::Completed,
            Self::Cancelling | Self::Cancelled | Self::TimedOut | Self::Deleted => State::Failed,
            _ => State::Pending,
        }
    }
}

impl InvoiceEvent {
    /// The state that it reports of its invoice, or else the one that its type implies.
    pub(crate) fn invoice_state(&self) -> Option<InvoiceState> {
        let told = self.invoice.state.clone();
        match (&self.r#type, told) {
            // These are about one attempt. Their `state` is not established to be the invoice's.
            (Some(EventType::PaymentCreated | EventType::PaymentTimedOut), told) => {
                told.filter(|state| *state == InvoiceState::Pending).or(Some(InvoiceState::Unpaid))
            }
            (_, Some(told)) => Some(told),
            (Some(EventType::InvoiceCreated), None) => Some(InvoiceState::Unpaid),
            (Some(EventType::InvoicePending), None) => Some(InvoiceState::Pending),
            (Some(EventType::InvoicePaid), None) => Some(InvoiceState::Paid),
            (Some(EventType::InvoiceCompleted), None) => Some(InvoiceState::Completed),
            (Some(EventType::InvoiceCancelled), None) => Some(InvoiceState::Cancelled),
            (Some(EventType::InvoiceTimedOut), None) => Some(InvoiceState::TimedOut),
            (Some(EventType::Other(_)) | None, None) => None,
        }
    }
}

/// An amount in a webhook, which says nothing of its currency's decimals.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(transparent)]
pub struct Units(Json);

impl Units {
    /// The amount in whole coins, if it was sent as a whole JSON number of smallest units.
    ///
    /// Whether a *string* counts units or coins is not established, so it gives `None`.
    pub fn to_amount(&self, decimals: u8) -> Option<Amount> {
        let token = self.0.as_str();
        // A number with a point, such as `25.00`, is not a count of smallest units.
        (!token.contains('.')).then(|| Amount::from_units(token, decimals).ok())?
    }

    /// The JSON token as it was sent.
    pub fn raw(&self) -> &Json {
        &self.0
    }
}

/// A currency's id, such as `1` for BTC, or `4:0xdac1…` for a token on a chain.
#[derive(Debug, Display, Clone, PartialEq, Eq, Hash)]
pub struct CurrencyId(String);

impl CurrencyId {
    /// The id as the REST API writes it.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl<'de> Deserialize<'de> for CurrencyId {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let json = Json::deserialize(input)?;
        let id: String =
            (json.read().ok()).or_else(|| json.get("id")).ok_or(D::Error::missing_field("id"))?;
        let named = |contract: &Json| !id.contains(':') && !is_blank(contract);
        let Some(contract) = json.get("smartContract").filter(named) else {
            return Ok(Self(id));
        };
        // An unreadable contract is kept as text, or the token would look like its chain's coin.
        let address = (contract.read().ok())
            .or_else(|| contract.get("address"))
            .or_else(|| contract.get("contractAddress"))
            .unwrap_or_else(|| contract.to_string());
        Ok(Self(format!("{id}:{address}")))
    }
}

/// Whether a contract is `{}`, `[]`, or an object with nothing filled in.
fn is_blank(contract: &Json) -> bool {
    let members = contract.read::<BTreeMap<String, Option<Json>>>();
    members.is_ok_and(|members| members.values().all(Option::is_none))
}
