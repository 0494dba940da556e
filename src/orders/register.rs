//! Registering and cancelling what the merchant expects to be paid.

use super::terms;
use crate::{
    intake::{Emitted, Error, Intake, Result, Rules},
    payment::{Binding, Hold, Kind, Order, OrderRecord, State, rules},
    store::{self, Ledger, read::payments},
};

/// More payments than this under one reference are left for an operator.
const MAX_RECHECKED: u32 = 1000;

/// What registering an order did.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Registered {
    /// The order is new.
    New,
    /// The same order was there already.
    Same,
}

impl Intake {
    /// Registers an order, and checks again the payments that were held for lack of it.
    pub(crate) async fn register(&self, order: Order) -> Result<Registered> {
        terms::check(&order, &self.reader.currencies())?;
        self.change_order(order.into(), |known, new| {
            let same_payment = match new.bindings.first() {
                Some(binding) => known.binds(&binding.payment_id),
                None => known.bindings.iter().all(|binding| binding.checkout.is_some()),
            };
            let same_end = new.expires_at.is_none_or(|end| known.expires_at == Some(end));
            if known.has_price(&new.amount, &new.currency) && same_payment && same_end {
                Ok(known.clone())
            } else {
                Err(conflict(known))
            }
        })
        .await
    }

    /// Registers an order if it is new, or else replaces it with what `merge` makes of the two.
    pub(super) async fn change_order(
        &self,
        new: OrderRecord,
        merge: impl Fn(&OrderRecord, &OrderRecord) -> Result<OrderRecord> + Send + 'static,
    ) -> Result<Registered> {
        self.store.update_index().await?;
        let rules = self.rules.clone();
        let changing = self.store.write(move |ledger| {
            let Some(known) = ledger.order(&new.reference)? else {
                return rules
                    .add_order(ledger, new.clone())
                    .map(|events| Ok((Registered::New, events)));
            };
            match merge(known, &new) {
                Ok(merged) => ledger.put_order(merged).map(|()| Ok((Registered::Same, Vec::new()))),
                Err(refusal) => Ok(Err(refusal)),
            }
        });
        let (registered, events) = changing.await??;
        events.iter().for_each(|event| self.log_event(event));
        Ok(registered)
    }

    /// From now on, a payment that would complete the order is held.
    pub(crate) async fn cancel(&self, reference: &str) -> Result<()> {
        let reference = reference.to_owned();
        let cancelling = self.store.write(move |ledger| {
            let Some(mut order) = ledger.order(&reference)?.cloned() else {
                return Ok(Err(no_order(&reference)));
            };
            if let Some(payment) = &order.paid_by {
                return Ok(Err(Error::Conflict(format!(
                    "the order is paid, by {}, so it cannot be cancelled; refund that payment",
                    payment.escape_debug()
                ))));
            }
            order.cancelled_at.get_or_insert(ledger.now);
            ledger.put_order(order).map(Ok)
        });
        cancelling.await?
    }
}

impl Rules {
    fn add_order(
        &self,
        ledger: &mut Ledger<'_>,
        mut new: OrderRecord,
    ) -> store::Result<Vec<Emitted>> {
        ledger.complete_index()?;
        let mut db = ledger.db()?;
        let completed =
            payments::by_reference(&mut db, &new.reference, Some(State::Completed), MAX_RECHECKED)?;
        let mut held =
            payments::by_reference(&mut db, &new.reference, Some(State::Held), MAX_RECHECKED)?;
        held.retain(|known| {
            matches!(known.snapshot.hold, Some(Hold::UnknownOrder | Hold::UnknownType))
        });
        let bound: Vec<_> =
            new.bindings.iter().map(|Binding { payment_id, .. }| payment_id).collect();
        let doubted = payments::by_external_ids(&mut db, &bound)?.into_iter().filter(|known| {
            known.snapshot.key.kind == Kind::Payment
                && known.snapshot.hold == Some(Hold::UnknownOwner)
        });

        // Without `require_order`, the order may have been paid before we heard of it.
        let mut completed = completed.into_iter().map(|known| known.snapshot);
        let payer =
            completed.find(|known| new.mismatch(known, &self.policy.short_tolerance).is_none());
        new.paid_by = payer.map(|payer| payer.key.id);
        ledger.put_order(new.clone())?;

        let mut events = Vec::new();
        for known in doubted.chain(held) {
            let bound = new.binds(&known.snapshot.key.id);
            let step = rules::meet_order(known.snapshot.clone(), &new.reference, bound);
            let decision = self.decide_in(ledger, step)?;
            events.extend(self.commit(ledger, Some(&known), decision, known.notification)?.1);
        }
        Ok(events)
    }
}

pub(crate) fn no_order(reference: &str) -> Error {
    Error::NotFound(format!("no order has the reference {reference:?}"))
}

/// The refusal of other terms under an order's reference.
pub(super) fn conflict(known: &OrderRecord) -> Error {
    let Order { amount, currency, expires_at, .. } = known.terms();
    let bound = match known.bindings.as_slice() {
        [] => String::new(),
        [only] => format!(", bound to payment {}", only.payment_id),
        several => format!(", bound to {} payments", several.len()),
    };
    let end = expires_at.map(|end| format!(", that expires at {end}")).unwrap_or_default();
    Error::Conflict(format!(
        "this reference belongs to an order of {amount} {currency}{bound}{end}. An order's terms never \
         change: for other terms, cancel it, and place a new order in your shop, under its own reference"
    ))
}
