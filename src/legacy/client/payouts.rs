//! Sending coins out.

use jiff::Timestamp;

use super::call::{Endpoint, PerItem, per_item};
use crate::api::{
    Error,
    call::{Param, Params, calls},
};
use crate::values::{Amount, Json, record};

calls! {
    /// Sends coins to another CoinPayments account.
    CreateTransfer = "create_transfer", Spends(amount: Amount, currency: &str, to: Recipient<'_>) -> Payout {
        /// Skips the confirmation by e-mail.
        auto_confirm: bool,
        /// A note for the history.
        note: &str,
    }

    /// Sends coins out of the account.
    CreateWithdrawal = "create_withdrawal",
    Spends(amount: Amount, currency: &str, to: Destination<'_>) -> Payout {
        /// Reads `amount` in this currency, and sends that value of `currency`.
        currency2: &str,
        /// The destination tag, payment id or message.
        dest_tag: &str,
        /// Makes the sender pay the network fee, rather than the receiver.
        add_tx_fee: bool,
        /// Skips the confirmation by e-mail.
        auto_confirm: bool,
        /// Replaces the account's IPN URL.
        ipn_url: &str,
        /// A note for the history.
        note: &str,
    }

    /// Several withdrawals at once, **without** a confirmation by e-mail. Each has a key of your
    /// choice, made of letters and digits and starting with a letter. Some can fail while others
    /// succeed.
    CreateMassWithdrawal = "create_mass_withdrawal",
    Spends(wd: Vec<(&str, CreateWithdrawal)>) -> PerItem<Payout> where per_withdrawal {}

    /// Stops a withdrawal that still waits for its confirmation by e-mail.
    CancelWithdrawal = "cancel_withdrawal", Writes(id: &str) -> () {}

    /// One page of withdrawals, newest first.
    /// [`Client::all_withdrawals`](super::Client::all_withdrawals) reads every page.
    GetWithdrawalHistory = "get_withdrawal_history", Reads() -> Vec<WithdrawalInfo> {
        /// From 1 to 100; the default is 25.
        limit: u32,
        /// How many to skip.
        start: u32,
        /// Only withdrawals that were submitted at or after this time.
        newer: Timestamp,
    }

    /// One withdrawal.
    GetWithdrawalInfo = "get_withdrawal_info", Reads(id: &str) -> WithdrawalInfo {}
}

/// Who gets a transfer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Recipient<'a> {
    /// A merchant id, not a user name.
    Merchant(&'a str),
    /// A $PayByName tag.
    PbnTag(&'a str),
}

/// Where a withdrawal goes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Destination<'a> {
    /// An address on the coin's chain.
    Address(&'a str),
    /// A $PayByName tag, which overrides `dest_tag`.
    PbnTag(&'a str),
    /// An Unstoppable Domain. Do not combine it with `dest_tag`.
    Domain(&'a str),
}

impl Param<Endpoint> for Recipient<'_> {
    const NAMES: &'static [&'static str] = &["merchant", "pbntag"];

    fn write(self, _: &str, params: &mut Params) {
        match self {
            Self::Merchant(id) => params.set("merchant", id),
            Self::PbnTag(tag) => params.set("pbntag", tag),
        }
    }
}

impl Param<Endpoint> for Destination<'_> {
    const NAMES: &'static [&'static str] = &["address", "pbntag", "domain"];

    fn write(self, _: &str, params: &mut Params) {
        match self {
            Self::Address(address) => params.set("address", address),
            Self::PbnTag(tag) => params.set("pbntag", tag),
            Self::Domain(domain) => params.set("domain", domain),
        }
    }
}

impl Param<Endpoint> for Vec<(&str, CreateWithdrawal)> {
    fn write(self, name: &str, params: &mut Params) {
        if self.is_empty() {
            params.fault = Some("a mass withdrawal needs at least one withdrawal".into());
        }
        for (key, CreateWithdrawal(withdrawal)) in self {
            if params.items.iter().any(|known| known == key) {
                params.fault =
                    Some(format!("the key {key:?} is used twice; give each withdrawal its own"));
            }
            params.fault =
                params.fault.take().or(check_mass_key(key).err()).or(withdrawal.params.fault);
            params.items.push(key.to_owned());
            let nested = |(field, value)| (format!("{name}[{key}][{field}]"), value);
            params.pairs.extend(withdrawal.params.pairs.into_iter().map(nested));
        }
    }
}

/// CoinPayments silently drops an entry whose key has any other character, and PHP reads keys that
/// are numbers as a list.
pub(crate) fn check_mass_key(key: &str) -> Result<(), String> {
    let starts_well = key.starts_with(|c: char| c.is_ascii_alphabetic());
    if starts_well && key.chars().all(|c| c.is_ascii_alphanumeric()) {
        return Ok(());
    }
    Err(format!("the key {key:?} must start with a letter and hold only letters and digits"))
}

/// A withdrawal whose result is missing or unreadable may still have been sent.
fn per_withdrawal(params: &Params, result: &Json) -> Result<PerItem<Payout>, Error> {
    let items = per_item(params, result)?.into_iter();
    Ok(items.map(|(key, item)| (key, item.map_err(Error::after_write))).collect())
}

record! {
    /// A transfer or withdrawal that CoinPayments has accepted, though not yet sent.
    pub struct Payout {
        id: String = "id",
        /// 0 while it waits for a confirmation by e-mail; 1 if it needs none.
        status: Option<i32> = "status",
        amount: Option<Amount> = "amount",
    }

    /// Where a withdrawal stands.
    pub struct WithdrawalInfo {
        /// In the history only.
        id: Option<String> = "id",
        /// -1 cancelled, 0 waiting for the e-mail confirmation, 1 pending, 2 sent.
        status: i32 = "status",
        status_text: Option<String> = "status_text",
        time_created: Option<Timestamp> = time "time_created",
        coin: Option<String> = "coin",
        /// In whole coins.
        amount: Option<Amount> = coins "amountf" | "amount",
        note: Option<String> = "note",
        send_address: Option<String> = "send_address",
        send_dest_tag: Option<String> = "send_dest_tag",
        send_txid: Option<String> = "send_txid",
    }
}
