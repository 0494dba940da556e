//! Invoices.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Deserializer, Serialize, de::Error as _};
use serde_with::skip_serializing_none;

use super::{Currency, Page};
use crate::{
    api::calls,
    v2::{AttemptState, EventType, InvoiceState},
    values::{Amount, Json, record},
};

calls! {
    /// Asks a buyer for a price. `currency` is an id, such as `5057` for USD.
    CreateInvoice = "create-invoice", Writes "POST /api/v2/merchant/invoices"
    (currency: &str, price: Price = "amount" json, items: &[NewItem] = "items" json)
    -> CreatedInvoices {
        /// The merchant's reference, which webhooks carry; at most 127 characters.
        invoice_id: &str = "invoiceId",
        /// The integration whose webhook subscriptions report the invoice.
        client_id: &str = "clientId",
        /// Comes back in webhooks, and is hidden from the buyer.
        custom_data: &BTreeMap<String, String> = "customData" json,
        /// Webhooks beside the integration's own.
        webhooks: &[InvoiceWebhook] = "webhooks" json,
        /// Starts the 60-minute payment at once; refund claims go to this address.
        refund_email: &str = "payment.refundEmail",
        /// With `refund_email`: the id of the coin to pay in, so that the reply has the address.
        payment_currency: &str = "payment.paymentCurrency",
        /// Where a buyer goes after paying.
        success_url: &str = "successUrl",
        /// Where a buyer goes after giving up.
        cancel_url: &str = "cancelUrl",
        buyer_email: &str = "buyer.emailAddress",
        buyer_first_name: &str = "buyer.name.firstName",
        buyer_last_name: &str = "buyer.name.lastName",
        /// At most 200 characters.
        description: &str = "description",
        /// Private; at most 500 characters.
        notes: &str = "notes",
        notes_to_recipient: &str = "notesToRecipient",
        terms_and_conditions: &str = "termsAndConditions",
        /// Unique for the merchant; at most 16 characters.
        po_number: &str = "poNumber",
        due_date: Timestamp = "dueDate",
        /// A date in the future schedules the invoice.
        invoice_date: Timestamp = "invoiceDate",
        draft: bool = "draft" json,
        require_buyer_name_and_email: bool = "requireBuyerNameAndEmail" json,
        hide_shopping_cart: bool = "hideShoppingCart" json,
    }

    /// One page of invoices. [`Client::all_invoices`](super::Client::all_invoices) reads every
    /// page.
    ListInvoices = "list-invoices", Reads "GET /api/v2/merchant/invoices" () -> Page<Invoice> {
        status: InvoiceState = "status",
        /// Only those created since.
        from: Timestamp = "from",
        /// Only those created until.
        to: Timestamp = "to",
        /// Only those that match this text.
        search: &str = "q",
        /// Only one integration's. The live service may ignore it.
        client_id: &str = "clientId",
        integration: &str = "integration",
        payout_wallet_id: &str = "payoutWalletId",
        limit: u32 = "limit",
        /// The cursor of the page before.
        after: &str = "after",
    }

    /// One invoice, by CoinPayments' id.
    GetInvoice = "get-invoice", Reads "GET /api/v2/merchant/invoices/{id}" (id: &str) -> Invoice {
        include_full_details: bool = "include_full_details",
    }

    /// Cancels an invoice for which no funds were seen.
    CancelInvoice = "cancel-invoice", Writes "POST /api/v1/merchant/invoices/{id}/cancel" (id: &str) -> () {}

    /// What has happened to an invoice.
    GetInvoiceHistory = "get-invoice-history",
    Reads "GET /api/v2/merchant/invoices/{id}/history" (id: &str) -> Page<HistoryEntry> {}

    /// The buyer's transactions, and the payouts to the merchant.
    GetInvoicePayouts = "get-invoice-payouts",
    Reads "GET /api/v2/merchant/invoices/{id}/payouts" (id: &str) -> Payouts {}

    /// Issues the address at which an invoice is paid in one coin. Although a GET, it is sent once.
    IssuePaymentAddress = "issue-payment-address", Writes "GET /api/v1/invoices/{id}/payment-currencies/{currency}"
    (id: &str, currency: &str) -> PaymentAddress {}

    /// Where the payment of an invoice in one coin stands.
    GetPaymentStatus = "get-payment-status", Reads "GET /api/v1/invoices/{id}/payment-currencies/{currency}/status"
    (id: &str, currency: &str) -> PaymentStatus {}
}

