//! `withdrawals`. No command sends one.

use std::slice;

use anyhow::Result;

use super::{
    context::Context,
    inspect::money,
    output::{self, harmless, line, note, or_dash, table},
};
use crate::service::{balances::Withdrawal, operations::WithdrawalQuery, store::Actor};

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

pub(super) async fn run(
    context: &Context,
    Args { reference, fail, mut query }: Args,
) -> Result<()> {
    if let Some(reference) = reference {
        let withdrawal = match fail {
            Some(note) => {
                context
                    .open_existing()
                    .await?
                    .balances
                    .fail(&reference, &note, Actor::command_line())
                    .await?
            }
            None => context.open().await?.balances.withdrawal(&reference).await?,
        };
        if context.json {
            return output::json(&withdrawal);
        }
        show(slice::from_ref(&withdrawal))?;
        return withdrawal.status_text.map_or(Ok(()), |text| line(harmless(&text)));
    }
    let instance = context.open().await?;
    loop {
        let page = query.run(&instance.balances).await?;
        if !context.json {
            page.next.inspect(|_| {
                note("These are the newest. Narrow the list with --state, or use --json.")
            });
            return if page.items.is_empty() { line("No withdrawals.") } else { show(&page.items) };
        }
        page.items.iter().try_for_each(output::json)?;
        query.cursor = page.next;
        if query.cursor.is_none() {
            return Ok(());
        }
    }
}

fn show(withdrawals: &[Withdrawal]) -> Result<()> {
    let row = |it: &Withdrawal| {
        let to = or_dash(it.address.as_ref())
            + &it.dest_tag.as_ref().map(|tag| format!(" tag {tag}")).unwrap_or_default();
        [
            it.reference.clone(),
            it.state.to_string(),
            money(&it.amount, &it.coin),
            to,
            it.payment_id.clone(),
        ]
    };
    table(&["reference", "state", "amount", "to", "payment"], withdrawals.iter().map(row))
}
