//! `orders` and `cancel`.

use anyhow::Result;

use super::{
    context::Context,
    inspect::{marked, money, state_text},
    output::{self, harmless, line, note, or_dash, table},
};
use crate::service::{operations::OrderQuery, orders::OrderStatus, store::Actor};

#[derive(clap::Args)]
pub(super) struct Args {
    /// Show the order with this reference, and its payments
    #[arg(conflicts_with_all = ["q", "state"])]
    reference: Option<String>,
    #[command(flatten)]
    query: OrderQuery,
}

pub(super) async fn run(context: &Context, Args { reference, mut query }: Args) -> Result<()> {
    let instance = context.open().await?;
    if let Some(reference) = reference {
        let order = instance.orders.get(&reference).await?;
        return if context.json { output::json(&order) } else { show(&order) };
    }
    if context.json {
        loop {
            let page = query.run(&instance.orders).await?;
            page.items.iter().try_for_each(output::json)?;
            query.cursor = page.next;
            if query.cursor.is_none() {
                return Ok(());
            }
        }
    }
    let page = query.run(&instance.orders).await?;
    if page.items.is_empty() {
        return line("No orders.");
    }
    let row = |order: &OrderStatus| {
        let payments = order.payments.len().to_string();
        let placed = format!("{:.0}", order.created_at);
        [
            marked(&order.reference, order.exact),
            order.state.to_string(),
            price(order),
            payments,
            placed,
        ]
    };
    table(&["reference", "state", "price", "payments", "placed"], page.items.iter().map(row))?;
    page.next.inspect(|_| {
        note("These are the newest. Narrow the list with --search or --state, or use --json.")
    });
    Ok(())
}

pub(super) async fn cancel(context: &Context, reference: &str) -> Result<()> {
    let order =
        context.open_existing().await?.orders.cancel(reference, Actor::command_line()).await?;
    if context.json {
        return output::json(&order);
    }
    line(format_args!("{} is cancelled. A payment for it will be held.", harmless(reference)))
}

fn price(order: &OrderStatus) -> String {
    money(&Some(order.amount.clone()), &Some(order.currency.clone()))
}

fn show(order: &OrderStatus) -> Result<()> {
    let canceller = order.cancelled_by.as_ref().map(|actor| format!(" (cancelled by {actor})"));
    let facts = [
        ("Reference", order.reference.clone()),
        ("State", format!("{}{}", order.state, canceller.unwrap_or_default())),
        ("Price", price(order)),
        ("Paid by", or_dash(order.paid_by.as_ref())),
        ("Placed", format!("{:.0}", order.created_at)),
        ("Expires", or_dash(order.expires_at.map(|end| format!("{end:.0}")))),
    ];
    table(&[], facts.iter().map(|(name, value)| [*name, value]))?;
    let told = order.payments.iter().map(|payment| {
        let amount = money(&payment.amount, &payment.currency);
        let received = money(&payment.coin_received, &payment.coin);
        [payment.id.clone(), state_text(payment), amount, received]
    });
    let unreported =
        order.unreported().map(|id| [id.to_owned(), "no word yet".into(), "-".into(), "-".into()]);
    let rows: Vec<_> = told.chain(unreported).collect();
    if rows.is_empty() {
        return line("\nNo payment yet.");
    }
    line("")?;
    table(&["payment", "state", "amount", "received"], rows)
}
