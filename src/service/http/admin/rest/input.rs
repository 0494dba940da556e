//! Extractors that fail with a [`Problem`].

use std::{future::Ready, pin::Pin};

use actix_web::{FromRequest, HttpRequest, dev::Payload, web::Bytes};
use derive_more::Deref;
use serde::de::DeserializeOwned;

use crate::service::{
    error::Error,
    http::admin::{problem::Problem, read_form},
};
use crate::values::Json;

/// A query string.
#[derive(Deref)]
pub(super) struct Query<T>(pub T);

impl<T: DeserializeOwned> FromRequest for Query<T> {
    type Error = actix_web::Error;
    type Future = Ready<actix_web::Result<Self>>;

    fn from_request(http: &HttpRequest, _: &mut Payload) -> Self::Future {
        let query = read_form(http.query_string().as_bytes()).map_err(Problem::from);
        std::future::ready(query.map(Self).map_err(Into::into))
    }
}

/// A JSON body, in which an amount may be a number and is still read exactly. No body is `{}`.
#[derive(Deref)]
pub(super) struct Body<T>(pub T);

impl<T: DeserializeOwned> FromRequest for Body<T> {
    type Error = actix_web::Error;
    type Future = Pin<Box<dyn Future<Output = actix_web::Result<Self>>>>;

    fn from_request(http: &HttpRequest, payload: &mut Payload) -> Self::Future {
        let bytes = Bytes::from_request(http, payload);
        let has_query = !http.query_string().is_empty();
        Box::pin(async move {
            let invalid = |why: String| Problem::from(Error::Invalid(why)).into();
            // Ignoring `?dry_run=true` would do for real what the caller meant to try.
            if has_query {
                return Err(invalid("this route takes a JSON body, and no query".into()));
            }
            read(&bytes.await?).map(Self).map_err(invalid)
        })
    }
}

fn read<T: DeserializeOwned>(body: &[u8]) -> Result<T, String> {
    // Lossy decoding would put U+FFFD into a reference, and then no payment would match it.
    let text = str::from_utf8(body).map_err(|error| {
        format!("byte {} of the body is not UTF-8; send it as UTF-8", error.valid_up_to() + 1)
    })?;
    let json = if text.is_empty() { Ok(Json::default()) } else { Json::parse(body) };
    let json = json.map_err(|error| {
        format!(r#"the body is not JSON ({error}); send one object, such as {{"name": "value"}}"#)
    })?;
    json.read().map_err(|error| format!("in the body: {error}"))
}
