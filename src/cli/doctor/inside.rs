//! Checks of what the service itself depends on.

use std::sync::Arc;

use jiff::Timestamp;

use super::{Finding, Grade};
use crate::service::{
    file_access::cannot_create,
    operations::{Instance, OrderQuery, PageQuery, Present, send_test},
    settings::Settings,
    store::{Location, state::HEARTBEAT, troubles},
};
use crate::{cli::strangers, payment::Kind};

pub(super) fn settings(settings: &Settings) -> Vec<Finding> {
    let mut findings = vec![Grade::Ok.of("settings", "valid")];
    findings.extend(settings.warnings.iter().map(|warning| Grade::Warn.of("settings", warning)));
    findings
}

fn not_made_yet(store: &Location) -> Finding {
    if let Location::Sqlite(file) = store
        && let Ok(file) = std::path::absolute(file)
        && let Some(folder) = file.ancestors().find(|folder| folder.exists())
        && let Err(error) = tempfile::tempfile_in(folder)
    {
        return Grade::Fail.of("store", cannot_create(&file, &error));
    }
    Grade::Warn.of(
        "store",
        format_args!("there is no store in the {store} yet; `coinhook serve` makes it"),
    )
}

/// `opened` is `None` where there is no store yet.
pub(super) async fn store(
    settings: &Settings,
    opened: Option<anyhow::Result<Arc<Instance>>>,
) -> Vec<Finding> {
    let store = &settings.database;
    let instance = match opened {
        Some(Ok(instance)) => instance,
        Some(Err(error)) => return vec![Grade::Fail.of("store", format_args!("{error:#}"))],
        None => return vec![not_made_yet(store)],
    };
    let looking = async {
        instance.store.put(HEARTBEAT, Timestamp::now()).await?;
        let strangers = instance.reconciler.strangers().await?;
        let mut unguarded = quietly_unhandled(&instance).await?;
        unguarded.extend(orders_not_required(&instance).await?);
        let refusals =
            instance.requests.refusals(&PageQuery { cursor: None, limit: Some(1) }).await?;
        anyhow::Ok((
            instance.troubles.present().await?,
            unguarded,
            refusals.items.into_iter().next(),
            strangers,
        ))
    };
    let (troubles, unguarded, last_refusal, strangers) = match looking.await {
        Ok(found) => found,
        Err(error) => {
            return vec![Grade::Fail.of(
                "store",
                format_args!("{error:#}; check `database`, its permissions and the disk"),
            )];
        }
    };
    let mut findings = vec![Grade::Ok.of("store", format_args!("the {store} takes writes"))];
    findings.extend(troubles.iter().map(needs_a_person).chain(unguarded));
    findings.extend(last_refusal.map(|last| {
        let cause = last.refusal.cause;
        let hint = last.refusal.hint.unwrap_or_default();
        let text = format!("the last, at {:.0}: {cause}. {hint}", last.received_at);
        Grade::Ok.of("refusals", text)
    }));
    let grade = if strangers.in_doubt.is_empty() { Grade::Ok } else { Grade::Warn };
    findings.extend(
        strangers::lines(&strangers, &settings.account).iter().map(|line| grade.of("owners", line)),
    );
    findings
}

async fn quietly_unhandled(instance: &Instance) -> anyhow::Result<Vec<Finding>> {
    let mut findings = Vec::new();
    let has_handlers = !instance.routing().await?.is_empty();
    for kind in [Kind::Payment, Kind::Deposit] {
        if !has_handlers || instance.settings.policy.ignore_unhandled.contains(&kind) {
            continue;
        }
        let count =
            instance.store.read(move |db| troubles::count_quietly_unhandled(db, kind)).await?;
        let text = format!(
            "earlier {kind}s that have completed without a handler: {count}. `coinhook replay --handler NAME --dry-run` shows what one would get"
        );
        findings.extend((count > 0).then(|| Grade::Warn.of("unhandled", text)));
    }
    Ok(findings)
}

async fn orders_not_required(instance: &Instance) -> anyhow::Result<Option<Finding>> {
    const PROBLEM: &str = "there are orders, but require_order is false, so a payment with any other \
        reference completes at whatever price it names; remove that setting";
    let newest = OrderQuery { q: None, state: None, cursor: None, limit: Some(1) };
    let has_orders = !newest.run(&instance.orders).await?.items.is_empty();
    let is_at_risk = has_orders && instance.settings.policy.require_order == Some(false);
    Ok(is_at_risk.then(|| Grade::Warn.of("orders", PROBLEM)))
}

fn needs_a_person(present: &Present) -> Finding {
    let mut text = present.in_full();
    if present.cases.iter().any(|case| case.payment.is_some()) {
        text += " See `coinhook payments --attention`.";
    }
    Grade::Warn.of("attention", text)
}

/// A test is sent only on request, since it disturbs a person.
pub(super) async fn alerts(
    settings: &Settings,
    instance: Option<&Instance>,
    test: bool,
) -> Vec<Finding> {
    let mut by_service = None;
    if let Some(instance) = instance.filter(|_| test) {
        // The store's own line reports its faults.
        by_service = instance.alarm.ask_for_test_alert().await.unwrap_or_default();
    }
    let (outcomes, sender) = match by_service {
        Some(outcomes) => (outcomes, "from the running service"),
        None if settings.policy.sandbox && !settings.alerts.are_set() && !test => {
            return vec![Grade::Ok.of("alerts", "the sandbox sends none")];
        }
        None if !settings.alerts.are_set() => {
            let grade = if test { Grade::Fail } else { Grade::Warn };
            let problem = "there is nowhere to send one, so nobody hears of a held payment or a \
                           failing handler; set alerts.url or alerts.command";
            return vec![grade.of("alerts", problem)];
        }
        None if !test => {
            return vec![Grade::Ok.of("alerts", "they are set up; --test-alert sends one")];
        }
        None => (
            send_test(&settings.alerts).await,
            "from this command, since no running service with alerts answered; the service may have other limits",
        ),
    };
    let finding = |(target, problem)| match problem {
        None => Grade::Ok.of(target, format_args!("it took the test alert {sender}")),
        Some(problem) => {
            Grade::Fail.of(target, format_args!("the test alert failed: {problem} (sent {sender})"))
        }
    };
    outcomes.into_iter().map(finding).collect()
}
