//! Why a signature did not match, found by trying the usual mistakes. For the operator only.

use super::{Denial, Gate, Request, signed_url};
use crate::{legacy, payment::Platform, v2, values::EmptySecret};

const WHITESPACE: &str = "The secret here and the one at CoinPayments differ by whitespace at an end. Make them the same.";
const RE_ENCODED: &str = "The secret is right, but the body was re-encoded on the way. Have the proxy pass it byte for byte.";

/// Verifiers with wrong secrets. They name a mistake and never admit anything.
#[derive(Debug, Clone, Default)]
pub(super) struct Suspects {
    legacy: Vec<(legacy::Verifier, &'static str)>,
    v2: Vec<v2::Verifier>,
    secret_is_private_key: bool,
}

fn with_other_whitespace(secret: &str) -> impl Iterator<Item = String> {
    let bare = secret.trim();
    let padded = [("", ""), ("", " "), (" ", ""), (" ", " "), ("", "\n"), ("", "\r\n"), ("", "\t")];
    padded
        .into_iter()
        .map(move |(before, after)| format!("{before}{bare}{after}"))
        .filter(move |other| other != secret)
}

impl Suspects {
    pub(super) fn suspect_legacy(
        &mut self,
        merchant_id: &str,
        secret: &str,
        private_key: Option<&str>,
    ) -> Result<(), EmptySecret> {
        let verifier = |secret: &str| legacy::Verifier::new(merchant_id, secret);
        for other in with_other_whitespace(secret) {
            self.legacy.push((verifier(&other)?, WHITESPACE));
        }
        if let Some(key) = private_key.filter(|key| *key != secret) {
            let hint = "It is signed with the API private key. The IPN secret is another value, under \
                        Account Settings, Merchant Settings; make legacy.ipn_secret the same as that.";
            self.legacy.push((verifier(key)?, hint));
        }
        self.secret_is_private_key = private_key.is_some_and(|key| key.trim() == secret.trim());
        Ok(())
    }

    pub(super) fn suspect_v2(
        &mut self,
        client_id: &str,
        secret: &str,
        urls: &[String],
    ) -> Result<(), EmptySecret> {
        self.v2 = with_other_whitespace(secret)
            .map(|other| v2::Verifier::new(client_id, &other, urls))
            .collect::<Result<_, _>>()?;
        Ok(())
    }
}

impl Gate {
    /// The likely cause of a refusal, and its fix. `seen_url` is the URL as the request spells it.
    pub(crate) fn diagnose(
        &self,
        request: &Request,
        denial: Denial,
        seen_url: Option<&str>,
    ) -> Option<String> {
        use legacy::VerifyError as IpnError;
        use v2::VerifyError as WebhookError;
        let hint = match (denial, request.signed_for()) {
            (Denial::Source, _) => {
                "Behind a proxy, list it in trusted_proxies, so that the real sender counts."
            }
            (Denial::Method, _) => {
                "A POST turns into a GET when it is redirected, as from http to https or to www. \
                 If this was CoinPayments, give it the final URL."
            }
            (Denial::Path, _) => {
                "Give CoinPayments the URL of /ipn (legacy.ipn_path) or /webhook, or fix the proxy's rewrite."
            }
            (Denial::Empty, _) => {
                "If this was CoinPayments, something on the way has dropped the body. Have the proxy \
                 pass it on, and give CoinPayments a URL that does not redirect."
            }
            (Denial::Slow | Denial::TooLarge | Denial::Broken, _) => return None,
            (_, Some(Platform::V2)) if request.platform == Platform::Legacy => {
                "This is a webhook of the new platform, sent to the legacy route. Point it at /webhook, and fill in [v2]."
            }
            (_, Some(Platform::Legacy)) if request.platform == Platform::V2 => {
                "This is a legacy IPN, sent to the new platform's route. Point it at /ipn, and fill in [legacy]."
            }
            (Denial::NotSetUp(_), _) => "If the account is on this platform, set its secret.",
            (Denial::Ipn(IpnError::MissingSignature), _) => {
                match legacy::Fields::parse(&request.body).get("ipn_mode")? {
                    "hmac" => {
                        "The body says that it is signed, so a proxy has stripped the HMAC header. Let it through."
                    }
                    _ => "The account's IPN mode is not HMAC. Change it at CoinPayments.",
                }
            }
            (Denial::Ipn(IpnError::OtherMerchant), _) => {
                "Compare legacy.merchant_id with the merchant id in the account's settings."
            }
            (Denial::Ipn(IpnError::Mismatch), _) => self.ipn_mismatch(request)?,
            (Denial::Webhook(WebhookError::MissingHeader(_)), _)
                if request.body.starts_with(b"{") =>
            {
                "A proxy may have stripped the X-CoinPayments headers. Let all three through."
            }
            (Denial::Webhook(WebhookError::Stale(_)), _) => {
                "The clock: set this machine's time by NTP, or raise v2.max_age."
            }
            (Denial::Webhook(WebhookError::UnknownClient | WebhookError::OtherClient), _) => {
                "The client: compare v2.client_id with the integration's."
            }
            (Denial::Webhook(WebhookError::Mismatch), _) => {
                return self.webhook_mismatch(request, seen_url);
            }
            _ => return None,
        };
        Some(hint.to_owned())
    }

