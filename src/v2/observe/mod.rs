//! Translating webhooks and API answers into the terms of the payment rules.

mod invoice;
mod wallet;

use serde::de::Error as _;

use super::{Payload, Webhook, currencies::Currencies};
use crate::{
    payment::{Key, Kind, Platform, Snapshot, Source},
    values::JsonError,
};

/// How one merchant's payments are read.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Observer<'a> {
    pub wait_for_payout: bool,
    pub currencies: &'a Currencies,
}

impl Observer<'_> {
    pub(crate) fn webhook(self, webhook: Webhook) -> Result<Snapshot, JsonError> {
        match webhook.payload {
            Payload::Invoice(event) => self
                .invoice_event(*event)
                .ok_or_else(|| JsonError::custom("`invoice.state` is missing")),
            Payload::Wallet(event) => Ok(wallet::event(*event)),
            Payload::Unknown => {
                let id = webhook.fields.get::<String>("id").unwrap_or_default();
                let mut seen = report(Kind::Other, plain(&id), Source::Notification);
                seen.payment.r#type = webhook.fields.get("type");
                Ok(seen)
            }
        }
    }
}

pub(crate) fn key(kind: Kind, id: String) -> Key {
    Key { account: String::new(), kind, id }
}

/// One spelling for a UUID, so that webhooks and the API name the same payment.
pub(crate) fn plain(id: &str) -> String {
    let uuid = id.len() == 36 && id.chars().all(|c| c == '-' || c.is_ascii_hexdigit());
    if uuid { id.to_ascii_lowercase() } else { id.to_owned() }
}

fn report(kind: Kind, id: String, source: Source) -> Snapshot {
    Snapshot::new(Platform::V2, key(kind, id), source)
}
