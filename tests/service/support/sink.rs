//! A merchant's receiver. It verifies each request with the official Standard Webhooks library.

use std::sync::{Arc, Mutex};

use wiremock::{Mock, MockServer, Request, ResponseTemplate, matchers::any};

use super::{IPN_SECRET, Value, column, hmac_sha512, json};

pub const HANDLER_SECRET: &str = "whsec_dGVzdC1oYW5kbGVyLWtleS1vZi0zMy1ieXRlcy0xMjM0";

type Rule = Box<dyn Fn(&Value) -> ResponseTemplate + Send>;

pub struct Sink {
    pub server: MockServer,
    seen: Arc<Mutex<Vec<Value>>>,
    rule: Arc<Mutex<Rule>>,
}

pub fn status(code: u16) -> ResponseTemplate {
    ResponseTemplate::new(code)
}

pub async fn mock_server(
    answer: impl Fn(&Request) -> ResponseTemplate + Send + Sync + 'static,
) -> MockServer {
    // Not from the pool: a killed service's last request must not reach the next test.
    let server = MockServer::builder().start().await;
    Mock::given(any()).respond_with(answer).mount(&server).await;
    server
}

impl Sink {
    pub async fn new() -> Self {
        let seen = Arc::<Mutex<Vec<Value>>>::default();
        let rule = Arc::new(Mutex::new(Box::new(|_: &Value| status(200)) as Rule));
        let (record, decide) = (seen.clone(), rule.clone());
        let answer = move |request: &Request| {
            if standardwebhooks::Webhook::new(HANDLER_SECRET)
                .unwrap()
                .verify(&request.body, &request.headers)
                .is_err()
            {
                return status(401);
            }
            let mut event: Value = request.body_json().unwrap();
            event["via"] = request.url.path()[1..].into();
            record.lock().unwrap().push(event.clone());
            decide.lock().unwrap()(&event)
        };
        Self { server: mock_server(answer).await, seen, rule }
    }

    pub fn url(&self, name: &str) -> String {
        format!("{}/{name}", self.server.uri())
    }

    pub fn answer(&self, rule: impl Fn(&Value) -> ResponseTemplate + Send + 'static) {
        *self.rule.lock().unwrap() = Box::new(rule);
    }

    /// The event of every attempt so far, with the handler's name under `via`.
    pub fn seen(&self) -> Vec<Value> {
        self.seen.lock().unwrap().clone()
    }

    pub fn of(&self, payment: &str) -> Vec<Value> {
        self.seen().into_iter().filter(|event| event["data"]["id"] == payment).collect()
    }

    pub fn types(&self, payment: &str) -> Vec<String> {
        column(&self.of(payment), "/type")
    }
}

/// A server that reads a whole request, writes `head`, then `tail` for ever if there is one, and
/// hangs up. Gives its URL, and the requests so far.
pub async fn rude_server(
    head: &'static str,
    tail: &'static [u8],
) -> (String, Arc<Mutex<Vec<String>>>) {
    use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};

    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (url, requests) = (
        format!("http://{}/", listener.local_addr().unwrap()),
        Arc::<Mutex<Vec<String>>>::default(),
    );
    let record = requests.clone();
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            let (mut stream, mut request) = (BufReader::new(stream), String::new());
            while !request.ends_with("\r\n\r\n")
                && stream.read_line(&mut request).await.unwrap_or(0) > 0
            {}
            let length = request
                .lines()
                .find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
            (&mut stream).take(length.unwrap_or(0)).read_to_string(&mut request).await.ok();
            record.lock().unwrap().push(request);
            stream.write_all(head.as_bytes()).await.ok();
            while !tail.is_empty() && stream.write_all(tail).await.is_ok() {}
        }
    });
    (url, requests)
}

/// An IPN script that checks the signature, and answers what it is told to.
pub struct Script {
    pub server: MockServer,
    reply: Arc<Mutex<String>>,
}

impl Script {
    pub async fn new() -> Self {
        let reply = Arc::new(Mutex::new("IPN OK".to_owned()));
        let text = reply.clone();
        let answer = move |request: &Request| {
            let signed = request.headers["hmac"] == hmac_sha512(IPN_SECRET, &request.body);
            status(if signed { 200 } else { 401 }).set_body_string(&*text.lock().unwrap())
        };
        Self { server: mock_server(answer).await, reply }
    }

    /// The keys of a handler for it.
    pub fn keys(&self) -> Value {
        json!({"url": self.server.uri(), "format": "ipn", "success_text": []})
    }

    pub fn reply(&self, text: &str) {
        text.clone_into(&mut self.reply.lock().unwrap());
    }

    pub async fn requests(&self) -> Vec<Request> {
        self.server.received_requests().await.unwrap()
    }

    /// The fields of each request so far.
    pub async fn ipns(&self) -> Vec<Value> {
        let fields = |request: &Request| form_urlencoded::parse(&request.body).collect();
        self.requests().await.iter().map(fields).collect()
    }

    /// The status of each request about this payment.
    pub async fn statuses(&self, payment: &str) -> Vec<String> {
        column(self.ipns().await.iter().filter(|ipn| ipn["txn_id"] == payment), "/status")
    }
}
