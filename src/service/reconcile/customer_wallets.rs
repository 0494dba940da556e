//! The wallets on the new platform that hold customers' addresses: those that the settings name,
//! and those that this store has made. Their addresses are learnt from their labels.

use jiff::Timestamp;

use crate::service::{
    clients::Growth,
    error::{Error, Result},
    intake::Core,
    observe::v2::currencies::KnownCurrency,
    rules::{MAX_REFERENCE_CHARS, plain_id},
    store::{
        Address, Emitted,
        addresses::{self, Origin, StoredAddress},
        state::{self, RESTORES, values::CustomerWallet},
    },
};
use crate::{
    api,
    payment::Platform,
    v2::client::{
        self, CountAddresses, CountWallets, GetWallet, ListAddresses, ListWallets, Wallet,
    },
    values::Json,
};

/// A longer text is no address.
const MAX_ADDRESS: usize = 255;
/// The year 2200.
const FAR_FUTURE: Timestamp = Timestamp::constant(7_258_118_400, 0);

impl Core {
    /// The id of the wallet for a currency: the one that the settings name, or else this store's.
    /// `None` if that has not been made yet.
    pub(crate) async fn wallet_of(&self, currency: &KnownCurrency) -> Result<Option<String>> {
        match self.given_wallet_of(currency).await? {
            None => self.own_wallet_of(currency).await,
            given => Ok(given),
        }
    }

    pub(super) async fn own_wallet_of(&self, currency: &KnownCurrency) -> Result<Option<String>> {
        let key = state::own_wallet(&currency.id);
        if self.store.get(key.clone()).await?.is_none() {
            self.own_wallets().await?;
        }
        Ok(self.store.get(key).await?)
    }

    /// The currency that a wallet holds decides, since CoinPayments may rename a coin.
    pub(super) async fn given_wallet_of(&self, currency: &KnownCurrency) -> Result<Option<String>> {
        let currencies = self.reader.currencies();
        let mut found = None;
        for (name, id) in &self.given_wallets {
            let held = self.customer_wallet(id).await?.currency_id;
            if held.eq_ignore_ascii_case(&currency.id) {
                found = Some(id.clone());
            } else if currencies.find(name).is_some_and(|named| named.id == currency.id) {
                let held = currencies.ticker(&held);
                return Err(Error::Setup(format!(
                    "v2.wallets names the wallet {id} for {name}, but it holds {held}"
                )));
            }
        }
        Ok(found)
    }

    /// Lists the wallets that this store has made, since a restore may have erased them.
    pub(crate) async fn own_wallets(&self) -> Result<Vec<String>> {
        let client = self.clients.v2()?.once();
        let count = client.needed_count(CountWallets::new()).await?;
        let pages = client.unread_pages(ListWallets::new().into(), |wallet| wallet.get("walletId"));
        self.note_own_wallets(&pages.expecting(count).all().await?).await
    }

    /// Stores those of all the account's wallets that have this store's label, and gives their ids.
    pub(super) async fn note_own_wallets(&self, listed: &[Json]) -> Result<Vec<String>> {
        let label = Some(self.store_name.label());
        let mut ids = Vec::new();
        for entry in listed.iter().filter(|entry| entry.get("label") == label) {
            let wallet: Wallet = entry.read().map_err(api::Error::from)?;
            let id = plain_id(&wallet.wallet_id);
            if self.store.get(state::customer_wallet(&id)).await?.is_none() {
                self.keep_own_wallet(&wallet.wallet_id, facts_of(wallet.clone())?).await?;
            }
            ids.push(id);
        }
        if self.store.load(RESTORES).await?.may_lack_wallets {
            self.write(|tx| RESTORES.change(tx, |it| it.may_lack_wallets = false)).await?;
            self.judge_again_without_customer(|_| true).await?;
        }
        Ok(ids)
    }

    /// Stores a wallet of this store's. The first for its currency is the one that is used.
    pub(crate) async fn keep_own_wallet(&self, id: &str, wallet: CustomerWallet) -> Result<()> {
        let id = id.to_owned();
        let keeping = self.write(move |tx| {
            let of_currency = state::own_wallet(&wallet.currency_id);
            if of_currency.get(tx)?.is_none() {
                of_currency.put(tx, &id)?;
            }
            state::customer_wallet(&plain_id(&id)).put(tx, &wallet)
        });
        Ok(keeping.await?)
    }

