//! Asking the API which transactions the invoices of one wallet were paid out with.

use std::time::Duration;

use jiff::Timestamp;

use super::{
    WalletReceipt, names,
    wallets::{payout_parts, transactions_in, wallets_in},
};
use crate::service::{error::Result, intake::Core, rules::Owner};
use crate::{
    api::{
        self,
        paging::{PAGE_SIZE, Pager},
    },
    v2::{
        InvoiceState,
        client::{Client, GetInvoicePayouts, Invoice, ListInvoices},
    },
    values::Json,
};

/// An invoice that was paid this long after a receipt began is not its cause.
const MARGIN: Duration = Duration::from_hours(1);
/// At most this many invoices without a transaction id get a call for their payouts. With more, the
/// receipt stays in doubt.
const MAX_ASKED: usize = 200;

/// The invoices that are paid out to one wallet, read no further than needed.
pub(crate) struct PayoutLookup {
    core: Core,
    client: Client,
    wallet: String,
    pages: Pager<Json>,
    /// The failed call that has ended the lookup.
    failure: Option<api::Error>,
    payouts: Vec<InvoicePayout>,
    asked: usize,
}

/// The payout of an invoice that is paid.
#[derive(Default)]
struct InvoicePayout {
    invoice: Option<String>,
    paid_at: Option<Timestamp>,
    wallets: Vec<String>,
    /// The ids and hashes of its transactions.
    names: Vec<String>,
    spend_requests: Vec<String>,
    /// Whether a conversion has yet to name the transaction that it arrives with.
    is_converting: bool,
    /// Whether the invoice's own route for payouts has been asked.
    asked: bool,
}

impl PayoutLookup {
    pub(crate) fn new(core: &Core, client: &Client, wallet: &str) -> Self {
        let client = client.once();
        let request = ListInvoices::new().payout_wallet_id(wallet).limit(PAGE_SIZE);
        let pages = client.invoice_pages(request);
        let (core, wallet) = (core.clone(), wallet.to_owned());
        Self { core, client, wallet, pages, failure: None, payouts: Vec::new(), asked: 0 }
    }

    /// A receipt is a payout if an invoice names it, and a deposit if every invoice names another
    /// transaction. Otherwise it is in doubt.
    pub(super) async fn owner(&mut self, receipt: &WalletReceipt) -> Result<Owner> {
        while !self.payouts.iter().any(|payout| payout.is(receipt)) {
            if !self.read_page().await? {
                return self.ask_for_unnamed_payouts(receipt).await;
            }
        }
        Ok(Owner::Payout)
    }

    /// Reads the next page of invoices. False if there is none.
    async fn read_page(&mut self) -> Result<bool> {
        if let Some(failure) = &self.failure {
            return Err(failure.clone().into());
        }
        // This error remains if the caller times out meanwhile, so that a partial list is not taken
        // for a complete one.
        self.failure = Some(api::Error::NoReply("it took too long".into()));
        let page = self.pages.next().await;
        self.failure = page.as_ref().err().cloned();
        let Some(page) = page? else { return Ok(false) };
        for entry in page {
            let invoice = entry.read::<Invoice>().ok();
            let mut payout = InvoicePayout {
                invoice: entry.get("id"),
                paid_at: invoice.as_ref().and_then(|invoice| invoice.confirmed),
                ..InvoicePayout::default()
            };
            payout_parts(&entry).iter().for_each(|part| payout.learn(part));
            self.core.note_invoice(&payout.wallets).await?;
            // An unreadable invoice may be paid. The wallet is checked, since the API may ignore
            // the filter.
            if invoice.is_none_or(|invoice| may_be_paid(&invoice.status))
                && payout.may_go_to(&self.wallet)
            {
                self.payouts.push(payout);
            }
        }
        Ok(true)
    }

    /// Asks for the payouts of the invoices whose entries in the list named no transaction.
    async fn ask_for_unnamed_payouts(&mut self, receipt: &WalletReceipt) -> Result<Owner> {
        let mut owner = Owner::Ours;
        for payout in &mut self.payouts {
            if !payout.could_become(receipt) {
                continue;
            }
            let unasked =
                payout.invoice.clone().filter(|_| !payout.asked && self.asked < MAX_ASKED);
            if let Some(invoice) = unasked {
                // From here on, a failed call must not let a receipt of this wallet through.
                self.core.note_invoice(std::slice::from_ref(&self.wallet)).await?;
                self.asked += 1;
                let details = self.client.send(GetInvoicePayouts::new(&invoice)).await;
                // A failure ends the lookup, so that later receipts do not each wait for the same
                // call.
                self.failure = details.as_ref().err().cloned();
                payout.learn(&details?.raw);
                payout.asked = true;
            }
            if payout.is(receipt) {
                return Ok(Owner::Payout);
            }
            if payout.could_become(receipt) {
                owner = Owner::InDoubt;
            }
        }
        Ok(owner)
    }
}

impl InvoicePayout {
    fn learn(&mut self, part: &Json) {
        let named = |members: &[&str]| names(members.iter().map(|member| part.get(member)));
        let received = named(&["receivedBlockchainTxId", "receivedBlockchainTx"]);
        if let Some(converts) = part.get::<bool>("isConversion") {
            self.is_converting = converts;
        }
        self.is_converting &= received.is_empty();
        self.names.extend(received);
        self.names.extend(transactions_in(part));
        self.spend_requests.extend(named(&["spendRequestId"]));
        self.wallets.extend(wallets_in(part));
    }

    fn may_go_to(&self, wallet: &str) -> bool {
        self.wallets.is_empty() || self.wallets.iter().any(|named| named == wallet)
    }

    fn is(&self, receipt: &WalletReceipt) -> bool {
        self.names.iter().chain(&self.spend_requests).any(|name| receipt.names.contains(name))
    }

    /// Whether it may still turn out to be this receipt.
    fn could_become(&self, receipt: &WalletReceipt) -> bool {
        let has_other_request = receipt.has_spend_request && !self.spend_requests.is_empty();
        let names_nothing =
            self.names.is_empty() && !has_other_request || self.is_converting && !receipt.internal;
        let latest = receipt.seen_at.checked_add(MARGIN).unwrap_or(Timestamp::MAX);
        names_nothing
            && self.may_go_to(&receipt.wallet)
            && self.paid_at.is_none_or(|paid| paid <= latest)
    }
}

fn may_be_paid(state: &InvoiceState) -> bool {
    use InvoiceState as S;
    matches!(state, S::Paid | S::ScheduledForPayout | S::Completed | S::Other(_))
}
