//! From an authentic body to a report. This runs on the request's thread, not the writer's.

use std::sync::Arc;

use bytes::Bytes;
use jiff::Timestamp;
use parking_lot::RwLock;
use sha2::{Digest, Sha256};

use super::payouts::WalletReceipt;
use crate::service::{
    observe::{
        legacy::Account,
        v2::{Observer, currencies::Currencies},
    },
    rules::{Owner, Report, Stage},
    store::{Body, Format, Wanted},
};
use crate::{
    legacy::{Fields, Ipn},
    payment::Kind,
    v2::{Payload, Webhook},
    values::Json,
};

/// Real ids are below 130 bytes, and an old deposit's made-up one below 400.
const MAX_ID: usize = 1024;

/// An authentic body, and what it says or why it cannot be read.
#[derive(Debug)]
pub(crate) struct Incoming {
    pub(super) body: Body,
    pub(super) digest: [u8; 32],
    pub reading: Result<Report, String>,
    pub(super) route: Option<String>,
    /// For a wallet's webhook.
    pub(super) receipt: Option<WalletReceipt>,
    /// For an invoice's webhook: the invoice, which says where it is paid out to.
    pub(super) invoice: Option<Json>,
    /// The note with which an operator closes the payment before the checks see it.
    pub(super) closing: Option<String>,
}

impl Incoming {
    pub(super) fn new(format: Format, bytes: Bytes, reading: Result<Report, String>) -> Self {
        let digest = digest_of(&bytes);
        let reading = reading.and_then(|mut report| match report.key.id.len() {
            0 if report.key.kind == Kind::Other => {
                report.key.id = hex::encode(&digest[..16]);
                Ok(report)
            }
            1..=MAX_ID => Ok(report),
            _ => Err(format!("the id is empty, or longer than {MAX_ID} bytes")),
        });
        let body = Body { format, bytes: Some(bytes) };
        Self { body, digest, reading, route: None, receipt: None, invoice: None, closing: None }
    }

    pub(crate) fn answer(report: Report, body: &Json) -> Self {
        Self::new(Format::Api, Bytes::copy_from_slice(body.as_str().as_bytes()), Ok(report))
    }

    /// Sets the time of arrival, for a body that is taken in later than it came.
    pub(super) fn came_at(mut self, time: Timestamp) -> Self {
        if let Ok(report) = &mut self.reading {
            report.backdate([Some(time)]);
        }
        self
    }

    pub(super) fn came_to(mut self, route: Option<String>) -> Self {
        if let Ok(report) = &mut self.reading {
            report.route.clone_from(&route);
        }
        Self { route, ..self }
    }

    pub(super) fn is_paid_deposit(&self) -> bool {
        self.reading.as_ref().is_ok_and(|report| report.paid && report.key.kind == Kind::Deposit)
    }

    pub(super) fn is_reversal(&self) -> bool {
        self.reading.as_ref().is_ok_and(|report| report.status.stage == Some(Stage::Reversed))
    }

    pub(crate) fn shows(&self, owner: Owner) -> bool {
        self.reading.as_ref().is_ok_and(|report| report.owner == owner)
    }

    pub(super) fn wanted(&self) -> Option<Wanted> {
        let report = self.reading.as_ref().ok()?;
        let reference = report.reference.clone().filter(|_| report.key.kind == Kind::Payment);
        Some(Wanted::Payment { key: report.key.clone(), reference })
    }
}

/// What a repeat of a body is recognised by.
pub(super) fn digest_of(bytes: &[u8]) -> [u8; 32] {
    Sha256::digest(bytes).into()
}

pub(crate) struct Reader {
    pub legacy: Account,
    v2_wait_for_payout: bool,
    currencies: RwLock<Arc<Currencies>>,
}

impl Reader {
    pub(crate) fn new(legacy: Account, v2_wait_for_payout: bool) -> Self {
        Self { legacy, v2_wait_for_payout, currencies: RwLock::default() }
    }

    pub(super) fn ipn(&self, bytes: Bytes, fields: Fields) -> Incoming {
        let reading = Ipn::try_from(fields).map(|ipn| self.legacy.observe_ipn(ipn));
        Incoming::new(Format::Ipn, bytes, reading.map_err(|error| error.to_string()))
    }

    pub(super) fn webhook(&self, bytes: Bytes) -> Incoming {
        let webhook = Webhook::from_bytes(&bytes);
        let mut receipt = None;
        let mut invoice = None;
        match webhook.as_ref().map(|webhook| &webhook.payload) {
            Ok(Payload::Wallet(event)) => receipt = Some(WalletReceipt::notified(event)),
            Ok(Payload::Invoice(event)) => invoice = Some(event.invoice.raw.clone()),
            _ => {}
        }
        let reading = webhook.and_then(|webhook| self.v2(|observer| observer.webhook(webhook)));

        let incoming =
            Incoming::new(Format::Webhook, bytes, reading.map_err(|error| error.to_string()));
        Incoming { receipt, invoice, ..incoming }
    }

    /// Reads a stored IPN or webhook again.
    pub(super) fn stored(&self, body: &Body) -> Option<Incoming> {
        let bytes = body.bytes.clone()?;
        match body.format {
            Format::Ipn => {
                let fields = Fields::parse(&bytes);
                // It was verified for the merchant id that it names, which the settings may no
                // longer have.
                let merchant_id = fields.get("merchant")?.trim().to_owned();
                let account = Account { merchant_id, ..self.legacy.clone() };
                Some(Self::new(account, false).ipn(bytes, fields))
            }
            Format::Webhook => Some(self.webhook(bytes)),
            Format::Api => None,
        }
    }

    pub(crate) fn v2<T>(&self, observe: impl FnOnce(Observer<'_>) -> T) -> T {
        observe(Observer {
            wait_for_payout: self.v2_wait_for_payout,
            currencies: &self.currencies(),
        })
    }

    pub(crate) fn currencies(&self) -> Arc<Currencies> {
        self.currencies.read().clone()
    }

    pub(crate) fn set_currencies(&self, currencies: Currencies) {
        *self.currencies.write() = Arc::new(currencies);
    }
}
