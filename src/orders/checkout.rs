//! Creating a payment at CoinPayments and binding its order to it, in one call that is safe to repeat.

use std::time::Duration;

use jiff::Timestamp;

use super::{Checkout, NewCheckout, Registered, platforms, register::conflict, terms};
use crate::{
    intake::{Clients, Error, Intake, Result, currencies},
    payment::{Binding, Kind, OrderRecord, OrderState, Platform, Snapshot, State},
    store::{
        StoreError,
        read::{orders, payments},
    },
    values::{Json, plain_id},
};

const LEASE: Duration = Duration::from_secs(15);
/// How long a call waits for another one with the same reference: above the API's timeout.
const MAX_WAIT: Duration = Duration::from_secs(35);
/// Of one order. A real buyer makes two or three.
const MAX_CHECKOUTS: usize = 100;

pub(crate) async fn create(
    intake: &Intake,
    mut new: NewCheckout,
) -> Result<(Registered, Checkout)> {
    let Clients { legacy, v2, .. } = &intake.clients;
    let platform =
        new.platform.unwrap_or(if legacy.is_some() { Platform::Legacy } else { Platform::V2 });
    if let (Platform::V2, Some(client)) = (platform, v2) {
        // Webhooks will name the currency by our table's symbol, so the order must too.
        new.currency = currencies::find(intake, client, &new.currency).await?.symbol;
    }
    terms::check(&new.order(), &intake.reader.currencies())?;

    // Two calls at once would otherwise make two payments.
    let lease = intake.store.lease(&format!("checkout:{}", new.reference), LEASE);
    let turn = tokio::time::timeout(MAX_WAIT, async {
        while !lease.take().await? {
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        Ok::<_, StoreError>(())
    });
    let busy = || Error::Conflict("another call is making this checkout; repeat the call".into());
    turn.await.map_err(|_| busy())??;
    let work = async {
        if let Some(live) = live(intake, &new).await? {
            return Ok((Registered::Same, live));
        }
        // If the reply is lost, no buyer learns that payment's address, so a repeat is harmless.
        let checkout = match (platform, legacy, v2) {
            (Platform::Legacy, Some(client), _) => {
                platforms::on_legacy(intake, client, &new).await?
            }
            (Platform::V2, _, Some(client)) => platforms::on_v2(intake, client, &new).await?,
            _ => return Err(Clients::missing(new.platform)),
        };
        let mut order = OrderRecord::from(new.order());
        let json = Json::of(&checkout).to_string();
        order
            .bindings
            .push(Binding { payment_id: checkout.payment_id.clone(), checkout: Some(json) });
        // The order may have been paid or cancelled while CoinPayments was answering.
        let merge = |known: &OrderRecord, new: &OrderRecord| {
            check_open(known, new)?;
            let bindings = [known.bindings.as_slice(), &new.bindings].concat();
            Ok(OrderRecord {
                bindings,
                expires_at: known.expires_at.or(new.expires_at),
                ..known.clone()
            })
        };
        intake.change_order(order, merge).await?;
        Ok((Registered::New, checkout))
    };
    lease.hold(work).await.ok_or_else(busy)?
}

/// The checkout that answers this request already. `None` if another one may be made.
async fn live(intake: &Intake, new: &NewCheckout) -> Result<Option<Checkout>> {
    let (reference, wanted) = (new.reference.clone(), OrderRecord::from(new.order()));
    let reading = intake.store.read(move |mut db| {
        let Some(order) = orders::get(&mut db, &reference)?.map(|stored| stored.order) else {
            return Ok(None);
        };
        let ids: Vec<_> =
            order.bindings.iter().map(|binding| plain_id(&binding.payment_id)).collect();
        Ok(Some((payments::by_external_ids(&mut db, &ids)?, order)))
    });
    let Some((known, order)) = reading.await? else {
        return match wanted.state(Timestamp::now()) {
            OrderState::Expired => Err(Error::Invalid(
                "`expires_at` has passed already; give a later time, or leave it out".into(),
            )),
            _ => Ok(None),
        };
    };

    let now = Timestamp::now();
    let ticker = |coin: &Option<String>| coin.as_deref().map(str::to_ascii_uppercase);
    let is_live = |checkout: &Checkout| {
        let mut known = known.iter().map(|stored| &stored.snapshot);
        let is_it = |known: &&Snapshot| {
            known.key.kind == Kind::Payment && known.key.id == plain_id(&checkout.payment_id)
        };
        match known.find(is_it).and_then(|known| known.state) {
            Some(State::Completed) => true,
            Some(State::Pending) | None => checkout.expires_at.is_none_or(|end| end > now),
            Some(State::Failed | State::Held | State::Reversed) => false,
        }
    };
    let made = order.bindings.iter().filter_map(|binding| binding.checkout.as_deref());
    let made: Vec<Checkout> =
        made.map(serde_json::from_str).collect::<Result<_, _>>().map_err(StoreError::from)?;
    let live = made.into_iter().filter(|checkout| {
        ticker(&checkout.coin) == ticker(&new.coin)
            && new.platform.is_none_or(|platform| platform == checkout.platform)
            && is_live(checkout)
    });
    let live = live.max_by_key(|checkout| order.paid_by.as_ref() == Some(&checkout.payment_id));
    match (live, order.state(now)) {
        (Some(live), OrderState::Open | OrderState::Paid)
            if order.has_price(&new.amount, &new.currency) =>
        {
            Ok(Some(live))
        }
        _ => check_open(&order, &wanted).map(|()| None),
    }
}

/// Whether `known` takes another checkout on the terms of `new`.
fn check_open(known: &OrderRecord, new: &OrderRecord) -> Result<()> {
    let problem = match known.state(Timestamp::now()) {
        _ if !known.has_price(&new.amount, &new.currency) => return Err(conflict(known)),
        OrderState::Open if known.bindings.len() < MAX_CHECKOUTS => return Ok(()),
        OrderState::Open => {
            format!("the order has had {MAX_CHECKOUTS} checkouts, which is the limit")
        }
        state => format!("the order is {state}, so it takes no further payment"),
    };
    Err(Error::Conflict(problem))
}
