//! Wallets and their transactions on the new platform.
//!
//! A wallet's transactions have no filter by time. So a wallet is read when the list of wallets
//! shows that its balance has moved, and the others take turns, in case money came and went.

use std::{
    collections::{BTreeMap, HashMap},
    time::Duration,
};

use jiff::Timestamp;

use super::{FEW, require_same_id};
use crate::service::{
    error::Result,
    intake::{
        Core, customers,
        payouts::{PayoutLookup, WalletReceipt},
    },
    observe::v2::transaction_id,
    reconcile::{
        driver::{ApiSource, Driver},
        item::{Answer, Item, ListEntry, ListedAs},
        run::{MAX_ASKS, Run},
    },
    rules::{Owner, is_housekeeping, plain_id},
    store::{
        asks::Part,
        wallets::{self, WalletState},
    },
};
use crate::{
    api,
    payment::{Kind, Platform},
    v2::client::{
        Client, CountTransactions, CountWallets, GetTransaction, ListTransactions, ListWallets,
        Transaction,
    },
    values::Json,
};

/// Each run also looks at this many idle wallets, or at one in a hundred if that is more.
const IDLE_VISITS: usize = 10;
/// For the lookup of one receipt among the invoices.
const PAYOUT_TIMEOUT: Duration = Duration::from_mins(2);

pub(crate) struct Wallets<'a> {
    core: &'a Core,
    client: &'a Client,
    /// The wallet whose transactions are being read.
    wallet: String,
    /// By wallet. They are dropped whenever a newer transaction could come up, since that may be the
    /// payout of an invoice that they have not read.
    lookups: HashMap<String, PayoutLookup>,
}

struct WalletVisit {
    wallet: WalletState,
    /// Whether to read it even if it has as many transactions as before.
    must_read: bool,
}

impl<'a> Wallets<'a> {
    pub(crate) fn new(core: &'a Core, client: &'a Client) -> Self {
        Self { core, client, wallet: String::new(), lookups: HashMap::new() }
    }

    /// Adds each wallet's balance to `balances`, which keeps what was listed before a failure.
    async fn list_balances(
        &self,
        balances: &mut BTreeMap<String, Option<String>>,
    ) -> Result<(), api::Error> {
        // A count only checks a list, so the work goes on without one.
        let count = self.client.once().send(CountWallets::new()).await.ok();
        let id_of = |wallet: &Json| Some(plain_id(&wallet.get::<String>("walletId")?));
        let mut pages = self.client.unread_pages(ListWallets::new().into(), id_of).expecting(count);
        while let Some(page) = pages.next().await? {
            balances.extend(page.iter().filter_map(|it| Some((id_of(it)?, balance(it)))));
        }
        Ok(())
    }

    /// Reads a wallet's transactions, unless their count shows that there is nothing new.
    async fn visit(&mut self, driver: &mut Driver<'_>, visit: WalletVisit) -> Result<()> {
        let WalletVisit { mut wallet, must_read } = visit;
        let name = format!("wallet {}", wallet.id.escape_debug());
        let client = self.client.once();
        let count = client.send(CountTransactions::new(&wallet.id)).await.ok();
        let transactions = count.and_then(|count| count.try_into().ok());
        let is_unchanged = transactions.is_some() && transactions == wallet.transactions;
        let mut failure = None;
        if count != Some(0) && (must_read || !is_unchanged) {
            let request = ListTransactions::new(&wallet.id).into();
            let pages = client.unread_pages(request, |entry| entry.get("id")).expecting(count);
            self.wallet.clone_from(&wallet.id);
            failure = driver.read_list(self, &name, pages).await?;
        }
        wallet.transactions = failure.is_none().then(|| transactions.unwrap_or(0));
        wallet.failures = if failure.is_none() { 0 } else { wallet.failures.saturating_add(1) };
        wallet.read_at = Timestamp::now();
        self.core.write(move |tx| wallets::put(tx, &wallet)).await?;
        failure.map_or(Ok(()), |error| driver.list_failed(&name, error))
    }

    /// `None` for a sweep or a conversion, which moves the merchant's own coins.
    fn entry(&self, wallet: &str, entry: &Json) -> Option<ListEntry> {
        let listed = entry.read::<Transaction>().ok();
        if listed.as_ref().is_some_and(|listed| is_housekeeping(listed.transaction_type.as_str())) {
            return None;
        }
        let id = entry.get::<String>("id").map(|id| transaction_id(wallet, &id));
        Some(ListEntry::new(
            id,
            listed.map(|listed| Answer::of_transaction(self.core, wallet, listed)),
        ))
    }
}