impl CreateInvoice {
    /// An invoice for one item.
    pub fn for_item(currency: &str, name: &str, price: Amount) -> Self {
        let item = NewItem::new(name, 1, price.clone());
        Self::new(currency, Price::new(price.clone(), price), &[item])
    }
}

/// The invoices that one request made.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct CreatedInvoices {
    /// Never empty; several when an invoice is mailed to several buyers.
    pub invoices: Vec<CreatedInvoice>,
}

impl<'de> Deserialize<'de> for CreatedInvoices {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let invoices =
            Json::deserialize(input)?.get("invoices").filter(|list: &Vec<_>| !list.is_empty());
        invoices.map(|invoices| Self { invoices }).ok_or(D::Error::missing_field("invoices"))
    }
}

record! {
    /// An invoice that waits for its buyer.
    pub struct CreatedInvoice {
        id: String = "id",
        /// The invoice's page.
        link: Option<String> = "link",
        /// Where to send the buyer.
        checkout_link: Option<String> = "checkoutLink",
        /// There when a payment currency was given.
        hot_wallet: Option<PaymentAddress> = "hotWallet",
    }

    /// Where and until when to pay.
    pub struct PaymentAddress {
        currency: Option<Currency> = "currency",
        /// In whole coins.
        amount: Option<Amount> = money "amount",
        addresses: Addresses = "addresses",
        expires: Option<Timestamp> = time "expires",
    }

    /// The spellings of an address.
    pub struct Addresses {
        address: Option<String> = "address",
        /// A payment URI.
        bip21: Option<String> = "biP21",
    }

    /// An invoice, as the API shows it. Amounts are in whole units.
    pub struct Invoice {
        id: String = "id",
        /// The merchant's own reference.
        invoice_id: Option<String> = "invoiceId",
        status: InvoiceState = "status" | "state",
        currency: Option<Currency> = "currency",
        amount: InvoiceTotal = "amount",
        items: Vec<InvoiceItem> = "items",
        payments: Vec<InvoicePayment> = "payments",
        custom_data: BTreeMap<String, String> = "customData",
        description: Option<String> = "description",
        po_number: Option<String> = "poNumber",
        payout_details: Option<Payouts> = "payoutDetails",
        created: Option<Timestamp> = time "created",
        confirmed: Option<Timestamp> = time "confirmed",
        completed: Option<Timestamp> = time "completed",
        cancelled: Option<Timestamp> = time "cancelled" | "canceled",
        expires: Option<Timestamp> = time "expires",
    }

    /// What an invoice asks.
    pub struct InvoiceTotal {
        total: Option<Amount> = "total",
        /// Such as `subtotal`, `shipping` and `taxTotal`.
        breakdown: BTreeMap<String, Option<Amount>> = "breakdown",
    }

    /// One line of an invoice.
    pub struct InvoiceItem {
        name: Option<String> = "name",
        /// The total of the line.
        amount: Option<Amount> = "amount",
        tax: Option<Amount> = "tax",
        custom_id: Option<String> = "customId",
        sku: Option<String> = "sku",
    }

    /// One attempt to pay an invoice.
    pub struct InvoicePayment {
        state: Option<AttemptState> = "state",
        is_active: Option<bool> = "isActive",
        currency_id: Option<String> = "paymentCurrencyId",
        currency_symbol: Option<String> = "paymentCurrencySymbol",
        expected_amount: Option<Amount> = "expectedAmount",
        /// Sources differ on whether it is before or after fees.
        actual_amount: Option<Amount> = "actualAmount",
        address: Option<String> = "paymentAddress",
        confirmations: Option<u32> = "confirmations",
        required_confirmations: Option<u32> = "requiredConfirmations",
        refund_email: Option<String> = "refundEmail",
        confirmed_at: Option<Timestamp> = time "confirmedAt",
        completed_at: Option<Timestamp> = time "completedAt",
    }

    /// One step in an invoice's life.
    pub struct HistoryEntry {
        timestamp: Option<Timestamp> = time "timestamp",
        /// `created`, `updated`, or an invoice state.
        event_type: Option<String> = "eventType",
    }

