//! Wallets and their transactions on the new platform.
//!
//! A wallet is visited when the list of wallets shows that its balance has moved, and the others take
//! turns, in case money came and went. A visit reads only what the wallet has gained. What can still
//! change is on the store's list, and is asked about by its id.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    time::Duration,
};

use jiff::Timestamp;

use super::{FEW, require_same_id};
use crate::service::{
    clients::Growth,
    error::{Error, Result},
    intake::{
        Core, may_have_customer,
        payouts::{PayoutLookup, WalletReceipt},
    },
    observe::v2::transaction_id,
    reconcile::{
        driver::{ApiSource, Driver},
        item::{Answer, Item, ListEntry, ListedAs},
        run::{MAX_ASKS, Run},
    },
    rules::{Owner, Report, is_housekeeping, plain_id},
    store::{
        Emitted,
        asks::Part,
        state::values::ListCursor,
        wallets::{self, WalletState},
    },
};
use crate::{
    api::{self, Reason, paging::PAGE_SIZE},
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
    /// The wallets whose addresses this run has asked for, each with the error if that has failed.
    addresses_asked: HashMap<String, Option<api::Error>>,
}

struct WalletVisit {
    wallet: WalletState,
    /// Whether to read it even if it has as many transactions as before.
    must_read: bool,
}

impl<'a> Wallets<'a> {
    pub(crate) fn new(core: &'a Core, client: &'a Client) -> Self {
        Self {
            core,
            client,
            wallet: String::new(),
            lookups: HashMap::new(),
            addresses_asked: HashMap::new(),
        }
    }

    /// Adds each wallet to `listed`, which keeps what was listed before a failure.
    async fn list_wallets(&self, listed: &mut Vec<Json>) -> Result<(), api::Error> {
        // A count only checks a list, so the work goes on without one.
        let count = self.client.once().send(CountWallets::new()).await.ok();
        let mut pages = self.client.unread_pages(ListWallets::new().into(), id_of).expecting(count);
        while let Some(page) = pages.next().await? {
            listed.extend(page);
        }
        Ok(())
    }

    /// Learns a wallet's new addresses, once in a run.
    async fn learn_addresses(&mut self, wallet: &str) -> Result<Vec<Emitted>> {
        if self.addresses_asked.contains_key(wallet) {
            return Ok(Vec::new());
        }
        let (events, failure) = match self.core.learn_addresses(wallet).await {
            Ok(events) => (events, None),
            Err(Error::Api(error)) => (Vec::new(), Some(error)),
            Err(Error::Invalid(problem)) => {
                (Vec::new(), Some(api::Error::UnexpectedReply(problem)))
            }
            Err(error) => return Err(error),
        };
        self.addresses_asked.insert(wallet.to_owned(), failure);
        Ok(events)
    }

    /// Credits receipts to their customers. If one in a customer wallet has none, its address may be new.
    async fn recognise(&mut self, wallet: &str, mut reports: Vec<&mut Report>) -> Result<()> {
        self.core.recognise(reports.iter_mut().map(|report| &mut **report).collect()).await?;
        reports.retain(|report| may_have_customer(report) && report.reference.is_none());
        if reports.is_empty() {
            return Ok(());
        }
        let (recorder, id) = (self.core.recorder.clone(), wallet.to_owned());
        if self.core.store.read(move |db| recorder.is_customer_wallet(db, Some(&id))).await? {
            self.learn_addresses(wallet).await?;
            self.core.recognise(reports).await?;
        }
        Ok(())
    }

