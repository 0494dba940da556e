//! `check`: the settings are valid, and this is who gets what.

use anyhow::Result;
use serde_json::json;

use super::{
    context::Context,
    output::{self, line, table},
    post::route,
};
use crate::{
    dispatch::Subject,
    legacy::IpnType,
    payment::{Action, Kind, Platform},
    service::{
        delivery::{Registration, Routing, script::success_code},
        settings::Settings,
    },
};

/// The usual events of a payment, with a status that causes each.
const EXAMPLES: [(Action, &str); 5] = [
    (Action::Pending, "0"),
    (Action::Failed, "-1"),
    (Action::Held, "100"),
    (Action::Completed, "100"),
    (Action::Reversed, "-2"),
];

pub(super) fn run(context: &Context) -> Result<()> {
    let settings = context.settings_to_serve()?;
    settings.check_for_service()?;
    let routing = settings.routing()?;
    let warnings = settings.warnings();
    let unhandled = unhandled(&settings, &routing);
    let handlers = settings.handlers.iter().map(|Registration { options, target }| {
        [
            options.name.clone(),
            options.route.group.clone(),
            options.route.selector.to_string(),
            target.to_string(),
        ]
    });
    let served = Platform::ALL.iter().filter(|platform| settings.gate.serves(**platform));
    let routes: Vec<_> = served
        .map(|platform| format!("http://{}/{}", settings.listen, route(&settings, *platform)))
        .collect();
    if context.json {
        let handlers = handlers.map(|[name, group, takes, target]| {
            json!({"name": name, "group": group, "takes": takes, "target": target})
        });
        return output::json(&json!({
            "routes": routes,
            "store": settings.database.to_string(),
            "handlers": handlers.collect::<Vec<_>>(),
            "daily_limits": settings.daily_limits,
            "unhandled": unhandled,
            "warnings": warnings,
        }));
    }

    line("The settings are valid.\n")?;
    let mut admin = format!("http://{}", settings.admin_listen);
    if settings.admin_tokens.is_empty() {
        admin += "/metrics (set admin.token for the console and the API)";
    }
    let store = settings.database.to_string();
    table(&[], [["Notifications", &routes.join(", ")], ["Admin", &admin], ["Store", &store]])?;
    if !settings.daily_limits.is_empty() {
        line("")?;
        let limits =
            settings.daily_limits.iter().map(|(coin, sum)| [coin.clone(), sum.to_string()]);
        table(&["coin", "withdrawals in 24 hours"], limits)?;
    }
    if !settings.handlers.is_empty() {
        line("")?;
        table(&["handler", "group", "takes", "target"], handlers)?;
        line("")?;
        let row = |(action, status): (Action, &str)| {
            let subject = Subject {
                kind: Kind::Payment,
                r#type: Some("api".into()),
                action,
                status: Some(status.into()),
            };
            let names: Vec<_> =
                routing.recipients(&subject).into_iter().map(|to| to.handler).collect();
            [subject.to_string(), if names.is_empty() { "nobody".into() } else { names.join(", ") }]
        };
        table(&["for example", "goes to"], EXAMPLES.map(row))?;
    }
    if !unhandled.is_empty() {
        line(format_args!(
            "\nIncoming money that no handler takes: {}. It needs a person, unless `ignore_unhandled` lists its kind.",
            unhandled.join(", ")
        ))?;
    }
    warnings.iter().for_each(output::warn);
    Ok(())
}

/// The kinds of incoming money whose completion no handler takes, or the types where only some are.
fn unhandled(settings: &Settings, routing: &Routing) -> Vec<String> {
    let mut types = vec![(Kind::Deposit, "deposit")];
    if settings.gate.serves(Platform::Legacy) {
        types.push((Kind::Transfer, "transfer"));
        types.extend(IpnType::PAYMENTS.iter().map(|it| (Kind::Payment, it.as_str())));
    }
    types.extend(settings.gate.serves(Platform::V2).then_some((Kind::Payment, "invoice")));
    let is_missed = |&&(kind, r#type): &&(Kind, &str)| {
        let status = Some(success_code(kind).into());
        let subject =
            Subject { kind, r#type: Some(r#type.into()), action: Action::Completed, status };
        !settings.policy.ignore_unhandled.contains(&kind) && routing.misses(&subject, &[])
    };
    let mut names = Vec::new();
    for of_kind in types.chunk_by(|a, b| a.0 == b.0) {
        let missed: Vec<_> = of_kind.iter().filter(is_missed).collect();
        if missed.len() == of_kind.len() {
            names.push(of_kind[0].0.to_string());
        } else {
            names.extend(missed.iter().map(|(kind, r#type)| format!("{kind} of the type {type}")));
        }
    }
    names
}
