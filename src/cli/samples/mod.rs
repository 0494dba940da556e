//! Made-up notifications and secrets, for `send`, `sandbox` and `demo`.

pub(super) mod bill;
mod ipn;
mod lint;
mod webhook;

use anyhow::Result;
use base64::{Engine, prelude::BASE64_STANDARD};
use bigdecimal::RoundingMode;

use self::bill::Bill;
use super::usage;
use crate::service::observe::{
    legacy::{Account, LEGACY_DECIMALS, ReferenceField},
    v2::transaction_id,
};
use crate::{
    legacy::IpnType,
    payment::{Kind, Platform, State},
    values::Amount,
};

/// One made-up payment, which can be shown at any status.
#[derive(Clone)]
pub(super) struct Sample {
    pub platform: Platform,
    pub r#type: String,
    pub id: String,
    /// Fields to replace. An empty value removes one.
    pub changes: Vec<(String, String)>,
    /// The sums of an invoice. Other samples have theirs in plain fields.
    pub bill: Bill,
    pub reference_field: ReferenceField,
    merchant_id: String,
}

impl Sample {
    pub(super) fn new(platform: Platform, r#type: Option<&str>, account: &Account) -> Result<Self> {
        let (usual, id) = match platform {
            Platform::Legacy => ("api", ipn::new_id(r#type.unwrap_or_default())),
            Platform::V2 => ("invoice", webhook::new_id()),
        };
        let r#type = r#type.unwrap_or(usual).to_ascii_lowercase();
        if platform == Platform::V2 && !webhook::TYPES.contains(&r#type.as_str()) {
            return Err(usage(format!(
                "on the new platform, --type is one of: {}",
                webhook::TYPES.join(", ")
            )));
        }
        let reference_field = account.reference_field;
        let merchant_id = account.merchant_id.clone();
        Ok(Self {
            platform,
            r#type,
            id,
            changes: Vec::new(),
            bill: Bill::default(),
            reference_field,
            merchant_id,
        })
    }

    pub(super) fn with(mut self, name: &str, value: impl ToString) -> Self {
        self.changes.push((name.to_owned(), value.to_string()));
        self
    }

    /// The id that the service gives it.
    pub(super) fn payment_id(&self) -> String {
        let wallet = self.changes.iter().rfind(|(name, _)| name == "walletId");
        wallet.map_or(self.id.clone(), |(_, wallet)| transaction_id(wallet, &self.id))
    }

    /// Its statuses from new to complete.
    pub(super) fn life_cycle(&self) -> &'static [&'static str] {
        match (self.platform, self.r#type.as_str()) {
            (Platform::Legacy, "deposit") => &["0", "100"],
            (Platform::Legacy, "withdrawal" | "transfer") => &["0", "1", "2"],
            (Platform::Legacy, _) => &["0", "1", "100"],
            (Platform::V2, "invoice") => &["unpaid", "pending", "paid", "completed"],
            (Platform::V2, "transfer") => &["pending", "completed"],
            (Platform::V2, _) => &["pending", "completed", "confirmedOnBlockchain"],
        }
    }

    /// The platform's status for a state's word. Any other word is a status already.
    pub(super) fn status<'a>(&self, word: &'a str) -> Result<&'a str> {
        let Ok(state) = word.to_ascii_lowercase().parse() else { return Ok(word) };
        let life = self.life_cycle();
        Ok(match (state, self.platform, self.kind()) {
            (State::Pending, Platform::Legacy, _) => "0",
            (State::Pending, Platform::V2, _) => "pending",
            (State::Failed, Platform::Legacy, _) => "-1",
            (State::Failed, Platform::V2, Kind::Payment) => "timedOut",
            (State::Failed, Platform::V2, _) => "failed",
            (State::Completed, ..) => life[life.len() - 1],
            (State::Reversed, Platform::Legacy, Kind::Payment) => "-2",
            (State::Reversed, ..) => {
                return Err(usage("only a payment on the legacy platform can be reversed"));
            }
            (State::Held, ..) => {
                return Err(usage(
                    "CoinPayments sends no such status: a payment is held when it is paid and fails a check. \
                     To see one, use --coin LTCT, or a price below its order's",
                ));
            }
        })
    }

    /// The field that carries the merchant's reference, if this type has one.
    pub(super) fn field_of_reference(&self) -> Option<&'static str> {
        match (self.platform, self.kind()) {
            (Platform::Legacy, Kind::Payment) => Some(self.reference_field.as_str()),
            (Platform::Legacy, Kind::Deposit) => Some("label"),
            (Platform::V2, Kind::Payment) => Some("invoice.invoiceId"),
            _ => None,
        }
    }

    pub(super) fn kind(&self) -> Kind {
        match self.r#type.as_str() {
            "invoice" if self.platform == Platform::V2 => Kind::Payment,
            other => IpnType::from(other).kind(),
        }
    }

    /// Each call makes another notification, with an id of its own.
    pub(super) fn body(&self, status: &str) -> String {
        match self.platform {
            Platform::Legacy => ipn::body(self, status),
            Platform::V2 => webhook::body(self, status),
        }
    }
}

/// Half a percent, as CoinPayments takes it.
fn deposit_fee(sum: &Amount) -> Amount {
    Amount(
        (&sum.0 / 200u32).with_scale_round(LEGACY_DECIMALS.into(), RoundingMode::Down).normalized(),
    )
}

/// Thirty-two hex digits. They are not fit for a secret.
pub(super) fn hex_id() -> String {
    format!("{:032x}", fastrand::u128(..))
}

/// Bytes from the system's source of randomness.
pub(super) fn random<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes)?;
    Ok(bytes)
}

/// A Standard Webhooks secret.
pub(super) fn secret() -> Result<String> {
    // A multiple of three, so that there is no `=` to lose when it is copied.
    Ok(format!("whsec_{}", BASE64_STANDARD.encode(random::<33>()?)))
}
