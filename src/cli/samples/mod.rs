//! Made-up payments and secrets, for `send`, `sandbox` and `demo`.
//!
//! A [`Sample`] is the same on both platforms. Only `ipn` and `webhook` know what a platform's
//! notifications call its fields and statuses.

mod ipn;
mod webhook;

use anyhow::{Result, ensure};
use base64::{Engine, prelude::BASE64_STANDARD};
use bigdecimal::{BigDecimal, RoundingMode};
use serde_json::Value;

use super::usage;
use crate::service::observe::{
    legacy::{Account, LEGACY_DECIMALS},
    v2::{currencies::KnownCurrency, transaction_id},
};
use crate::{
    legacy::IpnType,
    payment::{Kind, Platform},
    values::Amount,
};

/// The usual price of one coin, in fiat money.
pub(super) const RATE: u32 = 100;
/// The account's own currency, in which CoinPayments values a deposit or a transfer.
const FIAT: &str = "USD";
/// The chain transaction of every deposit.
const HASH: &str = "00ff";

/// How far a payment has come.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stage {
    New,
    /// The coins are on their way.
    Pending,
    /// They are confirmed, and CoinPayments has not passed them on yet.
    Confirmed,
    Complete,
    /// The buyer's time has run out. An invoice stays open for another attempt.
    Expired,
    Failed,
    Cancelled,
    /// Only a legacy payment can be reversed.
    Reversed,
}

/// One made-up payment, deposit, withdrawal or transfer.
#[derive(Clone)]
pub(super) struct Sample {
    pub platform: Platform,
    pub account: Account,
    /// An IPN type, or `invoice`.
    pub r#type: String,
    pub id: String,
    pub reference: Option<String>,
    /// The price, or the sum that is moved.
    pub amount: Amount,
    pub currency: KnownCurrency,
    /// The coin that a price is paid in.
    pub coin: KnownCurrency,
    /// The price of one coin.
    pub rate: u32,
    /// What has arrived. If this is unset, the status decides between nothing and all that is due.
    pub received: Option<Amount>,
    /// What a withdrawal costs on top of `amount`.
    pub network_fee: Option<Amount>,
    pub address: String,
    pub dest_tag: Option<String>,
    pub wallet: String,
    pub spend_request: Option<String>,
    pub details: Details,
}

/// What a shop says about a purchase, which comes back in its notifications.
#[derive(Clone, Default)]
pub(super) struct Details {
    pub item_name: Option<String>,
    pub item_number: Option<String>,
    pub custom: Option<String>,
    pub email: Option<String>,
    pub first_name: Option<String>,
    pub last_name: Option<String>,
    pub ipn_url: Option<String>,
}

