//! Creating a payment at CoinPayments and binding its order to it, in one call that is safe to
//! repeat.

use jiff::Timestamp;

use super::{
    Checkout, NewCheckout, Registered, platforms,
    register::{check_free, check_terms, conflict, save},
};
use crate::service::{
    clients::Clients,
    error::{Error, Result},
    intake::{Core, Recorder},
    observe::v2::currencies::Currencies,
    rules::{Binding, OrderRecord, PaymentProgress, Snapshot, plain_id},
    store::{CachedRows, StoredOrder, Wanted, orders, payments},
};
use crate::{
    payment::{OrderState, Platform, State},
    values::Json,
};

/// The most checkouts of one order. A real buyer makes two or three.
const MAX_CHECKOUTS: usize = 100;

impl Core {
    /// The order's live checkout in this coin, or else a new one.
    pub(crate) async fn checkout(&self, mut new: NewCheckout) -> Result<(Registered, Checkout)> {
        let Clients { legacy, v2, .. } = &*self.clients;
        let platform = new.platform.unwrap_or(self.clients.usual_platform());
        new.coin = new.coin.map(|coin| coin.trim().to_owned());
        if let (Platform::V2, Some(client)) = (platform, v2) {
            // Webhooks will name the currency by our table's symbol, so the order must too.
            new.currency = self.find_currency(client, &new.currency).await?.symbol;
        } else {
            new.currency = self.symbol(&new.currency).await?;
        }
        check_terms(&new.order(), &self.reader.currencies())?;

        let work = async {
            if let Some(live) = self.live_checkout(&new).await? {
                return Ok((Registered::Same, live));
            }
            // If the reply is lost, no buyer learns that payment's address, so a repeat is
            // harmless.
            let checkout = match (platform, legacy, v2) {
                (Platform::Legacy, Some(client), _) => {
                    platforms::on_legacy(self, client, &new).await?
                }
                (Platform::V2, _, Some(client)) => platforms::on_v2(self, client, &new).await?,
                _ => return Err(Clients::missing(new.platform)),
            };
            let order = self
                .bind_checkout(new.order().into(), &checkout, new.buyer_email.as_deref())
                .await?;
            Ok((Registered::New, checkout.shown(&order, None)))
        };
        // Two calls at once would otherwise make two payments.
        let made = self.store.in_turn(&format!("checkout:{}", new.reference), work).await?;
        made.ok_or_else(|| {
            Error::Conflict("another call is making this checkout; repeat the call".into())
        })?
    }

    /// The existing checkout that this request should get. `None` if a new one may be made.
    async fn live_checkout(&self, new: &NewCheckout) -> Result<Option<Checkout>> {
        let reference = new.reference.clone();
        let reading = self.store.read(move |db| {
            let own = payments::of_orders(db, &[&reference], payments::MAX_OF_ORDER)?;
            let own: Vec<_> = own.into_iter().map(|stored| stored.snapshot).collect();
            Ok((orders::get(db, &reference)?, own))
        });
        let (stored, payments) = reading.await?;
        let wanted = OrderRecord::from(new.order());
        let now = Timestamp::now();
        if let Some(StoredOrder { order, .. }) = &stored {
            let is_available = !order.may_have_shipped
                && matches!(order.state(now), OrderState::Open | OrderState::Paid)
                && order.has_price(&new.amount, &new.currency);
            let live = find_live(order, &payments, new, &self.reader.currencies(), now)?;
            if let Some(live) = live.filter(|_| is_available) {
                return Ok(Some(live));
            }
            check_open(order, &wanted, now)?;
        }
        if wanted.state(now) == OrderState::Expired {
            return Err(Error::Invalid(
                "`expires_at` has passed already; give a later time, or leave it out".into(),
            ));
        }
        if stored.is_none() {
            // A button may have paid the reference although it has no order.
            let mut order = wanted.clone();
            self.policy.review(&mut order, payments.iter(), now);
            check_open(&order, &wanted, now)?;
        }
        Ok(None)
    }

