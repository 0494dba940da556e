//! The load generator: 64 buyers at once, each making one sale after another.
//!
//! A shop registers an order on one port and gets its IPNs on another, in that order, which general
//! load generators cannot express. It prints one line of JSON.

use std::{
    cell::{Cell, RefCell},
    time::{Duration, Instant},
};

use anyhow::{Context as _, Result, ensure};
use clap::Parser;
use futures_util::future::try_join_all;
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha512;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    time::timeout,
};

const BUYERS: usize = 64;
const TIMEOUT: Duration = Duration::from_secs(15);

/// What differs between the IPNs of one payment.
const WAITING: &str = "received_amount=0&received_confirms=0&status=0&status_text=Waiting";
const CONFIRMED: &str = "received_amount=0.25&received_confirms=3&status=1&status_text=Received";
const COMPLETE: &str =
    "net=0.24875&received_amount=0.25&received_confirms=3&status=100&status_text=Complete";

#[derive(Parser)]
struct Options {
    /// Where the IPNs go.
    #[arg(long)]
    port: u16,
    /// Where the orders go. Without it, a sale is a single IPN that completes its payment.
    #[arg(long)]
    orders_port: Option<u16>,
    #[arg(long)]
    merchant: String,
    #[arg(long)]
    secret: String,
    #[arg(long)]
    token: String,
    /// The number of the first sale.
    #[arg(long, default_value_t = 0)]
    first: u64,
    /// No sale starts after this many, or after `seconds`.
    #[arg(long)]
    count: u64,
    #[arg(long)]
    seconds: u64,
}

struct Load {
    options: Options,
    key: Hmac<Sha512>,
    started: Instant,
    sales: Cell<u64>,
    latencies: RefCell<Vec<Duration>>,
}

impl Load {
    fn next_sale(&self) -> Option<u64> {
        let sales = self.sales.get();
        if sales == self.options.count || self.started.elapsed().as_secs() >= self.options.seconds {
            return None;
        }
        self.sales.set(sales + 1);
        Some(self.options.first + sales)
    }

    async fn buyer(&self) -> Result<()> {
        let mut ipns = connect(self.options.port).await?;
        let (mut orders, stages) = match self.options.orders_port {
            Some(port) => (Some(connect(port).await?), &[WAITING, CONFIRMED, COMPLETE][..]),
            None => (None, &[COMPLETE][..]),
        };
        while let Some(sale) = self.next_sale() {
            if let Some(orders) = &mut orders {
                self.send(orders, &self.order(sale)).await?;
            }
            for (stage, status) in stages.iter().enumerate() {
                self.send(&mut ipns, &self.ipn(sale, stage, status)).await?;
            }
        }
        Ok(())
    }

    fn order(&self, sale: u64) -> String {
        let body = format!(r#"{{"reference":"order-{sale:08}","amount":"25","currency":"USD"}}"#);
        let authorization = format!("Authorization: Bearer {}", self.options.token);
        post("/api/v1/orders", "application/json", &authorization, &body)
    }

    /// Random ids and e-mail addresses are the worst case for an index.
    fn ipn(&self, sale: u64, stage: usize, status: &str) -> String {
        let mut random = fastrand::Rng::with_seed(sale);
        let email = random.u64(..1 << 40);
        let ipn_id = random.u128(..) ^ stage as u128;
        let txn_id: String = (0..24).map(|_| random.digit(32).to_ascii_uppercase()).collect();
        let body = format!(
            "amount1=25&amount2=0.25&buyer_name=CoinPayments+API&currency1=USD&currency2=LTC\
             &email={email:010x}%40example.com&fee=0.00125&invoice=order-{sale:08}\
             &ipn_id={ipn_id:032x}&ipn_mode=hmac&ipn_type=api&ipn_version=1.0&merchant={}\
             &{status}&txn_id=CP{txn_id}",
            self.options.merchant
        );
        let signature = hex::encode(self.key.clone().chain_update(&body).finalize().into_bytes());
        post("/ipn", "application/x-www-form-urlencoded", &format!("HMAC: {signature}"), &body)
    }

    async fn send(&self, stream: &mut TcpStream, request: &str) -> Result<()> {
        let started = Instant::now();
        stream.write_all(request.as_bytes()).await?;
        let mut response = Vec::with_capacity(1024);
        while !is_whole(&response) {
            let read = timeout(TIMEOUT, stream.read_buf(&mut response)).await??;
            ensure!(read > 0, "the server closed the connection");
        }
        ensure!(response.starts_with(b"HTTP/1.1 20"), "{}", String::from_utf8_lossy(&response));
        self.latencies.borrow_mut().push(started.elapsed());
        Ok(())
    }
}

async fn connect(port: u16) -> Result<TcpStream> {
    let stream = TcpStream::connect(("127.0.0.1", port)).await?;
    stream.set_nodelay(true)?;
    Ok(stream)
}

fn post(path: &str, content_type: &str, credential: &str, body: &str) -> String {
    format!(
        "POST {path} HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: {content_type}\r\n\
         {credential}\r\nContent-Length: {}\r\n\r\n{body}",
        body.len()
    )
}

/// Whether these bytes are a complete response, with a stated length or in chunks.
fn is_whole(response: &[u8]) -> bool {
    let response = String::from_utf8_lossy(response);
    let Some((head, body)) = response.split_once("\r\n\r\n") else { return false };
    let length = head.lines().find_map(|line| {
        let (name, value) = line.split_once(": ")?;
        name.eq_ignore_ascii_case("content-length").then(|| value.parse::<usize>().ok())?
    });
    length.map_or(body.ends_with("0\r\n\r\n"), |length| body.len() >= length)
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let options = Options::parse();
    let load = Load {
        key: Hmac::new_from_slice(options.secret.as_bytes())?,
        options,
        started: Instant::now(),
        sales: Cell::new(0),
        latencies: RefCell::default(),
    };
    try_join_all((0..BUYERS).map(|_| load.buyer())).await?;
    let elapsed = load.started.elapsed();

    let mut latencies = load.latencies.into_inner();
    latencies.sort_unstable();
    let p99 = latencies.get(latencies.len() * 99 / 100).context("nothing was sent")?;
    let result = serde_json::json!({
        "sales": load.sales.get(),
        "seconds": elapsed.as_secs_f64(),
        "p99_seconds": p99.as_secs_f64(),
    });
    println!("{result}");
    Ok(())
}
