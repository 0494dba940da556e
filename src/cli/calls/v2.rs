//! `v2`: the new platform's routes.

use anyhow::Result;
use serde_json::{Value, json};

use super::{Args, check, confirm, list, misuse, show, synopsis, unknown_command};
use crate::service::{clients::shown_url, intake::gate::signed_url};
use crate::{
    api::{CallEffect, Spec},
    cli::{context::Context, output, usage},
    v2::client::{Call, Client, Method, Subscribed, routes},
    values::Json,
};

/// Ours, not a route: it subscribes each of `v2.webhook_urls`, and is safe to repeat.
const REGISTER: Spec =
    Spec { name: "register-webhooks", effect: CallEffect::Writes, arguments: &[] };

pub(in crate::cli) async fn run(context: &Context, args: Args) -> Result<()> {
    let specs = || routes().map(|route| &route.spec).chain([&REGISTER]);
    let Some(command) = args.command.as_deref() else { return list(specs()) };
    let spec = specs().find(|spec| spec.name == command);
    let wrong =
        |problem: String| misuse(&problem, command, &spec.map(synopsis).unwrap_or_default());
    spec.map_or(Ok(()), |spec| check(spec, &args.arguments, args.unchecked)).map_err(wrong)?;

    let raw = command
        .split_once(' ')
        .and_then(|(method, path)| Some((method.parse::<Method>().ok()?, path)));
    let (mut call, effect) = match (routes().find(|route| route.spec.name == command), raw) {
        (Some(route), _) => (Call::from_route(route), route.spec.effect),
        (None, _) if command == REGISTER.name => return register(context).await,
        (None, Some((method, path))) if args.unchecked => (
            Call::new(method, path),
            if method == Method::Get { CallEffect::Reads } else { CallEffect::Spends },
        ),
        _ => return Err(unknown_command(command, specs().map(|spec| spec.name))),
    };
    for (name, text) in &args.arguments {
        let takes_json = spec.is_some_and(|spec| {
            spec.arguments.iter().any(|known| known.json && known.names.contains(&name.as_str()))
        });
        call = match name.as_str() {
            "body" if spec.is_none() => call.body(
                Json::parse(text.as_bytes()).map_err(|error| usage(format!("`body`: {error}")))?,
            ),
            _ if takes_json => call.param(
                name,
                exact_json(text).ok_or_else(|| {
                    wrong(format!("`{name}` must be JSON, with amounts in quotes"))
                })?,
            ),
            _ => call.param(name, text),
        };
    }
    let client = client(context)?;
    confirm(command, effect, &args)?;
    let result = client.send(call).await?;
    match result
        .get::<Json>("items")
        .filter(|_| !context.json && result.get::<Json>("id").is_none())
    {
        Some(items) => {
            result
                .get::<String>("paging.cursors.after")
                .inspect(|cursor| output::note(format_args!("The next page is after={cursor}")));
            show(context, &items)
        }
        None => show(context, &result),
    }
}

/// Refuses a number with a fraction, which would pass through a float.
fn exact_json(text: &str) -> Option<Value> {
    fn is_exact(value: &Value) -> bool {
        match value {
            Value::Number(number) => number.is_u64() || number.is_i64(),
            Value::Array(items) => items.iter().all(is_exact),
            Value::Object(members) => members.values().all(is_exact),
            _ => true,
        }
    }
    serde_json::from_str(text).ok().filter(is_exact)
}

fn client(context: &Context) -> Result<Client> {
    Ok(context.settings()?.clients.v2()?.clone())
}

async fn register(context: &Context) -> Result<()> {
    let client = client(context)?;
    let urls = context.settings()?.webhook_urls;
    if urls.is_empty() {
        return Err(usage("v2.webhook_urls is empty; put the public URL of /webhook there"));
    }
    for url in urls.iter().map(|url| signed_url(url, None)) {
        let result = match client.subscribe(&url).await? {
            Subscribed::Created => "created",
            Subscribed::Extended => "extended",
            Subscribed::Unchanged => "unchanged",
        };
        let url = shown_url(&url.parse()?);
        if context.json {
            output::json(&json!({"url": url, "result": result}))?
        } else {
            output::line(format_args!("{url}: {result}"))?
        }
    }
    Ok(())
}
