//! What a site asks for, and what it is told of a withdrawal.

use derive_setters::Setters;
use jiff::Timestamp;
use serde::{Deserialize, Deserializer, Serialize, de};
use utoipa::ToSchema;

use super::{MAX_TEXT_CHARS, check_text};
use crate::service::{
    error::{Error, Result},
    observe::v2::currencies::Currencies,
    rules::{Failure, Terms, WithdrawalRecord, WithdrawalState},
};
use crate::{
    payment::Platform,
    values::{Amount, Json},
};

/// A request for a customer's address.
#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[must_use]
pub struct NewAddress {
    /// Your name for the customer, of up to 100 characters.
    #[serde(deserialize_with = "no_boolean")]
    pub(super) reference: String,
    /// The coin's ticker, such as `LTC`.
    #[serde(deserialize_with = "no_boolean")]
    pub(super) coin: String,
    /// An address that the customer has from before. It is registered, and none is made.
    #[serde(default, deserialize_with = "no_boolean")]
    pub(super) address: Option<String>,
    /// The tag that goes with that address.
    pub(super) dest_tag: Option<String>,
    /// The default is `legacy` where that has API keys, else `v2`.
    pub(super) platform: Option<Platform>,
}

impl NewAddress {
    /// The address in `coin` of the customer `reference`.
    pub fn new(reference: impl Into<String>, coin: impl Into<String>) -> Self {
        Self {
            reference: reference.into(),
            coin: coin.into(),
            address: None,
            dest_tag: None,
            platform: None,
        }
    }

    /// Registers an address that the customer has from before, with its tag if it has one.
    pub fn existing(self, address: impl Into<String>, dest_tag: Option<String>) -> Self {
        Self { address: Some(address.into()), dest_tag, ..self }
    }

    /// The default is the legacy platform where that has API keys, else the new one.
    pub fn platform(self, platform: Platform) -> Self {
        Self { platform: Some(platform), ..self }
    }
}

/// A request to send coins.
#[derive(Debug, Clone, Deserialize, Setters, ToSchema)]
#[serde(deny_unknown_fields)]
#[setters(generate = false, strip_option)]
#[must_use]
pub struct NewWithdrawal {
    /// Your name for this withdrawal, of up to 100 characters. It is sent at most once.
    #[serde(deserialize_with = "no_boolean")]
    pub(super) reference: String,
    /// What the recipient gets. Fees come on top, unless `receiver_pays_fee` is set.
    #[serde(deserialize_with = "trimmed")]
    pub(super) amount: Amount,
    /// The coin's ticker, such as `LTC`.
    #[serde(deserialize_with = "no_boolean")]
    pub(super) coin: String,
    /// Where to send it.
    #[serde(deserialize_with = "no_boolean")]
    pub(super) address: String,
    /// The tag that must go with it. Only the legacy platform takes one.
    #[setters(generate, into)]
    pub(super) dest_tag: Option<String>,
    /// Takes the fees out of `amount`.
    #[serde(default)]
    #[setters(generate)]
    pub(super) receiver_pays_fee: bool,
    /// The new platform's id for the coin, once it is tidied.
    #[serde(skip)]
    currency_id: Option<String>,
    /// The default is `legacy` where that has API keys, else `v2`.
    #[setters(generate)]
    pub(super) platform: Option<Platform>,
}

impl NewWithdrawal {
    /// Sends `amount` to `address`, at most once for `reference`. Fees come on top.
    pub fn new(
        reference: impl Into<String>,
        amount: Amount,
        coin: impl Into<String>,
        address: impl Into<String>,
    ) -> Self {
        Self {
            reference: reference.into(),
            amount,
            coin: coin.into(),
            address: address.into(),
            dest_tag: None,
            receiver_pays_fee: false,
            currency_id: None,
            platform: None,
        }
    }

    /// Without spaces around its texts or an empty tag, and with the coin's ticker in capitals.
    pub(super) fn tidied(self, currencies: &Currencies) -> Self {
        let dest_tag = self.dest_tag.as_deref().map(str::trim).filter(|tag| !tag.is_empty());
        Self {
            coin: currencies.ticker(self.coin.trim()),
            currency_id: currencies.find(self.coin.trim()).map(|known| known.id.clone()),
            address: self.address.trim().to_owned(),
            dest_tag: dest_tag.map(str::to_owned),
            ..self
        }
    }

