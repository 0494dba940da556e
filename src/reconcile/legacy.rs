//! Payments and withdrawals on the legacy platform.

use std::collections::{HashMap, HashSet};

use jiff::Timestamp;

use super::{
    agenda::{Agenda, FEW, STEP},
    item::{Answer, Item},
    run::Run,
    schedule::{HORIZON, before},
};
use crate::{
    api::{
        self, Reason,
        paging::{MAX_PAGES, PAGE_SIZE, entries},
    },
    intake::Result,
    legacy::{
        client::{
            Call, Client, GetTxIds, GetTxInfo, GetTxInfoMulti, GetWithdrawalHistory,
            GetWithdrawalInfo, MAX_LOOKUP, TxId, TxInfo, WithdrawalInfo,
        },
        observe::ipn_url,
    },
    store::asks::Part,
    values::Json,
};

pub(super) async fn payments(
    run: &mut Run<'_>,
    agenda: &mut Agenda,
    client: &Client,
) -> Result<()> {
    let request = GetTxIds::new().newer(run.window(Part::Payments)).limit(PAGE_SIZE);
    let mut pages = Pages::new(client, |start| Call::from(request.clone().start(start)).unread());
    while let Some(page) = pages.next(run, agenda, true).await? {
        let ids: Vec<_> =
            page.iter().filter_map(|entry| Some(entry.read::<TxId>().ok()?.txid)).collect();
        pages.check(run, agenda, ids.len() == page.len());
        agenda.items(run, &ids).await?;
    }

    // What is paid is taken in a batch at a time. All else waits until every batch has had its turn.
    let (client, mut later) = (client.once(), Vec::new());
    for ids in agenda.open_ids().chunks(STEP) {
        let mut paid = Vec::new();
        let items = agenda.items(run, ids).await?;
        for (item, brief) in briefs(run, agenda, &client, items).await? {
            match brief {
                Some(brief) if !item.is_news(&brief, run.floor) => agenda.pass(run, item, &brief),
                Some(brief) if brief.report.paid && item.ask.failures == 0 => {
                    paid.push((brief.paid_at.or(brief.created_at), item));
                }
                brief => later.push((brief.is_some_and(|brief| !brief.report.paid), item.ask.id)),
            }
        }
        // Oldest first, so that of two payments for one order the first one gets it.
        paid.reverse();
        paid.sort_by_key(|(at, _)| *at);
        for (_, item) in paid {
            look_up(run, agenda, &client, item).await?;
        }
    }
    later.sort_by_key(|(unpaid, _)| *unpaid);
    for ids in later.into_iter().map(|(_, id)| id).collect::<Vec<_>>().chunks(STEP) {
        for item in agenda.items(run, ids).await? {
            look_up(run, agenda, &client, item).await?;
        }
    }
    Ok(())
}

/// Each item that may be followed up, with its brief answer unless that call failed as a whole.
async fn briefs(
    run: &mut Run<'_>,
    agenda: &mut Agenda,
    client: &Client,
    items: Vec<Item>,
) -> Result<Vec<(Item, Option<Answer>)>> {
    let mut infos = HashMap::new();
    for some in items.chunks(MAX_LOOKUP) {
        let ids: Vec<_> =
            some.iter().map(|item| item.ask.id.as_str()).filter(|id| !id.contains('|')).collect();
        match client.send(GetTxInfoMulti::new(&ids)).await {
            Ok(answers) => {
                agenda.answered();
                infos.extend(answers);
            }
            Err(error) => {
                let for_good = error.reason() == Some(Reason::MissingPermission);
                agenda.strike(error)?;
                if for_good {
                    break;
                }
            }
        }
    }
    let mut briefs = Vec::new();
    for item in items {
        match infos.remove(&item.ask.id) {
            Some(Ok(info)) => {
                let brief = payment(run, &item, info);
                briefs.push((item, Some(brief)));
            }
            Some(Err(api::Error::Refused(mut refusal))) => {
                // Within an answer that worked, a refusal can only be about its id.
                refusal.reason = Reason::NotFound;
                agenda.answered();
                agenda.fail(run, item, api::Error::Refused(refusal))?;
            }
            Some(Err(_)) | None => briefs.push((item, None)),
        }
    }
    Ok(briefs)
}

/// Only the full answer has the price, the reference and the owner.
async fn look_up(
    run: &mut Run<'_>,
    agenda: &mut Agenda,
    client: &Client,
    item: Item,
) -> Result<()> {
    if !agenda.may_ask(run, &item) {
        return Ok(());
    }
    match client.send(GetTxInfo::new(&item.ask.id).full(true)).await {
        Ok(info) => {
            let answer = payment(run, &item, info);
            agenda.take(run, item, answer).await
        }
        Err(error) => agenda.fail(run, item, error),
    }
}

