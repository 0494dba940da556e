//! What stands in for CoinPayments: the calls that coinhook makes, the pages, and the notifications.

mod funds_page;

use std::{
    collections::HashMap,
    io,
    net::{SocketAddr, TcpListener},
    sync::Arc,
};

use actix_web::{
    App, HttpRequest, HttpResponse, HttpServer,
    dev::Server,
    error::{ErrorBadGateway, ErrorBadRequest, ErrorNotFound},
    http::Method,
    middleware::DefaultHeaders,
    web::{self, Bytes, Data, Html, Path},
};
use anyhow::{Context as _, Result, ensure};
use jiff::{SignedDuration, Timestamp};
use parking_lot::Mutex;
use reqwest::Url;
use serde_json::{Value, json};

use super::{
    currencies,
    funds::Funds,
    page, requests,
    stories::{ADDRESS, Purchase, Story},
};
use crate::service::operations::{Instance, state_word};
use crate::{
    cli::{
        post::{Signed, local_url, route},
        post_result::PostResult,
    },
    legacy::{Fields, SIGNATURE_HEADER},
    payment::{Kind, Platform},
    values::{Json, Sha512Key},
};

/// They are kept in memory. A test suite makes hundreds.
const MAX_PURCHASES: usize = 10_000;
/// Above the admin API's 64 KiB, once that is form-encoded.
const MAX_BODY: usize = 256 * 1024;
const SECONDS_TO_PAY: i64 = 2 * 60 * 60;
/// How long an attempt on the new platform lasts.
const WINDOW: SignedDuration = SignedDuration::from_mins(60);

const UNKNOWN_CALL: &str =
    "this is the sandbox's stand-in, which only makes checkouts, addresses and withdrawals";

pub(in crate::cli) struct StandIn {
    pub(super) instance: Arc<Instance>,
    /// The service's public listener.
    pub(super) public: SocketAddr,
    pub(super) own: SocketAddr,
    pub(super) api_key: Sha512Key,
    pub(super) purchases: Mutex<HashMap<String, Arc<Purchase>>>,
    pub(super) funds: Mutex<Funds>,
}

impl StandIn {
    pub(super) fn serve(self: Arc<Self>, socket: TcpListener) -> io::Result<Server> {
        let application = move || {
            let policy = "default-src 'none'; style-src 'unsafe-inline'; form-action 'self'";
            App::new()
                .app_data(Data::from(self.clone()))
                .app_data(web::PayloadConfig::new(MAX_BODY))
                .wrap(DefaultHeaders::new().add(("content-security-policy", policy)))
                .route("/api.php", web::post().to(api))
                .service(web::resource("/checkout/{id}").get(show).post(choose))
                .route(
                    "/api/v2/currencies",
                    web::get().to(async || web::Json(currencies::listing())),
                )
                .route("/api/v2/merchant/invoices", web::post().to(invoices))
                .route("/api/v1/merchant/invoices/{id}/cancel", web::post().to(cancel))
                .route("/api/v2/merchant/wallets{rest:.*}", web::to(wallets))
                .route("/", web::get().to(funds_page::show))
                .route("/{action:deposit|withdrawal|lose-reply}", web::post().to(funds_page::act))
                .default_service(web::to(async || problem(UNKNOWN_CALL)))
        };
        Ok(HttpServer::new(application).workers(1).disable_signals().listen(socket)?.run())
    }

    fn purchase(&self, id: &str) -> Result<Arc<Purchase>> {
        let found = self.purchases.lock().get(id).cloned();
        found.context("there is no such checkout; the sandbox forgets them all when it ends")
    }

