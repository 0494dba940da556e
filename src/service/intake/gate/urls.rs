//! The URL that a webhook is signed for.

use crate::v2::Verifier;

/// The URL that is signed for a request with this query. In a URL of the settings, a last `?*`
/// stands for the query, or for none.
pub(crate) fn signed_url(configured: &str, query: Option<&str>) -> String {
    match (configured.strip_suffix("?*"), query) {
        (Some(base), Some(query)) => format!("{base}?{query}"),
        (Some(base), None) => base.to_owned(),
        (None, _) => configured.to_owned(),
    }
}

impl Verifier {
    /// The same verifier for a request with this query.
    pub(super) fn for_query(&self, query: Option<&str>) -> Self {
        let mut verifier = self.clone();
        verifier.urls = self.urls.iter().map(|url| signed_url(url, query)).collect();
        verifier
    }

    /// The same verifier for other URLs, to find out which one was signed.
    pub(super) fn for_url(&self, url: &str) -> Self {
        let mut verifier = self.clone().max_age(None);
        verifier.urls = vec![url.to_owned()];
        verifier
    }
}
