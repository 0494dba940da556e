//! Naming the customer whose address a deposit has reached.

use std::{collections::BTreeMap, sync::Arc};

use super::Reader;
use crate::payment::Kind;
use crate::service::{
    rules::{Report, Snapshot},
    store::{
        Db, Result, addresses,
        state::{self, WALLETS_UNREAD},
    },
};

/// A longer text is no address, tag or wallet.
const MAX_PLACE: usize = 1024;

/// The wallets that `v2.wallets` names, by their coins' tickers or ids in capitals.
pub(crate) type GivenWallets = BTreeMap<String, String>;

#[derive(Clone, derive_more::Debug)]
pub(crate) struct Customers {
    #[debug(skip)]
    pub reader: Arc<Reader>,
    pub given_wallets: GivenWallets,
}

/// What a receipt has reached.
struct Destination<'a> {
    wallet: Option<&'a str>,
    address: Option<&'a str>,
    dest_tag: Option<&'a str>,
    coin: Option<&'a str>,
    /// Whether the report names a customer itself, with the address's label.
    has_label: bool,
}

impl Customers {
    /// Whether [`recognise`](Self::recognise) could change a report.
    pub(crate) fn concerns(report: &Report) -> bool {
        report.key.kind == Kind::Deposit || report.is_own_receipt
    }

    /// Credits a receipt to the customer whose address it has reached.
    pub(crate) fn recognise(&self, db: &mut Db<'_>, report: &mut Report) -> Result<()> {
        let to = Destination {
            wallet: report.key.wallet(),
            address: report.address(),
            dest_tag: report.dest_tag.as_deref(),
            coin: report.price.currency.as_deref(),
            has_label: report.reference.is_some(),
        };
        let customer = self.customer_at(db, &to)?;
        // Without its address, nothing shows that a move of the merchant's own is not a customer's.
        if customer.is_some() || to.address.is_none() && self.is_customer_wallet(db, to.wallet)? {
            report.credit_to(customer);
        }
        Ok(())
    }

    /// Gives a deposit its customer, whose address may have become known since it was reported.
    /// True if it has none and needs one, because it has reached an address or a wallet of ours.
    pub(crate) fn lacks_customer(&self, db: &mut Db<'_>, deposit: &mut Snapshot) -> Result<bool> {
        if deposit.key.kind != Kind::Deposit || deposit.reference().is_some() {
            return Ok(false);
        }
        let facts = &deposit.facts;
        let to = Destination {
            wallet: deposit.key.wallet(),
            address: facts.address(),
            dest_tag: facts.dest_tag.value.as_deref(),
            coin: facts.price.value.currency.as_deref(),
            has_label: false,
        };
        if let Some(customer) = self.customer_at(db, &to)? {
            deposit.facts.reference.value = Some(customer);
            return Ok(false);
        }
        let address = to.address.filter(|address| address.len() <= MAX_PLACE);
        Ok(address.map(|address| addresses::any_at(db, address)).transpose()?.flatten().is_some()
            || self.is_customer_wallet(db, to.wallet)?
            // A restore may have erased that the wallet is ours.
            || to.wallet.is_some() && WALLETS_UNREAD.get(db)?.is_some())
    }

    /// Whether a wallet is known to hold customers' addresses.
    pub(crate) fn is_customer_wallet(&self, db: &mut Db<'_>, wallet: Option<&str>) -> Result<bool> {
        let Some(wallet) = wallet.filter(|wallet| wallet.len() <= MAX_PLACE) else {
            return Ok(false);
        };
        Ok(self.given_wallets.values().any(|given| given == wallet)
            || state::customer_wallet(wallet).get(db)?.is_some())
    }

    /// The customer who has this address in this coin. Failing that and a label, it is the one who
    /// has it in another coin of the same chain. The same address on another chain is not theirs.
    fn customer_at(&self, db: &mut Db<'_>, to: &Destination<'_>) -> Result<Option<String>> {
        let (Some(address), Some(coin)) = (to.address, to.coin) else { return Ok(None) };
        if address.len() + to.dest_tag.map_or(0, str::len) > MAX_PLACE {
            return Ok(None);
        }
        let there = addresses::at(db, address, to.dest_tag)?;
        if there.is_empty() {
            return Ok(None);
        }
        let wallet = to.wallet.map(|wallet| state::customer_wallet(wallet).get(db)).transpose()?;
        let currency_id = wallet.flatten().map(|wallet| wallet.currency_id).unwrap_or_default();
        let mut owners = Vec::from_iter(there.iter().filter(|it| it.is_for(coin, &currency_id)));
        if owners.is_empty() && !to.has_label {
            let currencies = self.reader.currencies();
            let chain = currencies.chain_of(coin);
            owners.extend(
                there
                    .iter()
                    .filter(|it| chain.is_some() && currencies.chain_of(&it.address.coin) == chain),
            );
        }
        let first = owners.first().map(|owner| &owner.address.reference);
        Ok(first.filter(|first| owners.iter().all(|it| it.address.reference == **first)).cloned())
    }
}
