//! How a request is written as a URL and a body.

use std::fmt;

use derive_more::Display;
use reqwest::Url;
use serde::Serialize;
use serde_json::{Map, Value};

use crate::{
    api::{
        CallEffect, Error,
        call::{Param, Params, call_type, spell},
    },
    values::{Json, words},
};

words! {
    /// The HTTP methods of the API.
    pub enum Method {
        /// Reads; retried when it fails.
        Get = "GET",
        /// Creates; sent once.
        Post = "POST",
        /// Replaces; sent once.
        Put = "PUT",
        /// Removes; sent once.
        Delete = "DELETE",
    }
}

/// What any parameter can be set to.
pub(super) use serde::Serialize as ParamValue;

call_type! {
    /// Any request, with the result `T`. Every typed request converts into one.
}

/// The route that a [`Call`] goes to.
#[derive(Debug, Display, Clone)]
#[display("{route}")]
pub(crate) struct Endpoint {
    /// The method and the path, with `{name}` where a parameter goes.
    route: String,
    body: Option<Json>,
    signed: bool,
}

impl Endpoint {
    pub(crate) fn new(route: &str) -> Self {
        Self { route: route.to_owned(), body: None, signed: route.contains("/merchant/") }
    }
}

impl<T: Serialize> Param<Endpoint> for T {
    fn write(self, name: &str, params: &mut Params) {
        params.set(name, self);
    }
}

/// The exact URL and bytes to sign and to send.
pub(super) struct Prepared {
    pub method: reqwest::Method,
    pub url: Url,
    pub body: Option<String>,
    pub signed: bool,
}

impl Call<Json> {
    /// A signed request to a route that this release does not know, such as `/api/v3/…`.
    pub fn new(method: Method, path: &str) -> Self {
        let effect = if method == Method::Get { CallEffect::Reads } else { CallEffect::Spends };
        Self::to(Endpoint { route: format!("{method} {path}"), body: None, signed: true }, effect)
    }

    /// Sends exactly this body. Parameters then go into the query.
    pub fn body(mut self, body: Json) -> Self {
        self.endpoint.body = Some(body);
        self
    }
}

impl<T> Call<T> {
    /// Sets any parameter. It goes into the query of a GET, and otherwise into the body, where dots
    /// in `name` nest.
    pub fn param(self, name: &str, value: impl ParamValue) -> Self {
        self.with(name, value)
    }

    pub(super) fn prepare(&self, base: &Url, client_id: &str) -> Result<Prepared, Error> {
        let Endpoint { route, body, signed } = &self.endpoint;
        let not_sent = |problem: &dyn fmt::Display| Error::NotSent(problem.to_string());
        let (method, path) = route.split_once(' ').unwrap_or_default();
        let method: reqwest::Method = method.parse().map_err(|error| not_sent(&error))?;
        // Any other path could change the host, and send a signed request elsewhere.
        let path =
            path.strip_prefix('/').ok_or_else(|| not_sent(&"the path must start with `/`"))?;

        let mut rest: Map<_, _> = self.params.pairs.iter().cloned().collect();
        let mut url = base.as_str().trim_end_matches('/').to_owned();
        for segment in path.split('/') {
            url.push('/');
            let Some(name) = segment.strip_prefix('{').and_then(|name| name.strip_suffix('}'))
            else {
                url.push_str(segment);
                continue;
            };
            let value = rest.remove(name).map(|value| spell(&value));
            let value =
                value.or((name == "clientId").then(|| client_id.into())).unwrap_or_default();
            if value.trim_matches('.').is_empty() {
                return Err(Error::NotSent(format!("`{name}` is empty, or only dots")));
            }
            url.push_str(&encode(&value));
        }

        let mut body = body.as_ref().map(ToString::to_string);
        if matches!(method, reqwest::Method::GET | reqwest::Method::DELETE) || body.is_some() {
            for (name, value) in &rest {
                url.push(if url.contains('?') { '&' } else { '?' });
                url.push_str(&format!("{}={}", encode(name), encode(&spell(value))));
            }
        } else if !rest.is_empty() {
            let mut nested = Value::Null;
            for (name, value) in rest {
                *member_at(&mut nested, &name) = value;
            }
            body = Some(nested.to_string());
        }
        let url = Url::parse(&url).map_err(|error| not_sent(&error))?;
        Ok(Prepared { method, url, body, signed: *signed })
    }
}

fn encode(text: &str) -> String {
    form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>().replace('+', "%20")
}

/// The member at a dotted path, which is made if it is missing. A number picks an item of a list.
pub(crate) fn member_at<'a>(root: &'a mut Value, path: &str) -> &'a mut Value {
    path.split('.').fold(root, |parent, name| {
        if let Some(index) = name.parse::<usize>().ok().filter(|index| parent.get(index).is_some())
        {
            return &mut parent[index];
        }
        if !parent.is_object() {
            *parent = Map::new().into();
        }
        &mut parent[name]
    })
}
