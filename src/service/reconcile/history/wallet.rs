//! The history of a wallet on the new platform. Its list has no filter by time, and its order is not
//! established. So its two ends are read, and its count proves whether they hold all that is new.

use std::collections::BTreeSet;

use jiff::Timestamp;

use super::{Entry, take_in_marked};
use crate::service::{
    error::Result,
    intake::Core,
    reconcile::item::Answer,
    rules::{WithdrawalRecord, plain_id},
    store::state::{self, values::WalletCursor},
};
use crate::{
    api::{self, Reason, paging::PAGE_SIZE},
    payment::{Kind, Platform},
    v2::client::{
        Call, Client, CountTransactions, CountWallets, GetSpendTransaction, ListTransactions,
        ListWallets, Transaction,
    },
    values::Json,
};

/// Each end is read this far beyond what the count says is new, for what arrives meanwhile.
const OVERLAP: u32 = 20;

pub(super) async fn catch_up(core: &Core, coin: &str) -> Result<()> {
    let client = core.clients.v2()?.once();
    for wallet in own_wallets(core, &client, coin).await? {
        let key = state::wallet_cursor(&wallet);
        let cursor = core.store.get(key.clone()).await?.unwrap_or_default();
        let count = client.send(CountTransactions::new(&wallet)).await.ok();
        let (listed, next) = match read_ends(&client, &wallet, &cursor, count).await? {
            Some(ends) => (ends.clone(), cursor.after(&ends)),
            None => {
                let all = read_all(&client, &wallet, count).await?;
                let count = all.len().try_into().unwrap_or(u32::MAX);
                (all.clone(), WalletCursor { count, ..WalletCursor::default().after(&all) })
            }
        };
        take_in_marked(core, Platform::V2, &entries(core, &wallet, &listed)).await?;
        if next != cursor {
            core.store.put(key, next).await?;
        }
    }
    Ok(())
}

/// All entries of the wallet that a withdrawal spends from.
pub(super) async fn entries_around(core: &Core, record: &WithdrawalRecord) -> Result<Vec<Entry>> {
    let client = core.clients.v2()?.once();
    let wallets = match &record.wallet {
        Some(wallet) => vec![wallet.clone()],
        None => {
            own_wallets(core, &client, record.terms.coin.as_deref().unwrap_or_default()).await?
        }
    };
    let mut found = Vec::new();
    for wallet in wallets {
        let count = client.send(CountTransactions::new(&wallet)).await.ok();
        found.extend(entries(core, &wallet, &read_all(&client, &wallet, count).await?));
    }
    // The list may lag behind.
    if let Some(spend) = spend_of(core, record).await? {
        found.retain(|it| it.answer.as_ref().is_none_or(|it| it.report.key != spend.report.key));
        found.push(Entry::of(core, &spend));
    }
    Ok(found)
}

/// The first transaction of a withdrawal's spend request, which may be a consolidation.
pub(in crate::service::reconcile) async fn spend_of(
    core: &Core,
    record: &WithdrawalRecord,
) -> Result<Option<Answer>> {
    let (Some(wallet), Some(request)) = (&record.wallet, &record.spend_request) else {
        return Ok(None);
    };
    let listed =
        match core.clients.v2()?.once().send(GetSpendTransaction::new(wallet, request)).await {
            Ok(listed) => listed,
            Err(error) if could_mean_none(&error) => return Ok(None),
            Err(error) => return Err(error.into()),
        };
    if listed.spend_request_id.as_ref().is_some_and(|other| plain_id(other) != *request) {
        return Ok(None);
    }
    let mut answer = Answer::of_transaction(core, wallet, listed);
    answer.report.marks.iter_mut().for_each(|marks| marks.spend_request = Some(request.clone()));
    Ok(Some(answer))
}

/// How the API says "no such transaction" is not established. So any reply of its own could.
fn could_mean_none(error: &api::Error) -> bool {
    match error {
        api::Error::Refused(refusal) => {
            refusal.status == 500 || matches!(refusal.reason, Reason::NotFound | Reason::Other)
        }
        api::Error::NotJson { status, .. } => matches!(status, 200 | 204 | 400 | 404),
        api::Error::UnexpectedReply(_) => true,
        _ => false,
    }
}

