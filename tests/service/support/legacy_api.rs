//! A mock of `api.php`. It checks the key and the signature itself.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, MutexGuard},
};

use coinhook::{api::Options, legacy::client::Client};
use jiff::Timestamp;
use wiremock::{MockServer, Request, ResponseTemplate};

use super::{MERCHANT, Value, hmac_sha512, json, mock_server, status};

pub const PUBLIC_KEY: &str = "test-public-key";
pub const SECOND_KEY: &str = "test-second-key";
pub const PRIVATE_KEY: &str = "test-private-key";

pub type Form = BTreeMap<String, String>;

#[derive(Default)]
pub struct Account {
    /// Oldest first: the id, and what `get_tx_info` says with `full=1`.
    pub payments: Vec<(String, Value)>,
    pub withdrawals: Vec<Value>,
    /// The whole body of the reply to every call, while it is set.
    pub canned: Option<String>,
    /// The whole body of the reply to each call that has this command or id.
    pub faults: BTreeMap<&'static str, &'static str>,
    pub calls: Vec<Form>,
    /// The reply to a withdrawal that has been taken, in place of the right one.
    pub after_withdrawal: Option<ResponseTemplate>,
    /// How far the time in its replies is from ours.
    pub clock_offset: jiff::SignedDuration,
}

pub struct LegacyApi {
    pub server: MockServer,
    account: Arc<Mutex<Account>>,
}

impl LegacyApi {
    pub async fn new() -> Self {
        let account = Arc::<Mutex<Account>>::default();
        let shared = account.clone();
        Self {
            server: mock_server(move |request| {
                let mut account = shared.lock().unwrap();
                let date =
                    (Timestamp::now() + account.clock_offset).strftime("%a, %d %b %Y %T GMT");
                let taken = account.withdrawals.len();
                let reply = status(200)
                    .insert_header("date", date.to_string())
                    .set_body_string(account.reply(request));
                account
                    .after_withdrawal
                    .clone()
                    .filter(|_| account.withdrawals.len() > taken)
                    .unwrap_or(reply)
            })
            .await,
            account,
        }
    }

    pub fn account(&self) -> MutexGuard<'_, Account> {
        self.account.lock().unwrap()
    }

    /// The settings of an account that is on this platform only.
    pub fn settings(&self) -> Value {
        json!({"legacy.public_key": PUBLIC_KEY, "legacy.private_key": PRIVATE_KEY, "legacy.api_url": self.server.uri(), "v2": null})
    }

    pub fn client(&self) -> Client {
        client_for(&self.server.uri())
    }

    pub fn commands(&self) -> Vec<String> {
        std::mem::take(&mut self.account().calls)
            .into_iter()
            .map(|call| call["cmd"].clone())
            .collect()
    }
}

pub fn client_for(url: &str) -> Client {
    Client::with_options(PUBLIC_KEY, PRIVATE_KEY, Options::default().url(url)).unwrap()
}

impl Account {
    /// Adds a payment of 25 USD, or changes its status.
    pub fn pay(&mut self, id: &str, status: i32, invoice: &str) -> &mut Value {
        if !self.payments.iter().any(|(known, _)| known == id) {
            self.payments.push((id.into(), json!({
                "time_created": Timestamp::now().as_second(), "status_text": "Text", "type": "coins", "coin": "LTC",
                "amount": 25_000_000, "amountf": "0.25000000", "received": 0, "receivedf": "0.00000000", "payment_address": "ltc1q",
                "checkout": {"currency": "USD", "amount": 2_500_000_000u64, "amountf": 25, "invoice": invoice, "custom": "", "ipn_url": ""}, "shipping": [],
            })));
        }
        let (_, payment) = self.payments.iter_mut().find(|(known, _)| known == id).unwrap();
        payment["status"] = status.into();
        if status >= 100 {
            payment["time_completed"] = Timestamp::now().as_second().into();
        }
        payment
    }