    /// Adds a checkout to its order, which is registered on these terms if it is new. Gives the order.
    async fn bind_checkout(
        &self,
        terms: OrderRecord,
        checkout: &Checkout,
        email: Option<&str>,
    ) -> Result<OrderRecord> {
        let binding = Binding {
            reference: terms.reference.clone(),
            payment_id: plain_id(&checkout.payment_id),
            checkout: Some(Json::of(checkout).to_string()),
            email: email.map(str::to_lowercase),
        };
        let wanted = Wanted::Order { reference: terms.reference.clone() };
        let check = move |recorder: &Recorder, rows: &mut CachedRows<'_>| {
            // The order may have been paid or cancelled while CoinPayments was answering.
            let mut order = rows.order(&terms.reference)?.unwrap_or(&terms).clone();
            recorder.review(rows, &mut order)?;
            check_open(&order, &terms, rows.now)?;
            order.expires_at = order.expires_at.or(terms.expires_at);
            order.bindings.push(binding.clone());
            check_free(rows, &order).map(|()| order)
        };
        let saving = self.update_or_refuse(wanted, check, |recorder, ledger, order| {
            save(recorder, ledger, order.clone()).map(|()| order)
        });
        saving.await
    }
}

/// The order's checkout in the coin that is asked for, if its buyer can pay it or has paid it.
fn find_live(
    order: &OrderRecord,
    payments: &[Snapshot],
    new: &NewCheckout,
    currencies: &Currencies,
    now: Timestamp,
) -> Result<Option<Checkout>> {
    let ticker = |coin: Option<&str>| coin.map(|coin| currencies.ticker(coin));
    let wanted_coin = ticker(new.coin.as_deref());
    for binding @ Binding { payment_id, .. } in &order.bindings {
        let Some(checkout) = Checkout::of(binding)? else { continue };
        let payment = payments.iter().find(|payment| payment.key.id == *payment_id);
        let mut in_coin = ticker(checkout.coin.as_deref()) == wanted_coin;
        let is_live = match order.paid_by.as_ref().or(order.awaits.as_ref()) {
            // Once the order is paid or awaits a payment, only that checkout is live, so nobody
            // pays twice.
            Some(payer) => {
                // On the new platform, the buyer may have chosen the coin.
                let paid_in = payment.and_then(|payment| ticker(payment.facts.coin()));
                in_coin |= paid_in.is_some() && paid_in == wanted_coin;
                payer == payment_id && !payment.is_some_and(|payment| payment.is(State::Reversed))
            }
            None => is_open(&checkout, payment, now),
        };
        if is_live && in_coin && new.platform.is_none_or(|platform| platform == checkout.platform) {
            return Ok(Some(checkout.shown(order, payment)));
        }
    }
    Ok(None)
}

/// Whether a checkout has neither ended nor been decided on.
fn is_open(checkout: &Checkout, payment: Option<&Snapshot>, now: Timestamp) -> bool {
    use PaymentProgress::{AwaitingPayout, Confirming, Partial, Waiting};
    let is_payment_open = |payment: &Snapshot| {
        // An invoice outlives its first attempt, but the checkout's address does not.
        let has_lost_address = checkout.address.is_some() && payment.has_ended_attempt();
        let progress = PaymentProgress::of(payment, checkout.expires_at, now);
        matches!(progress, Waiting | Partial | Confirming | AwaitingPayout) && !has_lost_address
    };
    checkout.expires_at.is_none_or(|end| end > now) && payment.is_none_or(is_payment_open)
}

/// Whether `known` takes another checkout on the terms of `new`.
fn check_open(known: &OrderRecord, new: &OrderRecord, now: Timestamp) -> Result<()> {
    let problem = match (known.state(now), &known.awaits) {
        _ if !known.has_price(&new.amount, &new.currency) => return Err(conflict(known)),
        (OrderState::Open, _) if known.may_have_shipped => {
            "a payment for the order is held as `restored`; release or close that first".into()
        }
        (OrderState::Open, Some(payment)) => format!(
            "the buyer has paid in full with {}, which waits for its confirmations or its payout; \
             do not ask them to pay again",
            payment.escape_debug()
        ),
        (OrderState::Open, None) if known.bindings.len() < MAX_CHECKOUTS => return Ok(()),
        (OrderState::Open, None) => {
            format!("the order has had {MAX_CHECKOUTS} checkouts, which is the limit")
        }
        (state, _) => {
            let payer = known.paid_by.as_ref().map(|id| format!(", by {}", id.escape_debug()));
            format!(
                "the order is {state}{}, so it takes no further payment",
                payer.unwrap_or_default()
            )
        }
    };
    Err(Error::Conflict(problem))
}
