//! Passing on the path and the query that name a script's user. No signature covers either, so
//! neither can change which script is called.

use percent_encoding::percent_decode_str;
use reqwest::Url;

use super::form;

/// What a script's URL gains.
pub(crate) struct Passing {
    pub query: bool,
    /// The IPN route, if the path below it is passed on.
    pub path_below: Option<String>,
}

/// Where a payment's notifications go.
pub(in crate::service::delivery) enum Origin {
    /// The path and query that the first one came to.
    Route(String),
    /// What the API says, for a payment that has had none.
    IpnUrl(String),
}

impl Passing {
    pub(in crate::service::delivery) fn url(&self, own: &Url, origin: &Origin) -> Url {
        let (Origin::Route(target) | Origin::IpnUrl(target)) = origin;
        let target = target.split('#').next().unwrap_or_default();
        let (path, query) = target.split_once('?').unzip();
        let path = path.unwrap_or(target);
        let mut url = query.filter(|_| self.query).map_or(own.clone(), |it| with_query(own, it));
        let below = self.path_below.as_ref().and_then(|ipn_route| match origin {
            Origin::Route(_) => below(path, ipn_route),
            // Behind a proxy rule it is the script's own URL.
            Origin::IpnUrl(_) => {
                let path = path.splitn(4, '/').nth(3)?;
                below(path, own.path()).or_else(|| below(path, ipn_route))
            }
        });
        if let Some(parts) =
            below.filter(|parts| !parts.is_empty() && parts.iter().all(|part| is_plain(part)))
        {
            let end = if path.ends_with('/') { "/" } else { "" };
            url.set_path(&format!("{}/{}{end}", own.path().trim_end_matches('/'), parts.join("/")));
        }
        url
    }
}

/// The parts of `path` that follow `base`. An application may have put its own before that.
fn below<'p>(path: &'p str, base: &'p str) -> Option<Vec<&'p str>> {
    let parts: Vec<_> = path.split('/').filter(|part| !part.is_empty()).collect();
    let base: Vec<_> = base.split('/').filter(|part| !part.is_empty()).collect();
    (0..=parts.len()).find_map(|start| parts[start..].strip_prefix(&base[..])).map(<[_]>::to_vec)
}

/// Whether no server can read this part of a path as a way up, however often it decodes it.
fn is_plain(part: &str) -> bool {
    let decoded = percent_decode_str(part).decode_utf8_lossy();
    !decoded.trim_start().starts_with('.')
        && !decoded.contains(|c: char| c.is_control() || "/\\%".contains(c))
}

/// A script's URL with an IPN's query behind its own. It cannot
/// replace a parameter of the URL, which may be what selects the script.
fn with_query(url: &Url, passed: &str) -> Url {
    let own = form::pairs(url.query().unwrap_or_default().as_bytes());
    let taken: Vec<_> = own.clone().map(form::php_name).collect();
    let added =
        form::pairs(passed.as_bytes()).filter(|pair| !taken.contains(&form::php_name(pair)));
    let query = own.chain(added).collect::<Vec<_>>().join(&b'&');
    let mut url = url.clone();
    url.set_query(Some(&*String::from_utf8_lossy(&query)).filter(|query| !query.is_empty()));
    url
}

#[cfg(test)]
mod tests {
    use super::*;

    fn passed(origin: &Origin) -> String {
        let passing = Passing { query: true, path_below: Some("ipn".into()) };
        let url = passing.url(&"http://shop/notify?key=1".parse().unwrap(), origin);
        url.as_str().replace("http://shop", "")
    }

    #[test]
    fn the_path_below_the_route_is_passed_on() {
        for (route, expected) in [
            ("/ipn", "/notify?key=1"),
            ("/webhook?user=7", "/notify?key=1&user=7"),
            ("//ipn//id:42/?key=2", "/notify/id:42/?key=1"),
            ("/app/ipn/ipn/a%20b", "/notify/ipn/a%20b?key=1"),
        ] {
            assert_eq!(passed(&Origin::Route(route.into())), expected);
        }
        for url in ["https://shop.example.com/notify/7?a=b", "https://pay.example.com/ipn/7?a=b#c"]
        {
            assert_eq!(passed(&Origin::IpnUrl(url.into())), "/notify/7?key=1&a=b");
        }
    }

    #[test]
    fn no_path_leads_out_of_the_url() {
        for way_up in
            ["..", "%2e%2E", ".%2e", "..;", "a%2f..", "a\\..", "%252e%252e", "%20..", "a%0d%0a"]
        {
            assert_eq!(
                passed(&Origin::Route(format!("/ipn/{way_up}/admin"))),
                "/notify?key=1",
                "{way_up}"
            );
        }
    }
}
