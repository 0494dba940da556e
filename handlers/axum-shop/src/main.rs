//! A shop on axum and sqlx that sells credit, with coinhook inside it.
//!
//! Give it coinhook's usual settings, and `cargo run`. CoinPayments then posts to
//! `/coinpayments/ipn` or `/coinpayments/webhook`. A payment's reference names the customer.

#[cfg(test)]
mod tests;

use std::net::SocketAddr;

use axum::{
    Router,
    body::Bytes,
    extract::{ConnectInfo, Path, State},
    http::{Request, Response, StatusCode, request::Parts},
    routing::{get, post},
};
use coinhook::{
    Event, Kind,
    dispatch::Selector,
    service::{HandlerError, Service, Settings},
};
use sqlx::SqlitePool;
use tokio::{net::TcpListener, signal::ctrl_c};

type Error = Box<dyn std::error::Error + Send + Sync>;

const TABLES: &str = "
    CREATE TABLE IF NOT EXISTS credited_events (id TEXT PRIMARY KEY);
    CREATE TABLE IF NOT EXISTS balances (customer TEXT PRIMARY KEY, cents INTEGER NOT NULL)";

#[derive(Clone)]
struct Shop {
    pool: SqlitePool,
    coinhook: Service,
}

#[tokio::main]
async fn main() -> Result<(), Error> {
    tracing_subscriber::fmt().with_writer(std::io::stderr).init();
    let shop = Shop::open("sqlite://shop.db?mode=rwc", Settings::load()?).await?;
    let stop = || async { ctrl_c().await.unwrap_or_default() };

    let routes = shop.routes().into_make_service_with_connect_info::<SocketAddr>();
    let listener = TcpListener::bind("127.0.0.1:3000").await?;
    let server = axum::serve(listener, routes).with_graceful_shutdown(stop());
    let console = shop.coinhook.listen_admin()?.run_until(stop());
    // Without `work_until`, payments would be stored and never credited.
    let (served, shown) = tokio::join!(shop.coinhook.work_until(server.into_future()), console);
    served?;
    Ok(shown?)
}

impl Shop {
    async fn open(database: &str, settings: Settings) -> Result<Self, Error> {
        let pool = SqlitePool::connect(database).await?;
        sqlx::raw_sql(TABLES).execute(&pool).await?;
        let paid = Selector::kind(Kind::Payment).state(coinhook::State::Completed);
        let handler = {
            let pool = pool.clone();
            move |event| credit(pool.clone(), event)
        };
        let coinhook = Service::builder(settings).handler("credit", paid, handler).open().await?;
        Ok(Self { pool, coinhook })
    }

    fn routes(&self) -> Router {
        Router::new()
            .route("/coinpayments/{*route}", post(notification))
            .route("/balances/{customer}", get(balance))
            .route("/ready", get(ready))
            .with_state(self.clone())
    }
}

/// An event can come again, so its id is stored in the transaction that credits. After an error,
/// coinhook tries again, and in the end tells a person.
async fn credit(pool: SqlitePool, Event { id, data, .. }: Event) -> Result<(), HandlerError> {
    let customer = data.reference.ok_or("the payment names no customer")?;
    let dollars = data.amount.filter(|_| data.currency.as_deref() == Some("USD"));
    let cents = dollars.and_then(|dollars| dollars.to_units(2));
    let cents = i64::try_from(cents.ok_or("the price is not in whole US cents")?)?;

    let mut transaction = pool.begin().await?;
    let noted = sqlx::query("INSERT INTO credited_events VALUES ($1) ON CONFLICT DO NOTHING")
        .bind(id)
        .execute(&mut *transaction)
        .await?;
    if noted.rows_affected() == 1 {
        let add = "INSERT INTO balances VALUES ($1, $2)
                   ON CONFLICT (customer) DO UPDATE SET cents = balances.cents + $2";
        sqlx::query(add).bind(customer).bind(cents).execute(&mut *transaction).await?;
    }
    Ok(transaction.commit().await?)
}

async fn notification(
    State(shop): State<Shop>,
    ConnectInfo(peer): ConnectInfo<SocketAddr>,
    head: Parts,
    body: Bytes,
) -> Response<String> {
    shop.coinhook.receive(Request::from_parts(head, body), Some(peer.ip())).await
}

/// A real shop would first check who asks.
async fn balance(
    State(shop): State<Shop>,
    Path(customer): Path<String>,
) -> Result<String, StatusCode> {
    let query = sqlx::query_scalar("SELECT cents FROM balances WHERE customer = $1").bind(customer);
    let cents: Option<i64> =
        query.fetch_optional(&shop.pool).await.map_err(|_| StatusCode::SERVICE_UNAVAILABLE)?;
    Ok(cents.unwrap_or(0).to_string())
}

async fn ready(State(shop): State<Shop>) -> StatusCode {
    if shop.coinhook.is_ready().await { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE }
}
