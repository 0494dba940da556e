//! What stands in for CoinPayments: `create_transaction`, a page for each payment, and its IPNs.

use std::{
    collections::HashMap,
    io,
    net::{SocketAddr, TcpListener},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use actix_web::{
    App, HttpRequest, HttpResponse, HttpServer,
    dev::Server,
    error::{ErrorBadGateway, ErrorBadRequest, ErrorNotFound},
    middleware::DefaultHeaders,
    web::{self, Bytes, Data, Html, Path},
};
use anyhow::{Context as _, Result, ensure};
use reqwest::Url;
use serde_json::{Value, json};

use super::{
    page,
    stories::{Purchase, Story},
};
use crate::{
    cli::{
        fate::Fate,
        post::{Signed, local_url},
    },
    legacy::{Fields, SIGNATURE_HEADER},
    operations::Instance,
    payment::{Kind, Platform},
    values::Sha512Key,
};

/// They are kept in memory. A test suite makes hundreds.
const MAX_PURCHASES: usize = 10_000;
/// Above the admin API's 64 KiB, once that is form-encoded.
const MAX_BODY: usize = 256 * 1024;
const SECONDS_TO_PAY: u32 = 2 * 60 * 60;

pub(in crate::cli) struct StandIn {
    pub(super) instance: Arc<Instance>,
    /// The service's public listener.
    pub(super) public: SocketAddr,
    pub(super) own: SocketAddr,
    pub(super) api_key: Sha512Key,
    pub(super) purchases: Mutex<HashMap<String, Arc<Purchase>>>,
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
        };
        Ok(HttpServer::new(application).workers(1).disable_signals().listen(socket)?.run())
    }

    fn purchases(&self) -> MutexGuard<'_, HashMap<String, Arc<Purchase>>> {
        self.purchases.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn purchase(&self, id: &str) -> Result<Arc<Purchase>> {
        let found = self.purchases().get(id).cloned();
        found.context("there is no such checkout; the sandbox forgets them all when it ends")
    }

    fn call(&self, signature: &[u8], body: &[u8]) -> Result<Value> {
        let is_signed =
            hex::decode(signature).is_ok_and(|mac| self.api_key.verifies(&[body], &mac));
        ensure!(is_signed, "HMAC signature does not match");
        let request = Fields::parse(body);
        ensure!(
            request.get("cmd") == Some("create_transaction"),
            "this is the sandbox's stand-in, which only makes checkouts"
        );
        let purchase = Purchase::new(request, &self.instance.settings.account)?;
        let id = purchase.sample.id.clone();
        let page = format!("http://{}/checkout/{id}", self.own);
        let created = json!({
            "txn_id": id, "amount": purchase.due.to_plain_string(), "address": "sandbox-send-no-coins",
            "confirms_needed": "3", "timeout": SECONDS_TO_PAY, "checkout_url": page, "status_url": page,
        });
        let mut purchases = self.purchases();
        ensure!(
            purchases.len() < MAX_PURCHASES,
            "the sandbox holds {MAX_PURCHASES} checkouts; restart it"
        );
        purchases.insert(id, Arc::new(purchase));
        Ok(created)
    }

    /// Posts the IPNs of a story, and says what became of them.
    pub(in crate::cli) async fn play(&self, id: &str, story: Story) -> Result<Vec<String>> {
        let (settings, purchase) = (&self.instance.settings, self.purchase(id)?);
        let (url, bodies) = (self.ipn_url(&purchase)?, purchase.ipns(story));
        for body in &bodies {
            let reply = Signed::new(settings, Platform::Legacy, &**body, None)?.post(&url).await?;
            ensure!(reply.status == 200, "the service answered an IPN with {}", reply.status);
        }
        let fate =
            Fate::of(&self.instance, &settings.account.key(Kind::Payment, id), &bodies).await?;
        Ok(fate.context("the IPNs could not be read; see the log")?.sentences())
    }

    /// Always our own listener. Of a checkout's `ipn_url`, it has what an event's `route` shows.
    fn ipn_url(&self, purchase: &Purchase) -> Result<Url> {
        let mut url = local_url(self.public, &self.instance.settings.ipn_path)?;
        if let Some(named) = purchase.request.get("ipn_url").and_then(|url| Url::parse(url).ok()) {
            if named.path().starts_with(&format!("{}/", url.path())) {
                url.set_path(named.path());
            }
            url.set_query(named.query());
        }
        Ok(url)
    }
}

async fn api(stand_in: Data<StandIn>, http: HttpRequest, body: Bytes) -> HttpResponse {
    let signature = http.headers().get(SIGNATURE_HEADER).map_or(&[][..], |value| value.as_bytes());
    HttpResponse::Ok().json(match stand_in.call(signature, &body) {
        Ok(result) => json!({"error": "ok", "result": result}),
        Err(error) => json!({"error": format!("{error:#}"), "result": []}),
    })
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
