//! Invoices on the new platform.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    mem,
    time::Duration,
};

use jiff::Timestamp;

use super::{
    agenda::{Agenda, FEW, STEP},
    item::{Answer, Item},
    owners::{CLIENT, honours_client_filter},
    run::{Run, stops_platform},
    schedule::{HORIZON, before},
};
use crate::{
    api::{
        self,
        paging::{MAX_PAGES, PAGE_SIZE},
    },
    intake::{Error, Result, currencies},
    payment::report::Owner,
    store::asks::Part,
    v2::{
        InvoiceState,
        client::{Client, GetInvoice, Invoice, ListInvoices},
    },
    values::{Json, plain_id},
};

const CURRENCIES_LAST: Duration = Duration::from_hours(24);

pub(super) async fn invoices(
    run: &mut Run<'_>,
    agenda: &mut Agenda,
    client: &Client,
) -> Result<()> {
    convert_again(run, agenda, client).await?;
    let filter =
        if run.intake.clients.only_integration { Filter::Needless } else { Filter::Untested };
    let mut invoices = Invoices {
        client,
        once: client.once(),
        filter,
        paid: Vec::new(),
        unpaid: Vec::new(),
        met: HashSet::new(),
    };

    let new = ListInvoices::new().from(run.window(Part::Invoices));
    // An integration that only keeps wallets need not be allowed to list invoices.
    let needed = run.progress.in_use.contains(&Part::Invoices) || !agenda.open().is_empty();
    agenda.listed = invoices.list(run, agenda, new, needed).await?;
    invoices.take_paid(run, agenda).await?;

    // An invoice that is still listed under its last status has not changed.
    for (status, from) in invoices.crowds(run, agenda).await? {
        invoices
            .list(
                run,
                agenda,
                ListInvoices::new().status(status.as_str().into()).from(from),
                needed,
            )
            .await?;
    }
    invoices.take_paid(run, agenda).await?;

    let mut rest = agenda.open_ids();
    rest.retain(|id| !invoices.met.contains(id));
    for ids in rest.chunks(STEP) {
        for item in agenda.items(run, ids).await? {
            invoices.look_up(run, agenda, item).await?;
        }
    }
    invoices.take_unpaid(run, agenda).await
}

