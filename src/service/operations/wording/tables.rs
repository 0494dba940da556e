//! The tables of payments, orders, addresses, withdrawals and totals.

use super::cell::link;
use super::{
    cell::{Cell, Remark, Value, payment_link},
    counted,
};
use crate::service::{
    balances::Withdrawal,
    error::Result,
    operations::{CoinTotal, DateBy, Trouble, state_word},
    orders::OrderStatus,
    store::Address,
    store::{
        Store, StoredPayment,
        troubles::{self, Undelivered},
    },
};
use crate::{
    payment::{Kind, Payment},
    values::Amount,
};

pub(crate) struct Table {
    pub columns: Vec<&'static str>,
    pub rows: Vec<Vec<Cell>>,
}

/// Each payment comes with whether it matches a search exactly.
pub(crate) async fn payments(
    store: &Store,
    payments: impl Iterator<Item = (&StoredPayment, Option<bool>)> + Clone,
    by: Option<DateBy>,
) -> Result<Table> {
    let ids: Vec<_> = payments.clone().map(|(stored, _)| stored.id).collect();
    let undelivered = store.read(move |db| troubles::undelivered(db, &ids)).await?;
    let by_completion = by == Some(DateBy::Completed);
    let row = |(stored, exact): (&StoredPayment, _)| {
        let payment = stored.snapshot.payment(None);
        let id = Cell::payment(&payment.id, payment.kind)
            .with(Remark::Good, exact_match(exact))
            .with(Remark::Plain, Some(payment.kind).filter(|kind| *kind != Kind::Payment))
            .with(
                Remark::Aside,
                payment.r#type.as_ref().filter(|name| *name != payment.kind.as_str()),
            );
        let email = stored.snapshot.facts.email.value.as_ref();
        let state = state(
            &payment,
            undelivered.get(&stored.id).copied().filter(|why| why.is_amiss(&stored.snapshot)),
        );
        let state = if stored.snapshot.is_closed() && stored.snapshot.is_settled() {
            let outcome = stored.snapshot.outcome();
            state.with(
                Remark::Plain,
                Some(outcome.map_or("closed".into(), |it| format!("{it} by hand"))),
            )
        } else if payment.hold.is_some() {
            state.with(Remark::Plain, payment.hold)
        } else {
            state.with(Remark::Alarm, Trouble::of(stored).and_then(Trouble::label))
        };
        vec![
            id,
            Cell::text(payment.reference).with(Remark::Aside, email),
            state,
            Cell::money(payment.amount.as_ref(), payment.currency.as_deref()),
            Cell::text(payment.coin),
            Cell::time(if by_completion { stored.completed_at } else { Some(stored.created_at) }),
        ]
    };
    let time = if by_completion { "Completed" } else { "First seen" };
    let columns = vec!["Payment", "Reference", "State", "Amount", "Coin", time];
    Ok(Table { columns, rows: payments.map(row).collect() })
}

/// A completed payment is green only if its handlers have no trouble with it.
pub(crate) fn state(payment: &Payment, undelivered: Option<Undelivered>) -> Cell {
    let word = state_word(payment);
    let (colour, remark) = match undelivered {
        None => return Cell::state(word),
        Some(Undelivered::Dead) => ("bad", "delivery dead"),
        Some(Undelivered::Discarded) => ("discarded", "delivery discarded"),
        Some(Undelivered::Retried | Undelivered::Failing) => ("warn", "delivery failing"),
    };
    Cell::from(Value::State { word, colour }).with(Remark::Alarm, Some(remark))
}

pub(crate) fn orders(orders: &[OrderStatus]) -> Table {
    let row = |order: &OrderStatus| {
        let attempts = order.payments.len() + order.unreported().count();
        vec![
            Cell::order(&order.reference).with(Remark::Good, exact_match(order.exact)),
            Cell::text(Some(counted(attempts, "attempt", "attempts"))),
            Cell::state(order.state.as_str()),
            Cell::money(Some(&order.amount), Some(&order.currency)),
            Cell::time(Some(order.created_at)),
        ]
    };
    let columns = vec!["Order", "Attempts", "State", "Price", "Registered"];
    Table { columns, rows: orders.iter().map(row).collect() }
}

pub(crate) fn addresses(addresses: &[Address]) -> Table {
    let row = |Address { reference, platform, coin, address, dest_tag }: &Address| {
        let tag = dest_tag.as_ref().map(|tag| format!("tag {tag}"));
        vec![
            Cell::text(Some(reference)).linked_to(link("/payments", &[("q", reference)])),
            Cell::text(Some(address)).with(Remark::Plain, tag),
            Cell::text(Some(coin)),
            Cell::text(Some(platform)),
        ]
    };
    let columns = vec!["Customer", "Address", "Coin", "Platform"];
    Table { columns, rows: addresses.iter().map(row).collect() }
}

pub(crate) fn withdrawals(withdrawals: &[Withdrawal]) -> Table {
    let row = |withdrawal: &Withdrawal| {
        let Withdrawal { reference, payment_id, address, dest_tag, .. } = withdrawal;
        let page = payment_link(payment_id, Kind::Withdrawal);
        let tag = dest_tag.as_ref().map(|tag| format!("tag {tag}"));
        vec![
            Cell::text(Some(reference)).linked_to(page).with(Remark::Plain, Some(payment_id)),
            Cell::text(address.as_ref()).with(Remark::Plain, tag),
            Cell::state(withdrawal.state.as_str()).with(Remark::Plain, withdrawal.failure),
            Cell::money(withdrawal.amount.as_ref(), withdrawal.coin.as_deref()),
            Cell::time(Some(withdrawal.created_at)),
        ]
    };
    let columns = vec!["Withdrawal", "To", "State", "Amount", "Requested"];
    Table { columns, rows: withdrawals.iter().map(row).collect() }
}

pub(crate) fn coins(totals: &[CoinTotal]) -> Table {
    let row = |CoinTotal { kind, coin, count, gross, fee, net, without_fee }: &CoinTotal| {
        let count = counted(*count, kind.as_str(), &format!("{kind}s"));
        let no_fee = (*without_fee > 0).then(|| format!("{without_fee} with no known fee"));
        let coin =
            Cell::text(Some(coin)).with(Remark::Plain, Some(count)).with(Remark::Plain, no_fee);
        let sum = |amount: &Amount| Cell::money(Some(amount), None);
        vec![coin, sum(gross), sum(fee), sum(net)]
    };
    let columns = vec!["Completed", "Gross", "Fee", "Net"];
    Table { columns, rows: totals.iter().map(row).collect() }
}

fn exact_match(exact: Option<bool>) -> Option<&'static str> {
    (exact == Some(true)).then_some("exact match")
}