    fn call(&self, signature: &[u8], body: &[u8], request: &Fields) -> Result<Value> {
        let is_signed =
            hex::decode(signature).is_ok_and(|mac| self.api_key.verifies(&[body], &mac));
        ensure!(is_signed, "HMAC signature does not match");
        if let Some(result) = self.funds.lock().legacy(request, &self.instance.settings.account)? {
            return Ok(result);
        }
        ensure!(request.get("cmd") == Some("create_transaction"), UNKNOWN_CALL);
        let purchase = requests::create_transaction(request, &self.instance.settings.account)?;
        let id = purchase.sample.id.clone();
        let due = purchase.due.to_plain_string();
        let page = self.keep(purchase)?;
        Ok(json!({
            "txn_id": id, "amount": due, "address": ADDRESS, "confirms_needed": "3",
            "timeout": SECONDS_TO_PAY, "checkout_url": page, "status_url": page,
        }))
    }

    fn create_invoice(&self, body: &[u8]) -> Result<Value> {
        let request = Json::parse(body)?;
        let purchase = requests::create_invoice(&request, &self.instance.settings.account)?;
        // The payment starts at once only if its coin is given.
        let wallet = request.get::<String>("payment.paymentCurrency").map(|_| {
            let expires = Timestamp::now() + WINDOW;
            json!({"amount": purchase.due.to_plain_string(), "addresses": {"address": ADDRESS}, "expires": expires})
        });
        let id = purchase.sample.id.clone();
        let page = self.keep(purchase)?;
        Ok(
            json!({"invoices": [{"id": id, "link": page, "checkoutLink": page, "hotWallet": wallet}]}),
        )
    }

    /// Gives the URL of its page.
    fn keep(&self, purchase: Purchase) -> Result<String> {
        let mut purchases = self.purchases.lock();
        ensure!(
            purchases.len() < MAX_PURCHASES,
            "the sandbox holds {MAX_PURCHASES} checkouts; restart it"
        );
        let page = format!("http://{}/checkout/{}", self.own, purchase.sample.id);
        purchases.insert(purchase.sample.id.clone(), Arc::new(purchase));
        Ok(page)
    }

    /// Posts the notifications of a story, and says what became of them.
    pub(in crate::cli) async fn play(&self, id: &str, story: Story) -> Result<Vec<String>> {
        let purchase = self.purchase(id)?;
        match purchase.notifications(story) {
            Ok(bodies) => self.notify(&purchase, &bodies).await,
            Err(why) => {
                let payment = self.instance.payments.find(id, Some(Kind::Payment)).await?.payment();
                Ok(vec![format!("{id} is {}. {why}", state_word(&payment))])
            }
        }
    }

    async fn notify(&self, purchase: &Purchase, bodies: &[String]) -> Result<Vec<String>> {
        self.post(purchase.sample.platform, purchase.ipn_url.as_deref(), bodies).await?;
        self.result(&purchase.sample.id, Kind::Payment, bodies).await
    }

    async fn post(
        &self,
        platform: Platform,
        ipn_url: Option<&str>,
        bodies: &[String],
    ) -> Result<()> {
        let url = self.notification_url(platform, ipn_url)?;
        for body in bodies {
            let reply =
                Signed::new(&self.instance.settings, platform, &**body, None)?.post(&url).await?;
            ensure!(
                reply.status == 200,
                "the service answered a notification with {}",
                reply.status
            );
        }
        Ok(())
    }

    /// What became of the notifications that have just been posted.
    async fn result(&self, id: &str, kind: Kind, bodies: &[String]) -> Result<Vec<String>> {
        let key = self.instance.payments.find(id, Some(kind)).await?.stored.snapshot.key;
        let post_result = PostResult::of(&self.instance, &key, bodies).await?;
        Ok(post_result.context("the notifications could not be read; see the log")?.sentences())
    }

    /// The reply to a withdrawal that has been taken.
    fn unless_lost(&self, reply: HttpResponse) -> HttpResponse {
        let is_lost = std::mem::take(&mut self.funds.lock().loses_next_reply);
        if is_lost { HttpResponse::BadGateway().body("Bad Gateway") } else { reply }
    }

