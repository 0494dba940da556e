//! Naming the customer whose address a deposit has reached.

use super::Recorder;
use crate::payment::Kind;
use crate::service::{
    rules::{Report, Snapshot},
    store::{
        Db, Result,
        addresses::{self, Origin, StoredAddress},
        state::{self, RESTORES},
        withdrawals::{self, By},
    },
};

/// A longer text is no address, tag or wallet.
const MAX_PLACE: usize = 1024;

/// What a receipt has reached.
struct Destination<'a> {
    wallet: Option<&'a str>,
    address: Option<&'a str>,
    dest_tag: Option<&'a str>,
    coin: Option<&'a str>,
}

/// Whether [`Recorder::name_customer`] could change a report.
pub(crate) fn may_have_customer(report: &Report) -> bool {
    report.key.kind == Kind::Deposit || report.is_own_receipt
}

impl Recorder {
    /// Credits a receipt to the customer whose address it has reached.
    pub(crate) fn name_customer(&self, db: &mut Db<'_>, report: &mut Report) -> Result<()> {
        let to = Destination {
            wallet: report.key.wallet(),
            address: report.address(),
            dest_tag: report.dest_tag.as_deref(),
            coin: report.price.currency.as_deref(),
        };
        if is_consolidation(db, report)? {
            return Ok(());
        }
        let customer = self.customer_at(db, &to)?;
        // Without its address, nothing shows that a move of the merchant's own is not a customer's.
        if customer.is_some() || to.address.is_none() && self.is_customer_wallet(db, to.wallet)? {
            report.credit_to(customer);
        } else if known_at(db, &to)?.is_some_and(|known| known.origin == Origin::Registered) {
            // The label of a registered address is from before, and names nobody.
            report.reference = None;
        }
        Ok(())
    }

    /// Gives a deposit its customer, whose address may have become known since it was reported.
    /// True if it has none and needs one, because it has reached an address or a wallet of ours.
    pub(crate) fn lacks_customer(&self, db: &mut Db<'_>, deposit: &mut Snapshot) -> Result<bool> {
        // The report that has just come has been recognised. One that was held may be older.
        let is_named =
            deposit.bound_to.is_some() || deposit.reference().is_some() && deposit.hold().is_none();
        if deposit.key.kind != Kind::Deposit || is_named {
            return Ok(false);
        }
        let facts = &deposit.facts;
        let to = Destination {
            wallet: deposit.key.wallet(),
            address: facts.address(),
            dest_tag: facts.dest_tag.value.as_deref(),
            coin: facts.price.value.currency.as_deref(),
        };
        if let Some(customer) = self.customer_at(db, &to)? {
            deposit.facts.reference.value = Some(customer);
            return Ok(false);
        }
        // A restore may have erased that the wallet is ours, or that the address was registered.
        let may_be_forgotten = match to.wallet {
            Some(_) => RESTORES.load(db)?.may_lack_wallets,
            None => RESTORES.load(db)?.count > 0 && addresses::has_any(db)?,
        };
        Ok(deposit.reference().is_none()
            && (may_be_forgotten
                || known_at(db, &to)?.is_some()
                || self.is_customer_wallet(db, to.wallet)?))
    }

    /// Whether a wallet is known to hold customers' addresses.
    pub(crate) fn is_customer_wallet(&self, db: &mut Db<'_>, wallet: Option<&str>) -> Result<bool> {
        let Some(wallet) = wallet.filter(|wallet| wallet.len() <= MAX_PLACE) else {
            return Ok(false);
        };
        Ok(self.given_wallets.values().any(|given| given == wallet)
            || state::customer_wallet(wallet).get(db)?.is_some())
    }

    /// The customer who has this address in this coin. Failing that, it is the one who has it in
    /// another coin of the same chain. The same address on another chain is not theirs.
    fn customer_at(&self, db: &mut Db<'_>, to: &Destination<'_>) -> Result<Option<String>> {
        let (Some(address), Some(coin)) = (to.address, to.coin) else { return Ok(None) };
        if address.len() + to.dest_tag.map_or(0, str::len) > MAX_PLACE {
            return Ok(None);
        }
        let mut there = addresses::at(db, address, to.dest_tag)?;
        there.retain(|it| it.origin != Origin::Shared);
        if there.is_empty() {
            return Ok(None);
        }
        let wallet = to.wallet.map(|wallet| state::customer_wallet(wallet).get(db)).transpose()?;
        let currency_id = wallet.flatten().map(|wallet| wallet.currency_id).unwrap_or_default();
        let currencies = self.reader.currencies();
        let mut owners =
            Vec::from_iter(there.iter().filter(|it| it.is_for(coin, &currency_id, &currencies)));
        if owners.is_empty() {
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

/// A customer's address that is this one, whatever its tag and coin.
fn known_at(db: &mut Db<'_>, to: &Destination<'_>) -> Result<Option<StoredAddress>> {
    let address = to.address.filter(|address| address.len() <= MAX_PLACE);
    Ok(address.map(|address| addresses::any_at(db, address)).transpose()?.flatten())
}

/// Whether a receipt only gathers the wallet's coins for a withdrawal of ours that goes elsewhere.
/// They may be gathered at a customer's address.
fn is_consolidation(db: &mut Db<'_>, report: &Report) -> Result<bool> {
    let request =
        report.received_from.as_ref().filter(|it| report.is_own_receipt && it.len() <= MAX_PLACE);
    let Some((request, reached)) = request.zip(report.address()) else { return Ok(false) };
    let withdrawal = withdrawals::find(db, By::SpendRequest, &[request])?.pop();
    let asked = withdrawal.and_then(|stored| stored.record.terms.address);
    Ok(asked.is_some_and(|asked| !asked.eq_ignore_ascii_case(reached)))
}
