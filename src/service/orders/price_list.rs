//! The coins that the account takes, and what each currency is worth, as either platform tells.
//!
//! A list values all currencies in one of them. So one list serves every currency that a shop asks
//! for, and no caller can cause a further call.

use std::{collections::HashMap, num::NonZeroU64};

use bigdecimal::RoundingMode;
use serde::Serialize;

use crate::service::observe::v2::currencies::Currencies;
use crate::{
    api::{self, paging::Position},
    legacy,
    v2::{
        self,
        client::{Currency, ListCurrencies, ListMerchantCurrencies, MerchantCurrency},
    },
    values::Amount,
};

const RATE_DIGITS: NonZeroU64 = NonZeroU64::new(10).unwrap();
/// The id in which the new platform is asked for values. In BTC, a weak currency could lose digits.
const USD: &str = "5057";
/// A shop may price in BTC without accepting it.
const BTC: &str = "1";
/// A token's id is long, and the ids go into a URL.
const IDS_PER_CALL: usize = 100;

/// A coin that buyers can pay in.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, utoipa::ToSchema)]
#[non_exhaustive]
pub struct Coin {
    /// What to give as `coin` in a checkout: its ticker, or its id if several coins share that.
    pub coin: String,
    /// Such as `Litecoin`.
    pub name: Option<String>,
    /// The price of one coin in the currency that was asked for, to 10 significant digits. It is an
    /// estimate: a checkout says what is due.
    pub rate: Option<Amount>,
    /// How many decimals it has. The legacy platform does not tell.
    pub decimals: Option<u8>,
    /// The network's fee for a withdrawal, in this coin. The new platform does not tell.
    pub withdrawal_fee: Option<Amount>,
}

#[derive(Default)]
pub(super) struct PriceList {
    /// These have no `rate` yet.
    coins: Vec<Coin>,
    /// The value of each known currency, by its ticker or id in capitals.
    values: HashMap<String, Option<Amount>>,
}

impl PriceList {
    pub(super) async fn of_legacy(client: &legacy::client::Client) -> Result<Self, api::Error> {
        let rates = client.send(legacy::client::GetRates::new().accepted(1)).await?;
        if rates.is_empty() {
            return Err(api::Error::UnexpectedReply("it lists no currency".into()));
        }
        let mut list = Self::default();
        for (ticker, rate) in rates {
            list.values.insert(ticker.to_ascii_uppercase(), rate.rate_btc);
            let is_online = rate.status.is_none_or(|it| it.eq_ignore_ascii_case("online"));
            if rate.accepted == Some(true) && rate.is_fiat != Some(true) && is_online {
                list.coins.push(Coin {
                    coin: ticker,
                    name: rate.name,
                    rate: None,
                    decimals: None,
                    withdrawal_fee: rate.tx_fee,
                });
            }
        }
        Ok(list)
    }

    /// `known` is the service's table of currencies, by which a checkout finds its coin.
    pub(super) async fn of_v2(
        client: &v2::client::Client,
        mut known: Currencies,
    ) -> Result<Self, api::Error> {
        let id = |entry: &MerchantCurrency| Some(entry.currency.id.clone());
        let listed = client.pages(ListMerchantCurrencies::new().into(), Position::Cursor(None), id);
        let listed = listed.all().await?;
        let fiat = client.send(ListCurrencies::new().types(&["fiat"])).await?;
        let accepted = listed.iter().filter(|entry| is_accepted(entry)).map(|it| &it.currency);
        let accepted: Vec<_> = accepted.collect();
        let ids = accepted.iter().copied().chain(&fiat).map(|currency| currency.id.as_str());
        let dollars = in_dollars(client, ids.chain([BTC]).collect()).await?;

        known.learn(listed.iter().map(|entry| entry.currency.clone()).chain(fiat).collect());
        let mut values = HashMap::new();
        for currency in known.entries() {
            let id = currency.id.to_ascii_uppercase();
            let value = dollars.get(&id).cloned();
            if !known.is_shared(&currency.symbol) {
                values.insert(currency.symbol.to_ascii_uppercase(), value.clone());
            }
            values.insert(id, value);
        }
        let coin = |currency: &Currency| Coin {
            coin: (currency.symbol.clone())
                .filter(|symbol| !known.is_shared(symbol))
                .unwrap_or_else(|| currency.id.clone()),
            name: currency.name.clone(),
            rate: None,
            decimals: currency.decimal_places,
            // Whether its fees count coins or smallest units is not established.
            withdrawal_fee: None,
        };
        Ok(Self { coins: accepted.into_iter().map(coin).collect(), values })
    }

    pub(super) fn knows(&self, currency: &str) -> bool {
        self.values.contains_key(&currency.to_ascii_uppercase())
    }

    /// The coins, each with its rate in `currency`.
    pub(super) fn coins(&self, currency: Option<&str>) -> Vec<Coin> {
        let value = |name: &str| {
            self.values.get(&name.to_ascii_uppercase())?.as_ref().filter(|it| it.is_positive())
        };
        let rate = |coin: &str| {
            let exact = &value(coin)?.0 / &value(currency?)?.0;
            let rounded = exact.with_precision_round(RATE_DIGITS, RoundingMode::HalfEven);
            // Parsing keeps it within the range of an amount.
            rounded.to_plain_string().parse().ok()
        };
        self.coins.iter().map(|coin| Coin { rate: rate(&coin.coin), ..coin.clone() }).collect()
    }
}

/// `switcherStatus` is `enabled` or `disabled`.
fn is_accepted(MerchantCurrency { currency, status, .. }: &MerchantCurrency) -> bool {
    let is =
        |word: &Option<String>, wanted| word.as_ref().map(|it| it.eq_ignore_ascii_case(wanted));
    is(status, "enabled") == Some(true)
        && is(&currency.status, "active") != Some(false)
        && is(&currency.r#type, "fiat") != Some(true)
        && currency.is_enabled_for_payment != Some(false)
}

/// The value in dollars of each of these currencies that has one, by its id in capitals.
async fn in_dollars(
    client: &v2::client::Client,
    mut ids: Vec<&str>,
) -> Result<HashMap<String, Amount>, api::Error> {
    ids.retain(|id| *id != USD);
    ids.sort_unstable();
    ids.dedup();
    let mut values = HashMap::from([(USD.to_owned(), 1.into())]);
    for from in ids.chunks(IDS_PER_CALL) {
        for rate in client.send(v2::client::GetRates::new(from).to(&[USD])).await?.items {
            if let (Some(id), Some(value)) = (rate.base_currency_id, rate.rate)
                && rate.quote_currency_id.is_none_or(|quote| quote == USD)
            {
                values.insert(id.to_ascii_uppercase(), value);
            }
        }
    }
    Ok(values)
}
