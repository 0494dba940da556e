//! Checks of what the service itself depends on.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use jiff::Timestamp;

use super::{Finding, Grade};
use crate::{
    alerts::{Alert, Topic},
    api::Reason,
    cli::strangers,
    legacy::client::{Client, GetBasicInfo, GetTxIds, GetWithdrawalHistory},
    operations::{Instance, PageQuery, Present},
    payment::Platform,
    reconcile,
    settings::Settings,
    v2::{self, client::ListInvoices},
};

/// The new platform refuses a signature that is a minute old.
const MAX_CLOCK_GAP: Duration = Duration::from_secs(30);

pub(super) fn settings(settings: &Settings) -> Vec<Finding> {
    let mut findings = vec![Grade::Ok.of("settings", "valid")];
    findings.extend(settings.warnings.iter().map(|warning| Grade::Warn.of("settings", warning)));
    findings
}

/// `opened` is `None` where there is no store yet.
pub(super) async fn store(
    settings: &Settings,
    opened: Option<anyhow::Result<Arc<Instance>>>,
) -> Vec<Finding> {
    let store = &settings.database;
    let Some(opened) = opened else {
        return vec![
            Grade::Warn
                .of("store", format_args!("there is no {store} yet; `coinhook serve` makes it")),
        ];
    };
    let looking = async {
        let instance = opened?;
        instance.store().put("heartbeat", Timestamp::now()).await?;
        let strangers = reconcile::strangers(&instance.intake, BTreeMap::new()).await?;
        let refusals = instance.refusals(&PageQuery { cursor: None, limit: Some(1) }).await?;
        anyhow::Ok((instance.troubles().await?, refusals.items.into_iter().next(), strangers))
    };
    let (troubles, last_refusal, strangers) = match looking.await {
        Ok(found) => found,
        Err(error) => {
            return vec![Grade::Fail.of(
                "store",
                format_args!("{error:#}; check `database`, its permissions and the disk"),
            )];
        }
    };
    let mut findings = vec![Grade::Ok.of("store", format_args!("the {store} takes writes"))];
    findings.extend(troubles.iter().map(needs_a_person));
    findings.extend(last_refusal.map(|last| {
        let (cause, hint) = (last.refusal.cause, last.refusal.hint.unwrap_or_default());
        let text = format!("the last, at {:.0}: {cause}. {hint}", last.received_at);
        Grade::Ok.of("refusals", text)
    }));
    let grade = if strangers.in_doubt.is_empty() { Grade::Ok } else { Grade::Warn };
    findings.extend(
        strangers::lines(&strangers, &settings.account).iter().map(|line| grade.of("owners", line)),
    );
    findings
}

fn needs_a_person(present: &Present) -> Finding {
    let Present { trouble, cases, detail } = present;
    let mut text = format!("{}. {}", present.headline(), trouble.meaning);
    if let Some(detail) = detail {
        text += &format!(" {}.", detail.trim_end_matches(['.', ' ']));
    }
    text += &format!(" {}", trouble.fix);
    if cases.iter().any(|case| case.payment.is_some()) {
        text += " See `coinhook payments --attention`.";
    }
    Grade::Warn.of("attention", text)
}

pub(super) async fn api_keys(settings: &Settings) -> Vec<Finding> {
    let mut findings = Vec::new();
    if let Some(client) = &settings.clients.legacy {
        findings.push(legacy_keys(client, &settings.account.merchant_id).await);
    }
    if let Some(client) = &settings.clients.v2 {
        findings.push(v2_credentials(client, settings.clients.only_integration).await);
    }
    findings.extend(clock(settings));
    if findings.is_empty() {
        findings.push(Grade::Warn.of(
            "API keys",
            "not set, so a lost IPN stays lost; set legacy.public_key and legacy.private_key",
        ));
    }
    findings
}

