//! The account, its balances and addresses, and exchanging one coin for another.

use std::collections::BTreeMap;

use jiff::Timestamp;

use crate::{
    api::calls,
    values::{Amount, record},
};

calls! {
    /// Who the key belongs to.
    GetBasicInfo = "get_basic_info", Reads() -> BasicInfo {}

    /// Every currency's rate and abilities, by ticker.
    GetRates = "rates", Reads() -> BTreeMap<String, Rate> {
        /// Leaves out names and confirmation counts.
        short: bool,
        /// 1 marks the coins that the account accepts; 2 also drops the other coins.
        accepted: u32,
    }

    /// The account's balances, by ticker.
    GetBalances = "balances", Reads() -> BTreeMap<String, Balance> {
        /// Includes balances of zero.
        all: bool,
    }

    /// A personal address. Deposits to it cost no fee and send no IPN.
    GetDepositAddress = "get_deposit_address", Writes(currency: &str) -> Address {}

    /// A new address, whose deposits send IPNs.
    GetCallbackAddress = "get_callback_address", Writes(currency: &str) -> Address {
        /// Replaces the account's IPN URL.
        ipn_url: &str,
        /// Comes back in each deposit IPN.
        label: &str,
        /// Gives an Ethereum-style address in mixed case.
        eip55: bool,
    }

    /// Exchanges `amount` of the coin `from` for the coin `to`.
    Convert = "convert", Spends(amount: Amount, from: &str, to: &str) -> Conversion {
        /// Sends the result there instead of to the account's wallet.
        address: &str,
        /// The destination tag for `address`.
        dest_tag: &str,
    }

    /// The least and the most that can be exchanged now.
    GetConvertLimits = "convert_limits", Reads(from: &str, to: &str) -> ConvertLimits {}

    /// One conversion.
    GetConversionInfo = "get_conversion_info", Reads(id: &str) -> ConversionInfo {}
}

record! {
    /// An account.
    pub struct BasicInfo {
        merchant_id: String = "merchant_id",
        username: Option<String> = "username" | "uername",
        email: Option<String> = "email",
        public_name: Option<String> = "public_name",
        time_joined: Option<Timestamp> = time "time_joined",
    }

    /// A currency's rate and abilities.
    pub struct Rate {
        /// BTC for one unit.
        rate_btc: Option<Amount> = "rate_btc",
        is_fiat: Option<bool> = "is_fiat",
        last_update: Option<Timestamp> = time "last_update",
        /// The network fee.
        tx_fee: Option<Amount> = "tx_fee",
        /// Such as `online`.
        status: Option<String> = "status",
        /// Such as `payments`, `wallet`, `transfers`, `dest_tag` and `convert`.
        capabilities: Vec<String> = "capabilities",
        name: Option<String> = "name",
        confirms: Option<u32> = "confirms",
        can_convert: Option<bool> = "can_convert",
        accepted: Option<bool> = "accepted",
        /// A URL with the placeholder `%txid%`.
        explorer: Option<String> = "explorer",
    }

    /// The balance in one coin.
    pub struct Balance {
        /// In whole coins.
        balance: Option<Amount> = coins "balancef" | "balance",
        /// `available`, or another word while it is in the vault.
        status: Option<String> = "status",
        /// `online` or `offline`.
        coin_status: Option<String> = "coin_status",
    }

    /// An address to receive coins at.
    pub struct Address {
        address: String = "address",
        /// The sender must give it, where there is one.
        dest_tag: Option<String> = "dest_tag",
        /// For NXT only.
        pubkey: Option<String> = "pubkey",
        /// Another spelling of the address.
        alt_address: Option<String> = "alt_address",
    }

    /// A conversion that CoinPayments has accepted.
    pub struct Conversion {
        id: String = "id",
    }

    /// The bounds of a conversion, in the coin that is sold.
    pub struct ConvertLimits {
        min: Amount = "min",
        /// Zero means that no upper limit is known.
        max: Amount = "max",
    }

    /// Where a conversion stands.
    pub struct ConversionInfo {
        /// 2 is complete; other codes are not documented.
        status: i32 = "status",
        status_text: Option<String> = "status_text",
        time_created: Option<Timestamp> = time "time_created",
        coin1: Option<String> = "coin1",
        coin2: Option<String> = "coin2",
        /// In whole coins of `coin1`.
        amount_sent: Option<Amount> = coins "amount_sentf" | "amount_sent",
        /// In whole coins of `coin2`.
        received: Option<Amount> = coins "receivedf" | "received",
    }
}
