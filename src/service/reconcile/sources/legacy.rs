//! Payments and withdrawals on the legacy platform.

use jiff::Timestamp;

use super::FEW;
use crate::service::{
    error::{self, Result},
    intake::Core,
    observe::legacy::ipn_url,
    reconcile::{
        driver::{ApiSource, Driver},
        history,
        item::{Answer, Item, ListEntry, ListedAs},
        schedule::{HORIZON, before},
    },
    rules::{Owner, Snapshot},
    store::asks::{Ask, Origin, Part},
};
use crate::{
    api::{Error, Reason},
    legacy::client::{
        Client, GetTxIds, GetTxInfo, GetTxInfoMulti, GetWithdrawalHistory, GetWithdrawalInfo,
        MAX_LOOKUP, TxId, TxInfo,
    },
    payment::Platform,
    values::Json,
};

/// The list has only ids. One call gives the statuses of 25, and only a lookup has the price, the
/// reference and the owner.
pub(crate) struct Payments<'a> {
    pub core: &'a Core,
    pub client: &'a Client,
}

impl Payments<'_> {
    async fn statuses(&self, ids: &[String]) -> Result<Vec<ListEntry>, Error> {
        let request = GetTxInfoMulti::new(&Vec::from_iter(ids.iter().map(String::as_str)));
        let mut infos = self.client.once().send(request).await?;
        let is_unknown = |error: &Error| error.reason() == Some(Reason::NotFound);
        let entry = |id: String| {
            let listed_as = match infos.remove(&id) {
                Some(Ok(info)) => ListedAs::Brief(Box::new(self.answer(&id, info))),
                Some(Err(error)) if is_unknown(&error) => ListedAs::Unknown(error),
                Some(Err(_)) | None => return None,
            };
            Some(ListEntry { id: Some(id), listed_as })
        };
        Ok(ids.iter().cloned().filter_map(entry).collect())
    }

    fn answer(&self, id: &str, info: TxInfo) -> Answer {
        let report = self.core.reader.legacy.observe_tx(id, &info);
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

    async fn list_new(&mut self, driver: &mut Driver<'_>, from: Timestamp) -> Result<()> {
        let pages = self.client.pages(GetTxIds::new().newer(from).into(), tx_id);
        let failure = driver.read_list(self, "payments", pages).await?;
        failure.map_or(Ok(()), |error| driver.list_failed("payments", error))
    }

    async fn list_again(&mut self, driver: &mut Driver<'_>) -> Result<()> {
        let ids = driver.open().into_iter().map(|ask| ask.id.clone());
        // `|` separates the ids of one call.
        let ids: Vec<_> = ids.filter(|id| !id.contains('|')).collect();
        for ids in ids.chunks(MAX_LOOKUP) {
            match self.statuses(ids).await {
                Ok(entries) => driver.read_page(self, entries).await?,
                Err(error) if error.reason() == Some(Reason::MissingPermission) => {
                    return driver.list_failed("payments", error);
                }
                Err(error) => driver.list_failed("payments", error)?,
            }
        }
        Ok(())
    }

    async fn entries(&mut self, page: Vec<Json>) -> Result<Vec<ListEntry>> {
        Ok(page.iter().map(|entry| ListEntry::new(tx_id(entry), None)).collect())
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
    pub core: &'a Core,
    pub client: &'a Client,
}

impl ApiSource for Withdrawals<'_> {
    const PART: Part = Part::Withdrawals;
    const PLATFORM: Platform = Platform::Legacy;

    async fn list_new(&mut self, driver: &mut Driver<'_>, mut from: Timestamp) -> Result<()> {
        let due = driver.open();
        if due.len() > FEW {
            let created =
                |ask: &&Ask| ask.memory.created_at.unwrap_or(before(ask.changed_at, HORIZON));
            from = due.iter().map(created).fold(from, Timestamp::min);
        }
        let request = GetWithdrawalHistory::new().newer(from);
        let pages = self.client.pages(request.into(), |entry: &Json| entry.get("id"));
        let failure = driver.read_list(self, "withdrawals", pages).await?;
        failure.map_or(Ok(()), |error| driver.list_failed("withdrawals", error))
    }

    async fn entries(&mut self, page: Vec<Json>) -> Result<Vec<ListEntry>> {
        let entry =
            |it: &Json| ListEntry::new(it.get("id"), Answer::of_history_entry(self.core, it));
        Ok(page.iter().map(entry).collect())
    }

    async fn look_up(&mut self, item: &Item, brief: Option<Answer>) -> Result<Answer> {
        if let Some(whole) = brief {
            return Ok(whole);
        }
        let id = &item.ask.id;
        let info = self.client.once().send(GetWithdrawalInfo::new(id)).await?;
        let mut answer = Answer::of_withdrawal(self.core, id, info);
        if !item.known.as_ref().is_some_and(Snapshot::is_doubted_withdrawal) {
            return Ok(answer);
        }
        // Only its note can tell whose it is.
        match history::listed_withdrawal(self.core, id, answer.created_at).await {
            Ok(Some(listed)) => return Ok(listed),
            Ok(None) => answer.report.owner = Owner::InDoubt,
            Err(error::Error::Api(error))
                if error.reason() == Some(Reason::MissingPermission) && !self.core.may_send => {}
            Err(error) => return Err(error),
        }
        Ok(answer)
    }
}
