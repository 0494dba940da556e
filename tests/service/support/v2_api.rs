//! A mock of the new platform's REST API. It checks the signature itself.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::{Arc, Mutex, MutexGuard},
};

use coinhook::{api::Options, v2::client::Client};
use jiff::Timestamp;
use wiremock::{MockServer, Request, ResponseTemplate};

use super::{CLIENT_ID, CLIENT_SECRET, Value, json, mock_server, status, v2_signature};

#[derive(Default)]
pub struct Account {
    pub currencies: Vec<Value>,
    pub invoices: Vec<Value>,
    /// Those of the one wallet, `w1`.
    pub transactions: Vec<Value>,
    pub webhooks: Vec<Value>,
    /// Replies to the next calls, whatever they ask.
    pub canned: VecDeque<ResponseTemplate>,
    /// Method, path with query, and body, on one line.
    pub calls: Vec<String>,
}

pub struct V2Api {
    pub server: MockServer,
    account: Arc<Mutex<Account>>,
}

impl V2Api {
    pub async fn new() -> Self {
        let account = Arc::<Mutex<Account>>::default();
        let shared = account.clone();
        Self {
            server: mock_server(move |request| shared.lock().unwrap().reply(request)).await,
            account,
        }
    }

    pub fn account(&self) -> MutexGuard<'_, Account> {
        self.account.lock().unwrap()
    }

    pub fn settings(&self) -> Value {
        json!({"v2.api_url": self.server.uri()})
    }

    pub fn client(&self) -> Client {
        client_for(&self.server.uri(), CLIENT_SECRET)
    }

    pub fn calls(&self) -> Vec<String> {
        std::mem::take(&mut self.account().calls)
    }
}

pub fn client_for(url: &str, secret: &str) -> Client {
    Client::with_options(CLIENT_ID, secret, Options::default().url(url)).unwrap()
}

impl Account {
    /// Adds an invoice of 25 USD, or changes its status.
    pub fn bill(&mut self, id: &str, state: &str, reference: &str) {
        self.invoices.retain(|invoice| invoice["id"] != id);
        self.invoices.push(json!({
            "id": id, "invoiceId": reference, "status": state, "created": Timestamp::now(), "amount": {"total": "25.00"},
            "currency": {"id": "5057", "symbol": "USD", "decimalPlaces": 2},
            "payments": [{"state": state, "paymentCurrencyId": "1", "expectedAmount": "0.00025", "actualAmount": "0.00025"}],
        }));
    }

    fn reply(&mut self, request: &Request) -> ResponseTemplate {
        let header = |name| request.headers.get(name).map_or("", |value| value.to_str().unwrap());
        let target = format!(
            "{}{}",
            request.url.path(),
            request.url.query().map(|query| format!("?{query}")).unwrap_or_default()
        );
        let (method, body, time) = (
            request.method.as_str(),
            str::from_utf8(&request.body).unwrap(),
            header("x-coinpayments-timestamp"),
        );
        self.calls.push(format!("{method} {target} {body}").trim().into());

        let signature = v2_signature(
            CLIENT_SECRET,
            [method, &format!("http://{}{target}", header("host")), CLIENT_ID, time, body],
        );
        let fresh = format!("{time}Z")
            .parse()
            .is_ok_and(|sent| Timestamp::now().duration_since(sent).as_secs() < 60);
        let signed = fresh
            && header("x-coinpayments-signature") == signature
            && header("x-coinpayments-client") == CLIENT_ID;
        if target.contains("/merchant/") && !signed {
            return status(401);
        }
        let result = |this: &mut Self| {
            this.result(request).map_or(status(404), |result| status(200).set_body_json(result))
        };
        self.canned.pop_front().unwrap_or_else(|| result(self))
    }

    fn result(&mut self, request: &Request) -> Option<Value> {
        let query: BTreeMap<_, _> = request.url.query_pairs().collect();
        let number = |name, usual| query.get(name).map_or(usual, |text| text.parse().unwrap());
        let slice = |all: &[Value]| {
            all.iter().skip(number("skip", 0)).take(number("take", 100)).cloned().collect()
        };
        let find = |all: &[Value], id: &str| all.iter().find(|entry| entry["id"] == id).cloned();
        let (path, mut body) = (
            request.url.path_segments()?.skip(2).collect::<Vec<_>>(),
            request.body_json::<Value>().unwrap_or_default(),
        );
        Some(match (request.method.as_str(), &path[..]) {
            ("GET", ["currencies"]) => json!(self.currencies),
            ("GET", ["merchant", "invoices"]) => {
                let items: Vec<_> =
                    self.invoices.iter().skip(number("after", 0)).take(40).collect();
                json!({"paging": {"cursors": {"after": (number("after", 0) + items.len()).to_string()}}, "items": items})
            }
            ("GET", ["merchant", "invoices", id]) => find(&self.invoices, id)?,
            ("POST", ["merchant", "invoices"]) => {
                let id = format!("inv-{}", self.invoices.len() + 1);
                self.bill(&id, "unpaid", body["invoiceId"].as_str()?);
                json!({"invoices": [{"id": id, "checkoutLink": format!("https://example.com/{id}")}]})
            }
            ("GET", ["merchant", "wallets"]) => slice(&[json!({"walletId": "w1"})]),
            ("GET", ["merchant", "wallets", "w1", "transactions"]) => slice(&self.transactions),
            ("GET", ["merchant", "wallets", "w1", "transactions", "count"]) => {
                json!(self.transactions.len())
            }
            ("GET", ["merchant", "wallets", "w1", "transaction"]) => {
                find(&self.transactions, &query["transactionId"])?
            }
            ("GET", ["merchant", "clients", CLIENT_ID, "webhooks"]) => {
                json!({"items": self.webhooks})
            }
            ("POST" | "PUT", ["merchant", "clients", CLIENT_ID, "webhooks", id @ ..]) => {
                body["id"] = id
                    .first()
                    .map_or(format!("h{}", self.webhooks.len()), ToString::to_string)
                    .into();
                self.webhooks.retain(|known| known["id"] != body["id"]);
                self.webhooks.push(body.clone());
                json!({"id": body["id"]})
            }
            _ => return None,
        })
    }
}
