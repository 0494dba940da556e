//! Wallets and their transactions on the new platform.
//!
//! A wallet's transactions have no filter by time. So a wallet is read when the list of wallets
//! shows that its balance has moved, and the others take turns, in case money came and went.

use std::collections::{BTreeMap, HashMap, HashSet};

use jiff::Timestamp;

use super::{
    agenda::{Agenda, FEW, STEP},
    enrol::MAX_ASKS,
    item::{Answer, Item},
    run::{Run, stops_platform},
};
use crate::{
    api::{
        self,
        paging::{MAX_PAGES, PAGE_SIZE, entries},
    },
    intake::{
        Result,
        payouts::{self, Payouts, WalletReceipt},
    },
    payment::{Kind, report::Owner},
    store::asks::{self, Ask, Part},
    v2::{
        client::{
            Call, Client, CountTransactions, CountWallets, GetTransaction, ListTransactions,
            ListWallets, Transaction,
        },
        observe::transaction_id,
    },
    values::{Json, plain_id},
};

/// Each run also looks at this many idle wallets, or at one in a hundred if that is more.
const TURNS: usize = 10;

pub(super) async fn wallets(run: &mut Run<'_>, agenda: &mut Agenda, client: &Client) -> Result<()> {
    let mut wallets = Wallets { client: client.once(), payouts: None };
    for (wallet, whole) in to_read(run, agenda, client).await? {
        wallets.read(run, agenda, wallet, whole).await?;
    }
    for ids in agenda.open_ids().chunks(STEP) {
        for item in agenda.items(run, ids).await? {
            let id = item.ask.id.clone();
            let Some((wallet, transaction)) =
                id.split_once(':').filter(|_| agenda.may_ask(run, &item))
            else {
                continue;
            };
            match wallets.client.send(GetTransaction::new(wallet, transaction)).await {
                Ok(listed) => wallets.take(run, agenda, item, wallet, listed).await?,
                Err(error) => agenda.fail(run, item, error)?,
            }
        }
    }
    Ok(())
}

/// The wallets to look at, each with whether to read it even if its count is the same.
async fn to_read(run: &mut Run<'_>, agenda: &Agenda, client: &Client) -> Result<Vec<(Ask, bool)>> {
    let count = optional(client.once().send(CountWallets::new()).await)?;
    let mut balances = BTreeMap::new();
    let mut pages = Pages::new(count, "walletId");
    while let Some(page) = pages
        .next(client, |skip| Call::from(ListWallets::new().skip(skip).take(PAGE_SIZE)).unread())
        .await
    {
        balances.extend(page.into_iter().map(|(id, wallet)| (id, balance(&wallet))));
    }
    if let Some(error) = pages.fault {
        // With neither wallets nor invoices, nothing at all would be found.
        let has_invoices = run.progress.listed.contains_key(&Part::Invoices);
        let needed = run.progress.in_use.contains(&Part::Transactions) || !has_invoices;
        run.unlisted(Part::Wallets, error, needed)?;
    }

    let stored =
        run.intake.store.read(|mut db| asks::due(&mut db, Part::Wallets, Timestamp::MAX, MAX_ASKS));
    let mut stored: HashMap<_, _> =
        stored.await?.into_iter().map(|ask| (ask.id.clone(), ask)).collect();
    let mut open = HashMap::<_, usize>::new();
    for (wallet, _) in agenda.open().iter().filter_map(|ask| ask.id.split_once(':')) {
        *open.entry(wallet).or_default() += 1;
    }
    let (turns, mut chosen, mut idle) = (TURNS.max(balances.len() / 100), Vec::new(), Vec::new());
    for (id, balance) in balances {
        let mut wallet = stored.remove(&id).unwrap_or_else(|| Ask::new(Part::Wallets, id, run.now));
        let moved = wallet.memory.status != balance;
        let whole = moved || run.since.is_some() || open.get(wallet.id.as_str()) > Some(&FEW);
        let unsure = wallet.memory.transactions.is_none() || run.thorough && balance.is_none();
        wallet.memory.status = balance;
        if whole || unsure { chosen.push((wallet, whole)) } else { idle.push((wallet, false)) }
    }
    // A wallet that is known and has moved has been paid just now, so it goes first.
    chosen.sort_by_key(|(wallet, whole)| {
        (wallet.failures, wallet.memory.transactions.is_none(), !whole)
    });
    idle.sort_by_key(|(wallet, _)| wallet.due_at);
    chosen.extend(idle.into_iter().take(turns));
    Ok(chosen)
}

/// Both balances as they are spelt. Their unit does not matter here.
fn balance(wallet: &Json) -> Option<String> {
    let value = |name| {
        let balance: Json = wallet.get(name)?;
        balance.get::<String>("value").or_else(|| balance.read().ok())
    };
    Some(format!(
        "{} {}",
        value("confirmedBalance")?,
        value("unconfirmedBalance").unwrap_or_default()
    ))
}

/// A count only checks a list, so the work goes on without one.
fn optional(count: Result<u64, api::Error>) -> Result<Option<u64>> {
    match count {
        Err(error) if stops_platform(&error) => Err(error.into()),
        count => Ok(count.ok()),
    }
}

struct Wallets {
    client: Client,
    /// Those of the wallet that was last needed.
    payouts: Option<(String, Payouts)>,
}