    /// Refuses terms that no platform can send.
    pub(super) fn check(&self) -> Result<()> {
        if !self.amount.is_positive() {
            return Err(Error::Invalid("`amount` must be above zero".into()));
        }
        check_text("coin", &self.coin, MAX_TEXT_CHARS)?;
        check_text("address", &self.address, MAX_TEXT_CHARS)?;
        self.dest_tag.as_ref().map_or(Ok(()), |tag| check_text("dest_tag", tag, MAX_TEXT_CHARS))
    }

    pub(super) fn terms(&self) -> Terms {
        let Self { amount, coin, address, dest_tag, receiver_pays_fee, currency_id, .. } =
            self.clone();
        let (amount, coin, address) = (Some(amount), Some(coin), Some(address));
        Terms { amount, coin, currency_id, address, dest_tag, receiver_pays_fee }
    }
}

fn trimmed<'de, D: Deserializer<'de>>(input: D) -> Result<Amount, D::Error> {
    String::deserialize(input)?.trim().parse().map_err(de::Error::custom)
}

/// Refuses a coin that could be taken for another token with its ticker, and so for another chain.
pub(super) fn check_token(currencies: &Currencies, coin: &str, platform: Platform) -> Result<()> {
    let ticker = currencies.ticker(coin);
    let advice = match (platform, currencies.by_id(coin)) {
        _ if !currencies.is_shared(&ticker) => return Ok(()),
        (Platform::Legacy, None) | (Platform::V2, Some(_)) => return Ok(()),
        (Platform::Legacy, Some(_)) => {
            "give the legacy platform's own ticker, or `platform: \"v2\"`"
        }
        (Platform::V2, None) => "give its id from `coinhook v2 list-currencies`",
    };
    Err(Error::Invalid(format!("{ticker:?} names several currencies; {advice}")))
}

/// Refuses an address or a tag that coins would be lost to.
pub(super) fn check_destination(address: &str, dest_tag: Option<&str>) -> Result<()> {
    // A `?` begins the rest of a payment URI, which may hold a tag.
    if let Some(odd) = address.chars().find(|it| !it.is_ascii_graphic() || *it == '?') {
        return Err(Error::Invalid(format!(
            "`address` has the character {odd:?}; give the bare address, and any tag as `dest_tag`"
        )));
    }
    if let Some(word @ ("true" | "false")) = dest_tag {
        return Err(Error::Invalid(format!(
            "`dest_tag`: {word} is a boolean; give a tag, or null"
        )));
    }
    Ok(())
}

/// Reads a text. PHP gives `false` for a value that it has not found, and that must not be sent.
pub(crate) fn no_boolean<'de, D: Deserializer<'de>, T: de::DeserializeOwned>(
    input: D,
) -> Result<T, D::Error> {
    let value = Json::deserialize(input)?;
    if matches!(value.as_str(), "true" | "false") {
        return Err(de::Error::custom(format_args!("{value} is a boolean, and a text is needed")));
    }
    value.read().map_err(de::Error::custom)
}

/// A withdrawal that coinhook has made. What a restored store has not learnt again is `None`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Withdrawal {
    /// Your name for it.
    pub reference: String,
    /// The platform that it is on.
    pub platform: Platform,
    /// Where it stands.
    pub state: WithdrawalState,
    /// Why it has failed.
    pub failure: Option<Failure>,
    /// The amount that was asked for.
    pub amount: Option<Amount>,
    /// The coin's ticker.
    pub coin: Option<String>,
    /// Where it goes.
    pub address: Option<String>,
    /// The tag that goes with it.
    pub dest_tag: Option<String>,
    /// Whether the fees come out of the amount.
    pub receiver_pays_fee: bool,
    /// Its payment's id: one of coinhook's, until CoinPayments gives one.
    pub payment_id: String,
    /// CoinPayments' wording of its status, or why it has failed. It is for display only.
    pub status_text: Option<String>,
    /// When it was asked for.
    pub created_at: Timestamp,
}

impl From<WithdrawalRecord> for Withdrawal {
    fn from(record: WithdrawalRecord) -> Self {
        let Terms { amount, coin, address, dest_tag, receiver_pays_fee, .. } = record.terms;
        Self {
            reference: record.reference.unwrap_or_default(),
            platform: record.platform,
            state: record.state,
            failure: record.failure,
            amount,
            coin,
            address,
            dest_tag,
            receiver_pays_fee,
            payment_id: record.their_id.unwrap_or(record.own_id),
            status_text: record.status_text,
            created_at: record.requested_at,
        }
    }
}