    /// Reads a wallet's new transactions, unless their count shows that there are none.
    async fn visit(&mut self, driver: &mut Driver<'_>, visit: WalletVisit) -> Result<()> {
        let WalletVisit { mut wallet, must_read } = visit;
        let name = format!("wallet {}", wallet.id.escape_debug());
        let client = self.client.once();
        let count = client.send(CountTransactions::new(&wallet.id)).await.ok();
        let mut cursor = ListCursor {
            count: wallet.transactions.unwrap_or(0),
            first: wallet.first_id.clone(),
            last: wallet.last_id.clone(),
        };
        let (mut failure, mut is_whole) = (None, true);
        if count != Some(0) && (must_read || count != Some(cursor.count.into())) {
            let list = ListTransactions::new(&wallet.id);
            let mut growth = Growth::new(&client, list, |entry| entry.get("id"), cursor, count);
            self.wallet.clone_from(&wallet.id);
            failure = loop {
                match growth.next().await {
                    Ok(Some(page)) => is_whole &= driver.read_listed(self, &name, page).await?,
                    ended => break ended.err(),
                }
            };
            cursor = growth.cursor();
        }
        // Without its addresses, a customer's deposit may have been taken for a transfer.
        let failure = failure.or(self.addresses_asked.get(&wallet.id).cloned().flatten());
        if failure.is_none() && is_whole {
            let ListCursor { count, first, last } = cursor;
            (wallet.transactions, wallet.first_id, wallet.last_id) = (Some(count), first, last);
            wallet.failures = 0;
        } else {
            wallet.failures = wallet.failures.saturating_add(1);
        }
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
        let mut listed = Vec::new();
        let mut own = Vec::new();
        match self.list_wallets(&mut listed).await {
            Ok(()) => {
                own = self.core.note_own_wallets(&listed).await?;
                driver.read_page(self, Vec::new()).await?;
            }
            Err(error) => driver.list_failed("wallets", error)?,
        }
        let mut balances =
            BTreeMap::from_iter(listed.iter().filter_map(|it| Some((id_of(it)?, balance(it)))));

        let given = Vec::from_iter(self.core.given_wallets.values().cloned());
        let mut with_customers = HashSet::new();
        for wallet in given.iter().chain(&own) {
            // The site may make addresses of its own in a wallet that it has given.
            if given.contains(wallet) || self.core.may_lack_addresses(wallet).await? {
                let events = self.learn_addresses(wallet).await?;
                events.into_iter().for_each(|event| driver.run.findings.add_event(event));
            }
            balances.entry(wallet.clone()).or_default();
            with_customers.insert(wallet.clone());
        }

        let stored = self.core.store.read(|db| wallets::all(db, MAX_ASKS)).await?;
        for visit in choose(balances, stored, &due, &with_customers, driver.run) {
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
        self.recognise(&self.wallet.clone(), reports.collect()).await?;
        Ok(entries)
    }

    /// A receipt is also looked up among the invoices' payouts.
    async fn look_up(&mut self, item: &Item, brief: Option<Answer>) -> Result<Answer> {
        let (wallet, transaction) = item.ask.id.split_once(':').unwrap_or_default();
        let mut answer = match brief {
            Some(brief) => brief,
            None => {
                let listed =
                    self.client.once().send(GetTransaction::new(wallet, transaction)).await;
                let is_gone =
                    listed.as_ref().is_err_and(|it| it.reason() == Some(Reason::NotFound));
                if is_gone && item.ask.failures == 0 {
                    // Another may have taken its place, and left the list's ends as they were.
                    let wallet = wallet.to_owned();
                    self.core.write(move |tx| wallets::forget_reading(tx, &wallet)).await?;
                }
                let mut answer = Answer::of_transaction(self.core, wallet, listed?);
                self.recognise(wallet, vec![&mut answer.report]).await?;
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
    with_customers: &HashSet<String>,
    run: &Run,
) -> Vec<WalletVisit> {
    let idle_visits = IDLE_VISITS.max(balances.len() / 100);
    let mut chosen = Vec::new();
    let mut idle = Vec::new();
    for (id, balance) in balances {
        let mut known = stored.remove(&id).unwrap_or_default();
        let pages = known.transactions.unwrap_or(0) / PAGE_SIZE;
        // With this many to ask about, the whole list takes fewer calls.
        let is_whole_wanted = run.since.is_some() || due.get(&id) > Some(&(FEW + pages as usize));
        if is_whole_wanted {
            known.first_id = None;
        }
        let must_read = known.balance != balance || is_whole_wanted;
        let is_unsure = known.transactions.is_none()
            || known.failures > 0
            || with_customers.contains(&id)
            || run.thorough && balance.is_none();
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

fn id_of(wallet: &Json) -> Option<String> {
    Some(plain_id(&wallet.get::<String>("walletId")?))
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
