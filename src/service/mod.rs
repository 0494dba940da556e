//! The whole service as a library: routes, store, delivery, reconciliation, admin API and console.
//!
//! ```no_run
//! use coinhook::{Event, Kind, State, dispatch::Selector, service::{Service, Settings}};
//!
//! #[tokio::main]
//! async fn main() -> Result<(), Box<dyn std::error::Error>> {
//!     let paid = Selector::kind(Kind::Payment).state(State::Completed);
//!     let service = Service::builder(Settings::load()?)
//!         .handler("ship", paid, |event: Event| async move {
//!             println!("ship {:?}", event.data.reference);
//!             Ok(())
//!         })
//!         .open()
//!         .await?;
//!     Ok(service.run().await?)
//! }
//! ```
//!
//! It logs through [`tracing`], so install a subscriber to see anything.

mod alerts;
mod background;
pub(crate) mod balances;
mod builder;
pub(crate) mod clients;
pub(crate) mod delivery;
pub(crate) mod error;
pub(crate) mod file_access;
pub(crate) mod http;
pub(crate) mod intake;
mod listening;
pub(crate) mod observe;
pub(crate) mod operations;
pub(crate) mod orders;
pub(crate) mod reconcile;
pub(crate) mod rules;
pub(crate) mod settings;
pub(crate) mod store;
pub(crate) mod telemetry;

use std::{net::IpAddr, sync::Arc};

use actix_web::web::ServiceConfig;
use bytes::Bytes;

use self::{
    http::public::Public,
    operations::{Close, Instance, OrderQuery, Release, Resume, WithdrawalQuery},
    orders::CoinQuery,
    store::Actor,
};
use crate::payment::{OrderState, Payment, Platform};

pub(crate) use self::listening::stop_signal;
pub use self::{
    balances::{NewAddress, NewWithdrawal, Withdrawal},
    builder::Builder,
    delivery::{Handler, HandlerError, HandlerFuture, HandlerOptions},
    error::Error,
    listening::{AdminListening, Listening},
    orders::{Checkout, Coin, NewCheckout, OrderStatus, Registered},
    rules::{CloseOutcome, Failure, OrderProgress, WithdrawalState},
    settings::{Settings, SettingsError},
    store::{Address, StoreError},
};
pub use crate::payment::Order;

/// An open store with its settings and handlers. Clones are cheap and share everything.
#[derive(Clone, derive_more::Debug)]
#[debug("Service({:?})", instance.settings)]
pub struct Service {
    pub(crate) instance: Arc<Instance>,
    public: Arc<Public>,
}

impl Service {
    /// Starts to build a service.
    pub fn builder(settings: Settings) -> Builder {
        Builder { settings }
    }

    /// Serves both listeners and does the background work, until SIGTERM or Ctrl-C.
    ///
    /// # Errors
    /// When a listener cannot be opened.
    pub async fn run(self) -> Result<(), Error> {
        let stop = stop_signal();
        self.listen()?.run_until(stop).await
    }

    /// Opens both listeners without serving yet, so that a test can learn their ports.
    ///
    /// # Errors
    /// When an address is in use or not allowed.
    pub fn listen(self) -> Result<Listening, Error> {
        let listeners = Listening::open_listeners(&self.instance.settings)?;
        Ok(Listening::new(self, listeners))
    }

    /// Opens only the admin listener, for an application that receives the notifications itself.
    ///
    /// # Errors
    /// When its address is in use or not allowed.
    pub fn listen_admin(&self) -> Result<AdminListening, Error> {
        AdminListening::open(self.clone())
    }

    /// Answers a notification that any web framework has read. Run
    /// [`work_until`](Self::work_until) beside it, or nothing is delivered.
    ///
    /// The path must have the IPN route or end in `/webhook`, behind any prefix. `peer` is the other
    /// end of the connection; `allowed_sources` refuses a request without one. A body over 256 KiB
    /// gets 413, so your framework need not read more.
    ///
    /// ```no_run
    /// # async fn example(service: coinhook::service::Service) -> Result<(), http::Error> {
    /// # let (signature, body) = ("", bytes::Bytes::new());
    /// let request = http::Request::post("/coinpayments/ipn").header("hmac", signature).body(body)?;
    /// let response = service.receive(request, None).await;
    /// assert_eq!(response.body(), "IPN OK");
    /// # Ok(()) }
    /// ```
    pub async fn receive(
        &self,
        request: ::http::Request<Bytes>,
        peer: Option<IpAddr>,
    ) -> ::http::Response<String> {
        self.public.receive_whole(request, peer).await
    }

    /// Whether a notification could be stored now. `/readyz` gives the same answer.
    pub async fn is_ready(&self) -> bool {
        self.instance.store.takes_writes().await
    }