impl Sample {
    pub(super) fn new(platform: Platform, r#type: &str, account: &Account) -> Self {
        Self::with_id(platform, r#type, account, new_id(platform, kind_of(platform, r#type)))
    }

    /// A payment of 25 USD in LTC, or for any other type a sum of 0.5 LTC. The same id always gets
    /// the same reference, so that a later sample can continue its payment.
    pub(super) fn with_id(platform: Platform, r#type: &str, account: &Account, id: String) -> Self {
        let coin = KnownCurrency { id: "2".into(), ..ticker("LTC") };
        let dollar = KnownCurrency { id: "5057".into(), symbol: "USD".into(), decimals: 2 };
        let end_of_id = id.get(id.len().saturating_sub(6)..).unwrap_or_default();
        let (amount, currency, reference) = match kind_of(platform, r#type) {
            Kind::Payment => (25.into(), dollar, format!("sample-{end_of_id}")),
            _ => (Amount(BigDecimal::new(5.into(), 1)), coin.clone(), "customer-1".into()),
        };
        Self {
            platform,
            account: account.clone(),
            r#type: r#type.into(),
            id,
            reference: Some(reference),
            amount,
            currency,
            coin,
            rate: RATE,
            received: None,
            network_fee: None,
            address: "ltc1qsample000000000000000000000000000000".into(),
            dest_tag: None,
            wallet: "00000000-0000-4000-8000-000000000001".into(),
            spend_request: None,
            details: Details {
                item_name: Some("Blue mug".into()),
                email: Some("buyer@example.com".into()),
                first_name: Some("Sample".into()),
                last_name: Some("Buyer".into()),
                ..Details::default()
            },
        }
    }

    pub(super) fn kind(&self) -> Kind {
        kind_of(self.platform, &self.r#type)
    }

    /// The id that the service gives it.
    pub(super) fn payment_id(&self) -> String {
        match (self.platform, self.kind()) {
            (Platform::Legacy, _) | (_, Kind::Payment) => self.id.clone(),
            (Platform::V2, _) => transaction_id(&self.wallet, &self.id),
        }
    }

    /// The price in coins, rounded up.
    pub(super) fn due(&self) -> Amount {
        let is_in_coins = self.currency.symbol.eq_ignore_ascii_case(&self.coin.symbol);
        let rate = if is_in_coins { 1 } else { self.rate };
        divide(&self.amount, rate, self.coin.decimals, RoundingMode::Up)
    }

    pub(super) fn half_of_due(&self) -> Amount {
        divide(&self.due(), 2, self.coin.decimals, RoundingMode::Up)
    }

    /// The sum that is moved, with any fee of the network.
    pub(super) fn total(&self) -> Amount {
        let with_fee = self.network_fee.as_ref().and_then(|fee| self.amount.checked_add(fee));
        with_fee.unwrap_or_else(|| self.amount.clone())
    }

    /// What a sum in its coin is worth in [`FIAT`].
    fn in_fiat(&self, sum: &Amount) -> Amount {
        Amount((&sum.0 * self.rate).normalized())
    }

    /// An invoice counts smallest units, so it cannot carry a finer price.
    pub(super) fn check_decimals(&self) -> Result<()> {
        let KnownCurrency { symbol, decimals, .. } = &self.currency;
        let problem = format!("the new platform takes at most {decimals} decimals for {symbol}");
        ensure!(self.amount.decimals() <= u64::from(*decimals), usage(problem));
        Ok(())
    }

    /// The platform's code or word for a stage.
    pub(super) fn status(&self, stage: Stage) -> &'static str {
        match self.platform {
            Platform::Legacy => ipn::status(self.kind(), stage),
            Platform::V2 => webhook::status(self.kind(), stage),
        }
    }

    /// Its stages from new to complete, without those that have the status of the one before.
    pub(super) fn life_cycle(&self) -> Vec<Stage> {
        let mut stages = vec![Stage::New, Stage::Pending, Stage::Confirmed, Stage::Complete];
        stages.dedup_by_key(|stage| self.status(*stage));
        stages
    }

    /// The fields of a new notification. One that this sample leaves unset is `null`.
    pub(super) fn fields(&self, status: &str) -> Value {
        match self.platform {
            Platform::Legacy => ipn::fields(self, status),
            Platform::V2 => webhook::fields(self, status),
        }
    }

    pub(super) fn encode(&self, fields: &Value) -> String {
        match self.platform {
            Platform::Legacy => ipn::form(fields),
            Platform::V2 => fields.to_string(),
        }
    }

    /// Each call makes another notification, with an id of its own.
    pub(super) fn body(&self, stage: Stage) -> String {
        self.encode(&self.fields(self.status(stage)))
    }

    /// A notification for each stage of its life cycle.
    pub(super) fn whole_life(&self) -> Vec<String> {
        self.life_cycle().into_iter().map(|stage| self.body(stage)).collect()
    }
}

/// The types that a platform has. The first is its usual type of payment.
pub(super) fn types(platform: Platform) -> &'static [&'static str] {
    match platform {
        Platform::Legacy => &ipn::TYPES,
        Platform::V2 => &["invoice", "deposit", "withdrawal", "transfer"],
    }
}

fn kind_of(platform: Platform, r#type: &str) -> Kind {
    match (platform, r#type) {
        (Platform::V2, "invoice") => Kind::Payment,
        _ => IpnType::from(r#type).kind(),
    }
}

pub(super) fn new_id(platform: Platform, kind: Kind) -> String {
    match platform {
        Platform::Legacy => ipn::new_id(kind),
        Platform::V2 => uuid::Uuid::from_u128(fastrand::u128(..)).to_string(),
    }
}

/// A currency for a notification that names it by its symbol. Only an invoice needs its id.
pub(super) fn ticker(symbol: &str) -> KnownCurrency {
    KnownCurrency { id: String::new(), symbol: symbol.into(), decimals: LEGACY_DECIMALS }
}

/// Half a percent, as CoinPayments takes it.
fn fee(sum: &Amount, coin: &KnownCurrency) -> Amount {
    divide(sum, 200, coin.decimals, RoundingMode::Down)
}

fn divide(sum: &Amount, divisor: u32, decimals: u8, rounding: RoundingMode) -> Amount {
    Amount((&sum.0 / divisor).with_scale_round(decimals.into(), rounding).normalized())
}

/// Thirty-two hex digits. They are not fit for a secret.
pub(super) fn hex_id() -> String {
    format!("{:032x}", fastrand::u128(..))
}

fn random<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).expect("the system has a source of randomness");
    bytes
}

/// A secret of letters and digits only, so that it can be typed into a web form.
pub(super) fn token() -> String {
    hex::encode(random::<20>())
}

/// A Standard Webhooks secret.
pub(super) fn secret() -> String {
    // The length is a multiple of three, so the text has no last `=` that a copy could miss.
    format!("whsec_{}", BASE64_STANDARD.encode(random::<33>()))
}
