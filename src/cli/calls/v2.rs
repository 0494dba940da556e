//! `v2`: the new platform's routes.

use anyhow::Result;
use serde_json::{Value, json};

use super::{Args, check, confirm, list, misuse, show, synopsis, unknown_command};
use crate::service::{clients::shown_url, intake::gate::signed_url};
use crate::{
    api::{CallEffect, Spec},
    cli::{context::Context, output, usage},
    v2::client::{Call, Client, Endpoint, specs},
    values::Json,
};

/// This is our own command, and no route. It subscribes each of `v2.webhook_urls`.
const REGISTER: Spec =
    Spec { name: "register-webhooks", endpoint: "", effect: CallEffect::Writes, arguments: &[] };

pub(in crate::cli) async fn run(context: &Context, args: Args) -> Result<()> {
    let specs = || specs().chain([&REGISTER]);
    let Some(command) = args.command.as_deref() else { return list(specs()) };
    let call = match specs().find(|spec| spec.name == command) {
        Some(spec) => {
            known_call(spec, &args).map_err(|problem| misuse(&problem, command, &synopsis(spec)))?
        }
        None => unchecked_call(command, &args)?.ok_or_else(|| unknown_command(command, specs()))?,
    };
    let settings = context.settings()?;
    let client = settings.clients.v2()?;
    if command == REGISTER.name {
        return register(context, client, &settings.webhook_urls).await;
    }
    confirm(command, call.effect, &args)?;
    let result = client.send(call).await?;

    // A person is shown a page's items alone. An invoice has items too, but also an id.
    let is_page = !context.json && result.get::<Json>("id").is_none();
    let Some(items) = result.get("items").filter(|_| is_page) else {
        return show(context, &result);
    };
    if let Some(cursor) = result.get::<String>("paging.cursors.after") {
        output::note(format_args!("The next page is after={cursor}"));
    }
    show(context, &items)
}

fn known_call(spec: &Spec, args: &Args) -> Result<Call<Json>, String> {
    check(spec, &args.arguments, args.unchecked)?;
    let mut call = Call::to(Endpoint::new(spec.endpoint), spec.effect);
    for (name, text) in &args.arguments {
        let takes_json = spec.arguments.iter().any(|known| known.json && known.names == [name]);
        let value = if takes_json { exact_json(text) } else { Some(json!(text)) };
        let value = value.ok_or(format!("`{name}` must be JSON, with amounts in quotes"))?;
        call = call.param(name, value);
    }
    Ok(call)
}

/// With `--unchecked`, the command can be any route, such as `GET /api/v2/rates`.
fn unchecked_call(command: &str, args: &Args) -> Result<Option<Call<Json>>> {
    let (method, path) = command.split_once(' ').unwrap_or_default();
    let Some(method) = method.parse().ok().filter(|_| args.unchecked) else { return Ok(None) };
    let mut call = Call::new(method, path);
    for (name, text) in &args.arguments {
        call = if name == "body" {
            let body = Json::parse(text.as_bytes());
            call.body(body.map_err(|error| usage(format!("`body`: {error}")))?)
        } else {
            call.param(name, text)
        };
    }
    Ok(Some(call))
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

async fn register(context: &Context, client: &Client, urls: &[String]) -> Result<()> {
    if urls.is_empty() {
        return Err(usage("v2.webhook_urls is empty; put the public URL of /webhook there"));
    }
    for url in urls.iter().map(|url| signed_url(url, None)) {
        let result = client.subscribe(&url).await?.to_string();
        let url = shown_url(&url.parse()?);
        context.print(&json!({"url": url, "result": result}), format_args!("{url}: {result}"))?;
    }
    Ok(())
}