impl Wallets {
    async fn read(
        &mut self,
        run: &mut Run<'_>,
        agenda: &mut Agenda,
        mut wallet: Ask,
        whole: bool,
    ) -> Result<()> {
        let id = wallet.id.clone();
        let count = optional(self.client.send(CountTransactions::new(&id)).await)?;
        let mut pages = Pages::new(count, "id");
        let request =
            |skip| Call::from(ListTransactions::new(&id).skip(skip).take(PAGE_SIZE)).unread();
        let same = count.is_some() && !whole && count == wallet.memory.transactions;
        while !same
            && count != Some(0)
            && let Some(page) = pages.next(&self.client, request).await
        {
            self.take_page(run, agenda, &id, page).await?;
        }

        // What the list has shown must be safe before the wallet counts as read.
        agenda.save_all(run).await?;
        wallet.due_at = Some(Timestamp::now());
        (wallet.failures, wallet.memory.transactions) = match pages.fault {
            None => (0, count.or(Some(pages.seen.len() as u64))),
            Some(_) => (wallet.failures.saturating_add(1), None),
        };
        if !run.is_dry() {
            let wallet = [wallet];
            run.intake.store.write(move |ledger| asks::put(&mut ledger.db()?, &wallet)).await?;
        }
        let Some(error) = pages.fault else {
            agenda.answered();
            return Ok(());
        };
        run.findings.problem(format!("wallet {}: {error}", id.escape_debug()));
        agenda.strike(error)
    }

    /// An entry that cannot be read stays open, and is looked up by itself.
    async fn take_page(
        &mut self,
        run: &mut Run<'_>,
        agenda: &mut Agenda,
        wallet: &str,
        page: Vec<(String, Json)>,
    ) -> Result<()> {
        let (mut ids, mut readable) = (Vec::new(), HashMap::new());
        for (id, entry) in page.into_iter().rev() {
            let (id, listed) = (transaction_id(wallet, &id), entry.read::<Transaction>().ok());
            // Sweeps and conversions move the merchant's own coins.
            if listed.as_ref().is_none_or(|listed| listed.transaction_type.kind() != Kind::Other) {
                ids.push(id.clone());
                readable.extend(listed.map(|listed| (id, listed)));
            }
        }
        for item in agenda.items(run, &ids).await? {
            if let Some(listed) = readable.remove(&item.ask.id) {
                self.take(run, agenda, item, wallet, listed).await?;
            }
        }
        Ok(())
    }

    async fn take(
        &mut self,
        run: &mut Run<'_>,
        agenda: &mut Agenda,
        item: Item,
        wallet: &str,
        listed: Transaction,
    ) -> Result<()> {
        let receipt = WalletReceipt::listed(wallet, &listed);
        let mut answer = Answer {
            report: run.intake.reader.v2(|observer| observer.listed_transaction(wallet, &listed)),
            created_at: listed.date_created,
            paid_at: listed.date_completed,
            url: None,
            body: listed.raw,
        };
        if answer.report.key.id != item.ask.id {
            return agenda.fail(
                run,
                item,
                api::Error::UnexpectedReply("it is about another transaction".into()),
            );
        }
        if answer.report.key.kind != Kind::Deposit || !item.is_news(&answer, run.floor) {
            return agenda.take_if_news(run, item, answer).await;
        }

        let store = &run.intake.store;
        let payouts = match &mut self.payouts {
            Some((known, payouts)) if known == wallet => payouts,
            other => &mut other.insert((wallet.to_owned(), Payouts::of(&self.client, wallet))).1,
        };
        let found = payouts.owner(&receipt).await;
        if !run.is_dry() {
            payouts.remember(store).await?;
        }
        let unasked = payouts::owner_unasked(store, &receipt, false).await?;
        answer.report.owner = match found {
            // An invoice may name its payout only when that is done.
            Ok(Owner::Ours) if !answer.report.paid => unasked,
            Ok(owner) => owner,
            Err(error) if stops_platform(&error) => return Err(error.into()),
            Err(error)
                if unasked == Owner::Ours
                    || error.reason() == Some(api::Reason::MissingPermission) =>
            {
                unasked
            }
            Err(error) => return agenda.fail(run, item, error),
        };
        agenda.take(run, item, answer).await
    }
}

/// A list that is paged by offset, and checked against its count.
struct Pages {
    count: Option<u64>,
    id_member: &'static str,
    seen: HashSet<String>,
    /// The offset of the next page and its number, until the end.
    next: Option<(u32, u32)>,
    /// Why the list has not been read whole.
    fault: Option<api::Error>,
}

impl Pages {
    fn new(count: Option<u64>, id_member: &'static str) -> Self {
        Self { count, id_member, seen: HashSet::new(), next: Some((0, 1)), fault: None }
    }

    /// The new entries of the next page, with their ids.
    async fn next(
        &mut self,
        client: &Client,
        request: impl Fn(u32) -> Call<Json>,
    ) -> Option<Vec<(String, Json)>> {
        let (skip, number) = self.next.take()?;
        let page = client.send(request(skip)).await.and_then(|list| entries(&list));
        let page = page.map_err(|error| self.fault = Some(error)).ok()?;
        let (length, mut fresh) = (page.len(), Vec::new());
        for entry in page {
            match entry.get::<String>(self.id_member).map(|id| plain_id(&id)) {
                Some(id) => fresh.extend(self.seen.insert(id.clone()).then_some((id, entry))),
                None => {
                    self.fault =
                        Some(api::Error::UnexpectedReply("an entry of the list has no id".into()))
                }
            }
        }
        let short = self.count.is_some_and(|count| (self.seen.len() as u64) < count);
        if !fresh.is_empty() && (short || length >= PAGE_SIZE as usize) && number < MAX_PAGES {
            self.next =
                Some((skip.saturating_add(length.try_into().unwrap_or(u32::MAX)), number + 1));
        } else if short {
            self.fault.get_or_insert(api::Error::UnexpectedReply(
                "the list is shorter than its count".into(),
            ));
        }
        Some(fresh)
    }
}