    /// Adds the notification routes to your own actix-web application. Run
    /// [`work_until`](Self::work_until) beside it, or nothing is delivered.
    ///
    /// ```no_run
    /// # use coinhook::service::{Service, Settings};
    /// use actix_web::{App, HttpServer, web};
    ///
    /// # async fn example() -> Result<(), Box<dyn std::error::Error>> {
    /// let service = Service::builder(Settings::load()?).open().await?;
    /// let routes = service.clone();
    /// let server = HttpServer::new(move || {
    ///     App::new().service(web::scope("/coinpayments").configure(|config| routes.mount(config)))
    /// });
    /// let server = server.bind("127.0.0.1:3000")?.run();
    /// service.work_until(server).await?;
    /// # Ok(()) }
    /// ```
    pub fn mount(&self, config: &mut ServiceConfig) {
        self.public.mount(config);
    }

    /// Delivers, reconciles and erases until `until` ends, and gives its output. Attempts that are
    /// under way then get `shutdown_grace` to finish.
    pub async fn work_until<T>(&self, until: impl Future<Output = T>) -> T {
        background::work_until(&self.instance, until).await
    }

    /// Says what a reference must pay. A payment that differs is held instead of completed.
    ///
    /// # Errors
    /// [`Error::Conflict`] when the reference has another order, or the payment id belongs to one.
    pub async fn register_order(&self, order: Order) -> Result<Registered, Error> {
        self.instance.core.register_order(order).await
    }

    /// The coins that buyers can pay in, with their rates in `currency`. Without a `platform`, it is
    /// the one that a checkout would use. Call it for every page: CoinPayments is asked at most once
    /// a minute.
    ///
    /// # Errors
    /// [`Error::Invalid`] when the currency is not known; [`Error::Unavailable`] when CoinPayments
    /// has given no rates in the last 10 minutes.
    pub async fn coins(
        &self,
        currency: &str,
        platform: Option<Platform>,
    ) -> Result<Vec<Coin>, Error> {
        let query = CoinQuery { currency: Some(currency.into()), platform };
        self.instance.coins.list(&self.instance.core, &query).await
    }

    /// Creates a payment at CoinPayments, and registers an order that only its checkouts can
    /// complete. Repeating the call gives the live checkout in that coin, or else makes another.
    ///
    /// # Errors
    /// [`Error::Conflict`] when the order has another price, is paid in full or is no longer open;
    /// [`Error::Refused`] when CoinPayments does not take the terms;
    /// [`Error::Api`] when CoinPayments fails, after which it is safe to repeat the call.
    pub async fn checkout(&self, request: NewCheckout) -> Result<Checkout, Error> {
        Ok(self.instance.core.checkout(request).await?.1)
    }

    /// The order with this reference, with its progress, checkouts and payments as they stand now.
    ///
    /// # Errors
    /// [`Error::NotFound`] when there is none.
    pub async fn order(&self, reference: &str) -> Result<OrderStatus, Error> {
        self.instance.core.order(reference).await
    }

    /// Up to `limit` orders, newest first, and the `cursor` for the next ones if there are more.
    ///
    /// # Errors
    /// [`Error::Invalid`] when `limit` is not from 1 to 1000, or `cursor` is not from this call.
    pub async fn orders(
        &self,
        state: Option<OrderState>,
        cursor: Option<String>,
        limit: u32,
    ) -> Result<(Vec<OrderStatus>, Option<String>), Error> {
        let query = OrderQuery { q: None, state, cursor, limit: Some(limit) };
        let page = self.instance.list_orders(&query).await?;
        Ok((page.items, page.next))
    }

    /// Cancels an order, so that a payment that would complete it is held. It is safe to repeat.
    ///
    /// # Errors
    /// [`Error::Conflict`] when the order is paid; [`Error::NotFound`] when there is none.
    pub async fn cancel_order(&self, reference: &str) -> Result<OrderStatus, Error> {
        self.instance.core.cancel_order(reference, Actor::library()).await
    }

    /// Notes that a person has dealt with a payment, in any state. Its troubles end, its waiting
    /// deliveries are discarded, and a later completion is held.
    ///
    /// # Errors
    /// [`Error::Conflict`] when it is a withdrawal of ours that has not ended.
    pub async fn close(&self, id: &str, note: impl Into<String>) -> Result<Payment, Error> {
        self.close_as(id, note, None).await
    }

    /// The same, and says how it was dealt with.
    ///
    /// # Errors
    /// As for [`close`](Self::close); [`Error::Invalid`] when a withdrawal is given an outcome.
    pub async fn close_as(
        &self,
        id: &str,
        note: impl Into<String>,
        outcome: impl Into<Option<CloseOutcome>>,
    ) -> Result<Payment, Error> {
        let close = Close { note: note.into(), outcome: outcome.into(), kind: None };
        Ok(self.instance.close(id, &close, Actor::library()).await?.0.payment)
    }

