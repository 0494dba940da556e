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
    /// The integration that made each invoice, where it is not ours. No answer names it.
    pub makers: BTreeMap<String, String>,
    pub ignores_client_filter: bool,
    /// Each wallet's transactions.
    pub wallets: BTreeMap<String, Vec<Value>>,
    /// The reply to each call whose path and query hold this text.
    pub faults: BTreeMap<&'static str, ResponseTemplate>,
    pub webhooks: Vec<Value>,
    /// The label of the wallet `w1`, once that has been made.
    pub label: Option<Value>,
    /// The currency of each wallet that has been made. Any other holds BTC.
    pub made: BTreeMap<String, Value>,
    pub addresses: Vec<Value>,
    /// The body of each spend request. Its id is its place.
    pub spends: Vec<Value>,
    /// The reply to a confirmation that has been taken, in place of the right one.
    pub after_spend: Option<ResponseTemplate>,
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

    pub fn calls_to(&self, part: &str) -> usize {
        self.account().calls.iter().filter(|call| call.contains(part)).count()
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
    pub fn bill(&mut self, id: &str, state: &str, reference: &str) -> &mut Value {
        if self.invoices.iter().all(|invoice| invoice["id"] != id) {
            self.invoices.push(json!({
                "id": id, "invoiceId": reference, "created": Timestamp::now(), "amount": {"total": "25.00"},
                "currency": {"id": "5057", "symbol": "USD", "decimalPlaces": 2}, "payments": [],
            }));
        }
        let invoice = self.invoices.iter_mut().find(|invoice| invoice["id"] == id).unwrap();
        invoice["status"] = state.into();
        if ["paid", "completed"].contains(&state) {
            invoice["confirmed"] = json!(Timestamp::now());
            invoice["payments"] = json!([{"state": state, "paymentCurrencyId": "1", "expectedAmount": "0.00025", "actualAmount": "0.00025"}]);
        }
        invoice
    }

    /// Adds a transaction of 0.5 BTC to a wallet.
    pub fn receive(
        &mut self,
        wallet: &str,
        id: &str,
        r#type: &str,
        confirmations: u32,
    ) -> &mut Value {
        let transactions = self.wallets.entry(wallet.into()).or_default();
        transactions.retain(|known| known["id"] != id);
        transactions.push_mut(json!({
            "id": id, "transactionType": r#type, "transactionStatus": "completed", "dateCreated": Timestamp::now(),
            "toAmount": "0.5", "toCurrencyId": "1", "confirmations": confirmations, "requiredConfirmations": 3,
        }))
    }

    fn wallet(&self, id: &str) -> Option<Value> {
        Some(json!({
            "walletId": id, "confirmedBalance": self.wallets.get(id)?.len().to_string(),
            "label": self.label, "currencyId": self.made.get(id).unwrap_or(&1.into()),
        }))
    }

    fn passes(&self, invoice: &Value, name: &str, wanted: &str) -> bool {
        let text = |name: &str| invoice[name].as_str().unwrap();
        match name {
            "clientId" => {
                self.ignores_client_filter
                    || self.makers.get(text("id")).map_or(CLIENT_ID, String::as_str) == wanted
            }
            "status" => text("status").eq_ignore_ascii_case(wanted),
            "from" => text("created").parse::<Timestamp>().unwrap() >= wanted.parse().unwrap(),
            "payoutWalletId" => invoice["payoutDetails"]["destinationWalletId"] == wanted,
            _ => true,
        }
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
        if let Some((_, fault)) = self.faults.iter().find(|(part, _)| target.contains(*part)) {
            return fault.clone();
        }
        let result = |this: &mut Self| {
            this.result(request).map_or(status(404), |result| status(200).set_body_json(result))
        };
        let reply = self.canned.pop_front().unwrap_or_else(|| result(self));
        self.after_spend.clone().filter(|_| target.ends_with("/confirmation")).unwrap_or(reply)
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
                let items: Vec<_> = self
                    .invoices
                    .iter()
                    .rev()
                    .filter(|invoice| {
                        query.iter().all(|(name, wanted)| self.passes(invoice, name, wanted))
                    })
                    .skip(number("after", 0))
                    .take(40)
                    .collect();
                json!({"paging": {"cursors": {"after": (number("after", 0) + items.len()).to_string()}}, "items": items})
            }
            ("GET", ["merchant", "invoices", id]) => find(&self.invoices, id)?,
            ("GET", ["merchant", "invoices", id, "payouts"]) => {
                find(&self.invoices, id)?["payoutDetails"].take()
            }
            ("POST", ["merchant", "invoices"]) => {
                body["amount"].as_object()?;
                let id = format!("inv-{}", self.invoices.len() + 1);
                self.bill(&id, "unpaid", body["invoiceId"].as_str()?);
                json!({"invoices": [{"id": id, "checkoutLink": format!("https://example.com/{id}")}]})
            }
            ("GET", ["merchant", "wallets"]) => {
                slice(&self.wallets.keys().filter_map(|id| self.wallet(id)).collect::<Vec<_>>())
            }
            ("GET", ["merchant", "wallets", "count"]) => json!(self.wallets.len()),
            ("GET", ["merchant", "wallets", id]) => self.wallet(id)?,
            ("GET", ["merchant", "wallets", id, "transactions"]) => slice(self.wallets.get(*id)?),
            ("GET", ["merchant", "wallets", id, "transactions", "count"]) => {
                json!(self.wallets.get(*id)?.len())
            }
            ("GET", ["merchant", "wallets", id, "transaction"]) => {
                let (name, wanted) = query
                    .get("transactionId")
                    .map_or_else(|| ("spendRequestId", &query["spendRequestId"]), |id| ("id", id));
                self.wallets.get(*id)?.iter().find(|entry| entry[name] == **wanted)?.clone()
            }
            ("POST", ["merchant", "wallets"]) => {
                assert!(!self.made.values().any(|currency| *currency == body["currency"]));
                assert_eq!(body["usePermanentAddresses"], true);
                let id = format!("w{}", self.made.len() + 1);
                self.label = Some(body["label"].take());
                self.made.insert(id.clone(), body["currency"].take());
                self.wallets.entry(id.clone()).or_default();
                json!({"walletId": id})
            }
            ("GET", ["merchant", "wallets", "w1", "addresses", "count"]) => {
                json!(self.addresses.len())
            }
            ("GET", ["merchant", "wallets", "w1", "addresses"]) => slice(&self.addresses),
            ("POST", ["merchant", "wallets", _, "addresses"]) => {
                let address = format!("bc1q{}", self.addresses.len());
                self.addresses.push(
                    json!({"addressId": address, "address": address, "label": body["label"]}),
                );
                json!({"addressId": address, "networkAddress": address})
            }
            ("POST", ["merchant", "wallets", _, "spend", "request"]) => {
                self.spends.push(body.clone());
                json!({"spendRequestId": self.spends.len().to_string(), "toAmount": body["amount"]})
            }
            ("POST", ["merchant", "wallets", _, "spend", "confirmation"]) => {
                let id = body["spendRequestId"].as_str()?;
                let spend = self.spends[id.parse::<usize>().ok()? - 1].clone();
                let sent = self.receive("w1", &format!("t{id}"), "externalSpend", 0);
                (sent["spendRequestId"], sent["memo"], sent["toAmount"]) =
                    (id.into(), spend["memo"].clone(), spend["amount"].clone());
                json!({})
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