    fn ipn_mismatch(&self, Request { hmac, body, .. }: &Request) -> Option<&'static str> {
        let (ours, suspects) = (self.legacy.as_ref()?, &self.suspects);
        let signed = |verifier: &legacy::Verifier, body: &[u8]| {
            !matches!(verifier.verify(hmac.as_deref(), body), Err(legacy::VerifyError::Mismatch))
        };
        if let Some((_, hint)) = suspects.legacy.iter().find(|(it, _)| signed(it, body)) {
            return Some(hint);
        }
        let in_order = form_urlencoded::Serializer::new(String::new())
            .extend_pairs(form_urlencoded::parse(body))
            .finish();
        // PHP, which CoinPayments uses, also escapes `*`.
        let encodings =
            [in_order, legacy::Fields::parse(body).to_body()].map(|form| form.replace('*', "%2A"));
        let mut originals = encodings.iter().map(String::as_bytes).chain([body.trim_ascii()]);
        Some(if originals.any(|original| signed(ours, original)) {
            RE_ENCODED
        } else if suspects.secret_is_private_key {
            "legacy.ipn_secret holds the API private key. The IPN secret is another value, under \
             Account Settings, Merchant Settings."
        } else {
            "Compare legacy.ipn_secret with the IPN secret at CoinPayments. If they are the same, this was a forgery."
        })
    }

    fn webhook_mismatch(&self, request: &Request, seen_url: Option<&str>) -> Option<String> {
        let ours = self.v2.as_ref()?;
        let signed = |verifier: &v2::Verifier, body: &[u8]| {
            verifier.for_query(request.query()).verify(&request.v2, body, request.received_at).err()
                != Some(v2::VerifyError::Mismatch)
        };
        let configured: Vec<_> =
            ours.urls.iter().map(|url| signed_url(url, request.query())).collect();
        let known = configured.iter().map(String::as_str).chain(seen_url);
        if let Some(url) =
            known.flat_map(similar_urls).find(|url| signed(&ours.for_url(url), &request.body))
        {
            // A query can hold a token.
            return Some(match url.split_once('?') {
                None => format!(
                    "The URL: it is signed for {url}. Put exactly that into v2.webhook_urls."
                ),
                Some((url, _)) => format!(
                    "The URL: it is signed for {url}, with its query. Put exactly that into \
                     v2.webhook_urls, or {url}?* for any query."
                ),
            });
        }
        let with_crlf = String::from_utf8_lossy(&request.body).replace('\n', "\r\n");
        let originals = [with_crlf.as_bytes(), request.body.trim_ascii()];
        let hint = if self.suspects.v2.iter().any(|suspect| signed(suspect, &request.body)) {
            WHITESPACE
        } else if originals.iter().any(|original| signed(ours, original)) {
            RE_ENCODED
        } else {
            "The secret or the URL: check v2.client_secret, and that v2.webhook_urls has the URL exactly as registered."
        };
        Some(hint.to_owned())
    }
}

/// A URL under both schemes, with and without a slash at its end.
fn similar_urls(url: &str) -> impl Iterator<Item = String> {
    let rest = url.split_once("://").map_or(url, |(_, rest)| rest).trim_end_matches('/');
    [("https", ""), ("https", "/"), ("http", ""), ("http", "/")]
        .into_iter()
        .map(move |(scheme, end)| format!("{scheme}://{rest}{end}"))
}
