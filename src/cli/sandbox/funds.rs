//! The addresses and withdrawals at the stand-in, and the calls that make and list them.

use anyhow::{Context as _, Result, ensure};
use jiff::Timestamp;
use serde_json::{Value, json};

use super::{currencies, stories::ADDRESS};
use crate::service::{observe::legacy::Account, store::Address};
use crate::{
    cli::samples::Sample,
    legacy::Fields,
    payment::{Kind, Platform},
    values::{Amount, Json, words},
};

/// Of addresses, and of withdrawals. They are kept in memory.
const MAX_ENTRIES: usize = 10_000;
/// On the legacy platform, customers share one address in these coins.
const WITH_TAGS: [&str; 2] = ["XRP", "XLM"];
/// A wallet's id is this and its coin.
const WALLET: &str = "wallet-";

#[derive(Default)]
pub(super) struct Funds {
    pub addresses: Vec<Address>,
    pub spends: Vec<Spend>,
    /// Whether the next withdrawal is taken, and then answered with a gateway's error.
    pub loses_next_reply: bool,
}

words! {
    pub(super) enum SpendState {
        /// A spend request that has not been confirmed.
        Requested = "requested",
        Pending = "pending",
        Finished = "finish",
        Cancelled = "cancel",
    }
}

#[derive(Clone)]
pub(super) struct Spend {
    /// Its notifications. On the new platform, its id is also that of its spend request.
    pub sample: Sample,
    pub note: String,
    pub amount: Amount,
    pub coin: String,
    pub address: String,
    pub state: SpendState,
    made_at: Timestamp,
}

impl Spend {
    /// As its platform says it.
    pub(super) fn status(&self) -> &'static str {
        match (self.sample.platform, self.state) {
            (Platform::Legacy, SpendState::Finished) => "2",
            (Platform::Legacy, SpendState::Cancelled) => "-1",
            (Platform::Legacy, _) => "1",
            (Platform::V2, SpendState::Finished) => "confirmedOnBlockchain",
            (Platform::V2, SpendState::Cancelled) => "cancelled",
            (Platform::V2, _) => "pending",
        }
    }
}

/// A sample of a deposit or a withdrawal with these terms.
pub(super) fn movement(
    kind: Kind,
    platform: Platform,
    account: &Account,
    [amount, coin, address]: [&str; 3],
) -> Result<Sample> {
    let sample = Sample::new(platform, Some(kind.as_str()), account)?
        .with("amount", amount)
        .with("address", address);
    Ok(match platform {
        Platform::Legacy => {
            sample.with("currency", coin).with("amounti", "").with("fiat_amount", "")
        }
        Platform::V2 => sample.with("symbol", coin).with("walletId", format!("{WALLET}{coin}")),
    })
}

impl Funds {
    /// The result of a legacy command, or `None` for one that is not about funds.
    pub(super) fn legacy(&mut self, request: &Fields, account: &Account) -> Result<Option<Value>> {
        let needed = |name| request.get(name).with_context(|| format!("`{name}` is missing"));
        Ok(Some(match needed("cmd")? {
            "get_callback_address" => {
                let made = self.issue(Platform::Legacy, needed("currency")?, needed("label")?)?;
                json!({"address": made.address, "dest_tag": made.dest_tag})
            }
            "create_withdrawal" => {
                let terms = [needed("amount")?, needed("currency")?, needed("address")?];
                let spend = self.spend(Platform::Legacy, account, terms, needed("note")?)?;
                spend.state = SpendState::Pending;
                json!({"id": spend.sample.id, "status": 1, "amount": spend.amount})
            }
            "get_withdrawal_history" => {
                let number = |name| request.get(name).and_then(|text| text.parse().ok());
                let all =
                    self.spends.iter().rev().filter(|it| it.sample.platform == Platform::Legacy);
                let entry = |it: &Spend| {
                    json!({"id": it.sample.id, "time_created": it.made_at.as_second(), "status": it.status(),
                    "coin": it.coin, "amountf": it.amount, "note": it.note})
                };
                all.skip(number("start").unwrap_or(0))
                    .take(number("limit").unwrap_or(25))
                    .map(entry)
                    .collect()
            }
            _ => return Ok(None),
        }))
    }

