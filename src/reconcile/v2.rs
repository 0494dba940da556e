//! Invoices and wallet transactions on the new platform.

use std::collections::{BTreeMap, HashSet};

use super::run::{Part, Run};
use crate::{
    intake::Result,
    payment::{Hold, Kind, Platform, State},
    v2::{
        client::{
            Client, CountTransactions, GetInvoice, GetTransaction, ListInvoices, Transaction,
        },
        observe::plain,
    },
};

/// By wallet: how many transactions it had when they were last all read.
const WALLET_COUNTS: &str = "reconcile:wallets";

/// Refreshes the currency table when it is old or has fallen short, and converts again.
pub(super) async fn currencies(run: &mut Run<'_>, client: &Client) -> Result<()> {
    if run.report.dry_run {
        return Ok(());
    }
    let (mut waiting, mut before) = (Vec::new(), None);
    while let Some(page) = run.page(Platform::V2, State::Held, &mut before).await? {
        waiting.extend(
            page.into_iter()
                .filter(|held| held.stored.snapshot.payment.hold == Some(Hold::UnknownCurrency)),
        );
    }
    if run.sweep || !waiting.is_empty() || !crate::intake::currencies::load(run.intake).await? {
        crate::intake::currencies::fetch(run.intake, client).await?;
    }
    for held in waiting.iter().rev() {
        if let Some(event) = run.intake.convert_again(held).await? {
            run.emitted(event);
        }
    }
    Ok(())
}

pub(super) async fn invoices(run: &mut Run<'_>, client: &Client) -> Result<()> {
    let (reader, window) = (&run.intake.reader, run.window(Part::Invoices).await?);
    let mut invoices = client.all_invoices(ListInvoices::new().from(window).limit(100)).await?;
    invoices.sort_by_key(|invoice| invoice.created);
    let listed: HashSet<_> = invoices.iter().map(|invoice| plain(&invoice.id)).collect();
    let open = run.open(Platform::V2).await?.into_iter().rev();
    let mut ids: Vec<_> = open
        .filter(|key| key.kind == Kind::Payment && !listed.contains(&key.id))
        .map(|key| key.id)
        .collect();
    run.report.checked += ids.len() as u64;
    let refreshed = ids.len();
    for invoice in invoices {
        let (id, created) = (invoice.id.clone(), invoice.created);
        if run.is_news(&reader.v2(|observer| observer.listed_invoice(invoice)), created).await? {
            ids.push(id);
        }
    }

    let mut whole = true;
    for (at, id) in ids.iter().enumerate() {
        // A list may leave out the attempts, and with them the coin that the test-coin check needs.
        match run.one(id, client.send(GetInvoice::new(id).include_full_details(true)).await)? {
            Some(invoice) => {
                let answer = invoice.raw.clone();
                run.take(reader.v2(|observer| observer.listed_invoice(invoice)), &answer).await?;
            }
            None => whole &= at < refreshed,
        }
    }
    if whole { run.advance(Part::Invoices, window).await } else { Ok(()) }
}

pub(super) async fn wallets(run: &mut Run<'_>, client: &Client) -> Result<()> {
    let mut counts: BTreeMap<String, u64> =
        run.intake.store.get(WALLET_COUNTS).await?.unwrap_or_default();
    let mut read = HashSet::new();
    for wallet in client.all_wallets().await? {
        // The list has no filter by time and no stated order, so the count is its cursor.
        let id = wallet.wallet_id;
        let count = client.send(CountTransactions::new(&id)).await.ok();
        if count.is_some() && count == counts.get(&id).copied() && run.since.is_none() {
            continue;
        }
        for transaction in client.all_transactions(&id).await? {
            take(run, &id, transaction).await?;
        }
        read.insert(plain(&id));
        counts.extend(count.filter(|_| run.since.is_none()).map(|count| (id, count)));
    }

    for key in run.open(Platform::V2).await?.into_iter().filter(|key| key.kind != Kind::Payment) {
        if let Some((wallet, id)) =
            key.id.split_once(':').filter(|(wallet, _)| !read.contains(*wallet))
            && let Some(transaction) =
                run.one(&key.id, client.send(GetTransaction::new(wallet, id)).await)?
        {
            take(run, wallet, transaction).await?;
        }
    }
    if !run.report.dry_run && !read.is_empty() {
        run.intake.store.put(WALLET_COUNTS, counts).await?;
    }
    Ok(())
}

async fn take(run: &mut Run<'_>, wallet: &str, transaction: Transaction) -> Result<()> {
    // An invoice's payout is money that its invoice has reported already.
    if transaction.transaction_type.kind() == Kind::Other
        || transaction.is_invoice_payment_send == Some(true)
    {
        return Ok(());
    }
    // Without a date it may be from before the store, so it only refreshes what is known.
    let (answer, created) =
        (transaction.raw.clone(), transaction.date_created.unwrap_or(jiff::Timestamp::MIN));
    let seen = run.intake.reader.v2(|observer| observer.listed_transaction(wallet, transaction));
    if run.is_news(&seen, Some(created)).await? {
        run.take(seen, &answer).await?;
    }
    Ok(())
}
