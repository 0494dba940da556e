//! Registering what the merchant expects to be paid.

use crate::{
    intake::{Emitted, Error, Intake, Result, Rules},
    payment::{Hold, Kind, Order, State, rules},
    store::{self, Ledger, read::payments, records::StoredOrder},
};

const MAX_REFERENCE_CHARS: usize = 255;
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

pub(crate) fn check_order(order: &Order) -> Result<()> {
    let fits =
        |text: &str, most| !text.is_empty() && text.trim() == text && text.chars().count() <= most;
    let problem = if !fits(&order.reference, MAX_REFERENCE_CHARS) {
        "`reference` must have 1 to 255 characters, and no space at either end"
    } else if !order.amount.is_positive() {
        "`amount` must be above zero"
    } else if !fits(&order.currency, 128) {
        "`currency` must be a ticker such as USD"
    } else if order.payment_id.as_ref().is_some_and(|id| !fits(id, 255)) {
        "`payment_id` must be a payment's id at CoinPayments, or be left out"
    } else {
        return Ok(());
    };
    Err(Error::Invalid(problem.into()))
}

impl Intake {
    /// Registers an order, and checks again the payments that were held for lack of it.
    ///
    /// With a `checkout`, it may also bind an unbound, unpaid order of the same price.
    pub(crate) async fn register(
        &self,
        order: Order,
        checkout: Option<String>,
    ) -> Result<Registered> {
        check_order(&order)?;
        let rules = self.rules.clone();
        let new = StoredOrder { order, paid_by: None, checkout };
        let registering = self.store.write(move |ledger| {
            let Order { reference, amount, currency, payment_id } = &new.order;
            match ledger.order(reference)? {
                None => {}
                Some(known)
                    if known.order.has_price(amount, currency)
                        && known.order.payment_id == *payment_id =>
                {
                    return Ok(Ok((Registered::Same, Vec::new())));
                }
                Some(known) if new.checkout.is_some() && known.is_open_for(amount, currency) => {}
                Some(known) => return Ok(Err(known.conflict())),
            }
            rules.add_order(ledger, new.clone()).map(|events| Ok((Registered::New, events)))
        });
        let (registered, events) = registering.await??;
        events.iter().for_each(|event| self.log_event(event));
        Ok(registered)
    }
}

impl Rules {
    fn add_order(
        &self,
        ledger: &mut Ledger<'_>,
        mut new: StoredOrder,
    ) -> store::Result<Vec<Emitted>> {
        let reference = new.order.reference.clone();
        let mut db = ledger.db()?;
        let completed =
            payments::by_reference(&mut db, &reference, State::Completed, MAX_RECHECKED)?;
        let held = payments::by_reference(&mut db, &reference, State::Held, MAX_RECHECKED)?;
        // Without `require_order`, the order may have been paid before we heard of it.
        let pays = |payment: &crate::payment::Payment| {
            payment.kind == Kind::Payment && new.order.mismatch(payment).is_none()
        };
        new.paid_by =
            completed.iter().find(|known| pays(&known.snapshot.payment)).map(|known| known.id);
        ledger.put_order(new);

        let mut events = Vec::new();
        let waiting = [Some(Hold::UnknownOrder), Some(Hold::UnknownType)];
        for known in held.iter().filter(|known| waiting.contains(&known.snapshot.payment.hold)) {
            let step = self.checked(ledger, rules::unchanged(known.snapshot.clone()))?;
            events.extend(self.commit(ledger, Some(known), step, known.notification)?.1);
        }
        Ok(events)
    }
}

impl StoredOrder {
    /// Whether a checkout of this price may be made for the order.
    pub(crate) fn is_open_for(&self, amount: &crate::values::Amount, currency: &str) -> bool {
        self.order.has_price(amount, currency)
            && self.order.payment_id.is_none()
            && self.paid_by.is_none()
    }

    pub(crate) fn conflict(&self) -> Error {
        let Order { amount, currency, payment_id, .. } = &self.order;
        let bound =
            payment_id.as_ref().map(|id| format!(", bound to payment {id}")).unwrap_or_default();
        let paid = if self.paid_by.is_some() { ", and paid" } else { "" };
        Error::Conflict(format!(
            "this reference belongs to an order of {amount} {currency}{bound}{paid}; \
             an order never changes, so use a new reference"
        ))
    }
}
