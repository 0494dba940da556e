//! `withdrawals`. No command sends one.

use std::slice;

use anyhow::Result;

use super::{
    context::Context,
    output::{self, harmless, line},
};
use crate::service::{
    operations::{WithdrawalQuery, every_page, wording::tables},
    store::Actor,
};

#[derive(clap::Args)]
pub(super) struct Args {
    /// Show the withdrawal with this reference
    #[arg(conflicts_with = "state")]
    reference: Option<String>,
    /// Say that it has never gone out, and how you know. Your site then returns its user's balance
    #[arg(long, value_name = "NOTE", requires = "reference")]
    fail: Option<String>,
    #[command(flatten)]
    query: WithdrawalQuery,
}

pub(super) async fn run(context: &Context, Args { reference, fail, query }: Args) -> Result<()> {
    if let Some(reference) = reference {
        let withdrawal = if let Some(note) = fail {
            let instance = context.open_existing().await?;
            instance.balances.fail(&reference, &note, Actor::command_line()).await?
        } else {
            context.open().await?.balances.withdrawal(&reference).await?
        };
        if context.json {
            return output::json(&withdrawal);
        }
        output::list("withdrawals", &tables::withdrawals(slice::from_ref(&withdrawal)), false)?;
        return withdrawal.status_text.map_or(Ok(()), |text| line(harmless(&text)));
    }
    let instance = context.open().await?;
    let balances = &instance.balances;
    let read = async |cursor| WithdrawalQuery { cursor, ..query.clone() }.run(balances).await;
    if context.json {
        return output::json_lines(every_page(read)).await;
    }
    let page = read(None).await?;
    output::list("withdrawals", &tables::withdrawals(&page.items), page.next.is_some())
}
