//! Invoices on the new platform.
//!
//! The account's list has those of all its integrations. Being listed under our client id proves an
//! invoice ours only if a test shows that the API applies that filter.

use std::{collections::BTreeMap, time::Duration};

use jiff::Timestamp;

use super::{FEW, require_same_id};
use crate::service::{
    error::Result,
    intake::{Core, payouts::named_wallets},
    reconcile::{
        driver::{ApiSource, Driver},
        item::{Answer, Item, ListEntry},
        schedule::{HORIZON, before},
    },
    rules::{Owner, plain_id},
    store::asks::{Ask, Origin, Part},
};
use crate::{
    api::{
        self,
        paging::{PAGE_SIZE, Pager},
    },
    payment::Platform,
    v2::{
        InvoiceState,
        client::{Client, GetInvoice, Invoice, ListInvoices},
    },
    values::Json,
};

const SECOND: Duration = Duration::from_secs(1);

pub(crate) struct Invoices<'a> {
    core: &'a Core,
    client: &'a Client,
    /// Whether lists are asked for with our client id.
    filters: bool,
    /// Whether the API applies that filter, once this run has tested it.
    filter_test: Option<Result<bool, api::Error>>,
    /// Whether the list that is being read has given a page.
    has_given_page: bool,
}

impl<'a> Invoices<'a> {
    pub(crate) fn new(core: &'a Core, client: &'a Client) -> Self {
        let filters = !core.clients.only_integration;
        Self { core, client, filters, filter_test: None, has_given_page: false }
    }

    fn pager(&self, request: ListInvoices) -> Pager<Json> {
        let request =
            if self.filters { request.client_id(&self.client.client_id) } else { request };
        self.client.invoice_pages(request.limit(PAGE_SIZE))
    }

    /// Whether being in a list filtered by our client id proves that an invoice is ours.
    async fn lists_prove(&mut self) -> Result<bool, api::Error> {
        match &self.filter_test {
            _ if !self.filters => Ok(false),
            Some(outcome) => outcome.clone(),
            None => self.filter_test.insert(self.client.honours_client_filter().await).clone(),
        }
    }

    /// Whether a list under our client id has this invoice, and that proves it ours.
    async fn is_listed(
        &mut self,
        id: &str,
        created_at: Option<Timestamp>,
    ) -> Result<bool, api::Error> {
        if !self.lists_prove().await? {
            return Ok(false);
        }
        let around = |time: Timestamp| {
            let after = time.checked_add(SECOND * 2).unwrap_or(time);
            ListInvoices::new().from(before(time, SECOND)).to(before(after, Duration::ZERO))
        };
        let mut pages = self.pager(created_at.map_or_else(ListInvoices::new, around));
        while let Some(page) = pages.next().await? {
            if page.iter().any(|entry| id_of(entry).as_deref() == Some(id)) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    async fn read(&mut self, driver: &mut Driver<'_>, request: ListInvoices) -> Result<()> {
        self.has_given_page = false;
        loop {
            let pages = self.pager(request.clone());
            match driver.read_list(self, "invoices", pages).await? {
                // The API may not know the filter. The list is then read without it, and proves nothing.
                Some(api::Error::Refused(refusal))
                    if refusal.status == 400 && self.filters && !self.has_given_page =>
                {
                    self.filters = false
                }
                Some(error) => return driver.list_failed("invoices", error),
                None => return Ok(()),
            }
        }
    }

    fn answer(&self, invoice: Invoice) -> Answer {
        let mut report = self.core.reader.v2(|observer| observer.listed_invoice(&invoice));
        let client_id = |member| invoice.raw.get::<String>(member).map(|id| plain_id(&id));
        let named = client_id("clientId").or_else(|| client_id("merchantClientId"));
        report.owner = match &named {
            _ if self.core.clients.only_integration => Owner::Ours,
            Some(client) if *client == plain_id(&self.client.client_id) => Owner::Ours,
            Some(_) => Owner::Foreign,
            None => Owner::InDoubt,
        };

        Answer {
            changes: invoice.cancelled.into_iter().chain(invoice.expires).collect(),
            origin: named.map(Origin::Client),
            ..Answer::new(report, invoice.raw, invoice.created)
        }
    }
}

impl ApiSource for Invoices<'_> {
    const PART: Part = Part::Invoices;
    const PLATFORM: Platform = Platform::V2;

    async fn list_new(&mut self, driver: &mut Driver<'_>, from: Timestamp) -> Result<()> {
        self.read(driver, ListInvoices::new().from(from)).await
    }

    /// An invoice that is still listed under its last status has not changed.
    async fn list_again(&mut self, driver: &mut Driver<'_>) -> Result<()> {
        let mut created_by_status = BTreeMap::<String, Vec<Timestamp>>::new();
        for Ask { memory, changed_at, .. } in driver.open() {
            let status = memory.status.as_deref().unwrap_or(InvoiceState::Unpaid.as_str());
            let created = memory.created_at.unwrap_or(before(*changed_at, HORIZON));
            created_by_status.entry(status.into()).or_default().push(created);
        }
        for (status, created) in created_by_status {
            if let Some(first) = created.iter().min().filter(|_| created.len() > FEW) {
                let request = ListInvoices::new().status(status.as_str().into());
                self.read(driver, request.from(before(*first, SECOND))).await?;
            }
        }
        Ok(())
    }

    async fn entries(&mut self, page: Vec<Json>) -> Result<Vec<ListEntry>> {
        self.has_given_page = true;
        let mut entries = Vec::new();
        for entry in page {
            self.core.note_invoice(&named_wallets(&entry)).await?;
            let mut brief = entry.read().ok().map(|invoice| self.answer(invoice));
            // If the test fails, the lookup of a paid invoice reports that.
            if let Some(doubted) = &mut brief
                && doubted.report.owner == Owner::InDoubt
                && self.lists_prove().await == Ok(true)
            {
                doubted.report.owner = Owner::Ours;
            }
            entries.push(ListEntry::new(id_of(&entry), brief));
        }
        Ok(entries)
    }

    /// A list may leave out the coin, so a paid invoice is asked for in full.
    async fn look_up(&mut self, item: &Item, brief: Option<Answer>) -> Result<Answer> {
        let listed_as_ours = brief.as_ref().is_some_and(|brief| brief.report.owner == Owner::Ours);
        if let Some(unpaid) = brief.filter(|brief| !brief.report.paid) {
            return Ok(unpaid);
        }
        let request = GetInvoice::new(&item.ask.id).include_full_details(true);
        let invoice = self.client.once().send(request).await?;
        self.core.note_invoice(&named_wallets(&invoice.raw)).await?;
        let mut answer = require_same_id(item, self.answer(invoice))?;
        if answer.report.owner == Owner::InDoubt {
            let is_ours = listed_as_ours
                || item.is_ours()
                || self.is_listed(&item.ask.id, answer.created_at).await.unwrap_or_else(|error| {
                    answer.failure = Some(error);
                    false
                });
            answer.report.owner = if is_ours { Owner::Ours } else { Owner::InDoubt };
        }
        Ok(answer)
    }
}

fn id_of(entry: &Json) -> Option<String> {
    Some(plain_id(&entry.get::<String>("id")?))
}
