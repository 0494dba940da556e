//! Sites that keep balances.

mod addresses;
mod history;
mod interrupted;
mod troubles;
mod withdrawals;

use std::collections::BTreeMap;

use crate::support::{legacy_api::LegacyApi, v2_api::V2Api, *};

const PAYER: &str = "payer-token-0123456789";

fn site(database: &Database, sink: &Sink, api: Value) -> Service {
    let settings = json!({"withdrawals.daily_limit.LTC": "10", "withdrawals.daily_limit.BTC": "10",
        "admin.tokens.site.token": PAYER, "admin.tokens.site.role": "payer"});
    Service::on(database).with(settings).with(api).to(sink, "site", json!({}))
}

fn terms(reference: &str) -> Value {
    json!({"reference": reference, "amount": "0.5", "coin": "BTC", "address": "mAda"})
}

fn request(service: &Service, terms: &Value) -> reqwest::RequestBuilder {
    http().post(service.admin_url("/api/v1/withdrawals")).bearer_auth(PAYER).body(terms.to_string())
}

async fn withdraw(service: &Service, reference: &str) -> Answer {
    Answer::to(request(service, &terms(reference))).await
}

async fn state(service: &Service, reference: &str) -> Value {
    service.read(&format!("withdrawals/{reference}")).await["state"].take()
}

/// How each withdrawal has ended, for a handler that stores event ids.
async fn endings(service: &Service, sink: &Sink) -> Vec<String> {
    service.drain().await;
    let ended = sink
        .seen()
        .into_iter()
        .filter(|it| it["data"]["kind"] == "withdrawal" && it["data"]["state"] != "pending");
    let ended: BTreeMap<_, _> = ended
        .map(|it| {
            (it["id"].to_string(), format!("{} {}", it["data"]["reference"], it["data"]["state"]))
        })
        .collect();
    let mut endings: Vec<_> = ended.into_values().map(|text| text.replace('"', "")).collect();
    endings.sort();
    endings
}

fn cut_notes(api: &LegacyApi, length: usize) {
    for entry in &mut api.account().withdrawals {
        entry["note"] = entry["note"].as_str().unwrap()[..length].into();
    }
}

/// Either platform's mock.
enum Api {
    Legacy(LegacyApi),
    V2(V2Api),
}

impl Api {
    async fn both() -> [Self; 2] {
        [Self::Legacy(LegacyApi::new().await), Self::V2(V2Api::new().await)]
    }

    fn settings(&self) -> Value {
        match self {
            Self::Legacy(api) => api.settings(),
            Self::V2(api) => api.settings(),
        }
    }

    fn reply_once_taken(&self, reply: Option<wiremock::ResponseTemplate>) {
        match self {
            Self::Legacy(api) => api.account().after_withdrawal = reply,
            Self::V2(api) => api.account().after_spend = reply,
        }
    }

    fn sent(&self) -> usize {
        match self {
            Self::Legacy(api) => api.account().withdrawals.len(),
            Self::V2(api) => api.calls_to("/confirmation"),
        }
    }

    /// Completes the `number`th withdrawal, and posts a notification that has only its id.
    async fn finish(&self, number: usize, service: &Service) {
        match self {
            Self::Legacy(api) => {
                api.account().withdrawals[number - 1]["status"] = 2.into();
                service
                    .post(movement("withdrawal", &format!("CW{number}"), 2).with("currency", "BTC"))
                    .await;
            }
            Self::V2(api) => {
                api.account().wallets.get_mut("w1").unwrap()[number - 1]["confirmations"] =
                    3.into();
                service
                    .webhook(wallet_event(&format!("t{number}"), "ExternalSpend", "completed", 3))
                    .await;
            }
        }
    }
}

/// Stops the service, and puts back the store that `snapshot` has saved. It is paused then.
async fn restore(mut service: Service, database: &Database) -> Service {
    service.kill().await;
    let url = database.setting();
    service
        .shell(&database.pick(
            format!("rm -f {url}*; cp backup {url}"),
            format!("psql -q {url} -c 'DROP SCHEMA coinhook CASCADE' -f backup"),
        ))
        .await;
    service.shell(&format!("COINHOOK_LEGACY__API_URL=http://127.0.0.1:1 COINHOOK_V2__API_URL=http://127.0.0.1:1 {PROGRAM} reconcile --restored || true")).await;
    service.start().await
}

async fn snapshot(service: &Service, database: &Database) {
    service
        .shell(&database.pick(
            format!("{PROGRAM} backup backup"),
            format!("pg_dump {} -n coinhook -f backup", database.setting()),
        ))
        .await;
}
