//! Payments and withdrawals on the legacy platform.

use jiff::Timestamp;

use super::{ApiSource, FEW, ListEntry, ListedAs};
use crate::service::{
    error::Result,
    intake::Core,
    observe::legacy::{Account, ipn_url},
    reconcile::{
        item::{Answer, Item},
        schedule::{HORIZON, before},
    },
    store::asks::{Ask, Origin, Part},
};
use crate::{
    api::{Error, Reason, paging::Pager},
    legacy::client::{
        Client, GetTxIds, GetTxInfo, GetTxInfoMulti, GetWithdrawalHistory, GetWithdrawalInfo,
        MAX_LOOKUP, TxId, TxInfo, WithdrawalInfo,
    },
    payment::Platform,
    values::Json,
};

/// The list has only ids. One call gives the statuses of 25, and only a lookup has the price, the
/// reference and the owner.
pub(crate) struct Payments<'a> {
    account: &'a Account,
    client: &'a Client,
    ids: Option<Pager<Json>>,
    /// The ids whose statuses are wanted, the most urgent last.
    wanted: Vec<String>,
}

impl<'a> Payments<'a> {
    pub(crate) fn new(core: &'a Core, client: &'a Client) -> Self {
        Self { account: &core.reader.legacy, client, ids: None, wanted: Vec::new() }
    }

    async fn statuses(&mut self) -> Result<Vec<ListEntry>> {
        let mut ids = self.wanted.split_off(self.wanted.len().saturating_sub(MAX_LOOKUP));
        ids.reverse();
        let request = GetTxInfoMulti::new(&Vec::from_iter(ids.iter().map(String::as_str)));
        let reply = self.client.once().send(request).await;
        if reply.as_ref().is_err_and(|error| error.reason() == Some(Reason::MissingPermission)) {
            self.wanted.clear();
        }
        let mut infos = reply?;
        let is_unknown = |error: &Error| error.reason() == Some(Reason::NotFound);
        let entry = |id: String| {
            let listed_as = match infos.remove(&id) {
                Some(Ok(info)) => ListedAs::Brief(Box::new(self.answer(&id, info))),
                Some(Err(error)) if is_unknown(&error) => ListedAs::Unknown(error),
                Some(Err(_)) | None => return None,
            };
            Some(ListEntry { id: Some(id), listed_as })
        };
        Ok(ids.into_iter().filter_map(entry).collect())
    }

    fn answer(&self, id: &str, info: TxInfo) -> Answer {
        let report = self.account.observe_tx(id, &info);
        Answer {
            changes: Vec::from_iter(info.time_expires),
            origin: ipn_url(&info.raw).map(Origin::IpnUrl),
            ..Answer::new(report, info.raw, info.time_created)
        }
    }
}

impl ApiSource for Payments<'_> {
    const PART: Part = Part::Payments;
    const PLATFORM: Platform = Platform::Legacy;

    fn list_new(&mut self, from: Timestamp, _due: &[&Ask]) {
        self.ids = Some(self.client.unread_pages(GetTxIds::new().newer(from).into(), tx_id));
    }

    fn list_again(&mut self, open: &[&Ask]) {
        self.ids = None;
        // That character separates the ids of one call.
        let ids = open.iter().rev().filter(|ask| !ask.id.contains('|'));
        self.wanted = ids.map(|ask| ask.id.clone()).collect();
    }

    async fn next_page(&mut self) -> Result<Option<Vec<ListEntry>>> {
        match &mut self.ids {
            Some(ids) => {
                let entries =
                    |page: Vec<_>| page.iter().map(|it| ListEntry::new(tx_id(it), None)).collect();
                Ok(ids.next().await?.map(entries))
            }
            None if self.wanted.is_empty() => Ok(None),
            None => self.statuses().await.map(Some),
        }
    }

    async fn look_up(&mut self, item: &Item, _brief: Option<Answer>) -> Result<Answer> {
        let info = self.client.once().send(GetTxInfo::new(&item.ask.id).full(true)).await?;
        Ok(self.answer(&item.ask.id, info))
    }
}

fn tx_id(entry: &Json) -> Option<String> {
    Some(entry.read::<TxId>().ok()?.txid)
}

/// The list has all that a lookup would give.
pub(crate) struct Withdrawals<'a> {
    core: &'a Core,
    client: &'a Client,
    history: Option<Pager<Json>>,
}

impl<'a> Withdrawals<'a> {
    pub(crate) fn new(core: &'a Core, client: &'a Client) -> Self {
        Self { core, client, history: None }
    }

    fn answer(&self, id: &str, info: WithdrawalInfo) -> Answer {
        let report = self.core.reader.legacy.observe_withdrawal(id, &info);
        Answer::new(report, info.raw, info.time_created).in_store(self.core)
    }
}

impl ApiSource for Withdrawals<'_> {
    const PART: Part = Part::Withdrawals;
    const PLATFORM: Platform = Platform::Legacy;

    fn list_new(&mut self, mut from: Timestamp, due: &[&Ask]) {
        if due.len() > FEW {
            let created =
                |ask: &&Ask| ask.memory.created_at.unwrap_or(before(ask.changed_at, HORIZON));
            from = due.iter().map(created).fold(from, Timestamp::min);
        }
        let request = GetWithdrawalHistory::new().newer(from);
        self.history = Some(self.client.unread_pages(request.into(), |entry| entry.get("id")));
    }

    async fn next_page(&mut self) -> Result<Option<Vec<ListEntry>>> {
        let Some(history) = &mut self.history else { return Ok(None) };
        let Some(page) = history.next().await? else { return Ok(None) };
        let entry = |entry: Json| {
            let id: Option<String> = entry.get("id");
            let brief = id.as_ref().zip(entry.read().ok()).map(|(id, info)| self.answer(id, info));
            ListEntry::new(id, brief)
        };
        Ok(Some(page.into_iter().map(entry).collect()))
    }

    async fn look_up(&mut self, item: &Item, brief: Option<Answer>) -> Result<Answer> {
        if let Some(whole) = brief {
            return Ok(whole);
        }
        let info = self.client.once().send(GetWithdrawalInfo::new(&item.ask.id)).await?;
        Ok(self.answer(&item.ask.id, info))
    }
}
