//! `withdrawals`, which shows and settles them. It sends none.

use std::{
    io::{IsTerminal, stdin},
    slice,
};

use anyhow::{Result, ensure};

use super::{
    context::Context,
    output::{self, harmless, line, note},
};
use crate::service::{
    balances::Balances,
    operations::{
        WithdrawalQuery, every_page,
        wording::{question::Question, tables},
    },
    rules::WithdrawalState,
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
            ask_before_failing(&instance.balances, &reference, yes).await?;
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
    let balances = &instance.balances;
    let read = async |cursor| WithdrawalQuery { cursor, ..query.clone() }.run(balances).await;
    if context.json {
        return output::json_lines(every_page(read)).await;
    }
    let page = read(None).await?;
    output::list("withdrawals", &tables::withdrawals(&page.items), page.next.is_some())
}

/// Shows what else the withdrawal could be. Without a terminal, the command itself is the answer.
async fn ask_before_failing(balances: &Balances, reference: &str, yes: bool) -> Result<()> {
    let mut agreed_to = None;
    while balances.withdrawal(reference).await?.state != WithdrawalState::Failed {
        let question = Question::before_failing(&balances.inquire(reference).await?);
        if question.yes.is_none() || agreed_to == Some(question.digest()) {
            break;
        }
        question.explanation.iter().for_each(|text| note(harmless(text)));
        question.warnings.iter().for_each(|text| note(format!("warning: {}", harmless(text))));
        if yes || !stdin().is_terminal() {
            break;
        }
        ensure!(output::agrees(&question.title)?, "it stays as it is");
        agreed_to = Some(question.digest());
    }
    Ok(())
}