/// The ids of this store's wallets that can hold a coin. A restore may have erased them.
async fn own_wallets(core: &Core, client: &Client, coin: &str) -> Result<Vec<String>> {
    let currency = core.reader.currencies().find(coin).map(|known| known.id.clone());
    if let Some(currency) = &currency
        && let Some(known) = core.store.get(state::own_wallet(currency)).await?
    {
        return Ok(vec![plain_id(&known)]);
    }
    let count = client.send(CountWallets::new()).await.ok();
    let pages = client.unread_pages(ListWallets::new().into(), |wallet| wallet.get("walletId"));
    let is_wanted = |wallet: &&Json| {
        let currencies = wallet.get::<String>("currencyId").zip(currency.as_ref());
        wallet.get("label") == Some(core.store_name().label())
            && currencies.is_none_or(|(held, wanted)| held.eq_ignore_ascii_case(wanted))
    };
    let id = |wallet: &Json| Some(plain_id(&wallet.get::<String>("walletId")?));
    Ok(pages.expecting(count).all().await?.iter().filter(is_wanted).filter_map(id).collect())
}

/// Both ends of a long list. `None` unless they hold all that is new since `cursor`.
async fn read_ends(
    client: &Client,
    wallet: &str,
    cursor: &WalletCursor,
    count: Option<u64>,
) -> Result<Option<Vec<Json>>> {
    let count =
        count.and_then(|count| u32::try_from(count).ok()).filter(|count| *count > 2 * OVERLAP);
    let added = count.and_then(|count| count.checked_sub(cursor.count));
    let Some(added) = added.filter(|added| *added <= PAGE_SIZE - 2 * OVERLAP) else {
        return Ok(None);
    };
    let page = async |skip, take| {
        let call = Call::from(ListTransactions::new(wallet).skip(skip).take(take));
        client.send(call.read_with(api::call::whole::<Vec<Json>>)).await
    };
    let mut ends = page(0, added + OVERLAP).await?;
    // If the newest come first, the new ones must end within this page.
    let is_head_whole = ends.last().is_some_and(|last| !cursor.lacks(last));
    ends.extend(page(cursor.count.saturating_sub(OVERLAP), added + 2 * OVERLAP).await?);
    let has_all = cursor.after(&ends).count >= cursor.count + added;
    Ok((is_head_whole && has_all).then_some(ends))
}

async fn read_all(client: &Client, wallet: &str, count: Option<u64>) -> Result<Vec<Json>> {
    let pages = client.unread_pages(ListTransactions::new(wallet).into(), |entry| entry.get("id"));
    Ok(pages.expecting(count).all().await?)
}

fn entries(core: &Core, wallet: &str, listed: &[Json]) -> Vec<Entry> {
    let entry = |entry: &Json| {
        let answer = entry.read::<Transaction>().ok();
        let answer = answer.map(|listed| Answer::of_transaction(core, wallet, listed));
        // Whoever sends us coins chooses their memo.
        let is_receipt = answer.as_ref().is_some_and(|Answer { report, .. }| {
            report.key.kind == Kind::Deposit || report.is_own_receipt
        });
        (!is_receipt).then(|| Entry::new(core, entry.get("memo"), answer))
    };
    listed.iter().filter_map(entry).collect()
}

impl WalletCursor {
    /// Whether a transaction is certainly one that the wallet did not have then.
    fn lacks(&self, entry: &Json) -> bool {
        dated_id(entry).is_some_and(|(created, id)| {
            created > self.newest || created == self.newest && !self.newest_ids.contains(&id)
        })
    }

    /// The cursor once these transactions have been read too.
    fn after(&self, listed: &[Json]) -> Self {
        let new: BTreeSet<_> =
            listed.iter().filter(|it| self.lacks(it)).filter_map(dated_id).collect();
        let mut next = self.clone();
        for (created, id) in new {
            if created > next.newest {
                next.newest_ids.clear();
            }
            next.count = next.count.saturating_add(1);
            next.newest = created;
            next.newest_ids.insert(id);
        }
        next
    }
}

fn dated_id(entry: &Json) -> Option<(Timestamp, String)> {
    let listed: Transaction = entry.read().ok()?;
    Some((listed.date_created?, listed.id))
}
