//! Telling the families of webhook apart.

use super::{InvoiceEvent, WalletEvent};
use crate::values::{Json, JsonError, Limits, Members};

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
