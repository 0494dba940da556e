//! `orders` and `addresses`: what the shop has registered for its buyers to pay.

use anyhow::Result;

use super::{
    context::Context,
    output::{self, line},
};
use crate::{
    api::harmless,
    service::{
        operations::{
            AddressQuery, Instance, OrderQuery, every_page,
            wording::{facts, tables},
        },
        orders::OrderStatus,
    },
};

#[derive(clap::Args)]
pub(super) struct Args {
    /// Show the order with this reference, and its payments
    #[arg(conflicts_with_all = ["q", "state"])]
    reference: Option<String>,
    #[command(flatten)]
    query: OrderQuery,
}

pub(super) async fn run(context: &Context, Args { reference, query }: Args) -> Result<()> {
    let instance = context.open().await?;
    if let Some(reference) = reference {
        let order = instance.core.order(&reference).await?;
        return if context.json { output::json(&order) } else { show(&instance, &order).await };
    }
    if context.json {
        return output::json_lines(instance.order_pages(&query).await?).await;
    }
    let page = instance.list_orders(&query).await?;
    output::list("orders", &tables::orders(&page.items), page.next.is_some())
}

async fn show(instance: &Instance, order: &OrderStatus) -> Result<()> {
    output::facts(facts::standing(order).into_iter().chain(facts::terms(order)))?;
    line("")?;
    let attempts = order.stored.iter().map(|stored| (stored, None));
    output::list("payments yet", &tables::payments(&instance.store, attempts, None).await?, false)?;
    let mention = |id| line(format_args!("{}: no word from CoinPayments yet", harmless(id)));
    order.unreported().try_for_each(mention)
}

pub(super) async fn addresses(context: &Context, query: AddressQuery) -> Result<()> {
    let instance = context.open().await?;
    let read =
        async |cursor| instance.list_addresses(&AddressQuery { cursor, ..query.clone() }).await;
    if context.json {
        return output::json_lines(every_page(read)).await;
    }
    let page = read(None).await?;
    output::list("addresses", &tables::addresses(&page.items), page.next.is_some())
}
