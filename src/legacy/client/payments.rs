//! Creating payments and looking them up.

use jiff::Timestamp;
use serde::{Deserialize, Deserializer, de::Error as _};

use super::call::{Endpoint, PerItem, per_item};
use crate::api::call::{Param, Params, calls};
use crate::values::{Amount, Json, record};

/// The most ids in one `get_tx_info_multi`.
pub(crate) const MAX_LOOKUP: usize = 25;

calls! {
    /// Asks a buyer for `amount` of `currency1`, to be paid in the coin `currency2`.
    CreateTransaction = "create_transaction",
    Writes(amount: Amount, currency1: &str, currency2: &str, buyer_email: &str) -> Transaction {
        /// Pays out to this address instead of the account's usual one.
        address: &str,
        /// Comes back in the IPNs.
        buyer_name: &str,
        /// Comes back in the IPNs.
        item_name: &str,
        /// Comes back in the IPNs.
        item_number: &str,
        /// Comes back in the IPNs; the usual place for an order's reference.
        invoice: &str,
        /// Comes back in the IPNs.
        custom: &str,
        /// Replaces the account's IPN URL.
        ipn_url: &str,
        /// Where the hosted checkout sends a buyer who has paid.
        success_url: &str,
        /// Where the hosted checkout sends a buyer who gives up.
        cancel_url: &str,
    }

    /// One payment.
    GetTxInfo = "get_tx_info", Reads(txid: &str) -> TxInfo {
        /// Adds the price, the references and the shipping address.
        full: bool,
    }

    /// Up to 25 payments, by id. [`Client::tx_infos`](super::Client::tx_infos) takes any number.
    GetTxInfoMulti = "get_tx_info_multi", Reads(txid: &[&str]) -> PerItem<TxInfo> where per_item {}

    /// One page of payment ids, newest first. [`Client::all_tx_ids`](super::Client::all_tx_ids)
    /// reads every page.
    GetTxIds = "get_tx_ids", Reads() -> Vec<TxId> {
        /// From 1 to 100; the default is 25.
        limit: u32,
        /// How many to skip.
        start: u32,
        /// Only payments that started at or after this time.
        newer: Timestamp,
        /// Includes payments in which the account is the buyer.
        all: bool,
    }
}

impl Param<Endpoint> for &[&str] {
    fn write(self, name: &str, params: &mut Params) {
        if self.is_empty() || self.len() > MAX_LOOKUP || self.iter().any(|id| id.contains('|')) {
            params.fault =
                Some(format!("`{name}` takes 1 to {MAX_LOOKUP} ids, none with a `|` in it"));
        }
        params.items = self.iter().map(ToString::to_string).collect();
        params.set(name, self.join("|"));
    }
}

record! {
    /// A payment that waits for its buyer.
    pub struct Transaction {
        txn_id: String = "txn_id",
        /// What the buyer must send, in the coin.
        amount: Option<Amount> = "amount",
        address: Option<String> = "address",
        dest_tag: Option<String> = "dest_tag",
        confirms_needed: Option<u32> = "confirms_needed",
        /// Seconds in which to pay and confirm.
        timeout: Option<u32> = "timeout",
        checkout_url: Option<String> = "checkout_url",
        status_url: Option<String> = "status_url",
        qrcode_url: Option<String> = "qrcode_url",
    }

    /// Where a payment stands.
    pub struct TxInfo {
        /// A code as in payment IPNs; see [`Status`](crate::legacy::Status).
        status: i32 = "status",
        status_text: Option<String> = "status_text",
        time_created: Option<Timestamp> = time "time_created",
        time_expires: Option<Timestamp> = time "time_expires",
        time_completed: Option<Timestamp> = time "time_completed",
        /// `coins` or `fiat`; not the IPN type.
        r#type: Option<String> = "type",
        coin: Option<String> = "coin",
        /// What is due, in whole coins.
        amount: Option<Amount> = coins "amountf" | "amount",
        /// What has arrived, in whole coins.
        received: Option<Amount> = coins "receivedf" | "received",
        confirmations: Option<u32> = "recv_confirms",
        payment_address: Option<String> = "payment_address",
        send_tx: Option<String> = "send_tx",
        sender_ip: Option<String> = "sender_ip",
        /// With `full` only.
        checkout: Option<TxCheckout> = "checkout",
        /// With `full` only.
        shipping: Option<TxShipping> = "shipping",
    }

    /// What a payment was asked for. Amounts are in whole units of `currency`.
    pub struct TxCheckout {
        currency: Option<String> = "currency",
        amount: Option<Amount> = coins "amountf" | "amount",
        subtotal: Option<Amount> = units "subtotal",
        tax: Option<Amount> = units "tax",
        shipping: Option<Amount> = units "shipping",
        total: Option<Amount> = units "total",
        item_name: Option<String> = "item_name",
        item_number: Option<String> = "item_number",
        invoice: Option<String> = "invoice",
        custom: Option<String> = "custom",
        ipn_url: Option<String> = "ipn_url",
    }

    /// Where a buyer wants the goods.
    pub struct TxShipping {
        first_name: Option<String> = "first_name",
        last_name: Option<String> = "last_name",
        company: Option<String> = "company",
        address1: Option<String> = "address1",
        address2: Option<String> = "address2",
        city: Option<String> = "city",
        state: Option<String> = "state",
        zip: Option<String> = "zip",
        country: Option<String> = "country",
        phone: Option<String> = "phone",
    }
}

/// One entry of `get_tx_ids`.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct TxId {
    /// The payment's id.
    pub txid: String,
    /// Whether the account is the seller or the buyer; with `all` only.
    pub user_is: Option<String>,
}

impl<'de> Deserialize<'de> for TxId {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let entry = Json::deserialize(input)?;
        let txid = entry.read().ok().or_else(|| entry.get("txid"));
        Ok(Self {
            txid: txid.ok_or(D::Error::missing_field("txid"))?,
            user_is: entry.get("user_is"),
        })
    }
}
