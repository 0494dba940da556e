//! Giving each customer one address for each coin.

use std::collections::BTreeSet;

use jiff::Timestamp;

use super::{Balances, MAX_TEXT_CHARS, NewAddress, busy, check_text};
use crate::service::{
    error::{Error, Result},
    orders::Registered,
    rules::MAX_REFERENCE_CHARS,
    store::state::ADDRESSES_UNREAD,
    store::{Address, addresses},
};
use crate::{
    api, legacy::client::GetCallbackAddress, payment::Platform, v2::client::CreateAddress,
};

impl Balances {
    /// The customer's address, which is made at the first call.
    pub(crate) async fn address(&self, new: NewAddress) -> Result<(Registered, Address)> {
        check_text("reference", &new.reference, MAX_REFERENCE_CHARS)?;
        let new = NewAddress { coin: self.ticker(&new.coin)?, ..new };
        if let Some(known) = self.known_address(&new).await? {
            return Ok((Registered::Same, known));
        }
        let platform = new.platform.unwrap_or(self.core.clients.usual_platform());
        let making = async {
            if platform == Platform::V2 && self.core.store.get(ADDRESSES_UNREAD).await?.is_some() {
                self.reconciler().relearn_addresses().await?;
            }
            if let Some(known) = self.known_address(&new).await? {
                return Ok((Registered::Same, known));
            }
            // If the reply is lost, no customer learns that address, so a repeat is harmless.
            let (address, other_spelling) = match platform {
                Platform::Legacy => self.legacy_address(&new).await?,
                Platform::V2 => (self.v2_address(&new).await?, None),
            };
            self.keep(&address, other_spelling).await?;
            Ok((Registered::New, address))
        };
        self.core
            .store
            .in_turn(&format!("address:{}", new.reference), making)
            .await?
            .ok_or_else(busy)?
    }

    async fn known_address(&self, new: &NewAddress) -> Result<Option<Address>> {
        let NewAddress { reference, coin, platform } = new.clone();
        let known =
            self.core.store.read(move |db| addresses::of_customer(db, &reference, &coin)).await?;
        // An account that has moved to the other platform no longer gets the old one's deposits.
        let serves = |it: &Address| {
            platform
                .map_or(self.core.clients.has(it.platform) || !self.core.clients.any(), |asked| {
                    asked == it.platform
                })
        };
        Ok(known.into_iter().find(serves))
    }

    async fn legacy_address(&self, new: &NewAddress) -> Result<(Address, Option<String>)> {
        let mut request = GetCallbackAddress::new(&new.coin).label(&new.reference);
        if let Some(url) = self.core.reader.legacy.usual_ipn_url() {
            request = request.ipn_url(url);
        }
        let made = self.core.clients.legacy()?.send(request).await?;
        Ok((new.at(Platform::Legacy, made.address, made.dest_tag), made.alt_address))
    }

    async fn v2_address(&self, new: &NewAddress) -> Result<Address> {
        let client = self.core.clients.v2()?;
        let wallet = self.wallet(&self.core.currencies().find(client, &new.coin).await?).await?;
        let made = client
            .send(CreateAddress::new(&wallet, &new.reference).notification_url(self.webhook_url()?))
            .await?;
        // A time of 0 or in the year 9999 is how a program may write "never".
        let is_rented =
            made.rented_till.is_some_and(|end| end > Timestamp::UNIX_EPOCH && end < FAR_FUTURE);
        match made.address {
            Some(address) if !is_rented => Ok(new.at(Platform::V2, address, None)),
            _ => Err(unusable("it gives no permanent address")),
        }
    }

    /// Stores an address, unless it is another customer's.
    async fn keep(&self, address: &Address, other_spelling: Option<String>) -> Result<()> {
        let mut spellings: BTreeSet<_> = other_spelling.into_iter().collect();
        spellings.insert(address.address.clone());
        if spellings
            .iter()
            .chain(&address.dest_tag)
            .any(|text| check_text("address", text, MAX_TEXT_CHARS).is_err())
        {
            return Err(unusable("it holds no address"));
        }
        let spelt: Vec<_> =
            spellings.into_iter().map(|spelling| (spelling, address.clone())).collect();
        let new = address.clone();
        let keeping = self.core.store.write(move |tx| {
            let places = spelt.iter().map(|(spelling, _)| {
                addresses::place(new.platform, spelling, new.dest_tag.as_deref())
            });
            let there = addresses::at(tx, &places.collect())?;
            let is_free =
                there.iter().all(|(_, it)| it.coin != new.coin || it.reference == new.reference);
            if is_free {
                addresses::add(tx, &spelt)?;
            }
            Ok(is_free)
        });
        if keeping.await? {
            Ok(())
        } else {
            Err(unusable("it gives an address that another customer has"))
        }
    }
}

/// The year 2200.
const FAR_FUTURE: Timestamp = Timestamp::constant(7_258_118_400, 0);

impl NewAddress {
    fn at(&self, platform: Platform, address: String, dest_tag: Option<String>) -> Address {
        Address {
            reference: self.reference.clone(),
            platform,
            coin: self.coin.clone(),
            address,
            dest_tag,
        }
    }
}

fn unusable(problem: &str) -> Error {
    api::Error::UnexpectedReply(problem.into()).into()
}
