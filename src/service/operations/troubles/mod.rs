//! The one list of what needs a person. The overview, `doctor`, alerts and metrics all read it.

mod table;

use std::{collections::BTreeSet, time::Duration};

use jiff::{SignedDuration, Timestamp};

use self::table::{Finder, Row};
use super::Instance;
use crate::service::{
    alerts::inert,
    error::{Error, Result},
    rules::Concern,
    store::{
        self, StoredPayment, counts,
        state::{
            self,
            values::{DroppedRefusals, HistoryFault, Progress},
        },
        troubles::{Case, CaseQuery, MAX_CASES, latest_mark, unattended_since},
        withdrawals::{self, By, StoredWithdrawal},
    },
};

pub(crate) use self::table::{Alerting, Trouble};

/// A history that fails for less than this causes no alert, unless CoinPayments itself refuses.
const SHORT_OUTAGE: SignedDuration = SignedDuration::from_mins(1);
/// The coins of this many of the latest cases are named.
const MAX_DESCRIBED: usize = 20;
const HOW_TO_FUND: &str = " Do not fund a wallet through its `depositAddress`, which may be a \
    customer's. Get an address from `POST /api/v1/addresses`, with a `reference` that no customer \
    can have.";

/// A trouble that is there now.
#[derive(Debug)]
pub(crate) struct Present {
    pub trouble: Trouble,
    /// Oldest first, and at least one.
    pub cases: Vec<Case>,
    /// More about the latest case. See [`Trouble::has_safe_detail`].
    pub detail: Option<String>,
}

impl Trouble {
    /// The trouble that a payment itself has, whatever has become of its deliveries.
    pub(crate) fn of(payment: &StoredPayment) -> Option<Self> {
        let has_lasted = |concern: &Concern| payment.concern_mark <= Some(latest_mark(*concern));
        let concern = payment.snapshot.concern().filter(has_lasted)?;
        let finds = |finder| matches!(finder, Finder::Payments(own, _) if own == concern);
        Self::ALL.iter().copied().find(|trouble| finds(trouble.row().finder))
    }

    /// What a list shows beside a payment that has this trouble.
    pub(crate) fn label(self) -> Option<&'static str> {
        if let Finder::Payments(_, label) = self.row().finder { Some(label) } else { None }
    }

    /// Whether an alert may have its detail. Any other can quote outside text.
    pub(crate) fn has_safe_detail(self) -> bool {
        matches!(self.row().finder, Finder::Payments(..))
    }

    /// Such as "2 held payments".
    pub(crate) fn counted(self, count: usize) -> String {
        let [one, many] = self.row().noun;
        match count {
            1 => format!("1 {one}"),
            MAX_CASES.. => format!("{count} or more {many}"),
            _ => format!("{count} {many}"),
        }
    }

    /// What it means, and what to do.
    pub(crate) fn in_full(self) -> String {
        format!("{} {}", self.row().meaning, self.row().fix)
    }
}

impl Present {
    pub(crate) fn headline(&self) -> String {
        self.trouble.counted(self.cases.len())
    }

    /// The headline, the meaning, the detail and the fix.
    pub(crate) fn in_full(&self) -> String {
        let detail =
            self.detail.as_ref().map(|detail| format!(" {}.", detail.trim_end_matches(['.', ' '])));
        let Row { meaning, fix, .. } = self.trouble.row();
        format!("{}. {meaning}{} {fix}", self.headline(), detail.unwrap_or_default())
    }

    /// The mark of the latest case, for [`Instance::dismiss`].
    pub(crate) fn mark(&self) -> i64 {
        self.cases.last().map_or(0, |latest| latest.mark)
    }
}

impl Instance {
    /// All that needs a person and has not been dismissed, the most urgent first.
    pub(crate) async fn troubles(&self) -> store::Result<Vec<Present>> {
        self.troubles_among(Trouble::ALL).await
    }

    pub(super) async fn troubles_among(&self, troubles: &[Trouble]) -> store::Result<Vec<Present>> {
        let dismissed = self.store.load(state::DISMISSED).await?;
        let mut present = Vec::new();
        for &trouble in troubles {
            let (mut cases, detail) = self.look_for(trouble.row().finder).await?;
            if let Some(mark) = dismissed.get(trouble.as_str()) {
                cases.retain(|case| case.mark > *mark);
            }
            if !cases.is_empty() {
                present.push(Present { trouble, cases, detail });
            }
        }
        Ok(present)
    }

