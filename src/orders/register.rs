//! Registering and cancelling what the merchant expects to be paid.

use super::{Orders, no_order, terms};
use crate::{
    error::{Error, Result},
    intake::{Emitted, Rules},
    payment::{Order, State},
    rules::{Binding, OrderRecord, ladder::Step},
    store::{Ledger, Wanted, interventions::Actor},
};

/// What registering an order did.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Registered {
    /// The order is new.
    New,
    /// The same order was there already.
    Same,
}

impl Orders<'_> {
    /// Registers an order, and checks again the payments that were held for lack of it.
    pub(crate) async fn register(self, order: Order) -> Result<Registered> {
        terms::check(&order, &self.intake.reader.currencies())?;
        let new = OrderRecord::from(order);
        let wanted = Wanted::Order { reference: new.reference.clone() };
        let rules = self.intake.rules.clone();
        let registering = self.intake.store.write_or_refuse(wanted, move |ledger| {
            match ledger.order(&new.reference)? {
                None => Ok((Registered::New, save(&rules, ledger, new.clone())?)),
                Some(known) if is_same(known, &new) => Ok((Registered::Same, Vec::new())),
                Some(known) => Err(conflict(known)),
            }
        });
        let (registered, events) = registering.await?;
        events.iter().for_each(|event| self.intake.log_event(event));
        Ok(registered)
    }

    /// From now on, a payment that would complete the order is held.
    pub(crate) async fn cancel(self, reference: &str, by: Actor) -> Result<()> {
        let reference = reference.to_owned();
        let wanted = Wanted::Order { reference: reference.clone() };
        let cancelling = self.intake.store.write_or_refuse(wanted, move |ledger| {
            let mut order = ledger.order(&reference)?.ok_or_else(|| no_order(&reference))?.clone();
            if let Some(payment) = &order.paid_by {
                return Err(Error::Conflict(format!(
                    "the order is paid, by {}, so it cannot be cancelled; refund that payment",
                    payment.escape_debug()
                )));
            }
            if order.cancelled_at.is_some() {
                return Ok(());
            }
            order.cancelled_at = Some(ledger.now);
            order.awaits = None;
            ledger.put_order(order)?;
            Ok(ledger.note_cancellation(&reference, &by)?)
        });
        cancelling.await
    }
}

/// Whether registering `new` repeats what is known. It may leave out what checkouts have added.
fn is_same(known: &OrderRecord, new: &OrderRecord) -> bool {
    let same_payment = match new.bindings.first() {
        Some(binding) => known.binds(&binding.payment_id),
        None => known.bindings.iter().all(|binding| binding.checkout.is_some()),
    };
    let same_end = new.expires_at.is_none_or(|end| known.expires_at == Some(end));
    known.has_price(&new.amount, &new.currency) && same_payment && same_end
}

/// Saves an order that is new, or whose last binding is, and has it meet the payments that are
/// there already.
pub(super) fn save(
    rules: &Rules,
    ledger: &mut Ledger<'_>,
    mut order: OrderRecord,
) -> Result<Vec<Emitted>> {
    let is_new = ledger.order(&order.reference)?.is_none();
    let binding = order.bindings.last().cloned();
    if let Some(binding) = &binding {
        check_free(ledger, binding)?;
    }
    ledger.put_order(order.clone())?;

    let mut events = Vec::new();
    if let Some(binding) = &binding {
        for known in ledger.payments_with_id(&binding.payment_id)? {
            let mut payment = known.snapshot.clone();
            payment.bind(binding);
            events.extend(rules.apply(ledger, &known, Step::for_its_order(payment))?);
        }
    }
    if is_new {
        // Without `require_order`, it may have been paid before we heard of it.
        order = ledger.order(&order.reference)?.cloned().unwrap_or(order);
        rules.review(ledger, &mut order)?;
        let payments = ledger.payments_of(&order.reference)?;
        ledger.put_order(order)?;
        for held in payments.iter().filter(|known| known.snapshot.is(State::Held)) {
            events.extend(rules.apply(ledger, held, Step::for_its_order(held.snapshot.clone()))?);
        }
    }
    Ok(events)
}

/// Refuses an id that belongs to another order.
fn check_free(ledger: &mut Ledger<'_>, binding: &Binding) -> Result<()> {
    let id = &binding.payment_id;
    let refusal = |relation: &str, other: &str| {
        Err(Error::Conflict(format!(
            "the payment {id:?} {relation} the order {other:?}, and a payment has only one order; \
             check `payment_id`, or leave it out"
        )))
    };
    if let Some(other) = ledger.binding(id)?.filter(|other| other.reference != binding.reference) {
        return refusal("is bound to", &other.reference);
    }
    for known in ledger.payments_with_id(id)? {
        let order = ledger.order_of(&known.snapshot)?;
        if let Some(paid) = order.filter(|order| order.paid_by.as_ref() == Some(id)) {
            return refusal("has paid", &paid.reference);
        }
    }
    Ok(())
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
