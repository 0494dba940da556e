//! The benchmark's ceiling: actix-web that verifies and parses, and stores nothing.

use std::env;

use actix_web::{App, HttpRequest, HttpResponse, HttpServer, web};
use coinhook::legacy::{SIGNATURE_HEADER, Verifier};

async fn receive(
    verifier: web::Data<Verifier>,
    http: HttpRequest,
    body: web::Bytes,
) -> HttpResponse {
    let signature = http.headers().get(SIGNATURE_HEADER).map(|value| value.as_bytes());
    match verifier.verify(signature, &body).map(|verified| verified.parse()) {
        Ok(Ok(_)) => HttpResponse::Ok().body("IPN OK"),
        _ => HttpResponse::Unauthorized().finish(),
    }
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let verifier = web::Data::new(Verifier::new(&env::var("MERCHANT")?, &env::var("SECRET")?)?);
    let application =
        move || App::new().app_data(verifier.clone()).route("/ipn", web::post().to(receive));
    Ok(HttpServer::new(application).bind(("127.0.0.1", env::var("PORT")?.parse()?))?.run().await?)
}