    /// The result of a call below `/api/v2/merchant/wallets`, or `None` if there is no such thing.
    /// `request` is its body, or else its query.
    pub(super) fn v2(
        &mut self,
        is_post: bool,
        path: &[&str],
        request: &Json,
        account: &Account,
    ) -> Result<Option<Value>> {
        let needed =
            |name| request.get::<String>(name).with_context(|| format!("`{name}` is missing"));
        let coin = path.first().and_then(|id| id.strip_prefix(WALLET)).unwrap_or_default();
        let id = needed("spendRequestId").unwrap_or_default();
        Ok(match (is_post, path) {
            // The service keeps the id of a wallet that it has made.
            (false, []) => Some(json!([])),
            (true, []) => {
                let currency = currencies::table().find(&needed("currency")?);
                let coin = &currency.context("unknown currency")?.symbol;
                currencies::check_coin(coin)?;
                Some(json!({"walletId": format!("{WALLET}{coin}")}))
            }
            (true, [_, "addresses"]) => {
                let made = self.issue(Platform::V2, coin, &needed("label")?)?;
                Some(json!({"addressId": made.address, "networkAddress": made.address}))
            }
            (true, [_, "spend", "request"]) => {
                let (amount, address) = (needed("amount")?, needed("toAddress")?);
                let spend =
                    self.spend(Platform::V2, account, [&amount, coin, &address], &needed("memo")?)?;
                spend.sample.changes.push(("spendRequestId".into(), spend.sample.id.clone()));
                let id = &spend.sample.id;
                Some(json!({"spendRequestId": id, "toAddress": address, "toAmount": amount}))
            }
            (true, [_, "spend", "confirmation"]) => {
                self.spends.iter_mut().find(|it| it.sample.id == id).map(|spend| {
                    spend.state = spend.state.max(SpendState::Pending);
                    json!({})
                })
            }
            (false, [_, "transaction"]) => {
                let spend = self.spends.iter().find(|it| it.sample.id == id);
                spend.filter(|it| it.state > SpendState::Requested).map(|it| {
                    json!({
                        "id": id,
                        "spendRequestId": id,
                        "transactionType": "externalSpend",
                        "transactionStatus": it.status(),
                        "toAmount": it.amount,
                        "toCurrencySymbol": it.coin,
                        "blockchainFee": "0.0",
                        "memo": it.note,
                    })
                })
            }
            _ => None,
        })
    }

    fn issue(&mut self, platform: Platform, coin: &str, label: &str) -> Result<Address> {
        currencies::check_coin(coin)?;
        ensure!(
            self.addresses.len() < MAX_ENTRIES,
            "the sandbox holds {MAX_ENTRIES} addresses; restart it"
        );
        let number = self.addresses.len() + 1;
        let has_tags = platform == Platform::Legacy && WITH_TAGS.contains(&coin);
        let address =
            if has_tags { format!("{ADDRESS}-{coin}") } else { format!("{ADDRESS}-{number}") };
        let dest_tag = has_tags.then(|| number.to_string());
        let made =
            Address { reference: label.into(), platform, coin: coin.into(), address, dest_tag };
        self.addresses.push(made.clone());
        Ok(made)
    }

    fn spend(
        &mut self,
        platform: Platform,
        account: &Account,
        terms @ [amount, coin, address]: [&str; 3],
        note: &str,
    ) -> Result<&mut Spend> {
        currencies::check_coin(coin)?;
        ensure!(
            self.spends.len() < MAX_ENTRIES,
            "the sandbox holds {MAX_ENTRIES} withdrawals; restart it"
        );
        Ok(self.spends.push_mut(Spend {
            sample: movement(Kind::Withdrawal, platform, account, terms)?,
            note: note.into(),
            amount: amount.parse()?,
            coin: coin.into(),
            address: address.into(),
            state: SpendState::Requested,
            made_at: Timestamp::now(),
        }))
    }
}
