//! Checks at CoinPayments: the keys, each permission, the webhook's subscription and the clock.
//!
//! A permission shows only in a refusal. So a call that would create something is sent without its
//! arguments, and a lookup with an id that does not exist; any other refusal then means "allowed".

use std::time::Duration;

use super::{Finding, Grade};
use crate::{
    api::{self, Reason},
    legacy::{self, client::GetBasicInfo},
    payment::Platform,
    service::{clients::Clients, intake::gate::signed_url, settings::Settings},
    v2::{
        self,
        client::{
            ListInvoices,
            Method::{self, Get, Post},
            missing_events,
        },
    },
    values::Json,
};

/// The new platform refuses a signature that is a minute old.
const MAX_CLOCK_GAP: Duration = Duration::from_secs(30);

const CHECKOUTS: &str = "checkouts";
const LOST_PAYMENTS: &str = "finding lost payments";
const LOST_WITHDRAWALS: &str = "finding lost withdrawals";
const LOST_DEPOSITS: &str = "finding lost deposits";
const BALANCES: &str = "addresses and withdrawals";
const PAYOUTS: &str = "telling payouts from deposits";

/// An id that no invoice or wallet has.
const NO_ID: &str = "00000000-0000-4000-8000-000000000000";
/// Each command, its arguments as a form, and what needs it.
const LEGACY_PERMISSIONS: [(&str, &str, &str); 6] = [
    ("get_tx_ids", "limit=1", LOST_PAYMENTS),
    ("get_tx_info", "txid=CPNONE", LOST_PAYMENTS),
    ("get_tx_info_multi", "txid=CPNONE", LOST_PAYMENTS),
    ("get_withdrawal_history", "limit=1", LOST_WITHDRAWALS),
    ("get_withdrawal_info", "id=CWNONE", LOST_WITHDRAWALS),
    ("create_transaction", "", CHECKOUTS),
];

type Probed = Result<Json, api::Error>;

