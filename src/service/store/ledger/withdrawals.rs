//! The withdrawals that coinhook has made.

use jiff::Timestamp;

use super::{Cache, CachedRows, Ledger, Tracked};
use crate::service::{
    rules::{Key, OwnWithdrawal, Snapshot, Standing, plain_id},
    store::{
        PaymentRow, Result, StoredPayment,
        withdrawals::{self, Filter},
    },
};
use crate::{
    payment::{Platform, State},
    values::Amount,
};

impl CachedRows<'_> {
    /// The withdrawal of ours with this reference.
    pub(crate) fn withdrawal(&mut self, reference: &str) -> Result<Option<StoredPayment>> {
        self.own_withdrawal(&Filter::Reference(reference.to_owned()), |own| {
            own.reference == reference
        })
    }

    pub(crate) fn withdrawal_of_spend(&mut self, request: &str) -> Result<Option<StoredPayment>> {
        let is_it =
            |own: &OwnWithdrawal| own.spend.as_ref().is_some_and(|(_, id)| plain_id(id) == request);
        self.own_withdrawal(&Filter::SpendRequest(request.to_owned()), is_it)
    }

    fn own_withdrawal(
        &mut self,
        filter: &Filter,
        is_it: impl Fn(&OwnWithdrawal) -> bool,
    ) -> Result<Option<StoredPayment>> {
        let stored = withdrawals::list(&mut self.db, filter, 1)?;
        self.cache_payments(stored, &[])?;
        Ok(self.cached_payments(|stored| stored.snapshot.own.as_deref().is_some_and(&is_it)).pop())
    }

    /// Whether a platform may have a withdrawal of ours under an id that we do not know. One that
    /// this very transaction finds still counts.
    pub(crate) fn seeks_withdrawal(&mut self, platform: Platform) -> Result<bool> {
        Ok(!withdrawals::list(&mut self.db, &Filter::Sought(platform), 1)?.is_empty())
    }

    /// The sums of our withdrawals in a coin that were requested after a time and have not failed.
    pub(crate) fn withdrawn_since(&mut self, coin: &str, time: Timestamp) -> Result<Vec<Amount>> {
        let mut sums = withdrawals::sums_since(&mut self.db, coin, time)?;
        for StoredPayment { id, snapshot, .. } in
            self.cached_payments(|stored| stored.snapshot.own.is_some())
        {
            let counts = |own: &OwnWithdrawal| {
                own.terms.coin.as_deref() == Some(coin) && own.requested_at > time
            };
            sums.remove(&id);
            if !snapshot.is(State::Failed) {
                sums.extend(
                    snapshot
                        .own
                        .filter(|own| counts(own))
                        .and_then(|own| Some((id, own.terms.amount?))),
                );
            }
        }
        Ok(sums.into_values().collect())
    }
}

impl Ledger<'_> {
    /// Gives a withdrawal of ours the id that CoinPayments has for it. If that id has a payment
    /// already, the two become one, and an empty row stays behind.
    pub(crate) fn identify(&mut self, own: StoredPayment, key: &Key) -> Result<()> {
        let StoredPayment { id, mut snapshot, mut notification, .. } = own;
        if let Some(mut twin) = self.payment(key)?.cloned() {
            snapshot.absorb(&twin.snapshot);
            notification = twin.notification;
            self.move_notifications(twin.id, id);
            twin.snapshot.standing = Standing::Merged;
            self.rename(&mut twin.snapshot, format!("merged_{}", key.id));
            self.put_payment(twin.snapshot, notification)?;
        }
        self.rename(&mut snapshot, key.id.clone());
        self.put_payment(snapshot, notification).map(drop)
    }

    fn rename(&mut self, payment: &mut Snapshot, id: String) {
        let tracked = self.cache.payments.insert(payment.key.clone(), Tracked::new(None));
        payment.key.id = id;
        if let Some(tracked) = tracked {
            self.cache
                .renamed
                .extend(tracked.get().as_ref().map(|stored| (stored.id, payment.key.id.clone())));
            self.cache.payments.insert(payment.key.clone(), tracked);
        }
    }

    fn move_notifications(&mut self, from: PaymentRow, to: PaymentRow) {
        let Cache { digests, notifications, moved, .. } = &mut self.cache;
        let taken = digests.remove(&Some(from)).unwrap_or_default();
        moved.extend(taken.iter().map(|digest| (digest.notification, to)));
        digests.entry(Some(to)).or_default().extend(taken);
        notifications
            .iter_mut()
            .filter(|new| new.payment == Some(from))
            .for_each(|new| new.payment = Some(to));
    }
}