    fn reply(&mut self, request: &Request) -> String {
        let form: Form = serde_urlencoded::from_bytes(&request.body).unwrap();
        self.calls.push(form.clone());
        let result = if ![PUBLIC_KEY, SECOND_KEY].contains(&&*form["key"]) || form["version"] != "1"
        {
            Err("Invalid API public key passed")
        } else if request.headers["hmac"] != hmac_sha512(PRIVATE_KEY, &request.body) {
            Err("HMAC signature does not match")
        } else if let Some(canned) = &self.canned {
            return canned.clone();
        } else if let Some(fault) = form.values().find_map(|value| self.faults.get(value.as_str()))
        {
            return (*fault).into();
        } else {
            self.result(&form)
        };
        json!({"error": result.as_ref().err().unwrap_or(&"ok"), "result": result.as_ref().unwrap_or(&json!([]))}).to_string()
    }

    fn result(&mut self, form: &Form) -> Result<Value, &'static str> {
        let number = |name: &str, usual| form.get(name).map_or(usual, |text| text.parse().unwrap());
        let page = |all: Vec<(&Value, Value)>| {
            let newer = all
                .into_iter()
                .rev()
                .filter(|(time, _)| time.as_u64().unwrap() as usize >= number("newer", 0));
            newer
                .skip(number("start", 0))
                .take(number("limit", 25).min(100))
                .map(|(_, entry)| entry)
                .collect()
        };
        let info = |id: &str, full: bool| {
            let mut payment = self
                .payments
                .iter()
                .find(|(known, _)| known == id)
                .ok_or("Invalid payment ID!")?
                .1
                .clone();
            payment
                .as_object_mut()
                .unwrap()
                .retain(|name, _| full || !["checkout", "shipping"].contains(&name.as_str()));
            Ok(payment)
        };
        match form["cmd"].as_str() {
            "get_basic_info" => Ok(json!({"merchant_id": MERCHANT})),
            "get_tx_ids" => Ok(page(
                self.payments
                    .iter()
                    .map(|(id, payment)| (&payment["time_created"], json!(id)))
                    .collect(),
            )),
            "get_withdrawal_history" => Ok(page(
                self.withdrawals.iter().map(|out| (&out["time_created"], out.clone())).collect(),
            )),
            "get_withdrawal_info" => self
                .withdrawals
                .iter()
                .find(|out| out["id"] == form["id"])
                .cloned()
                .map(|mut info| {
                    info.as_object_mut().unwrap().retain(|name, _| name != "id" && name != "note");
                    info
                })
                .ok_or("Invalid ID!"),
            "get_tx_info" => info(&form["txid"], number("full", 0) == 1),
            "get_tx_info_multi" if form["txid"].split('|').count() <= 25 => {
                let entry = |id| {
                    let found: Result<Value, &str> = info(id, false);
                    let mut entry = found.clone().unwrap_or(json!({}));
                    entry["error"] = found.err().unwrap_or("ok").into();
                    (id, entry)
                };
                Ok(form["txid"].split('|').map(entry).collect())
            }
            "get_callback_address" => match form.get("currency").ok_or("No currency!")?.as_str() {
                "XRP" => Ok(json!({"address": "rShared", "dest_tag": self.calls.len()})),
                _ => Ok(json!({"address": format!("0xAbC{}", self.calls.len())})),
            },
            "create_withdrawal" => {
                let (id, amount) = (
                    format!("CW{}", self.withdrawals.len() + 1),
                    form.get("amount").ok_or("Invalid amount!")?,
                );
                self.withdrawals.push(json!({
                    "id": id, "time_created": Timestamp::now().as_second(), "status": 1,
                    "coin": form["currency"], "amountf": amount, "note": form["note"],
                }));
                Ok(json!({"id": id, "status": 1, "amount": amount}))
            }
            "create_transaction" if !form.contains_key("amount") => Err("Invalid amount!"),
            "create_transaction" => {
                let id = format!("CPNEW{}", self.payments.len() + 1);
                let payment = self.pay(&id, 0, form.get("invoice").map_or("", String::as_str));
                payment["coin"] = form["currency2"].as_str().into();
                payment["checkout"]["ipn_url"] =
                    form.get("ipn_url").map_or("", String::as_str).into();
                Ok(
                    json!({"txn_id": id, "amount": "0.25000000", "address": "ltc1q", "confirms_needed": "3", "timeout": 5400,
                    "checkout_url": format!("https://example.com/{id}")}),
                )
            }
            _ => Err("Unknown command (cmd)"),
        }
    }
}
