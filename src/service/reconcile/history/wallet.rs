//! The history of a wallet on the new platform.

use std::collections::BTreeSet;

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
    v2::client::{Client, CountTransactions, GetSpendTransaction, ListTransactions, Transaction},
    values::Json,
};

pub(super) async fn catch_up(core: &Core, coin: &str) -> Result<()> {
    let client = core.clients.v2()?.once();
    for wallet in wallets_for(core, coin).await? {
        let key = state::wallet_cursor(&wallet);
        let cursor = core.store.load(key.clone()).await?;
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
        Some(wallet) => [wallet.clone()].into(),
        None => wallets_for(core, record.terms.currency()).await?,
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

/// The wallets that a coin may have been sent from.
async fn wallets_for(core: &Core, coin: &str) -> Result<BTreeSet<String>> {
    let Some(currency) = core.reader.currencies().find(coin).cloned() else {
        let given = core.given_wallets.values().cloned();
        return Ok(given.chain(core.own_wallets().await?).collect());
    };
    let wallets = [core.given_wallet_of(&currency).await?, core.own_wallet_of(&currency).await?];
    Ok(wallets.iter().flatten().map(|id| plain_id(id)).collect())
}

async fn transactions(client: &Client, wallet: &str, known: ListCursor) -> Result<Growth> {
    let count = client.needed_count(CountTransactions::new(wallet)).await?;
    Ok(Growth::new(client, ListTransactions::new(wallet), |entry| entry.get("id"), known, count))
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
