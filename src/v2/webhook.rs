//! Telling the families of webhook apart.

use super::{InvoiceEvent, InvoiceState, WalletEvent};
use crate::{
    dispatch::{Routable, Subject},
    payment::{Action, Kind, State},
    values::{Json, JsonError, Limits, Members},
};

/// A real webhook has a few hundred values. Each `{}` in a list becomes a struct of up to 1 KB, so
/// the limit on a body's size is not enough.
const LIMITS: Limits = Limits { values: 20_000, objects: 4000 };

/// One notification of the new platform.
///
/// Parsing proves nothing about the sender: get a `Webhook` from a
/// [`Verifier`](super::Verifier), unless the text comes from your own store or tests.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Webhook {
    /// What it is about.
    pub payload: Payload,
    /// Everything that was sent.
    pub fields: Json,
}

/// The families of webhook.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Payload {
    /// About an invoice.
    Invoice(Box<InvoiceEvent>),
    /// About a wallet's transaction.
    Wallet(Box<WalletEvent>),
    /// An object of a family that this release does not know.
    Unknown,
}

impl Webhook {
    /// Reads a body leniently: enums in any letter case, numbers as strings, both spellings of a
    /// field. Unknown values are kept.
    ///
    /// # Errors
    /// When the body is no JSON object, nests deeper than 32 levels, has more than 20,000 values
    /// or 4,000 objects, or lacks what identifies its invoice or transaction.
    pub fn from_bytes(body: &[u8]) -> Result<Self, JsonError> {
        let fields = Json::parse_within(body, LIMITS)?;
        let members = Members::of(&fields)?;
        let has = |name| matches!(members.field::<Option<Json>>(&[name]), Ok(Some(_)));
        let payload = if has("invoice") {
            Payload::Invoice(fields.read()?)
        } else if has("walletId") || has("transactionType") {
            Payload::Wallet(fields.read()?)
        } else {
            Payload::Unknown
        };
        Ok(Self { payload, fields })
    }
}

/// An invoice has the type `invoice`, and is completed once CoinPayments has paid it out. To act
/// when its coins are confirmed, select the status `paid`. A wallet's transaction is a `deposit`,
/// `withdrawal` or `transfer`, and is completed once it has its confirmations.
///
/// ```
/// use coinhook::dispatch::{Dispatcher, Selector};
/// use coinhook::v2::{Signer, Verifier, Webhook};
/// use coinhook::{Kind, State, Timestamp};
///
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let paid = Selector::kind(Kind::Payment).state(State::Completed);
/// let dispatcher = Dispatcher::new()
///     .on("shop", paid, async |_: Webhook, ()| "ship")?
///     .on("shop", Selector::any(), async |_, ()| "wait")?;
///
/// // What CoinPayments would post:
/// let url = "https://shop.example/webhook";
/// let body = br#"{"type": "InvoiceCompleted", "invoice": {"id": "1", "state": "Completed"}}"#;
/// let headers = Signer::new("id", "secret")?.sign("POST", url, body, Timestamp::now());
///
/// let verifier = Verifier::new("id", "secret", [url])?;
/// let webhook = verifier.verify(&headers, body, Timestamp::now())?.parse()?;
/// assert_eq!(dispatcher.dispatch(&webhook).await?[0].output, "ship");
/// # Ok(()) }
/// ```
impl Routable for Webhook {
    fn subject(&self) -> Subject {
        match &self.payload {
            Payload::Invoice(event) => {
                let status = event.invoice_state();
                let state = status.as_ref().map_or(State::Pending, InvoiceState::state);
                Subject::reported(Kind::Payment, "invoice", state, status)
            }
            Payload::Wallet(event) => {
                let r#type = &event.transaction_type;
                let kind = r#type.kind();
                let name = if kind == Kind::Other { r#type.as_str() } else { kind.as_str() };
                let status = event.transaction_status.as_ref();
                let confirmations = event.confirmations.zip(event.required_confirmations);
                Subject::reported(kind, name, r#type.state(status, confirmations), status)
            }
            Payload::Unknown => Subject {
                kind: Kind::Other,
                r#type: self.fields.get("type"),
                action: Action::Received,
                status: None,
            },
        }
    }
}
