//! A request on its way to the wire, and the macro that defines routes.

use std::fmt;

use reqwest::Url;
use serde::{Serialize, de::DeserializeOwned};
use serde_json::{Map, Value};

use crate::{
    api::{CallEffect, Error, Spec},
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

/// A route described as data.
#[derive(Debug)]
#[cfg_attr(not(feature = "cli"), expect(dead_code, reason = "for the command line"))]
pub(crate) struct Route {
    pub spec: Spec,
    pub method: Method,
    pub path: &'static str,
}

/// Any request, with the result `T`. Every typed request converts into one.
#[must_use]
pub struct Call<T> {
    method: Method,
    /// With `{name}` where an argument goes.
    path: String,
    pub(super) effect: CallEffect,
    /// What the path does not take is the query of a GET, and the body of anything else.
    arguments: Map<String, Value>,
    body: Option<Json>,
    signed: bool,
    decode: fn(&Json) -> Result<T, Error>,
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
        Self { signed: true, ..Self::of(method, path, effect) }
    }

    /// A known route, whose arguments the caller has checked.
    #[cfg(feature = "cli")]
    pub(crate) fn from_route(route: &Route) -> Self {
        Self::of(route.method, route.path, route.spec.effect)
    }

    /// Sends exactly this body. Arguments then go into the query.
    pub fn body(self, body: Json) -> Self {
        Self { body: Some(body), ..self }
    }
}

impl<T: DeserializeOwned> Call<T> {
    pub(super) fn of(method: Method, path: &str, effect: CallEffect) -> Self {
        Self {
            method,
            path: path.to_owned(),
            effect,
            arguments: Map::new(),
            body: None,
            signed: path.contains("/merchant/"),
            decode: |result| Ok(result.read()?),
        }
    }
}

impl<T> Call<T> {
    /// Sets any argument: in the query of a GET, else in the body, where dots in `name` nest.
    pub fn param(mut self, name: &str, value: impl Serialize) -> Self {
        self.arguments.insert(name.to_owned(), serde_json::to_value(value).unwrap_or_default());
        self
    }

    /// The same request, with its result left as JSON.
    #[cfg(feature = "service")]
    pub(crate) fn unread(self) -> Call<Json> {
        let Self { method, path, effect, arguments, body, signed, .. } = self;
        Call { method, path, effect, arguments, body, signed, decode: |result| Ok(result.clone()) }
    }

    pub(super) fn decode(&self, result: &Json) -> Result<T, Error> {
        (self.decode)(result)
    }

    pub(super) fn prepare(&self, base: &Url, client_id: &str) -> Result<Prepared, Error> {
        // Anything else could change the host, and send a signed request elsewhere.
        if !self.path.starts_with('/') {
            return Err(Error::NotSent("the path must start with `/`".into()));
        }
        let mut rest = self.arguments.clone();
        let mut url = base.as_str().trim_end_matches('/').to_owned();
        for segment in self.path.split('/').skip(1) {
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

        let mut body = self.body.as_ref().map(ToString::to_string);
        if matches!(self.method, Method::Get | Method::Delete) || body.is_some() {
            for (name, value) in &rest {
                url.push(if url.contains('?') { '&' } else { '?' });
                url.push_str(&format!("{}={}", encode(name), encode(&spell(value))));
            }
        } else if !rest.is_empty() {
            body = Some(nest(rest).to_string());
        }
        let method = match self.method {
            Method::Get => reqwest::Method::GET,
            Method::Post => reqwest::Method::POST,
            Method::Put => reqwest::Method::PUT,
            Method::Delete => reqwest::Method::DELETE,
        };
        let url = Url::parse(&url).map_err(|error| Error::NotSent(error.to_string()))?;
        Ok(Prepared { method, url, body, signed: self.signed })
    }
}

/// A value as a path or query has it: lists are joined with commas.
fn spell(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Array(items) => items.iter().map(spell).collect::<Vec<_>>().join(","),
        other => other.to_string(),
    }
}

fn encode(text: &str) -> String {
    form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>().replace('+', "%20")
}

/// Turns `{"a.b": 1}` into `{"a": {"b": 1}}`.
fn nest(flat: Map<String, Value>) -> Value {
    let mut root = Value::Null;
    for (name, value) in flat {
        *name.split('.').fold(&mut root, |parent, member| {
            if !parent.is_object() {
                *parent = Map::new().into();
            }
            &mut parent[member]
        }) = value;
    }
    root
}

impl<T> Clone for Call<T> {
    fn clone(&self) -> Self {
        Self {
            path: self.path.clone(),
            arguments: self.arguments.clone(),
            body: self.body.clone(),
            ..*self
        }
    }
}

impl<T> fmt::Debug for Call<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.method, self.path)
    }
}

/// Defines routes: `Type = "name", CallEffect Method "path" (required arguments) -> Result {
/// options }`. An argument is `rust_name: Type = "wireName"`, followed by `json` where it is not
/// text.
macro_rules! routes {
    ($(
        $(#[$meta:meta])*
        $type:ident = $name:literal, $effect:ident $method:ident $path:literal
            ($($argument:ident: $argument_type:ty = $argument_wire:literal $($argument_json:ident)?),*)
            -> $output:ty {
            $($(#[$option_meta:meta])* $option:ident: $option_type:ty = $option_wire:literal $($option_json:ident)?,)*
        }
    )+) => {
        #[cfg_attr(not(feature = "cli"), expect(dead_code, reason = "for the command line"))]
        pub(super) const ROUTES: &[super::call::Route] = &[$(super::call::Route {
            method: super::Method::$method,
            path: $path,
            spec: $crate::api::Spec {
                name: $name,
                effect: $crate::api::CallEffect::$effect,
                arguments: &[
                    $(routes!(@argument $argument_wire, true, $($argument_json)?),)*
                    $(routes!(@argument $option_wire, false, $($option_json)?),)*
                ],
            },
        }),+];

        $(
            $(#[$meta])*
            #[doc = concat!("\n\nThe route is `", $path, "`.")]
            #[derive(Debug, Clone)]
            #[must_use]
            pub struct $type(super::Call<$output>);

            impl $type {
                /// The request with its required arguments.
                #[allow(clippy::new_without_default, reason = "every request is made the same way")]
                pub fn new($($argument: $argument_type),*) -> Self {
                    Self(super::Call::of(super::Method::$method, $path, $crate::api::CallEffect::$effect))
                        $(.param($argument_wire, $argument))*
                }

                $($(#[$option_meta])*
                #[doc = concat!("Sent as `", $option_wire, "`.")]
                pub fn $option(self, $option: $option_type) -> Self {
                    self.param($option_wire, $option)
                })*

                /// Sets an argument that this release does not know.
                pub fn param(self, name: &str, value: impl serde::Serialize) -> Self {
                    Self(self.0.param(name, value))
                }
            }

            impl From<$type> for super::Call<$output> {
                fn from(request: $type) -> Self {
                    request.0
                }
            }
        )+
    };
    (@argument $wire:literal, $required:literal, $($json:ident)?) => {
        $crate::api::Argument { names: &[$wire], required: $required, json: !stringify!($($json)?).is_empty() }
    };
}
pub(super) use routes;
