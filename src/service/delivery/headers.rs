//! The headers that a URL handler adds to its requests. Their values are secrets.

use reqwest::header::{HOST, HeaderMap, HeaderName, HeaderValue};

const MAX_HEADERS: usize = 32;
const MAX_VALUE: usize = 8 << 10;
/// A shorter text is no secret, and is found in too many words.
const MIN_SECRET: usize = 6;

/// These frame the request, say how it or its reply is encoded, or sign it.
const OURS: [&str; 16] = [
    "accept-encoding",
    "connection",
    "content-encoding",
    "content-length",
    "content-type",
    "expect",
    "hmac",
    "keep-alive",
    "proxy-connection",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
    "webhook-id",
    "webhook-signature",
    "webhook-timestamp",
];

#[derive(Default)]
pub(crate) struct ExtraHeaders(HeaderMap);

impl ExtraHeaders {
    pub(crate) fn name(text: &str) -> Result<HeaderName, &'static str> {
        text.parse().map_err(
            |_| r#"a header's name has only letters, digits and -; write { X-Name = "value" }"#,
        )
    }

    /// The error does not quote the value.
    pub(crate) fn add(&mut self, name: HeaderName, value: &str) -> Result<(), String> {
        // PHP and other gateways read `_` as `-`.
        if OURS.contains(&name.as_str().replace('_', "-").as_str()) {
            return Err("this header would break the request or its signature; remove it".into());
        }
        if self.0.len() == MAX_HEADERS || value.len() > MAX_VALUE {
            return Err(format!("a handler takes {MAX_HEADERS} headers of up to 8 KiB each"));
        }
        if name == HOST && !is_host(value) {
            return Err(r#"write only a host and perhaps a port, as in "shop.example.com""#.into());
        }
        let mut value = HeaderValue::from_str(value)
            .map_err(|_| "a header's value must be one line without control characters")?;
        value.set_sensitive(true);
        self.0.insert(name, value);
        Ok(())
    }

    pub(super) fn map(&self) -> HeaderMap {
        self.0.clone()
    }

    /// An answer can repeat a request's headers, as an error page does. A host is left readable.
    pub(super) fn hide_in(&self, text: &str) -> String {
        let values = self.0.iter().filter(|(name, _)| **name != HOST);
        let values = values.filter_map(|(_, value)| str::from_utf8(value.as_bytes()).ok());
        // The whole, and then the token of `Bearer token` or `name=token`.
        let secrets = values.flat_map(|value| [Some(value), value.split([' ', '=']).nth(1)]);
        let secrets = secrets.flatten().filter(|secret| secret.len() >= MIN_SECRET);
        secrets.fold(text.to_owned(), |text, secret| text.replace(secret, "[hidden]"))
    }
}

fn is_host(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_:[]".contains(&byte))
        && reqwest::Url::parse(&format!("http://{text}")).is_ok()
}