impl ApiSource for Wallets<'_> {
    const PART: Part = Part::Transactions;
    const PLATFORM: Platform = Platform::V2;

    async fn list_new(&mut self, driver: &mut Driver<'_>, _from: Timestamp) -> Result<()> {
        let mut due = HashMap::new();
        for (wallet, _) in driver.open().iter().filter_map(|ask| ask.id.split_once(':')) {
            *due.entry(wallet.to_owned()).or_default() += 1;
        }
        let mut balances = BTreeMap::new();
        match self.list_balances(&mut balances).await {
            Ok(()) => driver.read_page(self, Vec::new()).await?,
            Err(error) => driver.list_failed("wallets", error)?,
        }
        let stored = self.core.store.read(|db| wallets::all(db, MAX_ASKS)).await?;
        for visit in choose(balances, stored, &due, driver.run) {
            self.visit(driver, visit).await?;
        }
        Ok(())
    }

    async fn list_again(&mut self, _driver: &mut Driver<'_>) -> Result<()> {
        self.lookups.clear();
        Ok(())
    }

    async fn entries(&mut self, page: Vec<Json>) -> Result<Vec<ListEntry>> {
        self.lookups.clear();
        let mut entries: Vec<_> =
            page.iter().filter_map(|it| self.entry(&self.wallet, it)).collect();
        let reports = entries.iter_mut().filter_map(|entry| match &mut entry.listed_as {
            ListedAs::Brief(brief) => Some(&mut brief.report),
            _ => None,
        });
        customers::recognise(&self.core.store, reports.collect()).await?;
        Ok(entries)
    }

    /// A receipt is also looked up among the invoices' payouts.
    async fn look_up(&mut self, item: &Item, brief: Option<Answer>) -> Result<Answer> {
        let (wallet, transaction) = item.ask.id.split_once(':').unwrap_or_default();
        let mut answer = match brief {
            Some(brief) => brief,
            None => {
                let request = GetTransaction::new(wallet, transaction);
                let mut answer = Answer::of_transaction(
                    self.core,
                    wallet,
                    self.client.once().send(request).await?,
                );
                customers::recognise(&self.core.store, vec![&mut answer.report]).await?;
                require_same_id(item, answer)?
            }
        };
        if answer.report.key.kind != Kind::Deposit {
            return Ok(answer);
        }
        let listed = answer.body.read().map_err(api::Error::from)?;
        let receipt = WalletReceipt::listed(wallet, &listed, answer.report.paid);
        let lookup = self
            .lookups
            .entry(wallet.into())
            .or_insert_with(|| PayoutLookup::new(self.core, self.client, wallet));
        let verdict = self.core.judge(&receipt, lookup, PAYOUT_TIMEOUT).await?;
        if verdict.owner == Owner::InDoubt && verdict.failure.is_some() && item.ask.failures == 0 {
            self.core.new_doubt.notify_one();
        }
        answer.report.owner = verdict.owner;
        Ok(Answer { failure: verdict.failure, ..answer })
    }
}

/// The wallets to visit, in order. `due` counts the transactions of each that are due.
fn choose(
    balances: BTreeMap<String, Option<String>>,
    mut stored: HashMap<String, WalletState>,
    due: &HashMap<String, usize>,
    run: &Run,
) -> Vec<WalletVisit> {
    let idle_visits = IDLE_VISITS.max(balances.len() / 100);
    let mut chosen = Vec::new();
    let mut idle = Vec::new();
    for (id, balance) in balances {
        let known = stored.remove(&id).unwrap_or_default();
        let must_read =
            known.balance != balance || run.since.is_some() || due.get(&id) > Some(&FEW);
        let is_unsure = known.transactions.is_none() || run.thorough && balance.is_none();
        let visit = WalletVisit { wallet: WalletState { id, balance, ..known }, must_read };
        if must_read || is_unsure { chosen.push(visit) } else { idle.push(visit) }
    }
    // A wallet that is known and has moved has been paid just now, so it goes first.
    chosen.sort_by_key(|WalletVisit { wallet, must_read }| {
        (wallet.failures, wallet.transactions.is_none(), !must_read)
    });
    idle.sort_by_key(|visit| visit.wallet.read_at);
    chosen.into_iter().chain(idle.into_iter().take(idle_visits)).collect()
}

/// Both balances as they are spelt. Their unit does not matter here.
fn balance(wallet: &Json) -> Option<String> {
    let value = |name| {
        let balance: Json = wallet.get(name)?;
        balance.get::<String>("value").or_else(|| balance.read().ok())
    };
    let unconfirmed = value("unconfirmedBalance").unwrap_or_default();
    Some(format!("{} {unconfirmed}", value("confirmedBalance")?))
}
