//! Currencies, rates and fees.

use jiff::Timestamp;

use super::Page;
use crate::{
    api::calls,
    values::{Amount, record},
};

calls! {
    /// Every currency.
    ListCurrencies = "list-currencies", Reads "GET /api/v2/currencies" () -> Vec<Currency> {
        /// Only those that match this text.
        search: &str = "q",
        /// Any of `crypto`, `token` and `fiat`.
        types: &[&str] = "types",
        /// Such as `payments`.
        capabilities: &[&str] = "capabilities",
    }

    /// One currency, by id or symbol.
    GetCurrency = "get-currency", Reads "GET /api/v2/currencies/{id}" (id: &str) -> Currency {}

    /// How many confirmations each coin needs.
    ListRequiredConfirmations = "list-required-confirmations",
    Reads "GET /api/v2/currencies/required-confirmations" () -> Vec<RequiredConfirmations> {}

    /// The pairs that can be converted.
    ListConversions = "list-conversions", Reads "GET /api/v2/currencies/conversions" () -> Vec<ConversionPair> {}

    /// The least and the most that can be converted.
    GetConversionLimits = "get-conversion-limits",
    Reads "GET /api/v2/currencies/limits/{from}/{to}" (from: &str, to: &str) -> ConversionLimits {}

    /// The newest block that CoinPayments has seen of a chain.
    GetLatestBlock = "get-latest-block",
    Reads "GET /api/v2/currencies/blockchain-nodes/{id}/latest-block-number" (id: &str) -> LatestBlock {}

    /// Exchange rates, from currencies given by id or symbol.
    GetRates = "get-rates", Reads "GET /api/v2/rates" (from: &[&str]) -> Page<Rate> {
        /// The currencies to quote in.
        to: &[&str] = "to",
        /// A time in the past.
        at: Timestamp = "pointInTime",
    }

    /// A coin's network fee. Whether it counts coins or smallest units is not established.
    GetBlockchainFee = "get-blockchain-fee", Reads "GET /api/v2/fees/blockchain/{id}" (id: &str) -> Amount {}

    /// The merchant's settings for each currency.
    ListMerchantCurrencies = "list-merchant-currencies",
    Reads "GET /api/v1/merchant/currencies" () -> Page<MerchantCurrency> {}
}

record! {
    /// A coin, token or fiat currency.
    pub struct Currency {
        id: String = "id",
        symbol: Option<String> = "symbol",
        name: Option<String> = "name",
        /// `crypto`, `token` or `fiat`.
        r#type: Option<String> = "type",
        decimal_places: Option<u8> = "decimalPlaces",
        /// Such as `active`.
        status: Option<String> = "status",
        capabilities: Vec<String> = "capabilities",
        required_confirmations: Option<u32> = "requiredConfirmations",
        is_enabled_for_payment: Option<bool> = "isEnabledForPayment",
    }

    /// The confirmations that one coin needs.
    pub struct RequiredConfirmations {
        currency_id: String = "currencyId",
        currency_symbol: Option<String> = "currencySymbol",
        count: Option<u32> = "confirmationsCount",
    }

    /// Two currencies, of which the first can be converted to the second.
    pub struct ConversionPair {
        from: String = "from",
        from_symbol: Option<String> = "fromSymbol",
        to: String = "to",
        to_symbol: Option<String> = "toSymbol",
    }

    /// The bounds of a conversion, in the source currency. Their unit is not established.
    pub struct ConversionLimits {
        min: Option<Amount> = "min",
        max: Option<Amount> = "max",
    }

    /// The height of a chain.
    pub struct LatestBlock {
        currency_id: Option<String> = "currencyId",
        number: u64 = "latestBlockNumber",
    }

    /// The price of one currency in another.
    pub struct Rate {
        base_currency_id: Option<String> = "baseCurrencyId",
        base_symbol: Option<String> = "baseSymbol",
        quote_currency_id: Option<String> = "quoteCurrencyId",
        quote_symbol: Option<String> = "quoteSymbol",
        rate: Option<Amount> = "rate",
    }

    /// How the merchant takes one currency.
    pub struct MerchantCurrency {
        currency: Currency = "currency",
        status: Option<String> = "switcherStatus",
        payout_frequency: Option<String> = "payoutFrequency",
        discount_percent: Option<Amount> = "discountPercent",
        markup_percent: Option<Amount> = "markupPercent",
    }
}
