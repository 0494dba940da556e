//! Giving each customer an address for each coin, and registering those that they have from before.

use std::collections::BTreeSet;

use super::{
    Balances, MAX_TEXT_CHARS, NewAddress, busy, check_text,
    request::{check_destination, check_token},
};
use crate::service::{
    clients::blame_terms,
    error::{Error, Result},
    observe::v2::currencies::{Currencies, KnownCurrency},
    orders::Registered,
    reconcile::is_permanent,
    rules::MAX_REFERENCE_CHARS,
    store::{
        self, Address, Transaction,
        addresses::{self, Origin, StoredAddress},
        state::RESTORES,
        wallets,
    },
};
use crate::{
    api, legacy::client::GetCallbackAddress, payment::Platform, v2::client::CreateAddress,
};

/// A customer, and the coin that they need an address in.
struct Wanted {
    reference: String,
    platform: Platform,
    ticker: String,
    /// Set on the new platform.
    currency: Option<KnownCurrency>,
}

impl Balances {
    /// The customer's address, which is made or registered at the first call.
    pub(crate) async fn address(&self, new: NewAddress) -> Result<(Registered, Address)> {
        check_text("reference", &new.reference, MAX_REFERENCE_CHARS)?;
        let coin = new.coin.trim();
        check_text("coin", coin, MAX_TEXT_CHARS)?;
        let clients = &self.core.clients;
        let platform = new.platform.or(clients.any().then(|| clients.usual_platform()));
        // A site without API keys gets its deposits by IPN.
        let platform = platform.unwrap_or(Platform::Legacy);
        // An id that the table lacks would otherwise be taken for a ticker.
        self.core.symbol(coin).await?;
        let currencies = self.core.reader.currencies();
        check_token(&currencies, coin, platform)?;
        let currency = currencies.find(coin).filter(|_| platform == Platform::V2).cloned();
        let ticker = currencies.ticker(coin);
        let wanted = Wanted { reference: new.reference, platform, ticker, currency };
        let dest_tag = new.dest_tag.as_deref().map(str::trim).filter(|tag| !tag.is_empty());
        match (new.address, dest_tag) {
            (Some(address), _) => self.register(&wanted, address.trim(), dest_tag).await,
            (None, Some(_)) => Err(Error::Invalid("`dest_tag` needs its `address`".into())),
            (None, None) => self.give(wanted, new.platform).await,
        }
    }

    async fn register(
        &self,
        wanted: &Wanted,
        address: &str,
        dest_tag: Option<&str>,
    ) -> Result<(Registered, Address)> {
        check_text("address", address, MAX_TEXT_CHARS)?;
        dest_tag.map_or(Ok(()), |tag| check_text("dest_tag", tag, MAX_TEXT_CHARS))?;
        check_destination(address, dest_tag)?;
        // CoinPayments may report it without its prefix, and a bech32 address in lower case.
        let bare = address.rsplit(':').next().unwrap_or(address);
        let as_reported =
            if bare.contains(char::is_lowercase) { bare.into() } else { bare.to_lowercase() };
        let address = wanted.at(address.to_owned(), dest_tag.map(str::to_owned));
        let Some(registered) =
            self.keep(wanted, &address, Some(as_reported), Origin::Registered).await?
        else {
            return Err(Error::Conflict(
                "this address is another customer's; one that customers share needs a `dest_tag` for each".into(),
            ));
        };
        if registered == Registered::New && wanted.platform == Platform::V2 {
            // What has come to it from the merchant's own wallets has been taken for a transfer.
            let given = self.core.given_wallets.clone();
            self.core
                .write(move |tx| given.values().try_for_each(|id| wallets::forget_reading(tx, id)))
                .await?;
        }
        // Also for a repeat, since the first call may have been cut short.
        self.core
            .judge_again_without_customer(|to| {
                to.is_some_and(|to| to.to_lowercase().contains(&bare.to_lowercase()))
            })
            .await?;
        Ok((registered, address))
    }

    /// `asked_on` is the platform that the request has named.
    async fn give(
        &self,
        mut wanted: Wanted,
        asked_on: Option<Platform>,
    ) -> Result<(Registered, Address)> {
        if let Some(known) = self.known_address(&wanted, asked_on).await? {
            return Ok((Registered::Same, known));
        }
        let mut wallet = None;
        if wanted.platform == Platform::V2 {
            let name = wanted.currency.as_ref().map_or(&wanted.ticker, |currency| &currency.id);
            let currency = self.core.find_currency(self.core.clients.v2()?, name).await?;
            wallet = Some(self.wallet_with_its_addresses(&currency).await?);
            wanted.currency = Some(currency);
        }
        let wanted = &wanted;
        let making = async {
            if let Some(known) = self.known_address(wanted, asked_on).await? {
                return Ok((Registered::Same, known));
            }
            // If the reply is lost, no customer learns that address, so a repeat is harmless.
            let (address, other_spelling) = match &wallet {
                Some(wallet) => (self.v2_address(wanted, wallet).await?, None),
                None => self.legacy_address(wanted).await?,
            };
            let is_unusable = |text: &String| check_text("address", text, MAX_TEXT_CHARS).is_err();
            if is_unusable(&address.address)
                || other_spelling.iter().chain(&address.dest_tag).any(is_unusable)
            {
                return Err(unusable("it holds no address"));
            }
            let kept = self.keep(wanted, &address, other_spelling, Origin::Made).await?;
            kept.ok_or_else(|| unusable("it gives an address that another customer has"))?;
            Ok((Registered::New, address))
        };
        let turn = format!("address:{}", wanted.reference);
        self.core.store.in_turn(&turn, making).await?.ok_or_else(busy)?
    }

