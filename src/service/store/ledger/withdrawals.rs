//! The withdrawals that coinhook has made, and what they have cost in the last 24 hours.

use std::{collections::hash_map::Entry, time::Duration};

use jiff::Timestamp;

use super::{CachedRows, Ledger, Table, cache::Tracked};
use crate::service::{
    rules::{Standing, WithdrawalRecord},
    store::{
        PaymentRow, Result, StoreError, StoredPayment,
        state::{self, values::Spending},
        withdrawals::{self, By, StoredWithdrawal},
    },
};
use crate::{payment::Platform, values::Amount};

const LIMIT_PERIOD: Duration = Duration::from_hours(24);

impl CachedRows<'_> {
    pub(crate) fn withdrawal(&mut self, by: By, value: &str) -> Result<Option<WithdrawalRecord>> {
        Ok(self.stored_withdrawal(by, value)?.map(|stored| stored.record))
    }

    fn stored_withdrawal(&mut self, by: By, value: &str) -> Result<Option<StoredWithdrawal>> {
        for stored in withdrawals::find(&mut self.db, by, &[value])? {
            let own_id = stored.record.own_id.clone();
            self.cache.withdrawals.entry(own_id).or_insert(Tracked::new(stored));
        }
        let cached = self.cache.withdrawals.values().filter_map(Tracked::get);
        let found = cached.filter(|stored| by.value(&stored.record) == Some(value));
        // A garbled reply can give a withdrawal the id of another.
        Ok(found.max_by_key(|stored| stored.record.is_shown).cloned())
    }

    /// The withdrawals that a platform may have under ids that we do not know. One that this very
    /// transaction has found still counts.
    pub(crate) fn sought_withdrawals(
        &mut self,
        platform: Platform,
    ) -> Result<Vec<WithdrawalRecord>> {
        withdrawals::sought(&mut self.db, platform, self.now)
    }

    /// What the withdrawals of the last 24 hours have cost in a coin.
    pub(crate) fn spent(&mut self, coin: &str) -> Result<Amount> {
        Ok(self.spending(coin)?.sum.clone())
    }

    /// The sum is kept in the store, so only what has left the period since its last use is read.
    fn spending(&mut self, coin: &str) -> Result<&mut Spending> {
        let place = match self.cache.spending.entry(coin.to_owned()) {
            Entry::Occupied(loaded) => return Ok(loaded.into_mut()),
            Entry::Vacant(place) => place,
        };
        let db = &mut self.db;
        let since = self.now.checked_sub(LIMIT_PERIOD).unwrap_or_default();
        // A stored sum is of no use if the clock has been put back.
        let sum = match state::spending(coin).get(db)?.filter(|stored| stored.since <= since) {
            Some(stored) => withdrawals::costs(db, coin, stored.since, since)?
                .iter()
                .try_fold(stored.sum, |sum, cost| sum.checked_sub(cost)),
            None => withdrawals::costs(db, coin, since, Timestamp::MAX)?
                .iter()
                .try_fold(Amount::from(0), |sum, cost| sum.checked_add(cost)),
        };
        Ok(place.insert(Spending { since, sum: sum.ok_or_else(overflow)? }))
    }

    /// Adds a withdrawal to the sum of its coin, or takes it off.
    fn count(
        &mut self,
        record: &WithdrawalRecord,
        operation: fn(&Amount, &Amount) -> Option<Amount>,
    ) -> Result<()> {
        let Some((coin, cost)) = record.counted_cost() else { return Ok(()) };
        let spending = self.spending(coin)?;
        // The table keeps times in milliseconds.
        if record.requested_at.as_millisecond() > spending.since.as_millisecond() {
            spending.sum = operation(&spending.sum, cost).ok_or_else(overflow)?;
        }
        Ok(())
    }
}

fn overflow() -> StoreError {
    StoreError::Statement("the sum of a day's withdrawals is out of range".into())
}

impl Ledger<'_> {
    pub(crate) fn put_withdrawal(&mut self, record: WithdrawalRecord) -> Result<()> {
        let id = match self.stored_withdrawal(By::OwnId, &record.own_id)? {
            Some(known) if known.record == record => return Ok(()),
            Some(known) => self.count(&known.record, Amount::checked_sub).map(|()| known.id)?,
            None => self.next_id(Table::Withdrawals)?,
        };
        self.count(&record, Amount::checked_add)?;
        let tracked = self.cache.withdrawals.entry(record.own_id.clone());
        tracked.or_insert(Tracked::MISSING).changed = Some(StoredWithdrawal::new(id, record));
        Ok(())
    }

    /// Hides a payment that has turned out to be a withdrawal of ours, and gives its notifications
    /// to that withdrawal's payment.
    pub(crate) fn merge_payment(
        &mut self,
        mut twin: StoredPayment,
        into: PaymentRow,
    ) -> Result<()> {
        let digests = self.cache.digests.remove(&Some(twin.id)).unwrap_or_default();
        self.unwritten.moved.extend(digests.iter().map(|digest| (digest.id, into)));
        self.cache.digests.entry(Some(into)).or_default().extend(digests);
        twin.snapshot.standing = Standing::Merged;
        self.put_payment(twin.snapshot, twin.notification).map(drop)
    }
}
