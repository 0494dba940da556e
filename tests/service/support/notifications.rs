//! What CoinPayments posts. It is signed here, not by the code under test.

use std::collections::BTreeMap;

use base64::prelude::*;
use hmac::{Hmac, KeyInit, Mac};
use jiff::Timestamp;
use reqwest::RequestBuilder;
use sha2::{Sha256, Sha512};

use super::{Value, http, json};

pub const MERCHANT: &str = "0123456789abcdef0123456789abcdef";
pub const IPN_SECRET: &str = "test-ipn-secret";
pub const CLIENT_ID: &str = "fedcba9876543210fedcba9876543210";
pub const CLIENT_SECRET: &str = "dGVzdC1jbGllbnQtc2VjcmV0";
pub const WEBHOOK_URL: &str = "https://pay.example.com/hooks/cp?shop=7";

pub fn hmac_sha512(secret: &str, body: &[u8]) -> String {
    hex::encode(
        Hmac::<Sha512>::new_from_slice(secret.as_bytes())
            .unwrap()
            .chain_update(body)
            .finalize()
            .into_bytes(),
    )
}

/// `parts` are the method, URL, client id, timestamp and body.
pub fn v2_signature(secret: &str, parts: [&str; 5]) -> String {
    let mac = Hmac::<Sha256>::new_from_slice(secret.as_bytes())
        .unwrap()
        .chain_update(format!("\u{feff}{}", parts.concat()));
    BASE64_STANDARD.encode(mac.finalize().into_bytes())
}

#[derive(Clone)]
pub struct Ipn(BTreeMap<String, String>);

/// An `api` payment of 25 USD, with an `ipn_id` of its own.
pub fn ipn(id: &str, status: i32) -> Ipn {
    let usual = "ipn_version=1.0&ipn_mode=hmac&ipn_type=api&amount1=25&currency1=USD&amount2=0.25&currency2=LTC&fee=1.0E-5&status_text=a+%2F+b";
    let ipn = Ipn(serde_urlencoded::from_str(usual).unwrap()).with("merchant", MERCHANT);
    ipn.with("ipn_id", fastrand::u128(..)).with("txn_id", id).with("status", status)
}

/// A deposit, withdrawal or transfer of 0.5 LTC.
pub fn movement(ipn_type: &str, id: &str, status: i32) -> Ipn {
    let sum = ipn(id, status)
        .with("ipn_type", ipn_type)
        .with("amount", "0.50000000")
        .with("currency", "LTC");
    sum.with("deposit_id", id).with("id", id).with("address", "ltc1qexample").with("currency2", "")
}

impl Ipn {
    pub fn with(mut self, name: &str, value: impl ToString) -> Self {
        self.0.insert(name.into(), value.to_string());
        self
    }

    pub fn body(&self) -> String {
        serde_urlencoded::to_string(&self.0).unwrap()
    }

    pub fn request(&self, url: &str) -> RequestBuilder {
        signed_form(url, self.body())
    }
}

pub fn signed_form(url: &str, body: impl Into<Vec<u8>>) -> RequestBuilder {
    let body = body.into();
    let form =
        http().post(url).header("content-type", "application/x-www-form-urlencoded; charset=utf-8");
    form.header("HMAC", hmac_sha512(IPN_SECRET, &body)).body(body)
}

/// A webhook about an invoice of 25 USD, paid in BTC.
pub fn invoice(id: &str, state: &str) -> Value {
    json!({"id": fastrand::u128(..).to_string(), "type": format!("Invoice{state}"), "invoice": {
        "id": id, "invoiceId": format!("order-{id}"), "state": state,
        "amount": {"currency": {"id": 5057, "smartContract": null}, "total": 2500},
        "payments": [{"state": state, "hotWallet": {"currency": {"id": 1}, "paymentSubTotal": 25000, "confirmedAmount": 25000}}],
    }})
}

pub fn wallet_event(id: &str, r#type: &str, status: &str, confirmations: u32) -> Value {
    json!({"walletId": "w1", "transactionId": id, "transactionType": r#type, "transactionStatus": status,
        "amount": "0.5", "symbol": "BTC", "confirmations": confirmations, "requiredConfirmations": 3})
}

/// How a webhook is signed.
#[derive(Clone, Copy)]
pub struct Signing<'a> {
    pub secret: &'a str,
    pub url: &'a str,
    pub client: &'a str,
    pub age: i64,
}

pub const RIGHTLY: Signing<'static> =
    Signing { secret: CLIENT_SECRET, url: WEBHOOK_URL, client: CLIENT_ID, age: 0 };

impl Signing<'_> {
    pub fn request(self, to: &str, body: impl ToString) -> RequestBuilder {
        let time = (Timestamp::now() - jiff::SignedDuration::from_secs(self.age))
            .strftime("%Y-%m-%dT%H:%M:%S")
            .to_string();
        let body = body.to_string();
        let signature = v2_signature(self.secret, ["POST", self.url, self.client, &time, &body]);
        let request = http()
            .post(to)
            .header("X-CoinPayments-Client", self.client)
            .header("X-CoinPayments-Timestamp", time);
        request.header("X-CoinPayments-Signature", signature).body(body)
    }
}