fn payment(run: &Run<'_>, item: &Item, info: TxInfo) -> Answer {
    Answer {
        report: run.intake.reader.legacy.observe_tx(&item.ask.id, &info),
        created_at: told(info.time_created),
        paid_at: told(info.time_completed),
        url: ipn_url(&info.raw),
        body: info.raw,
    }
}

pub(super) async fn withdrawals(
    run: &mut Run<'_>,
    agenda: &mut Agenda,
    client: &Client,
) -> Result<()> {
    let (open, mut from) = (agenda.open(), run.window(Part::Withdrawals));
    if open.len() > FEW {
        let created =
            open.iter().map(|ask| ask.memory.created_at.unwrap_or(before(run.now, HORIZON)));
        from = created.fold(from, Timestamp::min);
    }
    let needed = run.progress.in_use.contains(&Part::Withdrawals);
    let request = GetWithdrawalHistory::new().newer(from).limit(PAGE_SIZE);
    let mut pages = Pages::new(client, |start| Call::from(request.clone().start(start)).unread());
    while let Some(page) = pages.next(run, agenda, needed).await? {
        let ids: Vec<String> = page.iter().rev().filter_map(|entry| entry.get("id")).collect();
        pages.check(run, agenda, ids.len() == page.len());
        let readable = page.iter().filter_map(|entry| entry.read::<WithdrawalInfo>().ok());
        let mut infos: HashMap<_, _> =
            readable.filter_map(|info| Some((info.id.clone()?, info))).collect();
        for item in agenda.items(run, &ids).await? {
            if let Some(info) = infos.remove(&item.ask.id) {
                take_withdrawal(run, agenda, item, info).await?;
            }
        }
    }

    let client = client.once();
    for ids in agenda.open_ids().chunks(STEP) {
        for item in agenda.items(run, ids).await? {
            if agenda.may_ask(run, &item) {
                match client.send(GetWithdrawalInfo::new(&item.ask.id)).await {
                    Ok(info) => take_withdrawal(run, agenda, item, info).await?,
                    Err(error) => agenda.fail(run, item, error)?,
                }
            }
        }
    }
    Ok(())
}

async fn take_withdrawal(
    run: &mut Run<'_>,
    agenda: &mut Agenda,
    item: Item,
    info: WithdrawalInfo,
) -> Result<()> {
    let report = run.intake.reader.legacy.observe_withdrawal(&item.ask.id, &info);
    let answer = Answer {
        report,
        created_at: told(info.time_created),
        paid_at: None,
        url: None,
        body: info.raw,
    };
    agenda.take_if_news(run, item, answer).await
}

/// A time of 0 is none.
fn told(time: Option<Timestamp>) -> Option<Timestamp> {
    time.filter(|time| *time > Timestamp::UNIX_EPOCH)
}

/// A list that is paged by offset.
struct Pages<'a, F> {
    client: &'a Client,
    request: F,
    /// `None` after the last page.
    number: Option<u32>,
    /// The first entry of each page, which shows a server that ignores the offset.
    firsts: HashSet<String>,
    flawless: bool,
}

impl<'a, F: Fn(u32) -> Call<Json>> Pages<'a, F> {
    fn new(client: &'a Client, request: F) -> Self {
        Self { client, request, number: Some(0), firsts: HashSet::new(), flawless: true }
    }

    /// The next page. At the end, it tells the agenda whether the list was whole.
    async fn next(
        &mut self,
        run: &mut Run<'_>,
        agenda: &mut Agenda,
        needed: bool,
    ) -> Result<Option<Vec<Json>>> {
        let Some(number) = self.number.take() else {
            agenda.listed = self.flawless;
            return Ok(None);
        };
        let page = self
            .client
            .send((self.request)(number * PAGE_SIZE))
            .await
            .and_then(|list| entries(&list));
        let page = page.and_then(|page| match page.first() {
            Some(first) if !self.firsts.insert(first.to_string()) => {
                Err(api::Error::UnexpectedReply("a page repeats an earlier one".into()))
            }
            _ => Ok(page),
        });
        match page {
            Ok(page) => {
                self.number = Some(number + 1)
                    .filter(|next| page.len() >= PAGE_SIZE as usize && *next < MAX_PAGES);
                Ok(Some(page))
            }
            Err(error) => run.unlisted(agenda.part, error, needed).map(|()| None),
        }
    }

    fn check(&mut self, run: &mut Run<'_>, agenda: &Agenda, all_have_ids: bool) {
        self.flawless &= run.check_ids(agenda.part, all_have_ids);
    }
}
