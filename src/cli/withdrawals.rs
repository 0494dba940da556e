//! `withdrawals`, which shows and settles them. It sends none.

use std::{
    io::{IsTerminal, stdin},
    slice,
};

use anyhow::{Result, ensure};

use super::{
    context::Context,
    output::{self, line},
};
use crate::{
    api::harmless,
    service::{
        balances::Balances,
        operations::{
            WithdrawalQuery, every_page,
            wording::{question::Question, tables},
        },
        rules::WithdrawalState,
        store::Actor,
    },
};

#[derive(clap::Args)]
pub(super) struct Args {
    /// Show the withdrawal with this reference
    #[arg(conflicts_with = "state")]
    reference: Option<String>,
    /// Say that it has never gone out, and how you know. Your site then returns its user's balance
    #[arg(long, value_name = "NOTE", requires = "reference")]
    fail: Option<String>,
    /// Say that it is the withdrawal with --payment-id, and how you know
    #[arg(long, value_name = "NOTE", requires_all = ["reference", "payment_id"], conflicts_with = "fail")]
    sent: Option<String>,
    /// CoinPayments' id for it
    #[arg(long, value_name = "ID", requires = "sent")]
    payment_id: Option<String>,
    /// Fail it without asking
    #[arg(long, requires = "fail")]
    yes: bool,
    #[command(flatten)]
    query: WithdrawalQuery,
}

pub(super) async fn run(context: &Context, args: Args) -> Result<()> {
    let Args { reference, fail, sent, payment_id, yes, query } = args;
    if let Some(reference) = reference {
        let withdrawal = if let Some(note) = fail {
            let instance = context.open_existing().await?;
            confirm_failing(&instance.balances, &reference, yes).await?;
            instance.balances.fail(&reference, &note, Actor::command_line()).await?
        } else if let Some((note, id)) = sent.zip(payment_id) {
            let instance = context.open_existing().await?;
            instance.balances.identify(&reference, &id, &note, Actor::command_line()).await?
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
    let read = async |cursor| {
        instance.list_withdrawals(&WithdrawalQuery { cursor, ..query.clone() }).await
    };
    if context.json {
        return output::json_lines(every_page(read)).await;
    }
    let page = read(None).await?;
    output::list("withdrawals", &tables::withdrawals(&page.items), page.next.is_some())
}

/// Shows what else the withdrawal could be.
async fn confirm_failing(balances: &Balances, reference: &str, yes: bool) -> Result<()> {
    if balances.withdrawal(reference).await?.state == WithdrawalState::Failed {
        return Ok(());
    }
    let question = async || Ok(Question::before_failing(&balances.inquire(reference).await?));
    let shown = output::confirm(question, |_| !yes).await?;
    let is_unheeded = shown.yes.is_some() && !shown.warnings.is_empty() && !stdin().is_terminal();
    ensure!(yes || !is_unheeded, "it may be one of those; if it is not, add --yes");
    Ok(())
}
