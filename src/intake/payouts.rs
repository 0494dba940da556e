//! Telling an invoice's payout from a deposit. To a wallet they look alike, and crediting both
//! would count one sum twice.

use std::time::Duration;

use jiff::Timestamp;

use super::Clients;
use crate::{
    api::{self, paging::PAGE_SIZE},
    payment::report::Owner,
    store::{self, Store},
    v2::{
        InvoiceState, WalletEvent,
        client::{Client, GetInvoicePayouts, Invoice, ListInvoices, Transaction},
    },
    values::{Json, plain_id},
};

/// The new platform is said to give up on a webhook after 5 s.
const PATIENCE: Duration = Duration::from_millis(1500);
/// A payout's receipt can show before its invoice names it, but not by longer than this.
const HEAD_START: Duration = Duration::from_mins(2);
/// An invoice that completed longer than this before or after a receipt is not its cause.
const NEARBY: Duration = Duration::from_hours(24);

/// Money that has come into a wallet.
#[derive(Debug)]
pub(crate) struct WalletReceipt {
    wallet: String,
    /// Its id and its hash on the chain.
    names: Vec<String>,
    internal: bool,
    at: Option<Timestamp>,
}

impl From<&WalletEvent> for WalletReceipt {
    fn from(event: &WalletEvent) -> Self {
        Self {
            wallet: plain_id(&event.wallet_id),
            names: names([Some(event.transaction_id.clone()), event.tx_hash.clone()]),
            internal: event.transaction_type.is_internal(),
            at: Some(Timestamp::now()),
        }
    }
}

impl WalletReceipt {
    pub(crate) fn listed(wallet: &str, listed: &Transaction) -> Self {
        Self {
            wallet: plain_id(wallet),
            names: names([Some(listed.id.clone()), listed.tx_hash.clone()]),
            internal: listed.transaction_type.is_internal(),
            at: listed.date_created,
        }
    }

    fn is_within(&self, span: Duration, of: Option<Timestamp>) -> bool {
        self.at.zip(of).is_none_or(|(at, of)| at.duration_since(of).unsigned_abs() < span)
    }
}

/// The invoices that are paid out to one wallet, read no further than needed.
pub(crate) struct Payouts {
    client: Client,
    wallet: String,
    invoices: Vec<Payout>,
    /// The request for the next page, until the last has been read.
    next: Option<ListInvoices>,
}

struct Payout {
    invoice: String,
    completed: bool,
    at: Option<Timestamp>,
    /// Whether it is known to go to this wallet, and not only listed under it.
    named_wallet: bool,
    /// The transactions that it names.
    names: Vec<String>,
    /// Whether the invoice's own route for payouts has been asked.
    asked: bool,
}

impl Payouts {
    pub(crate) fn of(client: &Client, wallet: &str) -> Self {
        let first = ListInvoices::new().payout_wallet_id(wallet).limit(PAGE_SIZE);
        Self {
            client: client.once(),
            wallet: plain_id(wallet),
            invoices: Vec::new(),
            next: Some(first),
        }
    }

    /// Whose a receipt is, by what the API says.
    pub(crate) async fn owner(&mut self, receipt: &WalletReceipt) -> Result<Owner, api::Error> {
        let named = |payout: &Payout| payout.names.iter().any(|name| receipt.names.contains(name));
        while !self.invoices.iter().any(named) && self.read_page().await? {}
        let mut owner = Owner::Ours;
        if self.invoices.iter().any(named) {
            return Ok(Owner::Payout);
        }
        for payout in self.invoices.iter_mut().filter(|payout| payout.names.is_empty()) {
            let suspect = if payout.completed {
                receipt.is_within(NEARBY, payout.at)
            } else {
                receipt.internal
                    && receipt.at.is_some()
                    && receipt.is_within(HEAD_START, Some(Timestamp::now()))
            };
            if suspect && !payout.asked {
                let details = self.client.send(GetInvoicePayouts::new(&payout.invoice)).await?.raw;
                payout.asked = true;
                payout.names = transactions(&details);
                payout.named_wallet |= wallets(&details).contains(&self.wallet);
            }
            if named(payout) {
                return Ok(Owner::Payout);
            } else if suspect && payout.named_wallet && payout.names.is_empty() && receipt.internal
            {
                owner = Owner::InDoubt;
            }
        }
        Ok(owner)
    }

