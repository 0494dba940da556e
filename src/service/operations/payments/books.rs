//! What each payment of a list counts for. The totals and the export both read it from here, and so
//! they agree.

use futures_util::{Stream, StreamExt, stream};

use super::PaymentQuery;
use crate::payment::State;
use crate::service::{
    error::Result,
    operations::{
        Instance,
        paging::{Page, every_page},
    },
    store::{
        Date, Db, Period, Store,
        payments::{Dated, Filter, PackedDated},
    },
};

/// How many payments are in memory at once. They come without their bodies.
const STEP: u32 = 500;

pub(crate) struct Entry {
    pub payment: Dated,
    /// False if it is here only because its refund falls into the period.
    pub is_listed: bool,
    /// Whether it would count as completed, but is test money.
    pub is_test: bool,
    /// Whether it counts as completed.
    pub is_completed: bool,
    /// Whether it counts as a refund.
    pub is_refund: bool,
}

impl Entry {
    fn new(payment: Dated, period: &Period, in_sandbox: bool) -> Self {
        let snapshot = &payment.stored.snapshot;
        // A sandbox adds up its own samples.
        let is_real = (in_sandbox || !snapshot.is_sample) && !snapshot.facts.in_test_coin();
        let (has_completed, is_refund) = match period.date {
            // These totals are of payments as they stand now.
            Date::FirstSeen if snapshot.is(State::Reversed) => (false, false),
            Date::FirstSeen => {
                (payment.stored.completed_at.is_some(), payment.refunded_at.is_some())
            }
            Date::Completed | Date::Refunded => {
                let is_in_period = |time: Option<_>| time.is_some_and(|time| period.contains(time));
                (is_in_period(payment.stored.completed_at), is_in_period(payment.refunded_at))
            }
        };
        Self {
            is_listed: period.date != Date::Refunded,
            is_test: has_completed && !is_real,
            is_completed: has_completed && is_real,
            is_refund: is_refund && is_real,
            payment,
        }
    }
}

impl Instance {
    /// All that match, a page at a time. For a period of completion, the payments follow that have
    /// completed earlier and were refunded in it.
    pub(crate) async fn books(
        &self,
        query: &PaymentQuery,
    ) -> Result<impl Stream<Item = Result<Vec<Entry>>> + use<>> {
        let listed = self.payment_filter(query).await?;
        let refunded =
            listed.period.refunds_of_earlier().map(|period| Filter { period, ..listed.clone() });
        let (store, in_sandbox) = (self.store.clone(), self.settings.policy.sandbox);
        let filters = stream::iter([listed].into_iter().chain(refunded));
        Ok(filters.flat_map(move |filter| read(store.clone(), filter, in_sandbox)))
    }
}

fn read(store: Store, filter: Filter, in_sandbox: bool) -> impl Stream<Item = Result<Vec<Entry>>> {
    let period = filter.period;
    let pages = every_page(async move |cursor| {
        let filter = filter.clone();
        let list = move |db: &mut Db<'_>, after, size| filter.page(db, after, size);
        Page::read(&store, &cursor, Some(STEP), list, |payment| payment.id().0).await
    });
    let entry = move |packed: PackedDated| Ok(Entry::new(packed.decode()?, &period, in_sandbox));
    pages.map(move |page| page?.into_iter().map(entry).collect())
}
