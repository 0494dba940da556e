//! The history of a wallet on the new platform.

use super::{Entry, take_in_marked};
use crate::service::{
    clients::Growth,
    error::Result,
    intake::Core,
    reconcile::item::Answer,
    rules::{WithdrawalRecord, plain_id},
    store::state::{self, values::ListCursor},
};
use crate::{
    api::{self, Reason},
    payment::{Kind, Platform},
    v2::client::{
        Client, CountTransactions, CountWallets, GetSpendTransaction, ListTransactions,
        ListWallets, Transaction,
    },
    values::Json,
};

pub(super) async fn catch_up(core: &Core, coin: &str) -> Result<()> {
    let client = core.clients.v2()?.once();
    for wallet in own_wallets(core, &client, coin).await? {
        let key = state::wallet_cursor(&wallet);
        let cursor = core.store.get(key.clone()).await?.unwrap_or_default();
        let mut growth = transactions(&client, &wallet, cursor.clone()).await?;
        while let Some(page) = growth.next().await? {
            take_in_marked(core, Platform::V2, &entries(core, &wallet, &page)).await?;
        }
        let next = growth.cursor();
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
        let mut all = transactions(&client, &wallet, ListCursor::default()).await?;
        while let Some(page) = all.next().await? {
            found.extend(entries(core, &wallet, &page));
        }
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
    let count = needed_count(client.send(CountWallets::new()).await)?;
    let pages = client.unread_pages(ListWallets::new().into(), |wallet| wallet.get("walletId"));
    let is_wanted = |wallet: &&Json| {
        let currencies = wallet.get::<String>("currencyId").zip(currency.as_ref());
        wallet.get("label") == Some(core.store_name().label())
            && currencies.is_none_or(|(held, wanted)| held.eq_ignore_ascii_case(wanted))
    };
    let id = |wallet: &Json| Some(plain_id(&wallet.get::<String>("walletId")?));
    Ok(pages.expecting(count).all().await?.iter().filter(is_wanted).filter_map(id).collect())
}

async fn transactions(client: &Client, wallet: &str, known: ListCursor) -> Result<Growth> {
    let count = needed_count(client.send(CountTransactions::new(wallet)).await)?;
    Ok(Growth::new(client, ListTransactions::new(wallet), |entry| entry.get("id"), known, count))
}

/// Only its count shows that a list is short. So it must not fail, unless the API has no such call.
fn needed_count(reply: Result<u64, api::Error>) -> Result<Option<u64>> {
    match reply {
        Err(error) if error.reason() == Some(Reason::NotFound) => Ok(None),
        reply => Ok(Some(reply?)),
    }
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