    /// Notes for later lookups that invoices are paid out to this wallet, if that has shown.
    pub(crate) async fn remember(&self, store: &Store) -> store::Result<()> {
        let shown = self.invoices.iter().any(|payout| payout.named_wallet);
        if shown && !takes_payouts(store, &self.wallet).await? {
            store.put(&mark(&self.wallet), true).await?;
        }
        Ok(())
    }

    /// False if there was none left.
    async fn read_page(&mut self) -> Result<bool, api::Error> {
        let Some(request) = self.next.clone() else { return Ok(false) };
        let (entries, next) = self.client.invoice_page(request).await?;
        self.next = next;
        for invoice in entries.iter().filter_map(|entry| entry.read::<Invoice>().ok()) {
            use InvoiceState as S;
            let attempts = invoice.payments.iter().filter_map(|attempt| attempt.raw.get("payout"));
            let parts: Vec<Json> = attempts.chain(invoice.raw.get("payoutDetails")).collect();
            let wallets: Vec<_> = parts.iter().flat_map(wallets).collect();
            let named_wallet = wallets.contains(&self.wallet);
            // The filter may have been ignored.
            if matches!(invoice.status, S::Paid | S::ScheduledForPayout | S::Completed)
                && (named_wallet || wallets.is_empty())
            {
                self.invoices.push(Payout {
                    completed: invoice.status == S::Completed,
                    at: invoice.completed,
                    invoice: invoice.id,
                    named_wallet,
                    names: parts.iter().flat_map(transactions).collect(),
                    asked: false,
                });
            }
        }
        Ok(true)
    }
}

/// Whose a receipt is when the API cannot say. One that a webhook has told of, or that came over a
/// chain, is doubted only in a wallet that is known to take payouts.
pub(crate) async fn owner_unasked(
    store: &Store,
    receipt: &WalletReceipt,
    notified: bool,
) -> store::Result<Owner> {
    let doubted = receipt.internal && !notified || takes_payouts(store, &receipt.wallet).await?;
    Ok(if doubted { Owner::InDoubt } else { Owner::Ours })
}

/// Whose a receipt is that a webhook tells of. The webhook waits for the API, but not for long.
pub(super) async fn owner_of_notified(
    store: &Store,
    clients: &Clients,
    receipt: &WalletReceipt,
) -> store::Result<Owner> {
    let unasked = owner_unasked(store, receipt, true).await?;
    let worth_asking = receipt.internal || unasked == Owner::InDoubt;
    let Some(client) = clients.v2.as_ref().filter(|_| worth_asking) else { return Ok(unasked) };
    let mut payouts = Payouts::of(client, &receipt.wallet);
    let answer = tokio::time::timeout(PATIENCE, payouts.owner(receipt)).await;
    payouts.remember(store).await?;
    match answer {
        Ok(Ok(owner)) => Ok(owner),
        _ => owner_unasked(store, receipt, true).await,
    }
}

async fn takes_payouts(store: &Store, wallet: &str) -> store::Result<bool> {
    Ok(store.get::<bool>(&mark(wallet)).await?.is_some())
}

fn mark(wallet: &str) -> String {
    format!("payout_wallet:{wallet}")
}

fn wallets(payout: &Json) -> Vec<String> {
    let ids = ["destinationWalletId", "walletId"].map(|name| payout.get::<String>(name));
    ids.iter().flatten().map(|id| plain_id(id)).collect()
}

fn transactions(payout: &Json) -> Vec<String> {
    let members =
        ["completedTxId", "receivedBlockchainTxId", "blockchainTx", "receivedBlockchainTx"];
    names(members.map(|name| payout.get(name)))
}

fn names(given: impl IntoIterator<Item = Option<String>>) -> Vec<String> {
    given.into_iter().flatten().map(|name| plain_id(&name).to_ascii_lowercase()).collect()
}
