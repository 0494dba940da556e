//! Wallets and their transactions on the new platform.
//!
//! A wallet's transactions have no filter by time. So a wallet is read when the list of wallets
//! shows that its balance has moved, and the others take turns, in case money came and went.

use std::{
    collections::{BTreeMap, HashMap},
    mem,
    time::Duration,
};

use jiff::Timestamp;

use super::{ApiSource, FEW, ListEntry, ListedAs, require_same_id};
use crate::service::{
    error::Result,
    intake::{
        Core, customers,
        payouts::{PayoutLookup, WalletReceipt},
    },
    observe::v2::transaction_id,
    reconcile::{
        item::{Answer, Item},
        run::{MAX_ASKS, Trigger},
    },
    rules::{Owner, is_housekeeping, plain_id},
    store::{
        asks::{Ask, Part},
        wallets::{self, WalletState},
    },
};
use crate::{
    api::{self, paging::Pager},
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
    trigger: Trigger,
    /// How many transactions of each wallet are due. `None` once the wallets have been listed.
    due: Option<HashMap<String, usize>>,
    /// The wallets to look at, the next one last.
    to_visit: Vec<WalletVisit>,
    /// The one whose transactions are being read.
    reading: Option<(WalletState, Pager<Json>)>,
    list_name: String,
    lookups: HashMap<String, PayoutLookup>,
}

struct WalletVisit {
    wallet: WalletState,
    /// Whether to read it even if it has as many transactions as before.
    must_read: bool,
}

impl<'a> Wallets<'a> {
    pub(crate) fn new(core: &'a Core, client: &'a Client, trigger: Trigger) -> Self {
        let to_visit = Vec::new();
        let lookups = HashMap::new();
        let list_name = "wallets".into();
        Self { core, client, trigger, due: None, to_visit, reading: None, list_name, lookups }
    }

    /// Chooses among the wallets that can be listed, also if that is not all of them.
    async fn list_wallets(&mut self, due: &HashMap<String, usize>) -> Result<()> {
        // A count only checks a list, so the work goes on without one.
        let count = self.client.once().send(CountWallets::new()).await.ok();
        let id_of = |wallet: &Json| Some(plain_id(&wallet.get::<String>("walletId")?));
        let mut pages = self.client.unread_pages(ListWallets::new().into(), id_of).expecting(count);
        let mut balances = BTreeMap::new();
        let listing = async {
            while let Some(page) = pages.next().await? {
                balances.extend(page.iter().filter_map(|it| Some((id_of(it)?, balance(it)))));
            }
            Ok(())
        };
        let outcome = listing.await;
        let stored = self.core.store.read(|db| wallets::all(db, MAX_ASKS)).await?;
        self.to_visit = choose(balances, stored, due, self.trigger);
        outcome
    }

    /// Begins to read a wallet, unless its count shows that there is nothing new.
    async fn begin(&mut self, WalletVisit { mut wallet, must_read }: WalletVisit) -> Result<()> {
        self.list_name = format!("wallet {}", wallet.id.escape_debug());
        let client = self.client.once();
        let count = client.send(CountTransactions::new(&wallet.id)).await.ok();
        let known = mem::replace(&mut wallet.transactions, count.and_then(|it| it.try_into().ok()));
        if count == Some(0) || !must_read && known.is_some() && known == wallet.transactions {
            return self.end(wallet, true).await;
        }
        let request = ListTransactions::new(&wallet.id).into();
        let pages = client.unread_pages(request, |entry| entry.get("id")).expecting(count);
        self.reading = Some((wallet, pages));
        Ok(())
    }

    async fn end(&self, wallet: WalletState, is_whole: bool) -> Result<()> {
        let wallet = WalletState {
            transactions: is_whole.then(|| wallet.transactions.unwrap_or(0)),
            failures: if is_whole { 0 } else { wallet.failures.saturating_add(1) },
            read_at: Timestamp::now(),
            ..wallet
        };
        Ok(self.core.write(move |tx| wallets::put(tx, &wallet)).await?)
    }