    /// The payment with this id at CoinPayments, as it stands now.
    ///
    /// # Errors
    /// [`Error::NotFound`] when there is none.
    pub async fn payment(&self, id: &str) -> Result<Payment, Error> {
        Ok(self.instance.find_payment(id, None).await?.payment())
    }

    /// Completes a held payment, once however often it is called. A payment that is held as
    /// `unknown_type` needs its IPN type. A wallet's receipt that is an invoice's payout gets no state.
    ///
    /// # Errors
    /// [`Error::Conflict`] when the payment is neither held nor completed.
    pub async fn release(
        &self,
        id: &str,
        ipn_type: Option<crate::legacy::IpnType>,
    ) -> Result<Payment, Error> {
        let release =
            Release { r#type: ipn_type.as_ref().map(ToString::to_string), ..Release::default() };
        let (payment, _) = self.instance.release(id, &release, Actor::library()).await?;
        Ok(payment)
    }

    /// Ends the pause after a restore. The usual checks then decide on the payments that are held as
    /// `restored`, and it gives their number.
    ///
    /// # Errors
    /// [`Error::Conflict`] when a reconciliation fails first, or finds payments that the store did
    /// not know. It is safe to repeat.
    pub async fn release_restored(&self) -> Result<u64, Error> {
        let resume = Resume::default();
        Ok(self.instance.release_restored(&resume, Actor::library()).await?.count)
    }

    /// A customer's address for deposits, which is made at the first call. Each deposit to it has
    /// the customer as its `reference`.
    ///
    /// # Errors
    /// [`Error::Refused`] when CoinPayments gives no address in that coin;
    /// [`Error::Api`] when CoinPayments fails, after which it is safe to repeat the call.
    pub async fn address(&self, request: NewAddress) -> Result<Address, Error> {
        Ok(self.instance.balances.address(request).await?.1)
    }

    /// Completes a held deposit that names no customer, as this customer's.
    ///
    /// # Errors
    /// [`Error::Conflict`] when it is no held deposit, or is another customer's.
    pub async fn release_deposit(&self, id: &str, reference: &str) -> Result<Payment, Error> {
        let release = Release { reference: Some(reference.into()), ..Release::default() };
        Ok(self.instance.release(id, &release, Actor::library()).await?.0)
    }

    /// **Sends coins**, at most once for the reference. Whatever its state, a withdrawal that this
    /// gives ends in `withdrawal.completed` or `withdrawal.failed`. It is safe to repeat or drop the call.
    ///
    /// # Errors
    /// After [`Error::Invalid`], the terms can never be sent: refund. [`Error::Conflict`] means that
    /// the reference has other terms. After any other error, repeat the call.
    pub async fn withdraw(&self, request: NewWithdrawal) -> Result<Withdrawal, Error> {
        Ok(self.instance.balances.withdraw(request).await?.1)
    }

    /// The withdrawal with this reference, as it stands now.
    ///
    /// # Errors
    /// [`Error::NotFound`] when there is none.
    pub async fn withdrawal(&self, reference: &str) -> Result<Withdrawal, Error> {
        self.instance.balances.withdrawal(reference).await
    }

    /// Up to `limit` withdrawals, newest first, and the `cursor` for the next ones if there are more.
    ///
    /// # Errors
    /// [`Error::Invalid`] when `limit` is not from 1 to 1000, or `cursor` is not from this call.
    pub async fn withdrawals(
        &self,
        state: Option<WithdrawalState>,
        cursor: Option<String>,
        limit: u32,
    ) -> Result<(Vec<Withdrawal>, Option<String>), Error> {
        let query = WithdrawalQuery { state, cursor, limit: Some(limit) };
        let page = self.instance.list_withdrawals(&query).await?;
        Ok((page.items, page.next))
    }

    /// Fails a withdrawal that a person knows never to have gone out. It is looked up first.
    ///
    /// # Errors
    /// [`Error::Conflict`] when CoinPayments shows it, or the call that sends it is still under way.
    pub async fn fail_withdrawal(&self, reference: &str, note: &str) -> Result<Withdrawal, Error> {
        self.instance.balances.fail(reference, note, Actor::library()).await
    }

    /// Says which of the account's withdrawals one is, if CoinPayments has not shown that.
    ///
    /// # Errors
    /// [`Error::Conflict`] when the account has no such withdrawal in that coin, or either is claimed.
    pub async fn identify_withdrawal(
        &self,
        reference: &str,
        payment_id: &str,
        note: &str,
    ) -> Result<Withdrawal, Error> {
        self.instance.balances.identify(reference, payment_id, note, Actor::library()).await
    }
}
