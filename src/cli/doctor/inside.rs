//! Checks of what the service itself depends on.

use anyhow::Result;
use jiff::Timestamp;

use super::{Finding, Grade};
use crate::cli::strangers;
use crate::service::{
    file_access::cannot_create,
    operations::{Instance, OrderQuery, PageQuery, Present, send_test},
    settings::Settings,
    store::{Location, state::HEARTBEAT},
};

const ORDERS_NOT_REQUIRED: &str = "there are orders, but require_order is false, so a payment with any \
    other reference completes at whatever price it names; remove that setting";

pub(super) fn not_made_yet(store: &Location) -> Finding {
    if let Location::Sqlite(file) = store
        && let Ok(file) = std::path::absolute(file)
        && let Some(folder) = file.ancestors().find(|folder| folder.exists())
        && let Err(error) = tempfile::tempfile_in(folder)
    {
        return Grade::Fail.of("store", cannot_create(&file, &error));
    }
    let detail = format!("there is no store in the {store} yet; `coinhook serve` makes it");
    Grade::Warn.of("store", detail)
}

pub(super) async fn store(instance: &Instance) -> Vec<Finding> {
    look_into(instance).await.unwrap_or_else(|error| {
        let detail = format!("{error:#}; check `database`, its permissions and the disk");
        vec![Grade::Fail.of("store", detail)]
    })
}

async fn look_into(instance: &Instance) -> Result<Vec<Finding>> {
    let Settings { database, policy, account, .. } = &instance.settings;
    instance.store.put(HEARTBEAT, Timestamp::now()).await?;
    let mut findings = vec![Grade::Ok.of("store", format_args!("the {database} takes writes"))];
    findings.extend(instance.troubles().await?.iter().map(needs_a_person));

    let orders = instance.list_orders(&OrderQuery::default()).await?;
    if policy.require_order == Some(false) && !orders.items.is_empty() {
        findings.push(Grade::Warn.of("orders", ORDERS_NOT_REQUIRED));
    }
    let newest = PageQuery { cursor: None, limit: Some(1) };
    if let Some(last) = instance.refusals(&newest).await?.items.pop() {
        let hint = last.refusal.hint.unwrap_or_default();
        let text = format!("the last, at {:.0}: {}. {hint}", last.received_at, last.refusal.cause);
        findings.push(Grade::Ok.of("refusals", text));
    }
    let strangers = instance.core.strangers().await?;
    let grade = if strangers.in_doubt.is_empty() { Grade::Ok } else { Grade::Warn };
    let lines = strangers::lines(&strangers, account);
    findings.extend(lines.iter().map(|line| grade.of("owners", line)));
    Ok(findings)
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
        by_service = instance.ask_for_test_alert().await.unwrap_or_default();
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