async fn v2_credentials(client: &v2::client::Client, only_integration: bool) -> Finding {
    const CHECK: &str = "v2 API";
    match client.send(ListInvoices::new().limit(1)).await {
        Err(error) if error.reason() == Some(Reason::MissingPermission) => {
            let problem =
                "the credentials work, but may not list invoices, which reconciling them needs";
            return Grade::Warn.of(CHECK, problem);
        }
        Err(error) => return Grade::Fail.of(CHECK, error),
        Ok(_) => {}
    }
    let filter = if only_integration { Ok(true) } else { client.honours_client_filter().await };
    let problem = match filter {
        Ok(true) => return Grade::Ok.of(CHECK, "the credentials work"),
        Ok(false) => "the API lists every integration's invoices".into(),
        Err(error) => format!("the test of the filter by client failed ({error})"),
    };
    Grade::Warn.of(
        CHECK,
        format_args!(
            "the credentials work, but {problem}, so an invoice that no webhook has told of is held. \
             If all are this shop's, put this line under [v2]: only_integration = true"
        ),
    )
}

/// Warns if our clock differs from the replies that the checks of the keys have had.
fn clock(settings: &Settings) -> Option<Finding> {
    let offset =
        Platform::ALL.iter().find_map(|platform| settings.clients.clock_offset(*platform))?;
    let gap = Duration::from_secs(offset.unsigned_abs().as_secs());
    if gap <= MAX_CLOCK_GAP {
        return None;
    }
    Some(Grade::Warn.of(
        "clock",
        format_args!(
            "this machine is {} {} CoinPayments, so orders expire at the wrong time, and the new \
             platform's signatures can fail; turn on time synchronisation (NTP)",
            humantime::format_duration(gap),
            if offset.is_negative() { "ahead of" } else { "behind" }
        ),
    ))
}

async fn legacy_keys(client: &Client, merchant_id: &str) -> Finding {
    const CHECK: &str = "API keys";
    match client.send(GetBasicInfo::new()).await {
        Ok(info) if !info.merchant_id.eq_ignore_ascii_case(merchant_id) => {
            return Grade::Fail.of(
                CHECK,
                format_args!(
                    "they belong to merchant {}; compare legacy.merchant_id",
                    info.merchant_id
                ),
            );
        }
        // Reconciliation does not need this permission, and the refusal shows that the keys are right.
        Err(error) if error.reason() != Some(Reason::MissingPermission) => {
            return Grade::Fail.of(CHECK, error);
        }
        _ => {}
    }
    if let Err(error) = client.send(GetTxIds::new().limit(1)).await {
        return Grade::Warn.of(
            CHECK,
            format_args!("they are right, but reconciliation needs get_tx_ids: {error}"),
        );
    }
    match client.send(GetWithdrawalHistory::new().limit(1)).await {
        Ok(_) => Grade::Ok.of(CHECK, "they work, and may list payments and withdrawals"),
        Err(error) if error.reason() == Some(Reason::MissingPermission) => Grade::Ok.of(
            CHECK,
            "they work, and may list payments; to reconcile withdrawals too, allow get_withdrawal_history",
        ),
        Err(error) => Grade::Warn.of(CHECK, format_args!("they are right, but get_withdrawal_history fails: {error}")),
    }
}

/// A test is sent only on request, since it disturbs a person.
pub(super) async fn alerts(settings: &Settings, test: bool) -> Vec<Finding> {
    if !settings.alerts.are_set() {
        let grade = if test { Grade::Fail } else { Grade::Warn };
        let problem = "there is nowhere to send one, so nobody hears of a held payment or a failing \
                       handler; set alerts.url or alerts.command";
        return vec![grade.of("alerts", problem)];
    }
    if !test {
        return vec![Grade::Ok.of("alerts", "they are set up; --test-alert sends one")];
    }
    let text = "This is a test from `coinhook doctor`. Alerts reach you, and nothing needs doing.";
    let outcomes = settings.alerts.send(&Alert { r#type: Topic::Test, text: text.into() }).await;
    let finding = |(target, outcome)| match outcome {
        Ok(()) => Grade::Ok.of(target, "it took the test alert"),
        Err(problem) => Grade::Fail.of(target, format_args!("the test alert failed: {problem}")),
    };
    outcomes.into_iter().map(finding).collect()
}
