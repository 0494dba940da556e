//! The withdrawals that coinhook has made.

use jiff::Timestamp;

use super::{CachedRows, Ledger, cache::Tracked};
use crate::service::{
    rules::{Key, OwnWithdrawal, Snapshot, Standing, plain_id},
    store::{
        NotificationRow, PaymentRow, Result, StoredPayment,
        engine::{Write, columns},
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

struct Renamed {
    id: PaymentRow,
    external_id: String,
}

struct Moved {
    id: NotificationRow,
    payment: PaymentRow,
}

columns!(Renamed in payments { id, external_id });
columns!(Moved in notifications { id, payment });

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
        let tracked = self.cache.payments.insert(payment.key.clone(), Tracked::MISSING);
        payment.key.id = id.clone();
        if let Some(tracked) = tracked {
            // One statement each, since the next may take the id that this one leaves.
            let renamed = tracked.get().map(|stored| Renamed { id: stored.id, external_id: id });
            self.unwritten.merges.push(Write::update(renamed));
            self.cache.payments.insert(payment.key.clone(), tracked);
        }
    }

    fn move_notifications(&mut self, from: PaymentRow, to: PaymentRow) {
        let taken = self.cache.digests.remove(&Some(from)).unwrap_or_default();
        let moved = taken.iter().map(|digest| Moved { id: digest.id, payment: to });
        self.unwritten.merges.push(Write::update(moved));
        self.cache.digests.entry(Some(to)).or_default().extend(taken);
        let of_twin = self.unwritten.notifications.iter_mut().filter(|it| it.payment == Some(from));
        of_twin.for_each(|new| new.payment = Some(to));
    }
}