    /// Always our own listener. Of a checkout's `ipn_url`, it has what an event's `route` shows.
    fn notification_url(&self, platform: Platform, ipn_url: Option<&str>) -> Result<Url> {
        let path = route(&self.instance.settings, platform);
        let mut url = local_url(self.public, path)?;
        if let Some(named) = ipn_url.and_then(|url| Url::parse(url).ok()) {
            if named.path().starts_with(&format!("{}/", url.path())) {
                url.set_path(named.path());
            }
            url.set_query(named.query());
        }
        Ok(url)
    }
}

async fn invoices(stand_in: Data<StandIn>, body: Bytes) -> HttpResponse {
    match stand_in.create_invoice(&body) {
        Ok(created) => HttpResponse::Created().json(created),
        Err(error) => problem(&format!("{error:#}")),
    }
}

async fn cancel(stand_in: Data<StandIn>, id: Path<String>) -> actix_web::Result<HttpResponse> {
    let purchase = stand_in.purchase(&id).map_err(ErrorNotFound)?;
    if let Some(end) = purchase.so_far.lock().end {
        return Ok(problem(end));
    }
    purchase.so_far.lock().end = Some("The shop has cancelled this invoice, so nothing was sent.");
    stand_in
        .notify(&purchase, &[purchase.sample.body("cancelled")])
        .await
        .map_err(ErrorBadGateway)?;
    Ok(HttpResponse::Ok().finish())
}

/// A refusal of the new platform.
fn problem(detail: &str) -> HttpResponse {
    HttpResponse::BadRequest().json(json!({"status": 400, "detail": detail}))
}

async fn api(stand_in: Data<StandIn>, http: HttpRequest, body: Bytes) -> HttpResponse {
    let signature = http.headers().get(SIGNATURE_HEADER).map_or(&[][..], |value| value.as_bytes());
    let request = Fields::parse(&body);
    let result = match stand_in.call(signature, &body, &request) {
        Ok(result) => result,
        Err(error) => {
            return HttpResponse::Ok().json(json!({"error": format!("{error:#}"), "result": []}));
        }
    };
    let reply = HttpResponse::Ok().json(json!({"error": "ok", "result": result}));
    if request.get("cmd") == Some("create_withdrawal") {
        stand_in.unless_lost(reply)
    } else {
        reply
    }
}

async fn wallets(
    stand_in: Data<StandIn>,
    http: HttpRequest,
    rest: Path<String>,
    body: Bytes,
) -> HttpResponse {
    let path: Vec<_> = rest.split('/').filter(|part| !part.is_empty()).collect();
    let request = Json::parse(&body)
        .unwrap_or_else(|_| Json::of(&Fields::parse(http.query_string().as_bytes())));
    let is_post = http.method() == Method::POST;
    let result =
        stand_in.funds.lock().v2(is_post, &path, &request, &stand_in.instance.settings.account);
    match result {
        Ok(Some(result)) if path.last() == Some(&"confirmation") => {
            stand_in.unless_lost(HttpResponse::Accepted().json(result))
        }
        Ok(Some(result)) => HttpResponse::Ok().json(result),
        Ok(None) => HttpResponse::NotFound().finish(),
        Err(error) => problem(&format!("{error:#}")),
    }
}

async fn show(stand_in: Data<StandIn>, id: Path<String>) -> actix_web::Result<Html> {
    let purchase = stand_in.purchase(&id).map_err(ErrorNotFound)?;
    Ok(Html::new(page::render(&purchase, None)))
}

async fn choose(stand_in: Data<StandIn>, id: Path<String>, form: Bytes) -> actix_web::Result<Html> {
    let purchase = stand_in.purchase(&id).map_err(ErrorNotFound)?;
    let story = Fields::parse(&form).get("outcome").unwrap_or_default().trim().parse();
    let story =
        story.map_err(|error| ErrorBadRequest(format!("post a form with `outcome`; {error}")))?;
    let sentences = stand_in.play(&id, story).await.map_err(ErrorBadGateway)?;
    Ok(Html::new(page::render(&purchase, Some((story, &sentences)))))
}