/// Refreshes the currency table when it is old or has fallen short, and reads again the webhooks
/// that it could not convert.
async fn convert_again(run: &mut Run<'_>, agenda: &mut Agenda, client: &Client) -> Result<()> {
    if run.is_dry() {
        return Ok(());
    }
    let mut waiting = Vec::new();
    for ids in agenda.open_ids().chunks(STEP) {
        let known = agenda.items(run, ids).await?.into_iter().filter_map(|item| item.known);
        waiting.extend(
            known
                .filter(|known| known.facts.price.value.currency.is_none())
                .map(|known| known.key.id),
        );
    }
    if run.thorough
        || !waiting.is_empty()
        || run.progress.currencies_at < Some(before(run.now, CURRENCIES_LAST))
    {
        match currencies::fetch(run.intake, client).await {
            Ok(events) => {
                run.progress.currencies_at = Some(run.now);
                events.into_iter().for_each(|event| run.emitted(event));
            }
            Err(Error::Api(error)) if !stops_platform(&error) => {
                run.findings.problem(format!("currencies: {error}"));
            }
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

/// What it proves that an invoice is listed under our client id.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Filter {
    /// Every invoice of the account is ours.
    Needless,
    Untested,
    Honoured,
    Ignored,
    /// The API does not take the filter, so lists are read without it.
    Refused,
}

struct Invoices<'a> {
    client: &'a Client,
    once: Client,
    filter: Filter,
    /// News from lists. A paid invoice is then asked for in full: a list may leave out its coin.
    paid: Vec<(Option<Timestamp>, Item)>,
    unpaid: Vec<(Item, Answer)>,
    /// The ids that a list has answered for.
    met: HashSet<String>,
}

impl Invoices<'_> {
    /// Reads a list, and tells whether it was whole.
    async fn list(
        &mut self,
        run: &mut Run<'_>,
        agenda: &mut Agenda,
        request: ListInvoices,
        needed: bool,
    ) -> Result<bool> {
        let (request, mut whole) = (request.limit(PAGE_SIZE), true);
        let filtered = !matches!(self.filter, Filter::Needless | Filter::Refused);
        let mut next = Some(if filtered {
            request.clone().client_id(self.client.id())
        } else {
            request.clone()
        });
        for number in 0..MAX_PAGES {
            let Some(page) = next.take() else { break };
            match self.page(page).await {
                Ok((entries, more)) => {
                    next = more;
                    whole &= self.read(run, agenda, &entries).await?;
                }
                Err(api::Error::Refused(refusal))
                    if refusal.status == 400 && filtered && number == 0 =>
                {
                    (self.filter, next) = (Filter::Refused, Some(request.clone()));
                }
                Err(error) => return run.unlisted(Part::Invoices, error, needed).map(|()| false),
            }
        }
        Ok(whole)
    }

    async fn page(
        &mut self,
        request: ListInvoices,
    ) -> Result<(Vec<Json>, Option<ListInvoices>), api::Error> {
        let page = self.client.invoice_page(request).await?;
        if self.filter == Filter::Untested && !page.0.is_empty() {
            let honoured = honours_client_filter(self.client).await?;
            self.filter = if honoured { Filter::Honoured } else { Filter::Ignored };
        }
        Ok(page)
    }

    /// Sorts one page's entries, and tells whether each had an id. One that cannot be read stays open.
    async fn read(
        &mut self,
        run: &mut Run<'_>,
        agenda: &mut Agenda,
        entries: &[Json],
    ) -> Result<bool> {
        let ids: Vec<_> = entries
            .iter()
            .filter_map(|entry| Some(plain_id(&entry.get::<String>("id")?)))
            .collect();
        let readable = entries.iter().filter_map(|entry| entry.read::<Invoice>().ok());
        let mut invoices: HashMap<_, _> =
            readable.map(|invoice| (plain_id(&invoice.id), invoice)).collect();
        for mut item in agenda.items(run, &ids).await? {
            if self.filter == Filter::Honoured {
                agenda.prove_ours(&mut item);
            }
            let Some(invoice) =
                invoices.remove(&item.ask.id).filter(|_| self.met.insert(item.ask.id.clone()))
            else {
                continue;
            };
            let brief = self.answer(run, &item, invoice);
            if !item.is_news(&brief, run.floor) {
                agenda.pass(run, item, &brief);
            } else if brief.report.paid {
                self.paid.push((brief.paid_at.or(brief.created_at), item));
            } else {
                self.unpaid.push((item, brief));
            }
        }
        // Neither queue may grow with the list.
        if self.paid.len() >= STEP || self.unpaid.len() >= STEP * 10 {
            self.take_paid(run, agenda).await?;
            self.take_unpaid(run, agenda).await?;
        }
        Ok(run.check_ids(Part::Invoices, ids.len() == entries.len()))
    }

    /// Each status that many open invoices had, with the earliest creation among them. An invoice
    /// in doubt counts for many, since only a list can prove its owner.
    async fn crowds(&self, run: &Run<'_>, agenda: &mut Agenda) -> Result<Vec<(String, Timestamp)>> {
        let mut crowds = BTreeMap::<String, (usize, Timestamp)>::new();
        let mut open = agenda.open_ids();
        open.retain(|id| !self.met.contains(id));
        for ids in open.chunks(STEP) {
            for Item { ask, known, .. } in agenda.items(run, ids).await? {
                let last = ask.memory.status.or_else(|| known?.facts.status.code);
                let (count, from) = crowds
                    .entry(last.unwrap_or(InvoiceState::Unpaid.to_string()))
                    .or_insert((0, run.now));
                let provable = ask.memory.owner == Some(Owner::InDoubt)
                    && matches!(self.filter, Filter::Untested | Filter::Honoured);
                *count += if provable { FEW + 1 } else { 1 };
                *from = ask.memory.created_at.unwrap_or(before(ask.changed_at, HORIZON)).min(*from);
            }
        }
        let crowds = crowds.into_iter().filter(|(_, (count, _))| *count > FEW);
        Ok(crowds
            .map(|(status, (_, from))| (status, before(from, Duration::from_secs(1))))
            .collect())
    }

    async fn take_paid(&mut self, run: &mut Run<'_>, agenda: &mut Agenda) -> Result<()> {
        // Oldest first, so that of two invoices for one order the first one gets it.
        let mut paid = mem::take(&mut self.paid);
        paid.reverse();
        paid.sort_by_key(|(at, item)| (item.ask.failures, *at));
        for (_, item) in paid {
            self.look_up(run, agenda, item).await?;
        }
        Ok(())
    }

    async fn take_unpaid(&mut self, run: &mut Run<'_>, agenda: &mut Agenda) -> Result<()> {
        for (item, answer) in mem::take(&mut self.unpaid).into_iter().rev() {
            agenda.take(run, item, answer).await?;
        }
        Ok(())
    }

    async fn look_up(&self, run: &mut Run<'_>, agenda: &mut Agenda, item: Item) -> Result<()> {
        if !agenda.may_ask(run, &item) {
            return Ok(());
        }
        match self.once.send(GetInvoice::new(&item.ask.id).include_full_details(true)).await {
            Ok(invoice) if plain_id(&invoice.id) == item.ask.id => {
                let answer = self.answer(run, &item, invoice);
                agenda.take(run, item, answer).await
            }
            Ok(_) => agenda.fail(
                run,
                item,
                api::Error::UnexpectedReply("it is about another invoice".into()),
            ),
            Err(error) => agenda.fail(run, item, error),
        }
    }

    fn answer(&self, run: &Run<'_>, item: &Item, invoice: Invoice) -> Answer {
        let mut report = run.intake.reader.v2(|observer| observer.listed_invoice(&invoice));
        let named = ["clientId", "merchantClientId"]
            .into_iter()
            .find_map(|name| invoice.raw.get::<String>(name));
        let named = named.map(|client| plain_id(&client));
        report.owner = match &named {
            _ if self.filter == Filter::Needless => Owner::Ours,
            Some(client) if *client == plain_id(self.client.id()) => Owner::Ours,
            Some(_) => Owner::Foreign,
            None => item
                .ask
                .memory
                .owner
                .filter(|owner| *owner == Owner::Ours)
                .unwrap_or(Owner::InDoubt),
        };
        let confirmed = invoice.payments.iter().filter_map(|attempt| attempt.confirmed_at).max();
        Answer {
            report,
            created_at: invoice.created,
            paid_at: invoice.confirmed.or(confirmed).or(invoice.completed),
            url: named.map(|client| format!("{CLIENT}{client}")),
            body: invoice.raw,
        }
    }
}
