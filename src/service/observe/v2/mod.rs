//! Translating webhooks and API answers into the terms of the payment rules.

pub(crate) mod currencies;
mod invoice;
mod sums;
mod wallet;

use serde::de::Error as _;

use self::{
    currencies::Currencies,
    sums::{Sums, Whole},
};
use crate::service::rules::{Key, Report, ReportedStatus, plain_id};
use crate::{
    payment::{Kind, Platform, Source},
    v2::{Payload, Webhook},
    values::JsonError,
};

/// How one merchant's payments are read.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Observer<'a> {
    pub wait_for_payout: bool,
    pub currencies: &'a Currencies,
}

impl<'a> Observer<'a> {
    pub(crate) fn webhook(self, webhook: Webhook) -> Result<Report, JsonError> {
        match webhook.payload {
            Payload::Invoice(event) => self
                .invoice_event(*event)
                .ok_or_else(|| JsonError::custom("`invoice.state` is missing")),
            Payload::Wallet(event) => Ok(wallet::event(*event)),
            Payload::Unknown => {
                let key = key(Kind::Other, webhook.fields.get("id").unwrap_or_default());
                let seen =
                    Report::new(Platform::V2, key, Source::Notification, ReportedStatus::default());
                Ok(Report { r#type: webhook.fields.get("type"), ..seen })
            }
        }
    }

    fn symbol(self, id: Option<&str>) -> Option<String> {
        Some(self.currencies.by_id(id?)?.symbol.clone())
    }

    /// For the sums in the currency with this id.
    fn sums(self, id: Option<&str>, whole: Whole) -> Sums<'a> {
        let decimals = id.and_then(|id| self.currencies.by_id(id)).map(|entry| entry.decimals);
        Sums { currencies: self.currencies, decimals, whole }
    }
}

pub(crate) fn key(kind: Kind, id: String) -> Key {
    Key { account: String::new(), kind, id }
}

/// The id of a wallet's transaction as a payment.
pub(crate) fn transaction_id(wallet: &str, transaction: &str) -> String {
    format!("{}:{}", plain_id(wallet), plain_id(transaction))
}
