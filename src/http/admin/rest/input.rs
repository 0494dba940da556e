//! Extractors whose errors are problems too.

use std::{future::Ready, pin::Pin};

use actix_web::{FromRequest, HttpRequest, dev::Payload, web::Bytes};
use serde::de::DeserializeOwned;

use crate::{
    http::admin::{problem::Problem, read_form},
    intake::Error,
    values::Json,
};

/// A query string.
pub(super) struct Query<T>(pub T);

impl<T: DeserializeOwned> FromRequest for Query<T> {
    type Error = actix_web::Error;
    type Future = Ready<actix_web::Result<Self>>;

    fn from_request(http: &HttpRequest, _: &mut Payload) -> Self::Future {
        let query = read_form(http.query_string().as_bytes()).map_err(Problem::from);
        std::future::ready(query.map(Self).map_err(Into::into))
    }
}

/// A JSON body, in which an amount may be a number and is still read exactly. None is `{}`.
pub(super) struct Body<T>(pub T);

impl<T: DeserializeOwned> FromRequest for Body<T> {
    type Error = actix_web::Error;
    type Future = Pin<Box<dyn Future<Output = actix_web::Result<Self>>>>;

    fn from_request(http: &HttpRequest, payload: &mut Payload) -> Self::Future {
        let (bytes, has_query) =
            (Bytes::from_request(http, payload), !http.query_string().is_empty());
        Box::pin(async move {
            let bytes = bytes.await.map_err(|error| {
                Problem::new(
                    error.as_response_error().status_code(),
                    "the body is broken, or larger than 64 KiB",
                )
            })?;
            // Ignoring `?dry_run=true` would do for real what the caller meant to try.
            if has_query {
                return Err(Problem::from(Error::Invalid(
                    "this route takes a JSON body, and no query".into(),
                ))
                .into());
            }
            let json = if bytes.is_empty() { Ok(Json::default()) } else { Json::parse(&bytes) };
            let read = json
                .and_then(|json| json.read())
                .map_err(|error| Error::Invalid(format!("in the body: {error}")));
            Ok(Self(read.map_err(Problem::from)?))
        })
    }
}