    /// The wallet for a currency, once the store knows the addresses that it has.
    async fn wallet_with_its_addresses(&self, currency: &KnownCurrency) -> Result<String> {
        let wallet = self.wallet(currency).await.map_err(blame_terms)?;
        if self.core.may_lack_addresses(&wallet).await? {
            // Calls that come together wait for one reading.
            let learning = Box::pin(self.core.learn_addresses(&wallet));
            self.core
                .store
                .in_turn(&format!("addresses:{wallet}"), learning)
                .await?
                .ok_or_else(busy)??;
        }
        Ok(wallet)
    }

    async fn known_address(
        &self,
        wanted: &Wanted,
        asked_on: Option<Platform>,
    ) -> Result<Option<Address>> {
        let reference = wanted.reference.clone();
        let known = self.core.store.read(move |db| addresses::of_customer(db, &reference)).await?;
        // An account that has moved to the other platform no longer gets the old one's deposits.
        let clients = &self.core.clients;
        let serves = |platform| {
            asked_on.map_or(clients.has(platform) || !clients.any(), |asked| asked == platform)
        };
        let currencies = self.core.reader.currencies();
        let is_it = |it: &StoredAddress| {
            it.is_for(&wanted.ticker, wanted.currency_id(), &currencies)
                && serves(it.address.platform)
        };
        Ok(known.into_iter().find(is_it).map(|stored| stored.address))
    }

    async fn legacy_address(&self, wanted: &Wanted) -> Result<(Address, Option<String>)> {
        let mut request = GetCallbackAddress::new(&wanted.ticker).label(&wanted.reference);
        if let Some(url) = self.core.reader.legacy.usual_ipn_url() {
            request = request.ipn_url(url);
        }
        let made = self.core.clients.legacy()?.send(request).await.map_err(blame_terms)?;
        Ok((wanted.at(made.address, made.dest_tag), made.alt_address))
    }

    async fn v2_address(&self, wanted: &Wanted, wallet: &str) -> Result<Address> {
        let client = self.core.clients.v2()?;
        let request = CreateAddress::new(wallet, &wanted.reference);
        let request = request.notification_url(self.webhook_url()?);
        let made = client.send(request).await.map_err(blame_terms)?;
        if !is_permanent(&made, &self.core.customer_wallet(wallet).await?) {
            return Err(unusable(
                "it gives no permanent address, and a temporary one would go to a stranger",
            ));
        }
        Ok(wanted.at(made.address.unwrap_or_default(), None))
    }

    /// Stores an address. `None` if it is another customer's.
    async fn keep(
        &self,
        wanted: &Wanted,
        address: &Address,
        other_spelling: Option<String>,
        origin: Origin,
    ) -> Result<Option<Registered>> {
        let spellings =
            BTreeSet::from_iter(other_spelling.into_iter().chain([address.address.clone()]));
        let currencies = self.core.reader.currencies();
        let (address, currency_id) = (address.clone(), wanted.currency_id().to_owned());
        Ok(self
            .core
            .store
            .write(move |tx| keep(tx, &address, &spellings, &currency_id, &currencies, origin))
            .await?)
    }
}

fn keep(
    tx: &mut Transaction<'_>,
    new: &Address,
    spellings: &BTreeSet<String>,
    currency_id: &str,
    currencies: &Currencies,
    origin: Origin,
) -> store::Result<Option<Registered>> {
    let mut rows = Vec::new();
    for spelling in spellings {
        let mut there = addresses::at(tx, spelling, new.dest_tag.as_deref())?;
        if new.dest_tag.is_none() {
            // Without a tag, it would get what is sent to a shared address with a wrong one.
            there.extend(addresses::any_at(tx, spelling)?);
        }
        there.retain(|it| it.is_for(&new.coin, currency_id, currencies));
        // A restore may have erased a registration, and a label have taken its place since.
        if origin == Origin::Registered && RESTORES.load(tx)?.is_paused {
            for learnt in there.extract_if(.., |it| it.origin == Origin::Learnt) {
                addresses::remove(tx, learnt.id)?;
            }
        }
        if there.iter().any(|it| it.address.reference != new.reference) {
            return Ok(None);
        }
        if !there.iter().any(|it| it.address.dest_tag == new.dest_tag) {
            rows.push(StoredAddress::new(new.clone(), spelling, currency_id, origin));
        }
    }
    addresses::add(tx, &rows)?;
    Ok(Some(if rows.is_empty() { Registered::Same } else { Registered::New }))
}

impl Wanted {
    fn currency_id(&self) -> &str {
        self.currency.as_ref().map_or("", |currency| &currency.id)
    }

    fn at(&self, address: String, dest_tag: Option<String>) -> Address {
        let Self { reference, platform, ticker, .. } = self;
        Address {
            reference: reference.clone(),
            platform: *platform,
            coin: ticker.clone(),
            address,
            dest_tag,
        }
    }
}

fn unusable(problem: &str) -> Error {
    api::Error::UnexpectedReply(problem.into()).into()
}