    /// What is known of a wallet. CoinPayments is asked once.
    pub(crate) async fn customer_wallet(&self, id: &str) -> Result<CustomerWallet> {
        let key = state::customer_wallet(&plain_id(id));
        if let Some(known) = self.store.get(key.clone()).await? {
            return Ok(known);
        }
        let wallet = facts_of(self.clients.v2()?.send(GetWallet::new(id)).await?)?;
        let kept = wallet.clone();
        self.write(move |tx| key.put(tx, &kept)).await?;
        Ok(wallet)
    }

    /// Whether the store may lack addresses of a wallet: it has never read them, or not since a restore.
    pub(crate) async fn may_lack_addresses(&self, id: &str) -> Result<bool> {
        let restores = self.store.load(RESTORES).await?.count;
        Ok(self.customer_wallet(id).await?.read_after_restores != Some(restores))
    }

    /// Learns the addresses that a wallet has gained. Gives the events of the deposits that were
    /// held for lack of them.
    pub(crate) async fn learn_addresses(&self, id: &str) -> Result<Vec<Emitted>> {
        let client = self.clients.v2()?;
        let restores = self.store.load(RESTORES).await?.count;
        let known = self.customer_wallet(id).await?;
        let count = client.needed_count(CountAddresses::new(id)).await?;
        let mut wallet = CustomerWallet { read_after_restores: Some(restores), ..known.clone() };
        if count != Some(known.addresses.count.into()) {
            let currency = self.find_currency(client, &known.currency_id).await?;
            let (list, cursor) = (ListAddresses::new(id), known.addresses.clone());
            let mut growth = Growth::new(client, list, |it| it.get("addressId"), cursor, count);
            while let Some(page) = growth.next().await? {
                let labelled = |entry: &Json| labelled_address(entry, &known, &currency);
                let new = Vec::from_iter(page.iter().filter_map(labelled));
                self.write(move |tx| addresses::learn(tx, &new)).await?;
            }
            wallet.addresses = growth.cursor();
        }
        if wallet == known {
            return Ok(Vec::new());
        }
        let events = self.judge_again_without_customer(|_| true).await?;
        let key = state::customer_wallet(&plain_id(id));
        self.write(move |tx| key.put(tx, &wallet)).await?;
        Ok(events)
    }
}

fn facts_of(wallet: Wallet) -> Result<CustomerWallet, api::Error> {
    let no_currency = || api::Error::UnexpectedReply("a wallet has no currency".into());
    Ok(CustomerWallet {
        currency_id: wallet.currency_id.ok_or_else(no_currency)?,
        label: wallet.label,
        lacks_permanent_addresses: wallet.has_permanent_addresses == Some(false),
        ..CustomerWallet::default()
    })
}

/// `None` unless its label can name a customer, and it stays theirs.
fn labelled_address(
    entry: &Json,
    wallet: &CustomerWallet,
    currency: &KnownCurrency,
) -> Option<StoredAddress> {
    let listed: client::Address = entry.read().ok().filter(|it| is_permanent(it, wallet))?;
    // The wallet's own first address has the wallet's label.
    let label = listed.label.filter(|label| Some(label) != wallet.label.as_ref())?;
    let reference = Some(label.trim().to_owned()).filter(|it| {
        (1..=MAX_REFERENCE_CHARS).contains(&it.chars().count()) && !it.contains(char::is_control)
    })?;
    let spelling = listed.address.filter(|address| address.len() <= MAX_ADDRESS)?;
    let coin = currency.symbol.to_ascii_uppercase();
    let address = Address {
        reference,
        platform: Platform::V2,
        coin,
        address: spelling.clone(),
        dest_tag: None,
    };
    Some(StoredAddress::new(address, &spelling, &currency.id, Origin::Learnt))
}

/// A temporary address goes back to a pool that all merchants share.
pub(crate) fn is_permanent(address: &client::Address, wallet: &CustomerWallet) -> bool {
    // Only chains with accounts have temporary addresses, so the wallet's flag counts only there.
    let has_accounts = wallet.currency_id.contains(':')
        || address.address.as_ref().is_some_and(|address| address.starts_with("0x"));
    // A time of 0 or in the year 9999 is how a program may write "never".
    let never_ends =
        address.rented_till.is_none_or(|end| end <= Timestamp::UNIX_EPOCH || end >= FAR_FUTURE);
    never_ends && !(has_accounts && wallet.lacks_permanent_addresses)
}