pub(super) async fn check(settings: &Settings) -> Vec<Finding> {
    if settings.policy.sandbox {
        let detail = "this is a service for tests, so its keys and permissions are not tested";
        return vec![Grade::Ok.of("sandbox", detail)];
    }
    let mut findings = Vec::new();
    if let Some(client) = &settings.clients.legacy {
        findings.extend(legacy_keys(client, &settings.account.merchant_id).await);
    }
    if let Some(client) = &settings.clients.v2 {
        findings.extend(v2_credentials(client, settings).await);
    }
    if !settings.daily_limits.is_empty() {
        findings.extend(balances(&settings.clients).await);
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

/// The permissions of a site that keeps balances. No call here has a sum or a recipient.
async fn balances(clients: &Clients) -> Vec<Finding> {
    const CHECK: &str = "withdrawals";
    let mut findings = Vec::new();
    if let (Ok(first), Ok(spender)) = (clients.legacy(), clients.spender()) {
        for (client, command) in [
            (first, "get_callback_address"),
            (first, "get_withdrawal_history"),
            (spender, "create_withdrawal"),
        ] {
            findings.extend(judge(
                CHECK,
                command,
                BALANCES,
                probe_legacy(client, command, "").await,
            ));
        }
    }
    if let Ok(client) = clients.v2() {
        for (permission, method, path) in [
            ("to list wallets", Get, "wallets/count"),
            ("to list addresses", Get, &format!("wallets/{NO_ID}/addresses")),
            ("to create addresses", Post, &format!("wallets/{NO_ID}/addresses")),
            ("to spend", Post, &format!("wallets/{NO_ID}/spend/request")),
        ] {
            findings.extend(judge(
                CHECK,
                permission,
                BALANCES,
                probe_v2(client, method, path).await,
            ));
        }
    }
    if findings.is_empty() {
        findings.push(Grade::Ok.of(CHECK, "the permissions are there; nothing was spent"));
    }
    if clients.legacy.is_some() {
        let detail = "the key that withdraws also needs the separate permission for auto_confirm, \
                      which cannot be tested; without it, each withdrawal waits for an e-mail";
        findings.push(Grade::Ok.of(CHECK, detail));
    }
    findings
}

async fn probe_legacy(client: &legacy::client::Client, command: &str, form: &str) -> Probed {
    let call = form_urlencoded::parse(form.as_bytes())
        .fold(legacy::client::Call::new(command), |call, (name, value)| call.param(&name, value));
    client.once().send(call).await
}

async fn probe_v2(client: &v2::client::Client, method: Method, path: &str) -> Probed {
    let call = v2::client::Call::new(method, &format!("/api/v2/merchant/{path}"));
    client.once().send(if method == Post { call.body(Json::default()) } else { call }).await
}

/// What is wrong, if a probe's reply does not show its permission.
fn judge(check: &str, permission: &str, purpose: &str, reply: Probed) -> Option<Finding> {
    let error = reply.err()?;
    match error.reason() {
        Some(Reason::MissingPermission) => Some(missing_permission(check, permission, purpose)),
        Some(Reason::BadKey | Reason::BadSignature | Reason::Unauthorized) => {
            Some(Grade::Fail.of(check, format_args!("{permission}: {error}")))
        }
        Some(Reason::NotFound | Reason::InsufficientFunds | Reason::Other) => None,
        _ => {
            let cause = error.without_advice();
            let detail =
                format!("the permission {permission} could not be tested ({cause}); try again");
            Some(Grade::Warn.of(check, detail))
        }
    }
}

fn is_forbidden<T>(reply: &Result<T, api::Error>) -> bool {
    reply.as_ref().is_err_and(|error| error.reason() == Some(Reason::MissingPermission))
}

/// Few shops have withdrawals or wallets, so a permission for those alone is no warning.
fn missing_permission(check: &str, permission: &str, purpose: &str) -> Finding {
    let grade =
        if [LOST_WITHDRAWALS, LOST_DEPOSITS].contains(&purpose) { Grade::Ok } else { Grade::Warn };
    let detail = format_args!(
        "the permission {permission} is missing; for {purpose}, allow it at CoinPayments"
    );
    grade.of(check, detail)
}

async fn legacy_keys(client: &legacy::client::Client, merchant_id: &str) -> Vec<Finding> {
    const CHECK: &str = "API keys";
    let info = client.send(GetBasicInfo::new()).await;
    match &info {
        Ok(info) if !info.merchant_id.eq_ignore_ascii_case(merchant_id) => {
            let problem =
                format!("they belong to merchant {}; compare legacy.merchant_id", info.merchant_id);
            return vec![Grade::Fail.of(CHECK, problem)];
        }
        // Nothing else needs this permission, and the refusal shows that the keys are right.
        Err(error) if !is_forbidden(&info) => return vec![Grade::Fail.of(CHECK, error)],
        _ => {}
    }
    let mut findings = vec![Grade::Ok.of(CHECK, "they work")];
    for (command, arguments, purpose) in LEGACY_PERMISSIONS {
        findings.extend(judge(
            CHECK,
            command,
            purpose,
            probe_legacy(client, command, arguments).await,
        ));
    }
    findings
}

async fn v2_credentials(client: &v2::client::Client, settings: &Settings) -> Vec<Finding> {
    const CHECK: &str = "v2 API";
    let listed = client.send(ListInvoices::new().limit(1)).await;
    let mut findings = match &listed {
        Ok(_) => vec![ownership(client, settings.clients.only_integration).await],
        Err(_) if is_forbidden(&listed) => {
            vec![missing_permission(CHECK, "listInvoices", LOST_PAYMENTS)]
        }
        Err(error) => {
            let hint = "Credentials work only on their account's instance, so check v2.api_url too";
            return vec![Grade::Fail.of(CHECK, format_args!("{error}. {hint}"))];
        }
    };
    let invoice = listed.ok().and_then(|mut page| page.items.pop());
    let invoice = invoice.map_or(NO_ID.into(), |invoice| invoice.id);
    for (permission, method, path, purpose) in [
        ("findInvoice", Get, &*format!("invoices/{invoice}"), LOST_PAYMENTS),
        ("invoicePayouts", Get, &format!("invoices/{invoice}/payouts"), PAYOUTS),
        ("to list wallets", Get, "wallets/count", LOST_DEPOSITS),
        ("to create invoices", Post, "invoices", CHECKOUTS),
    ] {
        findings.extend(judge(CHECK, permission, purpose, probe_v2(client, method, path).await));
    }
    findings.push(subscription(client, &settings.webhook_urls).await);
    findings
}

/// Whether the API can show that an invoice is this shop's.
async fn ownership(client: &v2::client::Client, only_integration: bool) -> Finding {
    const CHECK: &str = "v2 API";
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

async fn subscription(client: &v2::client::Client, urls: &[String]) -> Finding {
    const CHECK: &str = "v2 webhook";
    const FIX: &str = "run `coinhook v2 register-webhooks`";
    let is_ours = |url: &str| {
        let query = url.split_once('?').map(|(_, query)| query);
        urls.iter().any(|configured| signed_url(configured, query) == url)
    };
    let problem = match client.subscriptions(is_ours).await {
        Err(error) => {
            format!("its subscriptions cannot be listed ({error}); to make sure of them, {FIX}")
        }
        Ok(ours) if ours.is_empty() => {
            format!("no URL of v2.webhook_urls is subscribed, so no invoice is reported; {FIX}")
        }
        Ok(ours) => {
            let missing: Vec<_> = missing_events(&ours).iter().map(ToString::to_string).collect();
            if missing.is_empty() {
                return Grade::Ok.of(CHECK, "it is subscribed to every invoice event");
            }
            format!("it is not subscribed to {}; {FIX}", missing.join(", "))
        }
    };
    Grade::Warn.of(CHECK, problem)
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
