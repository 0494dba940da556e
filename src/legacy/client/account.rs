//! The account, its balances and addresses, and exchange rates.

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
}
