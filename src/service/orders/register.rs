//! Registering and cancelling what the merchant expects to be paid.

use std::time::Duration;

use futures_util::future::join_all;

use super::{Checkout, OrderStatus, view::no_order};
use crate::service::{
    error::{Error, Result},
    intake::{Core, Recorder},
    observe::{legacy::LEGACY_DECIMALS, v2::currencies::Currencies},
    rules::{OrderRecord, Snapshot, Step},
    store::{self, Actor, CachedRows, Concerning, Intervened, Ledger, Wanted},
};
use crate::{
    payment::{Order, Platform, State},
    v2::client::{CancelInvoice, Client},
};

const CANCEL_TIMEOUT: Duration = Duration::from_secs(5);

/// What registering an order did.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Registered {
    /// The order is new.
    New,
    /// The same order was there already.
    Same,
}

impl Core {
    /// Registers an order, and checks again the payments that were held for lack of it.
    pub(crate) async fn register_order(&self, mut order: Order) -> Result<Registered> {
        // Payments name a currency by its symbol, so an order that gives an id must too.
        order.currency = self.symbol(&order.currency).await?;
        check_terms(&order, &self.reader.currencies())?;
        let new = OrderRecord::from(order);
        let wanted = Wanted::Order { reference: new.reference.clone() };
        let check =
            move |_: &Recorder, rows: &mut CachedRows<'_>| match rows.order(&new.reference)? {
                None => check_free(rows, &new).map(|()| Some(new.clone())),
                Some(known) if is_same(known, &new) => Ok(None),
                Some(known) => Err(conflict(known)),
            };
        let registering = self.update_or_refuse(wanted, check, |recorder, ledger, new| match new {
            Some(new) => save(recorder, ledger, new).map(|()| Registered::New),
            None => Ok(Registered::Same),
        });
        registering.await
    }

    /// From now on, a payment that would complete the order is held.
    pub(crate) async fn cancel_order(&self, reference: &str, by: Actor) -> Result<OrderStatus> {
        let wanted = Wanted::Order { reference: reference.into() };
        let key = reference.to_owned();
        let check = move |_: &Recorder, rows: &mut CachedRows<'_>| match rows.order(&key)? {
            None => Err(no_order(&key)),
            Some(OrderRecord { paid_by: Some(payment), .. }) => Err(Error::Conflict(format!(
                "the order is paid, by {}, so it cannot be cancelled; refund that payment",
                payment.escape_debug()
            ))),
            Some(order) => Ok(order.clone()),
        };
        let cancelling = self.update_or_refuse(wanted, check, move |_, ledger, order| {
            if order.cancelled_at.is_some() {
                return Ok(());
            }
            let concerning = Concerning::Order(&order.reference);
            ledger.add_intervention(concerning, Intervened::Cancelled, &by, None)?;
            ledger.put_order(OrderRecord { cancelled_at: Some(ledger.now), awaits: None, ..order })
        });
        cancelling.await?;
        let order = self.order(reference).await?;
        if let Some(client) = &self.clients.v2 {
            cancel_invoices(client, &order).await;
        }
        Ok(order)
    }
}

/// Refuses an order that no payment could meet.
pub(super) fn check_terms(order: &Order, currencies: &Currencies) -> Result<()> {
    let fits =
        |text: &str, most| !text.is_empty() && text.trim() == text && text.chars().count() <= most;
    let in_ticker = |c: char| c.is_ascii_alphanumeric() || ".:_-".contains(c);
    let is_ticker = |text: &str| {
        let edge = |c: char| c.is_ascii_alphanumeric();
        fits(text, 128)
            && text.chars().all(in_ticker)
            && text.starts_with(edge)
            && text.ends_with(edge)
    };
    let problem = if !fits(&order.reference, OrderRecord::MAX_REFERENCE_CHARS) {
        "`reference` must have 1 to 255 characters, and no space at either end"
    } else if !order.amount.is_positive() {
        "`amount` must be above zero"
    } else if !is_ticker(&order.currency) {
        "`currency` must be a ticker such as USD, as payments name it: not a sign or a name, and \
         with no dot or dash at either end"
    } else if order.payment_id.as_ref().is_some_and(|id| !fits(id, 255)) {
        "`payment_id` must be a payment's id at CoinPayments, or be left out"
    } else {
        let own = currencies.find(&order.currency).map_or(0, |currency| currency.decimals);
        return check_decimals(order, own.max(LEGACY_DECIMALS), "CoinPayments");
    };
    Err(Error::Invalid(problem.into()))
}

