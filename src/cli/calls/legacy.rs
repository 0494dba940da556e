//! `api`: the legacy commands.

use std::collections::BTreeMap;

use anyhow::{Result, bail};
use serde_json::json;

use super::{Args, Pair, check, confirm, list, misuse, show, synopsis, unknown_command};
use crate::{
    api::{CallEffect, Spec},
    cli::context::Context,
    legacy::client::{Call, Endpoint, MAX_LOOKUP, check_mass_key, specs},
    values::Json,
};

const MASS: &str = "create_mass_withdrawal";
const UNKNOWN: &str = "outcome unknown: ";

pub(in crate::cli) async fn run(context: &Context, args: Args) -> Result<()> {
    let Some(command) = args.command.as_deref() else { return list(specs()) };
    let (call, items) = match spec(command) {
        Some(spec) => {
            (Call::to(Endpoint::new(spec.endpoint), spec.effect), checked_items(spec, &args)?)
        }
        None if args.unchecked => (Call::new(command), Vec::new()),
        None => return Err(unknown_command(command, specs())),
    };
    let effect = call.effect;
    let client = context.settings()?.clients.legacy()?.clone();
    confirm(command, effect, &args)?;
    let call = args.arguments.iter().fold(call, |call, (name, value)| call.param(name, value));
    let result = client.send(call).await?;
    if items.is_empty() {
        return show(context, &result);
    }

    // The outer "ok" says nothing about the items.
    let mut entries: BTreeMap<String, Json> = result.read().unwrap_or_default();
    let unknown = if effect == CallEffect::Reads { "" } else { UNKNOWN };
    for key in items {
        entries.entry(key).or_insert_with(|| {
            Json::of(&json!({"error": format!("{unknown}the reply leaves this item out")}))
        });
    }
    show(context, &Json::of(&entries))?;
    let mut done = 0;
    let mut in_doubt = 0;
    for entry in entries.values() {
        match entry.get::<String>("error") {
            Some(word) if word == "ok" => done += 1,
            Some(text) if !text.starts_with(UNKNOWN) => {}
            _ => in_doubt += 1,
        }
    }
    let all = entries.len();
    let mut problem = match done {
        _ if done == all => return Ok(()),
        0 if in_doubt == 0 => format!("none of the {all} items succeeded"),
        0 => format!("none of the {all} items is known to have succeeded"),
        _ => format!("{} of {all} items did not succeed", all - done),
    };
    if effect != CallEffect::Reads && done > 0 {
        problem += "; the others did, so do not send those again";
    }
    if effect != CallEffect::Reads && in_doubt > 0 {
        problem += &format!(
            "; the outcome of {in_doubt} is unknown, so look it up at CoinPayments before you send it again"
        );
    }
    bail!(problem)
}

fn spec(command: &str) -> Option<&'static Spec> {
    specs().find(|spec| spec.name == command)
}

/// Checks the arguments. For a command with several items, it returns their keys.
fn checked_items(spec: &Spec, args: &Args) -> Result<Vec<String>> {
    if let Some(withdrawal) = self::spec("create_withdrawal").filter(|_| spec.name == MASS) {
        let takes = format!(
            "wd[KEY][NAME]=… for each withdrawal, with these names: {}",
            synopsis(withdrawal)
        );
        return withdrawals(withdrawal, args).map_err(|problem| misuse(&problem, MASS, &takes));
    }
    let wrong = |problem: String| misuse(&problem, spec.name, &synopsis(spec));
    check(spec, &args.arguments, args.unchecked).map_err(wrong)?;
    let is_list = |(name, _): &&Pair| spec.name == "get_tx_info_multi" && name == "txid";
    let list = args.arguments.iter().filter(is_list);
    let ids: Vec<_> = list.flat_map(|(_, ids)| ids.split('|')).map(str::to_owned).collect();
    if ids.len() > MAX_LOOKUP {
        return Err(wrong(format!("`txid` takes at most {MAX_LOOKUP} ids, joined with |")));
    }
    Ok(ids)
}

fn withdrawals(withdrawal: &Spec, args: &Args) -> Result<Vec<String>, String> {
    let mut by_key = BTreeMap::<String, Vec<Pair>>::new();
    for (name, value) in &args.arguments {
        match name.strip_prefix("wd[").and_then(|rest| rest.strip_suffix(']')?.split_once("][")) {
            Some((key, field)) => {
                by_key.entry(key.to_owned()).or_default().push((field.to_owned(), value.clone()))
            }
            None if args.unchecked => {}
            None => return Err(format!("unknown argument `{name}`")),
        }
    }
    for (key, fields) in &by_key {
        check_mass_key(key)?;
        check(withdrawal, fields, args.unchecked)
            .map_err(|problem| format!("in wd[{key}]: {problem}"))?;
    }
    if by_key.is_empty() { Err("`wd` is missing".into()) } else { Ok(by_key.into_keys().collect()) }
}