    /// `None` for a sweep or a conversion, which moves the merchant's own coins.
    fn entry(&self, wallet: &str, entry: &Json) -> Option<ListEntry> {
        let listed = entry.read::<Transaction>().ok();
        if listed.as_ref().is_some_and(|listed| is_housekeeping(listed.transaction_type.as_str())) {
            return None;
        }
        let id = entry.get::<String>("id").map(|id| transaction_id(wallet, &id));
        Some(ListEntry::new(id, listed.map(|listed| self.answer(wallet, listed))))
    }

    fn answer(&self, wallet: &str, listed: Transaction) -> Answer {
        let report = self.core.reader.v2(|observer| observer.listed_transaction(wallet, &listed));
        Answer::new(report, listed.raw, listed.date_created).in_store(self.core)
    }
}

impl ApiSource for Wallets<'_> {
    const PART: Part = Part::Transactions;
    const PLATFORM: Platform = Platform::V2;

    fn list_new(&mut self, _from: Timestamp, due: &[&Ask]) {
        let by_wallet = self.due.insert(HashMap::new());
        for (wallet, _) in due.iter().filter_map(|ask| ask.id.split_once(':')) {
            *by_wallet.entry(wallet.to_owned()).or_default() += 1;
        }
    }

    async fn next_page(&mut self) -> Result<Option<Vec<ListEntry>>> {
        // The page may have the payout of an invoice that was paid since those were read.
        self.lookups.clear();
        if let Some(due) = self.due.take() {
            return self.list_wallets(&due).await.map(|()| Some(Vec::new()));
        }
        loop {
            let Some((wallet, mut pages)) = self.reading.take() else {
                let Some(visit) = self.to_visit.pop() else { return Ok(None) };
                self.begin(visit).await?;
                continue;
            };
            match pages.next().await {
                Ok(Some(page)) => {
                    let mut entries: Vec<_> =
                        page.iter().filter_map(|it| self.entry(&wallet.id, it)).collect();
                    let reports =
                        entries.iter_mut().filter_map(|entry| match &mut entry.listed_as {
                            ListedAs::Brief(brief) => Some(&mut brief.report),
                            _ => None,
                        });
                    customers::recognise(&self.core.store, reports.collect()).await?;
                    self.reading = Some((wallet, pages));
                    return Ok(Some(entries));
                }
                ended => {
                    self.end(wallet, ended.is_ok()).await?;
                    ended?;
                }
            }
        }
    }

    fn list_name(&self) -> String {
        self.list_name.clone()
    }

    /// A receipt is also looked up among the invoices' payouts.
    async fn look_up(&mut self, item: &Item, brief: Option<Answer>) -> Result<Answer> {
        let (wallet, transaction) = item.ask.id.split_once(':').unwrap_or_default();
        let mut answer = match brief {
            Some(brief) => brief,
            None => {
                let request = GetTransaction::new(wallet, transaction);
                let mut answer = self.answer(wallet, self.client.once().send(request).await?);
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

/// The wallets to look at, the next one last.
fn choose(
    balances: BTreeMap<String, Option<String>>,
    mut stored: HashMap<String, WalletState>,
    due: &HashMap<String, usize>,
    trigger: Trigger,
) -> Vec<WalletVisit> {
    let by_hand = matches!(trigger, Trigger::Operator { .. });
    let looks_back = matches!(trigger, Trigger::Operator { since: Some(_), .. });
    let idle_visits = IDLE_VISITS.max(balances.len() / 100);
    let mut chosen = Vec::new();
    let mut idle = Vec::new();
    for (id, balance) in balances {
        let known = stored.remove(&id).unwrap_or_default();
        let must_read = known.balance != balance || looks_back || due.get(&id) > Some(&FEW);
        let is_unsure = known.transactions.is_none() || by_hand && balance.is_none();
        let visit = WalletVisit { wallet: WalletState { id, balance, ..known }, must_read };
        if must_read || is_unsure { chosen.push(visit) } else { idle.push(visit) }
    }
    // A wallet that is known and has moved has been paid just now, so it goes first.
    chosen.sort_by_key(|WalletVisit { wallet, must_read }| {
        (wallet.failures, wallet.transactions.is_none(), !must_read)
    });
    idle.sort_by_key(|visit| visit.wallet.read_at);
    chosen.into_iter().chain(idle.into_iter().take(idle_visits)).rev().collect()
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
