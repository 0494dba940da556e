//! `api` and `v2`: checking a call's arguments, and asking before money moves.

pub(super) mod legacy;
pub(super) mod v2;

use std::io::{self, IsTerminal};

use anyhow::{Result, ensure};
use serde_json::json;

use super::{
    context::Context,
    output::{self, note},
    usage,
};
use crate::{
    api::{self, Argument, CallEffect, Reason, Refusal, Spec, harmless},
    service::{error::Error, settings::nearest},
    values::{Amount, Json},
};

pub(super) type Pair = (String, String);

#[derive(clap::Args)]
pub(super) struct Args {
    /// The API's own name for the call
    command: Option<String>,
    /// Its arguments, under the API's own names
    #[arg(value_name = "NAME=VALUE", value_parser = pair)]
    arguments: Vec<Pair>,
    /// Do not ask before spending money
    #[arg(long, short)]
    yes: bool,
    /// Send a command or argument that this release does not know
    #[arg(long)]
    unchecked: bool,
}

pub(super) fn pair(text: &str) -> Result<Pair, &'static str> {
    let halves = text.split_once('=').filter(|(name, _)| !name.is_empty());
    let (name, value) = halves.ok_or("write it as NAME=VALUE")?;
    Ok((name.to_owned(), value.to_owned()))
}

fn unknown_command<'a>(command: &str, specs: impl Iterator<Item = &'a Spec>) -> anyhow::Error {
    let nearest = nearest(command, specs.map(|spec| spec.name)).unwrap_or_default();
    usage(format!(
        "unknown command `{command}`; did you mean `{nearest}`? Leave the command out to list them all"
    ))
}

/// A call's arguments on one line, with the optional ones in brackets.
fn synopsis(spec: &Spec) -> String {
    let show = |argument: &Argument| {
        let text =
            format!("{}={}", argument.names.join("|"), if argument.json { "JSON" } else { "…" });
        if argument.required { text } else { format!("[{text}]") }
    };
    spec.arguments.iter().map(show).collect::<Vec<_>>().join(" ")
}

fn list<'a>(specs: impl Iterator<Item = &'a Spec>) -> Result<()> {
    let row = |spec: &Spec| {
        let required = spec.arguments.iter().filter(|argument| argument.required);
        let names: Vec<_> = required.map(|argument| argument.names.join("|")).collect();
        [spec.name.to_owned(), spec.effect.to_string(), names.join(" ")]
    };
    output::table(&["command", "effect", "needs"], specs.map(row))
}

/// The first thing that is wrong with these arguments.
fn check(spec: &Spec, given: &[Pair], unchecked: bool) -> Result<(), String> {
    let known = || spec.arguments.iter().flat_map(|argument| argument.names.iter().copied());
    for (at, (name, value)) in given.iter().enumerate() {
        if !unchecked && !known().any(|known| known == name) {
            let guess =
                nearest(name, known()).map(|nearest| format!("; did you mean `{nearest}`?"));
            return Err(format!("unknown argument `{name}`{}", guess.unwrap_or_default()));
        }
        if given[..at].iter().any(|(earlier, _)| earlier == name) {
            return Err(format!("`{name}` is given twice"));
        }
        // PHP would read `1,5` as 1.
        let plain_sum = value.parse::<Amount>().is_ok_and(|sum| sum.is_positive())
            && !value.contains(['e', 'E']);
        if name == "amount" && !value.starts_with('{') && !plain_sum {
            return Err("`amount` must be a decimal above zero, such as 0.25".into());
        }
    }
    for Argument { names, required, .. } in spec.arguments {
        let listed = names.iter().map(|name| format!("`{name}`")).collect::<Vec<_>>().join(" or ");
        let is_set = |(name, value): &&Pair| names.contains(&name.as_str()) && !value.is_empty();
        match given.iter().filter(is_set).count() {
            0 if *required => return Err(format!("{listed} is missing")),
            2.. => return Err(format!("give only one of {listed}")),
            _ => {}
        }
    }
    Ok(())
}

fn misuse(problem: &str, command: &str, takes: &str) -> anyhow::Error {
    let takes = if takes.is_empty() { "no arguments" } else { takes };
    usage(format!("{problem}\n{command} takes: {takes}"))
}

fn confirm(command: &str, effect: CallEffect, args: &Args) -> Result<()> {
    if effect != CallEffect::Spends || args.yes {
        return Ok(());
    }
    if !io::stdin().is_terminal() {
        return Err(usage(format!(
            "`{command}` can spend money, and there is no terminal to ask on; add --yes"
        )));
    }
    note(format_args!("`{command}` can spend money, and cannot be undone:"));
    args.arguments.iter().for_each(|(name, value)| note(harmless(&format!("  {name} = {value}"))));
    ensure!(output::agrees("Send it?")?, "nothing was sent");
    Ok(())
}

fn show(context: &Context, result: &Json) -> Result<()> {
    if context.json { output::json(result) } else { output::tabulate(result) }
}

/// If `error` is a failed call to CoinPayments, prints its kind and message as JSON.
pub(super) fn report_failure(error: &anyhow::Error) {
    let failure = match error.downcast_ref() {
        Some(Error::Api(failure)) => Some(failure),
        _ => error.downcast_ref(),
    };
    let Some(failure) = failure else { return };
    let kind = match failure {
        api::Error::NotSent(_) => "not_sent",
        api::Error::Refused(_) if failure.proves_no_effect() => "refused",
        api::Error::Refused(Refusal { reason: Reason::Unavailable, .. }) => "no_reply",
        api::Error::Refused(_) | api::Error::OutcomeUnknown(_) => "outcome_unknown",
        _ => "no_reply",
    };
    output::json(&json!({"error": {"kind": kind, "message": failure.to_string()}})).ok();
}