    /// The money that an invoice moved.
    pub struct Payouts {
        /// The buyer's transactions.
        paid_transactions: Vec<PaidTransaction> = "paidTransactions",
        paid_date: Option<Timestamp> = time "paidDate",
        external_address: Option<String> = "externalAddress",
        destination_wallet_id: Option<String> = "destinationWalletId",
        is_conversion: Option<bool> = "isConversion",
        items: Vec<Payout> = "items",
    }

    /// One transaction of the buyer.
    pub struct PaidTransaction {
        hash: Option<String> = "hash",
        amount: Option<Money> = "amount",
    }

    /// One payout to the merchant.
    pub struct Payout {
        currency: Option<Currency> = "currency",
        amount: Option<Money> = "payoutAmount",
        address: Option<String> = "merchantPayoutAddress",
        /// Such as `scheduled`, `sent`, `confirmed` or `failed`.
        state: Option<String> = "state",
        sent: Option<Timestamp> = time "sent",
        confirmed: Option<Timestamp> = time "confirmed",
    }

    /// An amount in the older form.
    pub struct Money {
        currency_id: Option<String> = "currencyId",
        /// A count of smallest units; see [`Amount::from_units`].
        units: Option<String> = "value",
        display_value: Option<String> = "displayValue",
    }

    /// Where the payment of an invoice in one coin stands.
    pub struct PaymentStatus {
        status: Option<InvoiceState> = "status",
        expires: Option<Timestamp> = time "expires",
        partial_accept_available: Option<bool> = "partialAcceptAvailable",
        payment: PaymentProgress = "payment",
    }

    /// How far a payment has come.
    pub struct PaymentProgress {
        confirmations: Option<u32> = "confirmations",
        required_confirmations: Option<u32> = "requiredConfirmations",
        expected_amount: Option<Money> = "expectedAmount",
        confirmed_amount: Option<Money> = "confirmedAmount",
        unconfirmed_amount: Option<Money> = "unconfirmedAmount",
    }
}

/// An invoice's total and what it is made of.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Price {
    /// What the buyer pays.
    pub total: Amount,
    /// How the total comes about.
    pub breakdown: Breakdown,
}

/// The parts of a [`Price`].
#[skip_serializing_none]
#[derive(Debug, Clone, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Breakdown {
    /// The sum of the items' amounts.
    pub subtotal: Amount,
    /// The shipping charge.
    pub shipping: Option<Amount>,
    /// The handling charge.
    pub handling: Option<Amount>,
    /// The sum of the items' taxes.
    pub tax_total: Option<Amount>,
    /// What is taken off.
    pub discount: Option<Amount>,
}

impl Price {
    /// A price with this total and subtotal. Set the other parts in `breakdown`.
    pub fn new(total: Amount, subtotal: Amount) -> Self {
        let breakdown =
            Breakdown { subtotal, shipping: None, handling: None, tax_total: None, discount: None };
        Self { total, breakdown }
    }
}

/// One line of a new invoice.
#[skip_serializing_none]
#[derive(Debug, Clone, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct NewItem {
    /// What the buyer sees.
    pub name: String,
    quantity: Quantity,
    /// The total of the line, not the unit price.
    pub amount: Amount,
    /// The tax on the line.
    pub tax: Option<Amount>,
    /// More for the buyer to read.
    pub description: Option<String>,
    /// The merchant's own id for the line.
    pub custom_id: Option<String>,
    /// The stock-keeping unit.
    pub sku: Option<String>,
}

#[derive(Debug, Clone, Serialize)]
struct Quantity {
    value: u32,
    r#type: &'static str,
}

impl NewItem {
    /// A line of `quantity` pieces, which together cost `amount`.
    pub fn new(name: impl Into<String>, quantity: u32, amount: Amount) -> Self {
        Self {
            name: name.into(),
            quantity: Quantity { value: quantity, r#type: "quantity" },
            amount,
            tax: None,
            description: None,
            custom_id: None,
            sku: None,
        }
    }

    /// Counts hours instead of pieces.
    #[must_use]
    pub fn in_hours(mut self) -> Self {
        self.quantity.r#type = "hours";
        self
    }
}

/// A webhook for one invoice only.
#[derive(Debug, Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct InvoiceWebhook {
    notifications_url: String,
    notifications: Vec<EventType>,
}

impl InvoiceWebhook {
    /// Sends these events to `url`.
    pub fn new(url: impl Into<String>, events: &[EventType]) -> Self {
        Self { notifications_url: url.into(), notifications: events.to_vec() }
    }
}