    /// The cases, and the detail of the latest.
    async fn look_for(&self, finder: Finder) -> store::Result<(Vec<Case>, Option<String>)> {
        let store = &self.store;
        Ok(match finder {
            Finder::Payments(concern, _) => {
                let cases = store.read(move |db| CaseQuery::Payments(concern).run(db)).await?;
                let detail = self.coins_of(concern, &cases).await?;
                (cases, detail)
            }
            Finder::HistoryFault => match store.get(state::HISTORY_FAULT).await? {
                Some(HistoryFault { since, last, problem, is_refusal }) => {
                    let is_minor = !is_refusal && last.duration_since(since) < SHORT_OUTAGE;
                    let case = Case { is_minor, ..Case::plain(since.as_microsecond(), since) };
                    (vec![case], Some(format!("At {last:.0}, {problem}")))
                }
                None => (Vec::new(), None),
            },
            Finder::Store(query) => (store.read(move |db| query.run(db)).await?, None),
            Finder::MissingHandlers => {
                let cases = self.missing_handlers().await?;
                let names: Vec<_> =
                    cases.iter().filter_map(|case| case.handler.as_deref()).collect();
                let detail = format!("Missing: {}", names.join(", "));
                (cases, Some(detail))
            }
            Finder::DroppedRefusals => match store.get(state::DROPPED_REFUSALS).await? {
                Some(DroppedRefusals { count, first, last }) => (
                    vec![Case::plain(last.as_microsecond(), first)],
                    Some(format!("Not kept: {count}, from {first:.0} to {last:.0}")),
                ),
                None => (Vec::new(), None),
            },
            Finder::Reconciliation => {
                let progress = store.load(state::PROGRESS).await?;
                let case = failing_runs(&progress, self.settings.reconcile_every);
                (Vec::from_iter(case), progress.last_problem)
            }
            Finder::Pause => {
                let case = store.is_paused().await?.then(|| Case::plain(0, Timestamp::now()));
                (Vec::from_iter(case), None)
            }
            Finder::Outage => {
                // The alarm sends its own alert, once the outage has lasted.
                let case = Case { is_minor: true, ..Case::plain(0, Timestamp::now()) };
                (Vec::from_iter((!store.takes_writes().await).then_some(case)), None)
            }
        })
    }

    /// The coins whose withdrawals are stopped, if that is what a concern is about. These are our
    /// own words and [`inert`] names, so alerts can have them.
    async fn coins_of(&self, concern: Concern, cases: &[Case]) -> store::Result<Option<String>> {
        if !matches!(
            concern,
            Concern::NoFunds | Concern::NotAllowed | Concern::OverLimit | Concern::AwaitsEmail
        ) {
            return Ok(None);
        }
        let ids = Vec::from_iter(
            cases.iter().rev().take(MAX_DESCRIBED).filter_map(|it| it.payment.clone()),
        );
        let reading = self.store.read(move |db| {
            Ok([withdrawals::find(db, By::OwnId, &ids)?, withdrawals::find(db, By::TheirId, &ids)?]
                .concat())
        });
        let mut coins = BTreeSet::new();
        let mut has_wallet = false;
        for StoredWithdrawal { record, .. } in reading.await? {
            let coin = record.terms.coin.as_deref().map(inert).unwrap_or_default();
            let wallet =
                record.wallet.as_deref().map(|id| format!(" from the wallet {}", inert(id)));
            has_wallet |= wallet.is_some();
            coins.insert(coin + &wallet.unwrap_or_default());
        }
        let advice = if has_wallet && concern == Concern::NoFunds { HOW_TO_FUND } else { "" };
        Ok(Some(format!("Coin: {}.{advice}", Vec::from_iter(coins).join(", "))))
    }

    /// The handlers that have deliveries waiting, and are not configured or in no running process.
    async fn missing_handlers(&self) -> store::Result<Vec<Case>> {
        let routing = self.routing().await?;
        let reading = self.store.read(move |db| {
            let counts = counts::read(db)?;
            let mut cases = Vec::new();
            for (name, _) in counts.by_handler.iter().filter(|(_, backlog)| backlog.waiting > 0) {
                let unattended = unattended_since(db, name)?;
                if let Some(since) =
                    unattended.or(counts.oldest_waiting.filter(|_| !routing.knows(name)))
                {
                    cases.push(Case {
                        handler: Some(name.clone()),
                        ..Case::plain(since.as_millisecond(), since)
                    });
                }
            }
            cases.sort_by_key(|case| case.mark);
            Ok(cases)
        });
        reading.await
    }

    /// Hides the cases up to `mark`, which the operator has seen. Later cases still show.
    pub(crate) async fn dismiss(&self, trouble: Trouble, mark: i64) -> Result<()> {
        if !trouble.is_dismissible() {
            return Err(Error::Invalid("this cannot be dismissed".into()));
        }
        let writing = self.store.write(move |tx| {
            state::DISMISSED.change(tx, |marks| marks.extend([(trouble.to_string(), mark)]))
        });
        Ok(writing.await?)
    }
}

/// One failed run is listed as a minor case. Only the third in a row causes an alert.
fn failing_runs(progress: &Progress, every: Option<Duration>) -> Option<Case> {
    let last = progress.last_run.filter(|_| progress.last_problem.is_some())?;
    let first = progress.failing_since.unwrap_or(last);
    let span = last.duration_since(first).unsigned_abs();
    let is_minor = every.is_none_or(|every| span <= every / 2 * 3);
    Some(Case { is_minor, ..Case::plain(first.as_millisecond(), first) })
}
