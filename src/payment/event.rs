//! What handlers receive.

use jiff::Timestamp;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser::SerializeStruct};

use super::{Action, Hold, Kind, OrderStanding, Platform, Source, State};
use crate::values::{Amount, Json};

/// One change of one payment. It serializes to the JSON that URL and command handlers get.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[cfg_attr(feature = "service", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Event {
    /// The same on every attempt and replay: the key for acting once.
    pub id: String,
    /// What happened. In JSON the kind comes before it, as in `payment.completed`.
    #[serde(rename = "type", deserialize_with = "read_action")]
    #[cfg_attr(feature = "service", schema(value_type = String))]
    pub action: Action,
    /// When it happened.
    pub timestamp: Timestamp,
    /// The payment as it stood then.
    pub data: Payment,
}

/// A payment, deposit, withdrawal or transfer. What is not known is `None`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "service", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Payment {
    /// The platform it is on.
    pub platform: Platform,
    /// The kind of money movement.
    pub kind: Kind,
    /// The IPN type, such as `api`, or `invoice` on the new platform.
    pub r#type: Option<String>,
    /// CoinPayments' id for it.
    pub id: String,
    /// How many events it has had.
    pub sequence: u32,
    /// Its state. The kind `other` has none, and neither has a wallet's receipt that is an
    /// invoice's payout.
    pub state: Option<State>,
    /// CoinPayments' status: a code such as `100`, or a word such as `paid`.
    pub status: Option<String>,
    /// CoinPayments' wording of the status, for display only.
    pub status_text: Option<String>,
    /// Why it is held, while it is.
    pub hold: Option<Hold>,
    /// The reference of the order that is bound to its id, or else the merchant's own reference
    /// in the payment. On a payment button, the buyer can edit that. For a deposit it is the
    /// customer of its address, and for a withdrawal that coinhook has made, the site's own.
    pub reference: Option<String>,
    /// The price, or for other kinds the sum moved. A deposit's is the sum before its `fee`.
    pub amount: Option<Amount>,
    /// The currency of `amount`.
    pub currency: Option<String>,
    /// The coin that is paid.
    pub coin: Option<String>,
    /// How much of `coin` is asked.
    pub coin_due: Option<Amount>,
    /// How much of `coin` has arrived.
    pub coin_received: Option<Amount>,
    /// The fees, in `coin`. A withdrawal's came on top of its `amount`.
    pub fee: Option<Amount>,
    /// What the account has gained in `coin`, or for a withdrawal lost. It is known once the payment
    /// is paid. What a buyer has sent beyond `coin_due` is not in it.
    pub net: Option<Amount>,
    /// What CoinPayments says that a deposit or a transfer is worth.
    pub fiat: Option<Fiat>,
    /// The transaction on the chain of a deposit or a withdrawal. It can change until it is confirmed.
    pub hash: Option<String>,
    /// How many confirmations its coins have.
    pub confirmations: Option<u32>,
    /// How many confirmations CoinPayments waits for.
    pub confirmations_needed: Option<u32>,
    /// Whether it is test money: paid in the test coin, or made by a service with `sandbox = true`.
    #[serde(default)]
    #[cfg_attr(feature = "service", schema(required))]
    pub test: bool,
    /// The address that the coins go to.
    pub address: Option<String>,
    /// The tag that goes with `address`. In a coin with tags, customers differ only by it.
    pub dest_tag: Option<String>,
    /// The free text that the shop has put into the payment. On a payment button, the buyer can edit it.
    pub custom: Option<String>,
    /// The path and query that its first notification came to. On the legacy platform, no
    /// signature covers them.
    pub route: Option<String>,
    /// Its order, as that stood after the event.
    pub order: Option<OrderStanding>,
    /// What caused the latest change.
    pub source: Source,
    /// Everything that CoinPayments sent: an IPN's fields, a webhook, or for a recovered payment the
    /// API's reply, each with its own names. It includes buyers' text.
    #[cfg_attr(feature = "service", schema(value_type = Object))]
    pub fields: Json,
}

/// A value in the fiat currency that is chosen in the account's settings at CoinPayments.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[cfg_attr(feature = "service", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Fiat {
    /// Such as `USD`. Check it before you credit a sum.
    pub currency: String,
    /// Before the fee.
    pub amount: Amount,
    /// After the fee, if that is known.
    pub net: Option<Amount>,
}

impl Event {
    /// A made-up `payment.completed` for tests: 25 USD for `order-1`, paid in LTC on the legacy
    /// platform. Change its fields to suit.
    ///
    /// ```
    /// let mut event = coinhook::Event::sample();
    /// event.data.reference = Some("order-7".into());
    /// assert_eq!(event.event_type(), "payment.completed");
    /// ```
    pub fn sample() -> Self {
        serde_json::from_str(include_str!("sample.json")).expect("the sample is a valid event")
    }

    /// The event's type, such as `payment.completed`.
    pub fn event_type(&self) -> String {
        format!("{}.{}", self.data.kind, self.action)
    }
}

impl Serialize for Event {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut event = serializer.serialize_struct("Event", 4)?;
        event.serialize_field("id", &self.id)?;
        event.serialize_field("type", &self.event_type())?;
        event.serialize_field("timestamp", &self.timestamp)?;
        event.serialize_field("data", &self.data)?;
        event.end()
    }
}

fn read_action<'de, D: Deserializer<'de>>(input: D) -> Result<Action, D::Error> {
    let event_type = String::deserialize(input)?;
    let (_kind, action) = event_type.split_once('.').unwrap_or_default();
    action.parse().map_err(de::Error::custom)
}