/// A platform would round a finer price, and the payment would then be short.
pub(super) fn check_decimals(order: &Order, most: u8, platform: &str) -> Result<()> {
    let given = order.amount.decimals();
    if given <= most.into() {
        return Ok(());
    }
    Err(Error::Invalid(format!(
        "`amount` has {given} decimals, and {platform} takes at most {most} for {}; round it, and never \
         compute a price as a float",
        order.currency
    )))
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

/// Saves a new order, or one with a new last binding. Stored payments that belong to it are checked
/// again.
pub(super) fn save(
    recorder: &Recorder,
    ledger: &mut Ledger<'_>,
    mut order: OrderRecord,
) -> store::Result<()> {
    let is_new = ledger.order(&order.reference)?.is_none();
    let binding = order.bindings.last().cloned();

    ledger.put_order(order.clone())?;

    if let Some(binding) = &binding {
        for known in ledger.payments_with_id(&binding.payment_id)? {
            let mut payment = known.snapshot.clone();
            payment.bind(binding);
            recorder.apply(ledger, &known, Step::judge_again(payment))?;
        }
    }
    if is_new {
        // Without `require_order`, it may have been paid before we heard of it.
        order = ledger.order(&order.reference)?.cloned().unwrap_or(order);
        recorder.review(ledger, &mut order)?;
        let payments = ledger.payments_of(&order.reference)?;
        ledger.put_order(order)?;
        for held in payments.iter().filter(|known| known.snapshot.is(State::Held)) {
            recorder.apply(ledger, held, Step::judge_again(held.snapshot.clone()))?;
        }
    }
    Ok(())
}

/// Refuses an order whose last binding names an id of another order.
pub(super) fn check_free(rows: &mut CachedRows<'_>, order: &OrderRecord) -> Result<()> {
    let Some(binding) = order.bindings.last() else { return Ok(()) };
    let id = &binding.payment_id;
    let refusal = |relation: &str, other: &str| {
        Err(Error::Conflict(format!(
            "the payment {id:?} {relation} the order {other:?}, and a payment has only one order; \
             check `payment_id`, or leave it out"
        )))
    };
    if let Some(other) = rows.binding(id)?.filter(|other| other.reference != binding.reference) {
        return refusal("is bound to", &other.reference);
    }
    for known in rows.payments_with_id(id)? {
        let order = rows.order_of(&known.snapshot)?;
        if let Some(paid) = order.filter(|order| order.paid_by.as_ref() == Some(id)) {
            return refusal("has paid", &paid.reference);
        }
    }
    Ok(())
}

/// The refusal of other terms under an order's reference.
pub(super) fn conflict(known: &OrderRecord) -> Error {
    let OrderRecord { amount, currency, expires_at, .. } = known;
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

/// Cancels the invoices of an order that have no funds, so that its buyer is not invited to pay.
/// A failure is harmless, since a payment for a cancelled order is held.
async fn cancel_invoices(client: &Client, order: &OrderStatus) {
    let is_unpaid = |id: &&String| {
        let payment =
            order.stored.iter().map(|stored| &stored.snapshot).find(|it| it.key.id == **id);
        let is_invoice = |it: &Checkout| it.payment_id == **id && it.platform == Platform::V2;
        payment.map_or(order.checkouts.iter().any(is_invoice), Snapshot::is_unpaid_invoice)
    };
    let cancel = async |id: &String| {
        if let Err(error) = client.send(CancelInvoice::new(id)).await {
            tracing::warn!(payment = id, %error, "could not cancel an invoice");
        }
    };
    let cancelling =
        join_all(order.payment_ids.iter().filter(is_unpaid).map(cancel).collect::<Vec<_>>());
    tokio::time::timeout(CANCEL_TIMEOUT, cancelling).await.ok();
}
