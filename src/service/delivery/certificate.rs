//! What to do about a certificate that was refused.

/// By the words of rustls, since the error has passed through several layers as text.
pub(crate) fn certificate_fix(error: &str) -> Option<&'static str> {
    let error = error.to_ascii_lowercase();
    let (_, cause) = error.split_once("invalid peer certificate")?;
    Some(if cause.contains("expired") || cause.contains("not valid yet") {
        "its certificate is out of date; renew it, or set this machine's clock"
    } else if cause.contains("not valid for name") || cause.contains("notvalidforname") {
        "its certificate is for another name; use that name in the URL, or get one for this name"
    } else if cause.contains("causedasendentity") {
        "its certificate is not trusted, because it is a CA's own; issue one from that CA with CA:FALSE, \
         and set SSL_CERT_FILE to a PEM file that holds the CA"
    } else {
        "its certificate is not trusted; to trust a private CA, put it into /usr/local/share/ca-certificates \
         and run `update-ca-certificates`, or set SSL_CERT_FILE to a PEM file that holds it and the usual CAs"
    })
}
